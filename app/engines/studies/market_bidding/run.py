"""Run a `market-bidding` case in its mode, and check what comes out."""

from dataclasses import dataclass, field

from app.engines.solver.progress import Progress, Report
from app.engines.studies.market_bidding import price_taker, strategic
from app.engines.studies.market_bidding.case import MarketCase, Plant, lot_mw
from app.engines.studies.market_bidding.cautions import load_warnings, market_warnings, search_warnings
from app.engines.studies.market_bidding.checker import check_claim, check_result
from app.engines.studies.market_bidding.day_ahead import tidy
from app.engines.studies.market_bidding.known_market import deliverable_price_taker, forecast_of
from app.engines.studies.market_bidding.limits import final_soc_unreachable, summarise
from app.engines.studies.market_bidding.loads import at_each_load, expected_profit, load_sensitivity
from app.engines.studies.market_bidding.offers import Bid, Market
from app.engines.studies.market_bidding.on_forecast import settle_on_forecast
from app.engines.studies.market_bidding.pricing import Quoting
from app.engines.studies.market_bidding.replay import Replay, replay
from app.engines.studies.market_bidding.result import LoadOutcome, MarketResult, Position, SearchSummary
from app.engines.studies.market_bidding.settlement import describe_system
from app.errors import SolverFailure
from app.schema import Notice

_MOST_SHORT_OF_FULL = 0.002


@dataclass(frozen=True)
class _Decision:
    bids: list[Bid]
    position: Position
    replayed: Replay | None
    loads: list[LoadOutcome]
    """Empty without a market."""
    claimed_profit: float | None = None
    price_taker_profit: float | None = None
    price_taker_bids: list[Bid] | None = None
    search: SearchSummary | None = None
    warnings: list[Notice] = field(default_factory=list)


def run_market(case: MarketCase, report: Report) -> MarketResult:
    case = _with_room_to_end_full(case)
    plant, market = case.plant, case.market
    report(Progress(detail="Clearing the market" if market else "Planning on the forecast"))
    without_plant = replay(case, market, []) if market else None
    if plant and case.mode == "price_taker":
        decision = _take_prices(case, plant, without_plant)
    elif plant and market and without_plant and case.mode == "strategic":
        decision = _move_prices(case, plant, market, without_plant, report)
    else:
        assert market, "the case's validation gives every other mode a market"
        assert without_plant
        replayed = replay(case, market, case.bids, without_plant.periods)
        decision = _Decision(replayed.bids, replayed.position, replayed, at_each_load(case, market, replayed))
    report(Progress(fraction=0.95, detail="Checking the result"))

    system, sensitivity, warnings = None, [], [*decision.warnings, *search_warnings(decision.search)]
    if market and decision.replayed:
        system = describe_system(case, market, decision.replayed.cleared)
        warnings += market_warnings(market, decision.replayed, system)
        if case.mode == "strategic":
            sensitivity = load_sensitivity(case, market, decision.replayed)
            warnings += load_warnings(sensitivity)
    # A price-taker's claim rests on its forecast, so missing it in a market is no violation.
    promised = None if case.mode == "price_taker" else decision.claimed_profit
    earned = expected_profit(decision.loads) if decision.loads else None
    violations = check_result(case, decision.bids, decision.position, system)
    violations += check_claim(earned or 0.0, promised)
    violations += [
        Notice(code=found.code, detail=f"Load scenario {load.name}. {found.detail}")
        for load in decision.loads[1:]
        for found in load.violations
    ]
    return MarketResult(
        **dict(decision.position),
        mode=case.mode,
        name=case.name,
        currency=case.currency,
        step_minutes=case.step_minutes,
        plant=plant,
        bids=_dated(case, decision.bids),
        claimed_profit=decision.claimed_profit,
        replayed_profit=earned,
        load_scenarios=decision.loads if len(decision.loads) > 1 else [],
        load_sensitivity=sensitivity,
        price_taker_profit=decision.price_taker_profit,
        price_taker_bids=decision.price_taker_bids and _dated(case, decision.price_taker_bids),
        prices_without_plant=without_plant.position.prices if without_plant else None,
        system=system,
        search=decision.search,
        warnings=warnings,
        violations=violations,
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


def _take_prices(case: MarketCase, plant: Plant, without_plant: Replay | None) -> _Decision:
    forecast, market = case.forecast, case.market
    if forecast:
        if market:
            limits = {"price_floor_per_mwh", "price_cap_per_mwh"}
            forecast = forecast.model_copy(update=market.model_dump(include=limits))
        plan = price_taker.bid_as_price_taker(case, plant, forecast)
        replayed = (
            replay(case, market, plan.bids, without_plant.periods) if market and without_plant else None
        )
    else:
        assert market, "the case's validation gives a price-taker a forecast or a market"
        assert without_plant
        forecast = forecast_of(market, without_plant.position)
        plan, replayed = deliverable_price_taker(case, plant, market, forecast, without_plant)
    expected = settle_on_forecast(case, forecast, plan.bids)
    position, claimed = replayed.position if replayed else expected, expected.profit.total
    search = summarise(plant, case.bidding, claimed, plan.bound, plan.wanted_gap)
    loads = at_each_load(case, market, replayed) if market and replayed else []
    earned = expected_profit(loads) if loads else position.profit.total
    return _Decision(plan.bids, position, replayed, loads, claimed, earned, search=search)


def _move_prices(
    case: MarketCase, plant: Plant, market: Market, without_plant: Replay, report: Report
) -> _Decision:
    floor, cap = market.price_floor_per_mwh, market.price_cap_per_mwh
    quoting = Quoting.for_day(case.bidding, without_plant.position.prices.energy_per_mwh, floor, cap)
    report(Progress(fraction=0.05, detail="Bidding as a price-taker, for comparison"))
    taker, warnings = None, []
    try:
        _, taker = deliverable_price_taker(
            case, plant, market, forecast_of(market, without_plant.position), without_plant
        )
    except SolverFailure as failure:
        warnings.append(
            Notice(code="no_price_taker", detail=f"There is no price-taker to compare. {failure}")
        )
    strategy = strategic.bid_strategically(case, plant, market, quoting, report)
    replayed, claimed = replay(case, market, strategy.bids, without_plant.periods), strategy.profit
    loads, taker_loads = (at_each_load(case, market, each) if each else [] for each in (replayed, taker))
    is_better = strategy.ends_short_mwh or expected_profit(taker_loads) > expected_profit(loads)
    if taker and is_better and not any(load.violations for load in taker_loads):
        replayed, loads, claimed = taker, taker_loads, expected_profit(taker_loads)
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
        loads=loads,
        claimed_profit=tidy(claimed),
        price_taker_profit=expected_profit(taker_loads) if taker else None,
        price_taker_bids=taker.bids if taker else None,
        search=summarise(plant, case.bidding, claimed, strategy.bound, strategy.wanted_gap, **grid),
        warnings=warnings,
    )
