"""Rows of text, which is what every format is first turned into, and the limits on their number."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from app.errors import InvalidInput, TooLarge
from app.series.upload import MAX_VALUES, FileFormat

MAX_FILE_MB = 256
MAX_ROWS = MAX_VALUES
MAX_COLUMNS = 2_000
HEAD_ROWS = 400
"""The layout is worked out from this many rows."""
# Few enough that no single call on a chunk keeps other threads waiting.
_CHUNK_CELLS = 50_000

Row = tuple[int, list[str]]
"""The number that an editor shows for a row, and its cells."""


class Chunk:
    """Consecutive rows."""

    def __init__(self, rows: list[Row]) -> None:
        self._rows = rows
        self.numbers: Sequence[int] = [number for number, _ in rows]
        self.width = max((len(cells) for _, cells in rows), default=0)

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, position: int) -> Row:
        return self._rows[position]

    def __iter__(self) -> Iterator[Row]:
        return map(self.__getitem__, range(len(self)))

    def column(self, column: int) -> list[str]:
        return [cells[column] if column < len(cells) else "" for _, cells in self._rows]


class EvenChunk(Chunk):
    """Rows of one width in a single list, which spares the making of millions of small ones."""

    def __init__(self, cells: list[str], width: int, first_number: int) -> None:
        self._cells, self.width = cells, width
        self.numbers = range(first_number, first_number + len(cells) // width)

    def __getitem__(self, position: int) -> Row:
        return self.numbers[position], self._cells[position * self.width : (position + 1) * self.width]

    def column(self, column: int) -> list[str]:
        return self._cells[column :: self.width] if column < self.width else [""] * len(self)


def chunked(rows: Iterator[Row]) -> Iterator[Chunk]:
    size = 100
    while chunk := Chunk(list(islice(rows, size))):
        yield chunk
        size = max(_CHUNK_CELLS // max(chunk.width, 3), 10)


@dataclass(frozen=True)
class Sheet:
    format: FileFormat
    head: list[Row]
    """The first rows that are not empty, with their cells trimmed."""
    rest: Iterator[Chunk]
    name: str | None = None
    encoding: str | None = None
    separator: str | None = None

    @classmethod
    def of(cls, file_format: FileFormat, rows: Iterable[Row], **details: str | None) -> "Sheet":
        rest = iter(rows)
        filled = (row for row in map(_trimmed, rest) if row[1])
        return cls(file_format, list(islice(filled, HEAD_ROWS)), chunked(rest), **details)


def _trimmed(row: Row) -> Row:
    number, cells = row[0], [text.strip(" \t\r\n\xa0\u3000\ufeff\u200b\x1a") for text in row[1]]
    while cells and not cells[-1]:
        cells.pop()
    if len(cells) > MAX_COLUMNS:
        raise too_large(f"Row {number} has over {MAX_COLUMNS:,} columns.")
    return number, cells


def cell(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def number_text(number: float) -> str:
    """A number that was stored as one. The exponent tells it from text, where 1.234 may mean 1234."""
    if isinstance(number, int) or (number.is_integer() and abs(number) < 1e19):
        return str(int(number))
    text = repr(number)
    return text if "e" in text or "n" in text else f"{text}e0"


def unreadable(detail: str) -> InvalidInput:
    return InvalidInput("unreadable_file", detail)


def too_large(detail: str) -> TooLarge:
    return TooLarge("file_too_large", f"{detail} Send it in parts.")
