"""The price-taker's bids in a market that is known: the yardstick for the strategic bids."""

from contextlib import suppress
from itertools import product

import numpy as np

from app.engines.studies.market_bidding.book import open_book
from app.engines.studies.market_bidding.case import Forecast, MarketCase, Plant, PriceScenario, lot_mw
from app.engines.studies.market_bidding.checker import check_delivery
from app.engines.studies.market_bidding.clearing import Cleared
from app.engines.studies.market_bidding.day_ahead import price_finder
from app.engines.studies.market_bidding.offers import Market
from app.engines.studies.market_bidding.price_taker import Plan, bid_as_price_taker
from app.engines.studies.market_bidding.replay import Replay, replay
from app.engines.studies.market_bidding.result import Position
from app.errors import SolverFailure
from app.series.grid import Floats

_FREE_ROUNDS, _ROUNDS = 4, 10
# Two roundings of one plan differ by up to this many lots in a bid.
_ROUNDING_SPAN_LOTS = 3
_STEP_ROUNDS = 3
# From charge, discharge, up and down to net discharge, up and down.
_TO_NET = np.array([[-1, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]])


def forecast_of(market: Market, without_plant: Position) -> Forecast:
    """The best forecast that a price-taker could have: the prices if the plant stayed out."""
    prices = without_plant.prices
    # Not validated: scarce reserve can take the energy price past a limit that holds for bids.
    return Forecast.model_construct(
        energy_price_per_mwh=prices.energy_per_mwh,
        up_price_per_mwh=prices.up_per_mwh,
        down_price_per_mwh=prices.down_per_mwh,
        scenarios=[
            PriceScenario.model_construct(
                name=scenario.name,
                weight=scenario.weight,
                real_time_price_per_mwh=without_plant.scenarios[scenario.name].real_time_price_per_mwh,
            )
            for scenario in market.scenarios
        ],
        price_floor_per_mwh=market.price_floor_per_mwh,
        price_cap_per_mwh=market.price_cap_per_mwh,
    )


def deliverable_price_taker(
    case: MarketCase, plant: Plant, market: Market, forecast: Forecast, without_plant: Replay
) -> tuple[Plan, Replay]:
    """A price-taker who knows how much the market accepts, but not what that does to prices.

    Losing part of an energy bid can make later bids undeliverable, and their profit would be no fair
    comparison. Such a bid is limited to what it won, and the day is planned again. After `_FREE_ROUNDS`
    no bid may grow, and the last round allows reserve bids only.
    """
    most_mw, known = np.full((2, market.periods), plant.power_mw), without_plant.periods
    for attempt in range(1, _ROUNDS + 1):
        plan = bid_as_price_taker(case, plant, forecast, most_mw)
        replayed = replay(case, market, plan.bids, known)
        known += replayed.periods
        if not check_delivery(plant, case.hours, replayed.position):
            return _short_of_price_steps(case, plant, market, plan, replayed)
        won_mw = np.array([replayed.position.awards.charge_mw, replayed.position.awards.discharge_mw])
        bid_mw = np.array([(bid.charge_mw, bid.discharge_mw) for bid in plan.bids]).T
        most_mw = np.where((won_mw < bid_mw - 1e-6) | (attempt > _FREE_ROUNDS), won_mw, most_mw)
        if attempt == _ROUNDS - 1:
            most_mw[:] = 0.0
    return plan, replayed


def _short_of_price_steps(
    case: MarketCase, plant: Plant, market: Market, plan: Plan, replayed: Replay
) -> tuple[Plan, Replay]:
    """Of the roundings to lots that are about equal on the forecast, take one on the good side of each step.

    One lot more can cross a step of the supply curve, and so change the price of a whole bid. Left to the
    solver, that choice would move the replayed profit by several percent.
    """
    most_mw, looked_at = np.full((4, market.periods), np.inf), set()
    for _ in range(_STEP_ROUNDS):
        before = most_mw.copy()
        for bid, cleared in replayed.periods:
            if not bid.is_empty and bid not in looked_at:
                looked_at.add(bid)
                short_mw = _short_of_step(market, bid.period - 1, cleared, lot_mw(plant, case.bidding))
                most_mw[:, bid.period - 1] = np.minimum(most_mw[:, bid.period - 1], short_mw)
        if (most_mw == before).all():
            break
        try:
            other = plan.rounded_again(most_mw)
        except SolverFailure:
            break
        again = replay(case, market, other.bids, replayed.periods)
        earns_more = again.position.profit.total > replayed.position.profit.total
        if not earns_more or check_delivery(plant, case.hours, again.position):
            break
        plan, replayed = other, again
    return plan, replayed


def _short_of_step(market: Market, t: int, cleared: Cleared, lot: float) -> Floats:
    """The most to bid of each product: infinite, unless a few lots less of one would get better prices."""
    won_mw, most_mw = np.array(cleared.day_ahead.plant), np.full(4, np.inf)
    prices_at = price_finder(open_book(market, t))

    def gain(less_mw: Floats) -> float:
        point = np.maximum(won_mw - less_mw, 0.0) @ _TO_NET
        return float(point @ np.subtract(prices_at(point.tolist()), cleared.day_ahead.prices))

    with suppress(SolverFailure):
        if gain(np.full(4, _ROUNDING_SPAN_LOTS * lot)) > 0.01:
            for lots, kind in product(range(1, _ROUNDING_SPAN_LOTS + 1), np.flatnonzero(won_mw)):
                if gain(lots * lot * np.eye(4)[kind]) > 0.01:
                    most_mw[kind] = max(won_mw[kind] - lots * lot, 0.0)
                    break
    return most_mw
