"""The plant's bids when it allows for its own effect on prices: the upper level of the bi-level model.

Periods clear independently, so the lower level is solved beforehand for a grid of bids in each
period. What is left is to choose one bid a period, and only stored energy ties those choices together.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from app.engines.solver.progress import Progress, Report
from app.engines.studies.market_bidding.book import open_book
from app.engines.studies.market_bidding.candidates import Appraiser, Candidates
from app.engines.studies.market_bidding.case import MarketCase, Plant, lot_mw, probabilities, rated_lots
from app.engines.studies.market_bidding.limits import relative_gap, stopping_at
from app.engines.studies.market_bidding.offers import Bid, Market
from app.engines.studies.market_bidding.pricing import Quoting, write_bid
from app.engines.studies.market_bidding.response import Floats
from app.engines.studies.market_bidding.selection import (
    EnergyWindow,
    Relaxation,
    Shortlist,
    choose,
    least,
    relax,
    shortfall_mwh,
)
from app.errors import InvalidInput

Lots = NDArray[np.int64]

_DEFAULT_GAP = 0.01
_ZOOM = 3
_COARSE_SHORTLIST, _FINE_SHORTLIST = 30, 4
_FULL_SHORTLIST_PERIODS = 24
_POLISH_SHORTLIST = 12
_LONG_SHORTLIST = 3000
_SAME_MWH = 1e-9
_NODES = 200
_MAX_GRID_BYTES = 500e6


@dataclass(frozen=True)
class Strategy:
    bids: list[Bid]
    profit: float
    ends_short_mwh: float
    bound: float
    wanted_gap: float
    grid_step_mw: float
    candidates: int


def bid_strategically(
    case: MarketCase, plant: Plant, market: Market, quoting: Quoting, report: Report
) -> Strategy:
    wanted_gap = _DEFAULT_GAP if case.bidding.gap is None else case.bidding.gap
    search = _Search(case, plant, wanted_gap, report)
    search.lay_grid(market, quoting)
    search.refine_relaxation()
    search.choose_from_all_levels()
    search.polish()
    if not search.is_within(wanted_gap):
        search.widen()
        search.polish()
    if not search.is_within(wanted_gap / 10):
        search.close_gap()
    return search.strategy()


def _within_headroom(nets: Lots, ups: Lots, downs: Lots, rated: int) -> Lots:
    """Charging: up <= charge and charge + down <= rated. Discharging is the mirror image (Fig. 3)."""
    points = np.stack(np.meshgrid(nets, ups, downs, indexing="ij"), axis=-1).reshape(-1, 3)
    net, up, down = points.T
    highest, lowest = net + up, net - down
    one_state = (highest <= 0) | (lowest >= 0)
    allowed: Lots = points[(up >= 0) & (down >= 0) & one_state & (highest <= rated) & (lowest >= -rated)]
    return allowed


def _cut_off(regrets: list[Floats], count: int) -> float:
    """The regret that at most `count` candidates are below."""
    pooled = np.concatenate(regrets)
    return float(np.partition(pooled, count)[count]) if len(pooled) > count else math.inf


class _Period:
    """The candidates found so far in one period. Rows never move, and row 0 is to bid nothing."""

    def __init__(
        self, appraiser: Appraiser, window: EnergyWindow, grid: Lots, lot: float, rated: int
    ) -> None:
        self._appraiser, self._window, self._lot, self._rated = appraiser, window, lot, rated
        self._grid_levels = np.unique(grid)
        self._refined: set[tuple[int, ...]] = set()
        self.candidates = appraiser.appraise(np.zeros((1, 3)))
        self._add(grid[grid.any(axis=1)])

    def _add(self, points: Lots) -> None:
        found = self._appraiser.appraise(points.astype(np.float64) * self._lot)
        self.candidates += found.only(self._window.admits(found.stored_mwh))

    def refine(self, rows: list[int], step: int) -> None:
        """Add a finer grid around each of `rows`."""
        offsets = step * np.arange(-_ZOOM, _ZOOM + 1)
        for net, up, down in self._lots(rows):
            around = _within_headroom(net + offsets, up + offsets, down + offsets, self._rated)
            around = around[~np.isin(around, self._grid_levels).all(axis=1)]
            fresh = [point for point in map(tuple, around.tolist()) if point not in self._refined]
            self._refined.update(fresh)
            if fresh:
                self._add(np.array(fresh))

    def near(self, row: int, step: int) -> NDArray[np.intp]:
        return np.flatnonzero(np.abs(self._lots(slice(None)) - self._lots([row])).max(axis=1) <= _ZOOM * step)

    def varied(self, rows: NDArray[np.intp], regret: Floats, apart_mwh: float, count: int) -> list[int]:
        """The best of `rows` whose effects on stored energy differ. Look-alikes leave a solver no choice."""
        best = rows[least(regret[rows], 50 * count)]
        best = best[np.argsort(regret[best], kind="stable")]
        _, first = np.unique(
            np.rint(self.candidates.stored_mwh[best] / apart_mwh) + 0.0, axis=0, return_index=True
        )
        return [int(row) for row in best[np.sort(first)[:count]]]

    def _lots(self, rows: list[int] | slice) -> Lots:
        return np.asarray(np.rint(self.candidates.quantities_mw[rows] / self._lot), dtype=np.int64)


class _Search:
    def __init__(self, case: MarketCase, plant: Plant, wanted_gap: float, report: Report) -> None:
        self._case, self._plant, self._wanted_gap, self._report = case, plant, wanted_gap, report
        self._lot, self._rated = lot_mw(plant, case.bidding), rated_lots(plant, case.bidding)
        self._steps = [max(self._rated // case.bidding.grid_steps, 1)]
        while self._steps[-1] > 1:
            self._steps.append(math.ceil(self._steps[-1] / _ZOOM))
        self._periods: list[_Period] = []
        self._choice: list[int] = []
        self._relaxation: Relaxation
        self._bound = math.inf
        self._fraction = 0.5

    @property
    def _candidates(self) -> list[Candidates]:
        return [period.candidates for period in self._periods]

    @property
    def _profit(self) -> float:
        return sum(float(each.profit[row]) for each, row in zip(self._candidates, self._choice, strict=True))

    def lay_grid(self, market: Market, quoting: Quoting) -> None:
        count = min(self._case.bidding.grid_steps, self._rated)
        levels = np.arange(count + 1) * self._rated // count
        grid = _within_headroom(np.union1d(-levels, levels), levels, levels, self._rated)
        weights, held_bytes = probabilities(market.scenarios), 0
        for t in range(market.periods):
            appraiser = Appraiser(open_book(market, t), self._plant, self._case.hours, weights, quoting)
            window = EnergyWindow(self._plant, self._case.hours, t, market.periods)
            self._periods.append(_Period(appraiser, window, grid, self._lot, self._rated))
            held_bytes += sum(part.nbytes for part in vars(self._periods[-1].candidates).values())
            if held_bytes > _MAX_GRID_BYTES:
                raise InvalidInput(
                    "search_too_large",
                    f"The candidate bids fill {_MAX_GRID_BYTES / 1e6:g} MB by period {t + 1} of "
                    f"{market.periods}. Lower bidding.grid_steps, or use fewer scenarios.",
                )
            if t % 4 == 0:
                self._report(
                    Progress(fraction=0.1 + 0.4 * t / market.periods, detail="Clearing candidate bids")
                )
        self._choice = [0] * market.periods
        self._relax([[] for _ in self._periods])

    def refine_relaxation(self) -> None:
        self._report(Progress(fraction=0.5, detail="Refining the best quantities"))
        for step in self._steps[1:]:
            for period, rows in zip(self._periods, self._relaxation.blended, strict=True):
                period.refine(rows, step)
            self._relax(self._relaxation.blended)

    def choose_from_all_levels(self) -> None:
        shortlist = [list(rows) for rows in self._relaxation.blended]
        # A long day has many periods to trade off against each other, and needs fewer choices in each.
        share = min(_FULL_SHORTLIST_PERIODS / len(self._periods), 1)
        for t, period in enumerate(self._periods):
            regret = self._relaxation.regret(t, period.candidates)
            for step in self._steps:
                count = math.ceil(share * (_COARSE_SHORTLIST if step == self._steps[0] else _FINE_SHORTLIST))
                shortlist[t] += period.varied(np.arange(len(regret)), regret, self._mwh(step), count)
        self._choose(shortlist)

    def polish(self) -> None:
        """One bid a period leaves energy unused that a blend would not. Finer steps take that up."""
        for step in self._steps[1:]:
            shortlist = []
            for t, (period, row) in enumerate(zip(self._periods, self._choice, strict=True)):
                period.refine([row], step)
                regret = self._relaxation.regret(t, period.candidates)
                shortlist.append(
                    period.varied(period.near(row, step), regret, self._mwh(step), _POLISH_SHORTLIST)
                )
            self._choose(shortlist)
        self._relax(self._relaxation.blended)

    def is_within(self, gap: float) -> bool:
        ends_short = shortfall_mwh(self._plant, self._candidates, self._choice)
        return not ends_short and relative_gap(self._profit, self._bound) <= gap

    def widen(self) -> None:
        """Where a blend is far better than any whole choice, its energy values are a poor guide."""
        shortlist, count = [], max(_LONG_SHORTLIST // len(self._periods), _COARSE_SHORTLIST)
        for t, period in enumerate(self._periods):
            regret = self._relaxation.regret(t, period.candidates)
            shortlist.append(period.varied(np.arange(len(regret)), regret, self._mwh(self._steps[0]), count))
        self._choose(shortlist)

    def close_gap(self) -> None:
        """A candidate whose regret is above the gap cannot be part of a better choice. Search the rest."""
        relaxed = self._relaxation.bound
        regrets = [self._relaxation.regret(t, each) for t, each in enumerate(self._candidates)]
        limit = relaxed - self._profit if self.is_within(math.inf) else math.inf
        limit = min(limit, _cut_off(regrets, 10 * _LONG_SHORTLIST))
        distinct = [
            period.varied(np.flatnonzero(regret < limit), regret, _SAME_MWH, len(regret))
            for period, regret in zip(self._periods, regrets, strict=True)
        ]
        listed = list(zip(distinct, regrets, strict=True))
        limit = min(limit, _cut_off([regret[rows] for rows, regret in listed], _LONG_SHORTLIST))
        shortlist_bound = self._choose(
            [[row for row in rows if regret[row] < limit] for rows, regret in listed]
        )
        self._bound = min(relaxed, max(shortlist_bound, relaxed - limit))

    def strategy(self) -> Strategy:
        bids = [
            write_bid(t + 1, each.quantities_mw[row], each.prices[row])
            for t, (each, row) in enumerate(zip(self._candidates, self._choice, strict=True))
        ]
        widest_step = math.ceil(self._rated / self._case.bidding.grid_steps)
        return Strategy(
            bids=bids,
            profit=self._profit,
            ends_short_mwh=shortfall_mwh(self._plant, self._candidates, self._choice),
            bound=self._bound,
            wanted_gap=self._wanted_gap,
            grid_step_mw=round(widest_step * self._lot, 9),
            candidates=sum(map(len, self._candidates)),
        )

    def _mwh(self, lots: int) -> float:
        return lots * self._lot * self._case.hours

    def _relax(self, start: Shortlist) -> None:
        shortlist = [sorted({0, *rows}) for rows in start]
        self._relaxation = relax(self._plant, self._candidates, shortlist, self._wanted_gap / 50)
        self._bound = self._relaxation.bound

    def _choose(self, shortlist: Shortlist) -> float:
        options = stopping_at(self._wanted_gap / 10, _NODES, self._case.bidding)
        self._choice, bound = choose(self._plant, self._candidates, shortlist, self._choice, options)
        self._fraction += (0.95 - self._fraction) / 5
        profit, best_possible = self._profit, max(self._bound, self._profit)
        self._report(
            Progress(
                fraction=self._fraction,
                detail="Choosing a bid for each period",
                incumbent=profit,
                bound=best_possible,
                gap=relative_gap(profit, best_possible),
            )
        )
        return bound
