"""The last two weeks of frequency, summed by the minute."""

from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np

from app.engines.station.config import Station
from app.engines.station.forecast.screening import believable
from app.series.grid import Floats, TimeGrid, from_ms, to_ms
from app.series.kinds import SeriesKind
from app.series.resample import integrals
from app.series.view import SeriesView

HISTORY = timedelta(days=14)
ENOUGH_HISTORY_HOURS = 12.0
LEAST_COVERAGE = 0.9
LEVEL_HZ = 0.0005
"""The resolution of the record of how long each size of deviation lasted."""


@dataclass(frozen=True)
class FrequencyHistory:
    minutes: TimeGrid
    seconds: Floats
    """How much of each minute the samples cover."""
    deviation_hz_s: Floats
    response_hz_s: Floats
    """The integral of the deviation past the deadband."""
    seconds_at_level: Floats
    """Entry n is the time for which the response's size was nearest to n * LEVEL_HZ."""
    largest_response_hz: float
    activation_s: list[Floats] = field(default_factory=list)
    """For each reserve product, the integral of its response per MW."""

    @property
    def hours(self) -> float:
        return round(float(self.seconds.sum()) / 3600, 2)

    @property
    def is_enough(self) -> bool:
        return self.hours >= ENOUGH_HISTORY_HOURS

    @cached_property
    def _running_seconds(self) -> Floats:
        return np.append(0.0, np.cumsum(self.seconds))

    def sums(self, values: Floats, length: int) -> Floats:
        """The sum over `length` minutes from each minute on. NaN where over a tenth is missing."""
        total, seconds = np.append(0.0, np.cumsum(values)), self._running_seconds
        coverage = (seconds[length:] - seconds[:-length]) / (60 * length)
        sums = (total[length:] - total[:-length]) / np.where(coverage < LEAST_COVERAGE, np.nan, coverage)
        return np.append(sums, np.full(min(length - 1, len(values)), np.nan))

    def step_integrals(self, plan: TimeGrid) -> tuple[Floats, datetime]:
        """W for each whole step that lines up with the plan's, and the end of the last one."""
        first, end = plan.ceiling(self.minutes.start), plan.time(plan.index(self.minutes.end))
        length = plan.step_seconds // 60
        steps = slice(self.minutes.index(first), self.minutes.index(end), length)
        return self.sums(self.response_hz_s, length)[steps], end


def read_history(station: Station, series: SeriesView, until: datetime) -> FrequencyHistory:
    """It ends at `until`, or where the samples do if the feed has stopped."""
    last = series.latest(SeriesKind.FREQUENCY, until)
    end_ms = to_ms(min(until, last.time + timedelta(minutes=1)) if last else until)
    end = from_ms(end_ms - end_ms % 60_000)
    minutes = TimeGrid(end - HISTORY, 60, HISTORY // timedelta(minutes=1))
    edges = minutes.edges_ms
    samples = series.held(SeriesKind.FREQUENCY, minutes.start, end)
    samples = samples.where(believable(samples, station.regulation.nominal_hz))
    inside = np.clip(samples.end, edges[0], edges[-1]) - np.maximum(samples.time, edges[0])
    samples = replace(samples, time=np.maximum(samples.time, edges[0]), duration=inside).where(inside > 0)
    deviation = samples.value - station.regulation.nominal_hz
    response = station.regulation.past_deadband(deviation)
    size = np.abs(response)
    activations = (product.response(deviation) for product in station.reserves)
    seconds, deviation_hz_s, response_hz_s, *activation_s = integrals(
        samples, edges, np.ones(len(size)), deviation, response, *activations
    )
    return FrequencyHistory(
        minutes,
        seconds,
        deviation_hz_s,
        response_hz_s,
        np.bincount(np.rint(size / LEVEL_HZ).astype(np.int64), samples.duration / 1000, 1).astype(np.float64),
        float(size.max(initial=0.0)),
        activation_s,
    )
