"""How a schedule's frequency answers each failure."""

from dataclasses import dataclass

import numpy as np

from app.engines.studies.grid_dispatch.case import Frequency, GridCase
from app.engines.studies.grid_dispatch.failures import Event, events
from app.engines.studies.grid_dispatch.schedule import Schedule
from app.engines.studies.grid_dispatch.swing import COLLAPSE_HZ, OperatingPoints, simulate
from app.series.grid import Floats

_TOLERANCE = 1e-6
# With no inertia at all the RoCoF is infinite, which JSON cannot hold.
_HIGHEST_ROCOF_HZ_PER_S = 1000.0


@dataclass(frozen=True)
class Response:
    """By step: the worst over the failures. The failure named is the one with the lowest nadir."""

    failure: list[str]
    loss_mw: Floats
    rocof_hz_per_s: Floats
    nadir_hz: Floats
    collapsed: list[int]
    insecure: list[int]


def battery_droop_span_hz(case: GridCase, frequency: Frequency) -> float:
    """The battery's PFR reserve over its droop gain. Under `secure` it is all used at `min_hz`."""
    return frequency.allowed_drop_hz - (
        frequency.full_droop_hz if case.model == "paper" else frequency.deadband_hz
    )


def formula_nadir_hz(case: GridCase, frequency: Frequency, schedule: Schedule) -> Floats:
    """f0 - loss / (2 * (ramp gains + battery gain)), for the worst failure (Zhang et al. 2023, Eq. 9)"""
    drops = []
    for event in events(case):
        points = operating_points(case, frequency, schedule, event)
        gain = frequency.ramp_gain_ratio * points.governor_gain_mw_per_hz.sum(axis=1)
        drops.append(points.loss_mw / np.maximum(2 * (gain + points.battery_gain_mw_per_hz), 1e-9))
    nadir: Floats = frequency.nominal_hz - np.minimum(np.max(drops, axis=0), COLLAPSE_HZ)
    return nadir


def operating_points(
    case: GridCase, frequency: Frequency, schedule: Schedule, event: Event
) -> OperatingPoints:
    """One for each step. Under `paper` a governor may use all of its unit's headroom."""
    units, battery, on = case.units, schedule.of_batteries(event.tripped_battery), schedule.on.T.copy()
    if case.model == "paper":
        capacity = np.array([unit.capacity_mw(case.steps) for unit in units]).T
        reserve = np.maximum(on * capacity - schedule.power_mw.T, 0.0)
    else:
        reserve = schedule.pfr_mw.T.copy()
    loss = np.array(event.stated_mw, dtype=np.float64)
    if event.tripped is not None:
        loss = schedule.power_mw[event.tripped]
        on[:, event.tripped] = reserve[:, event.tripped] = 0.0
    if event.tripped_battery is not None:
        loss = schedule.batteries[event.tripped_battery].discharge_mw
    return OperatingPoints(
        loss_mw=loss,
        inertia_mws_per_hz=on @ [unit.inertia_mws_per_hz(frequency.nominal_hz) for unit in units],
        governor_gain_mw_per_hz=on * [unit.gain_mw_per_hz(frequency.nominal_hz) for unit in units],
        governor_reserve_mw=reserve,
        governor_time_s=np.broadcast_to([unit.governor_time_s for unit in units], on.shape),
        virtual_inertia_mws_per_hz=battery.ffr_mw / frequency.max_rocof_hz_per_s,
        ffr_mw=battery.ffr_mw,
        battery_gain_mw_per_hz=battery.pfr_mw / battery_droop_span_hz(case, frequency),
        pfr_mw=battery.pfr_mw,
        deadband_hz=np.full(case.steps, frequency.deadband_hz),
    )


def simulate_failures(case: GridCase, frequency: Frequency, schedule: Schedule) -> Response:
    failures, steps = events(case), np.arange(case.steps)
    points = [operating_points(case, frequency, schedule, event) for event in failures]
    drops = np.array([simulate(each).deepest_hz for each in points])
    rocof = np.max([each.rocof_hz_per_s(each.loss_mw) for each in points], axis=0)
    worst, drop = drops.argmax(axis=0), drops.max(axis=0)
    too_deep = drop > frequency.allowed_drop_hz + _TOLERANCE
    return Response(
        failure=[failures[event].names[step] for step, event in enumerate(worst)],
        loss_mw=np.array([each.loss_mw for each in points])[worst, steps],
        rocof_hz_per_s=np.minimum(rocof, _HIGHEST_ROCOF_HZ_PER_S),
        nadir_hz=frequency.nominal_hz - drop,
        collapsed=steps[drop >= COLLAPSE_HZ].tolist(),
        insecure=steps[too_deep | (rocof > frequency.max_rocof_hz_per_s + _TOLERANCE)].tolist(),
    )
