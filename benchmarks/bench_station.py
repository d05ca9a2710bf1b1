"""How quickly a station is planned, and what its telemetry costs to take in."""

import contextlib
import json
import logging
import sqlite3
import statistics
import tempfile
import warnings
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from app.engines.station.case import PlanCase
from app.engines.station.scheduling.planner import make_schedule
from benchmarks.support import Figure, median_seconds, seconds
from tests.support.service import MIDNIGHT, at, server_process
from tests.support.stations import DAY, plan_inputs, station

HISTORY_DAYS = 14


def run() -> Iterator[Figure]:
    yield from solves()
    yield from against_pypsa()
    yield from over_http()


def solves() -> Iterator[Figure]:
    """Building the model, solving it and checking the result."""
    for strategy in ("adaptive", "paper"):
        config = station(strategy=strategy)
        day_ahead = plan_inputs(config).day_ahead()
        plan = make_schedule(day_ahead)
        hour_ahead = plan_inputs(config, soc=0.7, earlier=[plan]).hour_ahead(plan.droop_coefficient)
        for name, case in (("day-ahead", day_ahead), ("hour-ahead", hour_ahead)):
            taken = median_seconds(lambda case=case: make_schedule(case), 30)
            most = 10 if name == "hour-ahead" else 100
            yield Figure(f"Warm {name} solve, {strategy}, 96 steps", taken * 1000, "ms", at_most=most)
    negative = plan_inputs(station(), price=np.where(np.arange(96) // 32 == 1, -50.0, 600.0)).day_ahead()
    taken = median_seconds(lambda: make_schedule(negative), 3)
    yield Figure("Warm day-ahead solve, eight hours of one negative price", taken * 1000, "ms")


def against_pypsa() -> Iterator[Figure]:
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", FutureWarning)
    case = plan_inputs(station(pfr={"droop_max": 0})).day_ahead()
    ours, theirs = make_schedule(case).expected.energy_revenue, pypsa_revenue(case)
    yield Figure(
        "Arbitrage day: revenue, difference from PyPSA's", abs(ours / theirs - 1) * 100, "%", at_most=0.1
    )
    our_time = median_seconds(lambda: make_schedule(case), 30)
    their_time = median_seconds(lambda: pypsa_revenue(case), 5)
    yield Figure("Arbitrage day: ISDC", our_time * 1000, "ms")
    yield Figure(f"Arbitrage day: PyPSA {pypsa.__version__}", their_time * 1000, "ms")
    yield Figure("Arbitrage day: ISDC is faster by", their_time / our_time, "times", at_least=20)


def pypsa_revenue(case: PlanCase) -> float:
    battery, network = case.station.battery, pypsa.Network()
    network.set_snapshots(range(len(case.price)))
    network.snapshot_weightings = network.snapshot_weightings * case.grid.step_hours
    stored = case.initial.soc * battery.energy_mwh - battery.min_mwh
    network.add("Bus", "station")
    network.add(
        "Generator", "grid", bus="station", p_nom=18, p_min_pu=-1, marginal_cost=pd.Series(case.price)
    )
    network.add(
        "StorageUnit",
        "battery",
        bus="station",
        p_nom=battery.power_mw,
        max_hours=battery.usable_mwh / battery.power_mw,
        efficiency_store=battery.charge_efficiency,
        efficiency_dispatch=battery.discharge_efficiency,
        state_of_charge_initial=stored,
        state_of_charge_set=pd.Series([np.nan] * (len(case.price) - 1) + [stored]),
    )
    network.optimize(solver_name="highs", io_api="direct", log_to_console=False)
    return -network.objective


def over_http() -> Iterator[Figure]:
    """A real server, and synthetic 1 s frequency with the noise of a meter that reads to 0.1 mHz."""
    random = np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as folder, server_process(folder) as (api, _, _):
        site = api.station().with_forecast()
        before, taken = stored_bytes(folder), {"JSON": [], "CSV": []}
        for day in range(HISTORY_DAYS):
            start = MIDNIGHT - timedelta(days=day + 1)
            values = np.round(50 + 0.05 * np.sin(np.arange(86400) / 700) + random.normal(0, 0.02, 86400), 4)
            if day % 2:
                times = pd.date_range(start, periods=86400, freq="s").strftime("%Y-%m-%dT%H:%M:%SZ")
                form, body = "CSV", pd.DataFrame({"time": times, "hz": values}).to_csv(index=False)
            else:
                form = "JSON"
                body = json.dumps({"start": start.isoformat(), "step_seconds": 1, "values": values.tolist()})
            path = f"{site.path}/series/frequency"
            taken[form].append(seconds(lambda body=body, path=path: api.call("POST", path, content=body)))
        for form, times in taken.items():
            yield Figure(f"A day of 1 s frequency ingested, {form}", statistics.median(times), "s", at_most=1)
        size = (stored_bytes(folder) - before) / HISTORY_DAYS / 1e6
        yield Figure("A day of 1 s frequency stored", size, "MB", at_most=1)

        requests = {
            "day-ahead": {"date": str(DAY), "initial_soc": 0.5},
            "hour-ahead": {"at": at("01:00").isoformat(), "soc": 0.6},
        }
        for kind, body in requests.items():

            def plan(kind: str = kind, body: object = body) -> None:
                assert api.job(f"{site.path}/{kind}", body)["state"] == "succeeded"

            name = f"Request to stored {kind} plan, two weeks of 1 s history"
            yield Figure(name, median_seconds(plan, 15), "s", at_most=1)


def stored_bytes(folder: str) -> int:
    with contextlib.closing(sqlite3.connect(Path(folder) / "isdc.sqlite")) as database:
        pages, size = (
            database.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_count", "page_size")
        )
    return pages * size
