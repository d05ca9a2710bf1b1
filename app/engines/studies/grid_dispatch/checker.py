"""Re-tests a schedule against the case. It shares no code with the model."""

from collections.abc import Iterator

import numpy as np

from app.engines.components.network.checker import Flows, overloads
from app.engines.components.thermal.checker import unit_headroom_mw, unit_violations
from app.engines.components.thermal.unit import Group, UnitSchedule
from app.engines.studies.grid_dispatch.battery_checker import above, battery_spinning_mw, battery_violations
from app.engines.studies.grid_dispatch.case import DAY_S, Frequency, GridCase
from app.engines.studies.grid_dispatch.frequency import Response, formula_nadir_hz
from app.engines.studies.grid_dispatch.resources import GridUnit
from app.engines.studies.grid_dispatch.schedule import Schedule
from app.schema import Notice
from app.series.grid import Floats

_MOST_LISTED = 200


def violations(
    case: GridCase, schedule: Schedule, response: Response | None, flows: Flows | None = None
) -> list[Notice]:
    found: list[Notice] = []
    total_headroom = np.zeros(case.steps)
    for place, unit in enumerate(case.units):
        group = case.group(unit)
        run = schedule.of_unit(place, group)
        headroom = _headroom_mw(case, unit, run)
        total_headroom += headroom
        found += unit_violations(group, case.horizon, run)
        found += _unit_availability(case, unit, run)
        found += _unit_reserves(case, schedule, place, headroom)
        found += _wind_ramps(case, group, run, schedule.wind_reserve_mw[place])
    found += _balance(case, schedule)
    found += _system_reserves(case, schedule, total_headroom)
    for battery, held in zip(case.all_batteries, schedule.batteries, strict=True):
        found += battery_violations(case, battery, held)
    if case.frequency and response:
        found += _frequency(case, case.frequency, schedule, response)
    if case.network and flows and not case.network.overload_cost_per_mwh:
        found += overloads(case.network, flows)
    return found[:_MOST_LISTED]


def _unit_reserves(case: GridCase, schedule: Schedule, place: int, headroom: Floats) -> Iterator[Notice]:
    unit, on, pfr, sfr = case.units[place], schedule.on[place], schedule.pfr_mw[place], schedule.sfr_mw[place]
    upward = pfr + sfr + schedule.wind_reserve_mw[place]
    yield from above(
        "unit_reserve", f"{unit.name} holds more than its headroom by {{}} MW", upward - headroom
    )
    room = (schedule.power_mw[place] - on * unit.min_mw) * unit.provides_sfr
    yield from above("unit_reserve", f"{unit.name} holds more SFR than it can by {{}} MW", sfr - room)
    if frequency := case.frequency:
        gain = on * unit.droop_gain_pu * unit.max_mw / frequency.nominal_hz
        if case.model == "paper":
            off_by = np.abs(pfr - gain * (frequency.full_droop_hz - frequency.deadband_hz))
        else:
            off_by = pfr - gain * (frequency.allowed_drop_hz - frequency.deadband_hz)
        yield from above("unit_reserve", f"{unit.name}'s primary reserve is off its droop by {{}} MW", off_by)


def _wind_ramps(case: GridCase, group: Group, run: UnitSchedule, reserve: Floats) -> Iterator[Notice]:
    """Calling the wind reserve in every other step asks for every steepest ramp that it could."""
    for parity in (0, 1) if reserve.any() else ():
        called = run.power_mw + reserve * (np.arange(case.steps) % 2 == parity)
        for fault in unit_violations(group, case.horizon, UnitSchedule(run.on, called.tolist(), run.starts)):
            if fault.code in ("ramp", "output_limit"):
                yield Notice(code="wind_reserve", detail=f"{fault.detail}, when its wind reserve is called")


def _energy_left_mwh(case: GridCase, unit: GridUnit, run: UnitSchedule) -> Floats:
    """Of the day's energy, at the end of each step. For a step across midnight, the less of the two days'."""
    if unit.daily_energy_mwh is None:
        return np.full(case.steps, np.inf)
    left: Floats = np.full(case.steps, np.inf)
    for day, budget in enumerate(np.broadcast_to(unit.daily_energy_mwh, case.days)):
        hours = np.diff(np.clip(case.edges_s, day * DAY_S, (day + 1) * DAY_S)) / 3600
        left = np.where(hours > 0, np.minimum(left, budget - np.cumsum(hours * run.power_mw)), left)
    return left


def _headroom_mw(case: GridCase, unit: GridUnit, run: UnitSchedule) -> Floats:
    headroom = np.minimum(
        unit_headroom_mw(case.group(unit), case.horizon, run), unit.capacity_mw(case.steps) - run.power_mw
    )
    if case.model == "secure" and (duration_s := case.reserves.spinning_duration_s):
        headroom = np.minimum(headroom, _energy_left_mwh(case, unit, run) * 3600 / duration_s)
    held: Floats = np.maximum(headroom, 0.0)
    return held


def _unit_availability(case: GridCase, unit: GridUnit, run: UnitSchedule) -> Iterator[Notice]:
    for step, state in enumerate(unit.forced_states(case.steps)):
        if state is not None and run.on[step] != state:
            yield Notice(
                code="commitment", detail=f"step {step}: {unit.name} has to be {'on' if state else 'off'}"
            )
    if unit.available_mw is not None:
        beyond = run.power_mw - unit.capacity_mw(case.steps)
        yield from above("output_limit", f"{unit.name} gives more than is available by {{}} MW", beyond)
    overdrawn = -_energy_left_mwh(case, unit, run)
    yield from above("daily_energy", f"{unit.name} is past its daily energy by {{}} MWh", overdrawn)


def _balance(case: GridCase, schedule: Schedule) -> Iterator[Notice]:
    imbalance = np.abs(schedule.injection_mw(case).sum(axis=0))
    yield from above("power_balance", "supply and load differ by {} MW", imbalance)
    sources, renewable = case.renewables, schedule.renewable_mw
    least = case.by_bus(sources, (source.min_mw for source in sources))
    most = case.by_bus(sources, (source.max_mw for source in sources))
    outside = np.maximum(least - renewable, renewable - most).max(axis=0)
    yield from above("renewable_limit", "renewable output is outside its limits by {} MW", outside)
    forecast = case.wind.forecast_mw if case.wind else case.per_step(0.0)
    yield from above(
        "wind_limit", "wind is scheduled above its forecast by {} MW", schedule.wind_mw - forecast
    )
    for link, mw in zip(case.interconnectors, schedule.import_mw, strict=True):
        beyond = np.maximum(mw - link.import_limit_mw, -mw - link.export_limit_mw)
        yield from above("interconnector_limit", f"{link.name} is past its limit by {{}} MW", beyond)
    may_go = np.maximum(case.bus_load_mw, 0.0) if case.unserved_load_cost_per_mwh else 0.0
    beyond = (schedule.unserved_mw - may_go).max(axis=0)
    yield from above("unserved_load", "more load is unserved than may be, by {} MW", beyond)


def _system_reserves(case: GridCase, schedule: Schedule, headroom: Floats) -> Iterator[Notice]:
    for battery, held in zip(case.all_batteries, schedule.batteries, strict=True):
        if "peak" in battery.services:
            headroom = headroom + battery_spinning_mw(case, battery, held)
    yield from above(
        "spinning_reserve", "spinning reserve is short by {} MW", case.spinning_required_mw - headroom
    )
    held = schedule.of_batteries()
    sfr = schedule.sfr_mw.sum(axis=0) + held.sfr_mw
    yield from above("sfr", "SFR differs from its requirement by {} MW", np.abs(sfr - case.sfr_required_mw))
    if case.wind and case.model == "secure":
        forecast = np.array(case.wind.forecast_mw)
        lowest = forecast - (forecast - case.wind.lower_mw) * min(case.wind.budget, 1)
        short = schedule.wind_mw - lowest - schedule.wind_reserve_mw.sum(axis=0) - held.wind_reserve_mw
        yield from above("wind_reserve", "the reserve for low wind is short by {} MW", short)


def _frequency(
    case: GridCase, frequency: Frequency, schedule: Schedule, response: Response
) -> Iterator[Notice]:
    """The paper's model answers only for its own formulas, and the secure one for the simulation."""
    steeper = response.rocof_hz_per_s - frequency.max_rocof_hz_per_s
    yield from above("rocof", "RoCoF is above its limit by {} Hz/s", steeper, 1e-6)
    nadir = response.nadir_hz if case.model == "secure" else formula_nadir_hz(case, frequency, schedule)
    yield from above("nadir", "the nadir is below min_hz by {} Hz", frequency.min_hz - nadir, 1e-6)
