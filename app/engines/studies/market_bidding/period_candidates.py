"""The candidate bids of one period: a grid of quantities, which is refined where the search needs it."""

import numpy as np
from numpy.typing import NDArray

from app.engines.studies.market_bidding.candidates import BidEvaluator
from app.engines.studies.market_bidding.selection import EnergyWindow, least
from app.series.grid import Floats

Lots = NDArray[np.int64]

REFINEMENT = 3
"""Each finer grid has this many steps to one step of the grid before it."""


def feasible_quantities(nets: Lots, ups: Lots, downs: Lots, rated: int, both_ways: bool) -> Lots:
    """Every combination of net discharge, up and down that the plant can deliver.

    Charging: up <= charge and charge + down <= rated. Discharging is the mirror image (Fig. 3).
    With `both_ways`, only the rating limits a call.
    """
    points = np.stack(np.meshgrid(nets, ups, downs, indexing="ij"), axis=-1).reshape(-1, 3)
    net, up, down = points.T
    highest, lowest = net + up, net - down
    one_state = (highest <= 0) | (lowest >= 0) | both_ways
    allowed: Lots = points[(up >= 0) & (down >= 0) & one_state & (highest <= rated) & (lowest >= -rated)]
    return allowed


class PeriodCandidates:
    """A candidate keeps its row as more are added. Row 0 is to bid nothing."""

    def __init__(
        self, evaluator: BidEvaluator, window: EnergyWindow, grid: Lots, lot_mw: float, rated: int
    ) -> None:
        self._evaluator, self._window, self._lot_mw, self._rated = evaluator, window, lot_mw, rated
        self._grid_levels = np.unique(grid)
        self._refined: set[tuple[int, ...]] = set()
        self.candidates = evaluator.evaluate(np.zeros((1, 3)))
        self._add(grid[grid.any(axis=1)])

    def refine(self, rows: list[int], step: int) -> None:
        """Add a grid with a step of this many lots around each of `rows`."""
        offsets = step * np.arange(-REFINEMENT, REFINEMENT + 1)
        for net, up, down in self._lots(rows):
            around = feasible_quantities(
                net + offsets,
                up + offsets,
                down + offsets,
                self._rated,
                self._evaluator.plant.reserve_both_ways,
            )
            around = around[~np.isin(around, self._grid_levels).all(axis=1)]
            new = [point for point in map(tuple, around.tolist()) if point not in self._refined]
            self._refined.update(new)
            if new:
                self._add(np.array(new))

    def near(self, row: int, step: int) -> NDArray[np.bool_]:
        """The candidates within the grid that `refine` puts around this row."""
        distance = np.abs(self._lots(slice(None)) - self._lots([row])).max(axis=1)
        return np.asarray(distance <= REFINEMENT * step)

    def shortlist(
        self, reduced_cost: Floats, count: int, apart_mwh: float, among: NDArray[np.bool_] | None = None
    ) -> list[int]:
        """The rows of least reduced cost whose changes of stored energy are about `apart_mwh` apart.

        Bids that change it alike would give the solver no way to meet the energy limits.
        """
        rows = np.arange(len(reduced_cost)) if among is None else np.flatnonzero(among)
        best = rows[least(reduced_cost[rows], 50 * count)]
        best = best[np.argsort(reduced_cost[best], kind="stable")]
        changes = np.rint(self.candidates.stored_mwh[best] / apart_mwh) + 0.0
        _, first = np.unique(changes, axis=0, return_index=True)
        return [int(row) for row in best[np.sort(first)[:count]]]

    def _add(self, points: Lots) -> None:
        found = self._evaluator.evaluate(points.astype(np.float64) * self._lot_mw)
        self.candidates += found.only(self._window.admits(found.stored_mwh))

    def _lots(self, rows: list[int] | slice) -> Lots:
        return np.asarray(np.rint(self.candidates.quantities_mw[rows] / self._lot_mw), dtype=np.int64)
