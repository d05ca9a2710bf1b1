"""What each strategy earns on three measured grids, and how long it takes to find out."""

import json
import time
from collections.abc import Iterator
from typing import Any

from app.engines.studies.backtest.case import BacktestCase
from app.engines.studies.backtest.files import inline_files
from app.engines.studies.backtest.result import BacktestResult
from app.engines.studies.backtest.run import run_backtest
from app.schema import parse_data
from benchmarks.support import Figure, public_data

PAPERS_FOUR = ("pfr_only", "arbitrage_only", "paper_das", "paper")
LEAST_SHARE = {"nordic": 80, "britain": 65, "france-pv": None}


def run() -> Iterator[Figure]:
    for name, least_share in LEAST_SHARE.items():
        result, taken = backtest(name)
        print_table(name, result)
        adaptive = result.strategies["adaptive"]
        best_of_paper = max(result.strategies[strategy].total_revenue for strategy in PAPERS_FOUR)
        yield Figure(f"{name}: adaptive fails for", adaptive.failure_rate * 100, "%", at_most=0.05)
        yield Figure(
            f"{name}: adaptive over the paper's best",
            adaptive.total_revenue / best_of_paper,
            "times",
            at_least=1,
        )
        yield Figure(
            f"{name}: share of foresight", adaptive.share_of_foresight * 100, "%", at_least=least_share
        )
        yield Figure(f"{name}: {result.days} days of six strategies", taken, "s", at_most=45)
        often = backtest(name, strategies=["adaptive"], replan_minutes=15)[0].strategies["adaptive"]
        yield Figure(
            f"{name}: adaptive re-planned every 15 minutes", often.total_revenue / result.days, "a day"
        )
        yield Figure(f"{name}: ... which fails for", often.failure_rate * 100, "%")
    yield Figure(
        "nordic: the first 2 days of six strategies", backtest("nordic", last_day="2015-01-05")[1], "s"
    )


def backtest(name: str, replan_minutes: int = 60, **changes: Any) -> tuple[BacktestResult, float]:
    """The time includes reading the files."""
    folder, started = public_data(f"backtests/{name}"), time.perf_counter()
    fields = json.loads((folder / "case.json").read_text()) | changes
    fields["station"]["schedule"] = {"replan_minutes": replan_minutes}
    case = parse_data(BacktestCase, inline_files(fields, lambda file: (folder / file).read_bytes()))
    result = run_backtest(case)
    assert not result.violations, result.violations
    return result, time.perf_counter() - started


def print_table(name: str, result: BacktestResult) -> None:
    title = f"{name}, {result.currency} a day"
    print(f"\n{title:<22}   total     PFR  energy     net   failed  droop  margins held")
    for strategy, one in result.strategies.items():
        money = (one.total_revenue, one.pfr_revenue, one.energy_revenue, one.net_revenue)
        held = f"{one.forecast.margin_held_rate:8.1%}" if one.forecast else ""
        daily = "".join(f"{amount / result.days:8,.0f}" for amount in money)
        print(f"{strategy:<22}{daily}{one.failure_rate:9.3%}{one.mean_droop:7.1f}{held}")
