"""Step 3 of the size search: branch and bound over boxes of sizes (Carøe and Schultz 1999).

Each day chooses its own size within a box, and pays its share of the storage cost. The sum of the days'
bounds then holds for any one size in the box. A box in which the days choose very different sizes is split.
"""

from collections.abc import Sequence

import numpy as np

from app.engines.studies.storage_planning.decomposition import Decomposition
from app.engines.studies.storage_planning.sizes import Box, Point
from app.engines.studies.storage_planning.subproblem import Subproblem

# The range of a day's own gap, as shares of the wanted gap. A tighter one is slower, and saves splits.
_TIGHTEST, _LOOSEST = 0.25, 0.8
# A solve often ends with a gap a little wider than its tolerance.
_MARGIN = 1.05


def prove_gap(problem: Decomposition) -> None:
    """Work on the box with the lowest bound, until no size could beat the best by more than the gap."""
    budget, boxes = problem.budget, [problem.goal.grid.box]
    while not budget.deadline.has_passed:
        boxes = [smaller for box in boxes if (smaller := _open_sizes(problem, box))]
        if not boxes:
            return
        box = min(boxes, key=lambda box: problem.size_bounds[box.cells].min())
        budget.report("proving the gap", 0.7)
        tolerance = _tolerance(problem, box)
        if chosen := _subproblems_to_solve(problem, box, tolerance):
            _solve_in_box(problem, chosen, box, tolerance)
        else:
            boxes.remove(box)
            boxes += _branch(problem, box)
        problem.raise_size_bounds(box)


def _open_sizes(problem: Decomposition, box: Box) -> Box | None:
    """The smallest box around the sizes in `box` that could still beat the best by more than the gap."""
    cells = np.argwhere(problem.size_bounds[box.cells] < problem.budget.cutoff) + box.low
    if not len(cells):
        return None
    return Box(Point(*cells.min(axis=0).tolist()), Point(*cells.max(axis=0).tolist()))


def _tolerance(problem: Decomposition, box: Box) -> float:
    """The widest gap for each day that would close the box, if the days' known plans are their best."""
    budget, known = problem.budget, problem.best_by_subproblem(box)
    is_complete = len(known) == len(problem.subproblems)
    slack = sum(solution.cost for solution in known) - budget.cutoff if is_complete else 0.0
    tolerance = 0.9 * slack / max(abs(budget.incumbent), 1.0)
    return float(np.clip(tolerance, _TIGHTEST * budget.wanted_gap, _LOOSEST * budget.wanted_gap))


def _subproblems_to_solve(problem: Decomposition, box: Box, tolerance: float) -> list[Subproblem]:
    """Those whose bounds should rise most, and only as many as should close the box."""
    unsolved = [each for each in problem.subproblems if not each.is_solved(box, tolerance)]
    missing = problem.budget.cutoff - sum(each.bound(box) for each in problem.subproblems)
    chosen = []
    for subproblem in sorted(unsolved, key=lambda each: -each.expected_rise(box, tolerance)):
        chosen.append(subproblem)
        missing -= subproblem.expected_rise(box, _MARGIN * tolerance)
        # They run in parallel, so two take no longer than one.
        if len(chosen) >= 2 and missing < 0:
            break
    return chosen


def _solve_in_box(problem: Decomposition, chosen: Sequence[Subproblem], box: Box, tolerance: float) -> None:
    seconds = problem.budget.deadline.seconds_left
    problem.in_parallel(lambda each, share: each.raise_bound(box, tolerance, share), chosen, seconds)
    for solution in problem.best_by_subproblem(box):
        if len(problem.subproblems) == 1 or solution.point in problem.costed or box.is_point:
            problem.combine(solution.point)


def _branch(problem: Decomposition, box: Box) -> Sequence[Box]:
    """Cost the days' mean size, and split the box there: in power or energy, where the days differ most."""
    points = np.array([solution.point for solution in problem.best_by_subproblem(box)])
    if box.is_point or len(points) < len(problem.subproblems):
        return ()
    mean = problem.mean_size(box)
    if mean not in problem.costed:
        problem.cost_sizes([mean], thorough=False)
    problem.combine(mean)
    problem.resize_best()
    spread = np.ptp(points, axis=0) + 0.5 * np.not_equal(*box)
    axis = int(np.argmax(spread * (problem.goal.cost_per_step() + 1e-9)))
    return box.split(axis, max(min(mean[axis], int(points[:, axis].max()) - 1), box.low[axis]))
