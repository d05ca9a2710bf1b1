"""Finished bids, cleared on other day-ahead loads than the forecast."""

from collections.abc import Sequence

from app.engines.studies.market_bidding.case import MarketCase, probabilities
from app.engines.studies.market_bidding.checker import check_delivery
from app.engines.studies.market_bidding.day_ahead import tidy
from app.engines.studies.market_bidding.offers import LoadScenario, Market
from app.engines.studies.market_bidding.replay import Replay, replay
from app.engines.studies.market_bidding.result import LoadOutcome

_TESTS = (LoadScenario(name="1% lower", factor=0.99), LoadScenario(name="1% higher", factor=1.01))


def at_each_load(case: MarketCase, market: Market, replayed: Replay) -> list[LoadOutcome]:
    """At the forecast, and in each of the market's load scenarios."""
    chances = probabilities(market.loads)
    return [_outcome(case, market, replayed, *pair) for pair in zip(market.loads, chances, strict=True)]


def load_sensitivity(case: MarketCase, market: Market, replayed: Replay) -> list[LoadOutcome]:
    return [_outcome(case, market, replayed, load, None) for load in _TESTS]


def expected_profit(outcomes: Sequence[LoadOutcome]) -> float:
    return tidy(sum((outcome.probability or 0.0) * outcome.profit for outcome in outcomes))


def _outcome(
    case: MarketCase, market: Market, replayed: Replay, load: LoadScenario, probability: float | None
) -> LoadOutcome:
    position = replayed.position
    if load.factor != 1 or load.change_mw:
        # What the plant earns and delivers in a period with no bid does not depend on the load.
        idle = [(bid, cleared) for bid, cleared in replayed.periods if bid.is_empty]
        position = replay(case, market.with_load(load), replayed.bids, idle).position
    violations = check_delivery(case.plant, case.hours, position) if case.plant else []
    return LoadOutcome(
        name=load.name, probability=probability, profit=position.profit.total, violations=violations
    )
