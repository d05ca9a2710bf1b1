"""A linear or mixed-integer program as arrays, and the quick reductions that make it small."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

_Values = NDArray[np.float64]
_Indices = NDArray[np.intp]
_PASSES = 3
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Program:
    """Maximise costs · x, with lower <= x <= upper and row_lower <= A x <= row_upper.

    The entries of A are in order of their rows.
    """

    costs: _Values
    lower: _Values
    upper: _Values
    integer: NDArray[np.bool_]
    row_lower: _Values
    row_upper: _Values
    rows: _Indices
    columns: _Indices
    values: _Values

    def fixing(self, columns: slice | _Indices, values: _Values | float) -> Self:
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = upper[columns] = values
        return replace(self, lower=lower, upper=upper)

    def relaxed(self) -> Self:
        return replace(self, integer=np.zeros_like(self.integer))

    def tightened(self) -> Self:
        """The same program, with fixed variables moved to the sides and rows of one variable made bounds.

        HiGHS's presolve finds these too, but takes longer than a station's whole solve.
        """
        lower, upper, row_lower, row_upper = (
            self.lower.copy(),
            self.upper.copy(),
            self.row_lower,
            self.row_upper,
        )
        rows, columns, values = self.rows, self.columns, self.values
        count = len(row_lower)
        for turn in range(_PASSES + 1):
            fixed = (lower == upper)[columns]
            moved = np.bincount(rows[fixed], values[fixed] * lower[columns[fixed]], count)
            row_lower, row_upper = row_lower - moved, row_upper - moved
            rows, columns, values = rows[~fixed], columns[~fixed], values[~fixed]
            alone = (np.bincount(rows, minlength=count) == 1)[rows]
            if turn == _PASSES or not alone.any():
                break
            sides = np.array([row_lower[rows[alone]], row_upper[rows[alone]]]) / values[alone]
            np.maximum.at(lower, columns[alone], sides.min(axis=0))
            np.minimum.at(upper, columns[alone], sides.max(axis=0))
            upper = np.where(
                np.abs(upper - np.where(np.isinf(lower), np.nan, lower)) < _TOLERANCE, lower, upper
            )
            row_lower[rows[alone]], row_upper[rows[alone]] = -np.inf, np.inf
            rows, columns, values = rows[~alone], columns[~alone], values[~alone]
        return type(self)(self.costs, lower, upper, self.integer, row_lower, row_upper, rows, columns, values)

    def rows_that_can_bind(self) -> NDArray[np.bool_]:
        ends = np.array([self.lower[self.columns], self.upper[self.columns]]) * self.values
        least, most = (
            np.bincount(self.rows, end, len(self.row_lower)) for end in (ends.min(axis=0), ends.max(axis=0))
        )
        return np.asarray((least < self.row_lower - _TOLERANCE) | (most > self.row_upper + _TOLERANCE))

    def defining_entries(self) -> tuple[_Indices, _Indices]:
        """Equations, and for each a variable that it can be solved for, as a balance is for stored energy.

        The variable has no bounds, or is in no other row. It is in no earlier equation, so together they form
        a triangular basis. Starting from that saves the simplex method over half of its iterations.
        """
        in_equation = (self.row_lower == self.row_upper)[self.rows]
        rows, columns = self.rows[in_equation], self.columns[in_equation]
        first_row = np.full(len(self.costs), len(self.row_lower))
        np.minimum.at(first_row, columns, rows)
        is_alone = np.bincount(self.columns, minlength=len(self.costs)) == 1
        is_unbounded = np.isinf(self.lower) & np.isinf(self.upper)
        suits = (is_alone | is_unbounded)[columns] & (first_row[columns] == rows)
        equations, chosen = np.unique(rows[suits], return_index=True)
        return equations, columns[suits][chosen]
