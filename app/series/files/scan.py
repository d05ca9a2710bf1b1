"""One pass over a table's rows, a chunk at a time, which leaves arrays and no text."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.series.files import words
from app.series.files.columns import ValueColumns
from app.series.files.frame import Column, Frame, condition
from app.series.files.numbers import Numbers, is_missing, is_number, read_numbers
from app.series.files.other_rows import OtherRows
from app.series.files.shapes import plain
from app.series.files.sheet import Chunk, unreadable
from app.series.files.stamps import NO_CLOCK, NO_DATE, NO_FOLD, NO_OFFSET, Stamps, read_stamps
from app.series.files.time_columns import TimeColumns, period_in
from app.series.grid import MINUTE_MS, Floats, Ints, Mask
from app.series.upload import DateOrder, Label, ask, quoted

_Arrays = dict[str, NDArray[Any]]
_MOST_KEYS = 100_000
"""A column with more labels than this is no key, and would fill the memory."""


class Scan:
    """A table's rows of data. Each array has an entry for each row, and `keep` shortens them all."""

    row: NDArray[np.int32]
    start: Stamps
    end: Stamps | None = None
    issue: Stamps | None = None
    period: Floats | None = None
    """A column for each of `TimeColumns.period`."""
    fraction_ms: Floats | None = None
    """The sum of `TimeColumns.fractions`."""
    values: Floats
    """Two columns: read with a decimal point, and with a comma. Likewise `sigma`."""
    sigma: Floats | None = None
    has_value: Mask
    key: Ints | None = None
    """The place in `keys` of what the row has in `ValueColumns.keys`."""

    # `dates`, `timeline` and `values` work these out, in that order.
    day: Ints
    """Days since 1970."""
    date_order: DateOrder
    time: Ints
    duration: Ints | None = None
    issued: Ints | None = None
    label: Label = "start"
    timezone: str | None = None
    """None if every time has its offset."""
    value: Floats

    def __init__(self, frame: Frame, times: TimeColumns, columns: ValueColumns) -> None:
        self.frame, self.reading, self.times, self.columns = frame, frame.reading, times, columns
        self.options = frame.reading.options
        self.step_ms = round(self.options.step_seconds * 1000) if self.options.step_seconds else None
        self.keys: dict[tuple[str, ...], int] = {}
        self.units: dict[str, int] = {}
        """The units in or beside the values, each with the first row that has it."""
        self.examples: dict[str, tuple[int, str]] = {}
        """The first row and value that fit "either" decimal mark, "not point" and "not comma"."""
        self.others = OtherRows(frame, [*times.start, *times.fractions], columns.value)
        self._last_date = times.title_date
        self._labels_seen: dict[tuple[str, ...], None] = {}
        self._read_all()
        # A note below the table says as much as one above it.
        self.titles = [*frame.titles, *self.others.footers(int(self.row[-1]))]

    @property
    def zone(self) -> str:
        return self.timezone or self.reading.default_timezone

    def first_row(self, among: Mask) -> int:
        return int(self.row[np.argmax(among)])

    def keep(self, chosen: Mask) -> None:
        for name, array in vars(self).items():
            if isinstance(array, np.ndarray) and not chosen.all():
                setattr(self, name, array[chosen])

    def leave_out(self, is_bad: Mask, faults: Iterable[str]) -> None:
        """Rows that had passed for good."""
        count = int(is_bad.sum())
        self.reading.good_rows -= count
        self.reading.leave_out(count, faults)
        self.reading.check_bad_rows()
        self.keep(~is_bad)

    def _read_all(self) -> None:
        # Each array grows in place. Joining the chunks at the end would take twice the memory.
        buffers, last = defaultdict[str, bytearray](bytearray), _Arrays()
        for chunk in self.frame.chunks():
            for name, array in self._read(chunk).items():
                buffers[name] += array.tobytes()
                last[name] = array
            if self.others.ends_table:
                break
        self.reading.check_bad_rows()
        if not self.reading.good_rows and (where := self.columns.where) and self._labels_seen:
            seen = (condition(dict(zip(where, labels, strict=True))) for labels in self._labels_seen)
            raise ask("no_values", f"No row has {quoted(condition(where))}.", "where", seen)
        if not self.reading.good_rows:
            faults = (stray.fault for stray in self.others.strays)
            raise unreadable(next(faults, "The file has no row with a time and a value."))
        # The names are those of the attributes above.
        for name, array in last.items():
            setattr(self, name, np.frombuffer(buffers[name], array.dtype).reshape(-1, *array.shape[1:]))

    def _read(self, chunk: Chunk) -> _Arrays:
        chunk = _with_halves(chunk, self.times.halves)
        chunk, dates = self._wanted(chunk, self._dates(chunk))
        if not dates:
            return {}
        part, is_data = self._times(chunk, dates)
        cells = self._without_bad_quality(chunk, chunk.column(self.columns.value.index))
        numbers = read_numbers(cells)
        self.others.sort_out(chunk, is_data, numbers.is_number)
        wordy, name = np.flatnonzero(is_data & numbers.is_text).tolist(), self.columns.value
        faults = (f"Row {chunk.numbers[i]}: {quoted(cells[i])} in {name} is not a number." for i in wordy)
        self.reading.leave_out(len(wordy), faults)
        is_data[wordy] = False
        self.reading.good_rows += int(is_data.sum())
        self._note_values(chunk, cells, numbers, is_data & numbers.is_number)
        part["row"] = np.fromiter(chunk.numbers, np.int32)
        part |= {"values": numbers.values, "has_value": numbers.is_number}
        if self.columns.sigma:
            part["sigma"] = _sigma(chunk, self.columns.sigma, is_data)
        if self.columns.keys:
            part["key"] = self._keys(_cells(chunk, self.columns.keys))
        return part if is_data.all() else {name: array[is_data] for name, array in part.items()}

    def _dates(self, chunk: Chunk) -> Sequence[str]:
        columns = _cells(chunk, self.times.date) or [[""] * len(chunk.numbers)]
        if len(columns) == 3:
            return ["-".join(map(str.strip, parts)) for parts in zip(*columns, strict=True)]
        if not self.times.clock and not self.times.period:
            return columns[0]
        # A day's date may stand only in its first row, or in a merged cell.
        dates = list(columns[0])
        for position, text in enumerate(dates):
            dates[position] = self._last_date = text.strip() or self._last_date
        return dates

    def _wanted(self, chunk: Chunk, dates: Sequence[str]) -> tuple[Chunk, Sequence[str]]:
        if not (where := self.columns.where):
            return chunk, dates
        labels = list(zip(*_cells(chunk, where), strict=True))
        distinct, wanted = dict.fromkeys(labels), list(map(words.folded, where.values()))
        if len(self._labels_seen) < 100:
            self._labels_seen |= {label: None for label in distinct if all(map(str.strip, label))}
        accepted = {label for label in distinct if list(map(words.folded, label)) == wanted}
        kept = [position for position, label in enumerate(labels) if label in accepted]
        values = chunk.column(self.columns.value.index)
        below = (at + 1 for at in kept if at + 1 < len(labels) and not all(map(str.strip, labels[at + 1])))
        if unlabelled := next((chunk.numbers[at] for at in below if is_number(values[at])), None):
            cause = f"Row {unlabelled} has a number and no label for where. Such rows were skipped."
            self.reading.warn("rows_skipped", f"{cause} If a label stands for many rows, repeat it in each.")
        return Chunk.of(list(chunk.rows(kept))), [dates[position] for position in kept]

    def _times(self, chunk: Chunk, dates: Sequence[str]) -> tuple[_Arrays, Mask]:
        """The fields of each row's times, and which rows have all that they need."""
        times, timed = self.times, [dates, *_cells(chunk, self.times.clock)]
        start = _stamps(timed)
        part: _Arrays = {"start": start}
        is_data = (start["form"] != NO_DATE) & ((start["clock"] != NO_CLOCK) | (not times.clock))
        for cells in _cells(chunk, times.zone):
            zones = read_stamps([f"2000-01-01T00:00 {text}" for text in cells])
            # Beside an epoch or a time with an offset, the column only tells where the site is.
            is_local = start["offset"] == NO_OFFSET
            for field in ("offset", "fold"):
                start[field][is_local] = zones[field][is_local]
        for name, columns in (("end", times.end), ("issue", times.issue)):
            if columns:
                part[name] = _stamps(_cells(chunk, columns))
        if times.is_interval:
            part["end"] = read_stamps(timed[-1], part=1)
        if times.period:
            part["period"] = np.array([_periods(cells, start) for cells in _cells(chunk, times.period)]).T
            is_data &= ~np.isnan(part["period"]).any(axis=1)
        for column, unit_ms in times.fractions.items():
            count = np.fmin(*read_numbers(chunk.column(column.index)).values.T)
            is_data &= (count >= 0) & (count * unit_ms < (MINUTE_MS if unit_ms > 1 else 1000))
            part["fraction_ms"] = part.get("fraction_ms", 0) + count * unit_ms
        return part, is_data

    def _keys(self, columns: list[Sequence[str]]) -> Ints:
        count = len(columns[0])
        if len(self.keys) >= _MOST_KEYS:
            return np.zeros(count, np.int32)
        if all(cells.count(cells[0]) == count for cells in columns):
            # Most chunks hold one series, and then one look-up does for all rows.
            columns = [cells[:1] for cells in columns]
        codes = [self.keys.setdefault(labels, len(self.keys)) for labels in zip(*columns, strict=True)]
        return np.broadcast_to(np.array(codes, np.int32), count)

    def _without_bad_quality(self, chunk: Chunk, cells: Sequence[str]) -> Sequence[str]:
        """A historian that has lost its source writes zero or the last value, and says so beside it."""
        if (column := self.columns.quality) is None:
            return cells
        verdicts, name = chunk.column(column.index), column.header.lower()
        # Numbers mean different things in different systems. OPC's are known by its 192 for good.
        is_opc = "qualit" in name and ("opc" in name or "192" in column.cells)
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

    def _note_values(self, chunk: Chunk, cells: Sequence[str], numbers: Numbers, filled: Mask) -> None:
        point, comma = numbers.values.T
        cases = {"not point": np.isnan(point), "not comma": np.isnan(comma), "either": abs(point - comma) > 0}
        for case, found in cases.items():
            if positions := np.flatnonzero(found & filled)[:1].tolist():
                self.examples.setdefault(case, (chunk.numbers[positions[0]], cells[positions[0]]))
        for unit, position in numbers.units.items():
            if filled[position]:
                self.units.setdefault(unit, chunk.numbers[position])
        for position, texts in enumerate(zip(*_cells(chunk, self.columns.units), strict=True)):
            if filled[position] and (unit := " ".join(texts).strip()):
                self.units.setdefault(unit, chunk.numbers[position])


def _cells(chunk: Chunk, columns: Iterable[Column]) -> list[Sequence[str]]:
    return [chunk.column(column.index) for column in columns]


def _with_halves(chunk: Chunk, halves: Sequence[Column]) -> Chunk:
    """Each AM or PM is written after its time."""
    columns = list(chunk.columns)
    for index in (column.index for column in halves if column.index < len(columns)):
        pairs = zip(columns[index - 1], columns[index], strict=True)
        columns[index - 1] = [f"{time} {half}" for time, half in pairs]
    return Chunk(chunk.numbers, columns)


def _stamps(columns: list[Sequence[str]]) -> Stamps:
    """From one column, or from a date's and a time's."""
    stamps = read_stamps(columns[-1])
    if len(columns) > 1:
        day = read_stamps(columns[0])
        stamps["form"], stamps["date"] = day["form"], day["date"]
    return stamps


def _periods(cells: Sequence[str], start: Stamps) -> list[float]:
    """Marks such as the B of 2B are noted in `start`."""
    periods = {text: period_in(plain(text)) for text in set(cells)}
    if any(period.fold != NO_FOLD for period in periods.values()):
        start["fold"] = [periods[text].fold for text in cells]
    return [periods[text].number for text in cells]


def _sigma(chunk: Chunk, column: Column, is_data: Mask) -> Floats:
    numbers = read_numbers(cells := chunk.column(column.index))
    sigma = np.where(np.isnan(numbers.values), numbers.values[:, ::-1], numbers.values)
    if bad := np.flatnonzero(is_data & (numbers.is_text | (sigma[:, 0] < 0))).tolist():
        raise unreadable(f"Row {chunk.numbers[bad[0]]}: {quoted(cells[bad[0]])} is not a standard deviation.")
    return sigma
