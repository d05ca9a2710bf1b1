"""A thermal unit as a case describes it, and a schedule for it."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import Discriminator, Field, Tag, model_validator

from app.schema import NonNegative, Number, Schema, Text

Megawatts = Annotated[float, Field(ge=0, le=1e7)]
Hours = Annotated[float, Field(ge=0, le=1e6)]

# Published data is rounded, so a curve may slightly miss a unit's limit, or be slightly concave.
_ROUNDING = 1e-6


class QuadraticCost(Schema):
    """Per hour online: quadratic * MW^2 + linear * MW + no_load."""

    quadratic: NonNegative = 0.0
    linear: Number
    no_load: Number = 0.0


class CostPoint(Schema):
    power_mw: Megawatts
    cost_per_hour: Number


class CostCurve(Schema):
    """Straight lines between points that run from `min_mw` to `max_mw`."""

    points: Annotated[list[CostPoint], Field(min_length=1, max_length=100)]


def _cost_form(cost: Any) -> str:
    has_points = "points" in cost if isinstance(cost, dict) else isinstance(cost, CostCurve)
    return "curve" if has_points else "polynomial"


class ColdStart(Schema):
    after_hours: Hours
    """From this long offline, `cost` replaces the cost of a warmer start."""
    cost: NonNegative


class InitialState(Schema):
    on: bool
    hours: Hours
    """How long the unit has been in this state."""
    power_mw: Megawatts | None = None
    """Output just before the first step. Without it, no ramp limit binds in the first step."""


class ThermalUnit(Schema):
    name: Text
    min_mw: Megawatts
    max_mw: Megawatts
    ramp_mw_per_step: Megawatts | None = None
    """Does not bind in the step of a start or a stop. Absent means no limit."""
    ramp_down_mw_per_step: Megawatts | None = None
    """Where it differs from `ramp_mw_per_step`."""
    startup_limit_mw: Megawatts | None = None
    """The most that the unit gives in its first step online."""
    shutdown_limit_mw: Megawatts | None = None
    """The most that the unit gives in its last step online."""
    min_up_hours: Hours = 0.0
    min_down_hours: Hours = 0.0
    must_run: bool = False
    cost: Annotated[
        Annotated[QuadraticCost, Tag("polynomial")] | Annotated[CostCurve, Tag("curve")],
        Discriminator(_cost_form),
    ]
    startup_cost: NonNegative = 0.0
    cold_starts: list[ColdStart] = Field(default=[], max_length=20)
    shutdown_cost: NonNegative = 0.0
    inertia_s: Annotated[float, Field(ge=0, le=100)] = 0.0
    """The inertia constant H, on `max_mw`."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if found := list(self.contradictions()):
            raise ValueError(f"unit {self.name}: {', and '.join(found)}")
        return self

    def contradictions(self) -> Iterator[str]:
        """What makes the data impossible. A subclass adds the rules of its own fields."""
        if self.min_mw > self.max_mw:
            yield f"min_mw {self.min_mw:g} is above max_mw {self.max_mw:g}"
            return
        for field, action in (("startup_limit_mw", "start"), ("shutdown_limit_mw", "stop")):
            if (limit := getattr(self, field)) is not None and limit < self.min_mw - _ROUNDING:
                yield f"{field} {limit:g} is below min_mw {self.min_mw:g}, so it could never {action}"
        if any(a.after_hours >= b.after_hours for a, b in pairwise(self.cold_starts)):
            yield "cold_starts must be in rising order of after_hours"
        if any(a > b for a, b in pairwise([self.startup_cost, *(cold.cost for cold in self.cold_starts)])):
            yield "a colder start must not cost less than a warmer one"
        if isinstance(self.cost, CostCurve):
            yield from self._curve_contradictions(self.cost.points)

    def initial_contradictions(self, initial: InitialState) -> Iterator[str]:
        power = initial.power_mw
        if initial.on and power is not None and not -_ROUNDING <= power - self.min_mw <= self._span_mw:
            yield f"it starts online at {power:g} MW, outside {self.min_mw:g} to {self.max_mw:g} MW"
        if not initial.on and power:
            yield f"it starts offline but at {power:g} MW"
        if self.must_run and not initial.on and initial.hours < self.min_down_hours:
            yield f"it must run, but has been off for {initial.hours:g} h of its {self.min_down_hours:g} h"

    @property
    def _span_mw(self) -> float:
        return self.max_mw - self.min_mw + _ROUNDING

    def _curve_contradictions(self, points: list[CostPoint]) -> Iterator[str]:
        first, last = points[0].power_mw, points[-1].power_mw
        if any(a.power_mw >= b.power_mw for a, b in pairwise(points)):
            yield "the points of its cost curve must be in rising order of power"
            return
        if first > self.min_mw + _ROUNDING or last < self.max_mw - _ROUNDING:
            yield (
                f"its cost curve covers {first:g} to {last:g} MW, "
                f"but it runs from {self.min_mw:g} to {self.max_mw:g} MW"
            )
        slopes = [
            (b.cost_per_hour - a.cost_per_hour) / (b.power_mw - a.power_mw) for a, b in pairwise(points)
        ]
        for point, (before, after) in zip(points[1:], pairwise(slopes), strict=False):
            if after < before - _ROUNDING * max(1.0, abs(before)):
                yield (
                    f"its cost curve is not convex: the marginal cost falls "
                    f"from {before:g} to {after:g} at {point.power_mw:g} MW"
                )
                return


def require_distinct_names(units: Iterable[ThermalUnit]) -> None:
    """For a case's validator."""
    if repeated := [name for name, uses in Counter(unit.name for unit in units).items() if uses > 1]:
        raise ValueError(f"more than one unit is named {repeated[0]}")


@dataclass(frozen=True)
class Horizon:
    steps: int
    step_hours: float
    cyclic: bool = False
    """The first step follows the last, as in a typical day, so there is no initial state."""


@dataclass(frozen=True)
class Group:
    """One unit, or several identical ones that are committed as a count."""

    unit: ThermalUnit
    count: int = 1
    initial: InitialState | None = None
    """Of every unit in the group. Needed unless the horizon is cyclic."""
    reserve_uses_ramp: bool = False
    """The pglib-uc rules: reserve counts against the ramp, start-up and shutdown limits, and ramps
    apply to the output above `min_mw` through a start or a stop too."""


@dataclass(frozen=True)
class UnitSchedule:
    """A group's totals in each step."""

    on: Sequence[int]
    power_mw: Sequence[float]
    starts: Sequence[int]
    """In a group, one unit may start in the step in which another stops."""
