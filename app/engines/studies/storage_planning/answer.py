"""A case's chosen plan, and how it is written into the result."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.engines.solver.budget import relative_gap
from app.engines.studies.storage_planning.case import Size, TypicalDay
from app.engines.studies.storage_planning.evaluator import DayPlan, System
from app.engines.studies.storage_planning.result import (
    DayResult,
    FaultOutcome,
    GapProof,
    GroupSchedule,
    OperatingCosts,
    PlanCosts,
    SizeCost,
    SizeRange,
    StepFaults,
    StoragePlan,
    StorageSchedule,
)
from app.engines.studies.storage_planning.shedding import PreFault

_MAX_FAULTS_LISTED = 200
# Fuel and shedding are approximated by tangents, so a gap never closes to exactly 0.
_GAP_ROUNDING = 1e-4


@dataclass(frozen=True)
class Answer:
    size: Size
    plans: Sequence[DayPlan]
    proof: GapProof
    sizes: Sequence[SizeCost] = ()
    """Those that were compared."""
    is_complete: bool = True
    """False if time ran out in a search that has no gap of its own."""


def describe(system: System, answer: Answer) -> StoragePlan:
    size, sizes, case = answer.size, answer.sizes, system.case
    days = [_day(system, day, plan, size) for day, plan in zip(system.days, answer.plans, strict=True)]
    costs = {name: sum(getattr(day.costs, name) for day in days) for name in OperatingCosts.model_fields}
    costs["storage"] = system.storage_cost(size)
    total, gap = sum(costs.values()), relative_gap(answer.proof.objective, answer.proof.bound)
    by_day = [np.mean([step.expected_shed_mw for step in day.standby_steps]) for day in days]
    return StoragePlan(
        status="optimal"
        if answer.is_complete and gap <= max(case.mip_gap + 1e-9, _GAP_ROUNDING)
        else "feasible",
        power_mw=size.power_mw,
        energy_mwh=size.energy_mwh,
        total_cost=total,
        costs=PlanCosts(**costs),
        gap=gap,
        proof=answer.proof,
        expected_shed_mw=float(np.average(by_day, weights=[day.days_per_year for day in system.days])),
        curtailment_rate=system.curtailment_rate(answer.plans),
        sizes=sorted(sizes, key=lambda other: (other.power_mw, other.energy_mwh)),
        similar_sizes=_span(sizes, case.similar_cost_fraction * abs(total)) if len(sizes) > 1 else None,
        days=days,
    )


def _span(sizes: Sequence[SizeCost], margin: float) -> SizeRange:
    ceiling = min(size.objective for size in sizes) + margin
    power, energy = zip(*((s.power_mw, s.energy_mwh) for s in sizes if s.objective <= ceiling), strict=True)
    return SizeRange(
        min_power_mw=min(power),
        max_power_mw=max(power),
        min_energy_mwh=min(energy),
        max_energy_mwh=max(energy),
    )


def _day(system: System, day: TypicalDay, plan: DayPlan, size: Size) -> DayResult:
    net_load_mw = np.sum([unit.power_mw for unit in plan.units], axis=0)
    units = {
        unit.name: GroupSchedule(
            on=list(run.on), starts=list(run.starts), power_mw=list(run.power_mw), reserve_mw=reserve.tolist()
        )
        for unit, run, reserve in zip(system.case.units, plan.units, plan.reserve_mw, strict=True)
    }
    states = system.pre_fault(day, plan, size)
    return DayResult(
        name=day.name,
        costs=OperatingCosts(
            **system.dispatch_costs(day, plan), shedding=system.shedding_cost(day, plan, size)
        ),
        peak_valley_ratio=float(np.ptp(net_load_mw) / max(net_load_mw.max(), 1e-9)),
        net_load_mw=net_load_mw.tolist(),
        curtailed_mw=plan.curtailed_mw.tolist(),
        wind_lost_mw=system.wind_lost_mw(day, plan).tolist(),
        units=units,
        battery=StorageSchedule(
            power_mw=plan.battery_mw.tolist(),
            stored_mwh=plan.stored_mwh.tolist(),
            emergency_mw=system.emergency_mw(size, plan.battery_mw, plan.stored_mwh).tolist(),
        ),
        standby_steps=[_step_faults(system, t, state) for t, state in states.items()],
    )


def _step_faults(system: System, step: int, state: PreFault) -> StepFaults:
    """Faults that differ only in which of some identical units trip are listed as one."""
    names = [unit.name for unit in system.case.units]
    post_fault = system.post_fault(state)
    rows, chance = np.flatnonzero(post_fault.faults.is_within_k), post_fault.faults.probability
    by_group = np.rint(
        (post_fault.faults.tripped[rows] * state.online) @ np.eye(len(names))[system.fleet.group]
    )
    kinds, first, kind_of = np.unique(by_group.astype(int), axis=0, return_index=True, return_inverse=True)
    first, probability = rows[first], np.bincount(kind_of, weights=chance[rows], minlength=len(kinds))
    order = np.lexsort((-post_fault.loss_mw[first], -probability * post_fault.shed_mw[first]))
    faults = [
        FaultOutcome(
            tripped={names[group]: int(kinds[kind, group]) for group in np.flatnonzero(kinds[kind])},
            probability=probability[kind],
            loss_mw=post_fault.loss_mw[first[kind]],
            inertia_mws=post_fault.inertia_mws[first[kind]],
            reserve_mw=post_fault.reserve_mw[first[kind]],
            shed_mw=post_fault.shed_mw[first[kind]],
        )
        for kind in order[:_MAX_FAULTS_LISTED]
    ]
    return StepFaults(
        step=step,
        expected_shed_mw=post_fault.expected_mw,
        beyond_k_shed_mw=float((chance * post_fault.shed_mw)[~post_fault.faults.is_within_k].sum()),
        fault_count=len(kinds),
        faults=faults,
    )
