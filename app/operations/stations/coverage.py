"""What data a station has, and where its gaps are."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np

from app.engines.station.commitments import award_kind, price_kind
from app.engines.station.config import Station
from app.errors import InvalidInput
from app.operations.access.callers import Caller
from app.operations.context import Context
from app.series.grid import DAY_MS, Ints, from_ms, to_ms
from app.series.kinds import SeriesKind
from app.series.samples import OPEN_END_MS, Samples
from app.series.tracks import standing_track
from app.series.view import SeriesView
from app.store import stations
from app.store.series import StoredTracks

MAX_DAYS = 92
_OF_A_PLANT = (SeriesKind.RENEWABLE_FORECAST, SeriesKind.RENEWABLE_POWER)


@dataclass(frozen=True)
class Coverage:
    kind: SeriesKind
    first: datetime
    """Of all that is stored, whatever the range."""
    last: datetime | None
    """None for a limit that stands until it is changed."""
    due_ms: int
    """Where the range ends for this kind. A measurement is not missing before its time."""
    gaps_ms: Ints
    """A row for each stretch of the range that has no value: its start and its end."""


def kinds_of(station: Station) -> list[SeriesKind]:
    """Those that this station takes."""
    of_reserves = [kind(product.name) for product in station.reserves for kind in (price_kind, award_kind)]
    return [kind for kind in (*SeriesKind, *of_reserves) if station.renewable or kind not in _OF_A_PLANT]


def coverage(
    context: Context, caller: Caller, station_id: str, first_day: date, last_day: date
) -> list[Coverage]:
    """Of each kind that has any value stored."""
    caller.require("read", station_id)
    if not 0 <= (last_day - first_day).days < MAX_DAYS:
        raise InvalidInput("invalid_input", f"Choose from 1 to {MAX_DAYS} days, with the first day first.")
    found = []
    with context.database.reading() as connection:
        station, tracks = stations.get(connection, station_id).config, StoredTracks(connection, station_id)
        view, start, end = SeriesView(tracks), station.day(first_day).start, station.day(last_day).end
        for kind in kinds_of(station):
            standing = tracks.block_starts(standing_track(kind)) if kind.is_limit else []
            blocks = sorted({*tracks.block_starts(kind), *standing})
            if (earliest := _first_values(view, kind, blocks)) is None:
                continue
            latest = _first_values(view, kind, reversed(blocks)) or earliest
            last_ms = int(latest.time[-1] if kind.is_measured else latest.end[-1])
            due = max(start, min(end, context.clock())) if kind.is_measured else end
            first, last = from_ms(earliest.time[0]), None if last_ms >= OPEN_END_MS else from_ms(last_ms)
            found.append(Coverage(kind, first, last, to_ms(due), _gaps(view, kind, start, due)))
    return found


def _first_values(view: SeriesView, kind: SeriesKind, block_starts: Iterable[int]) -> Samples | None:
    """Those of the first of these blocks that was not wholly retracted."""
    days = (view.read(kind, from_ms(start), from_ms(start + DAY_MS)) for start in block_starts)
    return next((values for values in days if len(values)), None)


def _gaps(view: SeriesView, kind: SeriesKind, start: datetime, end: datetime) -> Ints:
    """A day at a time, because three months of frequency are millions of values."""
    edges, read = [np.array([to_ms(start)])], view.held if kind.is_measured else view.read
    while start < end:
        until = min(start + timedelta(days=1), end)
        spans = read(kind, start, until)
        begins, ends = (np.clip(times, to_ms(start), to_ms(until)) for times in (spans.time, spans.end))
        is_open = np.flatnonzero(begins[1:] > ends[:-1])
        covered = np.column_stack(
            [np.append(begins[:1], begins[is_open + 1]), np.append(ends[is_open], ends[-1:])]
        )
        edges.append(covered[covered[:, 1] > covered[:, 0]].ravel())
        start = until
    between = np.concatenate([*edges, [to_ms(end)]]).reshape(-1, 2)
    return np.asarray(between[between[:, 1] > between[:, 0]], dtype=np.int64)
