"""The bids that the plant could make in one period, each with what it earns and does to stored energy.

To win part of a bid at its own price earns no more than to bid just that part, less a lot, below
the price. So day-ahead bids are meant to win in full, and only their quantities are searched. A call
differs by scenario, so its price is searched too: a tick ahead of each rival in the merit order, and last.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import reduce
from operator import add
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from app.engines.studies.market_bidding.balancing import BALANCED_MW
from app.engines.studies.market_bidding.book import Book
from app.engines.studies.market_bidding.case import Plant
from app.engines.studies.market_bidding.day_ahead import CLEARANCE_MW
from app.engines.studies.market_bidding.offers import PRICE_TICK
from app.engines.studies.market_bidding.pricing import Quoting, on_tick
from app.engines.studies.market_bidding.response import Answers, Response
from app.series.grid import Floats

_TIE = PRICE_TICK / 2
_BATCH_VALUES = 200_000
"""Points times energy blocks. It bounds the memory that a large market takes."""


@dataclass(frozen=True)
class Candidates:
    """A row for each bid."""

    quantities_mw: Floats
    """Net discharge, up and down."""
    prices: Floats
    """Charge, discharge, up and down."""
    profit: Floats
    stored_mwh: Floats
    """The change in each scenario at each load, then with all of up called, then with all of down called."""

    def __len__(self) -> int:
        return len(self.profit)

    def only(self, rows: NDArray[np.bool_]) -> Self:
        return type(self)(*(getattr(self, part.name)[rows] for part in fields(self)))

    def __add__(self, more: Self) -> Self:
        return type(self)(
            *(np.concatenate([getattr(self, part.name), getattr(more, part.name)]) for part in fields(self))
        )


class _MeritOrder:
    """The rivals' awarded reserve in one direction, for each point. Downward prices are negated inside."""

    def __init__(self, book: Book, answers: Answers, quoting: Quoting, sign: int) -> None:
        blocks = sorted(book.blocks, key=lambda block: sign * block.price)
        units = np.array([block.unit for block in blocks], dtype=np.intp)
        start = np.array([block.from_mw for block in blocks])
        end = start + [block.quantity_mw for block in blocks]
        reach = answers.output_mw + (answers.up_mw if sign > 0 else -answers.down_mw)
        held = sign * (reach[:, units].clip(start, end) - answers.output_mw[:, units].clip(start, end))
        undone = answers.curtailed_mw if sign > 0 else answers.shed_mw
        self._sign = sign
        self._price = np.array(
            [sign * block.price for block in blocks] + [book.cap if sign > 0 else -book.floor]
        )
        self._ahead_mw = np.column_stack([undone, held]).cumsum(axis=1)
        self._day_ahead = sign * answers.prices[:, 0]
        self._deviation_mw = sign * np.array(book.deviation_mw)
        self._last = quoting.highest if sign > 0 else -quoting.lowest
        self._first = quoting.lowest if sign > 0 else -quoting.highest

    def untied(self, price: Floats) -> Floats:
        """Moved forward in the merit order, a tick at a time, until no rival has the same price."""
        signed = self._sign * price
        while (tied := self._is_tied(signed) & (signed > self._first)).any():
            signed = np.where(tied, on_tick(signed - PRICE_TICK), signed)
        return self._sign * signed + 0.0

    def ties(self, price: Floats) -> NDArray[np.bool_]:
        return self._is_tied(self._sign * price)

    def _is_tied(self, signed: Floats) -> NDArray[np.bool_]:
        rivals = self._price[:-1]
        return np.asarray(np.searchsorted(rivals, signed - _TIE) < np.searchsorted(rivals, signed + _TIE))

    def places(self, rows: NDArray[np.intp]) -> NDArray[np.bool_]:
        """For each of `rows`, the places in the merit order that lead to different calls."""
        ahead_mw = self._ahead_mw[rows]
        reached = ahead_mw < self._deviation_mw.max() - BALANCED_MW
        has_rival = np.column_stack([np.diff(ahead_mw) > BALANCED_MW, np.ones(len(rows), dtype=bool)])
        wanted = reached & has_rival
        wanted[:, -1] = True
        return np.asarray(wanted)

    def price_at(self, place: NDArray[np.intp]) -> Floats:
        signed = on_tick(np.clip(self._price[place] - PRICE_TICK, self._first, self._last))
        return self.untied(self._sign * signed)

    def call(self, rows: NDArray[np.intp], held_mw: Floats, price: Floats) -> tuple[Floats, Floats]:
        """The plant's call and its income for an hour, with a column for each scenario."""
        signed, ahead_mw = self._sign * price, self._ahead_mw[rows]
        before_mw = ahead_mw[np.arange(len(rows)), np.searchsorted(self._price[:-1], signed)]
        called_mw, income = np.zeros((2, len(rows), len(self._deviation_mw)))
        for s in np.flatnonzero(self._deviation_mw > 0):
            needed_mw = self._deviation_mw[s]
            called_mw[:, s] = np.clip(needed_mw - before_mw, 0, held_mw)
            marginal = (ahead_mw < (needed_mw - held_mw - BALANCED_MW)[:, None]).sum(axis=1) - 1
            rival = np.where(marginal >= 0, self._price[marginal], -np.inf)
            income[:, s] = called_mw[:, s] * np.maximum.reduce([self._day_ahead[rows], signed, rival])
        return self._sign * called_mw, income


class BidEvaluator:
    """Values bids in one period without running the stand-alone clearing, which later checks it.

    There is a book for each load scenario. They differ only in load, and a bid is the same in all of them.
    `probabilities` has a row for each book, and a column for each real-time scenario.
    """

    def __init__(
        self, books: Sequence[Book], plant: Plant, hours: float, probabilities: Floats, quoting: Quoting
    ) -> None:
        self.plant, self._books, self._hours, self._quoting = plant, books, hours, quoting
        self._probabilities, self._responses = probabilities, [Response(book) for book in books]

    def evaluate(self, points: Floats) -> Candidates:
        """Points that the market would not take in full at every load, or only by a tie, are left out."""
        for book in self._books:
            points = points[_has_room_for(book, points)]
        batches = 1 + len(points) * len(self._books) * len(self._books[0].blocks) // _BATCH_VALUES
        return reduce(add, map(self._evaluate, np.array_split(points, batches)))

    def _evaluate(self, points: Floats) -> Candidates:
        answers = [response.answer(points) for response in self._responses]
        ups, downs = (
            [_MeritOrder(*pair, self._quoting, sign) for pair in zip(self._books, answers, strict=True)]
            for sign in (1, -1)
        )
        rows, quotes = self._priced(points, np.array([each.prices for each in answers]), ups, downs)
        net_mw, up_mw, down_mw = points[rows].T
        profit, power_mw = np.zeros(len(rows)), []
        for answer, up, down, chances in zip(answers, ups, downs, self._probabilities, strict=True):
            called_up, income_up = up.call(rows, up_mw, quotes[:, 1])
            called_down, income_down = down.call(rows, down_mw, quotes[:, 0])
            power_mw.append(net_mw[:, None] + called_up + called_down)
            profit += (income_up + income_down - self._running_cost(power_mw[-1])) @ chances
            profit += chances.sum() * (points * answer.prices).sum(axis=1)[rows]
        reach_mw = np.column_stack([*power_mw, net_mw + up_mw, net_mw - down_mw])
        stored_mwh = self.plant.stored_change_mwh((-reach_mw).clip(0), reach_mw.clip(0), self._hours)
        return Candidates(points[rows], quotes, self._hours * profit, stored_mwh)

    def _priced(
        self, points: Floats, prices: Floats, ups: Sequence[_MeritOrder], downs: Sequence[_MeritOrder]
    ) -> tuple[NDArray[np.intp], Floats]:
        """The point and the four prices of each candidate. `prices` are by load, point and product."""
        quoting, lowest, highest = self._quoting, prices.min(axis=0), prices.max(axis=0)
        quotes = np.column_stack(
            [
                downs[0].untied(quoting.to_buy(highest[:, 0])),
                ups[0].untied(quoting.to_sell(lowest[:, 0])),
                quoting.to_hold(lowest[:, 1:]),
            ]
        )
        safe = [_wins_outright(*pair, points, quotes) for pair in zip(self._responses, prices, strict=True)]
        rows = np.flatnonzero(np.all(safe, axis=0))
        quotes, (net_mw, up_mw, down_mw) = quotes[rows], points.T
        # A call is priced by the energy bid on its side, which is free unless that bid has a quantity.
        for orders, side, held_mw, has_no_energy in (
            (ups, 1, up_mw, net_mw <= 0),
            (downs, 0, down_mw, net_mw >= 0),
        ):
            is_free = ((held_mw > 0) & has_no_energy)[rows]
            which, place = np.nonzero(np.any([order.places(rows[is_free]) for order in orders], axis=0))
            placed = quotes[is_free][which]
            placed[:, side] = orders[0].price_at(place)
            rows = np.concatenate([rows[~is_free], rows[is_free][which]])
            quotes = np.concatenate([quotes[~is_free], placed])
        tied = (up_mw[rows] > 0) & ups[0].ties(quotes[:, 1]) | (down_mw[rows] > 0) & downs[0].ties(
            quotes[:, 0]
        )
        return rows[~tied], quotes[~tied]

    def _running_cost(self, power_mw: Floats) -> Any:
        plant = self.plant
        return plant.wear_cost_per_mwh * np.abs(power_mw) + plant.charging_fee_per_mwh * (-power_mw).clip(0)


def _has_room_for(book: Book, points: Floats) -> NDArray[np.bool_]:
    net_mw, up_mw, down_mw = points.T
    fits = (CLEARANCE_MW - book.most_withdrawn_mw < net_mw) & (net_mw < book.most_injected_mw - CLEARANCE_MW)
    wanted_up = sum(step.quantity_mw for step in book.up_demand)
    wanted_down = sum(step.quantity_mw for step in book.down_demand)
    return np.asarray((fits | (net_mw == 0)) & (up_mw <= wanted_up) & (down_mw <= wanted_down))


def _wins_outright(response: Response, prices: Floats, points: Floats, quotes: Floats) -> NDArray[np.bool_]:
    """Every bid is strictly inside its price, and no point gains from lying exactly on a price step."""
    energy_gain = np.where(points[:, 0] < 0, quotes[:, 0] - prices[:, 0], prices[:, 0] - quotes[:, 1])
    gains = np.column_stack([energy_gain, prices[:, 1:] - quotes[:, 2:]])
    wins = ((gains > _TIE) | (points == 0)).all(axis=1)
    winning = np.flatnonzero(wins & points.any(axis=1))
    step_gain = (points[winning] * (prices[winning] - response.prices_just_short(points[winning]))).sum(
        axis=1
    )
    wins[winning] = step_gain <= _TIE * np.abs(points[winning]).sum(axis=1)
    return np.asarray(wins)
