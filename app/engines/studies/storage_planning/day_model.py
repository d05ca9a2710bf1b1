"""One typical day as part of a Pyomo model: Eqs. 12, 13, 15, 16 and 18 to 21 of Chen et al."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import Binary, Block, ConstraintList, NonNegativeReals, Var, VarList, quicksum, value

from app.engines.components.storage.battery import stored_change
from app.engines.components.storage.constraints import Mode, add_exclusive_modes, add_soc_balance
from app.engines.components.thermal.cost_lines import fuel_lines
from app.engines.components.thermal.model import UnitModel
from app.engines.studies.storage_planning.case import Size, TypicalDay
from app.engines.studies.storage_planning.evaluator import DayPlan, System
from app.series.grid import Floats

# The most that the straight lines under the fuel curves may miss, as a share of the gap.
_FUEL_SHARE_OF_GAP = 0.05


@dataclass(frozen=True)
class Rating:
    """The battery's size, as numbers or as expressions of the model."""

    power_mw: Any
    energy_mwh: Any
    most_power_mw: float


class DayModel:
    """`joint` makes the standby reserve a decision. `elastic` lets supply and reserve fall short."""

    def __init__(
        self,
        block: Block,
        system: System,
        day: TypicalDay,
        rating: Rating,
        *,
        joint: bool,
        elastic: bool = False,
    ) -> None:
        self.block, self.system, self.day, self.rating = block, system, day, rating
        self._case, self._joint, self._steps = system.case, joint, range(system.case.steps)
        self.reserve_by_group: dict[tuple[int, int], Any] = {}
        """By group and step, where another part of the model decides who holds the reserve."""
        self.shortfalls: dict[tuple[str, int], Any] = {}
        if elastic:
            block.shortfall = Var(["supply", "surplus", "reserve"], self._steps, domain=NonNegativeReals)
            self.shortfalls = dict(block.shortfall.items())
        self.units = self._commit_units()
        self._run_battery()
        self._hold_emergency_power()
        self._balance_power()
        self._hold_reserve()
        annual_hours = day.days_per_year * self._case.step_hours
        self.curtailed_mwh: Any = annual_hours * (
            quicksum(block.curtailed_mw.values()) + self._wind_lost_mw()
        )
        self.cost: Any = (
            day.days_per_year * quicksum(unit.running_cost + unit.switching_cost for unit in self.units)
            + self._case.curtailment_cost_per_mwh * self.curtailed_mwh
            + self._case.reserve_cost_per_mwh * annual_hours * quicksum(block.reserve_mw.values())
        )
        """In a year, without shedding."""

    def plan(self, size: Size) -> DayPlan:
        """The solution that the variables hold."""
        block, units = self.block, [unit.schedule() for unit in self.units]
        battery_mw = _values(block.discharge_mw) - _values(block.charge_mw)
        stored_mwh = np.minimum(_values(block.stored_mwh), size.energy_mwh)
        most_mw = np.array([[unit.max_mw] for unit in self._case.units]) * [unit.on for unit in units]
        headroom_mw = np.maximum(most_mw - [unit.power_mw for unit in units], 0.0)
        # Where the model is indifferent to who holds the reserve, headroom decides, not the solver's whim.
        load_mw, emergency_mw = (
            np.array(self.day.load_mw),
            self.system.emergency_mw(size, battery_mw, stored_mwh),
        )
        needed_mw = np.maximum(
            np.multiply(self.system.standby, self._fixed_fraction * load_mw),
            np.multiply(self.system.shaving, self._case.min_reserve_fraction * load_mw - emergency_mw),
        )
        if self._joint:
            needed_mw = np.where(self.system.standby, _values(block.reserve_mw), needed_mw)
        reserve_mw = headroom_mw * np.minimum(needed_mw / np.maximum(headroom_mw.sum(axis=0), 1e-9), 1.0)
        for (group, t), held in self.reserve_by_group.items():
            reserve_mw[group, t] = np.clip(value(held), 0.0, headroom_mw[group, t])
        return DayPlan(units, reserve_mw, battery_mw, stored_mwh, _values(block.curtailed_mw))

    @property
    def _fixed_fraction(self) -> float:
        return 0.0 if self._joint else self._case.fixed_reserve_fraction

    def _short(self, of: str, step: int) -> Any:
        return self.shortfalls.get((of, step), 0)

    def _commit_units(self) -> list[UnitModel]:
        system, tolerance = self.system, _FUEL_SHARE_OF_GAP * self._case.mip_gap
        self.block.units = Block(range(len(system.groups)))
        return [
            UnitModel(self.block.units[index], group, system.horizon, fuel_lines(group.unit, tolerance))
            for index, group in enumerate(system.groups)
        ]

    def _run_battery(self) -> None:
        """Power and energy stay within the size (Eq. 19), and nothing flows outside the windows (Eq. 20)."""
        block, rating, storage = self.block, self.rating, self._case.storage
        efficiencies = storage.charge_efficiency, storage.discharge_efficiency
        limits = {t: (0, rating.most_power_mw * self.system.shaving[t]) for t in self._steps}
        block.charge_mw, block.discharge_mw = Var(self._steps, bounds=limits), Var(self._steps, bounds=limits)
        block.stored_mwh = Var(self._steps, domain=NonNegativeReals)
        changes = (
            stored_change(block.charge_mw[t], block.discharge_mw[t], self._case.step_hours, *efficiencies)
            for t in self._steps
        )
        add_soc_balance(block, block.stored_mwh.values(), block.stored_mwh[self._steps[-1]], changes)
        block.battery = rows = ConstraintList()
        for t in self._steps:
            rows.add(block.stored_mwh[t] - rating.energy_mwh <= 0)
            rows.add(block.charge_mw[t] + block.discharge_mw[t] - rating.power_mw <= 0)
        if min(efficiencies) < 1 and rating.most_power_mw:
            # A lossy battery could otherwise burn wind by charging and discharging at once.
            in_windows = [t for t in self._steps if self.system.shaving[t]]
            add_exclusive_modes(block, [Mode(block.charge_mw), Mode(block.discharge_mw)], in_windows)

    def _hold_emergency_power(self) -> None:
        """emergency <= rating - net discharge, and hold time * emergency / efficiency <= stored energy"""
        block, storage = self.block, self._case.storage
        block.emergency_mw = Var(self._steps, domain=NonNegativeReals)
        block.emergency = rows = ConstraintList()
        for t, emergency in block.emergency_mw.items():
            rows.add(emergency + block.discharge_mw[t] - block.charge_mw[t] - self.rating.power_mw <= 0)
            needed_mwh = storage.emergency_hold_hours / storage.discharge_efficiency * emergency
            rows.add(needed_mwh - block.stored_mwh[t] <= 0)
            if self.system.shaving[t]:
                rows.add(needed_mwh - block.stored_mwh[self._steps[t - 1]] <= 0)

    def _balance_power(self) -> None:
        """units + wind - curtailed + battery = load (Eq. 18)"""
        block, day = self.block, self.day
        block.curtailed_mw = Var(self._steps, bounds={t: (0, day.wind_mw[t]) for t in self._steps})
        block.balance = rows = ConstraintList()
        for t in self._steps:
            supply = (
                quicksum(unit.power_mw[t] for unit in self.units) + day.wind_mw[t] - block.curtailed_mw[t]
            )
            supply += block.discharge_mw[t] - block.charge_mw[t]
            rows.add(supply + self._short("supply", t) - self._short("surplus", t) == day.load_mw[t])

    def _wind_lost_mw(self) -> Any:
        """Summed over the steps. It counts as curtailed, or a battery would be bought to waste wind.

        surplus wind charged >= the lesser of the wind used, and the charge less the output above minimum
        """
        block, case, day = self.block, self._case, self.day
        matters = case.curtailment_cost_per_mwh or case.max_curtailment_rate is not None
        if not (matters and case.storage.round_trip_loss and self.rating.most_power_mw):
            return 0.0
        steps = [t for t in self._steps if self.system.shaving[t] and day.wind_mw[t]]
        block.surplus_charged_mw = Var(steps, domain=NonNegativeReals)
        block.all_wind_is_surplus = VarList(domain=Binary)
        block.surplus = rows = ConstraintList()
        for t, surplus in block.surplus_charged_mw.items():
            unavoidable = block.charge_mw[t] - quicksum(unit.above_min_mw[t] for unit in self.units)
            # It can be more than the wind only by as much as the units' minimum output is above the load.
            excess_mw = sum(unit.count * unit.min_mw for unit in case.units) - day.load_mw[t]
            if excess_mw > 0:
                is_all = block.all_wind_is_surplus.add()
                unavoidable -= min(excess_mw, self.rating.most_power_mw) * is_all
                rows.add(day.wind_mw[t] * is_all - block.curtailed_mw[t] - surplus <= 0)
            rows.add(unavoidable - surplus <= 0)
        return case.storage.round_trip_loss * quicksum(block.surplus_charged_mw.values())

    def _hold_reserve(self) -> None:
        """A share of load on the units in standby steps, and on units and battery in the windows."""
        block = self.block
        block.reserve_mw = Var(self._steps, domain=NonNegativeReals)
        block.reserve = rows = ConstraintList()
        for t, load_mw in enumerate(self.day.load_mw):
            rows.add(block.reserve_mw[t] - quicksum(unit.headroom_mw[t] for unit in self.units) <= 0)
            held = block.reserve_mw[t] + self._short("reserve", t)
            if self.system.standby[t]:
                rows.add(held >= self._fixed_fraction * load_mw)
            if self.system.shaving[t]:
                rows.add(held + block.emergency_mw[t] >= self._case.min_reserve_fraction * load_mw)


def _values(variable: Var) -> Floats:
    return np.maximum([entry.value for entry in variable.values()], 0.0)
