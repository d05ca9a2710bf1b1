"""Settings that are allowed, and are more likely a slip of the unit than a real plant."""

from collections.abc import Iterator

import numpy as np

from app.engines.station.config import Station
from app.schema import Notice
from app.series.units import PRICE_PER_KWH_BELOW, looks_per_kwh

_SHORTEST_HOURS, _LONGEST_HOURS = 1 / 12, 24.0
_MOST_RATIO = 100.0
"""Ratings of one station that differ by more than this suggest kW beside MW."""


def settings_warnings(station: Station) -> list[Notice]:
    return [Notice(code="implausible_setting", detail=detail) for detail in _doubts(station)]


def _doubts(station: Station) -> Iterator[str]:
    battery, rated_mw = station.battery, station.plant_mw
    hours = battery.energy_mwh / battery.power_mw
    if not _SHORTEST_HOURS <= hours <= _LONGEST_HOURS:
        yield (
            f"battery.energy_mwh: {battery.energy_mwh:g} MWh lasts {hours:.4g} hours "
            f"at {battery.power_mw:g} MW. Check that neither is in kWh or kW."
        )
    if rated_mw and not 1 / _MOST_RATIO <= rated_mw / battery.power_mw <= _MOST_RATIO:
        yield (
            f"renewable.rated_power_mw: the plant has {rated_mw:g} MW "
            f"and the battery {battery.power_mw:g} MW. Check that neither is in kW."
        )
    for name in ("export_limit_mw", "import_limit_mw"):
        if (limit := getattr(station, name)) > _MOST_RATIO * (rated_mw + battery.power_mw):
            yield f"{name}: {limit:g} MW is far more than the station can use. Check that it is not in kW."
    if not rated_mw and not station.import_limit_mw:
        yield "import_limit_mw: with no renewable plant and no import, the battery can never charge."
    if looks_per_kwh(np.array([period.price for period in station.tariff])):
        yield f"tariff: every price is below {PRICE_PER_KWH_BELOW:g}. Prices are per MWh, not per kWh."
