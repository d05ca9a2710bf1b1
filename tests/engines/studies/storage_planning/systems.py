"""Cases for the planning tests and the benchmark."""

import json
from pathlib import Path

import numpy as np

from app.engines.studies.storage_planning.case import PlanningCase
from app.schema import parse_data

_TINY = {
    "step_seconds": 21_600,
    "mip_gap": 0,
    "cases": ["joint"],
    "typical_days": [
        {"name": "windy", "days_per_year": 120, "load_mw": [120, 190, 235, 170], "wind_mw": [60, 20, 10, 30]},
        {"name": "calm", "days_per_year": 240, "load_mw": [130, 200, 215, 180], "wind_mw": [10, 5, 0, 10]},
    ],
    "units": [
        {
            "name": "coal",
            "count": 2,
            "min_mw": 40,
            "max_mw": 100,
            "must_run": True,
            "cost": {"linear": 20, "no_load": 500},
            "inertia_s": 4,
            "forced_outage_rate": 0.04,
        },
        {
            "name": "gas",
            "min_mw": 10,
            "max_mw": 60,
            "cost": {"linear": 70, "no_load": 600},
            "startup_cost": 1000,
            "inertia_s": 3,
            "forced_outage_rate": 0.1,
        },
    ],
    "storage": {
        "cost_per_mw": 200_000,
        "cost_per_mwh": 60_000,
        "om_cost_per_mw_day": 20,
        "discount_rate": 0.08,
        "life_years": 10,
        "size_step": 40,
        "max_power_mw": 120,
        "max_energy_mwh": 200,
        "inertia_s": 5,
        "emergency_hold_hours": 0.25,
        "peak_shaving_windows": [{"from": "00:00", "to": "06:00"}, {"from": "12:00", "to": "18:00"}],
    },
    "frequency": {
        "max_deviation_hz": 2.5,
        "max_steady_deviation_hz": 0.2,
        "load_damping_per_hz": 0.03,
        "primary_response_time_s": 10,
    },
    "faults": {"shedding_cost_per_mw": 1_000_000},
    "curtailment_cost_per_mwh": 100,
    "reserve_cost_per_mwh": 5,
    "fixed_reserve_fraction": 0.1,
    "min_reserve_fraction": 0.05,
}
ALL_CASES = ["no_storage", "peak_shaving", "emergency", "joint"]


def tiny(**changes):
    """Three units and two days of four steps: small enough for brute force."""
    return _changed(_TINY, changes)


def rts_24(**changes):
    """The units and costs of Chen et al., with IEEE RTS-79 load shapes and synthetic wind."""
    return _changed(json.loads(Path(__file__).with_name("rts_24.json").read_text()), changes)


def tiny_units(**by_name):
    return [unit | by_name.get(unit["name"], {}) for unit in _TINY["units"]]


def one_day(load_mw, wind_mw):
    return [{"name": "only", "days_per_year": 360, "load_mw": load_mw, "wind_mw": wind_mw}]


def synthetic_year(case, seed=1):
    """The case's typical days as seasons of a year, each day with its own level of load and wind."""
    generator, seasons = np.random.default_rng(seed), case.typical_days
    days = [seasons[day * len(seasons) // 365] for day in range(365)]
    load_mw = [np.multiply(day.load_mw, generator.uniform(0.9, 1.0)) for day in days]
    wind_mw = [np.multiply(day.wind_mw, generator.uniform(0.75, 1.1)) for day in days]
    return {"load_mw": np.ravel(load_mw).round(1).tolist(), "wind_mw": np.ravel(wind_mw).round(1).tolist()}


def _changed(fields, changes):
    """A section of the case is changed field by field."""
    merged = {name: fields[name] | new for name, new in changes.items() if isinstance(fields.get(name), dict)}
    return parse_data(PlanningCase, fields | changes | merged)
