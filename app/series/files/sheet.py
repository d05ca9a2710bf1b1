"""Rows of text, which is what every format is first turned into, and the limits on their number."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

from app.errors import InvalidInput, TooLarge
from app.series.upload import MAX_VALUES, FileFormat

MAX_FILE_MB = 256
MAX_ROWS = MAX_VALUES
MAX_COLUMNS = 2_000
MAX_CELLS = 20_000_000
HEAD_ROWS = 400
"""The layout is worked out from this many rows."""
# Few enough that no single call on a chunk keeps other threads waiting.
_CHUNK_CELLS = 50_000

Row = tuple[int, list[str]]
"""The number that an editor shows for a row, and its cells."""


@dataclass(frozen=True)
class Chunk:
    """Consecutive rows, by column. That spares the making of millions of small lists."""

    numbers: Sequence[int]
    columns: Sequence[Sequence[str]]

    @classmethod
    def of(cls, rows: list[Row]) -> "Chunk":
        empty, flat = [""] * max((len(cells) for _, cells in rows), default=0), list[str]()
        for _, cells in rows:
            flat += cells + empty[len(cells) :]
        return cls([number for number, _ in rows], [flat[i :: len(empty)] for i in range(len(empty))])

    def column(self, index: int) -> Sequence[str]:
        return self.columns[index] if index < len(self.columns) else [""] * len(self.numbers)

    def rows(self, positions: Iterable[int] | None = None) -> Iterator[Row]:
        for position in range(len(self.numbers)) if positions is None else positions:
            yield self.numbers[position], [column[position] for column in self.columns]


def chunked(rows: Iterable[Row]) -> Iterator[Chunk]:
    held, width = list[Row](), 3
    for row in rows:
        # One wide row makes all of its chunk that wide.
        width = max(width, len(row[1]))
        if len(held) * width > _CHUNK_CELLS:
            yield Chunk.of(held)
            held, width = [], max(3, len(row[1]))
        held.append(row)
    yield Chunk.of(held)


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

    def rows(self) -> Iterator[Row]:
        """All of them, trimmed. They can be had only once."""
        return chain(self.head, (_trimmed(row) for chunk in self.rest for row in chunk.rows()))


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
