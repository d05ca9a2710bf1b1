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
from app.series.files.options import FileOptions
from app.series.files.reader import no_such_sheet, open_sheets
from app.series.files.reading import Reading
from app.series.files.shapes import plain
from app.series.files.sheet import Row, Sheet, unreadable
from app.series.files.words import folded
from app.series.files.workbook import NO_VALUE, is_workbook, with_errors_as_text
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
    content = with_errors_as_text(content) if is_workbook(content) else content
    sheet = _choose_sheet(open_sheets(content, reading), usual_sheet)
    key = field_name(key)
    if sheet.encoding and sheet.separator and (sheet.separator == " " or _header_place(sheet, key) is None):
        # The separator was guessed from times and numbers, and a table of names may have few of either.
        trials = (read_delimited(content, sheet.encoding, reading, separator) for separator in SEPARATORS)
        sheet = next((trial for trial in trials if _header_place(trial, key) is not None), sheet)
    rows = _rows(sheet, _header_place(sheet, key) or 0)
    kinds = {name: kind_of(name) for name in set().union(*rows.values())}
    if warn and sheet.encoding and not options.encoding:
        texts = (text for row in rows.values() for name, text in row.items() if kinds[name] == "text")
        if doubt := _encoding_doubt(max(texts, key=_letters_beyond_ascii, default=""), sheet.encoding):
            warn(doubt)

    def without_percent(name: str, text: str) -> str:
        return text.removesuffix("%").rstrip() if kinds[name] == "fraction" else text

    cells = (cell for row in rows.values() for cell in row.items() if kinds[cell[0]] != "text")
    numbers = _numbers(
        list(dict.fromkeys(without_percent(*cell) for cell in cells)), options.decimal, sheet.separator
    )

    def value(name: str, text: str) -> str | float | bool:
        if kinds[name] == "text":
            return _name(text, sheet)
        if (number := numbers.get(without_percent(name, text))) is None:
            return _TRUTH.get(text.lower(), text)
        return number / 100 if text.endswith("%") else number

    return {number: {name: value(name, text) for name, text in row.items()} for number, row in rows.items()}


def field_name(header: str) -> str:
    """`Limit (MW)` is `limit_mw`, and `Reactance [p.u.]` is `reactance_pu`."""
    return re.sub(r"[\s()\[\]_]+", "_", re.sub(r"\bp\.u\b\.?", "pu", folded(header))).strip("_")


def _letters_beyond_ascii(text: str) -> int:
    return sum(not letter.isascii() for letter in text)


def _encoding_doubt(name: str, encoding: str) -> Notice | None:
    """A few names are too little to tell a code page by, and only their owner can see that they are wrong."""
    if not (others := other_readings(name, encoding)):
        return None
    choices = ", ".join(f"{other} for {quoted(text)}" for other, text in others.items())
    detail = (
        f"The file is not UTF-8, and was read as {encoding}, which gives names such as {quoted(name)}. "
        f"If that is garbled, set encoding: {choices}."
    )
    return Notice(code="encoding_assumed", detail=detail)


def _header_place(sheet: Sheet, key: str) -> int | None:
    return next((k for k, (_, cells) in enumerate(sheet.head) if key in map(field_name, cells)), None)


def _rows(sheet: Sheet, top: int) -> dict[int, dict[str, str]]:
    """The rows below the header, without the columns of remarks."""
    header, rows = _header(sheet.head[top]), {}
    for number, cells in islice(sheet.rows(), top + 1, None):
        filled = {place: text.strip() for place, text in enumerate(cells) if text.strip()}
        for place in filled.keys() - header.keys():
            raise unreadable(f"Row {number}: {quoted(filled[place])} is in a column with no header.")
        row = {header[place]: text for place, text in filled.items() if not _REMARK.fullmatch(header[place])}
        for name, text in row.items():
            if text == NO_VALUE:
                raise unreadable(
                    f"Row {number}: {name} is a formula with no value. Calculate the workbook, and save it."
                )
            if _ERROR.fullmatch(text):
                raise unreadable(f"Row {number}: {name} holds the error {quoted(text)}.")
        if row:
            rows[number] = row
        if len(rows) > _MAX_ROWS:
            raise unreadable(f"The table has over {_MAX_ROWS:,} rows.")
    return rows


def _choose_sheet(sheets: Upload | list[Sheet], usual: str) -> Sheet:
    filled = [] if isinstance(sheets, Upload) else [sheet for sheet in sheets if sheet.head]
    if not filled:
        raise unreadable("The file has no table.")
    named = [sheet for sheet in filled if folded(sheet.name or "") == folded(usual)]
    if not named and len(filled) > 1:
        raise no_such_sheet(usual, filled)
    return (named or filled)[0]


def _header(row: Row) -> dict[int, str]:
    number, cells = row
    header = {place: field_name(text) for place, text in enumerate(cells) if text}
    for name, uses in Counter(header.values()).items():
        if uses > 1 and not _REMARK.fullmatch(name):
            raise unreadable(f"Row {number}: more than one column is headed {quoted(name)}.")
    return header


def _numbers(texts: list[str], stated: str | None, separator: str | None) -> dict[str, float]:
    """One decimal mark serves the whole table. A number with a unit stays text, for the case to refuse."""
    texts = [text for text in texts if not plain(text).strip("0123456789+-.,eE' ")]
    values = read_numbers(texts).values
    is_read = ~np.isnan(values)
    fitting = [column for column in (0, 1) if is_read[:, column].sum() == is_read.sum(axis=0).max()]
    if stated:
        fitting = [MARKS.index(stated)]
    elif separator == "," and not any("," in text for text in texts):
        fitting = [0]
    for place in np.flatnonzero(is_read.all(axis=1) & (values[:, fitting[0]] != values[:, fitting[-1]])):
        raise ask("ambiguous_decimal", f"{quoted(texts[place])} can be read in two ways.", "decimal", MARKS)
    return {
        text: value
        for text, value in zip(texts, values[:, fitting[0]].tolist(), strict=True)
        if not np.isnan(value)
    }


def _name(text: str, sheet: Sheet) -> str:
    """A workbook may store a name such as 1.5 as a number, which is read with an exponent."""
    bare = text.removesuffix("e0")
    return (
        bare
        if sheet.format in ("xlsx", "xls") and "." in bare and bare.replace(".", "").isdecimal()
        else text
    )
