"""Re-tests a unit's schedule and recomputes its cost, from the case's own figures.

It shares no code with the model. Steps are numbered from 0, as in the result's lists.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from app.engines.components.thermal.unit import CostCurve, Group, Horizon, ThermalUnit, UnitSchedule
from app.schema import Notice

TOLERANCE_MW = 1e-3
_TOLERANCE_HOURS = 1e-6


@dataclass(frozen=True)
class UnitCosts:
    fuel: float
    """With the no-load cost. The units of a group share its output equally."""
    startup: float
    shutdown: float


def unit_violations(group: Group, horizon: Horizon, schedule: UnitSchedule) -> list[Notice]:
    run = _Run(group, horizon, schedule)
    found = (*run.commitment(), *run.minimum_times(), *run.output_limits(), *run.ramps())
    return [Notice(code=code, detail=f"step {t}: {group.unit.name} {fault}") for code, t, fault in found]


def unit_costs(group: Group, horizon: Horizon, schedule: UnitSchedule) -> UnitCosts:
    run = _Run(group, horizon, schedule)
    hourly = sum(
        on * hourly_fuel_cost(group.unit, power / on)
        for on, power in zip(schedule.on, schedule.power_mw, strict=True)
        if on
    )
    return UnitCosts(
        hourly * horizon.step_hours, run.startup_cost(), group.unit.shutdown_cost * sum(run.stops)
    )


def unit_headroom_mw(group: Group, horizon: Horizon, schedule: UnitSchedule) -> list[float]:
    """What the units online could add in each step."""
    run = _Run(group, horizon, schedule)
    return [max(run.available_mw(t) - power, 0.0) for t, power in enumerate(schedule.power_mw)]


def hourly_fuel_cost(unit: ThermalUnit, power_mw: float) -> float:
    cost = unit.cost
    if isinstance(cost, CostCurve):
        points = cost.points
        return float(np.interp(power_mw, [p.power_mw for p in points], [p.cost_per_hour for p in points]))
    return cost.quadratic * power_mw**2 + cost.linear * power_mw + cost.no_load


_Violations = Iterator[tuple[str, int, str]]


class _Run:
    def __init__(self, group: Group, horizon: Horizon, schedule: UnitSchedule) -> None:
        self.group, self.unit, self.horizon = group, group.unit, horizon
        self.on, self.power, self.starts = schedule.on, schedule.power_mw, schedule.starts
        initial = group.initial
        on_before = [group.count * initial.on if initial else self.on[-1], *self.on[:-1]]
        self.stops = [a + new - b for a, new, b in zip(on_before, self.starts, self.on, strict=True)]
        self.power_before: list[float | None] = [self.power[-1], *self.power[:-1]]
        if initial:
            known = initial.power_mw if initial.on else 0.0
            self.power_before[0] = None if known is None else group.count * known
        self.rise = self.unit.max_mw if self.unit.ramp_mw_per_step is None else self.unit.ramp_mw_per_step
        self.fall = self.rise if self.unit.ramp_down_mw_per_step is None else self.unit.ramp_down_mw_per_step
        self.first = self._capped(self.unit.startup_limit_mw)
        self.last = self._capped(self.unit.shutdown_limit_mw)
        if group.reserve_uses_ramp:
            self.first = min(self.first, self.unit.min_mw + self.rise)

    def commitment(self) -> _Violations:
        for t, (on, starts, stops) in enumerate(zip(self.on, self.starts, self.stops, strict=True)):
            if not 0 <= on <= self.group.count or starts < 0 or stops < 0:
                yield "commitment", t, f"has {on} of {self.group.count} online after {starts} starts"
            elif self.unit.must_run and on < self.group.count:
                yield "must_run", t, "must run, but is off"

    def minimum_times(self) -> _Violations:
        for t, on in enumerate(self.on):
            if self._within_minimum_time(t, online=True) > on:
                yield "minimum_up_time", t, f"is off within {self.unit.min_up_hours:g} h of a start"
            if self._within_minimum_time(t, online=False) > self.group.count - on:
                yield "minimum_down_time", t, f"is on within {self.unit.min_down_hours:g} h of a stop"

    def output_limits(self) -> _Violations:
        for t, (on, power) in enumerate(zip(self.on, self.power, strict=True)):
            low, high = on * self.unit.min_mw, self._ceiling_mw(t)
            if not low - TOLERANCE_MW <= power <= high + TOLERANCE_MW:
                yield "output_limit", t, f"gives {power:.3f} MW, outside {low:g} to {high:g} MW"

    def ramps(self) -> _Violations:
        last = min(self.last, self.unit.min_mw + self.fall) if self.group.reserve_uses_ramp else self.last
        for t, (before, power) in enumerate(zip(self.power_before, self.power, strict=True)):
            if before is None:
                continue
            staying = self.on[t] - self.starts[t]
            lowest = before - staying * self.fall - self.stops[t] * last + self.starts[t] * self.unit.min_mw
            if not lowest - TOLERANCE_MW <= power <= self._ramped_up_mw(t) + TOLERANCE_MW:
                yield "ramp", t, f"goes from {before:.3f} to {power:.3f} MW, faster than it can"

    def available_mw(self, step: int) -> float:
        if self.group.reserve_uses_ramp:
            return min(self._ceiling_mw(step), self._ramped_up_mw(step))
        return self.on[step] * self.unit.max_mw

    def startup_cost(self) -> float:
        """Starts are paired with stops at the least total cost. A single unit's pair is its last stop."""
        if not self.unit.cold_starts or not any(self.starts):
            return self.unit.startup_cost * sum(self.starts)
        from scipy.optimize import linear_sum_assignment

        step_hours, initial = self.horizon.step_hours, self.group.initial
        started = np.repeat(np.arange(len(self.on)) * step_hours, np.maximum(self.starts, 0))
        stopped = np.repeat(np.arange(len(self.on)) * step_hours, np.maximum(self.stops, 0))
        if initial and not initial.on:
            stopped = np.append(stopped, [-initial.hours] * self.group.count)
        hours_off = started[:, None] - stopped[None, :]
        shortest = self.unit.min_down_hours - _TOLERANCE_HOURS
        if self.horizon.cyclic:
            day = len(self.on) * step_hours
            hours_off += day * np.ceil((max(shortest, _TOLERANCE_HOURS) - hours_off) / day)
        costs = np.full(hours_off.shape, self.unit.startup_cost)
        for cold in self.unit.cold_starts:
            costs[(hours_off >= cold.after_hours - _TOLERANCE_HOURS) | (hours_off < shortest)] = cold.cost
        return float(costs[linear_sum_assignment(costs)].sum())

    def _capped(self, limit_mw: float | None) -> float:
        return self.unit.max_mw if limit_mw is None else min(limit_mw, self.unit.max_mw)

    def _within_minimum_time(self, step: int, *, online: bool) -> int:
        """How many units entered this state too recently to have left it."""
        hours = self.unit.min_up_hours if online else self.unit.min_down_hours
        changes, initial = self.starts if online else self.stops, self.group.initial
        length = max(int(np.ceil((hours - _TOLERANCE_HOURS) / self.horizon.step_hours)), 1)
        if initial is None:
            days, rest = divmod(length, len(changes))
            return days * sum(changes) + sum(changes[step - back] for back in range(rest))
        elapsed = initial.hours + step * self.horizon.step_hours
        from_before = self.group.count if initial.on == online and elapsed < hours - _TOLERANCE_HOURS else 0
        return from_before + sum(changes[max(step + 1 - length, 0) : step + 1])

    def _ceiling_mw(self, step: int) -> float:
        following = step + 1 < len(self.on) or self.horizon.cyclic
        starting, stopping = self.starts[step], self.stops[(step + 1) % len(self.on)] if following else 0
        brief = self.unit.min_up_hours <= self.horizon.step_hours + _TOLERANCE_HOURS
        both = min(starting, stopping) if brief else 0
        steady = self.on[step] - starting - stopping + both
        edges = (starting - both) * self.first + (stopping - both) * self.last
        return steady * self.unit.max_mw + edges + both * min(self.first, self.last)

    def _ramped_up_mw(self, step: int) -> float:
        if (before := self.power_before[step]) is None:
            return float("inf")
        staying = self.on[step] - self.starts[step]
        return (
            before
            - self.stops[step] * self.unit.min_mw
            + staying * self.rise
            + self.starts[step] * self.first
        )
