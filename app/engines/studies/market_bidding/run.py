"""Run a `market-bidding` case in its mode, and check what comes out."""

from dataclasses import dataclass, field

from app.engines.solver.progress import Progress, Report
from app.engines.studies.market_bidding import price_taker, strategic
from app.engines.studies.market_bidding.case import MarketCase, Plant, lot_mw
from app.engines.studies.market_bidding.cautions import market_warnings, search_warnings
from app.engines.studies.market_bidding.checker import check_result
from app.engines.studies.market_bidding.day_ahead import tidy
from app.engines.studies.market_bidding.limits import final_soc_unreachable, summarise
from app.engines.studies.market_bidding.offers import Bid, Market
from app.engines.studies.market_bidding.pricing import Quoting
from app.engines.studies.market_bidding.replay import Replay, deliverable_price_taker, forecast_of, replay
from app.engines.studies.market_bidding.result import MarketResult, Position, SearchSummary
from app.engines.studies.market_bidding.settlement import describe_system
from app.errors import SolverFailure
from app.schema import Notice

_MOST_SHORT_OF_FULL = 0.002


@dataclass(frozen=True)
class _Decision:
    bids: list[Bid]
    position: Position
    replayed: Replay | None
    claimed_profit: float | None = None
    price_taker_profit: float | None = None
    price_taker_bids: list[Bid] | None = None
    search: SearchSummary | None = None
    warnings: list[Notice] = field(default_factory=list)


def run_market(case: MarketCase, report: Report) -> MarketResult:
    case = _with_room_to_end_full(case)
    plant, market = case.plant, case.market
    report(Progress(detail="Clearing the market" if market else "Planning on the forecast"))
    without_plant = replay(case, market, []).position if market else None
    if plant and case.mode == "price_taker":
        decision = _take_prices(case, plant, without_plant)
    elif plant and market and without_plant and case.mode == "strategic":
        decision = _move_prices(case, plant, market, without_plant, report)
    else:
        assert market, "the case's validation gives every other mode a market"
        replayed = replay(case, market, case.bids)
        decision = _Decision(replayed.bids, replayed.position, replayed)
    report(Progress(fraction=0.95, detail="Checking the result"))

    system, warnings = None, [*decision.warnings, *search_warnings(decision.search)]
    if market and decision.replayed:
        system = describe_system(case, market, decision.replayed.cleared)
        warnings += market_warnings(market, decision.replayed, system)
    # A price-taker's claim rests on its forecast, so missing it in a market is no violation.
    promised = None if case.mode == "price_taker" else decision.claimed_profit
    return MarketResult(
        **dict(decision.position),
        mode=case.mode,
        name=case.name,
        currency=case.currency,
        step_minutes=case.step_minutes,
        plant=plant,
        bids=_dated(case, decision.bids),
        claimed_profit=decision.claimed_profit,
        replayed_profit=decision.position.profit.total if decision.replayed else None,
        price_taker_profit=decision.price_taker_profit,
        price_taker_bids=decision.price_taker_bids and _dated(case, decision.price_taker_bids),
        prices_without_plant=without_plant.prices if without_plant else None,
        system=system,
        search=decision.search,
        warnings=warnings,
        violations=check_result(case, decision.bids, decision.position, system, promised),
    )


def _with_room_to_end_full(case: MarketCase) -> MarketCase:
    """Bids in lots cannot end exactly at `soc_max`, so a plant that had to end there would never trade."""
    if not (plant := case.plant):
        return case
    room = min(lot_mw(plant, case.bidding) * case.hours / plant.energy_mwh, _MOST_SHORT_OF_FULL)
    highest = max(plant.soc_max - room, plant.soc_min)
    if plant.final_mwh <= highest * plant.energy_mwh:
        return case
    return case.model_copy(update={"plant": plant.model_copy(update={"final_soc": highest})})


def _dated(case: MarketCase, bids: list[Bid]) -> list[Bid]:
    return [bid.model_copy(update={"start": case.start_of(bid.period) or bid.start}) for bid in bids]


def _take_prices(case: MarketCase, plant: Plant, without_plant: Position | None) -> _Decision:
    forecast, market = case.forecast, case.market
    if forecast:
        if market:
            limits = {"price_floor_per_mwh", "price_cap_per_mwh"}
            forecast = forecast.model_copy(update=market.model_dump(include=limits))
        plan = price_taker.bid_as_price_taker(case, plant, forecast)
        replayed = replay(case, market, plan.bids) if market else None
    else:
        assert market, "the case's validation gives a price-taker a forecast or a market"
        assert without_plant
        forecast = forecast_of(market, without_plant)
        plan, replayed = deliverable_price_taker(case, plant, market, forecast)
    expected = price_taker.settle_on_forecast(case, forecast, plan.bids)
    position, claimed = replayed.position if replayed else expected, expected.profit.total
    search = summarise(plant, case.bidding, claimed, plan.bound, plan.wanted_gap)
    return _Decision(plan.bids, position, replayed, claimed, position.profit.total, search=search)


def _move_prices(
    case: MarketCase, plant: Plant, market: Market, without_plant: Position, report: Report
) -> _Decision:
    floor, cap = market.price_floor_per_mwh, market.price_cap_per_mwh
    quoting = Quoting.for_day(case.bidding, without_plant.prices.energy_per_mwh, floor, cap)
    report(Progress(fraction=0.05, detail="Bidding as a price-taker, for comparison"))
    taker, warnings = None, []
    try:
        _, taker = deliverable_price_taker(case, plant, market, forecast_of(market, without_plant))
    except SolverFailure as failure:
        warnings.append(
            Notice(code="no_price_taker", detail=f"There is no price-taker to compare. {failure}")
        )
    strategy = strategic.bid_strategically(case, plant, market, quoting, report)
    replayed, claimed = replay(case, market, strategy.bids), strategy.profit
    if taker and (strategy.ends_short_mwh or taker.position.profit.total > replayed.position.profit.total):
        replayed, claimed = taker, taker.position.profit.total
        detail = "The search found nothing better than a price-taker's bids, which are given instead."
        if strategy.ends_short_mwh or claimed > strategy.profit + 0.005:
            warnings.append(Notice(code="price_taker_bids_kept", detail=detail))
    elif strategy.ends_short_mwh:
        raise final_soc_unreachable(plant, strategy.ends_short_mwh)
    grid = {"grid_step_mw": strategy.grid_step_mw, "candidates": strategy.candidates}
    return _Decision(
        bids=replayed.bids,
        position=replayed.position,
        replayed=replayed,
        claimed_profit=tidy(claimed),
        price_taker_profit=taker.position.profit.total if taker else None,
        price_taker_bids=taker.bids if taker else None,
        search=summarise(plant, case.bidding, claimed, strategy.bound, strategy.wanted_gap, **grid),
        warnings=warnings,
    )
