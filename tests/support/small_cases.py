"""For each kind of study, a case that solves in moments and fills every part of its result page."""

from app.engines.studies.market_bidding.example import synthetic_day
from app.engines.studies.registry import STUDIES

_CHANGES = {
    "grid-dispatch": {"model": "paper", "mip_gap": 0.05, "compare": ["no_battery"], "budget_sweep": [0, 4]},
    "storage-planning": {"mip_gap": 0.1, "cases": ["no_storage", "joint"]},
    "storage-sizing": {
        "step_seconds": 21_600,
        "price_per_mwh": [30, 10, 160, 90],
        "renewable_mw": [0, 50, 20, 0],
        "power_mw": [10, 20],
        "energy_mwh": [40, 80],
    },
    "market-bidding": {"bidding": {"grid_steps": 4}},
}


def small_case(kind):
    case = synthetic_day(240) if kind == "market-bidding" else STUDIES[kind].example()
    return case.model_dump(mode="json", exclude_unset=True) | _CHANGES.get(kind, {})
