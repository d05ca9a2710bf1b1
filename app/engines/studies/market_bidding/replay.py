"""Bids put through the stand-alone clearing."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from app.engines.studies.market_bidding.case import MarketCase
from app.engines.studies.market_bidding.clearing import Cleared, clear_market, every_period
from app.engines.studies.market_bidding.offers import Bid, Market
from app.engines.studies.market_bidding.result import Position
from app.engines.studies.market_bidding.settlement import settle_cleared


@dataclass(frozen=True)
class Replay:
    bids: list[Bid]
    """One for every period."""
    cleared: list[Cleared]
    position: Position

    @property
    def periods(self) -> list[tuple[Bid, Cleared]]:
        return list(zip(self.bids, self.cleared, strict=True))


def replay(
    case: MarketCase, market: Market, bids: Sequence[Bid], known: Iterable[tuple[Bid, Cleared]] = ()
) -> Replay:
    cleared = clear_market(market, bids, known)
    return Replay(every_period(bids, market.periods), cleared, settle_cleared(case, market, cleared))
