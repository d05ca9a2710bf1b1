"""Lift-and-project cuts from the rows of one stage, by the membership program of Bonami (2012).

A solver's own cuts come from the full tableau, which a store of energy makes dense. Those of one
stage are sparse, hold at every node of a search, and cost a linear program of a few dozen rows.
"""

from collections.abc import Sequence

import highspy
import numpy as np

from app.engines.solver.highs import Columns, Cut, Values

_LAZY_ROWS_KEPT = 12
_LEAST_DEPTH = 1e-3
_TOLERANCE = 1e-4


class Stage:
    """The rows that hold no column from outside one stage, and the cuts that they have given."""

    def __init__(
        self, solver: highspy.Highs, columns: Columns, rows: Values, lower: Values, upper: Values
    ) -> None:
        """`columns` are in rising order. `lower` and `upper` bound the rows, and then the columns."""
        self._solver = solver
        self.columns, self._rows, self._lower, self._upper = columns, rows, lower, upper
        # Each holds its coefficients, and last its lower bound.
        self._splits = np.empty((0, len(columns) + 1))
        self._lazy_rows = np.empty((0, len(columns) + 1))

    def add_row(self, cut: Cut) -> None:
        """Take in a further row of the model, if it lies within this stage."""
        if np.isin(cut.columns, self.columns).all():
            row = np.zeros(len(self.columns) + 1)
            row[np.searchsorted(self.columns, cut.columns)], row[-1] = cut.coefficients, cut.lower
            self._lazy_rows = np.vstack([row, self._lazy_rows[: _LAZY_ROWS_KEPT - 1]])

    def cuts(self, values: Values, fractional: Sequence[int]) -> list[Cut]:
        """Cuts that `values` breaks: old ones if there are any, or else one for each fractional column."""
        point = values[self.columns]
        slack = self._splits @ np.append(point, -1.0)
        found = list(self._splits[np.argsort(slack)[: min(3, int(np.sum(slack < -_TOLERANCE)))]])
        if not found:
            kept = self._lazy_rows @ np.append(point, -1.0) > -_TOLERANCE
            known = np.vstack([self._lazy_rows[kept], self._splits[slack < _TOLERANCE]])
            rows = np.vstack([known[:, :-1], self._rows])
            lower, upper = np.append(known[:, -1], self._lower), np.append([np.inf] * len(known), self._upper)
            for place in np.searchsorted(self.columns, fractional):
                if (split := _split(self._solver, rows, lower, upper, point, int(place))) is not None:
                    found.append(split)
            self._splits = np.vstack([self._splits, *found])
        return [Cut(self.columns[row[:-1] != 0], row[:-1][row[:-1] != 0], row[-1]) for row in found]


def stages_of(highs: highspy.Highs, members: Sequence[Columns]) -> list[Stage]:
    from scipy.sparse import csc_array

    highs.ensureColwise()  # type: ignore[attr-defined]
    lp = highs.getLp()
    entries = (lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_)
    matrix = csc_array(entries, shape=(lp.num_row_, lp.num_col_))
    row_lower, row_upper = np.array(lp.row_lower_), np.array(lp.row_upper_)
    lower, upper = np.array(lp.col_lower_), np.array(lp.col_upper_)
    lengths = np.bincount(matrix.indices, minlength=lp.num_row_)
    solver, stages = highspy.Highs(), []  # type: ignore[no-untyped-call]
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("presolve", "off")
    for columns in map(np.unique, members):
        part = matrix[:, columns].tocsr()
        within = np.flatnonzero((np.diff(part.indptr) == lengths) & (lengths > 0))
        sides = np.append(row_lower[within], lower[columns]), np.append(row_upper[within], upper[columns])
        stages.append(Stage(solver, columns, part[within].toarray(), *sides))
    return stages


def _split(
    highs: highspy.Highs, rows: Values, lower: Values, upper: Values, point: Values, place: int
) -> Values | None:
    """Is `point` a mix of two points that meet the rows, one on each side of the split? If not, a cut.

    The unknown is the upper point times its share. Each row then has two bounds on each side, one from
    each point, and the duals say which of them keep the upper point from reaching its side.
    """
    floor = np.floor(point[place])
    share, activity = point[place] - floor, np.append(rows @ point, point)
    floors = share * lower, activity - (1 - share) * upper
    ceilings = share * upper, activity - (1 - share) * lower
    low = np.maximum(*floors)
    row_duals = _maximise(
        highs, rows, low, np.maximum(np.minimum(*ceilings), low), place, share * (floor + 1)
    )
    if row_duals is None:
        return None
    # Worked out here, the columns' duals are exact whatever the solver's tolerances.
    duals = np.append(row_duals, (np.arange(len(point)) == place) - row_duals @ rows)
    used = np.abs(duals) > 1e-11
    by_upper_point = np.where(duals > 0, ceilings[0] <= ceilings[1], floors[0] >= floors[1])
    sides = np.where(used, np.where((duals > 0) == by_upper_point, upper, lower), 0.0)
    if not np.isfinite(sides).all() or not 0 < (depth := floor + 1 - duals @ sides) < 1:
        return None
    weights = duals * used * ~by_upper_point
    coefficients = weights[: len(rows)] @ rows + weights[len(rows) :]
    coefficients[place] -= depth
    if (scale := np.abs(coefficients).max()) < 1e-6:
        return None
    cut: Values = np.append(coefficients, weights @ sides - floor * depth) / scale
    negligible = np.abs(cut[:-1]) < 1e-8
    reach = np.minimum(np.maximum(np.abs(lower), np.abs(upper))[len(rows) :], 1e9)
    cut[-1] -= np.abs(cut[:-1][negligible]) @ reach[negligible] + 1e-8
    cut[:-1][negligible] = 0.0
    return cut


def _maximise(
    highs: highspy.Highs, rows: Values, lower: Values, upper: Values, place: int, needed: float
) -> Values | None:
    """The rows' duals, if one column's greatest value falls short of what is needed."""
    height, width = rows.shape
    row_of, column_of = np.nonzero(rows)
    highs.passModel(
        width,
        height,
        len(row_of),
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMaximize),
        0.0,
        (np.arange(width) == place).astype(np.float64),
        lower[height:],
        upper[height:],
        lower[:height],
        upper[:height],
        np.searchsorted(row_of, np.arange(height + 1)).astype(np.int32),
        column_of.astype(np.int32),
        rows[row_of, column_of],
        np.zeros(width, dtype=np.int32),
    )
    highs.run()
    solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    if not solved or highs.getObjectiveValue() > needed - _LEAST_DEPTH:
        return None
    return np.array(highs.getSolution().row_dual)
