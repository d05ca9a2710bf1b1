"""A linear relaxation that stays in the solver while cuts come and go."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from app.engines.solver.budget import Deadline
from app.engines.solver.highs import Columns, Cut, Problem, Values
from app.engines.solver.split_cuts import Stage, stages_of

_Status = highspy.HighsModelStatus
_DEVEX = 1


class Unsolved(Exception):
    """The linear program gave no answer, or a limit ended the search."""


@dataclass(frozen=True)
class Snapshot:
    cuts: tuple[tuple[Cut, int], ...]
    basis: Any


class Relaxation:
    def __init__(self, problem: Problem) -> None:
        self._highs = problem.linear_program()
        # The default pricing rebuilds its weights after every change of rows, at more than a solve's cost.
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)
        lp = self._highs.getLp()
        self.lower, self.upper = np.array(lp.col_lower_), np.array(lp.col_upper_)
        self._model_rows = lp.num_row_
        self._cuts: list[tuple[Cut, int]] = []
        self._current: Snapshot | None = None

    def stages(self, members: Sequence[Columns]) -> list[Stage]:
        return stages_of(self._highs, members)

    def solve(self, limit: float, deadline: Deadline | None = None) -> tuple[float, Values | None]:
        """A lower bound on the objective, and the solution if it is below the limit."""
        self._current = None
        self._highs.setOptionValue("objective_bound", limit)
        # HiGHS counts its time limit over all the runs of one solver.
        seconds = deadline.seconds_left if deadline else np.inf
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + seconds)
        self._highs.run()
        status = self._highs.getModelStatus()
        if status == _Status.kOptimal:
            objective = self._highs.getObjectiveValue()
            return objective, np.array(self._highs.getSolution().col_value) if objective < limit else None
        if status not in (_Status.kObjectiveBound, _Status.kInfeasible):
            raise Unsolved
        return limit, None

    def solve_within(self, column: int, low: float, high: float, limit: float) -> tuple[float, Snapshot]:
        """The bound if one column is narrowed, and the state in which that solve ended."""
        _, _, lower, upper, _ = self._highs.getCol(column)
        self._highs.changeColBounds(column, max(lower, low), min(upper, high))
        try:
            return self.solve(limit)[0], self.snapshot()
        finally:
            self._highs.changeColBounds(column, lower, upper)

    def set_bounds(self, columns: Columns, lower: Values, upper: Values) -> None:
        self._highs.changeColsBounds(len(columns), columns, lower, upper)

    def add(self, cuts: Sequence[Cut], max_age: int) -> None:
        """A cut leaves again once `drop_slack_cuts` has found it slack `max_age` times."""
        self._pass(cuts)
        self._cuts += [(cut, max_age) for cut in cuts]

    def drop_slack_cuts(self) -> None:
        statuses = self._highs.getBasis().row_status[self._model_rows :]
        aged = [
            (cut, life - (status == highspy.HighsBasisStatus.kBasic))
            for (cut, life), status in zip(self._cuts, statuses, strict=True)
        ]
        self._delete([place for place, (_, life) in enumerate(aged) if not life])
        self._cuts = [(cut, life) for cut, life in aged if life]

    def snapshot(self) -> Snapshot:
        self._current = Snapshot(tuple(self._cuts), self._highs.getBasis())
        return self._current

    def restore(self, snapshot: Snapshot) -> None:
        if snapshot is self._current:
            return
        if [id(cut) for cut, _ in snapshot.cuts] != [id(cut) for cut, _ in self._cuts]:
            self._delete(range(len(self._cuts)))
            self._pass([cut for cut, _ in snapshot.cuts])
        self._cuts = list(snapshot.cuts)
        self._highs.setBasis(snapshot.basis)

    def _pass(self, cuts: Sequence[Cut]) -> None:
        if cuts:
            starts = np.cumsum([0, *(len(cut.columns) for cut in cuts)], dtype=np.int32)
            lower, upper = np.array([cut.lower for cut in cuts]), np.full(len(cuts), np.inf)
            columns = np.concatenate([cut.columns for cut in cuts])
            coefficients = np.concatenate([cut.coefficients for cut in cuts])
            self._highs.addRows(len(cuts), lower, upper, len(columns), starts[:-1], columns, coefficients)

    def _delete(self, places: Sequence[int]) -> None:
        self._highs.deleteRows(len(places), np.array(places, dtype=np.int32) + self._model_rows)
