"""A table with no dates, such as a typical day: its rows are consecutive steps."""

import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import pairwise

from app.series.files import words
from app.series.files.header import find_frame
from app.series.files.numbers import is_missing, is_number
from app.series.files.reader import open_sheets, read_sheets
from app.series.files.reading import FileOptions, Reading
from app.series.files.sheet import Row, Sheet, cell, unreadable
from app.series.files.stamps import read_stamps, stamp_form
from app.series.files.time_columns import choose_times
from app.series.files.wide import lengthened
from app.series.intake import Expectation
from app.series.upload import Upload, ask_step, quoted

_START = datetime(2001, 1, 1, tzinfo=UTC)
_ADDED_COLUMN = "Time of the row"
_SPOILT = re.compile(r"(?i)-?inf(?:inity)?|(?:[<>~]|about|approx\.?|ca\.?) ?[-\d.,]+|[-\d.,]+ ?[*?]")


def read_undated(
    content: bytes, options: FileOptions, step_seconds: float, expected: Expectation | None
) -> Upload | None:
    """None if the file has dates. Otherwise the rows are given times, and are read like any other file's.

    Their step is that of `options`, or of a column of clock times or hours, or else `step_seconds`.
    """
    trial = Reading(options.model_copy(update={"time_column": None}), "UTC", None)
    sheets = open_sheets(content, trial)
    if isinstance(sheets, Upload) or any(_has_dates(sheet, trial) for sheet in sheets):
        return None
    timed = [_with_times(sheet, options, step_seconds) for sheet in sheets]
    if not any(timed):
        raise unreadable("The file has no column of numbers.")
    settled = options.model_copy(update={"time_column": None, "label": "start", "step_seconds": None})
    upload = read_sheets(list(filter(None, timed)), Reading(settled, "UTC", expected))
    return upload if len(upload.time) > 1 else replace(upload, step_ms=round(1000 * step_seconds))


def _has_dates(sheet: Sheet, reading: Reading) -> bool:
    """Only the head is looked at, because the rest can be read only once."""
    if (frame := find_frame(replace(sheet, rest=iter(())), reading)) is None:
        return False
    times = choose_times(lengthened(frame))
    return bool(times.date or times.title_date)


def _with_times(sheet: Sheet, options: FileOptions, default_step: float) -> Sheet | None:
    """A row's time follows from its number, so that an empty row is a gap. Totals and notes get none."""
    rows = list(sheet.rows())
    data = [index for index, (_, cells) in enumerate(rows) if _is_data(cells)]
    if not data:
        return None
    if len(data) > 1 and _heads_columns(rows[data[0]][1], rows[data[1]][1], options.column):
        del data[0]
    first, last, stated_step = data[0], data[-1], options.step_seconds
    top, bottom = rows[first][1], rows[last][1]
    # A faulty value at either end must not pass for a header or a note, or the list would shift.
    while first and _is_faulty_data(rows[first - 1][1], top):
        first -= 1
    while last + 1 < len(rows) and rows[last + 1][1] and _is_faulty_data(rows[last + 1][1], bottom):
        last += 1
    above, body = rows[:first], rows[first : last + 1]
    header = above.pop() if above else (0, [])
    if sheet.separator == "," and len(header[1]) == 1:
        # One column has no separator, so its commas belong to its numbers.
        body = [(number, [",".join(cells)]) for number, cells in body]
    width = len(header[1] or body[0][1])
    column, found_step = _clock_column(header[1], body, needs_step=stated_step is None)
    if found_step:
        # The clock shows that no row is missing, so an empty one is no gap.
        body = [row for row in body if any(row[1])]
    places = [place if found_step else number - body[0][0] for place, (number, _) in enumerate(body)]
    step = timedelta(seconds=stated_step or found_step or default_step)
    if step * places[-1] > timedelta(days=36_600):
        raise unreadable("The rows span more than a hundred years. Check step_seconds.")

    # The time takes the place of a clock, or comes last, so that the columns keep their numbers.
    left, right = (width, width) if column is None else (column, column + 1)

    def with_time(row: Row, time: str) -> Row:
        cells = row[1] + [""] * (width - len(row[1]))
        return row[0], [*cells[:left], time, *cells[right:]]

    named = [with_time(header, _ADDED_COLUMN)] if header[1] else []
    timed = map(with_time, body, ((_START + place * step).isoformat() for place in places))
    details = {"name": sheet.name, "encoding": sheet.encoding, "separator": sheet.separator}
    return Sheet.of(sheet.format, [*above, *named, *timed], **details)


def _is_data(cells: list[str]) -> bool:
    return any(map(is_number, cells)) and not any(map(words.TOTAL.make_up, cells))


def _is_faulty_data(cells: list[str], model: list[str]) -> bool:
    """It has a time of day where rows of data do, or only gaps and spoilt numbers where they have values."""
    if any(map(words.TOTAL.make_up, cells)):
        return False
    values = [cell(cells, i) for i, text in enumerate(model) if is_number(text)]
    is_timed = any(_is_clock(text) and _is_clock(cell(cells, i)) for i, text in enumerate(model))
    is_spoilt = any(values) and all(is_missing(text) or _SPOILT.fullmatch(text) for text in values)
    return is_timed or is_spoilt or all(map(is_missing, cells))


def _heads_columns(cells: list[str], below: list[str], wanted: str | None) -> bool:
    """Whether a first row with numbers is a header that names the wanted column, as by a bus's number."""
    if wanted is None or wanted not in cells:
        return False
    is_place = wanted.isdecimal() and int(wanted[:9]) <= len(cells)
    pairs = ((text, under) for text, under in zip(cells, below, strict=False) if not is_missing(text))
    return not is_place or any(_is_value(under) and not _is_value(text) for text, under in pairs)


def _is_value(text: str) -> bool:
    return is_number(text) or _is_clock(text)


def _clock_column(header: list[str], body: list[Row], *, needs_step: bool) -> tuple[int | None, float | None]:
    """The column of times of day or of hours, and its step in seconds."""
    filled = [(number, cells) for number, cells in body if any(cells)]
    for column, text in enumerate(filled[0][1]):
        if not (_is_clock(text) or (words.HOUR.make_up(cell(header, column)) and is_number(text))):
            continue
        if not needs_step:
            return column, None
        step, clock = None, [(number, cell(cells, column)) for number, cells in filled]
        for (_, before), (number, after) in pairwise(clock):
            since = (_seconds(after) - _seconds(before)) % 86_400
            if not since > 0 or since != (step := step or since):
                cause = f"Row {number}: {quoted(after)} is not one step after the row before it."
                raise ask_step(f"{cause} With no dates, the rows can only be taken as they are.")
        return column, step
    return None, None


def _is_clock(text: str) -> bool:
    return stamp_form(text).has_clock and not stamp_form(text).has_date


def _seconds(text: str) -> float:
    if _is_clock(text):
        return int(read_stamps([text])["clock"][0]) / 1000
    try:
        return round(3600 * float(text.replace(",", ".")))
    except (ValueError, OverflowError):
        return float("nan")
