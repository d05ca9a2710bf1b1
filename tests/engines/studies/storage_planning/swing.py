"""The swing equation (Eq. 4 of Chen et al.), stepped through time for every fault of a plan at once."""

import numpy as np

_STEP_S = 0.005


def simulate(case, days, plan):
    """By fault: the MW shed, the deepest fall in Hz while the reserve ramps, where the fall settles,
    and whether it had turned by the end of the ramp.

    The first fall has no damping, like Eq. 10. Each fault's state is taken from the schedules.
    """
    rows = [
        _after(case, day, result, plan, step.step, fault)
        for day, result in zip(days, plan.days, strict=True)
        for step in result.standby_steps
        for fault in step.faults
    ]
    shed_mw, deficit_mw, reserve_mw, inertia_mws, load_mw = np.array(rows).T
    frequency, ramp_s = case.frequency, case.frequency.primary_response_time_s
    # With no inertia left, any deficit at all shows as a huge fall.
    mass = 2 * np.maximum(inertia_mws, 1e-3) / frequency.nominal_hz
    fall_hz = deepest_hz = np.zeros_like(shed_mw)
    for time_s in np.arange(_STEP_S / 2, ramp_s, _STEP_S):
        fall_hz = fall_hz + _STEP_S * (deficit_mw - reserve_mw * time_s / ramp_s) / mass
        deepest_hz = np.maximum(deepest_hz, fall_hz)
    turned = fall_hz < deepest_hz
    damping = frequency.load_damping_per_hz * (load_mw - shed_mw)
    for _ in range(2000):
        # Implicit steps of one second, which are stable however light the system is.
        fall_hz = np.maximum((mass * fall_hz + deficit_mw - reserve_mw) / (mass + damping), 0.0)
    return shed_mw, deepest_hz, fall_hz, turned


def _after(case, day, result, plan, t, fault):
    loss_mw, reserve_mw, inertia_mws = 0.0, 0.0, case.storage.inertia_s * plan.power_mw
    for unit in case.units:
        run = result.units[unit.name]
        for member in range(run.on[t]):
            if member < fault.tripped.get(unit.name, 0):
                loss_mw += run.power_mw[t] / run.on[t]
            else:
                reserve_mw += run.reserve_mw[t] / run.on[t]
                inertia_mws += unit.inertia_s * unit.max_mw
    deficit_mw = round(loss_mw - result.battery.emergency_mw[t] - fault.shed_mw, 9)
    return fault.shed_mw, deficit_mw, reserve_mw, inertia_mws, day.load_mw[t]
