"""Clear a whole day on given bids: the day-ahead auction, then balancing in every scenario."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from app.engines.studies.market_bidding.balancing import Balancing, clear_balancing
from app.engines.studies.market_bidding.book import open_book
from app.engines.studies.market_bidding.day_ahead import DayAhead, ProductPrices, clear_day_ahead
from app.engines.studies.market_bidding.offers import Bid, Market


@dataclass(frozen=True)
class Cleared:
    day_ahead: DayAhead
    balancing: list[Balancing]
    """One for each scenario."""


def every_period(bids: Sequence[Bid], periods: int) -> list[Bid]:
    given = {bid.period: bid for bid in bids}
    return [given.get(period) or Bid(period=period) for period in range(1, periods + 1)]


def clear_period(
    market: Market, bid: Bid, *, plant_wins_ties: bool = False, prices: ProductPrices | None = None
) -> Cleared:
    book = open_book(market, bid.period - 1)
    awards = clear_day_ahead(book, bid, plant_wins_ties=plant_wins_ties, prices=prices)
    balancing = [
        clear_balancing(book, bid, awards, deviation_mw, plant_wins_ties=plant_wins_ties)
        for deviation_mw in book.deviation_mw
    ]
    return Cleared(awards, balancing)


def clear_market(
    market: Market, bids: Sequence[Bid] = (), known: Iterable[tuple[Bid, Cleared]] = ()
) -> list[Cleared]:
    """A bid that is among the `known` is not cleared again."""
    cleared = dict(known)
    return [cleared.get(bid) or clear_period(market, bid) for bid in every_period(bids, market.periods)]


def tied_periods(market: Market, bids: Sequence[Bid], cleared: Sequence[Cleared]) -> list[int]:
    """Where the plant's awards or calls would change if it won ties instead of losing them."""

    def won(period: Cleared) -> list[float]:
        return [*period.day_ahead.plant, *(scenario.plant_call_mw for scenario in period.balancing)]

    def is_tied(bid: Bid) -> bool:
        favoured = clear_period(
            market, bid, plant_wins_ties=True, prices=cleared[bid.period - 1].day_ahead.prices
        )
        return any(
            abs(a - b) > 1e-5 for a, b in zip(won(favoured), won(cleared[bid.period - 1]), strict=True)
        )

    return [bid.period for bid in bids if not bid.is_empty and is_tied(bid)]
