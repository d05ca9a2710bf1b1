"""The intraday balancing market for one period of one scenario: a merit order of awarded reserve."""

from dataclasses import dataclass
from typing import NamedTuple

from app.engines.studies.market_bidding.book import Book
from app.engines.studies.market_bidding.day_ahead import DayAhead, tidy
from app.engines.studies.market_bidding.offers import Bid

BALANCED_MW = 1e-6
"""An imbalance below this is none."""


@dataclass(frozen=True)
class Balancing:
    """Calls are positive upward. Curtailment and shedding include the day-ahead market's."""

    price: float
    plant_call_mw: float
    unit_call_mw: list[float]
    curtailed_mw: float
    shed_mw: float


class _Offer(NamedTuple):
    price: float
    unit: int | None
    """None is the plant."""
    quantity_mw: float


def clear_balancing(
    book: Book, bid: Bid, awards: DayAhead, deviation_mw: float, *, plant_wins_ties: bool = False
) -> Balancing:
    short = deviation_mw > 0
    sign = 1 if short else -1
    # No load is shed while wind is being curtailed, nor the reverse.
    undone_mw = min(abs(deviation_mw), awards.curtailed_mw if short else awards.shed_mw)
    needed_mw = abs(deviation_mw) - undone_mw

    offers = _up_offers(book, bid, awards) if short else _down_offers(book, bid, awards)
    offers.sort(key=lambda offer: (sign * offer.price, (offer.unit is None) != plant_wins_ties))
    price, plant_mw, unit_mw = awards.prices.energy, 0.0, [0.0] * len(awards.output_mw)
    for offer in offers:
        if needed_mw <= BALANCED_MW:
            break
        if offer.quantity_mw <= 0:
            continue
        called_mw = min(offer.quantity_mw, needed_mw)
        needed_mw -= called_mw
        price = max(price, offer.price) if short else min(price, offer.price)
        if offer.unit is None:
            plant_mw += sign * called_mw
        else:
            unit_mw[offer.unit] += sign * called_mw
    if needed_mw > BALANCED_MW:
        price = max(price, book.cap) if short else min(price, book.floor)
    return Balancing(
        price=price,
        plant_call_mw=tidy(plant_mw),
        unit_call_mw=[tidy(called_mw) for called_mw in unit_mw],
        curtailed_mw=tidy(awards.curtailed_mw + (-undone_mw if short else needed_mw)),
        shed_mw=tidy(awards.shed_mw + (needed_mw if short else -undone_mw)),
    )


def _up_offers(book: Book, bid: Bid, awards: DayAhead) -> list[_Offer]:
    bands = [(output, output + up) for output, up in zip(awards.output_mw, awards.up_mw, strict=True)]
    return [*_within(book, bands), _Offer(bid.discharge_price_per_mwh or 0.0, None, awards.plant.up_mw)]


def _down_offers(book: Book, bid: Bid, awards: DayAhead) -> list[_Offer]:
    bands = [(output - down, output) for output, down in zip(awards.output_mw, awards.down_mw, strict=True)]
    return [*_within(book, bands), _Offer(bid.charge_price_per_mwh or 0.0, None, awards.plant.down_mw)]


def _within(book: Book, bands: list[tuple[float, float]]) -> list[_Offer]:
    """The part of each energy block that lies in its unit's band of reserve."""
    offers = []
    for unit, from_mw, quantity_mw, price in book.blocks:
        low, high = bands[unit]
        offers.append(_Offer(price, unit, min(high, from_mw + quantity_mw) - max(low, from_mw)))
    return offers
