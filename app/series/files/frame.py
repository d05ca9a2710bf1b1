"""Find the table in a sheet: where its titles end, what its columns are called, and where its rows begin."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import chain, pairwise

from app.series.files import words
from app.series.files.numbers import is_missing, is_number
from app.series.files.reading import Reading
from app.series.files.shapes import plain
from app.series.files.sheet import Chunk, Row, Sheet, cell
from app.series.files.stamps import stamp_form
from app.series.files.unit_names import is_unit
from app.series.upload import quoted

_SLOT = re.compile(r"(?P<before>\D*?)\s*(?P<number>\d{1,4})\s?(?P<pass>[AB*])?\s*(?P<after>\D*)", re.I)
_FEWEST_SLOTS = 23
_TIME_WITHIN = 40
"""A table's time is looked for in this many columns at each side."""


@dataclass(frozen=True)
class Frame:
    sheet: Sheet
    above: list[list[str]]
    """Every row before the first of the data."""
    titles: list[str]
    names: list[str]
    """A header of several rows is joined. A column with no header has an empty name."""
    sample: list[Row]
    rest: Iterator[Chunk]
    anchor: int
    """The column by whose times the rows of data were found."""
    _cells: dict[int, list[str]] = field(init=False, default_factory=dict)

    def name(self, column: int) -> str:
        return self.names[column] or f"column {column + 1}"

    def named(self, columns: Collection[int] | None = None) -> dict[int, str]:
        return {i: self.name(i) for i in (range(len(self.names)) if columns is None else columns)}

    def condition(self, texts: dict[int, str]) -> str:
        """As the parameter `where` takes it."""
        return ";".join(f"{self.name(column)}={text.strip()}" for column, text in texts.items())

    def cells(self, column: int) -> list[str]:
        """The sample's cells in a column, without the missing ones."""
        if column not in self._cells:
            self._cells[column] = [t for _, cells in self.sample if not is_missing(t := cell(cells, column))]
        return self._cells[column]

    def holds_series(self) -> bool:
        rows = [cells for _, cells in self.sample[:50]]
        return any(any(map(is_number, cells)) and any(stamp_form(t).is_time for t in cells) for cells in rows)

    def chunks(self) -> Iterator[Chunk]:
        return chain([Chunk(self.sample)], self.rest)


def find_frame(sheet: Sheet, reading: Reading) -> Frame | None:
    rows = [cells for _, cells in sheet.head]
    found = _start_by_times(rows)
    if found is None:
        return None
    first, anchor = found
    model = rows[first]
    while first and _is_data(rows[:first], model, anchor):
        first -= 1
    above, sample, rest = rows[:first], sheet.head[first:], sheet.rest
    widths = [len(cells) for _, cells in sample]
    if sheet.separator == " " and above:
        above[-1] = _aligned(above[-1], model, anchor)
    heading = list(above)
    while (
        len(heading) > 1
        and words.TOTAL.make_up(cell(heading[-1], anchor))
        and _has_number(heading[-1], anchor)
    ):
        heading.pop()
    top = len(heading) - _header_depth(heading, anchor, Counter(widths).most_common(1)[0][0])
    header, titles = heading[top:], heading[:top]
    # A few rows that ran into one another add no column.
    count = max(sorted(widths)[int(0.95 * len(widths))], anchor + 1, *map(len, header or [model]))
    if header and sheet.separator in (",", " "):
        width = max(map(len, header))
        sample = list(_unsplit(Chunk(sample), width, reading))
        rest = (_unsplit(chunk, width, reading) for chunk in rest)
        count = min(count, max([width, *(len(cells) for _, cells in sample)]))
        if not sample:
            reading.check_bad_rows()
    names = [" ".join(filter(None, (_tidy(cell(row, i)) for row in header))) for i in range(count)]
    lines = [" ".join(filter(None, cells)) for cells in titles]
    return Frame(sheet, above, lines, _qualified(names, titles, anchor), sample, rest, anchor)


def _unsplit(chunk: Chunk, width: int, reading: Reading) -> Chunk:
    """Without the rows that are longer than the header because a separator got into a number."""
    if not any(any(chunk.column(i)) for i in range(width, min(chunk.width, width + 20))):
        return chunk
    faults = {
        number: f"Row {number} has more cells than the header, so a number may have been split at "
        f"{quoted(cells[width - 1])}. Quote such numbers, or separate the cells with semicolons."
        for number, cells in chunk
        if any(map(str.strip, cells[width:])) and is_number(cells[width - 1])
        if any(stamp_form(text).is_time for text in cells)
    }
    reading.leave_out(len(faults), faults.values())
    return Chunk([row for row in chunk if row[0] not in faults])


def times_across(names: dict[int, str]) -> dict[int, str]:
    """The headers that are dates or times, each as a cell would hold it. A period is its number."""
    bare = {i: words.without_brackets(name) for i, name in names.items()}
    bare = {
        i: name.rpartition(" ")[0] if is_unit(name.rpartition(" ")[2]) else name for i, name in bare.items()
    }
    if dates := {i: name for i, name in bare.items() if stamp_form(name).has_date and len(name) > 5}:
        return dates
    bare = {i: re.sub(r"^[A-Za-z ]{1,12}_?(?=\d\d?:)", "", name) for i, name in bare.items()}
    clocks = {i: name for i, name in bare.items() if stamp_form(name).has_clock and not is_number(name)}
    if len(clocks) >= _FEWEST_SLOTS or (len(clocks) > 1 and len(clocks) == len(names)):
        return clocks
    numbered = {}
    for column, name in bare.items():
        if re.fullmatch(r"0[.,]\d+(e0)?", name):
            numbered[column] = name
        elif quarter := re.fullmatch(r"H(\d\d?)Q([1-4])", name):
            numbered[column] = str(4 * int(quarter[1]) + int(quarter[2]) - 4)
        elif match := _SLOT.fullmatch(plain(name).replace("_", " ")):
            word = f"{match['before']} {match['after']}".strip()
            if not word or words.SLOT.make_up(word):
                numbered[column] = match["number"] + (match["pass"] or "")
    return numbered if len(numbered) >= _FEWEST_SLOTS else {}


def _tidy(text: str) -> str:
    return " ".join(text.split()).lstrip("#'").strip() or text.strip()


def _has_number(cells: list[str], besides: int) -> bool:
    return any(is_number(text) for i, text in enumerate(cells) if i != besides)


def _start_by_times(rows: list[list[str]]) -> tuple[int, int] | None:
    """The first row of data, and the column that shows it to be one."""
    written: dict[int, list[int]] = {}
    for index, cells in enumerate(rows):
        for column, text in enumerate(cells):
            is_at_side = min(column, len(cells) - 1 - column) < _TIME_WITHIN
            if is_at_side and not is_number(text) and stamp_form(text).is_written:
                written.setdefault(column, []).append(index)
    scores = {column: sum(_has_number(rows[i], column) for i in hits) for column, hits in written.items()}
    best = max(scores.values(), default=0)
    if best <= 3:
        # These few may be lines such as "From, 2025-01-31", above times that are plain numbers.
        other = _start_by_names(rows, calendar=True) or _start_by_numbers(rows, 2 * best)
        other = _start_by_header(rows) or other
        if other or (best == 0 and (other := _start_by_names(rows, calendar=False))):
            return other
    if not written:
        return None
    anchor = max(written, key=lambda column: (scores[column], len(written[column]), -column))
    return _first_of_data(rows, written[anchor], anchor), anchor


def _first_of_data(rows: list[list[str]], hits: list[int], anchor: int) -> int:
    """A title may be a date too, but a header follows it."""
    timed = set(hits)

    def leads_on(index: int) -> bool:
        following = rows[index + 1] if index + 1 < len(rows) else []
        is_header = len(following) > 1 and not any(map(is_number, following)) and index + 1 not in timed
        is_title = is_header and index + 2 in timed and not any(len(cells) > 1 for cells in rows[:index])
        return (_has_number(rows[index], anchor) and not is_title) or index + 1 in timed

    first = next(filter(leads_on, hits), hits[0])
    # Rows with no value may stand between the header and the first that has one.
    while first - 1 in timed:
        first -= 1
    return first


def _start_by_numbers(rows: list[list[str]], more_than: int) -> tuple[int, int] | None:
    """Epochs, spreadsheet dates and dates such as 20250131. Unlike values, they run one way."""
    found = []
    for column in range(min(max(map(len, rows), default=0), 12)):
        hits = [i for i, cells in enumerate(rows) if cells[1:] and stamp_form(cell(cells, column)).is_numeric]
        texts = [rows[i][column].removesuffix("e0") for i in hits]
        if len(hits) > more_than and len(hits) >= 0.5 * (len(rows) - hits[0]) - 5:
            rises, falls = sum(a < b for a, b in pairwise(texts)), sum(a > b for a, b in pairwise(texts))
            is_named = any(words.TIME.occur_in(cell(cells, column)) for cells in rows[: hits[0]][-3:])
            stands_out = column == 0 or texts[0][:8].isdecimal()
            if is_named or (stands_out and min(rises, falls) <= 0.1 * len(hits) + 1):
                found.append((not is_named, column, hits[0]))
    return (min(found)[2], min(found)[1]) if found else None


def _start_by_names(rows: list[list[str]], *, calendar: bool) -> tuple[int, int] | None:
    """Under a header that names the year, month and day, or else the number of an hour or period."""
    wanted = (words.YEAR, words.MONTH, words.DAY) if calendar else (words.HOUR, words.PERIOD)
    is_named = words.Words.make_up if calendar else words.Words.occur_in
    for index, below in enumerate(rows[1:]):
        # A row of types or units may stand between.
        header = rows[max(index - _is_secondary([*filter(None, rows[index])][1:]), 0) : index + 1]
        numbered = [i for i, text in enumerate(below[:12]) if text.removesuffix(".0").isdecimal()]
        named = [
            [i for i in numbered if any(is_named(kind, cell(row, i)) for row in header)] for kind in wanted
        ]
        if all(named) if calendar else any(named) and _has_number(below, next(chain(*named))):
            return index + 1, next(chain(*named))
    return None


def _start_by_header(rows: list[list[str]]) -> tuple[int, int] | None:
    """Under a header of times, with a named row for each series."""
    for index, (cells, below) in enumerate(pairwise(rows[:50])):
        values = {i: cell(cells, i) for i, text in enumerate(below) if is_number(text)}
        if (
            len(values) > 1
            and 0 not in values
            and len(times_across(values)) >= min(len(values), _FEWEST_SLOTS)
        ):
            first = cell(cells, min(values))
            counts = not is_number(first) or first in ("0", "1", "00", "01") or stamp_form(first).has_date
            is_dated = any(stamp_form(text).is_written for text in below[:12])
            return (index + 1, 0) if counts and not is_dated else None
    return None


def _is_data(above: list[list[str]], model: list[str], anchor: int) -> bool:
    """A first row with a faulty time must not pass for a header. But 20250131 may head a column."""
    cells, time = above[-1], cell(above[-1], anchor)
    values = [cell(cells, i) for i, text in enumerate(model) if i != anchor and is_number(text)]
    like_data = all(is_number(text) and not (len(text) == 8 and stamp_form(text).has_date) for text in values)
    headers = [row for row in above[-4:-1] if len(row) >= len(cells) and not _has_number(row, -1)]
    is_label = words.TOTAL.occur_in(time) or words.TIME.make_up(time)
    return 0 < len(values) < 20 and like_data and not is_label and bool(headers or time[:1].isdigit())


def _aligned(header: list[str], first: list[str], anchor: int) -> list[str]:
    """Where spaces part the cells, one header stands over both a date and its time."""
    if len(header) == len(first) - 1 and stamp_form(cell(first, anchor + 1)).has_clock:
        return [*header[: anchor + 1], "", *header[anchor + 1 :]]
    return header


def _is_secondary(cells: list[str]) -> bool:
    """A row of a header that holds units or types, and not names."""
    return sum(is_unit(text) or words.TYPE.make_up(text) for text in cells) >= max(len(cells) / 2, 1)


def _header_depth(above: list[list[str]], anchor: int, usual: int) -> int:
    """Upwards through rows of units and the like, as far as the row that names the time."""
    depth = 0
    for cells in reversed(above[-8:]):
        others = [text for i, text in enumerate(cells) if text and i != anchor]
        if not others or len(cells) <= anchor + 1 < usual or (depth and len(cells) < usual / 2):
            # A lone remark may stand between a header and its rows.
            if depth == 0 and len(above) > 1 and len(above[-2]) >= usual > 1:
                depth = 1
                continue
            break
        depth += 1
        higher = above[-depth - 1] if depth < len(above) else []
        if cell(cells, anchor) and not (_is_secondary(others) and len(higher) >= len(cells)):
            break
    return depth


def _qualified(names: list[str], titles: list[list[str]], anchor: int) -> list[str]:
    """Columns of one name are told apart by the merged cells above them."""
    named = [name for name in names if name]
    if len(set(named)) == len(named) or not titles or len(titles[-1]) < 2:
        return names
    group, qualified = "", []
    for column, name in enumerate(names):
        group = cell(titles[-1], column) or group
        qualified.append(f"{group} {name}".strip() if name and column != anchor else name)
    return qualified
