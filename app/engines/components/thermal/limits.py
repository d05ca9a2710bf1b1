"""A unit's limits in the model's terms: steps, and MW above the minimum."""

import math
from dataclasses import dataclass
from typing import Self

from app.engines.components.thermal.unit import Group, Horizon


def steps_to_cover(hours: float, horizon: Horizon) -> int:
    """The fewest steps that last this long."""
    return max(math.ceil(hours / horizon.step_hours - 1e-9), 0)


@dataclass(frozen=True)
class Limits:
    span_mw: float
    rise_mw: float
    fall_mw: float
    first_mw: float
    """In the first step online."""
    last_mw: float
    """In the last step online."""
    last_with_reserve_mw: float
    up_steps: int
    down_steps: int

    @classmethod
    def of(cls, group: Group, horizon: Horizon) -> Self:
        unit = group.unit
        span = unit.max_mw - unit.min_mw

        def within_span(limit_mw: float | None, less_mw: float = 0.0) -> float:
            return span if limit_mw is None else min(max(limit_mw - less_mw, 0.0), span)

        rise = within_span(unit.ramp_mw_per_step)
        fall = rise if unit.ramp_down_mw_per_step is None else within_span(unit.ramp_down_mw_per_step)
        first = within_span(unit.startup_limit_mw, unit.min_mw)
        last = within_span(unit.shutdown_limit_mw, unit.min_mw)
        return cls(
            span_mw=span,
            rise_mw=rise,
            fall_mw=fall,
            first_mw=min(first, rise) if group.reserve_uses_ramp else first,
            last_mw=min(last, fall) if group.reserve_uses_ramp else last,
            last_with_reserve_mw=last,
            up_steps=max(steps_to_cover(unit.min_up_hours, horizon), 1),
            down_steps=max(steps_to_cover(unit.min_down_hours, horizon), 1),
        )

    def lost_after_start(self, most: int) -> list[float]:
        """How much of the span is unavailable in each of the first steps online."""
        return self._unavailable_mw(self.first_mw, self.rise_mw, most)

    def lost_before_stop(self, most: int) -> list[float]:
        """The same for the last steps online, counted back from the stop."""
        return self._unavailable_mw(self.last_mw, self.fall_mw, most)

    def _unavailable_mw(self, edge_mw: float, ramp_mw: float, most: int) -> list[float]:
        lost = (self.span_mw - edge_mw - step * ramp_mw for step in range(most))
        return [mw for mw in lost if mw > 1e-9]
