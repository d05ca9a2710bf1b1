"""A typical day, or days that are tied together, with its plans and bounds. One thread works on each."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.engines.solver.budget import SearchBudget, Stopped
from app.engines.solver.highs import Infeasible, Options
from app.engines.studies.storage_planning.planes import Planes
from app.engines.studies.storage_planning.sizes import Box, Point, only
from app.engines.studies.storage_planning.sizing_model import Goal, SizingModel, Solution
from app.errors import SolverFailure

# Strong branching and restarts cost more than they save here. So do heuristics, on one day of a few groups.
_SEARCH: Options = {
    "mip_pscost_minreliable": 0,
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
}
_WITHOUT_HEURISTICS: Options = {
    **_SEARCH,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
_FEW_GROUPS = 6
_NODES = 150
# Plans that cost this much more than the best say nothing about good commitments.
_LIKE_THE_BEST = 0.05
# A plan that costs this much more than the best may only need another kind of commitment.
_STEEP_RISE = 0.025
# The rest of a tolerance is for what the model leaves out: the tangents' error and missing planes.
_SOLVER_SHARE = 0.85


@dataclass(frozen=True)
class _BoxBound:
    """No solution in the box costs less than `bound`."""

    box: Box
    bound: float
    solved_to: float
    """Solving this box again to this tolerance, or a wider one, would tell nothing new."""


class Subproblem:
    def __init__(
        self, goal: Goal, days: Sequence[int], budget: SearchBudget, planes: Sequence[Planes]
    ) -> None:
        self.days, self._goal, self._budget = days, goal, budget
        self._planes = [planes[day] for day in days] if planes else []
        is_small = len(days) == 1 and len(goal.system.groups) <= _FEW_GROUPS
        self._options = _WITHOUT_HEURISTICS if is_small else _SEARCH
        self.best_at: dict[Point, Solution] = {}
        self._bounds: list[_BoxBound] = []
        self._resized: dict[tuple[Solution, Point], Solution] = {}
        self._last_box: Box | None = None

    @cached_property
    def _exact_model(self) -> SizingModel:
        """Faults follow the dispatch, so its bounds hold."""
        return SizingModel(self._goal, self.days, self._budget, self._planes)

    @cached_property
    def _quick_model(self) -> SizingModel:
        """Faults keep the sizes that they had in an earlier dispatch. It only finds commitments."""
        return SizingModel(self._goal, self.days, self._budget) if self._planes else self._exact_model

    def keep(self, solution: Solution | None) -> None:
        if solution and (
            solution.point not in self.best_at or solution.cost < self.best_at[solution.point].cost
        ):
            self.best_at[solution.point] = solution

    def best_in(self, box: Box) -> Solution | None:
        """A plan for one size also works with any larger one."""
        found = [
            self._at_size(solution, Point(*map(max, point, box.low)))
            for point, solution in self.best_at.items()
            if box.high.covers(point)
        ]
        return min(filter(None, found), key=lambda solution: solution.cost, default=None)

    def bound(self, box: Box) -> float:
        bounds = (known.bound for known in self._bounds if all(map(known.box.holds, box)))
        return max(bounds, default=-math.inf)

    def expected_rise(self, box: Box, tolerance: float) -> float:
        """By how much a solve to this tolerance should raise the bound."""
        best = self.best_in(box)
        return best.cost - tolerance * abs(best.cost) - self.bound(box) if best else math.inf

    def is_solved(self, box: Box, tolerance: float) -> bool:
        """Whether a further solve in this box could not raise the bound by more than the tolerance."""
        if self.bound(box) == math.inf or self.expected_rise(box, tolerance) <= 0:
            return True
        return any(known.box == box and known.solved_to <= tolerance for known in self._bounds)

    def find_first_plan(self, gap: float, seconds: float) -> None:
        """At the size that suits these days alone. Shedding is left out, so the solve's bound holds."""
        box = self._goal.grid.box
        if not seconds or self._budget.final_deadline.has_passed:
            return
        with suppress(Stopped):
            solution, outcome = self._quick_model.commit(box, {**self._options, "mip_rel_gap": gap}, seconds)
            self._bounds.append(_BoxBound(box, outcome.bound, math.inf))
            self._keep_with_exact_faults(solution, box)

    def cost_size(self, point: Point, gap: float, seconds: float, *, thorough: bool) -> None:
        """Look for a good plan at one size. Unless `thorough`, first try commitments like the known ones."""
        if self._budget.deadline.has_passed:
            return
        least = min(known.cost for known in self.best_at.values())
        self.keep(self.best_in(only(point)))
        plans, model = self.best_at.values(), self._quick_model
        nearest = min(plans, key=lambda known: np.abs(np.subtract(known.point, point)).sum())
        model.fix_faults(nearest.plans, point)
        good = [known.plans for known in plans if known.cost - least <= _LIKE_THE_BEST * abs(least)]
        limits = {"mip_rel_gap": gap, "mip_max_nodes": _NODES}
        options = {**(self._options if thorough else _WITHOUT_HEURISTICS), **limits}
        for fixed in [[]] if thorough else [model.common_commitment(good), []]:
            with suppress(SolverFailure):
                solution, _ = model.commit(only(point), options, seconds, nearest.plans, fixed)
                self._keep_with_exact_faults(solution, only(point))
            found = self.best_at.get(point)
            if (
                self._budget.deadline.has_passed
                or len(self.days) > 1
                or (found and found.cost - least <= _STEEP_RISE * abs(least))
            ):
                break

    def raise_bound(self, box: Box, tolerance: float, seconds: float) -> None:
        """Solve the exact model within a box, and keep both its bound and its plan."""
        if self._budget.deadline.has_passed:
            return
        best, model = self.best_in(box), self._exact_model
        # Only on entering a box: within one, planes must accumulate for the solves to converge.
        if box != self._last_box:
            self._last_box = box
            model.select_planes(best)
        options = {**self._options, "mip_rel_gap": _SOLVER_SHARE * tolerance}
        try:
            solution, outcome = model.commit(box, options, seconds, best.plans if best else None)
        except SolverFailure as failure:
            bound = math.inf if isinstance(failure, Infeasible) and not best else -math.inf
            self._bounds.append(_BoxBound(box, bound, 0.0))
            return
        is_final = not model.add_planes(solution) and outcome.status == "optimal"
        self._bounds.append(_BoxBound(box, outcome.bound, tolerance if is_final else math.inf))
        self.keep(solution)
        self.keep(model.redispatch(solution.plans, box))

    def _keep_with_exact_faults(self, solution: Solution, box: Box) -> None:
        self.keep(solution)
        if self._planes and not self._budget.deadline.has_passed:
            self._exact_model.add_planes(solution)
            self.keep(self._exact_model.redispatch(solution.plans, box))

    def _at_size(self, solution: Solution, point: Point) -> Solution | None:
        """None if the time for costing it is gone."""
        if point == solution.point:
            return solution
        is_late = self._budget.has_solution and self._budget.deadline.has_passed
        if (solution, point) not in self._resized and not is_late:
            self._resized[solution, point] = self._goal.solution(self.days, point, solution.plans)
        return self._resized.get((solution, point))
