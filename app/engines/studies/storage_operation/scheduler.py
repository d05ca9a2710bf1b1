"""Solve the model of one asset, or say which limit makes that impossible."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core import Objective, quicksum

from app.engines.components.storage.profiles import gap_for
from app.engines.components.storage.ratings import Ratings
from app.engines.solver.budget import Deadline, SearchBudget, Stopped, TimeBudget
from app.engines.solver.highs import Fixed, Infeasible, Outcome, Problem
from app.engines.solver.progress import Report
from app.engines.solver.search import solve_in_stages
from app.engines.studies.storage_operation.case import OperationCase
from app.engines.studies.storage_operation.connection import curtailed_mw
from app.engines.studies.storage_operation.model import Operation, build_operation
from app.engines.studies.storage_operation.site import Site
from app.errors import SolverFailure
from app.series.grid import Floats

_REPAIR_RADII_STEPS = (4, 16)
_REPAIR_NODES = 20
_SLACK = 1e-6


@dataclass(frozen=True)
class Schedule:
    outcome: Outcome
    power_mw: Floats
    soc: Floats
    curtailed_mw: Floats


def find_schedule(case: OperationCase, site: Site, ratings: Ratings, report: Report) -> Schedule:
    budget = TimeBudget(case.time_limit_s, report)
    operation = build_operation(case, site, ratings)
    with naming_the_limit(case, site, budget.deadline):
        return read_schedule(case, site, operation, _solve(case, site, operation, budget))


@contextmanager
def naming_the_limit(case: OperationCase, site: Site, deadline: Deadline) -> Iterator[None]:
    try:
        yield
    except Infeasible:
        raise Infeasible("infeasible", _why_infeasible(case, site, case.asset.ratings(), deadline)) from None


def read_schedule(case: OperationCase, site: Site, operation: Operation, outcome: Outcome) -> Schedule:
    power_mw = operation.store.power_mw()
    return Schedule(
        outcome, power_mw, operation.store.soc(), curtailed_mw(operation.model, case, site, power_mw)
    )


def _solve(case: OperationCase, site: Site, operation: Operation, budget: TimeBudget) -> Outcome:
    model, gap = operation.model, gap_for(case.mip_gap, case.steps)
    if case.objective == "revenue":
        return _minimise(operation, operation.net_cost, budget.next_search(gap, progress_share=0.9))
    first, before = (model.peak, float(site.peaks_mw(site.export_mw).max()))
    if case.objective == "renewable_absorption":
        first, before = model.curtailed, case.hours * float(site.surplus_mw.sum())
    # Scaled so that the gap is a share of the improvement even for a small asset.
    scale = 1000 / operation.store.ratings.max_charge_mw
    throughput = quicksum(operation.store.charge.power.values()) + quicksum(
        operation.store.discharge.power.values()
    )
    change = scale * (first - before + 1e-8 * throughput)
    best = _minimise(operation, change, budget.next_search(gap, progress_share=0.45))
    first.setub(first.value * (1 + 1e-9) + _SLACK / scale)
    modes = operation.modes(range(case.steps))
    cheapest = _minimise(operation, operation.net_cost, budget.next_search(gap, progress_share=0.45), modes)
    status = cheapest.status if best.status == "optimal" else best.status
    return replace(cheapest, status=status, gap=max(best.gap, cheapest.gap))


def _minimise(operation: Operation, cost: Any, budget: SearchBudget, known_modes: Fixed = ()) -> Outcome:
    operation.model.del_component("cost")
    operation.model.cost = Objective(expr=cost)
    return search(operation, Problem(operation.model), budget, known_modes)


def search(operation: Operation, problem: Problem, budget: SearchBudget, known_modes: Fixed = ()) -> Outcome:
    store = operation.store

    def repair() -> Outcome | None:
        """Keep the relaxed solution where it is feasible, and search only around the other steps."""
        options = {"mip_rel_gap": budget.wanted_gap / 2, "mip_max_nodes": _REPAIR_NODES}
        infeasible = np.any([part.infeasible_steps() for part in operation.parts], axis=0)
        for radius in _REPAIR_RADII_STEPS:
            nearby = np.convolve(infeasible, np.ones(2 * radius + 1))[radius:-radius]
            kept = np.flatnonzero(nearby == 0).tolist()
            levels = [(store.stored[step], store.stored[step].value) for step in kept]
            with suppress(SolverFailure):
                fixed = [*operation.modes(kept), *levels]
                return problem.solve(options, deadline=budget.final_deadline, fixed=fixed)
        return problem.solve(relaxed=True, fixed=known_modes) if known_modes else None

    return solve_in_stages(problem, operation.parts, [repair], lambda: problem, budget)


def _why_infeasible(case: OperationCase, site: Site, ratings: Ratings, deadline: Deadline) -> str:
    try:
        violations = _least_violations(case, site, ratings, deadline)
    except Infeasible:
        return "Self-discharge takes the battery below soc_min faster than it can charge."
    except Stopped:
        return "No schedule meets every limit. The cause was not found within time_limit_s."
    causes = "; ".join(violations) or "each is almost met"
    why = f"No schedule meets every limit. In the nearest one, {causes}."
    lossless = ratings.model_copy(update={"self_discharge_per_day": 0.0})
    with suppress(Stopped):
        if (
            violations
            and ratings.self_discharge_per_day
            and not _least_violations(case, site, lossless, deadline)
        ):
            why += (
                " The cause is self_discharge_per_day: the battery cannot charge to make up for it."
                " Raise initial_soc, lower final_soc, or allow a little more import."
            )
    return why


def _least_violations(case: OperationCase, site: Site, ratings: Ratings, deadline: Deadline) -> list[str]:
    model = build_operation(case, site, ratings, elastic=True).model
    # The weights make the final SOC give way first, and the connection's limit last.
    model.cost = Objective(
        expr=1e4 * case.hours * quicksum(model.excess_import.values())
        + 1e2 * model.excess_curtailment
        + model.final_shortage
        + model.final_excess
    )
    Problem(model).solve({"mip_rel_gap": 0.01}, deadline=deadline)
    causes = [
        f"step {step}: import is {excess.value:.4g} MW above import_limit_mw"
        for step, excess in model.excess_import.items()
        if excess.value > _SLACK
    ]
    if len(causes) > 4:
        causes[3:] = [f"so it is in {len(causes) - 3} more steps"]
    if model.excess_curtailment.value > _SLACK:
        rate = model.curtailed.value / site.renewable_mwh
        causes.append(
            f"the curtailment rate is {rate:.2%}, above max_curtailment_rate {case.max_curtailment_rate:g}"
        )
    for slack, side in ((model.final_shortage, "below"), (model.final_excess, "above")):
        if slack.value > _SLACK:
            causes.append(
                f"the asset ends {slack.value:.4g} MWh {side} final_soc (by default its initial_soc)"
            )
    return causes
