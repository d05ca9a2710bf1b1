"""A table of things, such as a grid's lines: a header of field names, and then a row for each."""

from collections import Counter
from collections.abc import Callable
from itertools import chain

import numpy as np

from app.series.files.columns import folded
from app.series.files.numbers import read_numbers
from app.series.files.options import FileOptions
from app.series.files.reader import no_such_sheet, open_sheets
from app.series.files.reading import Reading
from app.series.files.shapes import plain
from app.series.files.sheet import Sheet, unreadable
from app.series.upload import MARKS, Upload, ask, quoted

Record = dict[str, str | float]
_MAX_ROWS = 20_000


def read_records(
    content: bytes, options: FileOptions, usual_sheet: str, is_text: Callable[[str], bool]
) -> dict[int, Record]:
    """Each row's filled cells by their headers, under the row's number.

    A cell that is a plain number becomes one, unless `is_text` holds for its header.
    """
    sheet = _choose_sheet(open_sheets(content, Reading(options, "UTC", None)), usual_sheet)
    rows: dict[int, dict[str, str]] = {}
    header = _header(sheet)
    for number, cells in chain(sheet.head[1:], chain.from_iterable(sheet.rest)):
        filled = {place: text.strip() for place, text in enumerate(cells) if text.strip()}
        for place in filled.keys() - header.keys():
            raise unreadable(f"Row {number}: {quoted(filled[place])} is in a column with no header.")
        if filled:
            rows[number] = {header[place]: text for place, text in filled.items()}
        if len(rows) > _MAX_ROWS:
            raise unreadable(f"The table has over {_MAX_ROWS:,} rows.")
    texts = [text for row in rows.values() for name, text in row.items() if not is_text(name)]
    numbers = _numbers(list(dict.fromkeys(texts)), options.decimal, sheet.separator)
    return {
        number: {
            name: _name(text, sheet) if is_text(name) else numbers.get(text, text)
            for name, text in row.items()
        }
        for number, row in rows.items()
    }


def _choose_sheet(sheets: Upload | list[Sheet], usual: str) -> Sheet:
    filled = [] if isinstance(sheets, Upload) else [sheet for sheet in sheets if sheet.head]
    if not filled:
        raise unreadable("The file has no table.")
    named = [sheet for sheet in filled if folded(sheet.name or "") == folded(usual)]
    if not named and len(filled) > 1:
        raise no_such_sheet(usual, filled)
    return (named or filled)[0]


def _header(sheet: Sheet) -> dict[int, str]:
    number, cells = sheet.head[0]
    header = {place: folded(text).replace(" ", "_") for place, text in enumerate(cells) if text}
    for name, uses in Counter(header.values()).items():
        if uses > 1:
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
