"""The prices that the plant writes on bids that it means to win."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from app.engines.studies.market_bidding.case import Bidding
from app.engines.studies.market_bidding.offers import PRICE_TICK, Bid


def on_tick(price: Any) -> Any:
    return np.round(price, 2) + 0.0


@dataclass(frozen=True)
class Quoting:
    """A margin inside the expected price, and a tick inside the market's limits. It takes arrays too."""

    margin: float
    lowest: float
    highest: float

    @classmethod
    def for_day(cls, bidding: Bidding, energy_prices: Sequence[float], floor: float, cap: float) -> Self:
        half_spread = (max(energy_prices) - min(energy_prices)) / 2
        margin = bidding.price_margin_per_mwh or max(half_spread, 1.0)
        return cls(margin, on_tick(floor + PRICE_TICK), on_tick(cap - PRICE_TICK))

    def within_limits(self, price: Any) -> Any:
        return on_tick(np.clip(price, self.lowest, self.highest))

    def to_sell(self, expected: Any) -> Any:
        return self.within_limits(expected - self.margin)

    def to_buy(self, expected: Any) -> Any:
        return self.within_limits(expected + self.margin)

    def to_hold(self, expected: Any) -> Any:
        return on_tick(np.maximum(expected - self.margin, 0.0))


def write_bid(period: int, quantities_mw: Iterable[float], prices: Iterable[float]) -> Bid:
    """From net discharge, up and down, and the charge, discharge, up and down prices."""
    net, up, down = (round(float(quantity), 9) + 0.0 for quantity in quantities_mw)
    charge_price, discharge_price, up_price, down_price = map(float, prices)
    return Bid(
        period=period,
        charge_mw=max(0.0, -net),
        charge_price_per_mwh=charge_price if net < 0 or down else None,
        discharge_mw=max(0.0, net),
        discharge_price_per_mwh=discharge_price if net > 0 or up else None,
        up_mw=up,
        up_price_per_mwh=up_price if up else None,
        down_mw=down,
        down_price_per_mwh=down_price if down else None,
    )
