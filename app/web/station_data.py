"""The page of what data a station has, and where its gaps are."""

import math
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import groupby

import numpy as np
from fastapi import Response

from app.api.routing import StationPath
from app.engines.station.config import Station
from app.errors import InvalidInput
from app.operations.stations.coverage import Coverage, coverage, kinds_of
from app.operations.stations.settings import get_station
from app.schema import Day
from app.series.grid import Ints, from_ms, to_ms
from app.series.kinds import RESERVE_PRICE, SeriesKind
from app.series.resample import integrals
from app.series.samples import Samples
from app.web.visit import TheVisit, page_router

router = page_router()

_CELLS, _LABELS, _GAPS_LISTED = 200, 8, 20
_NEEDED = (
    *(SeriesKind.RENEWABLE_FORECAST, SeriesKind.RENEWABLE_POWER),
    *(SeriesKind.SOC, SeriesKind.BATTERY_POWER, RESERVE_PRICE),
)


@dataclass(frozen=True)
class _Row:
    found: Coverage
    is_needed: bool
    share: float | None
    """Of the time that is due. None if none of it is."""
    strip: list[tuple[str, int]]
    """Each run of like cells, and how many it has."""
    longest_gaps: list[tuple[datetime, datetime, float]]


@router.get("/stations/{station_id}/data")
def data_page(
    visit: TheVisit, station_id: StationPath, first_day: Day | None = None, last_day: Day | None = None
) -> Response:
    station = get_station(visit.context, visit.caller, station_id)
    last_day = last_day or station.date_of(visit.context.clock()) + timedelta(days=1)
    first_day = first_day or last_day - timedelta(days=7)
    shown = {"station": station, "first_day": first_day, "last_day": last_day}
    try:
        found = coverage(visit.context, visit.caller, station_id, first_day, last_day)
    except InvalidInput as error:
        return visit.page("station_data.html", error.status, **shown, error=error)
    days = [first_day + timedelta(days=n) for n in range((last_day - first_day).days + 1)]
    edges, stride = _cell_edges(station, days), math.ceil(len(days) / _LABELS)
    absent = [kind for kind in kinds_of(station) if all(one.kind != kind for one in found)]
    return visit.page(
        "station_data.html",
        **shown,
        error=None,
        span=timedelta(days=len(days)),
        rows=[_row(station, one, edges) for one in found],
        scale=[(days[at], len(days[at : at + stride])) for at in range(0, len(days), stride)],
        lacking=[kind for kind in absent if _is_needed(station, kind)],
        unused=[kind for kind in absent if not _is_needed(station, kind)],
    )


def _is_needed(station: Station, kind: SeriesKind) -> bool:
    """Where the other kinds have no value, the station's settings or its own forecast take over."""
    if kind is SeriesKind.FREQUENCY:
        return station.answers_frequency
    return not station.tariff if kind is SeriesKind.PRICE else kind.family in _NEEDED


def _cell_edges(station: Station, days: list[date]) -> Ints:
    """Each day has as many cells, however long it is, so that they line up with the scale."""
    grids, per_day = [station.day(day) for day in days], _CELLS // len(days)
    starts = [np.linspace(to_ms(grid.start), to_ms(grid.end), per_day, endpoint=False) for grid in grids]
    return np.concatenate([*starts, [to_ms(grids[-1].end)]]).astype(np.int64)


def _row(station: Station, found: Coverage, edges: Ints) -> _Row:
    starts, lengths = found.gaps_ms[:, 0], found.gaps_ms[:, 1] - found.gaps_ms[:, 0]
    (missing,) = integrals(Samples.of(starts, 1, lengths), edges, np.ones(len(starts)))
    due, is_needed = np.diff(np.minimum(edges, found.due_ms)) / 1000, _is_needed(station, found.kind)
    states = np.select(
        [due == 0, missing == 0, missing < due],
        ["unneeded", "stored", "partial" if is_needed else "stored"],
        "missing" if is_needed else "unneeded",
    )
    longest = found.gaps_ms[np.sort(np.argsort(-lengths, kind="stable")[:_GAPS_LISTED])]
    return _Row(
        found,
        is_needed,
        # Rounded down, so that 100% means no gap at all.
        math.floor(1000 * (1 - missing.sum() / due.sum()) + 1e-9) / 1000 if due.any() else None,
        [(str(state), len(list(cells))) for state, cells in groupby(states)],
        [(station.local(from_ms(a)), station.local(from_ms(b)), (b - a) / 1000) for a, b in longest.tolist()],
    )
