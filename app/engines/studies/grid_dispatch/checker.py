"""Re-tests a schedule against the case. It shares no code with the model."""

from collections.abc import Iterator

import numpy as np

from app.engines.components.thermal.checker import TOLERANCE_MW, unit_headroom_mw, unit_violations
from app.engines.components.thermal.unit import Group, UnitSchedule
from app.engines.studies.grid_dispatch.case import Frequency, GridBattery, GridCase
from app.engines.studies.grid_dispatch.frequency import Response, formula_nadir_hz
from app.engines.studies.grid_dispatch.schedule import BatterySchedule, Schedule
from app.schema import Notice
from app.series.grid import Floats

_MOST_LISTED = 200


def violations(case: GridCase, schedule: Schedule, response: Response | None) -> list[Notice]:
    groups = [Group(unit, 1, unit.initial, case.reserves.uses_ramp) for unit in case.units]
    runs = [schedule.of_unit(place, unit.initial.on) for place, unit in enumerate(case.units)]
    headroom = np.array([unit_headroom_mw(g, case.horizon, run) for g, run in zip(groups, runs, strict=True)])
    found: list[Notice] = []
    for place, (group, run) in enumerate(zip(groups, runs, strict=True)):
        found += unit_violations(group, case.horizon, run)
        found += _unit_reserves(case, schedule, place, headroom[place])
        found += _wind_ramps(case, group, run, schedule.wind_reserve_mw[place])
    found += _system(case, schedule, headroom.sum(axis=0))
    if case.battery:
        found += _battery_power(case.battery, schedule.battery)
        found += _battery_energy(case, case.battery, schedule.battery)
    if case.frequency and response:
        found += _frequency(case, case.frequency, schedule, response)
    return found[:_MOST_LISTED]


def stored_mwh(case: GridCase, battery: GridBattery, held: BatterySchedule, *, called: bool) -> Floats:
    """At the end of each step, with every reserve called (Eqs. A2e to A2j) or with none."""
    into, out = held.charge_mw * case.step_hours, held.discharge_mw * case.step_hours
    if called:
        bursts = (held.ffr_mw * battery.ffr_duration_s + held.pfr_mw * battery.pfr_duration_s) / 3600
        into, out = into + held.sfr_mw * case.step_hours, out + held.sfr_mw * case.step_hours + bursts
    gained = into * battery.charge_efficiency - out / battery.discharge_efficiency
    return battery.initial_soc * battery.energy_mwh + np.cumsum(gained)


def _above(code: str, phrase: str, excess: Floats, tolerance: float = TOLERANCE_MW) -> Iterator[Notice]:
    """`phrase` has a place for the amount, at its end."""
    head, _, tail = phrase.rpartition("{}")
    for step in np.flatnonzero(excess > tolerance):
        yield Notice(code=code, detail=f"step {step}: {head}{excess[step]:.3f}{tail}")


def _unit_reserves(case: GridCase, schedule: Schedule, place: int, headroom: Floats) -> Iterator[Notice]:
    unit, on, pfr, sfr = case.units[place], schedule.on[place], schedule.pfr_mw[place], schedule.sfr_mw[place]
    upward = pfr + sfr + schedule.wind_reserve_mw[place]
    yield from _above(
        "unit_reserve", f"{unit.name} holds more than its headroom by {{}} MW", upward - headroom
    )
    room = (schedule.power_mw[place] - on * unit.min_mw) * unit.provides_sfr
    yield from _above("unit_reserve", f"{unit.name} holds more SFR than it can by {{}} MW", sfr - room)
    if frequency := case.frequency:
        gain = on * unit.droop_gain_pu * unit.max_mw / frequency.nominal_hz
        if case.model == "paper":
            off_by = np.abs(pfr - gain * (frequency.full_droop_hz - frequency.deadband_hz))
        else:
            off_by = pfr - gain * (frequency.allowed_drop_hz - frequency.deadband_hz)
        yield from _above(
            "unit_reserve", f"{unit.name}'s primary reserve is off its droop by {{}} MW", off_by
        )


def _wind_ramps(case: GridCase, group: Group, run: UnitSchedule, reserve: Floats) -> Iterator[Notice]:
    """Calling the wind reserve in every other step asks for every steepest ramp that it could."""
    for parity in (0, 1) if reserve.any() else ():
        called = run.power_mw + reserve * (np.arange(case.steps) % 2 == parity)
        for fault in unit_violations(group, case.horizon, UnitSchedule(run.on, called.tolist(), run.starts)):
            if fault.code in ("ramp", "output_limit"):
                yield Notice(code="wind_reserve", detail=f"{fault.detail}, when its wind reserve is called")


def _system(case: GridCase, schedule: Schedule, headroom: Floats) -> Iterator[Notice]:
    held, wind, renewable = schedule.battery, schedule.wind_mw, schedule.renewable_mw
    battery_mw = held.discharge_mw - held.charge_mw
    supply = schedule.power_mw.sum(axis=0) + battery_mw + wind + renewable
    yield from _above("power_balance", "supply and load differ by {} MW", np.abs(supply - case.load_mw))
    if case.battery and "peak" in case.battery.services:
        headroom = headroom + _battery_spinning_mw(case, case.battery, held)
    yield from _above(
        "spinning_reserve", "spinning reserve is short by {} MW", case.spinning_required_mw - headroom
    )
    sfr = schedule.sfr_mw.sum(axis=0) + held.sfr_mw
    yield from _above("sfr", "SFR differs from its requirement by {} MW", np.abs(sfr - case.sfr_required_mw))
    least = np.sum([source.min_mw for source in case.renewables], axis=0)
    most = np.sum([source.max_mw for source in case.renewables], axis=0)
    outside = np.maximum(least - renewable, renewable - most)
    yield from _above("renewable_limit", "renewable output is outside its limits by {} MW", outside)
    forecast = np.array(case.wind.forecast_mw if case.wind else case.per_step(0.0))
    yield from _above("wind_limit", "wind is scheduled above its forecast by {} MW", wind - forecast)
    if case.wind and case.model == "secure":
        lowest = forecast - (forecast - case.wind.lower_mw) * min(case.wind.budget, 1)
        cover = schedule.wind_reserve_mw.sum(axis=0) + held.wind_reserve_mw
        yield from _above("wind_reserve", "the reserve for low wind is short by {} MW", wind - lowest - cover)


def _battery_spinning_mw(case: GridCase, battery: GridBattery, held: BatterySchedule) -> Floats:
    by_rating: Floats = battery.power_mw - held.discharge_mw + held.charge_mw
    if case.model == "paper" or not case.reserves.spinning_duration_s:
        return by_rating
    ends = stored_mwh(case, battery, held, called=True)
    usable = np.minimum(_at_starts(battery, ends), ends) - battery.min_mwh
    lasting = usable * battery.discharge_efficiency * 3600 / case.reserves.spinning_duration_s
    return np.minimum(by_rating, held.charge_mw + lasting)


def _at_starts(battery: GridBattery, ends_mwh: Floats) -> Floats:
    return np.append(battery.initial_soc * battery.energy_mwh, ends_mwh[:-1])


def _battery_power(battery: GridBattery, held: BatterySchedule) -> Iterator[Notice]:
    power, rating = held.discharge_mw - held.charge_mw, battery.power_mw
    upward = held.ffr_mw + held.pfr_mw + held.sfr_mw + held.wind_reserve_mw
    beyond = np.maximum(power + upward, held.sfr_mw - power) - rating
    yield from _above("battery_power", "the battery's power and reserves pass its rating by {} MW", beyond)
    both = np.minimum(held.charge_mw, held.discharge_mw)
    yield from _above("battery_power", "the battery charges and discharges {} MW at once", both)
    given = {
        "ffr": held.ffr_mw,
        "pfr": held.pfr_mw,
        "sfr": held.sfr_mw,
        "peak": held.discharge_mw + held.wind_reserve_mw,
    }
    for service, mw in given.items():
        if service not in battery.services:
            yield from _above(
                "battery_service", f"{service} is switched off, but the battery gives {{}} MW", mw
            )


def _battery_energy(case: GridCase, battery: GridBattery, held: BatterySchedule) -> Iterator[Notice]:
    lowest = highest = stored = stored_mwh(case, battery, held, called=True)
    drift = np.append(np.zeros(case.steps - 1), abs(stored[-1] - battery.initial_soc * battery.energy_mwh))
    yield from _above("battery_end_soc", "the battery ends away from its initial SOC by {} MWh", drift)
    if case.model == "secure":
        one_call = np.maximum.accumulate(held.sfr_mw) * case.step_hours
        for_wind = (
            _worst_sums(held.wind_reserve_mw, max(case.wind.budget, 1) if case.wind else 0) * case.step_hours
        )
        lowest = stored - one_call * battery.charge_efficiency - for_wind / battery.discharge_efficiency
        highest = stored_mwh(case, battery, held, called=False) + one_call / battery.discharge_efficiency
    burst = (held.ffr_mw * battery.ffr_duration_s + held.pfr_mw * battery.pfr_duration_s) / 3600
    lowest = np.minimum(lowest, _at_starts(battery, lowest) - burst / battery.discharge_efficiency)
    yield from _above("battery_soc", "the battery can fall below soc_min by {} MWh", battery.min_mwh - lowest)
    yield from _above(
        "battery_soc", "the battery can rise above soc_max by {} MWh", highest - battery.max_mwh
    )


def _worst_sums(values: Floats, budget: float) -> Floats:
    """Up to each step, the sum of the `budget` largest values."""
    shares = np.clip(budget - np.arange(len(values)), 0, 1)
    return np.array([np.sort(values[:end])[::-1] @ shares[:end] for end in range(1, len(values) + 1)])


def _frequency(
    case: GridCase, frequency: Frequency, schedule: Schedule, response: Response
) -> Iterator[Notice]:
    """The paper's model answers only for its own formulas, and the secure one for the simulation."""
    steeper = response.rocof_hz_per_s - frequency.max_rocof_hz_per_s
    yield from _above("rocof", "RoCoF is above its limit by {} Hz/s", steeper, 1e-6)
    nadir = response.nadir_hz if case.model == "secure" else formula_nadir_hz(case, frequency, schedule)
    yield from _above("nadir", "the nadir is below min_hz by {} Hz", frequency.min_hz - nadir, 1e-6)
