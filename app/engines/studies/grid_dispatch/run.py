"""One request: the dispatch, then the comparisons and the sweep over the wind budget."""

from dataclasses import replace
from typing import Any

from app.engines.solver.budget import Deadline, TimeBudget
from app.engines.solver.highs import Infeasible
from app.engines.solver.progress import Report, unreported
from app.engines.studies.grid_dispatch.case import Comparison, Failure, GridCase
from app.engines.studies.grid_dispatch.costs import schedule_costs, wind_uncertainty_cost
from app.engines.studies.grid_dispatch.dispatch import Dispatch, dispatch
from app.engines.studies.grid_dispatch.presentation import present
from app.engines.studies.grid_dispatch.result import BudgetVariant, GridResult, Variant
from app.errors import SolverFailure
from app.schema import Notice
from app.series.grid import Floats

_Solved = Dispatch | SolverFailure
# A short time limit asks for the first schedule that can be found, which takes a large case this long.
_GRACE_S = 30.0


def run_dispatch(case: GridCase, report: Report = unreported) -> GridResult:
    own_budget = case.wind.budget if case.wind else 0.0
    budgets = sorted({own_budget, *case.budget_sweep})
    names = list(dict.fromkeys(case.compare))
    solver = _Solver(case, report, len(names) + (1 if case.model == "paper" else len(budgets)))
    by_budget = (_sweep_paper if case.model == "paper" else _sweep_secure)(case, budgets, solver)
    main = by_budget[own_budget]
    assert isinstance(main, Dispatch)
    result = present(case, main)
    violations = list(result.violations)

    def summary(label: str, variant: GridCase, solved: _Solved) -> dict[str, Any]:
        if isinstance(solved, SolverFailure):
            return {
                "status": "infeasible" if isinstance(solved, Infeasible) else "unsolved",
                "detail": solved.detail,
            }
        shown = result if solved is main else present(variant, solved)
        if shown is not result:
            violations.extend(Notice(code=v.code, detail=f"{label}, {v.detail}") for v in shown.violations)
        insecure = shown.frequency.insecure_steps if shown.frequency else None
        return {
            **shown.model_dump(include={"status", "total_cost", "gap", "costs"}),
            "insecure_steps": insecure,
            "detail": next(
                (each.detail for each in shown.warnings if each.code == "approximate_bound"), None
            ),
        }

    comparisons = {}
    for name in names:
        variant = compared(case, name)
        comparisons[name] = Variant(**summary(name, variant, solver.attempt(name, variant)))
    sweep = [
        BudgetVariant(
            budget=budget, **summary(f"budget {budget:g}", _with_budget(case, budget), by_budget[budget])
        )
        for budget in sorted(set(case.budget_sweep))
    ]
    return result.model_copy(
        update={"comparisons": comparisons, "budget_sweep": sweep, "violations": violations}
    )


def compared(case: GridCase, name: Comparison) -> GridCase:
    if name == "no_battery_sfr":
        batteries = [
            battery.model_copy(update={"services": [each for each in battery.services if each != "sfr"]})
            for battery in case.all_batteries
        ]
        return case.model_copy(update={"battery": batteries[0]} if case.battery else {"batteries": batteries})
    units = {unit.name: unit for unit in (*case.units, *case.replacement_units)}
    if frequency := case.frequency:
        # A battery that is not there loses nothing when it trips.
        failures = [
            Failure(name=each.name, loss_mw=0) if each.battery else each for each in frequency.failures
        ]
        frequency = frequency.model_copy(update={"failures": failures})
    changes = {"battery": None, "batteries": [], "units": list(units.values()), "frequency": frequency}
    return case.model_copy(update=changes)


class _Solver:
    """Shares the time limit and the progress bar among a request's solves."""

    def __init__(self, case: GridCase, report: Report, solves: int) -> None:
        self._budget, self._solves, self._done = TimeBudget(case.time_limit_s, report), solves, 0
        self._final_deadline = Deadline(case.time_limit_s + _GRACE_S)

    def solve(self, label: str, case: GridCase, hint: Floats | None = None) -> Dispatch:
        # The first solve is the one that was asked for, so it may use half of the time.
        shares = self._solves - self._done if self._done else min(self._solves, 2)
        self._done += 1
        budget = self._budget.next_search(
            case.mip_gap, label, time_share=1 / shares, progress_share=1 / self._solves
        )
        budget.final_deadline = self._final_deadline
        return dispatch(case, budget, hint)

    def attempt(self, label: str, case: GridCase, hint: Floats | None = None) -> _Solved:
        try:
            return self.solve(label, case, hint)
        except SolverFailure as failure:
            return failure


def _sweep_paper(case: GridCase, budgets: list[float], solver: _Solver) -> dict[float, _Solved]:
    """The budget only adds a constant, so one solve serves. At the least budget its gap is the widest."""
    least = _with_budget(case, budgets[0])
    solved = solver.solve("", least)
    swept: dict[float, _Solved] = {}
    for budget in budgets:
        variant = _with_budget(case, budget)
        bound = solved.bound + wind_uncertainty_cost(variant) - wind_uncertainty_cost(least)
        costs = schedule_costs(variant, solved.schedule)
        swept[budget] = replace(solved, costs=costs, bound=bound, strict_bound=bound)
    return swept


def _sweep_secure(case: GridCase, budgets: list[float], solver: _Solver) -> dict[float, _Solved]:
    """A schedule that serves one budget serves any smaller one, so each takes the cheapest from above.

    The cost then never falls as the budget rises, although each search stops within its gap.
    """
    main = solver.solve("", case)
    swept: dict[float, _Solved] = {}
    above: Dispatch | None = None
    for budget in reversed(budgets):
        variant, hint = _with_budget(case, budget), (above or main).schedule.on
        solved = main if variant.wind == case.wind else solver.attempt(f"budget {budget:g}", variant, hint)
        if isinstance(solved, Dispatch):
            if above and (costs := schedule_costs(variant, above.schedule)).total < solved.costs.total:
                solved = replace(solved, schedule=above.schedule, costs=costs, prices=above.prices)
            above = solved
        swept[budget] = solved
    return swept


def _with_budget(case: GridCase, budget: float) -> GridCase:
    if not case.wind:
        return case
    return case.model_copy(update={"wind": case.wind.model_copy(update={"budget": budget})})
