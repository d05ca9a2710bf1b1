"""Bids put through the stand-alone clearing, and the price-taker's bids in a market that is known."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.engines.studies.market_bidding.case import Forecast, MarketCase, Plant, PriceScenario
from app.engines.studies.market_bidding.checker import check_delivery
from app.engines.studies.market_bidding.clearing import Cleared, clear_market, every_period
from app.engines.studies.market_bidding.offers import Bid, Market
from app.engines.studies.market_bidding.price_taker import Plan, bid_as_price_taker
from app.engines.studies.market_bidding.result import Position
from app.engines.studies.market_bidding.settlement import settle_cleared

_FREE_ROUNDS, _ROUNDS = 4, 10


@dataclass(frozen=True)
class Replay:
    bids: list[Bid]
    """One for every period."""
    cleared: list[Cleared]
    position: Position


def replay(case: MarketCase, market: Market, bids: Sequence[Bid]) -> Replay:
    cleared = clear_market(market, bids)
    return Replay(every_period(bids, market.periods), cleared, settle_cleared(case, market, cleared))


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
    case: MarketCase, plant: Plant, market: Market, forecast: Forecast
) -> tuple[Plan, Replay]:
    """A price-taker who knows how much the market accepts, but not what that does to prices.

    Losing part of an energy bid can make later bids undeliverable, and their profit would be no fair
    comparison. Such a bid is limited to what it won, and the day is planned again. After `_FREE_ROUNDS`
    no bid may grow, and the last round allows reserve bids only.
    """
    most_mw = np.full((2, market.periods), plant.power_mw)
    for attempt in range(1, _ROUNDS + 1):
        plan = bid_as_price_taker(case, plant, forecast, most_mw)
        replayed = replay(case, market, plan.bids)
        if not check_delivery(plant, case.hours, replayed.position):
            break
        won_mw = np.array([replayed.position.awards.charge_mw, replayed.position.awards.discharge_mw])
        bid_mw = np.array([(bid.charge_mw, bid.discharge_mw) for bid in plan.bids]).T
        most_mw = np.where((won_mw < bid_mw - 1e-6) | (attempt > _FREE_ROUNDS), won_mw, most_mw)
        if attempt == _ROUNDS - 1:
            most_mw[:] = 0.0
    return plan, replayed
