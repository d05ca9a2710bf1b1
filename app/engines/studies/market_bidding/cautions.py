"""What an operator should know of a result, though no limit is broken."""

from collections.abc import Iterator, Sequence

from app.engines.studies.market_bidding.clearing import tied_periods
from app.engines.studies.market_bidding.offers import Market
from app.engines.studies.market_bidding.replay import Replay
from app.engines.studies.market_bidding.result import LoadOutcome, SearchSummary, System
from app.schema import Notice


def market_warnings(market: Market, replayed: Replay, system: System) -> Iterator[Notice]:
    def anywhere(*series: Sequence[float]) -> list[int]:
        return [t + 1 for t, values in enumerate(zip(*series, strict=True)) if max(values) > 1e-4]

    findings = (
        (
            "tied_bid",
            "The plant's bid ties with another, and loses the tie,",
            tied_periods(market, replayed.bids, replayed.cleared),
        ),
        (
            "load_shed",
            "Load is shed, day-ahead or in a scenario,",
            anywhere(system.shed_mw, *(scenario.shed_mw for scenario in system.balancing.values())),
        ),
        ("reserve_short", "Reserve demand is not met", anywhere(system.up_short_mw, system.down_short_mw)),
    )
    for code, what, periods in findings:
        if periods:
            where = f"period{'s' if len(periods) > 1 else ''} {', '.join(map(str, periods))}"
            yield Notice(code=code, detail=f"{what} in {where}.")


def load_warnings(sensitivity: Sequence[LoadOutcome]) -> Iterator[Notice]:
    for load in sensitivity:
        if found := load.violations:
            detail = (
                f"With load {load.name}, the bids break {len(found)} of the plant's limits. "
                f"Add that load to market.load_scenarios. The first: {found[0].detail}"
            )
            yield Notice(code="sensitive_to_load", detail=detail)


def search_warnings(search: SearchSummary | None) -> Iterator[Notice]:
    if search and search.status != "optimal":
        detail = f"The search ended with a gap of {search.gap:.2%}, above bidding.gap."
        if search.grid_step_mw is None:
            detail += f" That includes rounding to lots of {search.lot_mw:g} MW, set by bidding.lot_mw."
        yield Notice(code="gap_not_reached", detail=detail)
