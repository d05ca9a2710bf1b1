"""xlsx and xls workbooks."""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from app.series.files.archive import DAMAGED, ZIP, opened
from app.series.files.sheet import Row, Sheet, number_text, too_large, unreadable

MAX_UNPACKED_MB = 512
MAX_CELLS = 20_000_000
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"
_FILLED_COLUMN = re.compile(rb" r=.([A-Z]{1,3})\d[^>]*(?<!/)>")
_FILLED_ROW = re.compile(rb" r=.[A-Z]{1,3}(\d{1,10})[^>]*(?<!/)>")


def is_workbook(content: bytes) -> bool:
    return content.startswith((ZIP, _COMPOUND_FILE))


def is_xls(content: bytes) -> bool:
    return content.startswith(_COMPOUND_FILE)


def read_workbook(content: bytes, wanted: str | None) -> list[Sheet]:
    """The visible worksheets, and a hidden one if it is wanted by name."""
    is_xlsx = not is_xls(content)
    if is_xlsx:
        _check_archive(content)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        return [
            Sheet.of("xlsx" if is_xlsx else "xls", _rows(book.get_sheet_by_name(tab.name)), name=tab.name)
            for tab in book.sheets_metadata
            if tab.typ == SheetTypeEnum.WorkSheet
            and (tab.visible == SheetVisibleEnum.Visible or tab.name == wanted)
        ]
    except BaseException as error:
        # A panic in calamine is no Exception, and its class cannot be imported.
        if isinstance(error, CalamineError | OSError) or type(error).__name__ == "PanicException":
            raise unreadable(DAMAGED) from None
        raise


def _check_archive(content: bytes) -> None:
    with opened(content, MAX_UNPACKED_MB) as archive:
        # Reading each member also proves that it is no larger than it claims.
        cells = sum(_area(archive, member) for member in archive.infolist())
    if cells > MAX_CELLS:
        raise too_large(f"The workbook's filled ranges span over {MAX_CELLS:,} cells.")


def _area(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> int:
    """Calamine allocates the whole rectangle, so one stray cell in a far corner could take all memory."""
    rows, letters, tail = 0, {b""}, b""
    with archive.open(member) as stream:
        while block := stream.read(1 << 20):
            text, tail = tail + block, block[-200:]
            letters.update(_FILLED_COLUMN.findall(text))
            rows = max(rows, max(map(int, _FILLED_ROW.findall(text)), default=0))
    return rows * max(sum((code - 64) * 26**i for i, code in enumerate(name[::-1])) for name in letters)


def _rows(sheet: CalamineSheet) -> Iterator[Row]:
    if sheet.height:
        for number, cells in enumerate(sheet.iter_rows(), 1):
            yield number, list(map(_text, cells))


def _text(value: str | float | date | time | timedelta) -> str:
    if isinstance(value, str | bool):
        return str(value)
    if isinstance(value, int | float):
        return number_text(value)
    if isinstance(value, date) and value.year <= 1900:
        # A time of 24:00 is stored as the first day of the spreadsheet's calendar.
        value = datetime.fromisoformat(value.isoformat()) - datetime.fromisoformat("1899-12-31")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime):
        # Times that were filled down by adding 1/96 drift by a few milliseconds.
        nudged = value + timedelta(milliseconds=5) if value.year < 9999 else value
        value = nudged.replace(microsecond=0) if nudged.microsecond <= 10_000 else value
    return value.isoformat()
