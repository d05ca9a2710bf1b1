"""A branch-and-cut search for a model with lazy constraints, which are added only once they are violated.

HiGHS solves the linear programs. Its own search starts afresh whenever a constraint is added, and cannot be
told what to branch on: on a few units tied together by a battery, those two things decide the time.
"""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from app.engines.solver.branching import Branching, Choices
from app.engines.solver.budget import SearchBudget
from app.engines.solver.highs import Columns, Cut, Problem, Values
from app.engines.solver.relaxation import Relaxation, Snapshot, Unsolved

# Rounds of cuts. More of them raise a node's bound, and make each node slower.
_ROOT_ROUNDS, _THOROUGH_ROOT_ROUNDS, _NODE_ROUNDS, _LAZY_ROUNDS = 7, 3, 3, 80
# Further above the lowest bound than this share of the gap, the proof may never need a node's children.
_PROOF_REACH = 0.4
# Each node of the proof pays for this many in heuristic dives, which take about as long together.
_HEURISTIC_NODES_EACH = 4
# A heuristic dive looks for a solution that is better by this share of the gap.
_LEAST_GAIN = 0.25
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


@dataclass(order=True)
class _Node:
    bound: float
    limits: tuple[tuple[int, float, float], ...] = field(compare=False, default=())
    start: Snapshot | None = field(compare=False, default=None)
    is_heuristic: bool = field(compare=False, default=False)
    """It only serves to find a solution, and is dropped after its dive. An ancestor stays open for it."""
    may_wait: bool = field(compare=False, default=True)
    """Whether it may go back among the open nodes without being split. Each does so at most once."""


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
        self._branching = Branching(self._lp, choices)
        self._stages = self._lp.stages(stages)
        self._integers = np.unique(np.concatenate([choice.columns.ravel() for choice in choices]))
        self._open = [_Node(-np.inf, may_wait=False)]
        self._closed_bound, self._nodes, self._heuristic_nodes_left = np.inf, 0, 0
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
                    if not node.is_heuristic:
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
        return self._gap_at(self._budget.bound) * (1 + self._nodes / 60)

    def _gap_at(self, bound: float) -> float:
        """The difference in cost that matters to the search."""
        return max(self._budget.wanted_gap, 5e-4) * max(abs(bound), 1.0)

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
            if lowest >= self._budget.cutoff or before > lowest + self._dive_margin:
                return
            if before >= self._cutoff(node):
                if not node.is_heuristic:
                    return
                path.pop()
                continue
            children = self._visit(node)
            path[-1:] = children
            backtracks += not children
            has_sibling = children and len(path) > 2 and path[-3].limits[:-1] == node.limits[:-1]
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
        if values is None:
            self._closed_bound = min(self._closed_bound, np.inf if node.is_heuristic else node.bound)
            return []
        self._lp.drop_slack_cuts()
        return self._children(node, values)

    def _children(self, node: _Node, values: Values) -> list[_Node]:
        """A node far above the lowest bound stays open, and at most a heuristic dive starts from it."""
        gap, is_heuristic = self._gap_at(node.bound), node.is_heuristic
        most = min(gap, self._cutoff(node) - node.bound + 1e-6)
        if is_heuristic or self._takes_any_solution:
            sides = self._branching.first(values, node.bound, most)
        elif not node.may_wait or node.bound < self._budget.bound + _PROOF_REACH * gap:
            sides = self._branching.strongest(values, node.bound, most)
            self._heuristic_nodes_left += _HEURISTIC_NODES_EACH
        else:
            heapq.heappush(self._open, _Node(node.bound, node.limits, self._lp.snapshot(), may_wait=False))
            if self._heuristic_nodes_left <= 0:
                return []
            sides, is_heuristic = self._branching.first(values, node.bound, most), True
        self._heuristic_nodes_left -= is_heuristic
        return [
            _Node(side.bound, (*node.limits, side.limit), side.start, is_heuristic) for side in sides[::-1]
        ]

    def _cutoff(self, node: _Node) -> float:
        """A heuristic dive also looks for a solution that is better by less than the gap."""
        cutoff, incumbent = self._budget.cutoff, self._budget.incumbent
        if not node.is_heuristic or not self._budget.has_solution:
            return cutoff
        return incumbent - _LEAST_GAIN * (incumbent - cutoff)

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
                self._cutoff(node) - node.bound, 1e-3 * abs(node.bound)
            ):
                break
        return values

    def _enforce_lazy_cuts(self, node: _Node, values: Values | None) -> Values | None:
        """Add lazy cuts until an integer solution meets them all. Returns the values if fractional."""
        for _ in range(_LAZY_ROUNDS):
            if values is None or self._branching.is_fractional(values):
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
        bound, values = self._lp.solve(self._cutoff(node))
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
