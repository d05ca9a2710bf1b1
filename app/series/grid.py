"""Instants, local days and the equal steps that plans are made of."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import cache, cached_property, lru_cache
from typing import Annotated
from zoneinfo import available_timezones

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

MINUTE_MS, HOUR_MS, DAY_MS = 60_000, 3_600_000, 86_400_000

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
zone_names = cache(available_timezones)


def _known_zone(name: str) -> str:
    if name not in zone_names():
        raise ValueError("not an IANA time zone such as Asia/Shanghai or Europe/Berlin")
    return name


ZoneName = Annotated[str, AfterValidator(_known_zone)]


def to_ms(moment: datetime) -> int:
    """Milliseconds since 1970, the form that times take in arrays."""
    return (moment - _EPOCH) // _MILLISECOND


def from_ms(milliseconds: int | np.integer) -> datetime:
    return _EPOCH + int(milliseconds) * _MILLISECOND


def filled(values: Floats, missing: float = 0.0) -> Floats:
    """With a number in place of each NaN. It is several times quicker than `np.nan_to_num`."""
    return np.where(np.isnan(values), missing, values)


def with_nulls(values: Floats) -> list[float | None]:
    missing = np.isnan(values)
    return list((np.where(missing, None, values) if missing.any() else values).tolist())  # type: ignore[call-overload]


def in_zone(moment: datetime, zone: tzinfo) -> datetime:
    """The moment with the zone's offset fixed.

    Two datetimes that share a ZoneInfo are compared and subtracted by the wall clock, which is wrong
    across a clock change. A fixed offset keeps the local reading and the arithmetic both right.
    """
    return moment.astimezone(timezone(moment.astimezone(zone).utcoffset() or timedelta()))


def local_moment(day: date, clock_time: time, zone: tzinfo) -> datetime:
    """When the wall clock shows this time: the first of two, or as far past the jump if it is skipped."""
    return datetime.combine(day, clock_time, zone).astimezone(UTC)


@dataclass(frozen=True)
class TimeGrid:
    """`count` steps of equal length. `start` has a fixed offset."""

    start: datetime
    step_seconds: int
    count: int

    @staticmethod
    @lru_cache(maxsize=1024)
    def local_day(day: date, zone: tzinfo, step_seconds: int) -> "TimeGrid":
        start = local_moment(day, time(), zone)
        end = local_moment(day + timedelta(days=1), time(), zone)
        return TimeGrid(start, step_seconds, (end - start) // timedelta(seconds=step_seconds))

    @cached_property
    def step(self) -> timedelta:
        return timedelta(seconds=self.step_seconds)

    @property
    def step_hours(self) -> float:
        return self.step_seconds / 3600

    @cached_property
    def end(self) -> datetime:
        return self.time(self.count)

    @property
    def edges_ms(self) -> Ints:
        return to_ms(self.start) + np.arange(self.count + 1, dtype=np.int64) * (self.step_seconds * 1000)

    def time(self, index: int) -> datetime:
        return self.start + index * self.step

    def index(self, moment: datetime) -> int:
        """The step that holds the moment. It may lie outside the grid."""
        return (moment - self.start) // self.step

    def ceiling(self, moment: datetime) -> datetime:
        """The first step boundary at or after the moment."""
        return self.time(-((self.start - moment) // self.step))

    def since(self, boundary: datetime) -> "TimeGrid":
        return TimeGrid(boundary, self.step_seconds, self.count - self.index(boundary))
