"""A table of things, such as a grid's lines: a header of field names, and then a row for each."""

import re
from collections import Counter
from collections.abc import Callable
from itertools import islice
from typing import Literal

import numpy as np

from app.schema import Notice
from app.series.files.archive import unzipped
from app.series.files.delimited import SEPARATORS, read_delimited
from app.series.files.encoding import other_readings
from app.series.files.numbers import read_numbers
from app.series.files.reader import open_sheets, sheets_named
from app.series.files.reading import FileOptions, Reading
from app.series.files.shapes import plain
from app.series.files.sheet import Sheet, unreadable
from app.series.files.words import folded
from app.series.files.workbook import NO_VALUE, with_errors_as_text
from app.series.upload import MARKS, Upload, ask, quoted

Record = dict[str, str | float | bool]
CellKind = Literal["text", "number", "fraction"]
_MAX_ROWS = 20_000
_REMARK = re.compile(r"#.*|notes?|comments?|remarks?")
_ERROR = re.compile(r"#(?:N/[AD]|NV|[^\W\d][\w/]*[!?]|[¡¿].+)")
# A spreadsheet saves its logical values to CSV in its own language.
_TRUE = "true yes wahr ja vrai oui verdadero sí verdadeiro vero waar sant sand sann tosi prawda истина 是"
_FALSE = "false no falsch nein faux non falso onwaar falskt falsk usann epätosi fałsz ложь 否"
_TRUTH = dict.fromkeys(_TRUE.split(), True) | dict.fromkeys(_FALSE.split(), False)


def read_records(
    content: bytes,
    options: FileOptions,
    usual_sheet: str,
    key: str,
    kind_of: Callable[[str], CellKind],
    warn: Callable[[Notice], None] | None = None,
) -> dict[int, Record]:
    """Each row's filled cells by their headers, under the row's number. The header is the row with `key`.

    Outside a column of text, a plain number becomes one, and so does a logical value. A percentage is a
    number only in a column of fractions.
    """
    content, options = unzipped(content, options)
    reading = Reading(options, "UTC", None)
    sheets = open_sheets(with_errors_as_text(content), reading)
    filled = [] if isinstance(sheets, Upload) else [sheet for sheet in sheets if sheet.head]
    if not filled:
        raise unreadable("The file has no table.")
    sheet = filled[0] if len(filled) == 1 else sheets_named(usual_sheet, filled)[0]
    key = field_name(key)
    if sheet.encoding and sheet.separator and (sheet.separator == " " or _header_place(sheet, key) is None):
        # The separator was guessed from times and numbers, and a table of names may have few of either.
        trials = (read_delimited(content, sheet.encoding, reading, separator) for separator in SEPARATORS)
        sheet = next((trial for trial in trials if _header_place(trial, key) is not None), sheet)
    rows = _rows(sheet, _header_place(sheet, key) or 0)
    kinds = {name: kind_of(name) for name in set().union(*rows.values())}
    cells = [(kinds[name], text) for row in rows.values() for name, text in row.items()]
    if warn and sheet.encoding and not options.encoding:
        _doubt_encoding([text for kind, text in cells if kind == "text"], sheet.encoding, warn)
    numbers = _numbers([_figures(*cell) for cell in cells if cell[0] != "text"], options, sheet)

    def value(kind: CellKind, text: str) -> str | float | bool:
        if kind == "text":
            # A workbook may store a name such as 1.5 as a number, which is read with an exponent.
            return re.sub(r"^(\d+\.\d+)e0$", r"\1", text) if sheet.format in ("xlsx", "xls") else text
        if (number := numbers.get(_figures(kind, text))) is None:
            return _TRUTH.get(text.lower(), text)
        return number / 100 if text.endswith("%") else number

    return {at: {name: value(kinds[name], text) for name, text in row.items()} for at, row in rows.items()}


def field_name(header: str) -> str:
    """`Limit (MW)` is `limit_mw`, and `Reactance [p.u.]` is `reactance_pu`."""
    return re.sub(r"[\s()\[\]_]+", "_", re.sub(r"\bp\.u\b\.?", "pu", folded(header))).strip("_")


def _doubt_encoding(names: list[str], encoding: str, warn: Callable[[Notice], None]) -> None:
    """A few names are too little to tell a code page by, and only their owner can see that they are wrong."""
    name = max(names, key=lambda name: sum(not letter.isascii() for letter in name), default="")
    if others := other_readings(name, encoding):
        cause = f"The file is not UTF-8, and was read as {encoding}, which gives names such as {quoted(name)}"
        choices = ", ".join(f"{other} for {quoted(text)}" for other, text in others.items())
        warn(Notice(code="encoding_assumed", detail=f"{cause}. If that is garbled, set encoding: {choices}."))


def _header_place(sheet: Sheet, key: str) -> int | None:
    return next((k for k, (_, cells) in enumerate(sheet.head) if key in map(field_name, cells)), None)


def _rows(sheet: Sheet, top: int) -> dict[int, dict[str, str]]:
    """The rows below the header, without the columns of remarks."""
    number, cells = sheet.head[top]
    header = {place: field_name(text) for place, text in enumerate(cells) if text}
    for name, uses in Counter(header.values()).items():
        if uses > 1 and not _REMARK.fullmatch(name):
            raise unreadable(f"Row {number}: more than one column is headed {quoted(name)}.")
    rows = {}
    for number, cells in islice(sheet.rows(), top + 1, None):
        filled = {place: text.strip() for place, text in enumerate(cells) if text.strip()}
        if unnamed := filled.keys() - header.keys():
            raise unreadable(f"Row {number}: {quoted(filled[min(unnamed)])} is in a column with no header.")
        row = {header[place]: text for place, text in filled.items() if not _REMARK.fullmatch(header[place])}
        for name, text in row.items():
            if text == NO_VALUE:
                advice = "Calculate the workbook, and save it."
                raise unreadable(f"Row {number}: {name} is a formula with no value. {advice}")
            if _ERROR.fullmatch(text):
                raise unreadable(f"Row {number}: {name} holds the error {quoted(text)}.")
        if row:
            rows[number] = row
        if len(rows) > _MAX_ROWS:
            raise unreadable(f"The table has over {_MAX_ROWS:,} rows.")
    return rows


def _figures(kind: CellKind, text: str) -> str:
    return text.removesuffix("%").rstrip() if kind == "fraction" else text


def _numbers(cells: list[str], options: FileOptions, sheet: Sheet) -> dict[str, float]:
    """One decimal mark serves the whole table. A number with a unit stays text, for the case to refuse."""
    texts = [text for text in dict.fromkeys(cells) if not plain(text).strip("0123456789+-.,eE' ")]
    point, comma = values = read_numbers(texts).values.T
    unread = np.isnan(values).sum(axis=1)
    if options.decimal or (sheet.separator == "," and not any("," in text for text in texts)):
        mark = MARKS.index(options.decimal or "point")
    elif unread[0] == unread[1] and (differs := np.abs(point - comma) > 0).any():
        cause = f"{quoted(texts[differs.argmax()])} can be read in two ways."
        raise ask("ambiguous_decimal", cause, "decimal", MARKS)
    else:
        mark = unread.argmin()
    read = zip(texts, values[mark].tolist(), strict=True)
    return {text: value for text, value in read if not np.isnan(value)}
