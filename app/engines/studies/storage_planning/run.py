"""Runs the paper's cases, and gathers them into one checked result."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from app.engines.solver.budget import SearchBudget, TimeBudget
from app.engines.solver.highs import Infeasible
from app.engines.solver.progress import Report, unreported
from app.engines.studies.storage_planning.answer import Answer, describe
from app.engines.studies.storage_planning.case import PlanningCase
from app.engines.studies.storage_planning.cautions import cautions
from app.engines.studies.storage_planning.checker import plan_violations
from app.engines.studies.storage_planning.decomposition import KnownPlan
from app.engines.studies.storage_planning.diagnosis import explain, least_curtailment
from app.engines.studies.storage_planning.emergency import size_for_emergencies
from app.engines.studies.storage_planning.evaluator import DayPlan, System
from app.engines.studies.storage_planning.result import GapProof, PlanningResult, SizeCost, StoragePlan
from app.engines.studies.storage_planning.search import search_sizes
from app.engines.studies.storage_planning.sizes import NO_STORAGE, SizeGrid
from app.engines.studies.storage_planning.sizing_model import Goal, Solution
from app.engines.studies.storage_planning.typical_days import pick_typical_days
from app.errors import SolverFailure
from app.schema import Notice

_BASELINE = "joint_without_storage"
# In the order of solving, each with its share of the time. A later one may start from an earlier one's plan.
_WEIGHTS = {"no_storage": 1.0, "emergency": 0.1, "peak_shaving": 4.0, _BASELINE: 2.0, "joint": 7.0}
_SMALLEST_GAP = 1e-5
_OBJECTIVES = {
    False: "The total cost without shedding, which this case does not minimise.",
    True: "The total cost, with every fault sized by the plan's own dispatch.",
}


_MERGED = " Similar faults beyond k are costed together, which understates their shedding a little."
# The time kept to cost, write and check a plan, as a multiple of the longest that writing has taken so far.
_WRITING_MARGIN = 3.0


@dataclass(frozen=True)
class _Written:
    plan: StoragePlan
    violations: list[Notice]


def plan_storage(case: PlanningCase, report: Report = unreported) -> PlanningResult:
    budget = TimeBudget(case.time_limit_s, report)
    days, selection = pick_typical_days(case.year, case.steps) if case.year else (case.typical_days, None)
    system = System(case, days)
    wanted = [*case.cases, *([_BASELINE] if "joint" in case.cases else [])]
    written, failures = _solve_cases(system, wanted, budget)
    if not any(name in written for name in case.cases):
        raise _one_failure({name: failures[name] for name in case.cases})
    plans = {name: written[name].plan for name in wanted if name in written}
    unsolved = {name: failures[name] for name in wanted if name in failures}
    is_proven = all(plan.status == "optimal" for plan in plans.values())
    is_complete = all(isinstance(failure, Infeasible) for failure in unsolved.values())
    return PlanningResult(
        name=case.name,
        currency=case.currency,
        status="optimal" if is_proven and is_complete else "feasible",
        step_seconds=case.step_seconds,
        standby=system.standby,
        typical_days=days,
        selection=selection,
        cases={name: plans[name] for name in case.cases if name in plans},
        joint_without_storage=plans.get(_BASELINE),
        unsolved={
            name: Notice(code=failure.code, detail=failure.detail) for name, failure in unsolved.items()
        },
        warnings=list(cautions(system, selection, plans, unsolved)),
        violations=[found for name in plans for found in written[name].violations],
    )


def _solve_cases(
    system: System, wanted: Sequence[str], request: TimeBudget
) -> tuple[dict[str, _Written], dict[str, SolverFailure]]:
    """Each plan is written and checked as soon as it is found, so that this too is within the time limit."""
    needed = {*wanted, *(["no_storage"] if "emergency" in wanted else [])}
    names, gap = [name for name in _WEIGHTS if name in needed], max(system.case.mip_gap, _SMALLEST_GAP)
    weights = [_WEIGHTS[name] for name in names]
    answers: dict[str, Answer] = {}
    written: dict[str, _Written] = {}
    failures: dict[str, SolverFailure] = {}
    writing_s = 0.0
    for place, (name, weight) in enumerate(zip(names, weights, strict=True)):
        budget = request.next_search(
            gap,
            name,
            time_share=weight / sum(weights[place:]),
            progress_share=weight / sum(weights),
            seconds_kept=_WRITING_MARGIN * writing_s,
        )
        try:
            if name != "emergency":
                answers[name] = _optimise(_goal(system, name), budget, list(answers.values()))
            elif failure := failures.get("no_storage"):
                raise type(failure)(failure.code, f"It keeps the dispatch of no_storage. {failure.detail}")
            else:
                answers[name] = size_for_emergencies(system, answers["no_storage"], budget.final_deadline)
        except SolverFailure as error:
            failures[name] = error
        if name in answers and name in wanted:
            before_s, plan = request.deadline.seconds_left, describe(system, answers[name])
            written[name] = _Written(plan, plan_violations(system.case, system.days, name, plan))
            writing_s = max(writing_s, before_s - request.deadline.seconds_left)
    return written, failures


def _goal(system: System, name: str) -> Goal:
    size = NO_STORAGE if name in ("no_storage", _BASELINE) else system.case.given_size
    grid = SizeGrid.single(size) if size else SizeGrid.of(system.case.storage)
    return Goal(system, grid, joint=name in ("joint", _BASELINE))


def _optimise(goal: Goal, budget: SearchBudget, earlier: Sequence[Answer]) -> Answer:
    """The curtailment limit ties the days together, which is slow, so it is added only if it is exceeded."""
    system, limit = goal.system, goal.system.case.max_curtailment_rate
    known = list(_known_plans(goal, earlier))

    def is_allowed(plans: Sequence[DayPlan]) -> bool:
        return limit is None or system.curtailment_rate(plans) <= limit + 1e-9

    try:
        search = search_sizes(goal, budget, known)
    except Infeasible:
        raise explain(goal, budget.final_deadline) from None
    if limit is not None and not is_allowed(search.best.plans):
        known += [(found.point, found.plans) for found in search.costed.values() if is_allowed(found.plans)]
        known = known or [(goal.grid.box.high, least_curtailment(goal, limit, budget.final_deadline))]
        limited = replace(goal, max_curtailed_mwh=limit * system.wind_mwh)
        search = search_sizes(limited, budget, known, search.size_bounds)
    best, is_sized = search.best, not goal.grid.box.is_point
    bound, shown = min(budget.bound, best.cost), {best.point, *search.searched_sizes} if is_sized else set()
    covers = f"The bound holds for every dispatch at {'every size allowed' if is_sized else 'this size'}."
    covers += _MERGED if goal.joint and system.fleet.may_merge else ""
    compared = [found for point, found in search.costed.items() if point in shown and is_allowed(found.plans)]
    return Answer(
        goal.grid.size(best.point),
        best.plans,
        GapProof(covers=f"{_OBJECTIVES[goal.joint]} {covers}", objective=best.cost, bound=bound),
        [_size_cost(goal, found) for found in compared],
    )


def _size_cost(goal: Goal, found: Solution) -> SizeCost:
    size = goal.grid.size(found.point)
    total = found.cost if goal.joint else goal.system.total_cost(size, found.plans)
    return SizeCost(**size.model_dump(), objective=found.cost, total_cost=total)


def _known_plans(goal: Goal, earlier: Sequence[Answer]) -> Iterator[KnownPlan]:
    """An earlier case's plan meets the constraints of a later one, if its size is allowed there."""
    for answer in earlier:
        if (
            goal.grid.box.holds(point := goal.grid.nearest(answer.size))
            and goal.grid.size(point) == answer.size
        ):
            yield point, answer.plans


def _one_failure(failures: Mapping[str, SolverFailure]) -> SolverFailure:
    """Cases that fail for the same reason are named together."""
    names: dict[str, list[str]] = {}
    for name, failure in failures.items():
        names.setdefault(failure.detail, []).append(name)
    shortfalls = [
        {"case": name, **shortfall}
        for name in failures
        for shortfall in failures[name].context.get("shortfalls", [])
    ]
    worst = min(failures.values(), key=lambda failure: isinstance(failure, Infeasible))
    detail = " ".join(f"{', '.join(cases)}: {reason}" for reason, cases in names.items())
    return type(worst)(worst.code, detail, {"shortfalls": shortfalls} if shortfalls else None)
