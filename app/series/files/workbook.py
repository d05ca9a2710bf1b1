"""xlsx and xls workbooks."""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from app.series.files.archive import DAMAGED, ZIP, opened
from app.series.files.sheet import MAX_CELLS, Row, Sheet, number_text, too_large, unreadable

MAX_UNPACKED_MB = 512
_MAX_COPIED_MB = 256
XLS = b"\xd0\xcf\x11\xe0"
_FILLED_COLUMN = re.compile(rb" r=.([A-Z]{1,3})\d[^>]*(?<!/)>")
_FILLED_ROW = re.compile(rb" r=.[A-Z]{1,3}(\d{1,10})[^>]*(?<!/)>")

_ERROR_TYPE = re.compile(rb"(<(?:\w+:)?c\b[^<>]*\st=.)e(?=[\"'])")
_UNCALCULATED = re.compile(
    rb"<(?P<ns>(?:\w+:)?)c(?![^<>]*\st=.str)(?P<place>\s[^<>]*)>\s*<(?P=ns)f\b[^<>]*(?:/>|>[^<]*</(?P=ns)f>)\s*"
    rb"(?:<(?P=ns)v\s*/>|<(?P=ns)v></(?P=ns)v>)?\s*</(?P=ns)c>"
)
NO_VALUE = "#FORMULA!"
# The records BOOLERR and FORMULA of an xls file, each with its row and the code of an error.
_XLS_ERROR = re.compile(
    rb"\x05\x02\x08\x00(..).\x00..[\x00\x07\x0f\x17\x1d\x24\x2a]\x01"
    rb"|\x06\x00..(..).\x00..\x02\x00[\x00\x07\x0f\x17\x1d\x24\x2a]\x00\x00\x00\xff\xff",
    re.DOTALL,
)


def read_workbook(content: bytes, wanted: str | None) -> list[Sheet]:
    """The visible worksheets, and a hidden one if it is wanted by name."""
    if is_xlsx := not content.startswith(XLS):
        with opened(content, MAX_UNPACKED_MB) as archive:
            # Reading each member also proves that it is no larger than it claims.
            if sum(_area(archive, member) for member in archive.infolist()) > MAX_CELLS:
                raise too_large(f"The workbook's filled ranges span over {MAX_CELLS:,} cells.")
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


def with_errors_as_text(content: bytes) -> bytes:
    """Calamine reads an error such as #REF!, and a formula that was never calculated, as an empty cell.

    That will not do where an empty cell has a meaning. In this copy of a workbook they are text.
    """
    if content.startswith(XLS) and (error := _XLS_ERROR.search(content)):
        row = int.from_bytes(error[1] or error[2], "little") + 1
        raise unreadable(f"Row {row} of a sheet holds an error such as #N/A. Correct it, or save as xlsx.")
    if not content.startswith(ZIP):
        return content

    def without_value(cell: re.Match[bytes]) -> bytes:
        ns, place = cell["ns"], re.sub(rb"\st=.\w+.", b"", cell["place"])
        return b'<%bc%b t="str"><%bv>%b</%bv></%bc>' % (ns, place, ns, NO_VALUE.encode(), ns, ns)

    with opened(content, _MAX_COPIED_MB) as archive, zipfile.ZipFile(copy := io.BytesIO(), "w") as copied:
        for name in dict.fromkeys(archive.namelist()):
            text = _UNCALCULATED.sub(without_value, archive.read(name))
            copied.writestr(name, _ERROR_TYPE.sub(rb"\1str", text))
    return copy.getvalue()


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
