"""The planning problem, split into one subproblem for each typical day, with the plans and bounds so far."""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import numpy as np

from app.engines.solver.budget import SearchBudget
from app.engines.studies.storage_planning.evaluator import DayPlan
from app.engines.studies.storage_planning.planes import Planes
from app.engines.studies.storage_planning.sizes import Box, Point, only
from app.engines.studies.storage_planning.sizing_model import Goal, SizingModel, Solution
from app.engines.studies.storage_planning.subproblem import Subproblem
from app.series.grid import Floats

KnownPlan = tuple[Point, Sequence[DayPlan]]
"""A size, with a plan for every typical day."""

_MAX_THREADS = 8
# A size is costed to this share of the wanted gap. Less ranks the sizes more surely, and is slower.
_COSTING_SHARE_OF_GAP = 0.15


class Decomposition:
    """It keeps the budget's incumbent and bound up to date."""

    def __init__(self, goal: Goal, budget: SearchBudget, size_bounds: Floats | None) -> None:
        self.goal, self.budget, self.days = goal, budget, range(len(goal.system.days))
        self._planes = [Planes(goal.system, budget) for _ in self.days] if goal.joint else []
        # A limit on the year's curtailment ties the days together.
        together = [[day] for day in self.days] if goal.max_curtailed_mwh is None else [list(self.days)]
        self.subproblems = [Subproblem(goal, days, budget, self._planes) for days in together]
        self._storage_cost: Floats = goal.storage_cost(*np.ogrid[goal.grid.box.cells])
        unbounded = np.full(self._storage_cost.shape, -np.inf)
        self.size_bounds: Floats = unbounded if size_bounds is None else size_bounds.copy()
        """A lower bound on the cost of each size, by power and energy."""
        self.costed: dict[Point, Solution] = {}
        """The best plan for all days at each size that has one."""
        self.searched_sizes: set[Point] = set()
        """Those that had a search of their own. The others only reuse plans from other sizes."""
        self._resized: set[tuple[Point, float]] = set()
        budget.incumbent = math.inf

    @property
    def best(self) -> Solution:
        return min(self.costed.values(), key=lambda solution: (solution.cost, solution.point))

    def best_by_subproblem(self, box: Box) -> list[Solution]:
        """A subproblem with no plan in the box is left out."""
        return [solution for each in self.subproblems if (solution := each.best_in(box))]

    def mean_size(self, box: Box) -> Point:
        """Of the sizes that the days choose in the box, weighted by their days per year."""
        weights = [self.goal.system.share(each.days) for each in self.subproblems]
        mean = np.average([best.point for best in self.best_by_subproblem(box)], axis=0, weights=weights)
        return Point(*(round(steps) for steps in mean.tolist()))

    def by_subproblem(self, known: KnownPlan) -> list[Solution]:
        point, plans = known
        return [
            self.goal.solution(each.days, point, [plans[day] for day in each.days])
            for each in self.subproblems
        ]

    def add_solutions(self, solutions: Sequence[Solution]) -> None:
        """One for each subproblem, all of one size."""
        for each, solution in zip(self.subproblems, solutions, strict=True):
            each.keep(solution)
        self.combine(solutions[0].point)

    def combine(self, point: Point) -> None:
        """Join the best plan of each subproblem for this size, if every one has a plan."""
        known = self.best_by_subproblem(only(point))
        if len(known) == len(self.subproblems):
            plans = [plan for solution in known for plan in solution.plans]
            self.costed[point] = Solution(point, plans, sum(solution.cost for solution in known))
            self.budget.incumbent = self.best.cost

    def cost_sizes(self, points: Sequence[Point], *, thorough: bool) -> None:
        """Search for a good plan at each of these sizes."""
        deadline, gap = self.budget.deadline, _COSTING_SHARE_OF_GAP * self.budget.wanted_gap

        def cost(subproblem: Subproblem, seconds: float) -> None:
            for point in points:
                subproblem.cost_size(point, gap, seconds / len(points), thorough=thorough)

        self.in_parallel(cost, self.subproblems, deadline.seconds_left)
        if not deadline.has_passed:
            self.searched_sizes.update(points)
        for point in {*points, *self.costed}:
            self.combine(point)

    def resize_best(self) -> None:
        """Keep the best plan's commitments, and find the size that suits them best, to the step."""
        best, box = self.best, self.goal.grid.box
        if box.is_point or (best.point, best.cost) in self._resized or self.budget.deadline.has_passed:
            return
        with ThreadPoolExecutor(1) as pool:
            resized = pool.submit(self._all_days.redispatch, best.plans, box).result()
        if resized and resized.cost < best.cost:
            self.add_solutions(self.by_subproblem((resized.point, resized.plans)))
        self._resized.add((self.best.point, self.best.cost))

    def raise_size_bounds(self, box: Box) -> None:
        """A smaller battery never runs the system more cheaply, so a box also bounds the sizes below it."""
        bounds = [each.bound(box) for each in self.subproblems]
        bound = np.inf if np.inf in bounds else sum(bounds)
        power, energy = np.ogrid[: box.high.power + 1, : box.high.energy + 1]
        within = self._storage_cost[np.maximum(power, box.low.power), np.maximum(energy, box.low.energy)]
        self.size_bounds[power, energy] = np.maximum(
            self.size_bounds[power, energy], bound - within + self._storage_cost[power, energy]
        )
        self.budget.raise_bound(float(self.size_bounds.min()))

    @staticmethod
    def in_parallel(
        work: Callable[[Subproblem, float], None], subproblems: Sequence[Subproblem], seconds: float
    ) -> None:
        """Call `work` on each, with its share of the seconds. HiGHS releases the GIL, so threads will do."""
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        threads = min(cores, _MAX_THREADS)
        rounds = math.ceil(len(subproblems) / threads)
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(lambda each: work(each, seconds / rounds), subproblems))

    @cached_property
    def _all_days(self) -> SizingModel:
        return SizingModel(self.goal, self.days, self.budget, self._planes)
