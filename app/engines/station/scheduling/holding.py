"""The plan for a day that has none: keep regulating, and use power only to steer SOC.

It needs no price, no forecast and no solver, so it is there when any of them fails.
"""

import numpy as np

from app.engines.station.scheduling.droop import economic_room
from app.engines.station.scheduling.horizon import Horizon
from app.series.grid import Floats

_STEERING_HOURS = 1.0


def steer_soc(horizon: Horizon, gain: float) -> Floats:
    """Power that brings SOC to the middle of its range in about an hour, and keeps it there."""
    case = horizon.case
    station, battery, hours = case.station, case.station.battery, case.grid.step_hours
    ramp = battery.ramp_mw_per_step or np.inf
    charge_limit, discharge_limit = horizon.economic_limits
    if station.strategy == "adaptive":
        (charge_room, discharge_room), (up, down) = economic_room(horizon, gain), horizon.connection_mw
        charge_room = np.minimum(charge_room, down - horizon.kept_mw @ horizon.needs.full_down)
        discharge_room = np.minimum(discharge_room, up - horizon.kept_mw @ horizon.needs.full_up)
        charge_limit, discharge_limit = (
            np.clip(charge_room, 0, charge_limit),
            np.clip(discharge_room, 0, discharge_limit),
        )
    drift = (
        gain * horizon.drift_mwh_per_gain + horizon.kept_mw @ horizon.drift_mwh_per_reserve
    ) / battery.energy_mwh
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
