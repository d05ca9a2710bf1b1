"""How quickly the plant's strategic bids are found, how near the bound they are, and what they earn."""

import time
from collections.abc import Iterator

from app.engines.solver.progress import unreported
from app.engines.studies.market_bidding.case import MarketCase
from app.engines.studies.market_bidding.example import example, synthetic_day
from app.engines.studies.market_bidding.offers import LoadScenario
from app.engines.studies.market_bidding.run import run_market
from benchmarks.support import Figure, seconds


def run() -> Iterator[Figure]:
    hourly, quarter_hourly = example(), synthetic_day(15)
    yield from strategic("24 periods", hourly, within_s=30)
    yield from strategic("96 periods", quarter_hourly)
    # With no reserve the two bidders differ only in whether they allow for their effect on prices.
    no_reserve = hourly.market.model_copy(update={"up_demand": [], "down_demand": []})
    yield from strategic("24 periods, energy only", hourly.model_copy(update={"market": no_reserve}))
    loads = [LoadScenario(name="low", factor=0.99), LoadScenario(name="high", factor=1.01)]
    uncertain = hourly.market.model_copy(update={"load_scenarios": loads})
    yield from strategic("24 periods, 3 loads", hourly.model_copy(update={"market": uncertain}))
    for mode in ("price_taker", "clearing"):
        case = quarter_hourly.model_copy(update={"mode": mode})
        yield Figure(f"96 periods: {mode} mode", seconds(lambda case=case: run_market(case, unreported)), "s")


def strategic(label: str, case: MarketCase, within_s: float | None = None) -> Iterator[Figure]:
    """The time covers the search, the price-taker's bids, both replays and the check."""
    started, cpu_started = time.perf_counter(), time.process_time()
    result = run_market(case, unreported)
    yield Figure(f"{label}: strategic bids", time.perf_counter() - started, "s", at_most=within_s)
    yield Figure(f"{label}: CPU time", time.process_time() - cpu_started, "s")
    yield Figure(f"{label}: gap", 100 * result.search.gap, "%")
    yield Figure(f"{label}: grid step", result.search.grid_step_mw, "MW")
    yield Figure(f"{label}: refined to", result.search.lot_mw, "MW")
    error = abs(result.claimed_profit / result.replayed_profit - 1)
    yield Figure(f"{label}: claimed against replayed profit", 100 * error, "%", at_most=0.5)
    yield Figure(f"{label}: price-taker's profit", result.price_taker_profit, case.currency)
    yield Figure(
        f"{label}: replayed profit", result.replayed_profit, case.currency, at_least=result.price_taker_profit
    )
    for load in result.load_sensitivity:
        yield Figure(f"{label}: profit with load {load.name}", load.profit, case.currency)
        yield Figure(f"{label}: limits broken with load {load.name}", len(load.violations), "")
    ties = [warning for warning in result.warnings if warning.code == "tied_bid"]
    yield Figure(f"{label}: violations and ties", len(result.violations) + len(ties), "", at_most=0)
