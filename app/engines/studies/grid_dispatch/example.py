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


def example() -> GridCase:
    name = "Ten-unit system with a 200 MW / 800 MWh battery and synthetic wind, hourly"
    return GridCase.model_validate(hourly_fields() | {"name": name, "mip_gap": 0.005})
