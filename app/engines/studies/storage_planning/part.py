"""Days that are solved together, with everything learnt about them so far. One thread works on a part."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.engines.solver import Infeasible, Options, Stopped
from app.engines.studies.storage_planning.planes import Planes
from app.engines.studies.storage_planning.sizes import Box, Point, only
from app.engines.studies.storage_planning.subproblem import Goal, Solution, Subproblem, Watch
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
_STEEP_RISE = 0.025
# The rest of a tolerance is for what the model leaves out: the fuel curves' bends and missing planes.
_SOLVER_SHARE = 0.85


@dataclass(frozen=True)
class Proof:
    """No solution in the box costs less than `bound`."""

    box: Box
    bound: float
    settled_to: float
    """Solving this box again to this tolerance, or a wider one, would tell nothing new."""


class Part:
    def __init__(self, goal: Goal, days: Sequence[int], planes: Sequence[Planes]) -> None:
        self.days, self._goal = days, goal
        self._planes = [planes[day] for day in days] if planes else []
        is_small = len(days) == 1 and len(goal.system.groups) <= _FEW_GROUPS
        self._options = _WITHOUT_HEURISTICS if is_small else _SEARCH
        self.best_at: dict[Point, Solution] = {}
        self.proofs: list[Proof] = []
        self._moves: dict[tuple[Solution, Point], Solution] = {}
        self._last_box: Box | None = None

    @cached_property
    def _exact(self) -> Subproblem:
        return Subproblem(self._goal, self.days, self._planes)

    @cached_property
    def _sketch(self) -> Subproblem:
        return Subproblem(self._goal, self.days) if self._planes else self._exact

    def keep(self, solution: Solution | None) -> None:
        if solution and (
            solution.point not in self.best_at or solution.cost < self.best_at[solution.point].cost
        ):
            self.best_at[solution.point] = solution

    def best_in(self, box: Box) -> Solution | None:
        """A plan for one size also works with any larger one."""
        found = [
            self._moved(solution, Point(*map(max, point, box.low)))
            for point, solution in self.best_at.items()
            if box.high.covers(point)
        ]
        return min(found, key=lambda solution: solution.cost, default=None)

    def bound(self, box: Box) -> float:
        bounds = (proof.bound for proof in self.proofs if all(map(proof.box.holds, box)))
        return max(bounds, default=-math.inf)

    def room(self, box: Box, tolerance: float) -> float:
        """By how much a solve to this tolerance should raise the bound."""
        best = self.best_in(box)
        return best.cost - tolerance * abs(best.cost) - self.bound(box) if best else math.inf

    def is_settled(self, box: Box, tolerance: float) -> bool:
        """Whether a further solve in this box could not raise the bound by more than the tolerance."""
        if self.bound(box) == math.inf or self.room(box, tolerance) <= 0:
            return True
        return any(proof.box == box and proof.settled_to <= tolerance for proof in self.proofs)

    def start(self, options: Options, watch: Watch) -> None:
        """A first plan, at the size that suits these days alone. Shedding is left out, so the bound holds."""
        box = self._goal.grid.box
        try:
            solution, outcome = self._sketch.commit(box, {**self._options, **options}, watch=watch)
        except Stopped:
            return
        self.proofs.append(Proof(box, outcome.bound, math.inf))
        self._polish(solution, box)

    def cost(self, point: Point, gap: float, seconds: float, watch: Watch, *, thorough: bool) -> None:
        """Look for a good plan at one size. Unless `thorough`, first among commitments like the known."""
        usual = min(known.cost for known in self.best_at.values())
        self.keep(self.best_in(only(point)))
        nearest = min(self.best_at.values(), key=lambda known: np.abs(np.subtract(known.point, point)).sum())
        self._sketch.fix_faults(nearest.plans, point)
        alike = [
            known.plans
            for known in self.best_at.values()
            if known.cost - usual <= _LIKE_THE_BEST * abs(usual)
        ]
        limits = {"mip_rel_gap": gap, "time_limit": seconds, "mip_max_nodes": _NODES}
        options = {**(self._options if thorough else _WITHOUT_HEURISTICS), **limits}
        for pins in [[]] if thorough else [self._sketch.agreed(alike), []]:
            with suppress(SolverFailure):
                solution, _ = self._sketch.commit(only(point), options, nearest.plans, pins, watch)
                self._polish(solution, only(point))
            # A steep rise may only mean that this size needs another kind of commitment.
            found = self.best_at.get(point)
            if len(self.days) > 1 or (found and found.cost - usual <= _STEEP_RISE * abs(usual)):
                break

    def prove(self, box: Box, tolerance: float, seconds: float, watch: Watch) -> None:
        """Raise the bound in a box, with the exact model."""
        best = self.best_in(box)
        # Only on entering a box: within one, planes must pile up for the solves to converge.
        if box != self._last_box:
            self._last_box = box
            self._exact.prepare(best)
        limits = {"mip_rel_gap": _SOLVER_SHARE * tolerance, "time_limit": seconds}
        options = {**self._options, **limits}
        try:
            solution, outcome = self._exact.commit(box, options, best.plans if best else None, watch=watch)
        except SolverFailure as failure:
            bound = math.inf if isinstance(failure, Infeasible) and not best else -math.inf
            self.proofs.append(Proof(box, bound, 0.0))
            return
        is_final = not self._exact.learn(solution) and outcome.status == "optimal"
        self.proofs.append(Proof(box, outcome.bound, tolerance if is_final else math.inf))
        self.keep(solution)
        self.keep(self._exact.redispatch(solution.plans, box))

    def _polish(self, solution: Solution, box: Box) -> None:
        self.keep(solution)
        if self._planes:
            self._exact.learn(solution)
            self.keep(self._exact.redispatch(solution.plans, box))

    def _moved(self, solution: Solution, point: Point) -> Solution:
        if point != solution.point and (solution, point) not in self._moves:
            self._moves[solution, point] = self._goal.solution(self.days, point, solution.plans)
        return self._moves.get((solution, point), solution)
