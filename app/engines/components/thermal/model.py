"""A thermal unit, or a group of identical ones, as part of a Pyomo model.

The output limits and ramps are the tight ones surveyed by Knueven, Ostrowski and Watson (2020).
"""

from collections.abc import Sequence
from typing import Any

from pyomo.core import Block, ConstraintList, NonNegativeReals, Var, quicksum

from app.engines.components.thermal.commitment import Commitment
from app.engines.components.thermal.cost_lines import Line
from app.engines.components.thermal.unit import Group, Horizon, UnitSchedule


class UnitModel:
    """Fills an empty block with a group's variables and rules. Each list has one entry per step.

        day.units = Block(names)
        part = UnitModel(day.units[name], Group(unit, count), horizon, fuel_lines(unit, 1e-4))

    A group's ramp limits bind its total, which allows a little more than its units could do one by one.
    On a cyclic horizon its units may swap roles from one day to the next.
    """

    def __init__(self, block: Block, group: Group, horizon: Horizon, lines: Sequence[Line]) -> None:
        self.group, self.horizon, self._block = group, horizon, block
        self._commitment = commitment = Commitment(block, group, horizon)
        self._limits, self._steps = commitment.limits, commitment.steps
        self.on, self.start, self.stop = commitment.on, commitment.start, commitment.stop
        self.above_min_mw = self._add_power_variable("above_min_mw")
        self.power_mw: list[Any] = [
            group.unit.min_mw * on + above for on, above in zip(self.on, self.above_min_mw, strict=True)
        ]
        self.headroom_mw: list[Any] = self._limit_output()
        """What the units online could add. A caller keeps its upward reserves within this."""
        self.running_cost: Any = self._running_cost(lines)
        """Over the horizon, by `lines`."""
        self.switching_cost: Any = commitment.switching_cost()

    def schedule(self) -> UnitSchedule:
        """The solution that the variables hold."""
        on = [round(count.value) for count in self.on]
        unit, span = self.group.unit, self._limits.span_mw
        power = [
            count * unit.min_mw + min(max(above.value, 0.0), count * span)
            for count, above in zip(on, self.above_min_mw, strict=True)
        ]
        return UnitSchedule(on, power, [round(count.value) for count in self.start])

    @property
    def is_ramp_limited(self) -> bool:
        limits = self._limits
        return min(limits.rise_mw, limits.fall_mw, limits.first_mw, limits.last_mw) < limits.span_mw

    def callable_reserve(self, name: str) -> list[Any]:
        """An upward reserve that can be called in any steps, and dropped again, within the ramp limits."""
        limits, above, reserve = self._limits, self.above_min_mw, self._add_power_variable(name)
        self._block.add_component(f"{name}_limit", rows := ConstraintList())
        called = [mw + extra for mw, extra in zip(above, reserve, strict=True)]
        if min(limits.first_mw, limits.last_mw) < limits.span_mw:
            for t in self._steps:
                for ceiling in self._ceilings(t, limits.last_mw):
                    rows.add(called[t] - ceiling <= 0)
        self._limit_ramps(rows, called, called)
        if not self.group.reserve_uses_ramp:
            # The new rows imply the plain ones.
            self._block.ramp.deactivate()
        return reserve

    def _add_power_variable(self, name: str) -> list[Any]:
        most = self.group.count * self._limits.span_mw
        self._block.add_component(name, Var(self._steps, domain=NonNegativeReals, bounds=(0, most)))
        return list(self._block.component(name).values())

    def _limit_output(self) -> list[Any]:
        limits, above = self._limits, self.above_min_mw
        self._block.output_limit = rows = ConstraintList()
        uses_ramp = self.group.reserve_uses_ramp
        last = limits.last_with_reserve_mw
        ceilings = [self._ceilings(t, last) for t in self._steps]
        # Reserve needs a variable of its own only where more than one limit bears on it.
        several_limits = limits.rise_mw < limits.span_mw or len(ceilings[0]) > 1
        available = self._add_power_variable("available_mw") if uses_ramp and several_limits else above
        for t in self._steps:
            for ceiling in ceilings[t]:
                rows.add(available[t] - ceiling <= 0)
            if available is not above:
                rows.add(above[t] - available[t] <= 0)
        self._limit_shutdown_ramp()
        self._block.ramp = ConstraintList()
        self._limit_ramps(self._block.ramp, available, above)
        if available is not above:
            return [available[t] - above[t] for t in self._steps]
        if uses_ramp:
            return [ceilings[t][0] - above[t] for t in self._steps]
        return [limits.span_mw * self.on[t] - above[t] for t in self._steps]

    def _ceilings(self, step: int, last_mw: float) -> list[Any]:
        """The span of the units online, less what a recent start or the next stop makes unavailable."""
        limits, stopping = self._limits, self._commitment.at(self.stop, step + 1)
        span, first = limits.span_mw, limits.first_mw
        if limits.up_steps == 1 and max(first, last_mw) < span:
            # The same unit may be in its first step and its last, so the two losses do not add.
            online, starting = span * self.on[step], self.start[step]
            return [
                online - (span - first) * starting - max(first - last_mw, 0) * stopping,
                online - (span - last_mw) * stopping - max(last_mw - first, 0) * starting,
            ]
        after_start = limits.lost_after_start(min(limits.up_steps - (last_mw < span), len(self._steps)))
        return [self._ceiling(step, after_start, [span - last_mw] if last_mw < span else [])]

    def _ceiling(self, step: int, after_start: list[float], before_stop: list[float]) -> Any:
        at = self._commitment.at
        lost = [mw * at(self.start, step - back) for back, mw in enumerate(after_start)]
        lost += [mw * at(self.stop, step + 1 + ahead) for ahead, mw in enumerate(before_stop)]
        return self._limits.span_mw * self.on[step] - quicksum(lost)

    def _limit_shutdown_ramp(self) -> None:
        """Output, unlike reserve, has to ramp down over the steps before a stop."""
        limits = self._limits
        before_stop = limits.lost_before_stop(min(limits.up_steps, len(self._steps)))
        if len(before_stop) > 1:
            after_start = limits.lost_after_start(min(limits.up_steps - len(before_stop), len(self._steps)))
            for t in self._steps:
                self._block.output_limit.add(
                    self.above_min_mw[t] - self._ceiling(t, after_start, before_stop) <= 0
                )

    def _limit_ramps(self, rows: ConstraintList, rises_to: list[Any], falls_from: list[Any]) -> None:
        """rises_to[t] - above[t-1] <= rise * (units that stay on) + first * start[t], and so downward"""
        limits, above = self._limits, self.above_min_mw
        for t in self._steps:
            low, high = above[t - 1], falls_from[t - 1]
            if t == 0 and not self.horizon.cyclic:
                low = high = self._initial_above_min_mw()
                if high is None:
                    continue
                if high > self.group.count * limits.last_mw + 1e-9:
                    self.stop[0].setub(0)
            staying = self.on[t] - self.start[t]
            if limits.rise_mw < limits.span_mw:
                rows.add(rises_to[t] - low - limits.rise_mw * staying - limits.first_mw * self.start[t] <= 0)
            if limits.fall_mw < limits.span_mw:
                rows.add(high - above[t] - limits.fall_mw * staying - limits.last_mw * self.stop[t] <= 0)

    def _initial_above_min_mw(self) -> float | None:
        initial = self.group.initial
        if initial is None or not initial.on or initial.power_mw is None:
            return None
        return self.group.count * min(max(initial.power_mw - self.group.unit.min_mw, 0), self._limits.span_mw)

    def _running_cost(self, lines: Sequence[Line]) -> Any:
        """The first line, plus the most by which a steeper one exceeds it."""
        first, above = lines[0], self.above_min_mw
        hourly = first.at_minimum * quicksum(self.on) + first.slope * quicksum(above)
        if len(lines) == 1:
            return self.horizon.step_hours * hourly
        # Held in MW at the steepest slope, which keeps the rows well scaled whatever the currency.
        scale = lines[-1].slope - first.slope
        excess = self._add_power_variable("excess_mw")
        self._block.cost_line = rows = ConstraintList()
        for line in lines[1:]:
            slope, offset = (line.slope - first.slope) / scale, (line.at_minimum - first.at_minimum) / scale
            starting, stopping = (gap / scale for gap in self._start_and_stop_lifts(line, lines))
            for t in self._steps:
                floor = slope * above[t] + offset * self.on[t]
                if starting or stopping:
                    floor += starting * self.start[t] + stopping * self._commitment.at(self.stop, t + 1)
                rows.add(floor - excess[t] <= 0)
        return self.horizon.step_hours * (hourly + scale * quicksum(excess))

    def _start_and_stop_lifts(self, line: Line, lines: Sequence[Line]) -> tuple[float, float]:
        """How far a cost line can be raised in a unit's first step online, and in its last."""

        def gap(most_mw: float) -> float:
            flatter = max(other(most_mw) for other in lines if other.slope <= line.slope)
            return flatter - line(most_mw)

        starting, stopping = gap(self._limits.first_mw), gap(self._limits.last_mw)
        return starting, stopping if self._limits.up_steps > 1 else max(stopping - starting, 0.0)
