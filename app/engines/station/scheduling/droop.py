"""The range from which a plan picks its droop coefficient, and what decided the pick."""

from dataclasses import dataclass

import numpy as np

from app.engines.station.case import DroopLimit, PlanCase
from app.engines.station.config import Pfr
from app.engines.station.orders.clamps import LEAST_ROOM
from app.engines.station.scheduling.horizon import Horizon
from app.series.grid import Floats


@dataclass(frozen=True)
class DroopRange:
    lowest: float
    highest: float
    converter: float
    """The largest coefficient whose power the converter can deliver."""

    @classmethod
    def of(cls, case: PlanCase) -> "DroopRange":
        """droop_min <= K <= droop_max, and gain * deviation <= available power (Eqs. 20, 22 and 23).

        A derating limits the whole day, because the day has one coefficient. A full outage does not:
        the battery is then out of the service, and earns nothing for those steps.
        """
        station, outlook = case.station, case.frequency
        serving = case.in_service > 0
        mean_hz = np.abs(outlook.integral_hz_s) / station.step_seconds
        deviation_hz = np.maximum(mean_hz, max(outlook.max_response_hz, 1e-9))
        if station.strategy == "adaptive":
            deviation_hz = np.maximum(deviation_hz / (1 - LEAST_ROOM), outlook.rare_response_hz or 0.0)
        gains = (np.array(case.available_power_mw) / deviation_hz)[serving]
        converter = float(gains.min()) / station.gain(1.0) if gains.size else 0.0
        if case.droop_coefficient is not None:
            return cls(case.droop_coefficient, case.droop_coefficient, converter)
        pfr = station.regulation
        return cls(pfr.droop_min, max(pfr.droop_min, min(pfr.droop_max, converter)), converter)

    def limited_by(self, case: PlanCase, chosen: float) -> DroopLimit:
        if case.droop_coefficient is not None:
            return case.droop_limited_by
        return limit_reached(case.station.regulation, chosen, self.converter)


def limit_reached(pfr: Pfr, chosen: float, converter: float) -> DroopLimit:
    if chosen >= pfr.droop_max * (1 - 1e-6):
        return "operator_cap"
    if 0 < chosen <= pfr.droop_min * (1 + 1e-6):
        return "grid_obligation"
    return "converter_power" if chosen >= converter * (1 - 1e-6) else "energy_margin"


def droop_response_mw(
    horizon: Horizon, gain: Floats | float, least_share: float = 1.0
) -> tuple[Floats, Floats]:
    """The converter power, down and up, that `adaptive` keeps free for this gain in each step.

    Where even `least_share` of the gain does not fit, or SOC must first return to its limits, the setpoint
    cuts the gain. The plan counts on that, so that it is never left with no power at all.
    """
    case, limits, battery = horizon.case, horizon.limits, horizon.case.station.battery
    promised = gain * case.frequency.max_response_hz * horizon.in_service
    down = limits.charge_mw - horizon.kept_mw @ horizon.needs.full_down
    up = limits.discharge_mw - horizon.kept_mw @ horizon.needs.full_up
    free = np.maximum(np.minimum(down, up), 0.0)
    response = np.where(
        least_share * promised > free + 1e-9, (1 - LEAST_ROOM) * free / max(least_share, 1e-9), promised
    )
    outside_mwh = (
        (battery.soc_min - case.initial.soc) * battery.energy_mwh,
        (case.initial.soc - battery.soc_max) * battery.energy_mwh,
    )
    if max(outside_mwh) <= 0:
        return response, response
    way = int(outside_mwh[1] > 0)
    back_mwh = horizon.economic_limits[way] * horizon.grid.step_hours / battery.discharge_efficiency
    returning = np.where(np.cumsum(back_mwh) - back_mwh < outside_mwh[way], 0.0, response)
    return (response, returning) if way else (returning, response)


def economic_room(horizon: Horizon, gain: float) -> tuple[Floats, Floats]:
    """The charge and discharge that the converter has left beside this gain and the reserves sold."""
    (down, up), limits, needs = droop_response_mw(horizon, gain), horizon.limits, horizon.needs
    return (
        np.maximum(limits.charge_mw - horizon.kept_mw @ needs.full_down - down, 0.0),
        np.maximum(limits.discharge_mw - horizon.kept_mw @ needs.full_up - up, 0.0),
    )
