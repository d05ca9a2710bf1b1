"""Tell a frequency meter's faults from the grid's own events."""

import numpy as np
from numpy.typing import NDArray

from app.series.samples import Samples

FROZEN_MS = 1_200_000
"""No grid keeps one frequency for this long, even as a meter with 10 mHz resolution sees it."""
_FROZEN_SAMPLES = 5
_LARGE_HZ = 0.1

# A real event may begin steeply, but the grid recovers over many seconds. A fault of the meter ends
# as abruptly as it began. The larger both jumps are, the longer the time between them may be.
_SPIKES = ((0.3, 2, 30_000), (1.0, np.inf, 100_000), (2.5, np.inf, FROZEN_MS))
"""The least jump in Hz, and the most samples and milliseconds until the jump back."""


def believable(readings: Samples, nominal_hz: float) -> NDArray[np.bool_]:
    """A large deviation that does not move may be real, and counting it can only make a plan more careful."""
    is_calm = np.abs(readings.value - nominal_hz) < _LARGE_HZ
    spiking = spikes(readings, nominal_hz)
    return ~(spiking | (frozen(readings, spiking) & is_calm))


def frozen(readings: Samples, spiking: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The readings that belong to a long run of one value. A spike does not end a run."""
    found, time, value = (
        np.zeros(len(readings), dtype=bool),
        readings.time[~spiking],
        readings.value[~spiking],
    )
    first = np.flatnonzero(np.diff(value, prepend=np.nan) != 0)
    counts = np.diff(first, append=len(value))
    lasted_ms = time[first + counts - 1] - time[first]
    found[~spiking] = np.repeat((lasted_ms >= FROZEN_MS) & (counts >= _FROZEN_SAMPLES), counts)
    return found


def spikes(readings: Samples, nominal_hz: float) -> NDArray[np.bool_]:
    """The readings between a jump away from nominal and a jump back, or the end of the data."""
    found = np.zeros(len(readings), dtype=bool)
    change = np.abs(np.diff(readings.value, prepend=nominal_hz, append=nominal_hz))
    for least_hz, most_samples, most_ms in _SPIKES:
        jumps = np.flatnonzero(change > least_hz)
        if not jumps.size:
            break
        first, end = jumps[:-1], jumps[1:]
        brief = (end - first <= most_samples) & (readings.time[end - 1] - readings.time[first] <= most_ms)
        away = np.abs(readings.value[first] - nominal_hz) > least_hz / 2
        for start, stop in zip(first[brief & away].tolist(), end[brief & away].tolist(), strict=True):
            found[start:stop] = True
    return found
