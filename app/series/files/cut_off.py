"""A download that broke off in its last line, where 15 may be what is left of 153.25."""

import re
from collections.abc import Callable

from app.series.files.reading import Reading
from app.series.files.sheet import unreadable
from app.series.files.stamps import stamp_form
from app.series.upload import quoted

_TAIL_BYTES = 1 << 16
_FIGURES = re.compile(r"\d[-+\d.,:/ TZ]*")


def cut_line(
    content: bytes, encoding: str, split: Callable[[str], list[str]], reading: Reading
) -> str | None:
    """The line to leave out. A log loses only that, however short the log is. Any other file is refused."""
    if (line := _broken_line(content, encoding, split)) is None:
        return None
    reading.cut_row = f"The last row, {quoted(line)}, is not complete, so the file seems to be cut off."
    if not reading.is_log:
        raise unreadable(f"{reading.cut_row} Fetch it again. If the row is whole, end it with a line break.")
    return line


def _broken_line(content: bytes, encoding: str, split: Callable[[str], list[str]]) -> str | None:
    """The last line, if it is data with no line break, and lacks a cell or a closing quotation mark."""
    # The first bytes tell the byte order, and a character has up to four.
    tail = content[:4] + content[max((len(content) - _TAIL_BYTES) // 4 * 4, 4) :]
    *lines, last = re.split("[\r\n]", tail.decode(encoding, "replace"))
    before = [split(line) for line in [line for line in lines if line.strip()][-5:]]
    if not before or not (cells := split(last)):
        return None
    is_data = any(
        stamp_form(text).is_written and stamp_form(above).is_written
        for text, above in zip(cells[:12], before[-1], strict=False)
    ) or all(_FIGURES.fullmatch(row[0]) for row in (cells, before[-1]))
    # A title may be among the rows before, and is shorter than they are.
    rows = [row for row in before if any(map(_FIGURES.match, row))] or before
    is_short = len(cells) < min(map(len, rows)) or (last.count('"') % 2 and cells[-1][:1].isdigit())
    return last if is_data and is_short else None
