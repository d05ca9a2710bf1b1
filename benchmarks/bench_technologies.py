"""A year of one asset's operation on real prices, and the dispatch of large synthetic fleets."""

import multiprocessing
import resource
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

from app.engines.components.storage.examples import BATTERY, COMPRESSED_AIR, HYDROGEN, PUMPED_HYDRO
from app.engines.studies.fleet_dispatch.case import FleetCase
from app.engines.studies.fleet_dispatch.run import run_fleet
from app.engines.studies.storage_operation.case import OperationCase
from app.engines.studies.storage_operation.run import run_operation
from benchmarks.support import Figure, public_data

YEAR = 2024


def run() -> Iterator[Figure]:
    yield from fleets()
    yield from years_of_operation()


def german_prices() -> list[float]:
    path = public_data("exports/smard-prices.csv")
    table = pd.read_csv(path, sep=";", decimal=",", thousands=".", usecols=[0, 2], encoding="utf-8-sig")
    times, prices = table.iloc[:, 0], table.iloc[:, 1]
    return prices[pd.to_datetime(times, format="%d.%m.%Y %H:%M").dt.year == YEAR].tolist()


def years_of_operation() -> Iterator[Figure]:
    prices = german_prices()
    in_euros = {**BATTERY["ageing"], "replacement_cost_per_mwh": 100_000}
    assets = {
        "battery with depth-dependent wear": ({**BATTERY, "ageing": in_euros}, 20),
        "battery with no wear": ({**BATTERY, "ageing": None}, 20),
        "pumped hydro": ({**PUMPED_HYDRO, "wear_cost_per_mwh": 1}, None),
        "hydrogen": ({**HYDROGEN, "wear_cost_per_mwh": 5}, None),
        "compressed air": ({**COMPRESSED_AIR, "wear_cost_per_mwh": 2}, None),
    }
    for name, (asset, limit) in assets.items():
        started = time.perf_counter()
        result = run_operation(
            OperationCase(currency="EUR", step_seconds=3600, asset=asset, price_per_mwh=prices)
        )
        yield Figure(f"SMARD {YEAR}, {name}", time.perf_counter() - started, "s", at_most=limit)
        yield Figure("  revenue per MW", result.totals.total_revenue / result.ratings.max_discharge_mw, "EUR")
        yield Figure("  gap", 100 * result.gap, "%", at_most=0.5 if limit else None)
        yield Figure("  violations", len(result.violations), "", at_most=0)


def synthetic_fleet(assets: int, steps: int, step_seconds: int, call: float) -> dict[str, Any]:
    """Seven in ten assets are batteries. The target peaks at `call` times the fleet's power, twice a day."""
    random = np.random.default_rng(6)
    branches = 3 if assets >= 100 else 1
    centres: list[dict[str, Any]] = [{"name": "N", "level": "national"}]
    above = ["N"]
    for level in ("regional", "provincial", "local"):
        added = [{"name": f"{p}.{k}", "level": level, "parent": p} for p in above for k in range(branches)]
        centres, above = centres + added, [centre["name"] for centre in added]
    members, installed = [], dict.fromkeys((centre["name"] for centre in centres), 0.0)
    for index in range(assets):
        power = float(random.uniform(5, 100))
        battery = {**BATTERY, "power_mw": power, "energy_mwh": power * random.uniform(1, 4)}
        asset, voltage, power = {
            7: (PUMPED_HYDRO, random.choice([500, 1000]), 300),
            8: (COMPRESSED_AIR, 220, 60),
            9: (HYDROGEN, 110, 10),
        }.get(index % 10, (battery, random.choice([10, 35, 110, 220]), power))
        area = str(random.choice(above))
        path = area.split(".")
        for depth in range(1, 5 - sum(voltage >= floor for floor in (220, 500, 1000))):
            installed[".".join(path[:depth])] += power
        members.append(
            {
                "name": f"asset {index}",
                "area": area,
                "voltage_kv": float(voltage),
                "side": ("generation", "grid", "user")[index % 3],
                "charge_cost_per_mwh": random.uniform(0, 50),
                "discharge_cost_per_mwh": random.uniform(0, 200),
                "asset": {**asset, "initial_soc": random.uniform(0.2, 0.8)},
            }
        )
    for centre in centres[1:]:
        centre["export_limit_mw"] = centre["import_limit_mw"] = installed[centre["name"]] * random.uniform(
            0.4, 0.9
        )
    days = np.arange(steps) * step_seconds / 86400
    shape = -np.sin(4 * np.pi * days) - 0.07 + random.normal(0, 0.05, steps)
    target = {"centre": "N", "power_mw": (call * installed["N"] * shape).tolist()}
    return {
        "currency": "CNY",
        "step_seconds": step_seconds,
        "time_limit_s": 10,
        "centres": centres,
        "assets": members,
        "target": target,
    }


def measure_fleet(fields: dict[str, Any]) -> tuple[float, float, float, float, int]:
    started = time.perf_counter()
    result = run_fleet(FleetCase.model_validate(fields))
    elapsed = time.perf_counter() - started
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    missed = sum(map(abs, result.shortfall_mw)) / sum(map(abs, result.target_mw))
    return elapsed, gigabytes, result.gap, missed, len(result.violations)


def fleets() -> Iterator[Figure]:
    cases = {
        "1,000 assets, 96 steps": (synthetic_fleet(1000, 96, 900, 0.4), True),
        "1,000 assets, 96 steps, a target beyond the fleet": (synthetic_fleet(1000, 96, 900, 0.9), True),
        "100 assets, 8 days of 15 minutes": (synthetic_fleet(100, 768, 900, 0.4), False),
        "10 assets, a year of hours": (synthetic_fleet(10, 8760, 3600, 0.4), False),
    }
    for name, (fields, has_target) in cases.items():
        # A fresh process, so that its peak memory is this case's alone.
        with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
            elapsed, gigabytes, gap, missed, violations = pool.submit(measure_fleet, fields).result()
        yield Figure(f"Fleet of {name}", elapsed, "s", at_most=30 if has_target else None)
        yield Figure("  peak memory", gigabytes, "GB", at_most=2 if has_target else None)
        yield Figure("  gap", 100 * gap, "%", at_most=0.5 if has_target else None)
        yield Figure("  shortfall, as a share of the target's energy", 100 * missed, "%")
        yield Figure("  violations", violations, "", at_most=0)
