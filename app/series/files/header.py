"""Find the table in a sheet: where its titles end, what its columns are called, and where its rows begin."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

from app.series.files import words
from app.series.files.frame import Frame
from app.series.files.numbers import is_number
from app.series.files.reading import Reading
from app.series.files.sheet import Chunk, Sheet, cell
from app.series.files.stamps import stamp_form
from app.series.files.unit_names import is_unit
from app.series.files.wide import FEWEST_SLOTS, times_across
from app.series.upload import quoted

_Rows = list[list[str]]
_TIME_WITHIN = 40
"""A table's time is looked for in this many columns at each side."""


def find_frame(sheet: Sheet, reading: Reading) -> Frame | None:
    rows = [cells for _, cells in sheet.head]
    if (found := _start_by_times(rows)) is None:
        return None
    first, anchor = found
    model = rows[first]
    while first and _ends_in_data(rows[:first], model, anchor):
        first -= 1
    above, sample, rest = rows[:first], sheet.head[first:], sheet.rest
    widths = [len(cells) for _, cells in sample]
    is_parted = sheet.separator == " " and stamp_form(cell(model, anchor + 1)).has_clock
    if is_parted and above and len(above[-1]) == len(model) - 1:
        # Where spaces part the cells, one header stands over both a date and its time.
        above[-1] = [*above[-1][: anchor + 1], "", *above[-1][anchor + 1 :]]
    titles, header = _titles_and_header(above, anchor, Counter(widths).most_common(1)[0][0])
    # A few rows that ran into one another add no column.
    count = max(sorted(widths)[int(0.95 * len(widths))], anchor + 1, *map(len, header or [model]))
    if header and sheet.separator in (",", " "):
        width = max(map(len, header))
        kept = set(_unsplit(Chunk.of(sample), width, reading).numbers)
        sample = [row for row in sample if row[0] in kept]
        rest = (_unsplit(chunk, width, reading) for chunk in rest)
        count = min(count, max([width, *(len(cells) for _, cells in sample)]))
        if not sample:
            reading.check_bad_rows()
    names = [" ".join(filter(None, (_tidy(cell(row, i)) for row in header))) for i in range(count)]
    lines = [" ".join(filter(None, cells)) for cells in titles]
    return Frame(sheet, reading, above, lines, _qualified(names, titles, anchor), sample, rest, anchor)


def _unsplit(chunk: Chunk, width: int, reading: Reading) -> Chunk:
    """Without the rows that are longer than the header because a separator got into a number."""
    if not any(map(any, chunk.columns[width:])):
        return chunk
    faults = {
        number: f"Row {number} has more cells than the header, so a number may have been split at "
        f"{quoted(cells[width - 1])}. Quote such numbers, or separate the cells with semicolons."
        for number, cells in chunk.rows()
        if any(map(str.strip, cells[width:])) and is_number(cells[width - 1])
        if any(stamp_form(text).is_time for text in cells)
    }
    reading.leave_out(len(faults), faults.values())
    return Chunk.of([row for row in chunk.rows() if row[0] not in faults])


def _tidy(text: str) -> str:
    return " ".join(text.split()).lstrip("#'").strip() or text.strip()


def _has_number(cells: list[str], besides: int) -> bool:
    return any(is_number(text) for i, text in enumerate(cells) if i != besides)


def _start_by_times(rows: _Rows) -> tuple[int, int] | None:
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
        other = _start_by_header(rows) or _start_by_calendar(rows) or _start_by_numbers(rows, 2 * best)
        if not other and best == 0:
            other = _start_by_periods(rows)
        if other:
            return other
    if not written:
        return None
    anchor = max(written, key=lambda column: (scores[column], len(written[column]), -column))
    return _first_of_data(rows, written[anchor], anchor), anchor


def _first_of_data(rows: _Rows, hits: list[int], anchor: int) -> int:
    """A title may be a date too, but a header follows it."""
    timed = set(hits)

    def leads_on(index: int) -> bool:
        following = rows[index + 1] if index + 1 < len(rows) else []
        is_header = len(following) > 1 and not any(map(is_number, following)) and index + 1 not in timed
        is_title = is_header and index + 2 in timed and not any(len(cells) > 1 for cells in rows[:index])
        return (_has_number(rows[index], anchor) and not is_title) or index + 1 in timed

    # Rows with no value may stand between the header and the first that has one, and they lead on too.
    return next(filter(leads_on, hits), hits[0])


def _start_by_numbers(rows: _Rows, more_than: int) -> tuple[int, int] | None:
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


def _start_by_calendar(rows: _Rows) -> tuple[int, int] | None:
    """Under a header that names the year, month and day."""
    for index, numbered in _whole_numbers(rows):
        parts = [[i for i, name in numbered if kind.make_up(name)] for kind in words.CALENDAR]
        if all(parts):
            return index, parts[0][0]
    return None


def _start_by_periods(rows: _Rows) -> tuple[int, int] | None:
    """Under a header that names the number of an hour or period."""
    for index, numbered in _whole_numbers(rows):
        found = [i for kind in (words.HOUR, words.PERIOD) for i, name in numbered if kind.occur_in(name)]
        if found and _has_number(rows[index], found[0]):
            return index, found[0]
    return None


def _whole_numbers(rows: _Rows) -> Iterator[tuple[int, list[tuple[int, str]]]]:
    """For each row, the columns in which it has a whole number, with the names above them."""
    for index, (above, cells) in enumerate(pairwise(rows), 1):
        # A row of types or units may stand between.
        is_lower = index > 1 and _is_secondary([text for text in above if text][1:])
        header = [rows[index - 2], above] if is_lower else [above]
        columns = [i for i, text in enumerate(cells[:12]) if text.removesuffix(".0").isdecimal()]
        yield index, [(i, cell(names, i)) for i in columns for names in header]


def _start_by_header(rows: _Rows) -> tuple[int, int] | None:
    """Under a header of times, with a named row for each series."""
    for index, (cells, below) in enumerate(pairwise(rows[:50])):
        values = {i: cell(cells, i) for i, text in enumerate(below) if is_number(text)}
        enough = min(len(values), FEWEST_SLOTS)
        if enough > 1 and 0 not in values and len(times_across(values)) >= enough:
            first = cell(cells, min(values))
            counts = not is_number(first) or first in ("0", "1", "00", "01") or stamp_form(first).has_date
            is_dated = any(stamp_form(text).is_written for text in below[:12])
            return (index + 1, 0) if counts and not is_dated else None
    return None


def _ends_in_data(above: _Rows, model: list[str], anchor: int) -> bool:
    """A first row with a faulty time must not pass for a header. But 20250131 may head a column."""
    cells, time = above[-1], cell(above[-1], anchor)
    values = [cell(cells, i) for i, text in enumerate(model) if i != anchor and is_number(text)]
    like_data = all(is_number(text) and not (len(text) == 8 and stamp_form(text).has_date) for text in values)
    headers = [row for row in above[-4:-1] if len(row) >= len(cells) and not _has_number(row, -1)]
    is_label = words.TOTAL.occur_in(time) or words.TIME.make_up(time)
    return 0 < len(values) < 20 and like_data and not is_label and bool(headers or time[:1].isdigit())


def _is_secondary(cells: list[str]) -> bool:
    """A row of a header that holds units or types, and not names."""
    return sum(is_unit(text) or words.TYPE.make_up(text) for text in cells) >= max(len(cells) / 2, 1)


def _titles_and_header(above: _Rows, anchor: int, usual: int) -> tuple[_Rows, _Rows]:
    """The header reaches upwards through rows of units and the like, up to the row that names the time."""
    titles, header = list(above), _Rows()
    while titles[1:] and words.TOTAL.make_up(cell(titles[-1], anchor)) and _has_number(titles[-1], anchor):
        titles.pop()
    while titles and len(header) < 8:
        cells, higher = titles[-1], titles[-2] if titles[1:] else []
        others = [text for i, text in enumerate(cells) if text and i != anchor]
        is_short = len(cells) <= anchor + 1 < usual or (bool(header) and len(cells) < usual / 2)
        is_remark = is_short or not others
        # Over times in the last column, a row of names may be one cell shorter than its row of units.
        is_lower = _is_secondary(others) and len(higher) >= len(cells) - (len(cells) - 1 == anchor > 1)
        # A lone remark may stand between a header and its rows.
        if is_remark and (header or not len(higher) >= usual > 1):
            break
        header.insert(0, titles.pop())
        if cell(cells, anchor) and not is_remark and not is_lower:
            break
    return titles, header


def _qualified(names: list[str], titles: _Rows, anchor: int) -> list[str]:
    """Columns of one name are told apart by the merged cells above them."""
    named = [name for name in names if name]
    if len(set(named)) == len(named) or not titles or len(titles[-1]) < 2:
        return names
    group, qualified = "", []
    for column, name in enumerate(names):
        group = cell(titles[-1], column) or group
        qualified.append(f"{group} {name}".strip() if name and column != anchor else name)
    return qualified
