"""Which columns tell the time, and in what roles."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from app.series.files import words
from app.series.files.columns import ask_column, named_column
from app.series.files.frame import Frame
from app.series.files.numbers import is_number
from app.series.files.reading import Reading
from app.series.files.shapes import plain
from app.series.files.sheet import cell, unreadable
from app.series.files.stamps import StampForm, read_stamps, stamp_form
from app.series.files.zones import STANDARD_TIME, zones_named_in
from app.series.grid import DAY_MS
from app.series.upload import listed, quoted

PERIOD_LABEL = re.compile(
    r"\s*(?:HE?|Hour|P|SP)?\s*(\d{1,6}(?:[.,]0+)?|0?[.,]\d+(?:e-?\d+)?)\s*([ABX*])?\s*", re.I
)
_DATE_IN_TITLE = re.compile(
    r"(?<![\d.])(\d{4} ?[-/.年] ?\d\d? ?[-/.月] ?\d\d?日?|\d\d?([-/.])\d\d?\2(?:\d{4}|\d\d)(?![\d.])|"
    r"\d\d?[-. ]+[^\W\d]{3,10}[-. ]+\d{4}|[^\W\d]{3,10}\.? \d\d?, \d{4}|20\d{6}(?!\d))([ T_]+\d\d?:\d\d)?"
)
_Forms = dict[int, StampForm]


@dataclass(frozen=True)
class TimeColumns:
    date: tuple[int, ...] = ()
    """One column with a date or a whole time, or three with the year, month and day."""
    title_date: str = ""
    title_clock: str = ""
    clock: int | None = None
    period: tuple[int, ...] = ()
    """A column that numbers the hours or periods of a day, and perhaps one that divides the hour."""
    end: tuple[int, ...] = ()
    is_interval: bool = False
    """The end is in the same cell as the start."""
    issue: tuple[int, ...] = ()
    """When each row of a forecast was issued."""
    zone: int | None = None
    every: tuple[int, ...] = ()
    """All columns that hold times, whether they are used or not."""

    @property
    def start(self) -> tuple[int, ...]:
        return (*self.date, *(() if self.clock is None else (self.clock,)), *self.period)

    @property
    def taken(self) -> set[int]:
        return {*self.start, *self.end, *self.issue, *(() if self.zone is None else (self.zone,))}

    @property
    def has_day_only(self) -> bool:
        return self.clock is None and not self.period


def choose_times(frame: Frame, reading: Reading) -> TimeColumns:
    every, wanted = time_forms(frame), reading.options.time_column
    chosen = None if wanted is None else named_column(frame, "time_column", wanted)
    period = period_columns(frame, every, chosen)
    if chosen is not None and chosen not in (*every, *period):
        cause = f"The column {quoted(frame.name(chosen))} holds no times."
        raise ask_column(frame, cause, "time_column", [*every, *period])
    issues = _issue_columns(frame, every, chosen, bool(period))
    forms = {i: form for i, form in every.items() if i not in issues}
    dated = [i for i, form in forms.items() if form.has_date]
    clocks = [i for i in forms if i not in dated]
    whole = [i for i in dated if tells_time_of_day(frame, i)]
    if chosen in whole or (chosen is None and whole) or (dated and not clocks and not period):
        pool = [i for i in dated if i in (whole or dated) or forms[i].has_clock]
        start, end = _start_and_end(frame, pool, forms, chosen, reading)
        end = end or tuple(i for i in clocks if is_end(frame.names[i]))[:1]
        columns = TimeColumns(date=(start,), end=end, is_interval=forms[start].is_interval)
    else:
        columns = _day_columns(frame, [i for i in dated if i not in whole], forms, chosen, reading)
        if clocks and chosen not in period:
            start, end = _start_and_end(frame, clocks, forms, chosen, reading)
            ends = (*columns.end, *end) if end else ()
            columns = replace(columns, clock=start, end=ends, is_interval=forms[start].is_interval)
        else:
            columns = replace(columns, period=period, end=())
    issue = [i for i in issues if every[i].has_date][:1]
    issue += [i for i in issues if issue and not every[i].has_date][:1]
    versions = tuple(issue) if reading.kind and reading.kind.endswith("forecast") else ()
    return replace(columns, issue=versions, zone=_zone_column(frame), every=tuple(every))


def require_date(frame: Frame, times: TimeColumns) -> None:
    if not times.start:
        raise unreadable("No column of times such as 2025-01-31 10:15 was found.")
    if not times.date and not times.title_date:
        dates = dict.fromkeys(date for date, _ in _title_dates(frame))
        cause = f"its titles have several dates: {listed(dates, 5)}" if dates else "no date"
        raise unreadable(
            f"The file has times of day and {cause}. Add a column of dates, or one date in a title."
        )


def is_end(name: str) -> bool:
    return words.END.occur_in(name) and not words.START.occur_in(name)


def time_forms(frame: Frame) -> _Forms:
    forms, numeric = _Forms(), _Forms()
    for column, name in enumerate(frame.names):
        cells = frame.cells(column)
        some = cells[:: max(len(cells) // 30, 1)]
        may_be_time = column in (0, frame.anchor) or words.TIME.occur_in(name) or words.ISSUE.occur_in(name)
        found = [stamp_form(text) for text in some if may_be_time or not is_number(text)]
        found = [form for form in found if form.is_time]
        if found and len(found) >= len(some) / 2 - 1:
            form = Counter(found).most_common(1)[0][0]
            (numeric if form.is_numeric else forms)[column] = form
    if any(form.has_date for form in forms.values()):
        # Beside a written date, five digits are a value, even under "Day-ahead".
        numeric = {i: form for i, form in numeric.items() if form.has_offset and frame.names[i]}
    elif numeric:
        first = min(numeric, key=lambda i: (not words.TIME.occur_in(frame.names[i]), i))
        numeric = {i: f for i, f in numeric.items() if i == first or is_end(frame.names[i]) or f.has_offset}
    return dict(sorted((forms | numeric).items()))


def tells_time_of_day(frame: Frame, column: int) -> bool:
    """Not so a date that is written with a midnight after it."""
    clock = read_stamps(frame.cells(column))["clock"]
    return bool(((clock > 0) & (clock < DAY_MS)).any())


def _issue_columns(frame: Frame, forms: _Forms, chosen: int | None, has_period: bool) -> list[int]:
    """The times at which rows were made, unless the file has no others. "Published" beats "updated"."""
    issues = [i for i in forms if i != chosen and words.ISSUE.occur_in(frame.names[i])]
    whole = [i for i in forms if forms[i].has_date and forms[i].has_clock and not is_end(frame.names[i])]
    targets = [i for i in whole if i == chosen] or [i for i in whole if words.TARGET.occur_in(frame.names[i])]
    if not issues and len(whole) == 2 and len(targets) == 1:
        # Both columns repeat and their pairs do not, so the other one tells versions apart.
        pairs = {tuple(cell(cells, i) for i in whole) for _, cells in frame.sample}
        if all(len(pairs) > len(set(frame.cells(i))) for i in whole):
            issues = [i for i in whole if i not in targets]
    if not has_period and not any(tells_time_of_day(frame, i) for i in forms if i not in issues):
        return []
    if not any(form.has_date for i, form in forms.items() if i not in issues) and not _other_date(frame):
        return []
    return sorted(issues, key=lambda i: not re.search("(?i)issue|publi|发布|起报", frame.names[i]))


def period_columns(frame: Frame, forms: _Forms, chosen: int | None) -> tuple[int, ...]:
    def is_counted(column: int) -> bool:
        cells = frame.cells(column)
        return bool(cells) and sum(bool(PERIOD_LABEL.fullmatch(text)) for text in cells) > len(cells) / 2

    counted = [i for i in range(min(len(frame.names), 12)) if i not in forms and is_counted(i)]

    def named(*kinds: words.Words) -> list[int]:
        found = (i for i in counted if any(k.occur_in(words.without_brackets(frame.names[i])) for k in kinds))
        return [i for i in found if _cycles(frame, i)]

    hours = [chosen] if chosen in counted and chosen is not None else named(words.HOUR)
    if hours:
        minutes = [i for i in counted if words.MINUTE.make_up(frame.names[i])]
        parts = named(words.QUARTER) or [i for i in counted if "interval" in frame.names[i].lower()]
        return hours[0], *[i for i in minutes or parts if i != hours[0]][:1]
    after_date = [
        i
        for i in counted
        if i - 1 in forms and _cycles(frame, i) and len(set(frame.cells(i - 1))) <= len(frame.sample) / 2
    ]
    return tuple(named(words.PERIOD) or (after_date if len(frame.names) > 2 else []))[:1]


def _cycles(frame: Frame, column: int) -> bool:
    """Mostly in even steps, as the numbers of periods are and values are not."""
    labels = (PERIOD_LABEL.fullmatch(text) for text in frame.cells(column))
    steps = np.diff([float(label[1].replace(",", ".")) for label in labels if label]).round(3)
    moves = Counter(steps[steps != 0].tolist())
    return len(steps) < 3 or not moves or max(moves.values()) >= moves.total() / 2


def _day_columns(
    frame: Frame, dated: list[int], forms: _Forms, chosen: int | None, reading: Reading
) -> TimeColumns:
    if dated:
        start, end = _start_and_end(frame, dated, forms, chosen, reading)
        return TimeColumns(date=(start,), end=end)
    return _other_date(frame) or TimeColumns()


def _other_date(frame: Frame) -> TimeColumns | None:
    """A date that is not in one column: in three, or in a title."""
    parts = [
        next((i for i, name in enumerate(frame.names) if kind.make_up(name)), -1)
        for kind in (words.YEAR, words.MONTH, words.DAY)
    ]
    if min(parts) >= 0:
        return TimeColumns(date=tuple(parts))
    dates = list(_title_dates(frame))
    return TimeColumns((), *dates[0]) if len(dict(dates)) == 1 else None


def _title_dates(frame: Frame) -> Iterator[tuple[str, str]]:
    """Each with its time of day, if it has one. The date of an export or issue is left out."""
    for cells in frame.above:
        line, position = plain("\t".join(cells)[:2000]), 0
        for match in _DATE_IN_TITLE.finditer(line):
            lead, position = line[position : match.start()].rstrip("\t :").rpartition("\t")[2], match.end()
            if stamp_form(match[1]).has_date and not words.ISSUE.occur_in(lead):
                yield match[1], (match[3] or "").strip(" T_")


def _start_and_end(
    frame: Frame, pool: list[int], forms: _Forms, chosen: int | None, reading: Reading
) -> tuple[int, tuple[int, ...]]:
    names, zones = frame.names, {i: zones_named_in(frame.names[i])[0] for i in pool}
    # Some exports repeat the range of their query in every row.
    pool = [i for i in pool if i == chosen or len(set(frame.cells(i))) > 1] or pool
    ends = [i for i in pool if is_end(names[i])]
    starts = [chosen] if chosen is not None and chosen in pool else [i for i in pool if i not in ends] or ends
    if chosen is None and not any(words.START.occur_in(names[i]) for i in starts):
        # Beside an end in another zone, a plain "Interval" is as likely that same end as its start.
        starts = [
            i for i in ends if zones[i] and zones[i] not in (zones[k] for k in starts if k != i)
        ] or starts
    for preferred in (
        lambda i: not words.ISSUE.occur_in(names[i]),
        lambda i: words.START.occur_in(names[i]),
        lambda i: forms[i].has_offset,
        lambda i: zones[i] == ["UTC"],
    ):
        starts = list(filter(preferred, starts)) or starts
    cells = [frame.cells(i) for i in starts]
    if len(starts) == 2 and not ends and reading.options.label != "end" and _follows(*cells):
        detail = f"{listed(frame.name(i) for i in starts)} were read as start and end."
        reading.warn("label_inferred", f"{detail} Set time_column and label if that is wrong.")
        return starts[0], (starts[1],)
    if any(other != cells[0] for other in cells):
        raise ask_column(frame, "The file has several columns of times.", "time_column", starts)
    start = starts[0]
    alike = [i for i in ends if start not in ends and zones[i] in ([], zones[start])]
    return start, tuple(sorted(alike, key=lambda i: (zones[i] != zones[start], i < start, i)))[:1]


def _follows(starts: list[str], ends: list[str]) -> bool:
    """One row's end is its neighbour's start."""
    forwards = sum(end == start for end, start in zip(ends, starts[1:], strict=False))
    return len(starts) > 1 and forwards >= (len(starts) - 1) * 0.75


def _zone_column(frame: Frame) -> int | None:
    for column, name in enumerate(frame.names):
        first = next(iter(frame.cells(column)), "") if words.ZONE.occur_in(name) else ""
        if first.upper() in STANDARD_TIME or stamp_form(f"2000-01-01T00:00 {first}").has_offset:
            return column
    return None
