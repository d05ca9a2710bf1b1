"""The sizes that a plan may choose from, and what each costs in a year."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from app.engines.studies.storage_planning.case import Size, Storage

NO_STORAGE = Size(power_mw=0, energy_mwh=0)


def annual_storage_cost(storage: Storage, power_mw: Any, energy_mwh: Any, days: float) -> Any:
    """The investment times the capital recovery factor, plus O&M on each day of the year (Eq. 14)."""
    rate, years = storage.discount_rate, storage.life_years
    recovery = rate / -math.expm1(-years * math.log1p(rate)) if rate else 1 / years
    investment = storage.cost_per_mw * power_mw + storage.cost_per_mwh * energy_mwh
    return recovery * investment + storage.om_cost_per_mw_day * days * power_mw


class Point(NamedTuple):
    """A size, counted in steps."""

    power: int
    energy: int

    def covers(self, other: "Point") -> bool:
        return self.power >= other.power and self.energy >= other.energy


class Box(NamedTuple):
    """Every size from `low` to `high`, both included."""

    low: Point
    high: Point

    @property
    def is_point(self) -> bool:
        return self.low == self.high

    def holds(self, point: Point) -> bool:
        return point.covers(self.low) and self.high.covers(point)

    @property
    def cells(self) -> tuple[slice, slice]:
        return slice(self.low.power, self.high.power + 1), slice(self.low.energy, self.high.energy + 1)

    def split(self, axis: int, last_below: int) -> tuple["Box", "Box"]:
        name = Point._fields[axis]
        return (
            Box(self.low, self.high._replace(**{name: last_below})),
            Box(self.low._replace(**{name: last_below + 1}), self.high),
        )


def only(point: Point) -> Box:
    return Box(point, point)


@dataclass(frozen=True)
class SizeGrid:
    smallest: Size
    step: float
    box: Box

    @classmethod
    def of(cls, storage: Storage) -> Self:
        limits = storage.max_power_mw, storage.max_energy_mwh
        largest = Point(*(math.floor(limit / storage.size_step + 1e-9) for limit in limits))
        return cls(NO_STORAGE, storage.size_step, Box(Point(0, 0), largest))

    @classmethod
    def single(cls, size: Size) -> Self:
        return cls(size, 1.0, only(Point(0, 0)))

    def power_mw(self, steps: Any) -> Any:
        return self.smallest.power_mw + self.step * steps

    def energy_mwh(self, steps: Any) -> Any:
        return self.smallest.energy_mwh + self.step * steps

    def nearest(self, size: Size) -> Point:
        above = size.power_mw - self.smallest.power_mw, size.energy_mwh - self.smallest.energy_mwh
        return Point(*(round(amount / self.step) for amount in above))

    def size(self, point: Point) -> Size:
        return Size(
            power_mw=round(self.power_mw(point.power), 9), energy_mwh=round(self.energy_mwh(point.energy), 9)
        )
