"""The plan for a day that has none: keep regulating, and use power only to steer SOC.

It needs no price, no forecast and no solver, so it is there when any of them fails.
"""

import numpy as np

from app.engines.station.case import PlanCase
from app.series.grid import Floats

_STEERING_HOURS = 1.0


def steer_soc(case: PlanCase, gain: float) -> Floats:
    """Power that brings SOC to the middle of its range in about an hour, and keeps it there."""
    station, battery, hours = case.station, case.station.battery, case.grid.step_hours
    ramp = battery.ramp_mw_per_step or np.inf
    charge_limit, discharge_limit = case.power_limits()
    drift = gain * case.pfr_drift_mwh() / battery.energy_mwh
    soc, previous = case.initial.soc, case.initial.previous_power_mw or 0.0
    power = np.zeros(case.grid.count)
    for k in range(len(power)):
        steps_left = max(1, round(_STEERING_HOURS / hours) - k)
        wanted = battery.power_for((station.resting_soc - soc) / steps_left - drift[k], hours)
        # Never more than one ramp from zero, so that the battery can always stop in time.
        lowest, highest = -min(charge_limit[k], ramp), min(discharge_limit[k], ramp)
        power[k] = np.clip(
            wanted, max(lowest, min(previous - ramp, 0)), min(highest, max(previous + ramp, 0))
        )
        soc, previous = soc + battery.soc_change(power[k], hours) + drift[k], power[k]
    return power
