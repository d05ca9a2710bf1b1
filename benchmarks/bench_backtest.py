"""What each strategy earns on measured data, and how long it takes to find out."""

import json
import statistics
import time
from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from app.engines.station.case import PlanCase
from app.engines.station.schedule import Schedule
from app.engines.station.scheduling.planner import make_schedule
from app.engines.studies.backtest.case import BacktestCase
from app.engines.studies.backtest.files import inline_files
from app.engines.studies.backtest.result import BacktestResult
from app.engines.studies.backtest.run import run_backtest
from app.schema import parse_data
from benchmarks.support import Figure, public_data

LEAST_NET_SHARE = {"nordic": 87, "britain": 70, "france-pv": 97}
PV_OPTIMUM = {"may": 569.57, "november": 547.37}
"""EUR a day, from one linear program over all the days, from and to half full."""
RESERVE_PROTOTYPE = {"continental-fcr": 2939, "nordic-fcr": 1886, "britain-dynamic": 1574}
"""A day, from a separate, simpler planner that re-planned hourly."""


def run() -> Iterator[Figure]:
    yield from droop()
    yield from pv_station()
    yield from reserves()
    yield from pv_year()


def droop() -> Iterator[Figure]:
    for name, least in LEAST_NET_SHARE.items():
        result, taken = backtest(read_case(f"{name}/case.json"))
        adaptive, best = result.strategies["adaptive"], result.strategies["perfect_foresight"]
        yield Figure(f"{name}: adaptive fails for", adaptive.failure_rate * 100, "%", at_most=0.05)
        yield Figure(
            f"{name}: net share of foresight",
            adaptive.net_revenue / best.net_revenue * 100,
            "%",
            at_least=least,
        )
        yield Figure(f"{name}: {result.days} days of six strategies", taken, "s", at_most=45)
    case = read_case("nordic/case.json") | {"strategies": ["adaptive"]}
    case["station"]["battery"]["energy_mwh"] = 8
    spot = pd.read_csv(public_data("backtests/belgium-pv/november.csv")).price[: 8 * 96] * 7.8
    case["series"]["price"] = {
        "start": f"{case['first_day']}T00:00Z",
        "step_seconds": 900,
        "values": spot.tolist(),
    }
    failed = backtest(case)[0].strategies["adaptive"].failure_rate
    yield Figure("nordic, 8 MWh on spot prices: adaptive fails for", failed * 100, "%", at_most=0.05)


def pv_station() -> Iterator[Figure]:
    for month, optimum in PV_OPTIMUM.items():
        result = backtest(read_case(f"belgium-pv/{month}.json"))[0]
        share = result.strategies["adaptive"].battery_value / result.days / optimum
        yield Figure(
            f"PV station, {month}: the battery's value, of the optimum", share * 100, "%", at_least=96
        )


def reserves() -> Iterator[Figure]:
    for name, prototype in RESERVE_PROTOTYPE.items():
        seconds: dict[bool, list[float]] = {True: [], False: []}

        def timed(case: PlanCase, seconds: dict[bool, list[float]] = seconds) -> Schedule:
            started = time.perf_counter()
            schedule = make_schedule(case)
            if case.reserves:
                seconds[bool(schedule.offers)].append(time.perf_counter() - started)
            return schedule

        with patch("app.engines.studies.backtest.replay.make_schedule", timed):
            result = backtest(read_case(f"{name}/case.json"))[0]
        one = result.strategies["adaptive"]
        yield Figure(
            f"{name}: of the prototype's revenue",
            one.total_revenue / result.days / prototype * 100,
            "%",
            at_least=98,
        )
        yield Figure(f"{name}: share of foresight", one.share_of_foresight * 100, "%", at_least=95)
        yield Figure(f"{name}: fails for", one.failure_rate * 100, "%", at_most=0.05)
        yield Figure(f"{name}: short of endurance for", one.endurance_short_rate * 100, "%", at_most=1)
        yield Figure(f"{name}: the slowest run that chooses offers", max(seconds[True]), "s", at_most=5)
        yield Figure(
            f"{name}: the median re-plan", statistics.median(seconds[False]) * 1000, "ms", at_most=50
        )


def pv_year() -> Iterator[Figure]:
    """The measured weeks of May and November, repeated in turn."""
    case, first = read_case("belgium-pv/may.json"), date(2024, 1, 1)
    weeks = pd.concat(pd.read_csv(public_data(f"backtests/belgium-pv/{month}.csv")) for month in PV_OPTIMUM)
    columns = ("price", "day_ahead_mw", "intraday_mw", "measured_mw")
    names = ("price", "renewable_forecast", "renewable_forecast_intraday", "renewable_power")
    case["series"] = {
        name: {
            "start": f"{first}T00:00+01:00",
            "step_seconds": 900,
            "values": np.resize(weeks[column], 365 * 96).tolist(),
        }
        for name, column in zip(names, columns, strict=True)
    }
    case |= {
        "first_day": str(first),
        "last_day": str(first + timedelta(days=364)),
        "strategies": ["adaptive"],
    }
    yield Figure("PV station: a year of adaptive", backtest(case)[1], "s", at_most=180)


def read_case(name: str) -> dict[str, Any]:
    path = public_data(f"backtests/{name}")
    return inline_files(json.loads(path.read_text()), lambda file: (path.parent / file).read_bytes())


def backtest(fields: dict[str, Any]) -> tuple[BacktestResult, float]:
    started = time.perf_counter()
    result = run_backtest(parse_data(BacktestCase, fields))
    taken = time.perf_counter() - started
    assert not result.violations, result.violations
    print_table(result)
    return result, taken


def print_table(result: BacktestResult) -> None:
    print(f"\n{result.name}, from {result.first_day}, {result.currency} a day")
    print(f"{'':<18}   value     net     PFR reserve  station   failed   short  droop")
    for strategy, one in result.strategies.items():
        money = (one.battery_value, one.net_revenue, one.pfr_revenue, one.reserve_revenue)
        daily = (
            "".join(f"{amount / result.days:8,.0f}" for amount in money)
            + f"{one.station_revenue / result.days:9,.0f}"
        )
        print(
            f"{strategy:<18}{daily}{one.failure_rate:9.3%}{one.endurance_short_rate:8.2%}{one.mean_droop:7.1f}"
        )
