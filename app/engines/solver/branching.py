"""What a branch-and-cut search branches on: strong branching, with a memory of its trials."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from app.engines.solver.highs import Columns, Values
from app.engines.solver.relaxation import Relaxation, Snapshot

_INTEGER_TOLERANCE = 1e-6
# A column's rank counts how fractional the solution is over this many stages around it.
_NEIGHBOURS = 13
# Columns of one kind that are this few stages apart have much the same effect, so only one is tried.
_APART = 3
# More candidates and trials give a smaller tree, and make each node slower.
_CANDIDATES, _TRIALS = 12, 3
# A trial is not repeated while its column's value stays this close.
_SAME_VALUE = 0.15
# As shares of the most that counts. The first keeps a product of two rises from being zero. Up to the second,
# a dive takes the nearer side without a look at the other.
_LEAST_RISE, _SMALL_RISE = 0.002, 0.05
# How much each dead end adds to the rank of the columns within this many stages of it.
_DEAD_END_WEIGHT, _DEAD_END_REACH = 30, 6


@dataclass(frozen=True)
class Choices:
    """Integer columns, by kind and then by stage, with the importance of each kind."""

    columns: Columns
    weights: Values


@dataclass(frozen=True)
class Side:
    """One side of a branch: the limits of its column, a lower bound on its objective, and where to start."""

    limit: tuple[int, float, float]
    bound: float
    start: Snapshot


class Branching:
    """The candidates come from the first of `choices` that is fractional."""

    def __init__(self, relaxation: Relaxation, choices: Sequence[Choices]) -> None:
        self._lp, self._choices = relaxation, choices
        self._tried: dict[tuple[int, int], tuple[float, list[float]]] = {}
        """By column and its nearest integer: its value in the last trial, and the rise on each side."""
        self._dead_ends = np.zeros(len(choices[0].columns[0]))
        """By stage: how often a dive has found both sides dear nearby. Those stages are settled first."""

    def is_fractional(self, values: Values) -> bool:
        return any(_fractionality(values[choice.columns]).any() for choice in self._choices)

    def first(self, values: Values, bound: float, most: float) -> list[Side]:
        """The sides of the first candidate, with the likelier one first. It takes one trial, or two."""
        column, start = next(self._candidates(values)), self._lp.snapshot()
        near, far = (Side(limit, bound, start) for limit in _limits(column, values[column]))
        near = self._try(near, bound + most)
        if near.bound <= bound + _SMALL_RISE * most:
            return [near, far]
        far = self._try(far, near.bound)
        if min(near.bound, far.bound) >= bound + most / 2:
            self._note_dead_end(column)
        return [near, far] if near.bound <= far.bound else [far, near]

    def strongest(self, values: Values, bound: float, most: float) -> list[Side]:
        """Likewise, of the candidate whose two rises have the largest product. Each counts up to `most`."""
        start, trials, least = self._lp.snapshot(), 0, _LEAST_RISE * most
        best: list[Side] = []
        best_score = -1.0
        for column in islice(self._candidates(values), _CANDIDATES):
            value = values[column]
            sides = [Side(limit, bound, start) for limit in _limits(column, value)]
            key = (column, round(value))
            tried_at, rises = self._tried.get(key, (np.inf, []))
            if abs(tried_at - value) > _SAME_VALUE or np.floor(tried_at) != np.floor(value):
                if trials == _TRIALS:
                    continue
                trials += 1
                sides[0] = self._try(sides[0], bound + most)
                # The far side takes longer to solve, and may be unable to change the choice.
                if max(sides[0].bound - bound, least) * most > best_score:
                    sides[1] = self._try(sides[1], bound + most)
                    rises = [side.bound - bound for side in sides]
                else:
                    rises = [sides[0].bound - bound] * 2
                self._tried[key] = (value, rises)
            if (score := float(np.clip(rises, least, most).prod())) > best_score:
                best, best_score = sides if rises[0] <= rises[1] else sides[::-1], score
        return best

    def _note_dead_end(self, column: int) -> None:
        for choice in self._choices:
            for stage in np.nonzero(choice.columns == column)[1].tolist():
                self._dead_ends[max(stage - _DEAD_END_REACH, 0) : stage + _DEAD_END_REACH + 1] += 1

    def _try(self, side: Side, limit: float) -> Side:
        self._lp.restore(side.start)
        bound, solved = self._lp.solve_within(*side.limit, limit)
        return Side(side.limit, max(side.bound, bound), solved)

    def _candidates(self, values: Values) -> Iterator[int]:
        """The most important fractional columns, preferably in the middle of a long fractional run."""
        from scipy.ndimage import uniform_filter1d

        choice = next(choice for choice in self._choices if _fractionality(values[choice.columns]).any())
        fractionality = _fractionality(values[choice.columns])
        rank = choice.weights[:, None] * fractionality * uniform_filter1d(fractionality, _NEIGHBOURS, axis=1)
        rank *= 1 + _DEAD_END_WEIGHT * self._dead_ends[: rank.shape[1]]
        while rank.max() > 0:
            kind, stage = divmod(int(rank.argmax()), rank.shape[1])
            yield int(choice.columns[kind, stage])
            rank[kind, max(stage - _APART, 0) : stage + _APART + 1] = 0


def _fractionality(values: Values) -> Values:
    distance = np.abs(values - np.rint(values))
    return np.sqrt(np.where(distance > _INTEGER_TOLERANCE, distance, 0.0))


def _limits(column: int, value: float) -> list[tuple[int, float, float]]:
    """Of the two sides, with the nearer one first."""
    floor = float(np.floor(value))
    down, up = (column, -np.inf, floor), (column, floor + 1, np.inf)
    return [up, down] if value - floor > 0.5 else [down, up]
