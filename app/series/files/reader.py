"""From a file's bytes to an upload."""

import re
from dataclasses import replace

import numpy as np

from app.errors import InvalidInput
from app.series.files.archive import unzipped
from app.series.files.columns import choose_values, folded, matching
from app.series.files.dates import resolve_days
from app.series.files.delimited import read_delimited
from app.series.files.e_format import is_e_file, read_e_file
from app.series.files.encoding import detect_encoding
from app.series.files.frame import Frame, find_frame
from app.series.files.json_tables import read_json
from app.series.files.markup import read_markup
from app.series.files.options import FileOptions
from app.series.files.reading import Reading
from app.series.files.repeats import first_of_each_time
from app.series.files.scan import scan
from app.series.files.sheet import Sheet, unreadable
from app.series.files.time_columns import choose_times, require_date
from app.series.files.timeline import Timeline, build_timeline
from app.series.files.values import check_quantity, choose_decimal, choose_unit, with_sign, without_codes
from app.series.files.wide import lengthened
from app.series.files.workbook import is_workbook, read_workbook
from app.series.intake import Expectation, usual_spacing
from app.series.units import conversion
from app.series.upload import FileReading, Upload, ask, listed, quoted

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
    times = choose_times(frame, reading)
    require_date(frame, times)
    columns = choose_values(frame, times.taken, times.every, reading)
    time_name = ", ".join(filter(None, (frame.names[i] for i in times.start))) or frame.name(times.start[0])
    rows, days = resolve_days(scan(frame, times, columns, reading), time_name, reading)
    skipped_rows = rows.skipped + (0 if frame.sheet.format == "json" else len(frame.titles))
    # A note below the table says as much as one above it.
    frame = replace(frame, titles=[*frame.titles, *rows.footers])
    timeline = build_timeline(frame, times, rows, days, reading)
    unit = choose_unit(frame, columns, rows, reading)
    check_quantity(columns, reading)
    plausible = _plausible(unit, timeline, reading.expected)
    decimal = choose_decimal(frame, columns, rows, unit, plausible, reading)
    mark, sheet = int(decimal == "comma"), frame.sheet
    values = without_codes(np.ascontiguousarray(rows.values[:, mark]), plausible, reading)
    keep = timeline.keep & (~np.isnan(rows.values[:, mark]) | ~rows.has_value)
    upload = Upload(
        timeline.time,
        with_sign(values, frame, columns, reading),
        step_ms=timeline.step_ms,
        sigma=None if rows.sigma is None else rows.sigma[:, mark],
        unit=unit,
        issued_at=reading.options.issued_at,
        timezone=timeline.timezone,
        column=frame.name(columns.value),
        duration=timeline.duration,
        issued=timeline.issued,
        file=FileReading(
            format=sheet.format,
            encoding=sheet.encoding,
            separator=sheet.separator,
            sheet=sheet.name,
            time_column=time_name,
            issue_column=", ".join(map(frame.name, times.issue)) or None,
            date_order=days.order,
            decimal=decimal,
            label=timeline.label,
            skipped_rows=skipped_rows,
        ),
    ).where(keep)
    upload = upload.where(first_of_each_time(upload, rows.where(keep), frame, times, columns, reading))
    return replace(upload, warnings=reading.notices(), rejected=reading.rejected)


def open_sheets(content: bytes, reading: Reading) -> Upload | list[Sheet]:
    """All of the file's sheets, or the one that is asked for."""
    content, options = unzipped(content, reading.options)
    sheets = _decoded(content, options, reading)
    if isinstance(sheets, Upload) or not options.sheet:
        return sheets
    if named := [sheet for sheet in sheets if folded(sheet.name or "") == folded(options.sheet)]:
        return named
    raise no_such_sheet(options.sheet, sheets)


def no_such_sheet(wanted: str, sheets: list[Sheet]) -> InvalidInput:
    names = [sheet.name for sheet in sheets if sheet.name]
    return ask("ambiguous_sheet", f"The file has no sheet {quoted(wanted)}.", "sheet", names)


def _decoded(content: bytes, options: FileOptions, reading: Reading) -> Upload | list[Sheet]:
    """By what the file holds. Its name and its media type are too often wrong."""
    if is_workbook(content):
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
    if len(frames) > 1:
        # A cover sheet often has a date or two, and no series.
        frames = [frame for frame in frames if frame.holds_series()] or frames
    if wanted := reading.options.column:
        frames = [frame for frame in frames if matching(wanted, frame.named())] or frames
    if len(frames) > 1:
        raise ask(
            "ambiguous_sheet", "Several sheets hold times.", "sheet", (f.sheet.name or "" for f in frames)
        )
    return frames[0]


def _no_table(sheets: list[Sheet]) -> InvalidInput:
    rows = max((sheet.head for sheet in sheets), key=len, default=[])
    if not rows:
        return unreadable("The file is empty.")
    number, cells = rows[len(rows) // 2]
    if len(rows) == 1:
        return unreadable(f"The file has one row, and no time with a value in it: {listed(cells, 5)}.")
    return unreadable(
        f"No column of times such as 2025-01-31 10:15 was found. Row {number} holds {listed(cells, 5)}."
    )


def _plausible(unit: str | None, timeline: Timeline, expected: Expectation | None) -> tuple[float, float]:
    """The expected range, in the file's unit."""
    if expected is None:
        return -np.inf, np.inf
    convert = conversion(expected.kind, unit, expected.currency)
    scale = convert.divisor
    if convert.energy_per_step:
        scale *= (timeline.step_ms or usual_spacing(timeline.time) or 3.6e6) / 3.6e6
    return expected.lowest * scale, expected.highest * scale
