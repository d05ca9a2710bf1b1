"""Re-tests a battery's schedule against the case. It shares no code with the model."""

from collections.abc import Iterator

import numpy as np

from app.engines.components.thermal.checker import TOLERANCE_MW
from app.engines.studies.grid_dispatch.case import GridCase
from app.engines.studies.grid_dispatch.resources import GridBattery
from app.engines.studies.grid_dispatch.schedule import BatterySchedule
from app.schema import Notice
from app.series.grid import Floats


def battery_violations(case: GridCase, battery: GridBattery, held: BatterySchedule) -> list[Notice]:
    faults = (*_battery_power(battery, held), *_battery_energy(case, battery, held))
    which = f" ({battery.name})" if case.batteries else ""
    return [Notice(code=fault.code, detail=fault.detail + which) for fault in faults]


def stored_mwh(case: GridCase, battery: GridBattery, held: BatterySchedule, *, called: bool) -> Floats:
    """At the end of each step, with every reserve called (Eqs. A2e to A2j) or with none."""
    into, out = held.charge_mw * case.step_hours, held.discharge_mw * case.step_hours
    if called:
        bursts = (held.ffr_mw * battery.ffr_duration_s + held.pfr_mw * battery.pfr_duration_s) / 3600
        into, out = into + held.sfr_mw * case.step_hours, out + held.sfr_mw * case.step_hours + bursts
    gained = into * battery.charge_efficiency - out / battery.discharge_efficiency
    return battery.initial_soc * battery.energy_mwh + np.cumsum(gained)


def above(code: str, phrase: str, excess: Floats, tolerance: float = TOLERANCE_MW) -> Iterator[Notice]:
    """`phrase` has a place for the amount, at its end."""
    head, _, tail = phrase.rpartition("{}")
    for step in np.flatnonzero(excess > tolerance):
        yield Notice(code=code, detail=f"step {step}: {head}{excess[step]:.3f}{tail}")


def battery_spinning_mw(case: GridCase, battery: GridBattery, held: BatterySchedule) -> Floats:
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
    yield from above("battery_power", "the battery's power and reserves pass its rating by {} MW", beyond)
    both = np.minimum(held.charge_mw, held.discharge_mw)
    yield from above("battery_power", "the battery charges and discharges {} MW at once", both)
    given = {
        "ffr": held.ffr_mw,
        "pfr": held.pfr_mw,
        "sfr": held.sfr_mw,
        "peak": held.discharge_mw + held.wind_reserve_mw,
    }
    for service, mw in given.items():
        if service not in battery.services:
            yield from above(
                "battery_service", f"{service} is switched off, but the battery gives {{}} MW", mw
            )


def _battery_energy(case: GridCase, battery: GridBattery, held: BatterySchedule) -> Iterator[Notice]:
    lowest = highest = stored = stored_mwh(case, battery, held, called=True)
    drift = np.append(np.zeros(case.steps - 1), abs(stored[-1] - battery.end_soc * battery.energy_mwh))
    yield from above("battery_end_soc", "the battery ends away from its final SOC by {} MWh", drift)
    if case.model == "secure":
        one_call = np.maximum.accumulate(held.sfr_mw) * case.step_hours
        for_wind = (
            _worst_sums(held.wind_reserve_mw, max(case.wind.budget, 1) if case.wind else 0) * case.step_hours
        )
        lowest = stored - one_call * battery.charge_efficiency - for_wind / battery.discharge_efficiency
        highest = stored_mwh(case, battery, held, called=False) + one_call / battery.discharge_efficiency
    burst = (held.ffr_mw * battery.ffr_duration_s + held.pfr_mw * battery.pfr_duration_s) / 3600
    lowest = np.minimum(lowest, _at_starts(battery, lowest) - burst / battery.discharge_efficiency)
    yield from above("battery_soc", "the battery can fall below soc_min by {} MWh", battery.min_mwh - lowest)
    yield from above("battery_soc", "the battery can rise above soc_max by {} MWh", highest - battery.max_mwh)


def _worst_sums(values: Floats, budget: float) -> Floats:
    """Up to each step, the sum of the `budget` largest values."""
    shares = np.clip(budget - np.arange(len(values)), 0, 1)
    return np.array([np.sort(values[:end])[::-1] @ shares[:end] for end in range(1, len(values) + 1)])
