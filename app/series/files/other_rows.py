"""The rows among a table's data that have no time: notes, totals, further headers, and bad rows."""

from collections import deque
from typing import NamedTuple

import numpy as np

from app.series.files import words
from app.series.files.frame import Column, Frame, matching
from app.series.files.numbers import is_missing, is_number
from app.series.files.sheet import Chunk, cell, unreadable
from app.series.grid import Mask
from app.series.upload import quoted


class Stray(NamedTuple):
    """A row that is a footer, unless data follows it."""

    number: int
    fault: str
    is_header: bool = False


class OtherRows:
    def __init__(self, frame: Frame, time: list[Column], value: Column) -> None:
        self._reading, self._time, self._value = frame.reading, time, value
        self._above = {"".join(cells) for cells in frame.above}
        self._notes: deque[tuple[int, str]] = deque(maxlen=50)
        self._with_numbers: dict[int, str] = {}
        self.strays: list[Stray] = []
        self.count, self.ends_table = 0, False

    def sort_out(self, chunk: Chunk, is_data: Mask, has_number: Mask) -> None:
        """If another table begins that is not wanted, its rows are struck from `is_data`."""
        positions = np.flatnonzero(~is_data).tolist()
        for position, (number, cells) in zip(positions, chunk.rows(positions), strict=True):
            if not is_missing(text := "".join(map(str.strip, cells))):
                self.count += 1
                if text not in self._above:
                    self._sort_row(number, cells, has_number[position])
            if self.ends_table:
                is_data[position:] = False
                break
        last = chunk.numbers[np.flatnonzero(is_data)[-1]] if is_data.any() else -1
        for stray in self.strays:
            if stray.number < last:
                if stray.is_header:
                    raise unreadable(stray.fault)
                self._with_numbers.pop(stray.number, None)
                self._reading.leave_out(1, [stray.fault])
        self.strays = [stray for stray in self.strays if stray.number >= last][:1000]

    def footers(self, last_row: int) -> list[str]:
        """The notes below the last row of data. Skipped rows that held numbers get a warning."""
        if self._with_numbers:
            number, line = next(iter(self._with_numbers.items()))
            detail = f"Rows with numbers and no time were skipped. The first is row {number}: {quoted(line)}."
            self._reading.warn("rows_skipped", detail)
        return [line for number, line in self._notes if number > last_row and not self.ends_table]

    def _sort_row(self, number: int, cells: list[str], has_number: bool) -> None:
        time = " ".join(cell(cells, column.index).strip() for column in self._time).strip()
        line = " ".join(filter(None, map(str.strip, cells)))
        fault = f"Row {number}: {quoted(time)} is not a time." if time else f"Row {number} has no time."
        is_total = words.TOTAL.occur_in(time) or (words.TOTAL.occur_in(line[:60]) and not time[:1].isdigit())
        is_wordy = not any(map(is_number, cells)) and not is_missing(cell(cells, self._value.index))
        if not has_number:
            self._notes.append((number, line))
        if has_number and time[:1].isdigit() and not is_total:
            self._reading.leave_out(1, [fault])
        elif has_number or time[:1].isdigit():
            self._with_numbers[number] = line
            if not is_total:
                self.strays.append(Stray(number, fault))
        elif is_wordy and time and not is_total and not line.startswith("#"):
            is_header = any(kind.occur_in(time) for kind in (words.TIME, words.HOUR, words.PERIOD))
            wanted, columns = self._reading.options.column, [Column(*pair) for pair in enumerate(cells)]
            cause = f"Row {number}: {quoted(line)} seems to start another table"
            if is_header and wanted and not wanted.isdecimal() and not matching(wanted, columns):
                detail = f"{cause}, which has no {quoted(wanted)} and was not read."
                self._reading.warn("rows_skipped", detail)
                self.ends_table = True
            elif is_header or not self._reading.is_log:
                self.strays.append(Stray(number, f"{cause}. Send each table by itself.", is_header=True))
            else:
                # In a log, words in place of a time and a value are more likely a message than a header.
                self.strays.append(Stray(number, fault))
