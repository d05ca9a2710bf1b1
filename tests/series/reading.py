"""Read a file as the service does, without the service."""

import io
import zipfile
from datetime import datetime
from zoneinfo import ZoneInfo

import openpyxl
import pytest
import xlwt

from app.errors import IsdcError
from app.series.files import FileOptions, read_file
from app.series.grid import from_ms
from app.series.intake import Expectation, take_in
from app.series.kinds import SeriesKind

RANGES = {"price": (-1e9, 1e9), "frequency": (45, 55), "soc": (0, 1)}


def read(content, kind="price", *, zone="UTC", currency="EUR", highest=30.0, **options):
    lowest, highest = RANGES.get(kind, (-3.0, highest))
    expected = Expectation(SeriesKind(kind), lowest, highest, currency, ZoneInfo(zone), 900)
    content = content.encode() if isinstance(content, str) else content
    return take_in(read_file(content, FileOptions(**options), zone, expected=expected), expected)


def refusal(content, kind="price", **options):
    with pytest.raises(IsdcError) as refused:
        read(content, kind, **options)
    return refused.value


def points(intake):
    """Values by their start in UTC."""
    samples = intake.samples
    return {
        f"{from_ms(t):%Y-%m-%d %H:%M}": v for t, v in zip(samples.time, samples.value.tolist(), strict=True)
    }


def codes(intake, but=("timezone_assumed",)):
    """Without the warning that nearly every file of local times has, unless `but` is empty."""
    return [warning.code for warning in intake.report.warnings if warning.code not in but]


def zipped(**members):
    with zipfile.ZipFile(output := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return output.getvalue()


def xlsx(*sheets, **named):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in [*((None, rows) for rows in sheets), *named.items()]:
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(output := io.BytesIO())
    return output.getvalue()


def xls(rows):
    book, stamp = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm")
    sheet = book.add_sheet("data")
    for number, row in enumerate(rows):
        for column, value in enumerate(row):
            sheet.write(number, column, value, *([stamp] if isinstance(value, datetime) else []))
    book.save(output := io.BytesIO())
    return output.getvalue()
