"""The plant's bids when it allows for its own effect on prices: the upper level of the bi-level model.

Periods clear independently, so the lower level is solved beforehand for a grid of bids in each
period. What is left is to choose one bid a period, and only stored energy ties those choices together.
The steps are numbered as in docs/models/market-bidding.md.
"""

import math
from dataclasses import dataclass

import numpy as np

from app.engines.solver.budget import SearchBudget, TimeBudget
from app.engines.solver.progress import Progress, Report
from app.engines.studies.market_bidding.book import open_book
from app.engines.studies.market_bidding.candidates import BidEvaluator, Candidates
from app.engines.studies.market_bidding.case import MarketCase, Plant, lot_mw, probabilities, rated_lots
from app.engines.studies.market_bidding.limits import stopping_at
from app.engines.studies.market_bidding.offers import Bid, Market
from app.engines.studies.market_bidding.period_candidates import (
    REFINEMENT,
    PeriodCandidates,
    feasible_quantities,
)
from app.engines.studies.market_bidding.pricing import Quoting, write_bid
from app.engines.studies.market_bidding.selection import (
    EnergyWindow,
    Relaxation,
    Shortlist,
    choose,
    relax,
    shortfall_mwh,
)
from app.errors import InvalidInput
from app.series.grid import Floats

_DEFAULT_GAP = 0.01
# Candidates for each period on a shortlist. A longer one holds better choices, and is slower to solve.
_COARSE_SHORTLIST, _FINE_SHORTLIST, _NEARBY_SHORTLIST = 30, 4, 12
# A day with more periods has more ways to balance its energy, and gets shorter lists in proportion.
_FULL_SHORTLIST_PERIODS = 24
# Candidates over all periods, in steps 5 and 6.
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
    def report_as_profit(progress: Progress) -> None:
        costs = progress.model_dump(include={"incumbent", "bound"}, exclude_none=True)
        report(progress.model_copy(update={name: 0.0 - cost for name, cost in costs.items()}))

    # `bidding.time_limit_s` is for each solve, so the search itself has no deadline.
    wanted_gap = _DEFAULT_GAP if case.bidding.gap is None else case.bidding.gap
    budget = TimeBudget(math.inf, report_as_profit).next_search(wanted_gap)
    search = _Search(case, plant, budget)
    search.clear_grid(market, quoting)
    search.refine_relaxation()
    search.choose_from_shortlist()
    search.refine_choice()
    if not budget.is_proven:
        search.choose_from_long_list()
        search.refine_choice()
    if budget.gap > wanted_gap / 10:
        search.tighten_bound()
    return search.strategy()


class _Search:
    """The budget minimises, so its incumbent and bound are profits with the sign changed."""

    def __init__(self, case: MarketCase, plant: Plant, budget: SearchBudget) -> None:
        self._case, self._plant, self._budget = case, plant, budget
        self._lot_mw, self._rated = lot_mw(plant, case.bidding), rated_lots(plant, case.bidding)
        self._steps = [max(self._rated // case.bidding.grid_steps, 1)]
        """The step of each grid in lots, from the coarsest down to 1."""
        while self._steps[-1] > 1:
            self._steps.append(math.ceil(self._steps[-1] / REFINEMENT))
        self._periods: list[PeriodCandidates] = []
        self._choice: list[int] = []
        """The row of the chosen candidate in each period."""
        self._relaxation: Relaxation
        self._fraction = 0.5

    def clear_grid(self, market: Market, quoting: Quoting) -> None:
        """Step 1. Clear the market for every bid on the coarsest grid, in every period."""
        count = min(self._case.bidding.grid_steps, self._rated)
        levels = np.arange(count + 1) * self._rated // count
        grid = feasible_quantities(
            np.union1d(-levels, levels), levels, levels, self._rated, self._plant.reserve_both_ways
        )
        markets, held_bytes = [market.with_load(load) for load in market.loads], 0
        weights = np.outer(probabilities(market.loads), probabilities(market.scenarios))
        for t in range(market.periods):
            self._budget.report("Clearing candidate bids", 0.1 + 0.4 * t / market.periods)
            books = [open_book(each, t) for each in markets]
            evaluator = BidEvaluator(books, self._plant, self._case.hours, weights, quoting)
            window = EnergyWindow(self._plant, self._case.hours, t, market.periods)
            self._periods.append(PeriodCandidates(evaluator, window, grid, self._lot_mw, self._rated))
            held_bytes += sum(part.nbytes for part in vars(self._periods[-1].candidates).values())
            if held_bytes > _MAX_GRID_BYTES:
                raise InvalidInput(
                    "search_too_large",
                    f"The candidate bids fill {_MAX_GRID_BYTES / 1e6:g} MB by period {t + 1} of "
                    f"{market.periods}. Lower bidding.grid_steps, or use fewer scenarios.",
                )
        self._choice = [0] * market.periods

    def refine_relaxation(self) -> None:
        """Step 2. Solve the linear relaxation, and refine the grid around the bids that it uses."""
        self._budget.report("Refining the best quantities", self._fraction)
        self._relax([[] for _ in self._periods])
        for step in self._steps[1:]:
            for period, rows in zip(self._periods, self._relaxation.used, strict=True):
                period.refine(rows, step)
            self._relax(self._relaxation.used)

    def choose_from_shortlist(self) -> None:
        """Step 3. Choose among the relaxation's bids, and those of least reduced cost on each grid."""
        shortlist = [list(rows) for rows in self._relaxation.used]
        share = min(_FULL_SHORTLIST_PERIODS / len(self._periods), 1)
        for rows, (period, reduced_cost) in zip(shortlist, self._reduced_costs(), strict=True):
            for step in self._steps:
                count = math.ceil(share * (_COARSE_SHORTLIST if step == self._steps[0] else _FINE_SHORTLIST))
                rows += period.shortlist(reduced_cost, count, self._mwh(step))
        self._choose(shortlist)

    def refine_choice(self) -> None:
        """Step 4. Choose again on finer grids around the chosen bids, to use the energy that is left over."""
        for step in self._steps[1:]:
            for period, row in zip(self._periods, self._choice, strict=True):
                period.refine([row], step)
            shortlist = [
                period.shortlist(reduced_cost, _NEARBY_SHORTLIST, self._mwh(step), period.near(row, step))
                for row, (period, reduced_cost) in zip(self._choice, self._reduced_costs(), strict=True)
            ]
            self._choose(shortlist)
        # The bound has to cover the new candidates too.
        self._relax(self._relaxation.used)

    def choose_from_long_list(self) -> None:
        """Step 5. When the gap is wide, reduced costs are a poor guide, so many more bids are tried."""
        count, apart_mwh = (
            max(_LONG_SHORTLIST // len(self._periods), _COARSE_SHORTLIST),
            self._mwh(self._steps[0]),
        )
        self._choose([period.shortlist(costs, count, apart_mwh) for period, costs in self._reduced_costs()])

    def tighten_bound(self) -> None:
        """Step 6. Solve over every candidate with a reduced cost below a limit.

        A choice with any other candidate earns at most the relaxation's bound less that limit.
        """
        relaxed, periods = self._relaxation.bound, self._reduced_costs()
        # A reduced cost above the absolute gap cannot be part of a better choice.
        limit = self._budget.incumbent - self._budget.bound
        limit = min(limit, _limit_for([costs for _, costs in periods], 10 * _LONG_SHORTLIST))
        distinct = [
            (period.shortlist(costs, len(costs), _SAME_MWH, costs < limit), costs)
            for period, costs in periods
        ]
        limit = min(limit, _limit_for([costs[rows] for rows, costs in distinct], _LONG_SHORTLIST))
        listed_bound = self._choose([[row for row in rows if costs[row] < limit] for rows, costs in distinct])
        self._budget.raise_bound(-max(listed_bound, relaxed - limit))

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
            bound=-self._budget.bound,
            wanted_gap=self._budget.wanted_gap,
            grid_step_mw=round(widest_step * self._lot_mw, 9),
            candidates=sum(map(len, self._candidates)),
        )

    @property
    def _candidates(self) -> list[Candidates]:
        return [period.candidates for period in self._periods]

    @property
    def _profit(self) -> float:
        return sum(float(each.profit[row]) for each, row in zip(self._candidates, self._choice, strict=True))

    def _reduced_costs(self) -> list[tuple[PeriodCandidates, Floats]]:
        return [
            (each, self._relaxation.reduced_cost(t, each.candidates)) for t, each in enumerate(self._periods)
        ]

    def _mwh(self, lots: int) -> float:
        return lots * self._lot_mw * self._case.hours

    def _relax(self, start: Shortlist) -> None:
        shortlist = [sorted({0, *rows}) for rows in start]
        self._relaxation = relax(self._plant, self._candidates, shortlist, self._budget.wanted_gap / 50)
        self._budget.bound = -self._relaxation.bound

    def _choose(self, shortlist: Shortlist) -> float:
        """Take the best choice found on the shortlist. Returns the bound on the shortlist's profit."""
        options = stopping_at(self._budget.wanted_gap / 10, _NODES)
        self._choice, bound = choose(
            self._plant, self._candidates, shortlist, self._choice, options, self._case.bidding.time_limit_s
        )
        if not shortfall_mwh(self._plant, self._candidates, self._choice):
            self._budget.incumbent = -self._profit
        self._fraction += (0.95 - self._fraction) / 5
        self._budget.report("Choosing a bid for each period", self._fraction)
        return bound


def _limit_for(reduced_costs: list[Floats], count: int) -> float:
    """The reduced cost that at most `count` candidates are below."""
    pooled = np.concatenate(reduced_costs)
    return float(np.partition(pooled, count)[count]) if len(pooled) > count else math.inf
