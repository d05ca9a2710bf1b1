"""Frequency samples reduced to what a plan needs, so that each sample is read once and not at every run.

A summary covers the first hours of one UTC day. It depends on the samples, and on the station's settings
through its `recipe`.
"""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from app.engines.station.config import Station
from app.engines.station.forecast.screening import FROZEN_MS, believable
from app.series.grid import DAY_MS, HOUR_MS, MINUTE_MS, Floats
from app.series.kinds import SeriesKind
from app.series.resample import integrals
from app.series.samples import HOLD_MS, Samples
from app.series.view import SeriesView

LEVEL_HZ = 0.0005
"""The resolution of the record of how long each size of deviation lasted."""
CONTEXT_MS = FROZEN_MS + 2 * HOLD_MS
"""Whether a sample is believed depends on those this far before and after it."""

_METHOD = 1
"""Raise it when the sums or the screening change, so that stored summaries are made again."""


@dataclass(frozen=True)
class Summary:
    start_ms: int
    by_minute: Floats
    """Rows: the seconds covered; then the integrals of the deviation, of its part past the deadband, and
    of each reserve product's response per MW."""
    seconds_at_level: Floats
    """A row for each hour. Entry n is the time for which the response's size was nearest to n * LEVEL_HZ."""
    largest_hz: Floats
    """The largest response in each hour."""

    @property
    def end_ms(self) -> int:
        return self.start_ms + MINUTE_MS * len(self.by_minute[0])

    def between(self, start_ms: int, end_ms: int) -> Self:
        """Both times are whole hours."""
        first, last = (max(time_ms - self.start_ms, 0) // HOUR_MS for time_ms in (start_ms, end_ms))
        return type(self)(
            self.start_ms + first * HOUR_MS,
            self.by_minute[:, 60 * first : 60 * last],
            self.seconds_at_level[first:last],
            self.largest_hz[first:last],
        )

    def followed_by(self, later: Self) -> Self:
        parts = (self.seconds_at_level, later.seconds_at_level)
        levels = np.zeros((sum(map(len, parts)), max(part.shape[1] for part in parts)))
        levels[: len(parts[0]), : parts[0].shape[1]], levels[len(parts[0]) :, : parts[1].shape[1]] = parts
        return type(self)(
            self.start_ms,
            np.hstack([self.by_minute, later.by_minute]),
            levels,
            np.append(self.largest_hz, later.largest_hz),
        )


def recipe(station: Station) -> str:
    """Stands for every setting that a summary depends on."""
    pfr, curves = station.regulation, [product.response_curve for product in station.reserves]
    settings = (_METHOD, pfr.nominal_hz, pfr.deadband_hz, pfr.deadband_mode, curves)
    return hashlib.sha256(repr(settings).encode()).hexdigest()[:16]


def settled_until_ms(known_until_ms: int) -> int:
    """The end of the last hour that samples after this time can no longer change."""
    return (known_until_ms - CONTEXT_MS) // HOUR_MS * HOUR_MS


def summaries_until(
    station: Station, series: SeriesView, start_ms: int, end_ms: int, known: Sequence[Summary]
) -> Iterator[Summary]:
    """One for each day in the range, which ends on a whole hour. Only what `known` lacks is read."""
    by_day = {summary.start_ms: summary for summary in known}
    for day_ms in range(start_ms - start_ms % DAY_MS, end_ms, DAY_MS):
        until_ms, summary = min(day_ms + DAY_MS, end_ms), by_day.get(day_ms)
        if summary is None or summary.end_ms < until_ms:
            since_ms = summary.end_ms if summary else day_ms
            more = summarise(station, series, since_ms, until_ms, until_ms + CONTEXT_MS)
            summary = summary.followed_by(more) if summary else more
        yield summary


def summarise(
    station: Station, series: SeriesView, start_ms: int, end_ms: int, seen_until_ms: int
) -> Summary:
    """From a whole hour to a whole minute, with no sample from `seen_until_ms` on."""
    nominal_hz, edges = station.regulation.nominal_hz, np.arange(start_ms, end_ms + 1, MINUTE_MS)
    hours = -((start_ms - end_ms) // HOUR_MS)
    samples = series.instants(SeriesKind.FREQUENCY, start_ms - CONTEXT_MS, seen_until_ms).held()
    if not len(samples):
        nothing = np.zeros((3 + len(station.reserves), len(edges) - 1))
        return Summary(start_ms, nothing, np.zeros((hours, 1)), np.zeros(hours))
    samples = _inside(samples.where(believable(samples, nominal_hz)), start_ms, end_ms)
    deviation = samples.value - nominal_hz
    response = station.regulation.past_deadband(deviation)
    activations = (product.response(deviation) for product in station.reserves)
    by_minute = np.array(integrals(samples, edges, np.ones(len(samples)), deviation, response, *activations))
    return Summary(start_ms, by_minute, *_sizes_by_hour(samples, np.abs(response), start_ms, hours))


def _inside(spans: Samples, start_ms: int, end_ms: int) -> Samples:
    time = np.maximum(spans.time, start_ms)
    duration = np.minimum(spans.end, end_ms) - time
    return replace(spans, time=time, duration=duration).where(duration > 0)


def _sizes_by_hour(spans: Samples, size_hz: Floats, start_ms: int, hours: int) -> tuple[Floats, Floats]:
    level = np.rint(size_hz / LEVEL_HZ).astype(np.int64)
    seconds, largest_hz = np.zeros((hours, level.max(initial=0) + 1)), np.zeros(hours)
    ends = spans.end
    for hour, begins_ms in enumerate(range(start_ms, start_ms + hours * HOUR_MS, HOUR_MS)):
        ends_ms = begins_ms + HOUR_MS
        inside = slice(np.searchsorted(ends, begins_ms, side="right"), np.searchsorted(spans.time, ends_ms))
        lasted_ms = np.minimum(ends[inside], ends_ms) - np.maximum(spans.time[inside], begins_ms)
        seconds[hour] = np.bincount(level[inside], lasted_ms / 1000, seconds.shape[1])
        largest_hz[hour] = size_hz[inside].max(initial=0.0)
    return seconds, largest_hz
