"""From a file's bytes to an upload."""

import re

from app.errors import InvalidInput
from app.series.files import values
from app.series.files.archive import ZIP, unzipped
from app.series.files.columns import ValueColumns
from app.series.files.dates import resolve_days
from app.series.files.delimited import read_delimited
from app.series.files.e_format import is_e_file, read_e_file
from app.series.files.encoding import detect_encoding
from app.series.files.frame import Frame, matching
from app.series.files.header import find_frame
from app.series.files.json_tables import read_json
from app.series.files.markup import read_markup
from app.series.files.numbers import is_number
from app.series.files.reading import FileOptions, Reading
from app.series.files.repeats import check_repeats
from app.series.files.scan import Scan
from app.series.files.sheet import Sheet, unreadable
from app.series.files.stamps import stamp_form
from app.series.files.time_columns import NO_TIMES, choose_times, require_date
from app.series.files.timeline import resolve_times
from app.series.files.wide import lengthened
from app.series.files.words import folded
from app.series.files.workbook import XLS, read_workbook
from app.series.intake import Expectation
from app.series.upload import MARKS, FileReading, Upload, ask, listed, quoted

_JSON_START = re.compile(r'\{|\[\s*(?:[\[{\]"]|[-\d.]+\s*[,\]])')
_MARKUP_START = re.compile(
    r"(?i)<(?:\?xml|!doctype|!--|html|head|meta|body|table|div|style|workbook|\S*MarketDocument)"
)
_NOT_TABLES = {b"%PDF": "a PDF", b"\x1f\x8b": "gzip", b"7z\xbc": "7z", b"Rar!": "RAR"}


def read_file(
    content: bytes, options: FileOptions, default_timezone: str, *, expected: Expectation | None = None
) -> Upload:
    """Read one series. With `expected`, the kind and its range also help to settle column, unit and mark."""
    reading = Reading(options, default_timezone, expected)
    sheets = open_sheets(content, reading)
    return sheets if isinstance(sheets, Upload) else read_sheets(sheets, reading)


def read_sheets(sheets: list[Sheet], reading: Reading) -> Upload:
    frame = lengthened(_choose_frame(sheets, reading))
    times = choose_times(frame)
    require_date(frame, times)
    scan = Scan(frame, times, ValueColumns(frame, times.taken))
    resolve_days(scan)
    resolve_times(scan)
    unit = values.choose_unit(scan)
    values.check_quantity(scan)
    mark = MARKS.index(values.choose_decimal(scan, unit))
    scan.value = values.with_sign(scan, values.without_codes(scan, scan.values[:, mark].copy(), unit))
    check_repeats(scan)
    return Upload(
        scan.time,
        scan.value,
        step_ms=scan.step_ms,
        sigma=None if scan.sigma is None else scan.sigma[:, mark],
        unit=unit,
        issued_at=reading.options.issued_at,
        timezone=scan.timezone,
        column=scan.columns.value.name,
        warnings=reading.notices(),
        duration=scan.duration,
        issued=scan.issued,
        rejected=reading.rejected,
        file=FileReading(
            format=frame.sheet.format,
            encoding=frame.sheet.encoding,
            separator=frame.sheet.separator,
            sheet=frame.sheet.name,
            time_column=", ".join(c.header for c in times.start if c.header) or times.start[0].name,
            issue_column=", ".join(c.name for c in times.issue) or None,
            date_order=scan.date_order,
            decimal=MARKS[mark],
            label=scan.label,
            skipped_rows=scan.others.count + (0 if frame.sheet.format == "json" else len(frame.titles)),
        ),
    )


def open_sheets(content: bytes, reading: Reading) -> Upload | list[Sheet]:
    """All of the file's sheets, or the one that is asked for."""
    content, options = unzipped(content, reading.options)
    sheets = _decoded(content, options, reading)
    return sheets if isinstance(sheets, Upload) or not options.sheet else sheets_named(options.sheet, sheets)


def sheets_named(wanted: str, sheets: list[Sheet]) -> list[Sheet]:
    if named := [sheet for sheet in sheets if folded(sheet.name or "") == folded(wanted)]:
        return named
    names = [sheet.name for sheet in sheets if sheet.name]
    raise ask("ambiguous_sheet", f"The file has no sheet {quoted(wanted)}.", "sheet", names)


def _decoded(content: bytes, options: FileOptions, reading: Reading) -> Upload | list[Sheet]:
    """By what the file holds. Its name and its media type are too often wrong."""
    if content.startswith((ZIP, XLS)):
        return read_workbook(content, options.sheet)
    for start, what in _NOT_TABLES.items():
        if content.startswith(start):
            raise unreadable(f"The file is {what}. Send the data as CSV, text, JSON, XML, xlsx, xls or zip.")
    encoding = detect_encoding(content, options.encoding, options.column)
    opening = content[:4096].decode(encoding, "ignore").lstrip("\ufeff \t\r\n")
    if _JSON_START.match(opening):
        return read_json(content.decode(encoding, "replace").lstrip("\ufeff").rstrip("\x1a"), options)
    if _MARKUP_START.match(opening):
        return read_markup(content, encoding)
    if is_e_file(opening):
        return read_e_file(content, encoding, reading)
    return [read_delimited(content, encoding, reading)]


def _choose_frame(sheets: list[Sheet], reading: Reading) -> Frame:
    frames = [frame for sheet in sheets if (frame := find_frame(sheet, reading))]
    if not frames:
        raise _no_table(sheets)
    # A cover sheet often has a date or two, and no series.
    frames = [frame for frame in frames if _has_timed_numbers(frame)] or frames
    if wanted := reading.options.column:
        frames = [frame for frame in frames if matching(wanted, frame.columns)] or frames
    if len(frames) > 1:
        names = (frame.sheet.name or "" for frame in frames)
        raise ask("ambiguous_sheet", "Several sheets hold times.", "sheet", names)
    return frames[0]


def _has_timed_numbers(frame: Frame) -> bool:
    rows = (cells for _, cells in frame.sample[:50] if any(map(is_number, cells)))
    return any(stamp_form(text).is_time for cells in rows for text in cells)


def _no_table(sheets: list[Sheet]) -> InvalidInput:
    rows = max((sheet.head for sheet in sheets), key=len, default=[])
    if not rows:
        return unreadable("The file is empty.")
    if openings := [number for number, cells in rows[:10] if re.match(r'[\[{]+\s*(?:"|$)', cells[0])]:
        return unreadable(f"JSON seems to start in row {openings[0]}. Remove the text around it.")
    number, cells = rows[len(rows) // 2]
    if len(rows) == 1:
        return unreadable(f"The file has one row, and no time with a value in it: {listed(cells, 5)}.")
    return unreadable(f"{NO_TIMES} Row {number} holds {listed(cells, 5)}.")
