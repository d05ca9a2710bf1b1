"""From a file's bytes to an upload."""

import re
from dataclasses import replace

import numpy as np

from app.errors import InvalidInput
from app.schema import Notice
from app.series.files.columns import ValueColumns, choose_values, folded, matching
from app.series.files.delimited import read_delimited
from app.series.files.encoding import detect_encoding
from app.series.files.frame import Frame, find_frame
from app.series.files.json_tables import read_json
from app.series.files.markup import read_markup
from app.series.files.options import FileOptions
from app.series.files.scan import Remarks, scan
from app.series.files.sheet import MAX_FILE_MB, Sheet, listed, quoted, too_large, unreadable
from app.series.files.time_columns import TimeColumns, choose_times
from app.series.files.timeline import Timeline, build_timeline
from app.series.files.values import choose_decimal, choose_unit, without_codes
from app.series.files.wide import lengthened
from app.series.files.workbook import is_workbook, read_workbook
from app.series.grid import Ints, from_ms
from app.series.intake import Expectation, usual_spacing
from app.series.units import conversion
from app.series.upload import FileReading, Upload

_JSON_START = re.compile(r'\{|\[\s*(?:[\[{\]"]|[-\d.]+\s*[,\]])')
_NOT_TABLES = {b"%PDF": "a PDF", b"\x1f\x8b": "compressed", b"7z\xbc": "compressed", b"Rar!": "compressed"}


def read_file(
    content: bytes, options: FileOptions, default_timezone: str, *, expected: Expectation | None = None
) -> Upload:
    """Read one series. With `expected`, the kind and its range also help to settle column, unit and mark."""
    sheets = open_sheets(content, options)
    if isinstance(sheets, Upload):
        return sheets
    return read_sheets(sheets, options, default_timezone, expected=expected)


def read_sheets(
    sheets: list[Sheet], options: FileOptions, default_timezone: str, *, expected: Expectation | None
) -> Upload:
    kind = expected.kind if expected else None
    frame = _choose_frame(sheets, options)
    frame, times = lengthened(frame, choose_times(frame, options.time_column))
    _require_date(times)
    columns = choose_values(frame, times.taken, options, kind)
    scanned = scan(frame, times, columns)
    timeline = build_timeline(frame, times, scanned, options, default_timezone, kind)
    unit, unit_notices = choose_unit(frame, columns, scanned, options.unit, expected)
    plausible = _plausible(unit, timeline, expected)
    decimal, decimal_notices = choose_decimal(frame, columns, scanned, options.decimal, plausible)
    values, code_notices = without_codes(
        scanned.with_point if decimal == "point" else scanned.with_comma, plausible
    )
    keep = slice(None) if timeline.keep.all() else timeline.keep
    sheet = frame.sheet
    upload = Upload(
        timeline.time[keep],
        values[keep],
        step_ms=timeline.step_ms,
        sigma=None if scanned.sigma is None else scanned.sigma[keep, int(decimal == "comma")],
        unit=unit,
        issued_at=options.issued_at,
        timezone=timeline.timezone,
        column=frame.name(columns.value),
        duration=None if timeline.duration is None else timeline.duration[keep],
        file=FileReading(
            format=sheet.format,
            encoding=sheet.encoding,
            separator=sheet.separator,
            sheet=sheet.name,
            time_column=_time_name(frame, times),
            date_order=timeline.date_order,
            decimal=decimal,
            label=timeline.label,
            skipped_rows=len(scanned.remarks.skipped) + (0 if sheet.format == "json" else len(frame.titles)),
        ),
    )
    _check_one_series(upload, scanned.row[keep], frame, columns)
    notices = columns.notices + timeline.notices + unit_notices + decimal_notices + code_notices
    return replace(
        upload, warnings=notices + _skipped_notice(scanned.remarks) + _quality_notice(scanned.remarks)
    )


def open_sheets(content: bytes, options: FileOptions) -> Upload | list[Sheet]:
    """By what the file holds. Its name and its media type are too often wrong."""
    if len(content) > MAX_FILE_MB << 20:
        raise too_large(f"The file is over {MAX_FILE_MB} MB.")
    if is_workbook(content):
        return read_workbook(content, options.sheet)
    for start, what in _NOT_TABLES.items():
        if content.startswith(start):
            raise unreadable(f"The file is {what}. Send the data as CSV, text, JSON, xlsx or xls.")
    encoding = detect_encoding(content, options.encoding, options.column)
    opening = content[:4096].decode(encoding, "ignore").lstrip("\ufeff \t\r\n")
    if _JSON_START.match(opening):
        return read_json(content.decode(encoding, "replace").lstrip("\ufeff").rstrip("\x1a"), options)
    if re.match(
        r"<(?:\?xml|!doctype|!--|html|head|meta|body|table|div|style|workbook)", opening, re.IGNORECASE
    ):
        return read_markup(content, encoding)
    return [read_delimited(content, encoding)]


def _choose_frame(sheets: list[Sheet], options: FileOptions) -> Frame:
    if options.sheet:
        names = [sheet.name for sheet in sheets if sheet.name]
        sheets = [sheet for sheet in sheets if folded(sheet.name or "") == folded(options.sheet)]
        if not sheets:
            raise _ambiguous_sheet(f"The file has no sheet {quoted(options.sheet)}", names)
    frames = [frame for sheet in sheets if (frame := find_frame(sheet))]
    if not frames:
        raise _no_table(sheets)
    if len(frames) > 1:
        # A cover sheet often has a date or two, and no series.
        frames = [frame for frame in frames if frame.holds_series()] or frames
    if wanted := options.column:
        frames = [frame for frame in frames if matching(frame, wanted, range(len(frame.names)))] or frames
    if len(frames) > 1:
        raise _ambiguous_sheet("Several sheets hold times", [frame.sheet.name or "" for frame in frames])
    return frames[0]


def _ambiguous_sheet(cause: str, names: list[str]) -> InvalidInput:
    advice = f"Set sheet to one of: {listed(names)}." if names else "Leave sheet out."
    return InvalidInput("ambiguous_sheet", f"{cause}. {advice}", {"parameter": "sheet", "choices": names})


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


def _require_date(times: TimeColumns) -> None:
    if not times.start:
        raise unreadable("No column of times such as 2025-01-31 10:15 was found.")
    if not times.date and not times.title_date:
        raise unreadable(
            "The file has times of day and no date. Add a column of dates, or one date in a title."
        )


def _time_name(frame: Frame, times: TimeColumns) -> str:
    return ", ".join(filter(None, (frame.names[i] for i in times.start))) or frame.name(times.start[0])


def _plausible(unit: str | None, timeline: Timeline, expected: Expectation | None) -> tuple[float, float]:
    """The expected range, in the file's unit."""
    if expected is None:
        return -np.inf, np.inf
    convert = conversion(expected.kind, unit, expected.currency)
    scale = convert.divisor
    if convert.energy_per_step:
        scale *= (timeline.step_ms or usual_spacing(timeline.time) or 3.6e6) / 3.6e6
    return expected.lowest * scale, expected.highest * scale


def _check_one_series(upload: Upload, rows: Ints, frame: Frame, columns: ValueColumns) -> None:
    """Two values for one time, with the rows that hold them and what may tell them apart."""
    if (upload.time[1:] > upload.time[:-1]).all() or (upload.time[1:] < upload.time[:-1]).all():
        return
    filled = np.flatnonzero(~np.isnan(upload.value))
    order = filled[np.argsort(upload.time[filled], kind="stable")]
    clashes = np.flatnonzero((np.diff(upload.time[order]) == 0) & (np.diff(upload.value[order]) != 0))
    if not clashes.size:
        return
    one, other = order[clashes[0]], order[clashes[0] + 1]
    detail = (
        f"{from_ms(upload.time[one]).isoformat()} appears twice, with {upload.value[one]:g} in row "
        f"{rows[one]} and {upload.value[other]:g} in row {rows[other]}."
    )
    labels = [i for i in columns.labels if i not in columns.units]
    if labels and not columns.where:
        label = max(labels, key=lambda i: len(set(frame.cells(i))) > 1)
        example = f"{frame.name(label)}={frame.cells(label)[0]}"
        detail += f" If the file holds several series, pick one with where, as in {quoted(example)}."
    elif (
        not (upload.time % 60_000).any()
        and np.bincount(np.unique(upload.time, return_inverse=True)[1]).max() > 2
    ):
        detail += " The times may have lost their seconds, as when a spreadsheet saves them."
    elif upload.timezone:
        detail += f" If the clocks went back then, set timezone: the times were read in {upload.timezone}."
    raise InvalidInput("conflicting_values", detail)


def _skipped_notice(remarks: Remarks) -> list[Notice]:
    if not remarks.skipped_with_numbers:
        return []
    number, text = remarks.skipped_with_numbers[0]
    detail = f"Rows with numbers and no time were skipped. The first is row {number}: {quoted(text)}."
    return [Notice(code="rows_skipped", detail=detail)]


def _quality_notice(remarks: Remarks) -> list[Notice]:
    if remarks.bad_quality is None:
        return []
    number, text = remarks.bad_quality
    detail = f"Values of bad quality count as missing. The first is in row {number}, marked {quoted(text)}."
    return [Notice(code="bad_quality", detail=detail)]
