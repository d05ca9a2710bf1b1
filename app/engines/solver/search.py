"""Solve a storage model in stages, and stop at the first that is good enough."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from app.engines.solver.budget import Deadline, SearchBudget
from app.engines.solver.highs import Outcome, Problem
from app.errors import SolverFailure


class HasModes(Protocol):
    """A store, or another part of a model whose binary variables the relaxation may get around."""

    def infeasible_steps(self) -> NDArray[np.bool_]: ...


def solve_in_stages(
    relaxation: Problem,
    stores: Sequence[HasModes],
    repairs: Sequence[Callable[[], Outcome | None]],
    with_modes: Callable[[], Problem],
    budget: SearchBudget,
) -> Outcome:
    """Minimise: the relaxation, then each repair of it, then branch and bound from the last repair.

    The relaxation is infeasible in a few steps at most, so it gives a close bound and a repair is
    usually within the gap. A repair leaves its solution in the model.
    """
    budget.report("Solving the relaxation", 0.2)
    relaxed = relaxation.solve(relaxed=True)
    if not any(store.infeasible_steps().any() for store in stores):
        return relaxed
    budget.raise_bound(relaxed.bound)
    # A large relaxation can take longer than the time limit, and the case should still get a schedule.
    budget.final_deadline = Deadline(budget.final_deadline.seconds)
    budget.report("Choosing operating modes", 0.5)
    for repair in repairs:
        if repaired := repair():
            budget.incumbent = repaired.objective
        if (outcome := _outcome(budget)).status == "optimal":
            return outcome
    if budget.has_solution and budget.deadline.has_passed:
        return _outcome(budget)
    return _branch_and_bound(with_modes(), budget)


def _branch_and_bound(problem: Problem, budget: SearchBudget) -> Outcome:
    try:
        found = problem.solve(
            {"mip_rel_gap": budget.wanted_gap},
            deadline=budget.active_deadline,
            warm_start=budget.has_solution,
            watch=lambda incumbent, bound: budget.report("Searching", incumbent=incumbent, bound=bound),
            needs_bound=False,
        )
    except SolverFailure:
        if not budget.has_solution:
            raise
        # A solve that fails loads nothing, so the model still holds the repair.
        return _outcome(budget)
    budget.incumbent = found.objective
    budget.raise_bound(found.bound)
    return replace(_outcome(budget), status="optimal") if found.status == "optimal" else _outcome(budget)


def _outcome(budget: SearchBudget) -> Outcome:
    is_optimal = budget.gap <= budget.wanted_gap + 1e-9
    return Outcome("optimal" if is_optimal else "feasible", budget.incumbent, budget.bound, budget.gap)
