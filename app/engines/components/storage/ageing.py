"""What cycling does to a battery's life (Eqs. 10 and 13)."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
import rainflow
from pydantic import Field, model_validator

from app.schema import NonNegative, Schema

_DEPTH_BINS = 10
_SMALLEST_DEPTH = 1e-7


class CycleLife(Schema):
    depth: Annotated[float, Field(ge=0.001, le=1)]
    """The swing in SOC."""
    cycles: Annotated[float, Field(ge=1, le=1e9)]


class Ageing(Schema):
    cycle_life: Annotated[list[CycleLife], Field(min_length=1, max_length=20)]
    """Cycles to the end of life, in rising order of depth."""
    replacement_cost_per_mwh: NonNegative
    """Per MWh of capacity. With 0, ageing is counted and does not steer the schedule."""

    @model_validator(mode="after")
    def _life_falls_with_depth(self) -> Self:
        for shallow, deep in pairwise(self.cycle_life):
            if deep.depth <= shallow.depth:
                raise ValueError(f"cycle_life: depth must rise, but {deep.depth:g} follows {shallow.depth:g}")
            if deep.cycles > shallow.cycles:
                raise ValueError(
                    f"cycle_life: depth {deep.depth:g} gives more cycles than depth {shallow.depth:g}"
                )
        return self

    def damage(self, depth: float) -> float:
        """The share of life that a cycle uses. It is interpolated from zero through the points."""
        depths = [0.0, *(point.depth for point in self.cycle_life)]
        damages = [0.0, *(1 / point.cycles for point in self.cycle_life)]
        slope = (damages[-1] - damages[-2]) / (depths[-1] - depths[-2])
        return float(np.interp(depth, depths, damages)) + slope * max(depth - depths[-1], 0.0)

    def hinges(self, deepest: float) -> list[tuple[float, float]]:
        """The convex hull of the damage curve up to the depth `deepest`, as pairs of depth and added slope.

        damage(d) >= sum(slope * max(d - depth, 0)), with equality if the curve is convex.
        """
        ahead = [*(point.depth for point in self.cycle_life if point.depth < deepest), deepest]
        hinges, depth, slope = [], 0.0, 0.0
        while ahead:
            least_slope, reached = min(
                ((self.damage(d) - self.damage(depth)) / (d - depth), d) for d in ahead
            )
            if least_slope > slope * (1 + 1e-9):
                hinges.append((depth, least_slope - slope))
                slope = least_slope
            depth, ahead = reached, [d for d in ahead if d > reached]
        return hinges

    def is_convex(self, deepest: float) -> bool:
        hinges = self.hinges(deepest)
        return all(
            sum(slope * max(point.depth - depth, 0.0) for depth, slope in hinges) * point.cycles > 1 - 1e-6
            for point in self.cycle_life
            if point.depth < deepest
        )


class DepthBin(Schema):
    depth_up_to: float
    cycles: float
    life_used: float


class AgeingResult(Schema):
    life_used: float
    """The share of cycle life that the schedule takes."""
    full_depth_cycles: float
    """The number of cycles of depth 1 that would take as much (Eq. 10)."""
    life_years: float | None
    """The life if this schedule were repeated (Eq. 13). None if it does not cycle."""
    cycles_by_depth: list[DepthBin]


def count_ageing(ageing: Ageing, soc: Sequence[float], days: float) -> AgeingResult:
    """By rainflow counting. `soc` includes the starting value."""
    cycles, used = [0.0] * _DEPTH_BINS, [0.0] * _DEPTH_BINS
    for depth, count in rainflow.count_cycles(soc):
        if depth > _SMALLEST_DEPTH:
            index = min(int((depth - _SMALLEST_DEPTH) * _DEPTH_BINS), _DEPTH_BINS - 1)
            cycles[index] += count
            used[index] += count * ageing.damage(depth)
    life_used = sum(used)
    return AgeingResult(
        life_used=life_used,
        full_depth_cycles=life_used / ageing.damage(1.0),
        life_years=days / 365 / life_used if life_used else None,
        cycles_by_depth=[
            DepthBin(depth_up_to=(k + 1) / _DEPTH_BINS, cycles=cycles[k], life_used=used[k])
            for k in range(_DEPTH_BINS)
        ],
    )
