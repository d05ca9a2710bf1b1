"""Which units are online: the three-variable form of Rajan and Takriti (2005), for counts of units."""

from typing import Any

from pyomo.core import Block, ConstraintList, NonNegativeIntegers, NonNegativeReals, Var, quicksum

from app.engines.components.thermal.limits import Limits, steps_to_cover
from app.engines.components.thermal.unit import Group, Horizon


class Commitment:
    """`on`, `start` and `stop` count a group's units in each step. A stop is the first step offline."""

    def __init__(self, block: Block, group: Group, horizon: Horizon) -> None:
        if (group.initial is None) != horizon.cyclic:
            raise ValueError("a group has an initial state unless its horizon is cyclic")
        self.block, self.group, self.horizon = block, group, horizon
        self.limits = Limits.of(group, horizon)
        self.steps = range(horizon.steps)
        for name in ("on", "start", "stop"):
            block.add_component(name, Var(self.steps, domain=NonNegativeIntegers, bounds=(0, group.count)))
        self.on: list[Any] = list(block.on.values())
        self.start: list[Any] = list(block.start.values())
        self.stop: list[Any] = list(block.stop.values())
        self._link_states()
        self._keep_minimum_times()
        self._hold_forced_states()

    def at(self, series: list[Any], step: int) -> Any:
        """A step's entry. A cyclic horizon repeats. Outside any other, nothing starts or stops."""
        if self.horizon.cyclic:
            return series[step % len(series)]
        return series[step] if 0 <= step < len(series) else 0

    def on_before(self, step: int) -> Any:
        initial = self.group.initial
        return self.group.count * initial.on if step == 0 and initial else self.on[step - 1]

    def switching_cost(self) -> Any:
        """Every start at its coldest price, less what the warmer ones save, plus the shutdowns."""
        unit = self.group.unit
        coldest = unit.cold_starts[-1].cost if unit.cold_starts else unit.startup_cost
        cost = coldest * quicksum(self.start) + unit.shutdown_cost * quicksum(self.stop)
        return cost - self._warm_start_savings(coldest) if unit.cold_starts else cost

    def _link_states(self) -> None:
        """on[t] - on[t-1] = start[t] - stop[t]"""
        self.block.transition = ConstraintList()
        for t in self.steps:
            self.block.transition.add(self.on[t] - self.on_before(t) - self.start[t] + self.stop[t] == 0)

    def _keep_minimum_times(self) -> None:
        """Units that started within the minimum up time are on, and likewise for stops."""
        self.block.minimum_time = rows = ConstraintList()
        for t in self.steps:
            rows.add(self._recent(self.start, t, self.limits.up_steps) - self.on[t] <= 0)
            rows.add(self._recent(self.stop, t, self.limits.down_steps) + self.on[t] <= self.group.count)

    def _recent(self, series: list[Any], step: int, length: int) -> Any:
        if not self.horizon.cyclic:
            return quicksum(series[max(step - length + 1, 0) : step + 1])
        days, rest = divmod(length, len(series))
        within_a_day = quicksum(series[step - back] for back in range(rest))
        return within_a_day + days * quicksum(series) if days else within_a_day

    def _hold_forced_states(self) -> None:
        unit, initial, count = self.group.unit, self.group.initial, self.group.count
        if unit.must_run:
            for on in self.on:
                on.setlb(count)
        if initial:
            minimum_hours = unit.min_up_hours if initial.on else unit.min_down_hours
            for t in self.steps[: steps_to_cover(minimum_hours - initial.hours, self.horizon)]:
                self.on[t].bounds = (count * initial.on, count * initial.on)
                self.start[t].setub(0)
                self.stop[t].setub(0)

    def _warm_start_savings(self, coldest: float) -> Any:
        """Pair each warm start with the stop before it (Knueven, Ostrowski and Watson 2020)."""
        savings = self._savings_by_pair(coldest)
        self.block.restart = Var(list(savings), domain=NonNegativeReals, bounds=(0, self.group.count))
        by_stop: dict[int, list[Any]] = {}
        by_start: dict[int, list[Any]] = {}
        for (stop, start), restart in self.block.restart.items():
            by_stop.setdefault(stop % len(self.steps) if self.horizon.cyclic else stop, []).append(restart)
            by_start.setdefault(start, []).append(restart)
        self.block.pairing = rows = ConstraintList()
        for stop, restarts in by_stop.items():
            rows.add(quicksum(restarts) - (self.stop[stop] if stop >= 0 else self.group.count) <= 0)
        for start, restarts in by_start.items():
            rows.add(quicksum(restarts) - self.start[start] <= 0)
        return quicksum(saving * self.block.restart[pair] for pair, saving in savings.items())

    def _savings_by_pair(self, coldest: float) -> dict[tuple[int, int], float]:
        """By (step of the stop, step of the start). Step -1 is the stop before a horizon that has a start."""
        unit, initial, step_hours = self.group.unit, self.group.initial, self.horizon.step_hours

        def saving(hours_off: float) -> float:
            reached = [cold.cost for cold in unit.cold_starts if cold.after_hours <= hours_off + 1e-9]
            return coldest - (reached[-1] if reached else unit.startup_cost)

        cold_steps = steps_to_cover(unit.cold_starts[-1].after_hours, self.horizon)
        longest = min(cold_steps, len(self.steps) * self.group.count)
        savings = {}
        for steps_off in range(self.limits.down_steps, longest):
            saved = saving(steps_off * step_hours)
            for start in self.steps[0 if self.horizon.cyclic else steps_off :]:
                savings[start - steps_off, start] = saved
        if initial and not initial.on:
            savings |= {(-1, start): saving(initial.hours + start * step_hours) for start in self.steps}
        return {pair: saved for pair, saved in savings.items() if saved > 0}
