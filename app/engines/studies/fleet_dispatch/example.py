"""A synthetic fleet with every level, side and technology."""

import math
from typing import Any

from app.engines.components.storage.examples import BATTERY, COMPRESSED_AIR, HYDROGEN, PUMPED_HYDRO
from app.engines.studies.fleet_dispatch.case import FleetCase


def example_fleet() -> FleetCase:
    def member(name: str, area: str, kv: int, side: str, offer: int, asset: dict[str, Any]) -> dict[str, Any]:
        place = {"name": name, "area": area, "voltage_kv": kv, "side": side}
        return {**place, "discharge_cost_per_mwh": offer, "asset": asset}

    small = {**BATTERY, "power_mw": 20, "energy_mwh": 40}
    hours = [step / 4 for step in range(96)]
    return FleetCase.model_validate(
        {
            "name": "Synthetic fleet: absorb the midday surplus and cover the evening peak",
            "currency": "CNY",
            "step_seconds": 900,
            "centres": [
                {"name": "National", "level": "national"},
                {"name": "North", "level": "regional", "parent": "National"},
                {"name": "Coast", "level": "provincial", "parent": "North", "export_limit_mw": 110},
                {"name": "Inland", "level": "provincial", "parent": "North"},
                {"name": "Port", "level": "local", "parent": "Coast", "import_limit_mw": 25},
                {"name": "Plain", "level": "local", "parent": "Inland"},
            ],
            "assets": [
                member("Upper lake", "Inland", 1000, "grid", 20, PUMPED_HYDRO),
                member("Salt cavern", "Coast", 500, "grid", 40, COMPRESSED_AIR),
                member("Substation battery", "Coast", 220, "grid", 30, BATTERY),
                member("Port hydrogen", "Port", 110, "user", 150, HYDROGEN),
                member("Factory battery", "Port", 10, "user", 80, small),
                member("Wind farm battery", "Plain", 110, "generation", 10, small),
            ],
            "target": {
                "centre": "National",
                "power_mw": [
                    10
                    * round(48 * math.exp(-((hour - 19) ** 2) / 3) - 40 * math.exp(-((hour - 12) ** 2) / 4))
                    for hour in hours
                ],
            },
        }
    )
