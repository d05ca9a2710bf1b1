"""A branch-and-cut search for a model with lazy constraints, which are added only once they are violated.

HiGHS solves the linear programs. Its own search starts afresh whenever a constraint is added, and cannot be
told what to branch on: on a few units tied together by a battery, those two things decide the time.
"""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from app.engines.solver.budget import SearchBudget
from app.engines.solver.highs import Columns, Cut, Problem, Values
from app.engines.solver.relaxation import Relaxation, Snapshot, Unsolved

_INTEGER_TOLERANCE = 1e-6
# Rounds of cuts. More of them raise a node's bound, and make each node slower.
_ROOT_ROUNDS, _THOROUGH_ROOT_ROUNDS, _NODE_ROUNDS, _LAZY_ROUNDS = 7, 3, 3, 80
# Branching looks at how fractional the solution is over this many stages around each one.
_NEIGHBOURS = 13
_MAX_BACKTRACKS = 6
# A dive looks at the other branch too when one raises the bound by more than this share.
_LARGE_RISE = 1e-4
# For how many nodes a cut may stay slack before it leaves the linear program.
_LAZY_CUT_MAX_AGE, _SPLIT_CUT_MAX_AGE = 8, 1


class Callbacks(Protocol):
    """What the search asks of the owner of the model, which minimises."""

    def lazy_cuts(self, values: Values, *, thorough: bool) -> list[tuple[int, Cut]]:
        """Constraints that the values violate, each with its stage. A quick look may miss some."""

    def accept(self, values: Values) -> None:
        """Take an integer solution that violates none. If it is the best, make it the budget's incumbent."""

    def should_continue(self, nodes: int) -> bool:
        """Called before each node, with the number of nodes so far."""


@dataclass(frozen=True)
class Choices:
    """Integer columns, by kind and then by stage, with the importance of each kind."""

    columns: Columns
    weights: Values


@dataclass(order=True)
class _Node:
    bound: float
    limits: tuple[tuple[int, float, float], ...] = field(compare=False, default=())
    start: Snapshot | None = field(compare=False, default=None)


class BranchAndCut:
    """Branches on the first of `choices` that is fractional. Split cuts are made for `choices[0]` only."""

    def __init__(
        self,
        problem: Problem,
        choices: Sequence[Choices],
        stages: Sequence[Columns],
        callbacks: Callbacks,
        budget: SearchBudget,
    ) -> None:
        self._choices, self._callbacks, self._budget = choices, callbacks, budget
        self._lp = Relaxation(problem)
        self._stages = self._lp.stages(stages)
        self._integers = np.unique(np.concatenate([choice.columns.ravel() for choice in choices]))
        self._open = [_Node(-np.inf)]
        self._closed_bound, self._nodes = np.inf, 0
        self.first_bound = -np.inf
        """Of the linear relaxation, before any cut."""

    @property
    def bound(self) -> float:
        """No solution costs less. Infinite if there is none."""
        return min(self._closed_bound, self._open[0].bound) if self._open else self._closed_bound

    def run(self) -> bool:
        """Dive from the node with the lowest bound, again and again. True if none of interest is left."""
        while self._open and self._open[0].bound < self._budget.cutoff:
            path = [heapq.heappop(self._open)]
            try:
                self._dive(path)
            except Unsolved:
                return False
            finally:
                for node in path:
                    heapq.heappush(self._open, node)
        return True

    @property
    def _takes_any_solution(self) -> bool:
        """True before there is a bound, and when half of the time has gone with no solution."""
        budget = self._budget
        return not np.isfinite(budget.bound) or (not budget.has_solution and budget.deadline.share_used > 0.5)

    @property
    def _dive_margin(self) -> float:
        """How far above the lowest bound a dive is followed.

        It starts at about the wanted gap, and grows as the search goes on, so that some dive does end.
        """
        if self._takes_any_solution:
            return np.inf
        return max(self._budget.wanted_gap, 5e-4) * abs(self._budget.bound) * (1 + self._nodes / 60)

    def _check_limits(self, bound: float) -> None:
        self._budget.raise_bound(bound)
        if not self._callbacks.should_continue(self._nodes) or self._budget.active_deadline.has_passed:
            raise Unsolved

    def _dive(self, path: list[_Node]) -> None:
        """Works on the end of `path`, which holds every node of this dive that is still open."""
        incumbent, backtracks = self._budget.incumbent, 0
        while path and backtracks <= _MAX_BACKTRACKS and self._budget.incumbent == incumbent:
            node, before = path[-1], path[-1].bound
            lowest = min(each.bound for each in (*path, *self._open[:1]))
            self._check_limits(min(lowest, self._closed_bound))
            if before >= self._budget.cutoff or before > lowest + self._dive_margin:
                return
            children = self._visit(node)
            path[-1:] = children
            backtracks += not children
            has_sibling = children and len(path) > 2 and path[-3].start is node.start
            rose_steeply = node.bound - before > _LARGE_RISE * abs(before)
            if has_sibling and rose_steeply and not self._takes_any_solution:
                others = self._visit(path[-3])
                path[-3:] = children + others if others and others[0] < node else others + children

    def _visit(self, node: _Node) -> list[_Node]:
        """Tighten a node's bound. Returns its children, if it needs splitting, with the likelier one last."""
        self._nodes += 1
        if node.start:
            self._lp.restore(node.start)
        lower, upper = self._lp.lower.copy(), self._lp.upper.copy()
        for limited, low, high in node.limits:
            lower[limited], upper[limited] = max(lower[limited], low), min(upper[limited], high)
        self._lp.set_bounds(self._integers, lower[self._integers], upper[self._integers])
        values = self._enforce_lazy_cuts(node, self._tighten(node))
        if values is None or (column := self._branching_column(values)) is None:
            self._closed_bound = min(self._closed_bound, node.bound)
            return []
        self._lp.drop_slack_cuts()
        floor, start = np.floor(values[column]), self._lp.snapshot()
        down = _Node(node.bound, (*node.limits, (column, -np.inf, floor)), start)
        up = _Node(node.bound, (*node.limits, (column, floor + 1, np.inf)), start)
        return [down, up] if values[column] - floor > 0.5 else [up, down]

    def _tighten(self, node: _Node) -> Values | None:
        """Add cuts for as long as they raise the bound enough."""
        is_root, values = not node.limits, self._solve(node)
        if is_root:
            self.first_bound = node.bound
        for turn in range(_ROOT_ROUNDS if is_root else _NODE_ROUNDS):
            before, thorough = node.bound, is_root and turn < _THOROUGH_ROOT_ROUNDS
            if values is None:
                break
            if not self._add_lazy_cuts(values, thorough=thorough) + self._add_split_cuts(values):
                break
            values = self._solve(node)
            if is_root and values is not None:
                self._lp.drop_slack_cuts()
                self._check_limits(node.bound)
            if self._takes_any_solution and not thorough:
                break
            if not is_root and node.bound - before < 0.08 * min(
                self._budget.cutoff - node.bound, 1e-3 * abs(node.bound)
            ):
                break
        return values

    def _enforce_lazy_cuts(self, node: _Node, values: Values | None) -> Values | None:
        """Add lazy cuts until an integer solution meets them all. Returns the values if fractional."""
        for _ in range(_LAZY_ROUNDS):
            if values is None or self._branching_column(values) is not None:
                return values
            if not (
                self._add_lazy_cuts(values, thorough=False) or self._add_lazy_cuts(values, thorough=True)
            ):
                self._callbacks.accept(values)
                return None
            values = self._solve(node)
        raise Unsolved

    def _solve(self, node: _Node) -> Values | None:
        """Raises the node's bound. None if the node is infeasible or of no interest."""
        bound, values = self._lp.solve(self._budget.cutoff)
        node.bound = max(node.bound, bound)
        return values

    def _add_lazy_cuts(self, values: Values, *, thorough: bool) -> int:
        cuts = self._callbacks.lazy_cuts(values, thorough=thorough)
        for stage, cut in cuts:
            self._stages[stage].add_row(cut)
        self._lp.add([cut for _, cut in cuts], _LAZY_CUT_MAX_AGE)
        return len(cuts)

    def _add_split_cuts(self, values: Values) -> int:
        cuts = []
        for stage, columns in zip(self._stages, self._choices[0].columns.T, strict=True):
            if fractional := [column for column in columns if 0.01 < values[column] % 1 < 0.99]:
                cuts += stage.cuts(values, fractional)
        self._lp.add(cuts, _SPLIT_CUT_MAX_AGE)
        return len(cuts)

    def _branching_column(self, values: Values) -> int | None:
        """The most important fractional column, preferably in the middle of a long run of fractional ones."""
        from scipy.ndimage import uniform_filter1d

        for choice in self._choices:
            distance = np.abs(values[choice.columns] - np.rint(values[choice.columns]))
            fractionality = np.sqrt(np.where(distance > _INTEGER_TOLERANCE, distance, 0.0))
            if fractionality.any():
                score = (
                    choice.weights[:, None]
                    * fractionality
                    * uniform_filter1d(fractionality, _NEIGHBOURS, axis=1)
                )
                return int(choice.columns.flat[score.argmax()])
        return None
