"""Writes a solved dispatch up as the study's result."""

from typing import Any

import numpy as np

from app.engines.solver.budget import relative_gap
from app.engines.studies.grid_dispatch.case import Frequency, GridBattery, GridCase, Wind
from app.engines.studies.grid_dispatch.checker import stored_mwh, violations
from app.engines.studies.grid_dispatch.dispatch import Dispatch
from app.engines.studies.grid_dispatch.frequency import (
    Response,
    battery_droop_span_hz,
    formula_nadir_hz,
    simulate_failures,
)
from app.engines.studies.grid_dispatch.result import (
    BatteryResult,
    FrequencyResult,
    GridResult,
    UnitResult,
    WindResult,
)
from app.engines.studies.grid_dispatch.schedule import BatterySchedule, Schedule
from app.schema import Notice
from app.series.grid import Floats

# Tangents and cuts are finite in number, so a finished search may leave a gap of this size.
_FINEST_GAP = 1e-4


def present(case: GridCase, solved: Dispatch) -> GridResult:
    schedule, frequency, total = solved.schedule, case.frequency, solved.costs.total
    response = simulate_failures(case, frequency, schedule) if frequency else None
    gap = relative_gap(total, solved.bound)
    optimal = gap <= case.mip_gap or (solved.finished and gap <= _FINEST_GAP)
    return GridResult(
        name=case.name,
        currency=case.currency,
        model=case.model,
        step_seconds=case.step_seconds,
        status="optimal" if optimal else "feasible",
        total_cost=total,
        bound=min(solved.bound, total),
        gap=gap,
        costs=solved.costs,
        load_mw=case.load_mw,
        units={unit.name: _unit(case, schedule, place) for place, unit in enumerate(case.units)},
        battery=_battery(case, case.battery, schedule.battery) if case.battery else None,
        wind=_wind(case.wind, schedule.wind_mw) if case.wind else None,
        renewable_mw=_listed(schedule.renewable_mw) if case.renewables else None,
        frequency=_frequency(case, frequency, schedule, response) if frequency and response else None,
        prices=solved.prices,
        comparisons={},
        budget_sweep=[],
        warnings=_warnings(case, solved, response, None if optimal else gap),
        violations=violations(case, schedule, response),
    )


def _listed(values: Floats) -> list[float]:
    """Rounded below the solver's noise, and with no negative zeros."""
    listed: list[float] = (np.round(values, 6) + 0.0).tolist()
    return listed


def _reserved(case: GridCase, pfr_mw: Floats, sfr_mw: Floats, wind_reserve_mw: Floats) -> dict[str, Any]:
    return {
        "pfr_mw": _listed(pfr_mw),
        "sfr_mw": _listed(sfr_mw),
        "sfr_factor": _listed(sfr_mw / np.maximum(case.sfr_required_mw, 1e-9)),
        "wind_reserve_mw": _listed(wind_reserve_mw),
    }


def _unit(case: GridCase, schedule: Schedule, place: int) -> UnitResult:
    return UnitResult(
        on=(schedule.on[place] > 0.5).tolist(),
        power_mw=_listed(schedule.power_mw[place]),
        min_mw=case.units[place].min_mw,
        max_mw=case.units[place].max_mw,
        **_reserved(case, schedule.pfr_mw[place], schedule.sfr_mw[place], schedule.wind_reserve_mw[place]),
    )


def _battery(case: GridCase, battery: GridBattery, held: BatterySchedule) -> BatteryResult:
    inertia = inertia_s = gain = np.zeros(case.steps)
    if frequency := case.frequency:
        # Eqs. 6, 7 and 10.
        inertia = held.ffr_mw / frequency.max_rocof_hz_per_s
        inertia_s = inertia * frequency.nominal_hz / (2 * battery.power_mw)
        gain = held.pfr_mw / battery_droop_span_hz(case, frequency)
    return BatteryResult(
        power_mw=_listed(held.discharge_mw - held.charge_mw),
        soc_end=_listed(stored_mwh(case, battery, held, called=True) / battery.energy_mwh),
        soc_end_uncalled=_listed(stored_mwh(case, battery, held, called=False) / battery.energy_mwh),
        ffr_mw=_listed(held.ffr_mw),
        virtual_inertia_s=_listed(inertia_s),
        virtual_inertia_mws_per_hz=_listed(inertia),
        droop_gain_mw_per_hz=_listed(gain),
        rated_power_mw=battery.power_mw,
        soc_min=battery.soc_min,
        soc_max=battery.soc_max,
        **_reserved(case, held.pfr_mw, held.sfr_mw, held.wind_reserve_mw),
    )


def _wind(wind: Wind, power_mw: Floats) -> WindResult:
    return WindResult(
        lower_mw=wind.lower_mw,
        upper_mw=wind.upper_mw,
        power_mw=_listed(power_mw),
        curtailed_mw=_listed(wind.forecast_mw - power_mw),
        budget=wind.budget,
    )


def _frequency(
    case: GridCase, frequency: Frequency, schedule: Schedule, response: Response
) -> FrequencyResult:
    return FrequencyResult(
        rocof_hz_per_s=_listed(response.rocof_hz_per_s),
        nadir_hz=_listed(response.nadir_hz),
        formula_nadir_hz=_listed(formula_nadir_hz(case, frequency, schedule))
        if case.model == "paper"
        else None,
        failure=response.failure,
        loss_mw=_listed(response.loss_mw),
        insecure_steps=response.insecure,
        collapsed_steps=response.collapsed,
        nominal_hz=frequency.nominal_hz,
        min_hz=frequency.min_hz,
        max_rocof_hz_per_s=frequency.max_rocof_hz_per_s,
    )


def _warnings(
    case: GridCase, solved: Dispatch, response: Response | None, open_gap: float | None
) -> list[Notice]:
    found = []
    if open_gap is not None:
        code, cause = (
            ("gap_not_proven", "The search stalled") if solved.finished else ("time_limit", "Time ran out")
        )
        detail = f"{cause}. The cost is proven within {open_gap:.3%}, not {case.mip_gap:.3%}."
        found.append(Notice(code=code, detail=detail))
    strict_gap = relative_gap(solved.costs.total, solved.strict_bound)
    if solved.strict_bound < solved.bound and strict_gap > max(case.mip_gap, _FINEST_GAP):
        detail = (
            "The schedule is secure. Its bound and gap hold for the tangent planes of the nadir limit, which "
            "can exclude a schedule that only just passes. Without them, it is proven that none costs less "
            f"than {solved.strict_bound:,.2f} {case.currency}."
        )
        found.append(Notice(code="approximate_bound", detail=detail))
    if response and response.insecure and case.model == "paper":
        worst = int(response.nadir_hz.argmin())
        detail = (
            f"In simulation {len(response.insecure)} of {case.steps} steps would shed load. The worst is "
            f"step {worst}, at {response.nadir_hz[worst]:.2f} Hz. The secure model prevents this."
        )
        found.append(Notice(code="insecure_steps", detail=detail))
    return found
