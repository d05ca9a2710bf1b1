"""Cut an order down to what the battery and the connection can do right now."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Literal

from app.engines.station.config import Station
from app.series.kinds import SeriesKind
from app.series.view import SeriesView

Limit = Literal["battery_available_power", "export_limit", "import_limit", "soc", "droop_max"]

_POWER_TOLERANCE_MW = 1e-6
_SOC_TOLERANCE = 1e-6


@dataclass
class Order:
    power_mw: float
    droop_coefficient: float
    limited_by: list[Limit] = field(default_factory=list)

    def limit_power(self, lowest: float, highest: float, reason: Limit) -> None:
        """Both bounds allow zero: a clamp never makes the battery do more than it was told."""
        limited = min(max(self.power_mw, min(lowest, 0.0)), max(highest, 0.0))
        if abs(limited - self.power_mw) > _POWER_TOLERANCE_MW:
            self.power_mw = limited + 0.0
            self._note(reason)

    def limit_droop(self, highest: float, reason: Limit) -> None:
        if self.droop_coefficient > highest * (1 + 1e-9):
            self.droop_coefficient = highest
            self._note(reason)

    def _note(self, reason: Limit) -> None:
        if reason not in self.limited_by:
            self.limited_by.append(reason)


def clamp(order: Order, station: Station, series: SeriesView, at: datetime, max_response_hz: float) -> None:
    """`max_response_hz` is the deviation, past the deadband, that the droop was sized for."""
    mw_per_droop = station.gain(1.0) * max(max_response_hz, 1e-9)
    order.limit_droop(station.pfr.droop_max, "droop_max")
    _fit_converter(order, station, series, at, mw_per_droop)
    _fit_connection(order, station, series, at)
    _fit_soc(order, station, series, at, mw_per_droop)


def _fit_converter(
    order: Order, station: Station, series: SeriesView, at: datetime, mw_per_droop: float
) -> None:
    rated = station.battery.power_mw
    reported = series.value_at(SeriesKind.BATTERY_AVAILABLE_POWER, at)
    available = rated if reported is None else min(rated, reported)
    order.limit_power(-available, available, "battery_available_power")
    if station.pfr.max_deviation_hz is not None:
        hard_mw_per_droop = station.gain(1.0) * station.pfr.response_hz(station.pfr.max_deviation_hz)
        order.limit_droop(available / hard_mw_per_droop, "battery_available_power")
    else:
        # A coefficient that was knowingly set above the estimate shrinks in proportion to the derating.
        in_proportion = order.droop_coefficient * available / rated
        order.limit_droop(max(available / mw_per_droop, in_proportion), "battery_available_power")


def _fit_connection(order: Order, station: Station, series: SeriesView, at: datetime) -> None:
    output = series.value_at(SeriesKind.RENEWABLE_POWER, at)
    if output is None:
        output = series.value_at(SeriesKind.RENEWABLE_FORECAST, at)
    ordered = series.value_at(SeriesKind.EXPORT_LIMIT, at)
    export = station.export_limit_mw if ordered is None else min(station.export_limit_mw, ordered)
    order.limit_power(-float("inf"), export - (output or 0.0), "export_limit")
    if output is not None:
        order.limit_power(-(station.import_limit_mw + output), float("inf"), "import_limit")


def _fit_soc(order: Order, station: Station, series: SeriesView, at: datetime, mw_per_droop: float) -> None:
    reading = series.latest(SeriesKind.SOC, at)
    if reading is None or at >= reading.holds_until:
        return
    battery, soc = station.battery, reading.value
    hours = min((station.step_end(at) - reading.time) / timedelta(hours=1), station.step_seconds / 3600)
    to_full, to_empty = (
        battery.power_for(limit - soc, hours) for limit in (battery.soc_max, battery.soc_min)
    )
    order.limit_power(to_full, to_empty, "soc")
    # Outside its limits the battery regulates only as far as the net flow still leads back.
    if soc < battery.soc_min - _SOC_TOLERANCE:
        order.limit_droop(max(-order.power_mw, 0.0) / mw_per_droop, "soc")
    elif soc > battery.soc_max + _SOC_TOLERANCE:
        order.limit_droop(max(order.power_mw, 0.0) / mw_per_droop, "soc")
