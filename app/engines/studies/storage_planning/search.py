"""Finds the battery size of least annual cost. docs/models/storage-planning.md has the same three steps."""

from collections.abc import Sequence

import numpy as np

from app.engines.solver.budget import SearchBudget, out_of_time
from app.engines.studies.storage_planning.bounding import prove_gap
from app.engines.studies.storage_planning.decomposition import Decomposition, KnownPlan
from app.engines.studies.storage_planning.sizes import Point
from app.engines.studies.storage_planning.sizing_model import Goal, Solution
from app.series.grid import Floats

# A gap this wide ends a solve at about its first plan.
_ANY_PLAN_GAP = 0.5
# More sizes, or closer ones, show the cost around the optimum better, and leave less time for the proof.
_MAX_LATTICE_SIZES = 12
# One lattice step adds this many times `similar_cost_fraction` of the total cost to the storage cost.
_SPACING = 1.5


def search_sizes(
    goal: Goal, budget: SearchBudget, known: Sequence[KnownPlan] = (), size_bounds: Floats | None = None
) -> Decomposition:
    """The result is no worse than any `known` plan, which must meet the goal's constraints.

    `size_bounds` are those of an earlier search with fewer constraints.
    """
    problem = Decomposition(goal, budget, size_bounds)
    known_solutions: list[list[Solution]] = []
    for each in known:
        if known_solutions and budget.final_deadline.has_passed:
            break
        known_solutions.append(problem.by_subproblem(each))
    if goal.max_curtailed_mwh is not None:
        # A plan within the curtailment limit is slow to find, so the known ones are the start.
        for solutions in known_solutions:
            problem.add_solutions(solutions)
    _find_first_plan(problem)
    _explore_sizes(problem, seconds_to_leave=budget.deadline.seconds_left / 2)
    explored = problem.best.point
    # Known plans join only now, so that they do not draw the lattice to another case's size.
    for solutions in known_solutions:
        if sum(solution.cost for solution in solutions) < budget.incumbent:
            problem.add_solutions(solutions)
    prove_gap(problem)
    # The proof can find a better plan outside the lattice, and then its neighbours are costed too.
    if (np.abs(np.subtract(problem.best.point, explored)) >= _lattice_spacing(problem)).any():
        _explore_sizes(problem, seconds_to_leave=0.0)
    return problem


def _find_first_plan(problem: Decomposition) -> None:
    """Step 1. Each day chooses its own size, and then all days are costed at the mean of those sizes."""
    budget, box = problem.budget, problem.goal.grid.box
    budget.report("finding a first plan", 0.0)
    # With one size and no shedding in the objective, the first solve is the only one that is needed.
    is_only_solve = box.is_point and not problem.goal.joint
    if not budget.has_solution:
        gap, time_share = (budget.wanted_gap / 4, 1.0) if is_only_solve else (budget.wanted_gap, 1 / 3)
        _plan_each_day(problem, gap, time_share * budget.deadline.seconds_left)
        problem.raise_size_bounds(box)
        # Each day's plan also works with the largest power and energy that any day chose.
        largest = np.max([best.point for best in problem.best_by_subproblem(box)], axis=0)
        problem.combine(Point(*largest.tolist()))
    if not is_only_solve and not budget.deadline.has_passed:
        budget.report("costing a first size", 0.1)
        problem.cost_sizes([problem.mean_size(box)], thorough=True)
    problem.resize_best()


def _plan_each_day(problem: Decomposition, gap: float, seconds: float) -> None:
    """A day that finds no plan in its time tries again for any plan, with all that the request has left."""
    problem.in_parallel(lambda each, share: each.find_first_plan(gap, share), problem.subproblems, seconds)
    without_plan = [each for each in problem.subproblems if not each.best_at]
    seconds = problem.budget.final_deadline.seconds_left
    problem.in_parallel(lambda each, share: each.find_first_plan(_ANY_PLAN_GAP, share), without_plan, seconds)
    if not all(each.best_at for each in problem.subproblems):
        raise out_of_time("plan")


def _explore_sizes(problem: Decomposition, seconds_to_leave: float) -> None:
    """Step 2. Cost a lattice of sizes that spreads from the best one, then four sizes at half the spacing."""
    budget, spacing = problem.budget, _lattice_spacing(problem)
    lattice = [problem.best.point]
    expanded: list[Point] = []
    while len(lattice) <= _MAX_LATTICE_SIZES and budget.deadline.seconds_left > seconds_to_leave:
        if (centre := _next_centre(problem, lattice, expanded)) is None:
            break
        expanded.append(centre)
        if points := [point for point in _neighbours(problem, centre, spacing) if point not in lattice]:
            budget.report("costing the sizes around the best", 0.15 + 0.035 * len(lattice))
            problem.cost_sizes(points, thorough=len(lattice) == 1 and problem.goal.max_curtailed_mwh is None)
            lattice += points
    problem.resize_best()
    close = _neighbours(problem, problem.best.point, Point(*(max(steps // 2, 1) for steps in spacing)))
    points = [point for point in close if point not in problem.searched_sizes]
    if points and len(lattice) > 1 and not budget.deadline.has_passed:
        budget.report("costing the sizes next to the best", 0.65)
        problem.cost_sizes(points, thorough=False)
        problem.resize_best()


def _next_centre(problem: Decomposition, lattice: Sequence[Point], expanded: Sequence[Point]) -> Point | None:
    """The cheapest size whose neighbours are not costed yet, if it costs about the same as the best."""
    costs = {point: problem.costed[point].cost for point in lattice if point in problem.costed}
    ceiling = min(costs.values()) + problem.goal.system.case.similar_cost_fraction * abs(problem.best.cost)
    waiting = [point for point, cost in costs.items() if point not in expanded and cost <= ceiling]
    return min(waiting, key=costs.__getitem__, default=None)


def _lattice_spacing(problem: Decomposition) -> Point:
    """In size steps: at least one, and at most a quarter of the range."""
    goal = problem.goal
    money = _SPACING * goal.system.case.similar_cost_fraction * abs(problem.best.cost)
    steps = np.minimum(money / (goal.cost_per_step() + 1e-9), np.array(goal.grid.box.high) / 4)
    return Point(*(max(int(count), 1) for count in steps))


def _neighbours(problem: Decomposition, centre: Point, spacing: Point) -> list[Point]:
    """Smaller sizes come first, since their plans give the larger ones a start."""
    moves = np.array([(-1, 0), (0, -1), (1, 0), (0, 1)]) * spacing
    points = np.clip(centre + moves, *problem.goal.grid.box).tolist()
    return list(dict.fromkeys(Point(*point) for point in points))
