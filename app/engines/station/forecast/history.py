"""The last two weeks of frequency, summed by the minute."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np

from app.engines.station.config import Station
from app.engines.station.forecast.summaries import Summary, settled_until_ms, summaries_until, summarise
from app.series.grid import HOUR_MS, MINUTE_MS, Floats, TimeGrid, from_ms, to_ms
from app.series.kinds import SeriesKind
from app.series.view import SeriesView

HISTORY = timedelta(days=14)
ENOUGH_HISTORY_HOURS = 12.0
LEAST_COVERAGE = 0.9

_HISTORY_MS = HISTORY // timedelta(milliseconds=1)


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

    def sums(self, values: Floats, length: int, every: int = 1) -> Floats:
        """The sum over `length` minutes from each `every`th minute on. NaN where over a tenth is missing."""
        total, seconds = np.append(0.0, np.cumsum(values)), self._running_seconds
        coverage = (seconds[length::every] - seconds[:-length:every]) / (60 * length)
        sums = np.full(len(values[::every]), np.nan)
        enough = np.where(coverage < LEAST_COVERAGE, np.nan, coverage)
        sums[: len(coverage)] = (total[length::every] - total[:-length:every]) / enough
        return sums

    def step_integrals(self, plan: TimeGrid) -> tuple[Floats, datetime]:
        """W for each whole step that lines up with the plan's, and the end of the last one."""
        first, end = plan.ceiling(self.minutes.start), plan.time(plan.index(self.minutes.end))
        length = plan.step_seconds // 60
        steps = slice(self.minutes.index(first), self.minutes.index(end), length)
        return self.sums(self.response_hz_s, length)[steps], end


def settled_range(station: Station, series: SeriesView, until: datetime) -> tuple[int, int]:
    """The part of the history at `until` that later samples cannot change. It may be empty."""
    last = series.latest(SeriesKind.FREQUENCY, until) if station.answers_frequency else None
    return (to_ms(last.time - HISTORY), settled_until_ms(to_ms(last.time))) if last else (0, 0)


def read_history(
    station: Station, series: SeriesView, until: datetime, known: Sequence[Summary] = ()
) -> FrequencyHistory:
    """It ends at `until`, or where the samples do if the feed has stopped. It begins on a whole hour.

    It is the same with or without `known`, which only spares reading the samples.
    """
    last = series.latest(SeriesKind.FREQUENCY, until)
    last_ms = to_ms(last.time if last else until)
    end_ms = min(to_ms(until), last_ms + MINUTE_MS) // MINUTE_MS * MINUTE_MS
    start_ms, settled_ms = end_ms - _HISTORY_MS, settled_until_ms(last_ms)
    first_ms = start_ms + -start_ms % HOUR_MS
    days = summaries_until(station, series, first_ms, settled_ms, known)
    parts = [day.between(first_ms, settled_ms) for day in days]
    parts.append(summarise(station, series, settled_ms, end_ms, end_ms))
    before = np.zeros((len(parts[0].by_minute), (first_ms - start_ms) // MINUTE_MS))
    seconds, deviation_hz_s, response_hz_s, *activation_s = np.hstack([before, *(p.by_minute for p in parts)])
    seconds_at_level = np.zeros(max(part.seconds_at_level.shape[1] for part in parts))
    for part in parts:
        seconds_at_level[: part.seconds_at_level.shape[1]] += part.seconds_at_level.sum(axis=0)
    return FrequencyHistory(
        TimeGrid(from_ms(start_ms), 60, len(seconds)),
        seconds,
        deviation_hz_s,
        response_hz_s,
        seconds_at_level,
        max(float(part.largest_hz.max(initial=0.0)) for part in parts),
        activation_s,
    )
