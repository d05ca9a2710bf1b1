"""Re-tests a plan as it is reported, and recomputes its money from the case's own figures.

It shares no code with the model or with the evaluator's shedding. Steps are numbered from 0.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from app.engines.components.thermal.checker import TOLERANCE_MW, unit_costs, unit_violations
from app.engines.components.thermal.unit import Group, Horizon, UnitSchedule
from app.engines.studies.storage_planning.case import PlanningCase, TypicalDay
from app.engines.studies.storage_planning.result import DayResult, FaultOutcome, StepFaults, StoragePlan
from app.schema import Notice

_MAX_OUTCOMES_TRIED = 400

_Found = Iterator[tuple[str, str]]


def plan_violations(
    case: PlanningCase, days: Sequence[TypicalDay], name: str, plan: StoragePlan
) -> list[Notice]:
    checks = [_DayCheck(case, name, plan, day, result) for day, result in zip(days, plan.days, strict=True)]
    found = [(code, f"{check.day.name}, {text}") for check in checks for code, text in check.faults()]
    found += [*_size_faults(case, name, plan), *_annual_faults(case, plan, checks)]
    return [Notice(code=code, detail=f"{name}: {text}") for code, text in found]


def _size_faults(case: PlanningCase, name: str, plan: StoragePlan) -> _Found:
    storage, size = case.storage, f"{plan.power_mw:g} MW / {plan.energy_mwh:g} MWh"
    if plan.power_mw > storage.max_power_mw + 1e-6 or plan.energy_mwh > storage.max_energy_mwh + 1e-6:
        yield "site_limit", f"{size} is more than the site takes"
    if case.given_size:
        return
    if any(
        abs(math.remainder(value, storage.size_step)) > 1e-6 for value in (plan.power_mw, plan.energy_mwh)
    ):
        yield "size_step", f"{size} is not in steps of {storage.size_step:g}"
    if name == "emergency" and plan.energy_mwh < 2 * plan.power_mw - 1e-6:
        yield "emergency_energy", f"{size} holds less than 2 MWh per MW"


def _annual_faults(case: PlanningCase, plan: StoragePlan, checks: Sequence["_DayCheck"]) -> _Found:
    storage, days = case.storage, sum(check.day.days_per_year for check in checks)
    wind_mwh = sum(check.annual_hours * sum(check.day.wind_mw) for check in checks)
    curtailed_mwh = sum(check.wasted_wind_mwh() for check in checks)
    if (limit := case.max_curtailment_rate) is not None and curtailed_mwh > (limit + 1e-6) * wind_mwh:
        yield (
            "curtailment_rate",
            f"{curtailed_mwh / wind_mwh:.3%} of the wind is curtailed, above {limit:.3%}",
        )
    rate, years = storage.discount_rate, storage.life_years
    annuity = (1 - (1 + rate) ** -years) / rate if rate > 1e-9 else years
    investment = storage.cost_per_mw * plan.power_mw + storage.cost_per_mwh * plan.energy_mwh
    by_day = [check.costs(days) for check in checks]
    costs = {item: sum(day[item] for day in by_day) for item in by_day[0]}
    costs["storage"] = investment / annuity + storage.om_cost_per_mw_day * plan.power_mw * days
    costs["total"] = sum(costs.values())
    for item, reported in {**plan.costs.model_dump(), "total": plan.total_cost}.items():
        if not math.isclose(reported, costs[item], rel_tol=1e-6, abs_tol=0.01):
            yield "cost", f"the {item} cost is given as {reported:.2f}, but comes to {costs[item]:.2f}"


class _DayCheck:
    def __init__(
        self, case: PlanningCase, name: str, plan: StoragePlan, day: TypicalDay, result: DayResult
    ) -> None:
        self.case, self.name, self.plan, self.day, self.result = case, name, plan, day, result
        self.annual_hours = day.days_per_year * case.step_hours
        self.shaving, self.standby = case.shaving, case.standby
        self.runs = [(unit, result.units[unit.name]) for unit in case.units]
        horizon = Horizon(case.steps, case.step_hours, cyclic=True)
        self.schedules = [
            (Group(unit, unit.count), horizon, UnitSchedule(run.on, run.power_mw, run.starts))
            for unit, run in self.runs
        ]

    def faults(self) -> _Found:
        for schedule in self.schedules:
            yield from ((notice.code, notice.detail) for notice in unit_violations(*schedule))
        listed = {faults.step: faults for faults in self.result.standby_steps}
        for t in range(self.case.steps):
            found = [*self._balance_faults(t), *self._battery_faults(t), *self._reserve_faults(t)]
            if self.standby[t] != (t in listed):
                found.append(("fault_list", "faults count in the standby steps, and in no others"))
            elif self.standby[t]:
                found += self._list_faults(listed[t])
            yield from ((code, f"step {t}: {text}") for code, text in found)

    def costs(self, days_per_year: float) -> dict[str, float]:
        units, faults, steps = (
            [unit_costs(*s) for s in self.schedules],
            self.case.faults,
            self.result.standby_steps,
        )
        shed_mw = sum(step.expected_shed_mw for step in steps) / sum(self.standby)
        draws = faults.draws_per_year * self.day.days_per_year / days_per_year
        reserve_mw = sum(sum(run.reserve_mw) for _, run in self.runs)
        return {
            "generation": self.day.days_per_year * sum(unit.fuel for unit in units),
            "startup_shutdown": self.day.days_per_year * sum(unit.startup + unit.shutdown for unit in units),
            "curtailment": self.case.curtailment_cost_per_mwh * self.wasted_wind_mwh(),
            "reserve": self.annual_hours * self.case.reserve_cost_per_mwh * reserve_mw,
            "shedding": draws * faults.shedding_cost_per_mw * shed_mw,
        }

    def wasted_wind_mwh(self) -> float:
        """Curtailed, or lost in the battery after it was charged because nothing else could take it."""
        returned = self.case.storage.charge_efficiency * self.case.storage.discharge_efficiency
        wasted_mw = 0.0
        for t, (wind, curtailed) in enumerate(zip(self.day.wind_mw, self.result.curtailed_mw, strict=True)):
            room = sum(run.power_mw[t] - run.on[t] * unit.min_mw for unit, run in self.runs)
            stored = min(-self.result.battery.power_mw[t] - room, wind - curtailed)
            wasted_mw += curtailed + (1 - returned) * max(stored, 0.0)
        return self.annual_hours * wasted_mw

    def _balance_faults(self, t: int) -> _Found:
        curtailed, wind, load = self.result.curtailed_mw[t], self.day.wind_mw[t], self.day.load_mw[t]
        supply = (
            sum(run.power_mw[t] for _, run in self.runs) + wind - curtailed + self.result.battery.power_mw[t]
        )
        if abs(supply - load) > TOLERANCE_MW:
            yield "power_balance", f"{supply:.3f} MW is supplied for a load of {load:g} MW"
        if not -TOLERANCE_MW <= curtailed <= wind + TOLERANCE_MW:
            yield "curtailment", f"{curtailed:.3f} MW is curtailed, of {wind:g} MW of wind"

    def _battery_faults(self, t: int) -> _Found:
        battery, storage = self.result.battery, self.case.storage
        power, emergency = battery.power_mw[t], battery.emergency_mw[t]
        before, after = battery.stored_mwh[t - 1], battery.stored_mwh[t]
        limit = self.plan.power_mw if self.shaving[t] and self.name != "emergency" else 0.0
        if abs(power) > limit + TOLERANCE_MW:
            yield "battery_power", f"the battery runs at {power:.3f} MW, and may run at {limit:g} MW"
        if not -TOLERANCE_MW <= after <= self.plan.energy_mwh + TOLERANCE_MW:
            yield "battery_energy", f"the battery holds {after:.3f} of {self.plan.energy_mwh:g} MWh"
        drawn_mw = power / storage.discharge_efficiency if power > 0 else power * storage.charge_efficiency
        if abs(before - drawn_mw * self.case.step_hours - after) > TOLERANCE_MW * max(
            self.case.step_hours, 1
        ):
            yield (
                "energy_balance",
                f"{power:.3f} MW does not take the battery from {before:.3f} to {after:.3f} MWh",
            )
        needed_mwh = emergency * storage.emergency_hold_hours / storage.discharge_efficiency
        if (
            emergency + power > self.plan.power_mw + TOLERANCE_MW
            or needed_mwh > min(before, after) + TOLERANCE_MW
        ):
            yield "emergency_power", f"the battery cannot add and sustain {emergency:.3f} MW"

    def _reserve_faults(self, t: int) -> _Found:
        for unit, run in self.runs:
            headroom = run.on[t] * unit.max_mw - run.power_mw[t]
            if not -TOLERANCE_MW <= run.reserve_mw[t] <= headroom + TOLERANCE_MW:
                yield (
                    "reserve",
                    f"{unit.name} holds {run.reserve_mw[t]:.3f} MW with {headroom:.3f} MW of headroom",
                )
        held, load = sum(run.reserve_mw[t] for _, run in self.runs), self.day.load_mw[t]
        shortfalls = [0.0]
        if self.standby[t] and not self.name.startswith("joint"):
            shortfalls.append(self.case.fixed_reserve_fraction * load - held)
        if self.shaving[t]:
            shortfalls.append(
                self.case.min_reserve_fraction * load - held - self.result.battery.emergency_mw[t]
            )
        if max(shortfalls) > TOLERANCE_MW:
            yield "reserve", f"upward reserve is short by {max(shortfalls):.3f} MW"

    def _list_faults(self, step: StepFaults) -> _Found:
        for fault in step.faults:
            named = " and ".join(f"{count} of {name}" for name, count in fault.tripped.items())
            yield from (
                (code, f"after losing {named}, {text}") for code, text in self._after(step.step, fault)
            )
        is_complete = len(step.faults) == step.fault_count
        unlisted = step.expected_shed_mw - step.beyond_k_shed_mw
        unlisted -= sum(fault.probability * fault.shed_mw for fault in step.faults)
        if not self.case.faults.sampling:
            yield from self._beyond_k_faults(step)
        if unlisted < -1e-6 or (is_complete and unlisted > 1e-6):
            yield (
                "fault_list",
                f"the faults do not add up to {step.expected_shed_mw:.3f} MW of expected shedding",
            )
        if is_complete and not self.case.faults.sampling:
            listed, due = sum(fault.probability for fault in step.faults), self._chance_of_a_fault(step.step)
            if abs(listed - due) > 1e-9:
                yield "fault_list", f"the faults' probabilities add up to {listed:.6f}, not to {due:.6f}"

    def _beyond_k_faults(self, step: StepFaults) -> _Found:
        """Every outcome is tried if there are few. Otherwise, no more may be shed than is lost."""
        t, frequency = step.step, self.case.frequency
        online = [(unit, run) for unit, run in self.runs if run.on[t]]
        least, most = 0.0, sum(unit.forced_outage_rate * run.power_mw[t] for unit, run in online)
        if online and math.prod(run.on[t] + 1 for _, run in online) <= _MAX_OUTCOMES_TRIED:
            trips = np.array(list(product(*(range(run.on[t] + 1) for _, run in online))))
            chance = np.ones(len(trips))
            loss, reserve, inertia = np.zeros((3, len(trips)))
            for out, (unit, run) in zip(trips.T, online, strict=True):
                on, rate = run.on[t], unit.forced_outage_rate
                chance *= [math.comb(on, n) * rate**n * (1 - rate) ** (on - n) for n in out.tolist()]
                loss += run.power_mw[t] * out / on
                reserve += run.reserve_mw[t] * (on - out) / on
                inertia += unit.inertia_s * unit.max_mw * (on - out)
            inertia += self.case.storage.inertia_s * self.plan.power_mw
            deficit = loss - self.result.battery.emergency_mw[t]
            damping = frequency.load_damping_per_hz * frequency.max_steady_deviation_hz
            steady = (deficit - reserve - damping * self.day.load_mw[t]) / (1 - damping)
            held = 4 * frequency.max_deviation_hz * inertia * reserve
            nadir = deficit - np.sqrt(held / frequency.nominal_hz / frequency.primary_response_time_s)
            chance[trips.sum(axis=1) <= self.case.faults.max_simultaneous] = 0
            least = most = float(chance @ np.maximum(steady, nadir).clip(0))
        if not least - TOLERANCE_MW <= step.beyond_k_shed_mw <= most + TOLERANCE_MW:
            yield (
                "fault_list",
                f"faults beyond k cannot shed the {step.beyond_k_shed_mw:.3f} MW that is given",
            )

    def _chance_of_a_fault(self, t: int) -> float:
        """Of 1 to k trips."""
        exactly = [1.0] + [0.0] * self.case.faults.max_simultaneous
        for rate in (unit.forced_outage_rate for unit, run in self.runs for _ in range(run.on[t])):
            exactly = [
                same * (1 - rate) + fewer * rate
                for same, fewer in zip(exactly, [0.0, *exactly], strict=False)
            ]
        return sum(exactly[1:])

    def _after(self, t: int, fault: FaultOutcome) -> _Found:
        """Eqs. 9 and 10 as the paper writes them, with what the schedule says that the fault leaves."""
        loss = reserve = 0.0
        inertia, frequency = self.case.storage.inertia_s * self.plan.power_mw, self.case.frequency
        for unit, run in self.runs:
            if on := run.on[t]:
                tripped = fault.tripped.get(unit.name, 0)
                loss += run.power_mw[t] * tripped / on
                reserve += run.reserve_mw[t] * (on - tripped) / on
                inertia += unit.inertia_s * unit.max_mw * (on - tripped)
        if (
            math.dist((loss, reserve, inertia), (fault.loss_mw, fault.reserve_mw, fault.inertia_mws))
            > TOLERANCE_MW
        ):
            yield (
                "fault_list",
                f"the loss is {loss:.3f} MW, and {reserve:.3f} MW and {inertia:.0f} MW s are left",
            )

        def violated(shed: float) -> _Found:
            deficit = loss - self.result.battery.emergency_mw[t] - shed
            damping = frequency.load_damping_per_hz * (self.day.load_mw[t] - shed)
            if deficit - reserve > damping * frequency.max_steady_deviation_hz:
                yield "steady_frequency", f"shedding {fault.shed_mw:.3f} MW leaves the frequency too low"
            needed = (
                max(deficit, 0.0) ** 2 * frequency.primary_response_time_s / (4 * frequency.max_deviation_hz)
            )
            if inertia * reserve / frequency.nominal_hz < needed:
                yield "nadir", f"shedding {fault.shed_mw:.3f} MW does not hold the nadir"

        yield from violated(fault.shed_mw + TOLERANCE_MW)
        if fault.shed_mw > TOLERANCE_MW and not list(violated(fault.shed_mw - TOLERANCE_MW)):
            yield "excess_shedding", f"less than {fault.shed_mw:.3f} MW of shedding would do"
