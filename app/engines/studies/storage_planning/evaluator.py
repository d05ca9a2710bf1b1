"""The one evaluator: what a day's dispatch costs with a given battery, in every case alike."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.engines.components.thermal.checker import unit_costs
from app.engines.components.thermal.unit import Group, Horizon, UnitSchedule
from app.engines.studies.storage_planning.case import PlanningCase, Size, TypicalDay
from app.engines.studies.storage_planning.faults import Fleet
from app.engines.studies.storage_planning.shedding import PostFault, PreFault
from app.engines.studies.storage_planning.sizes import annual_storage_cost
from app.series.grid import Floats


@dataclass(frozen=True, eq=False)
class DayPlan:
    units: Sequence[UnitSchedule]
    reserve_mw: Floats
    """By group and step."""
    battery_mw: Floats
    stored_mwh: Floats
    """At the end of each step."""
    curtailed_mw: Floats


class System:
    """A case with its typical days chosen."""

    def __init__(self, case: PlanningCase, days: Sequence[TypicalDay]) -> None:
        self.case, self.days, self.fleet = case, days, Fleet(case)
        self.groups = [Group(unit, unit.count) for unit in case.units]
        self.horizon = Horizon(case.steps, case.step_hours, cyclic=True)
        self.shaving, self.standby = case.shaving, case.standby
        self.standby_steps = [t for t, standby in enumerate(self.standby) if standby]
        self.days_per_year = sum(day.days_per_year for day in days)
        self.wind_mwh = sum(self.annual_mwh(day, day.wind_mw) for day in days)

    def share(self, days: Sequence[int]) -> float:
        return sum(self.days[day].days_per_year for day in days) / self.days_per_year

    def annual_mwh(self, day: TypicalDay, power_mw: Sequence[float] | Floats) -> float:
        return day.days_per_year * self.case.step_hours * float(np.sum(power_mw))

    def storage_cost(self, size: Size) -> float:
        return float(
            annual_storage_cost(self.case.storage, size.power_mw, size.energy_mwh, self.days_per_year)
        )

    def curtailment_rate(self, plans: Sequence[DayPlan]) -> float:
        curtailed = (self.curtailed_mwh(day, plan) for day, plan in zip(self.days, plans, strict=True))
        return sum(curtailed) / self.wind_mwh if self.wind_mwh else 0.0

    def curtailed_mwh(self, day: TypicalDay, plan: DayPlan) -> float:
        """In a year. Wind that is lost in the battery is no more use than wind that is curtailed."""
        return self.annual_mwh(day, plan.curtailed_mw + self.wind_lost_mw(day, plan))

    def wind_lost_mw(self, day: TypicalDay, plan: DayPlan) -> Floats:
        """The round-trip loss on surplus wind: the charge that units could not avoid by backing down."""
        above_min_mw = sum(
            np.subtract(run.power_mw, np.multiply(unit.min_mw, run.on))
            for unit, run in zip(self.case.units, plan.units, strict=True)
        )
        used_mw = np.maximum(day.wind_mw - plan.curtailed_mw, 0.0)
        surplus_mw: Floats = np.clip(-plan.battery_mw - np.maximum(above_min_mw, 0.0), 0.0, used_mw)
        return self.case.storage.round_trip_loss * surplus_mw

    def shedding_price(self, day: TypicalDay) -> float:
        """What one MW of expected shedding in one standby step of this day costs in a year (Eq. 17)."""
        faults, share = self.case.faults, day.days_per_year / self.days_per_year / len(self.standby_steps)
        return faults.draws_per_year * faults.shedding_cost_per_mw * share

    def emergency_mw(self, size: Size, battery_mw: Floats, stored_mwh: Floats) -> Floats:
        """What the battery can add at any moment of each step, and keep up for the hold time."""
        storage, spare_mw = self.case.storage, size.power_mw - battery_mw
        if storage.emergency_hold_hours:
            least_mwh = np.minimum(stored_mwh, np.roll(stored_mwh, 1))
            sustained_mw = least_mwh * storage.discharge_efficiency / storage.emergency_hold_hours
            spare_mw = np.minimum(spare_mw, sustained_mw)
        return np.maximum(spare_mw, 0.0)

    def pre_fault(self, day: TypicalDay, plan: DayPlan, size: Size) -> dict[int, PreFault]:
        """By standby step. The online units of a group share its output and its reserve equally."""
        fleet, emergency_mw = self.fleet, self.emergency_mw(size, plan.battery_mw, plan.stored_mwh)
        states = {}
        for t in self.standby_steps:
            counts = [unit.on[t] for unit in plan.units]
            online = fleet.online(counts)
            share = online / np.maximum(fleet.spread(counts), 1)
            states[t] = PreFault(
                load_mw=day.load_mw[t],
                online=online,
                output_mw=share * fleet.spread([unit.power_mw[t] for unit in plan.units]),
                reserve_mw=share * plan.reserve_mw[fleet.group, t],
                emergency_mw=float(emergency_mw[t]),
                battery_inertia_mws=self.case.storage.inertia_s * size.power_mw,
            )
        return states

    def post_fault(self, state: PreFault) -> PostFault:
        return PostFault(self.case.frequency, self.fleet, state, self.fleet.faults(state.online))

    def shedding_cost(self, day: TypicalDay, plan: DayPlan, size: Size) -> float:
        expected_mw = sum(self.post_fault(m).expected_mw for m in self.pre_fault(day, plan, size).values())
        return self.shedding_price(day) * expected_mw

    def dispatch_costs(self, day: TypicalDay, plan: DayPlan) -> dict[str, float]:
        """Eqs. 12, 13, 15 and 16 with the true fuel curves, over all the days that this one represents."""
        units = [unit_costs(g, self.horizon, unit) for g, unit in zip(self.groups, plan.units, strict=True)]
        return {
            "generation": day.days_per_year * sum(unit.fuel for unit in units),
            "startup_shutdown": day.days_per_year * sum(unit.startup + unit.shutdown for unit in units),
            "curtailment": self.case.curtailment_cost_per_mwh * self.curtailed_mwh(day, plan),
            "reserve": self.case.reserve_cost_per_mwh * self.annual_mwh(day, plan.reserve_mw),
        }

    def on_standby(self, plan: DayPlan, size: Size) -> DayPlan:
        """The same units' schedule, with the battery full and at rest all day."""
        steps = self.case.steps
        return replace(plan, battery_mw=np.zeros(steps), stored_mwh=np.full(steps, size.energy_mwh))

    def operating_cost(self, day: TypicalDay, plan: DayPlan, size: Size, with_shedding: bool = True) -> float:
        shedding = self.shedding_cost(day, plan, size) if with_shedding else 0.0
        return sum(self.dispatch_costs(day, plan).values()) + shedding

    def total_cost(self, size: Size, plans: Sequence[DayPlan]) -> float:
        """Eq. 11."""
        days = zip(self.days, plans, strict=True)
        return self.storage_cost(size) + sum(self.operating_cost(day, plan, size) for day, plan in days)
