"""Which columns tell the time, and in what roles."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from app.series.files import words
from app.series.files.frame import Column, Frame, matching
from app.series.files.numbers import read_numbers
from app.series.files.shapes import plain
from app.series.files.sheet import cell, unreadable
from app.series.files.stamps import NO_FOLD, read_stamps, stamp_form
from app.series.files.zones import STANDARD_TIME, zones_named_in
from app.series.grid import HOUR_MS, MINUTE_MS
from app.series.upload import listed

NO_TIMES = "No column of times such as 2025-01-31 10:15 was found."
_PERIOD = re.compile(
    r"\s*(?:HE?|Hour|P|SP)?\s*(\d{1,6}(?:[.,]0+)?|0?[.,]\d+(?:e-?\d+)?)\s*([ABX*])?\s*", re.I
)
_DATE_IN_TITLE = re.compile(
    r"(?<![\d.])(\d{4} ?[-/.年] ?\d\d? ?[-/.月] ?\d\d?日?|\d\d?([-/.])\d\d?\2(?:\d{4}|\d\d)(?![\d.])|"
    r"\d\d?[-. ]+[^\W\d]{3,10}[-. ]+\d{4}|[^\W\d]{3,10}\.? \d\d?, \d{4}|20\d{6}(?!\d))([ T_]+\d\d?:\d\d)?"
)


class Period(NamedTuple):
    number: float
    fold: int = NO_FOLD


@dataclass
class TimeColumns:
    """A role that the file does not fill is empty."""

    date: Sequence[Column] = ()
    """One column with a date or a whole time, or three with the year, month and day."""
    title_date: str = ""
    title_clock: str = ""
    clock: Sequence[Column] = ()
    period: Sequence[Column] = ()
    """A column that numbers the hours or periods of a day, and perhaps one that divides the hour."""
    fractions: dict[Column, float] = field(default_factory=dict)
    """Columns of seconds and their parts, each with its unit in milliseconds."""
    end: Sequence[Column] = ()
    issue: Sequence[Column] = ()
    """When each row of a forecast was issued."""
    zone: Sequence[Column] = ()
    halves: Sequence[Column] = ()
    """Each holds the AM or PM of the times to its left."""

    @property
    def start(self) -> list[Column]:
        return [*self.date, *self.clock, *self.period]

    @property
    def taken(self) -> list[Column]:
        return [*self.start, *self.fractions, *self.end, *self.issue, *self.zone, *self.halves]

    @property
    def header(self) -> str:
        return " ".join(column.header for column in self.start)

    @property
    def is_interval(self) -> bool:
        """The end is in the same cell as the start."""
        return not self.period and self.start[-1].form.is_interval


def choose_times(frame: Frame) -> TimeColumns:
    wanted = frame.reading.options.time_column
    chosen = None if wanted is None else frame.named("time_column", wanted)
    period = period_columns(frame, frame.timed, chosen)
    if chosen and chosen not in frame.timed + period:
        raise frame.ask_column(f"The column {chosen} holds no times.", "time_column", frame.timed + period)
    issues = _issue_columns(frame, chosen, bool(period))
    dated = [c for c in frame.timed if c not in issues and c.form.has_date]
    clocks = [c for c in frame.timed if c not in issues + dated]
    whole = [c for c in dated if c.tells_time_of_day]
    has_only_dates = dated and not clocks and not period
    if chosen in whole or (whole and not chosen) or has_only_dates:
        # One column holds all of a row's time.
        pool = [c for c in dated if c in whole or c.form.has_clock] if whole else dated
        start, end = _start_and_end(frame, pool, chosen)
        times = TimeColumns(start, end=end or [c for c in clocks if words.is_end(c.header)][:1])
    else:
        # The time of day, or the number of a period, stands apart from its date.
        days = [c for c in dated if c not in whole]
        start, end_date = _start_and_end(frame, days, chosen) if days else ([], [])
        times = TimeColumns(start) if days else _other_date(frame) or TimeColumns()
        if clocks and chosen not in period:
            times.clock, end_clock = _start_and_end(frame, clocks, chosen)
            times.end = end_date + end_clock if end_clock else []
        else:
            times.period = period
    if frame.reading.is_forecast and (issue_date := [c for c in issues if c.form.has_date][:1]):
        times.issue = issue_date + [c for c in issues if not c.form.has_date][:1]
    if zones_named_in(times.header)[0] != ["UTC"]:
        times.zone = [c for c in frame.columns if c.says(words.ZONE) and c.cells and _is_zone(c.cells[0])][:1]
    times.halves = [c for before, c in pairwise(frame.columns) if _holds_halves(c, before)]
    if times.start and not times.end:
        times.fractions = _fractions(frame, times)
    return times


def require_date(frame: Frame, times: TimeColumns) -> None:
    if not times.start:
        raise unreadable(NO_TIMES)
    if not times.date and not times.title_date:
        dates = dict(_title_dates(frame))
        cause = f"its titles have several dates: {listed(dates, 5)}" if dates else "no date"
        advice = "Add a column of dates, or one date in a title."
        raise unreadable(f"The file has times of day and {cause}. {advice}")


def _is_zone(text: str) -> bool:
    return text.upper() in STANDARD_TIME or stamp_form(f"2000-01-01T00:00 {text}").has_offset


def _holds_halves(column: Column, before: Column) -> bool:
    if not column.cells or not all(re.fullmatch(r"(?i)[ap]\.?m\.?", text) for text in column.distinct):
        return False
    # Beside a clock of 24 hours, they may name a shift.
    hours = read_stamps(before.cells)["clock"] // HOUR_MS
    is_clock = (
        before.form.has_clock and not before.form.is_interval and not ((hours == 0) | (hours > 12)).any()
    )
    return is_clock and stamp_form(f"{before.cells[0]} PM").has_clock


def _fractions(frame: Frame, times: TimeColumns) -> dict[Column, float]:
    """Beside a whole time they may be a duration, so there they count only if the times repeat."""
    last, wanted = times.start[-1], frame.reading.options.column
    is_spelled_out = len(times.period) > 1 and last.is_called(words.MINUTE)
    if not is_spelled_out and (not last.form.has_clock or last.form.is_interval):
        return {}
    clock = np.zeros(1) if is_spelled_out else read_stamps(last.cells)["clock"]
    taken = times.taken + (matching(wanted, frame.columns) if wanted else [])
    free = [c for c in frame.columns if c not in taken]
    found = {}
    for name, unit_ms in ((words.SECOND, 1000.0), (words.MILLISECOND, 1.0), (words.MICROSECOND, 0.001)):
        whole_ms = MINUTE_MS if name is words.SECOND else 1000
        for column in [c for c in free if c.is_called(name) and not (clock % whole_ms).any()][:1]:
            parts = np.fmin(*read_numbers(column.cells).values.T) * unit_ms
            if parts.any() and ((parts >= 0) & (parts < whole_ms)).mean() > 0.9:
                found[column] = unit_ms
    # Further along the row, S may be apparent power and ms the speed of the wind.
    if not found or (is_spelled_out and max(c.index for c in found) == last.index + len(found)):
        return found
    repeats = any(one == other for one, other in pairwise(last.cells))
    use = "added to the times" if repeats else "not added to the times, which do not repeat"
    advice = "If that is wrong, give each row its whole time in one column."
    frame.reading.warn("seconds_assumed", f"{' and '.join(map(str, found))}: {use}. {advice}")
    return found if repeats else {}


def _issue_columns(frame: Frame, chosen: Column | None, has_period: bool) -> list[Column]:
    """The times at which rows were made, unless the file has no others. "Published" beats "updated"."""
    issues = [c for c in frame.timed if c is not chosen and c.says(words.ISSUE)]
    whole = [c for c in frame.timed if c.form.has_date and c.form.has_clock and not words.is_end(c.header)]
    targets = [chosen] if chosen in whole else [c for c in whole if c.says(words.TARGET)]
    if not issues and len(whole) == 2 and len(targets) == 1:
        # Both columns repeat and their pairs do not, so the other one tells versions apart.
        pairs = {tuple(cell(cells, c.index) for c in whole) for _, cells in frame.sample}
        issues = [c for c in whole if c not in targets and all(len(pairs) > len(k.distinct) for k in whole)]
    others = [c for c in frame.timed if c not in issues]
    has_clock = has_period or any(c.tells_time_of_day for c in others)
    if not has_clock or not (any(c.form.has_date for c in others) or _other_date(frame)):
        return []
    return sorted(issues, key=lambda c: not re.search("(?i)issue|publi|发布|起报", c.header))


def period_columns(frame: Frame, timed: list[Column], chosen: Column | None) -> list[Column]:
    numbers = {c: _period_numbers(c) for c in frame.columns[:12] if c not in timed}
    counted = [c for c in numbers if len(numbers[c]) > len(c.cells) / 2]
    cycling = [c for c in counted if _cycles(numbers[c])]

    def named(kind: words.Words) -> list[Column]:
        return [c for c in cycling if kind.occur_in(words.without_brackets(c.header))]

    if hours := [c for c in counted if c is chosen] or named(words.HOUR)[:1]:
        parts = [c for c in counted if c.is_called(words.MINUTE)] or named(words.QUARTER)
        parts = parts or [c for c in counted if "interval" in c.header.lower()]
        return hours + [c for c in parts if c not in hours][:1]
    # A date that repeats may have the number of a period after it, under any header.
    places = [c.index + 1 for c in timed if len(c.distinct) <= len(frame.sample) / 2 and frame.columns[2:]]
    return (named(words.PERIOD) or [c for c in cycling if c.index in places])[:1]


def period_in(text: str) -> Period:
    """Such as 7, HE07, or 2B for the second pass of hour 2. Any other text has the number NaN."""
    if not (match := _PERIOD.fullmatch(text)):
        return Period(np.nan)
    return Period(float(match[1].replace(",", ".")), int(match[2].upper() != "A") if match[2] else NO_FOLD)


def _period_numbers(column: Column) -> list[float]:
    return [period.number for period in map(period_in, column.cells) if not np.isnan(period.number)]


def _cycles(numbers: list[float]) -> bool:
    """Mostly in even steps, as the numbers of periods are and values are not."""
    steps = np.diff(numbers).round(3)
    moves = Counter(steps[steps != 0].tolist())
    return len(steps) < 3 or max(moves.values(), default=0) >= moves.total() / 2


def _other_date(frame: Frame) -> TimeColumns | None:
    """A date that is not in one column: in three, or in a title."""
    parts = [[c for c in frame.columns if c.is_called(kind)] for kind in words.CALENDAR]
    if all(parts):
        return TimeColumns([found[0] for found in parts])
    dates = list(_title_dates(frame))
    return TimeColumns((), *dates[0]) if len(dict(dates)) == 1 else None


def _title_dates(frame: Frame) -> Iterator[tuple[str, str]]:
    """Each with its time of day, if it has one. The date of an export or issue is left out."""
    for cells in frame.above:
        line, position = plain("\t".join(cells)[:2000]), 0
        for match in _DATE_IN_TITLE.finditer(line):
            # What the date is called stands before it, in its own cell or the one to its left.
            lead = line[position : match.start()].rstrip("\t :").rpartition("\t")[2]
            position = match.end()
            if stamp_form(match[1]).has_date and not words.ISSUE.occur_in(lead):
                yield match[1], (match[3] or "").strip(" T_")


def _start_and_end(
    frame: Frame, pool: list[Column], chosen: Column | None
) -> tuple[list[Column], list[Column]]:
    """One column of starts, and at most one of ends."""
    zones = {c: zones_named_in(c.header)[0] for c in pool}
    # Some exports repeat the range of their query in every row.
    pool = [c for c in pool if c is chosen or len(c.distinct) > 1] or pool
    ends = [c for c in pool if words.is_end(c.header)]
    starts = [c for c in pool if c is chosen] or [c for c in pool if c not in ends] or ends
    if chosen is None and not any(c.says(words.START) for c in starts):
        # Beside an end in another zone, a plain "Interval" is as likely that same end as its start.
        foreign = [c for c in ends if zones[c] and all(zones[c] != zones[k] for k in starts if k is not c)]
        starts = foreign or starts
    preferences: list[Callable[[Column], bool]] = [
        lambda c: not c.says(words.ISSUE),
        lambda c: c.says(words.START),
        lambda c: c.form.has_offset,
        lambda c: zones[c] == ["UTC"],
    ]
    for is_preferred in preferences:
        starts = list(filter(is_preferred, starts)) or starts
    start, *others = starts
    if len(others) == 1 and not ends and frame.reading.options.label != "end" and _follows(start, others[0]):
        detail = f"{start}, {others[0]} were read as start and end."
        frame.reading.warn("label_inferred", detail, "time_column and label")
        return [start], others
    if any(other.cells != start.cells for other in others):
        raise frame.ask_column("The file has several columns of times.", "time_column", starts)
    alike = [c for c in ends if start not in ends and zones[c] in ([], zones[start])]
    return [start], sorted(alike, key=lambda c: (zones[c] != zones[start], c.index < start.index))[:1]


def _follows(starts: Column, ends: Column) -> bool:
    """One row's end is its neighbour's start."""
    forwards = sum(end == start for end, start in zip(ends.cells, starts.cells[1:], strict=False))
    return len(starts.cells) > 1 and forwards >= (len(starts.cells) - 1) * 0.75
