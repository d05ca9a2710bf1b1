"""One pass over a table's rows, a chunk at a time, which leaves arrays and no text."""

from collections import defaultdict, deque
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.errors import InvalidInput
from app.series.files import words
from app.series.files.columns import ValueColumns, folded, matching
from app.series.files.frame import Frame
from app.series.files.numbers import Numbers, is_missing, is_number, read_numbers
from app.series.files.reading import Reading
from app.series.files.shapes import plain
from app.series.files.sheet import Chunk, cell, unreadable
from app.series.files.stamp_patterns import DateForm
from app.series.files.stamps import NO_CLOCK, Stamps, read_stamps
from app.series.files.time_columns import PERIOD_LABEL, TimeColumns
from app.series.grid import Floats, Ints
from app.series.upload import Columns, ask, quoted

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Scan(Columns):
    """An entry in each array for each row of data, and what a message may need to quote."""

    row: Ints
    start: Stamps
    values: Floats
    """Two columns: read with a decimal point, and with a comma. Likewise `sigma`."""
    sigma: Floats | None = None
    end: Stamps | None = None
    issue: Stamps | None = None
    period: Floats | None = None
    """A column for each of `TimeColumns.period`."""
    key: Ints | None = None
    """The place in `keys` of what the row has in `ValueColumns.keys`."""
    keys: dict[tuple[str, ...], int] = field(default_factory=dict)
    units: dict[str, int] = field(default_factory=dict)
    """The units in or beside the values, each with the first row that has it."""
    examples: dict[str, tuple[int, str]] = field(default_factory=dict)
    """The first row and value that fit "either" decimal mark, "not point" and "not comma"."""
    skipped: int = 0
    footers: list[str] = field(default_factory=list)
    """The notes below the last row of data."""

    @cached_property
    def has_value(self) -> Mask:
        return np.asarray(~np.isnan(self.values[:, 0]) | ~np.isnan(self.values[:, 1]))


def scan(frame: Frame, times: TimeColumns, values: ValueColumns, reading: Reading) -> Scan:
    scanner = _Scanner(frame, times, values, reading)
    # Each array grows in place. Joining the chunks at the end would take twice the memory.
    buffers: dict[str, bytearray] = defaultdict(bytearray)
    last = {}
    for chunk in frame.chunks():
        for name, array in scanner.read(chunk).items():
            buffers[name] += array.tobytes()
            last[name] = array
        if scanner.is_done:
            break
    reading.check_bad_rows()
    if not reading.good_rows:
        raise scanner.why_no_rows()
    for number, line in list(scanner.with_numbers.items())[:1]:
        detail = f"Rows with numbers and no time were skipped. The first is row {number}: {quoted(line)}."
        reading.warn("rows_skipped", detail)
    whole: dict[str, Any] = {
        name: np.frombuffer(buffers[name], array.dtype).reshape(-1, *array.shape[1:])
        for name, array in last.items()
    }
    footers = [line for number, line in scanner.notes if number > whole["row"][-1] and not scanner.is_done]
    return Scan(
        **whole,
        footers=footers,
        keys=scanner.keys,
        units=scanner.units,
        examples=scanner.examples,
        skipped=scanner.skipped,
    )


def _stamps(*columns: list[str]) -> Stamps:
    """From one column, or from a date's and a time's."""
    stamps = read_stamps(columns[-1])
    if len(columns) > 1:
        day = read_stamps(columns[0])
        stamps["form"], stamps["date"] = day["form"], day["date"]
    return stamps


class _Scanner:
    def __init__(self, frame: Frame, times: TimeColumns, values: ValueColumns, reading: Reading) -> None:
        self.frame, self.times, self.values, self.reading = frame, times, values, reading
        self.keys, self.units = dict[tuple[str, ...], int](), dict[str, int]()
        self.examples, self.skipped = dict[str, tuple[int, str]](), 0
        self.with_numbers, self.is_done = dict[int, str](), False
        self.notes = deque[tuple[int, str]](maxlen=50)
        self._last_date = times.title_date
        self._above = {"".join(cells) for cells in frame.above}
        self._strays: list[tuple[int, str, bool]] = []
        """Rows that are footers unless data follows: the number, the fault, and whether it is a header."""
        self._labels_seen: dict[tuple[str, ...], None] = {}

    def read(self, chunk: Chunk) -> dict[str, NDArray[Any]]:
        chunk, dates = self._wanted(chunk, self._dates(chunk))
        if not chunk:
            return {}
        part = self._times(chunk, dates)
        is_data = part["start"]["form"] != DateForm.NONE
        if self.times.clock is not None:
            is_data &= part["start"]["clock"] != NO_CLOCK
        if "period" in part:
            is_data &= ~np.isnan(part["period"]).any(axis=1)
        cells = self._without_bad_quality(chunk, chunk.column(self.values.value))
        numbers = read_numbers(cells)
        self._check_others(chunk, is_data, numbers.is_number)
        name = quoted(self.frame.name(self.values.value))
        wordy = np.flatnonzero(is_data & numbers.is_text).tolist()
        faults = (f"Row {chunk.numbers[i]}: {quoted(cells[i])} in {name} is not a number." for i in wordy)
        self.reading.leave_out(len(wordy), faults)
        is_data[wordy] = False
        self.reading.good_rows += int(is_data.sum())
        self._note_values(chunk, cells, is_data, numbers)
        part |= {"row": np.fromiter(chunk.numbers, np.int64, len(chunk)), "values": numbers.values}
        if self.values.sigma is not None:
            part["sigma"] = self._sigma(chunk, self.values.sigma, is_data)
        if self.values.keys:
            part["key"] = self._keys(chunk)
        return part if is_data.all() else {name: array[is_data] for name, array in part.items()}

    def why_no_rows(self) -> InvalidInput:
        if not self._labels_seen:
            return unreadable(
                self._strays[0][1] if self._strays else "The file has no row with a time and a value."
            )
        cause = f"No row has {quoted(self.frame.condition(self.values.where))}."
        seen = (dict(zip(self.values.where, labels, strict=True)) for labels in self._labels_seen)
        return ask("no_values", cause, "where", map(self.frame.condition, seen))

    def _dates(self, chunk: Chunk) -> list[str]:
        if len(self.times.date) == 3:
            return ["-".join(cell(cells, i).strip() for i in self.times.date) for _, cells in chunk]
        dates = chunk.column(self.times.date[0]) if self.times.date else [""] * len(chunk)
        if not self.times.has_day_only:
            # A day's date may stand only in its first row, or in a merged cell.
            for position, text in enumerate(dates):
                dates[position] = self._last_date = text.strip() or self._last_date
        return dates

    def _wanted(self, chunk: Chunk, dates: list[str]) -> tuple[Chunk, list[str]]:
        if not self.values.where:
            return chunk, dates
        labels = list(zip(*map(chunk.column, self.values.where), strict=True))
        distinct, wanted = dict.fromkeys(labels), list(map(folded, self.values.where.values()))
        if len(self._labels_seen) < 100:
            self._labels_seen |= {label: None for label in distinct if all(map(str.strip, label))}
        accepted = {label for label in distinct if list(map(folded, label)) == wanted}
        kept = [position for position, label in enumerate(labels) if label in accepted]
        return Chunk([chunk[position] for position in kept]), [dates[position] for position in kept]

    def _times(self, chunk: Chunk, dates: list[str]) -> dict[str, NDArray[Any]]:
        times = self.times
        timed = [dates] if times.clock is None else [dates, chunk.column(times.clock)]
        start = _stamps(*timed)
        if times.zone is not None:
            zones = read_stamps([f"2000-01-01T00:00 {text}" for text in chunk.column(times.zone)])
            start["offset"], start["fold"] = zones["offset"], zones["fold"]
        part: dict[str, NDArray[Any]] = {"start": start}
        for name, columns in (("end", times.end), ("issue", times.issue)):
            if columns:
                part[name] = _stamps(*map(chunk.column, columns))
        if times.is_interval:
            part["end"] = read_stamps(timed[-1], part=1)
        if times.period:
            part["period"] = np.array([_periods(chunk.column(i), start) for i in times.period]).T
        return part

    def _keys(self, chunk: Chunk) -> Ints:
        columns = [chunk.column(i) for i in self.values.keys]
        is_one = all(cells.count(cells[0]) == len(cells) for cells in columns)
        labels = zip(*(cells[:1] if is_one else cells for cells in columns), strict=True)
        # A column with more labels than this is no key, and would fill the memory.
        codes = [self.keys.setdefault(k, len(self.keys)) for k in labels] if len(self.keys) < 100_000 else [0]
        return np.broadcast_to(np.array(codes, np.int32), len(chunk))

    def _without_bad_quality(self, chunk: Chunk, cells: list[str]) -> list[str]:
        """A historian that has lost its source writes zero or the last value, and says so beside it."""
        if (column := self.values.quality) is None:
            return cells
        verdicts, name = chunk.column(column), self.frame.names[column].lower()
        # Numbers mean different things in different systems. OPC's are known by its 192 for good.
        is_opc = "qualit" in name and ("opc" in name or "192" in self.frame.cells(column))
        bad = {
            text
            for text in set(verdicts)
            if words.BAD.occur_in(text)
            or (is_opc and text.strip().isdecimal() and len(text) < 9 and int(text) < 64)
            or (name in ("valid", "validity") and text.strip().lower() in ("0", "false"))
        }
        hidden = (i for i, text in enumerate(verdicts) if text in bad and not is_missing(cells[i]))
        if not bad or (first := next(hidden, None)) is None:
            return cells
        place = f"The first is in row {chunk.numbers[first]}, marked {quoted(verdicts[first])}."
        self.reading.warn("bad_quality", f"Values of bad quality count as missing. {place}")
        return ["" if verdict in bad else text for text, verdict in zip(cells, verdicts, strict=True)]

    def _sigma(self, chunk: Chunk, column: int, is_data: Mask) -> Floats:
        numbers = read_numbers(cells := chunk.column(column))
        sigma = np.where(np.isnan(numbers.values), numbers.values[:, ::-1], numbers.values)
        for i in np.flatnonzero(is_data & (numbers.is_text | (sigma[:, 0] < 0))).tolist():
            raise unreadable(f"Row {chunk.numbers[i]}: {quoted(cells[i])} is not a standard deviation.")
        return sigma

    def _check_others(self, chunk: Chunk, is_data: Mask, has_number: Mask) -> None:
        """Notes and totals are skipped. A row of data with a faulty time is a bad row."""
        for position in np.flatnonzero(~is_data).tolist():
            number, cells = chunk[position]
            text = "".join(map(str.strip, cells))
            if text and not is_missing(text):
                self.skipped += 1
                if text not in self._above:
                    self._sort_out(number, cells, has_number[position])
            if self.is_done:
                is_data[position:] = False
                break
        last = chunk.numbers[np.flatnonzero(is_data)[-1]] if is_data.any() else -1
        for number, fault, is_header in (stray for stray in self._strays if stray[0] < last):
            if is_header:
                raise unreadable(fault)
            self.with_numbers.pop(number, None)
            self.reading.leave_out(1, [fault])
        self._strays = [stray for stray in self._strays if stray[0] >= last][:1000]

    def _sort_out(self, number: int, cells: list[str], has_number: bool) -> None:
        time = " ".join(cell(cells, column).strip() for column in self.times.start).strip()
        line = " ".join(filter(None, map(str.strip, cells)))
        fault = f"Row {number}: {quoted(time)} is not a time." if time else f"Row {number} has no time."
        is_total = words.TOTAL.occur_in(time) or (words.TOTAL.occur_in(line[:60]) and not time[:1].isdigit())
        is_header = not any(map(is_number, cells)) and not is_missing(cell(cells, self.values.value))
        if not has_number:
            self.notes.append((number, line))
        if has_number and time[:1].isdigit() and not is_total:
            self.reading.leave_out(1, [fault])
        elif has_number or time[:1].isdigit():
            self.with_numbers[number] = line
            self._strays += [] if is_total else [(number, fault, False)]
        elif is_header and time and not is_total and not line.startswith("#"):
            self._meet_header(number, cells, time, line)

    def _meet_header(self, number: int, cells: list[str], time: str, line: str) -> None:
        """In a log, words in place of a time and a value are more likely a message than a header."""
        is_header = any(kind.occur_in(time) for kind in (words.TIME, words.HOUR, words.PERIOD))
        wanted = self.reading.options.column
        cause = f"Row {number}: {quoted(line)} seems to start another table"
        if is_header and wanted and not wanted.isdecimal() and not matching(wanted, dict(enumerate(cells))):
            self.reading.warn("rows_skipped", f"{cause}, which has no {quoted(wanted)} and was not read.")
            self.is_done = True
        elif is_header or not self.reading.is_log:
            self._strays.append((number, f"{cause}. Send each table by itself.", True))
        else:
            self._strays.append((number, f"Row {number}: {quoted(time)} is not a time.", False))

    def _note_values(self, chunk: Chunk, cells: list[str], is_data: Mask, numbers: Numbers) -> None:
        (point, comma), filled = numbers.values.T, is_data & numbers.is_number
        cases = {
            "not point": np.isnan(point),
            "not comma": np.isnan(comma),
            "either": np.abs(point - comma) > 0,
        }
        for case, found in cases.items():
            for position in np.flatnonzero(found & filled)[:1].tolist():
                self.examples.setdefault(case, (chunk.numbers[position], cells[position]))
        for unit, position in numbers.units.items():
            if is_data[position]:
                self.units.setdefault(unit, chunk.numbers[position])
        if self.values.units:
            beside = list(zip(*map(chunk.column, self.values.units), strict=True))
            for position in np.flatnonzero(filled).tolist():
                if unit := " ".join(beside[position]).strip():
                    self.units.setdefault(unit, chunk.numbers[position])


def _periods(cells: list[str], start: Stamps) -> list[float]:
    """Marks such as the B of 2B are noted in `start`."""
    labels = {text: PERIOD_LABEL.fullmatch(plain(text)) for text in set(cells)}
    numbers = {text: float(m[1].replace(",", ".")) if m else np.nan for text, m in labels.items()}
    if passes := {text: int(m[2].upper() != "A") for text, m in labels.items() if m and m[2]}:
        start["fold"] = [passes.get(text, -1) for text in cells]
    return [numbers[text] for text in cells]
