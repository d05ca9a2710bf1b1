"""The ten-unit system of Zhang et al. (2023), with the load of Kazarlis et al. (1996) and synthetic wind."""

import json
from importlib.resources import files
from typing import Any

from app.engines.studies.grid_dispatch.case import GridCase

_QUARTERS = 4


def ten_unit_fields() -> dict[str, Any]:
    """A day in 96 steps, as in the paper."""
    fields: dict[str, Any] = json.loads(
        files("app.engines.studies.grid_dispatch").joinpath("ten_unit_system.json").read_bytes()
    )
    return fields


def hourly_fields() -> dict[str, Any]:
    """The same day in 24 steps, which solves in moments."""
    fields = ten_unit_fields()
    wind = fields["wind"]
    for part, profile in ((fields, "load_mw"), (wind, "lower_mw"), (wind, "upper_mw")):
        part[profile] = part[profile][::_QUARTERS]
    for unit in fields["units"]:
        unit["ramp_mw_per_step"] *= _QUARTERS
    fields["step_seconds"] *= _QUARTERS
    wind["budget"] /= _QUARTERS
    return fields


def without_battery_units() -> list[dict[str, Any]]:
    """The paper's Situation 2: U1 starts online, and units 5 and 6 of Kazarlis et al. are back."""
    units = {unit["name"]: unit for unit in ten_unit_fields()["units"]}

    def restored(name: str, like: str, mw: tuple[int, int], cost: list[float], start: int, hours: int) -> Any:
        return units[like] | {
            "name": name,
            "min_mw": mw[0],
            "max_mw": mw[1],
            "cost": dict(zip(("quadratic", "linear", "no_load"), cost, strict=True)),
            "startup_cost": start,
            "shutdown_cost": start,
            "min_up_hours": hours,
            "min_down_hours": hours,
        }

    return [
        units["U1"] | {"initial": {"on": True, "hours": 24}},
        restored("U5", "U3", (25, 162), [0.00398, 19.7, 450], 900, 6),
        restored("U6", "U7", (20, 80), [0.00712, 22.26, 370], 170, 3),
    ]


def example() -> GridCase:
    name = "Ten-unit system with a 200 MW / 800 MWh battery and synthetic wind, hourly"
    return GridCase.model_validate(hourly_fields() | {"name": name, "mip_gap": 0.005})
