"""Cut the service's order down to what the gateway has learnt since. A clamp only moves it toward zero.

The priorities are the service's: sold reserves first, then the droop, then economic power.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from app.gateway.answers import Battery, Plan, Setpoint, Station

UP, DOWN = 0, -1
"""Discharge and charge, as the ends of a response curve."""

_LEAST_RESPONSE_HZ = 0.05
_TOLERANCE = 1e-6

Limits = Mapping[str, float]


@dataclass
class Order:
    station: Station
    setpoint: Setpoint
    power_mw: float
    reserves: dict[str, float]
    renewable_limit_mw: float
    leaves_room: bool
    """Power must leave room for the response, as under `adaptive`. A hold is obeyed instead."""
    droop_need_mw: float = 0.0
    """The power that the setpoint's droop must be able to deliver."""
    droop_share: float = 1.0
    """What the clamps have left of the setpoint's droop."""
    is_cut: bool = False

    @classmethod
    def of(cls, station: Station, setpoint: Setpoint, plan: Plan | None, known: Limits) -> Self:
        """`known` holds the limits that the service had when it answered. They cut the order no further."""
        strategy = plan.strategy if plan else station.strategy
        order = cls(
            station,
            setpoint,
            setpoint.power_mw,
            dict(setpoint.reserves),
            station.plant_mw if setpoint.renewable_limit_mw is None else setpoint.renewable_limit_mw,
            leaves_room=strategy == "adaptive" and setpoint.source != "hold",
        )
        if setpoint.gain_mw_per_hz:
            charge, discharge = order._free_mw(known)
            taken = order.power_mw if order.leaves_room else 0.0
            room = min(charge + taken, discharge - taken)
            need = setpoint.gain_mw_per_hz * _sized_for_hz(station, setpoint, plan)
            order.droop_need_mw = min(need, room if room > _TOLERANCE else station.battery.power_mw)
        return order

    @property
    def gain_mw_per_hz(self) -> float:
        return self.droop_share * self.setpoint.gain_mw_per_hz

    @property
    def droop_coefficient(self) -> float:
        return self.droop_share * self.setpoint.droop_coefficient

    def response_mw(self, frequency_hz: float) -> float:
        deviation = frequency_hz - self.setpoint.nominal_hz
        reserves = sum(
            self.reserves.get(one.name, 0.0) * one.share(deviation) for one in self.station.reserves
        )
        return reserves - self.gain_mw_per_hz * self.setpoint.past_deadband(deviation)

    def cap_coefficient(self, highest: float) -> None:
        if self.droop_coefficient > highest:
            self.droop_share, self.is_cut = highest / self.setpoint.droop_coefficient, True

    def fit_converter(self, limits: Limits) -> None:
        charge, discharge = self._converter_mw(limits)
        if min(charge, discharge) >= self.station.battery.power_mw:
            return
        self._limit_power(-charge, discharge)
        self._limit_reserves(UP, discharge)
        self._limit_reserves(DOWN, charge)
        charge, discharge = self._free_mw(limits)
        self._limit_droop(min(charge, discharge))
        if self.leaves_room:
            droop_mw = self.droop_share * self.droop_need_mw
            self._limit_power(droop_mw - charge, discharge - droop_mw)

    def fit_connection(self, limits: Limits, known: Limits, output_mw: float | None) -> None:
        """With no measured output, a limit that the service had is left to it, since it has a forecast."""
        station, is_measured = self.station, output_mw is not None
        least, most = (0.0, station.plant_mw) if output_mw is None else (output_mw, output_mw)
        export = min(station.export_limit_mw, limits.get("export_limit", math.inf))
        from_grid = min(station.import_limit_mw, limits.get("import_limit", math.inf))
        if is_measured or from_grid < min(station.import_limit_mw, known.get("import_limit", math.inf)):
            down = self._limit_reserves(DOWN, from_grid + least)
            self._limit_power((down if self.leaves_room else 0.0) - from_grid - least, math.inf)
        if is_measured or export < min(station.export_limit_mw, known.get("export_limit", math.inf)):
            self._limit_power(-math.inf, export - most)
            # A curtailable plant is ordered to leave room for the reserves.
            room = export - (0.0 if station.is_curtailable else most)
            up = self._limit_reserves(UP, room)
            if self.leaves_room:
                self._limit_power(-math.inf, room - up)

    def fit_soc(self, battery: Battery, lowest: float, highest: float, hours: float) -> None:
        """No SOC from `lowest` to `highest` may pass a limit in the hours that the order still has to run."""
        to_full = (battery.soc_max - highest) / battery.soc_change(-1.0, hours)
        to_empty = (battery.soc_min - lowest) / battery.soc_change(1.0, hours)
        self._limit_power(-to_full, to_empty)
        # Outside its limits the battery regulates only as far as the net flow still leads back.
        if lowest < battery.soc_min - _TOLERANCE:
            self._limit_droop(-self.power_mw - self._limit_reserves(UP, -self.power_mw))
        if highest > battery.soc_max + _TOLERANCE:
            self._limit_droop(self.power_mw - self._limit_reserves(DOWN, self.power_mw))

    def fit_plant(self, limits: Limits) -> None:
        """A curtailable plant may not count on charging that has been cut, or on a lost export limit."""
        if self.station.is_curtailable:
            export = min(self.station.export_limit_mw, limits.get("export_limit", math.inf))
            room = max(export - self.power_mw - self._reserve_mw(UP), 0.0)
            self.renewable_limit_mw = min(self.renewable_limit_mw, room)

    def _converter_mw(self, limits: Limits) -> tuple[float, float]:
        available = min(self.station.battery.power_mw, limits.get("battery_available_power", math.inf))
        return (
            min(available, limits.get("battery_charge_limit", math.inf)),
            min(available, limits.get("battery_discharge_limit", math.inf)),
        )

    def _free_mw(self, limits: Limits) -> tuple[float, float]:
        """What the reserves leave of the converter, to charge and to discharge."""
        charge, discharge = self._converter_mw(limits)
        return charge - self._reserve_mw(DOWN), discharge - self._reserve_mw(UP)

    def _full_share(self, name: str, way: int) -> float:
        """A product that the gateway has not heard of yet may act fully in both directions."""
        return next(
            (abs(one.response_curve[way][1]) for one in self.station.reserves if one.name == name), 1.0
        )

    def _reserve_mw(self, way: int) -> float:
        return sum(mw * self._full_share(name, way) for name, mw in self.reserves.items())

    def _limit_power(self, lowest: float, highest: float) -> None:
        limited = min(max(self.power_mw, min(lowest, 0.0)), max(highest, 0.0))
        if abs(limited - self.power_mw) > _TOLERANCE:
            self.power_mw, self.is_cut = limited + 0.0, True

    def _limit_droop(self, most_mw: float) -> None:
        if self.droop_share * self.droop_need_mw > max(most_mw, 0.0) + _TOLERANCE:
            self.droop_share, self.is_cut = max(most_mw, 0.0) / self.droop_need_mw, True

    def _limit_reserves(self, way: int, most_mw: float) -> float:
        """Cut alike those that act in one direction. Returns the power of their full response."""
        needed, most_mw = self._reserve_mw(way), max(most_mw, 0.0)
        if needed <= most_mw + _TOLERANCE:
            return needed
        self.is_cut = True
        self.reserves = {
            name: mw * most_mw / needed if self._full_share(name, way) else mw
            for name, mw in self.reserves.items()
        }
        return most_mw


def _sized_for_hz(station: Station, setpoint: Setpoint, plan: Plan | None) -> float:
    """With no plan to say, the droop may need all the room that the order left it."""
    if station.pfr and station.pfr.max_deviation_hz is not None:
        return setpoint.past_deadband(station.pfr.max_deviation_hz)
    return max(plan.max_response_hz, _LEAST_RESPONSE_HZ) if plan else math.inf
