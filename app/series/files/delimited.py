"""CSV, TSV and columns of text."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice

from app.series.files.numbers import is_number
from app.series.files.reading import Reading
from app.series.files.sheet import HEAD_ROWS, MAX_ROWS, Chunk, Row, Sheet, chunked, too_large, unreadable
from app.series.files.stamps import stamp_form

SEPARATORS = ("\t", ";", "|", ",", "\uff0c", "\uff1b")
_ALIGNED, _SPACE = "  ", " "
_SPLIT = {
    _ALIGNED: re.compile(r"\s{2,}|\t"),
    # A unit in brackets, AM or PM, and an offset belong to the word before them.
    _SPACE: re.compile(r"\s+(?![\s\[(]|[AP]M\b|[+-]\d\d:\d\d)"),
}
_DATED_LINE = re.compile(r'[\r\n]"?\d+[-/.]\d+[-/.]\d+')
_FIGURES = re.compile(r"\d[-+\d.,:/ TZ]*")
_SAMPLE_CHARACTERS, _BLOCK_CHARACTERS, _TAIL_BYTES = 1 << 20, 1 << 19, 1 << 16


def read_delimited(content: bytes, encoding: str, reading: Reading, separator: str | None = None) -> Sheet:
    if max(content.count(b"\n"), content.count(b"\r")) > MAX_ROWS:
        raise too_large(f"The file has over {MAX_ROWS:,} rows.")

    def lines() -> io.TextIOWrapper:
        return io.TextIOWrapper(io.BytesIO(content), encoding, errors="replace", newline="")

    head = list(islice(filter(str.strip, lines().read(_SAMPLE_CHARACTERS).splitlines()), HEAD_ROWS))
    separator = separator or _separator(head)
    named = {"encoding": encoding, "separator": _SPACE if separator in _SPLIT else separator}
    if cut := _cut_line(content, encoding, separator):
        reading.cut_off(cut)
        content, encoding = content.decode(encoding, "replace").removesuffix(cut).encode(), "utf-8"
    if separator in _SPLIT:
        return Sheet.of("text", _in_columns(lines(), head, separator), **named)
    records = _Records(lines(), separator)
    return replace(Sheet.of("text", records.rows(records.text), **named), rest=records.chunks())


def _separator(lines: list[str]) -> str:
    """The one that gives most rows a cell that is a time, or failing that, two that are numbers."""
    sample = lines[-40:]
    scores = {}
    for separator in (*SEPARATORS, _ALIGNED, _SPACE):
        rows = [cells for line in sample if len(cells := _split(line[:2000], separator)[:12]) > 1]
        timed = sum(any(stamp_form(text).is_written for text in cells) for cells in rows)
        scores[separator] = timed + sum(sum(map(is_number, cells)) > 1 for cells in rows) * 0.75
    # Spaces also part a date from its time, and commas a number from its decimals, so order counts.
    enough = max(scores.values()) * 0.4
    best = next(separator for separator, score in scores.items() if score >= enough)
    if best in _SPLIT and not any(is_number(text) for line in sample for text in _split(line[:2000], best)):
        # Spaces have only cut a date from the rest of a time that is not understood.
        even = (one for one in SEPARATORS if all(one in line for line in sample))
        return next(even, best)
    return best


def _split(line: str, separator: str) -> list[str]:
    if separator in _SPLIT:
        return [text.strip('"') for text in _SPLIT[separator].split(line.strip())]
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _in_columns(lines: Iterable[str], head: list[str], separator: str) -> Iterator[Row]:
    """Between spaces, an empty cell shows only by where the others stand under those of a full row."""
    rows = {line: cells for line in head if _has_time(cells := _split(line[:20_000], separator))}
    full = max(rows, key=lambda line: sum(map(is_number, rows[line])), default="")
    spans = _spans(full, rows.get(full, []))
    column_at = {place: column for column, span in enumerate(spans) for place in span}
    for number, line in enumerate(lines, 1):
        cells = _split(line, separator)
        if len(cells) < len(spans) and "   " in line and _has_time(cells):
            under = [
                {column_at[place] for place in span if place in column_at} for span in _spans(line, cells)
            ]
            placed = {min(found): text for found, text in zip(under, cells, strict=True) if len(found) == 1}
            if len(placed) == len(cells):
                cells = [placed.get(column, "") for column in range(max(placed) + 1)]
        yield number, cells


def _has_time(cells: list[str]) -> bool:
    return any(stamp_form(text).is_time for text in cells[:3])


def _spans(line: str, cells: list[str]) -> list[range]:
    """The places of each cell's characters in its line."""
    spans, end = [], 0
    for text in cells:
        end = line.index(text, end) + len(text)
        spans.append(range(end - len(text), end))
    return spans


def _cut_line(content: bytes, encoding: str, separator: str) -> str | None:
    """The last line, if it is data with no line break, and lacks a cell or a closing quotation mark."""
    # The first bytes tell the byte order, and a character has up to four.
    tail = content[:4] + content[max((len(content) - _TAIL_BYTES) // 4 * 4, 4) :]
    *lines, last = re.split("[\r\n]", tail.decode(encoding, "replace"))
    before = [_split(line, separator) for line in [line for line in lines if line.strip()][-5:]]
    if not before or not (cells := _split(last, separator)):
        return None
    is_data = any(
        stamp_form(text).is_written and stamp_form(above).is_written
        for text, above in zip(cells[:12], before[-1], strict=False)
    ) or all(_FIGURES.fullmatch(row[0]) for row in (cells, before[-1]))
    # A title may be among the rows before, and is shorter than they are.
    rows = [row for row in before if any(map(_FIGURES.match, row))] or before
    is_short = len(cells) < min(map(len, rows)) or (last.count('"') % 2 and cells[-1][:1].isdigit())
    return last if is_data and is_short else None


class _Records:
    def __init__(self, text: io.TextIOWrapper, separator: str) -> None:
        self.text, self._separator, self._lines_read = text, separator, 0

    def rows(self, lines: Iterable[str], until_line: int = MAX_ROWS * 2) -> Iterator[Row]:
        reader, before = csv.reader(lines, delimiter=self._separator, skipinitialspace=True), self._lines_read
        try:
            while self._lines_read < until_line and (cells := next(reader, None)) is not None:
                number, self._lines_read = self._lines_read + 1, before + reader.line_num
                if self._lines_read > number and any(map(_DATED_LINE.search, cells)):
                    raise unreadable(f"Row {number} opens a quotation mark that swallows the rows after it.")
                yield number, cells
        except csv.Error:
            detail = f"Row {self._lines_read + 1} has an endless cell. Look for an unclosed quotation mark."
            raise unreadable(detail) from None

    def chunks(self) -> Iterator[Chunk]:
        while block := self.text.read(_BLOCK_CHARACTERS) + self.text.readline():
            if chunk := self._even(block):
                self._lines_read += len(chunk.numbers)
                yield chunk
            else:
                # A quoted cell may run on past the block.
                lines = io.StringIO(block, newline="").readlines()
                yield from chunked(self.rows(chain(lines, self.text), self._lines_read + len(lines)))

    def _even(self, block: str) -> Chunk | None:
        """The usual block has rows of one width and no separator in quotes, so one split does for it."""
        separator = self._separator
        text = block.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\n") + "\n"
        count, width = text.count("\n"), text.count(separator, 0, text.index("\n")) + 1
        # Each line's end becomes a cell of its own, which shows whether the rows are even.
        text = separator + text.replace("\n", f"{separator}\n{separator}")
        if quotes := text.count('"'):
            at_edges = text.count(f'{separator}"') + text.count(f'"{separator}')
            if quotes != at_edges or separator in "".join(text.split('"')[1::2]):
                return None
            text = text.replace('"', "")
        cells = text[1:-1].split(separator)
        if len(cells) != count * (width + 1) or cells[width :: width + 1].count("\n") != count:
            return None
        numbers = range(self._lines_read + 1, self._lines_read + 1 + count)
        return Chunk(numbers, [cells[index :: width + 1] for index in range(width)])
