"""How long a plan expects the reported limits to last.

A limit that was announced ahead, or has an end, is taken at its word. A reading from SCADA stands until
the next, but one that has stood for minutes says nothing about tomorrow.
"""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from app.engines.station.config import Station
from app.engines.station.limits import Limits, ReportedLimits
from app.series.grid import Floats, TimeGrid, to_ms
from app.series.kinds import LIMITS, SeriesKind
from app.series.samples import Samples
from app.series.standing import doubt_ms
from app.series.view import SeriesView

LASTING_MS = 4 * 3_600_000
"""A reading that has stood this long is expected to stand tomorrow too. A shorter time would let a passing
derating lower a whole day's droop, and a longer one would promise droop that the battery cannot give."""

_PERSISTENCE_MS = 3_600_000


@dataclass(frozen=True)
class LimitOutlook:
    limits: Limits
    """A recent reading lasts for the rest of today, and for at least an hour."""
    lasting_mw: Floats
    """The power that is available both ways once trips and recent deratings are over."""
    capacity_mwh: float


def limit_outlook(station: Station, series: SeriesView, grid: TimeGrid, present: datetime) -> LimitOutlook:
    start_ms, end_ms, now_ms = to_ms(grid.start), to_ms(grid.end), to_ms(present)
    over_ms = max(to_ms(station.day(station.date_of(present)).end), now_ms + _PERSISTENCE_MS)
    expected, lasting = {}, {}
    for kind in LIMITS:
        standing = series.standing(kind, min(start_ms, now_ms - LASTING_MS), end_ms)
        expected[kind] = lasting[kind] = series.limit(kind, start_ms, end_ms, standing)
        if not len(standing) or kind is SeriesKind.BATTERY_CAPACITY:
            continue
        is_reading = (standing.issued <= now_ms) & (
            standing.time <= standing.issued + doubt_ms(series, now_ms)
        )
        if not is_reading.any():
            continue
        last = int(np.flatnonzero(is_reading)[-1])
        recent = is_reading & (standing.time > now_ms - LASTING_MS)
        usual = _usual(standing[: last + 1], now_ms) if recent.any() else float(standing.value[last])
        if recent.any() and standing[last + 1 :].time.min(initial=over_ms + 1) > over_ms:
            parts = [
                standing[: last + 1],
                Samples.of([max(over_ms, standing.time[last] + 1)], usual),
                standing[last + 1 :],
            ]
            expected[kind] = series.limit(kind, start_ms, end_ms, Samples.join(parts))
        # A trip of any age ends in a repair, and the day's droop should be there when it does.
        lifted = np.where(recent | (np.arange(len(standing)) == last), usual or np.inf, standing.value)
        lasting[kind] = series.limit(kind, start_ms, end_ms, replace(standing, value=lifted), early=False)
    reported = ReportedLimits(station, expected)
    limits = lasting_limits = reported.by_step(grid)
    if any(lasting[kind] is not expected[kind] for kind in LIMITS):
        lasting_limits = ReportedLimits(station, lasting).by_step(grid)
    return LimitOutlook(limits, lasting_limits.available_mw, reported.capacity_mwh())


def _usual(readings: Samples, now_ms: int) -> float:
    """The highest value of the last hours. Before the first reading, nothing limited."""
    first = int(np.searchsorted(readings.time, now_ms - LASTING_MS, side="right")) - 1
    return np.inf if first < 0 else float(readings.value[first:].max())
