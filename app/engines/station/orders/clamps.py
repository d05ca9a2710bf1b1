"""Cut an order down to what the battery and the connection can do. A clamp only moves it toward zero."""

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from app.engines.components.storage.battery import Battery
from app.engines.station.config import Station
from app.engines.station.forecast.frequency import LEAST_MAX_RESPONSE_HZ

Limit = Literal[
    "battery_available_power",
    "battery_charge_limit",
    "battery_discharge_limit",
    "export_limit",
    "import_limit",
    "soc",
    "droop_max",
]

_POWER_TOLERANCE_MW = 1e-6
_SOC_TOLERANCE = 1e-6


class Surroundings(NamedTuple):
    """The reported limits and the plant's output, in MW. NaN where nothing is reported."""

    available: float
    charge_limit: float
    discharge_limit: float
    export_limit: float
    import_limit: float
    output: float


@dataclass(slots=True)
class Order:
    power_mw: float
    droop_coefficient: float
    max_response_hz: float
    """The deviation past the deadband that the droop was sized for."""
    limited_by: list[Limit] = field(default_factory=list)

    def limit_power(self, lowest: float, highest: float, reason: Limit) -> None:
        if lowest <= self.power_mw <= highest:
            return
        limited = min(max(self.power_mw, min(lowest, 0.0)), max(highest, 0.0))
        if abs(limited - self.power_mw) > _POWER_TOLERANCE_MW:
            self.power_mw = limited + 0.0
            self._note(reason)

    def limit_droop(self, highest: float, reason: Limit) -> None:
        if self.droop_coefficient > highest * (1 + 1e-9):
            self.droop_coefficient = highest + 0.0
            self._note(reason)

    def _note(self, reason: Limit) -> None:
        if reason not in self.limited_by:
            self.limited_by.append(reason)


def mw_per_droop(station: Station, max_response_hz: float) -> float:
    """The power that one unit of droop coefficient must be able to deliver."""
    hard_limit_hz = station.pfr.max_deviation_hz
    if hard_limit_hz is not None:
        return station.gain(1.0) * station.pfr.response_hz(hard_limit_hz)
    return station.gain(1.0) * max(max_response_hz, LEAST_MAX_RESPONSE_HZ)


def fit_limits(order: Order, station: Station, around: Surroundings) -> None:
    order.limit_droop(station.pfr.droop_max, "droop_max")
    _fit_converter(order, station, around)
    _fit_connection(order, station, around)


def fit_new_ratings(order: Order, station: Station, chosen_for: Station) -> None:
    """A coefficient outlives the settings that it was chosen for. New ratings cut it as a derating does."""
    share = station.battery.power_mw / chosen_for.battery.power_mw * chosen_for.gain(1.0) / station.gain(1.0)
    fitting = station.battery.power_mw / mw_per_droop(station, order.max_response_hz)
    order.limit_droop(max(fitting, order.droop_coefficient * share), "battery_available_power")


def fit_soc(
    order: Order, station: Station, battery: Battery, lowest: float, highest: float, hours: float
) -> None:
    """No SOC from `lowest` to `highest` may pass a limit in the hours that the order still has to run."""
    to_full = battery.power_for(battery.soc_max - highest, hours)
    order.limit_power(to_full, battery.power_for(battery.soc_min - lowest, hours), "soc")
    # Outside its limits the battery regulates only as far as the net flow still leads back.
    if lowest < battery.soc_min - _SOC_TOLERANCE:
        order.limit_droop(max(-order.power_mw, 0.0) / mw_per_droop(station, order.max_response_hz), "soc")
    if highest > battery.soc_max + _SOC_TOLERANCE:
        order.limit_droop(max(order.power_mw, 0.0) / mw_per_droop(station, order.max_response_hz), "soc")


def _fit_converter(order: Order, station: Station, around: Surroundings) -> None:
    rated, droop = station.battery.power_mw, order.droop_coefficient
    available = _lower(rated, around.available)
    charge, discharge = _lower(available, around.charge_limit), _lower(available, around.discharge_limit)
    order.limit_power(-available, available, "battery_available_power")
    order.limit_power(-charge, math.inf, "battery_charge_limit")
    order.limit_power(-math.inf, discharge, "battery_discharge_limit")
    per_mw = 1 / mw_per_droop(station, order.max_response_hz)
    if station.pfr.max_deviation_hz is None:
        # A coefficient that was knowingly set above the estimate shrinks in proportion to the derating.
        per_mw = max(per_mw, droop / rated)
    order.limit_droop(available * per_mw, "battery_available_power")
    order.limit_droop(charge * per_mw, "battery_charge_limit")
    order.limit_droop(discharge * per_mw, "battery_discharge_limit")


def _fit_connection(order: Order, station: Station, around: Surroundings) -> None:
    known = not math.isnan(around.output)
    most = around.output if known else station.renewable.rated_power_mw
    order.limit_power(-math.inf, _lower(station.export_limit_mw, around.export_limit) - most, "export_limit")
    # No plan charges from unknown output. An operator who does can see the plant, unless the grid objects.
    if known or not math.isnan(around.import_limit):
        least = around.output if known else 0.0
        order.limit_power(
            -_lower(station.import_limit_mw, around.import_limit) - least, math.inf, "import_limit"
        )


def _lower(rating: float, reported: float) -> float:
    return reported if reported < rating else rating
