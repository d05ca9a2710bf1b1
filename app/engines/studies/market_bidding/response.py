"""How the day-ahead auction responds to the plant's quantities, for thousands of them at once.

While one basis of a linear program stays feasible, prices are constant and awards are linear in
the quantities. So one solve covers every point in that region, and a period needs a few dozen.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from pyomo.core import Objective
from pyomo.repn import generate_standard_repn

from app.engines.solver.highs import Problem
from app.engines.studies.market_bidding.book import Book
from app.engines.studies.market_bidding.day_ahead import (
    PERTURBATION_MW,
    PRECISE,
    build_auction,
    offered_cost,
    tie_ranks,
)
from app.engines.studies.market_bidding.offers import Bid
from app.series.grid import Floats

_AT_BOUND_MW = 1e-8


@dataclass(frozen=True)
class Answers:
    """A row for each point. Prices are of energy, up and down, and awards have a column for each unit."""

    prices: Floats
    output_mw: Floats
    up_mw: Floats
    down_mw: Floats
    curtailed_mw: Floats
    shed_mw: Floats


@dataclass(frozen=True)
class _Region:
    prices: Floats
    intercept: Floats
    slope: Floats
    """The auction's variables are intercept + point @ slope."""
    normals: Floats
    limits: Floats
    """The region is where point @ normals <= limits."""

    def holds(self, points: Floats) -> NDArray[np.bool_]:
        return np.asarray((points @ self.normals <= self.limits).all(axis=1))


class Response:
    """A point is the plant's net discharge, up and down in MW, all taken as won."""

    def __init__(self, book: Book) -> None:
        nothing = Bid(period=1)
        model = self._model = build_auction(book, nothing)
        cost = offered_cost(model, book, nothing)
        model.objective = Objective(expr=cost + tie_ranks(model, book))
        self._problem = Problem(model)
        self._injected = self._problem.columns(model.injected.values())
        self._injection_rows = self._problem.matrix[:, self._injected].toarray()
        terms, self._costs = generate_standard_repn(cost), np.zeros_like(self._problem.lower)
        self._costs[self._problem.columns(terms.linear_vars)] = terms.linear_coefs
        self._regions: list[_Region] = []

    def answer(self, points: Floats) -> Answers:
        found, model = self._locate(points + PERTURBATION_MW), self._model
        awards = model.output, model.up, model.down, model.curtailed, model.shed
        parts = [self._problem.columns(variables.values()) for variables in awards]
        wanted = np.concatenate(parts)
        values = np.empty((len(points), len(wanted)))
        for index in np.unique(found):
            region, inside = self._regions[index], found == index
            values[inside] = region.intercept[wanted] + points[inside] @ region.slope[:, wanted]
        output, up, down, curtailed, shed = np.split(values, np.cumsum([len(p) for p in parts[:-1]]), axis=1)
        return Answers(self._prices(found), output, up, down, curtailed[:, 0], shed[:, 0])

    def prices_just_short(self, points: Floats) -> Floats:
        """The prices on the other side, for points that sit exactly on a step of the supply curve."""
        return self._prices(self._locate(points + np.where(points == 0, 1, -1) * PERTURBATION_MW))

    def _prices(self, found: NDArray[np.intp]) -> Floats:
        return np.array([region.prices for region in self._regions]).reshape(-1, 3)[found]

    def _locate(self, points: Floats) -> NDArray[np.intp]:
        found, pending, index = np.empty(len(points), dtype=np.intp), np.arange(len(points)), 0
        while len(pending):
            is_new = index == len(self._regions)
            if is_new:
                self._regions.append(self._explore(points[pending[0]]))
            inside = self._regions[index].holds(points[pending])
            inside[0] |= is_new
            found[pending[inside]] = index
            pending, index = pending[~inside], index + 1
        return found

    def _explore(self, point: Floats) -> _Region:
        from scipy.sparse.linalg import splu

        model, problem = self._model, self._problem
        problem.solve(PRECISE, fixed=zip(model.injected.values(), point, strict=True))
        values = problem.values()
        basic = (values > problem.lower + _AT_BOUND_MW) & (values < problem.upper - _AT_BOUND_MW)
        basic[self._injected] = False
        basis = problem.matrix[:, np.flatnonzero(basic)]
        slope = np.zeros((3, len(values)))
        # By least squares, because a degenerate solution has fewer columns in play than rows.
        slope[:, basic] = splu((basis.T @ basis).tocsc()).solve(-basis.T @ self._injection_rows).T.round(9)
        intercept = values - point @ slope
        moving = slope.any(axis=0)
        normals = np.hstack([slope[:, moving], -slope[:, moving]])
        limits = np.concatenate([(problem.upper - intercept)[moving], (intercept - problem.lower)[moving]])
        prices = -slope @ self._costs
        if np.abs(problem.matrix @ slope.T + self._injection_rows).max() > 1e-6:
            # The point is on an edge, where the solution says nothing of its neighbours.
            normals, limits = np.hstack([np.eye(3), -np.eye(3)]), np.concatenate([point, -point])
            prices = np.array(problem.duals(model.balances.values()))
        return _Region(prices, intercept, slope, normals, limits + _AT_BOUND_MW)
