"""A unit's hourly cost as the highest of a few straight lines, which keeps the model linear."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from app.engines.components.thermal.unit import CostCurve, QuadraticCost, ThermalUnit

_MAX_TANGENTS = 40


@dataclass(frozen=True)
class Line:
    """Cost per hour against the output above `min_mw`."""

    at_minimum: float
    slope: float

    def __call__(self, above_mw: float) -> float:
        return self.at_minimum + self.slope * above_mw


def fuel_lines(unit: ThermalUnit, tolerance: float) -> list[Line]:
    """Lines in rising order of slope, never above the true cost, so that a solver's bound stays a bound.

    A curve is exact. A quadratic is exact at both limits, and between them is short by at most
    `tolerance` times the cost at full output, as far as 40 tangents allow.
    """
    if isinstance(unit.cost, CostCurve):
        lines = _chords(unit.cost, unit.min_mw)
    else:
        lines = _tangents(unit.cost, unit.min_mw, unit.max_mw, tolerance)
    return upper_envelope(lines, unit.max_mw - unit.min_mw)


def add_costs(first: Sequence[Line], second: Sequence[Line], span_mw: float) -> list[Line]:
    """The sum of two convex costs."""
    sums = [Line(a.at_minimum + b.at_minimum, a.slope + b.slope) for a in first for b in second]
    return upper_envelope(sums, span_mw)


def upper_envelope(lines: Sequence[Line], span_mw: float) -> list[Line]:
    """The lines that are highest somewhere between no output above the minimum and `span_mw`."""
    kept = [max(lines, key=lambda line: (round(line.at_minimum, 9), line.slope))]
    while steeper := [line for line in lines if line.slope > kept[-1].slope + 1e-9]:
        following = min(steeper, key=lambda line: (round(_crossing(kept[-1], line), 7), -line.slope))
        if _crossing(kept[-1], following) >= span_mw - 1e-7:
            break
        kept.append(following)
    return kept


def _crossing(flatter: Line, steeper: Line) -> float:
    return (flatter.at_minimum - steeper.at_minimum) / (steeper.slope - flatter.slope)


def _chords(curve: CostCurve, min_mw: float) -> list[Line]:
    lines = []
    for left, right in pairwise(curve.points):
        slope = (right.cost_per_hour - left.cost_per_hour) / (right.power_mw - left.power_mw)
        lines.append(Line(left.cost_per_hour + slope * (min_mw - left.power_mw), slope))
    return lines or [Line(curve.points[0].cost_per_hour, 0.0)]


def _tangents(cost: QuadraticCost, min_mw: float, max_mw: float, tolerance: float) -> list[Line]:
    def hourly(power_mw: float) -> float:
        return (cost.quadratic * power_mw + cost.linear) * power_mw + cost.no_load

    # Midway between two tangents that are h apart, the curve lies quadratic * (h / 2)^2 above them.
    allowed = max(tolerance * abs(hourly(max_mw)), 1e-9)
    gaps = math.ceil((max_mw - min_mw) / 2 * math.sqrt(cost.quadratic / allowed))
    lines = []
    for power_mw in np.linspace(min_mw, max_mw, min(gaps + 1, _MAX_TANGENTS)).tolist():
        slope = 2 * cost.quadratic * power_mw + cost.linear
        lines.append(Line(hourly(power_mw) + slope * (min_mw - power_mw), slope))
    return lines
