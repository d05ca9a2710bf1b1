"""What a station may write, and which values are plausible."""

import math
from typing import NamedTuple

from app.gateway.answers import Station
from app.gateway.faults import Implausible

MEASUREMENTS = ("soc", "frequency", "battery_power", "renewable_power")
BATTERY_LIMITS = ("battery_available_power", "battery_charge_limit", "battery_discharge_limit")
POWER_LIMITS = (*BATTERY_LIMITS, "export_limit", "import_limit")
LIMITS = (*POWER_LIMITS, "battery_capacity")

_ANY_STATION = {
    "soc": (0.0, 1.0),
    "frequency": (9.0, 440.0),
    **dict.fromkeys(("battery_power", "renewable_power"), (-1e6, 1e6)),
    **dict.fromkeys(POWER_LIMITS, (0.0, 1e6)),
    "battery_capacity": (1e-6, 1e6),
}
_RESOLUTION = 1e-9
_SWAPPED_POWER_BELOW = 1e-30
_LIMIT_NOISE = 0.005
"""A limit that is below zero by less than this share of the battery's rating is a trip with an offset."""


class Reading(NamedTuple):
    kind: str
    time_ms: int
    value: float


def plausible_range(kind: str, station: Station | None) -> tuple[float, float]:
    """The service's own ranges. Until the station is known, those that fit any station."""
    if station is None:
        return _ANY_STATION[kind]
    plant, power, energy = station.plant_mw, station.battery.power_mw, station.battery.energy_mwh
    nominal_hz = station.pfr.nominal_hz if station.pfr else station.nominal_hz or 50.0
    return {
        "soc": (0.0, 1.0),
        "frequency": (0.9 * nominal_hz, 1.1 * nominal_hz),
        "battery_power": (-2 * power, 2 * power),
        "renewable_power": (-0.1 * plant + 0.0, 1.5 * plant),
        **dict.fromkeys(BATTERY_LIMITS, (0.0, 10 * power)),
        "export_limit": (0.0, 10 * max(station.export_limit_mw, plant + power)),
        "import_limit": (0.0, 10 * max(station.import_limit_mw, plant + power)),
        "battery_capacity": (0.01 * energy, 2 * energy),
    }[kind]


def checked(kind: str, value: float, station: Station | None, last: float | None = None) -> float:
    """The value as it is to be stored. `last` is the reading before it."""
    if not math.isfinite(value):
        raise Implausible(f"{kind}: {value} is not a number that can be stored.")
    if _looks_swapped(kind, value, last):
        raise Implausible(f"{kind}: {value:g} looks like a float with its words swapped. Check word_order.")
    (lowest, highest), value = plausible_range(kind, station), round(value, 9) + 0.0
    if kind == "renewable_power" and value and station and station.renewable is None:
        raise Implausible(f"renewable_power: the station has no plant. Write 0, and not {value:g}.")
    if not lowest <= value <= highest:
        raise Implausible(
            f"{kind}: {value:g} is outside {lowest:g} to {highest:g}. Check scale, sign and word_order."
        )
    return value


def is_nearly_a_trip(kind: str, value: float, station: Station | None) -> bool:
    """A power limit that is zero but for noise."""
    noise_mw = _LIMIT_NOISE * station.battery.power_mw if station else 0.0
    return kind in POWER_LIMITS and -max(noise_mw, _RESOLUTION) < value < _RESOLUTION


def _looks_swapped(kind: str, value: float, last: float | None) -> bool:
    """A float with its words swapped is often tiny, and would pass for zero.

    Measured power can be tiny too, as the rest of a subtraction or at the end of a filter's decay.
    """
    if kind in ("battery_power", "renewable_power"):
        return 0 < abs(value) < _SWAPPED_POWER_BELOW and last != 0
    return 0 < abs(value) < _RESOLUTION
