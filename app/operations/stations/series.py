"""Read a stored series back."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from app.engines.station.config import Station
from app.errors import InvalidInput
from app.operations.access.callers import Caller
from app.operations.context import Context
from app.schema import END_OF_CALENDAR
from app.series.grid import from_ms
from app.series.kinds import SeriesKind
from app.series.samples import OPEN_END_MS, Samples
from app.series.units import stored_unit
from app.series.view import SeriesView
from app.store import stations
from app.store.series import StoredTracks

MAX_POINTS = 1_000_000
_SLICE = timedelta(days=7)


@dataclass(frozen=True)
class StoredSeries:
    station: Station
    kind: SeriesKind
    samples: Samples

    @property
    def unit(self) -> str:
        return stored_unit(self.kind, self.station.currency)


def read_series(
    context: Context,
    caller: Caller,
    station_id: str,
    kind: SeriesKind,
    start: datetime | None,
    end: datetime | None,
    as_of: datetime | None,
) -> StoredSeries:
    caller.require("read", station_id)
    if start and end and end <= start:
        raise InvalidInput("invalid_input", "end must be after start.")
    with context.database.reading() as connection:
        station = stations.get(connection, station_id).config
        view = SeriesView(StoredTracks(connection, station_id), as_of)
        start, end = start or from_ms(0), end or END_OF_CALENDAR
        return StoredSeries(station, kind, read_range(view, kind, start, end))


def read_range(view: SeriesView, kind: SeriesKind, start: datetime, end: datetime) -> Samples:
    samples = _measurements(view, kind, start, end) if kind.is_measured else view.read(kind, start, end)
    _check_size(len(samples))
    return samples


def _measurements(view: SeriesView, kind: SeriesKind, start: datetime, end: datetime) -> Samples:
    """A week at a time from the end, so that a request for years is refused before it fills the memory."""
    slices: list[Samples] = []
    tick = timedelta(milliseconds=1)
    while (last := view.latest(kind, end - tick)) and last.time >= start:
        first = max(start, last.time - _SLICE)
        slices.append(view.read(kind, first, end))
        _check_size(sum(map(len, slices)))
        end = first
    return Samples.join(slices[::-1])


def _check_size(points: int) -> None:
    if points > MAX_POINTS:
        raise InvalidInput(
            "range_too_large", f"The range holds over {MAX_POINTS:,} points. Narrow start and end."
        )


def span_end(end_ms: int) -> datetime | None:
    return None if end_ms >= OPEN_END_MS else from_ms(end_ms)
