"""Writes a solved dispatch up as the study's result."""

from typing import Any

import numpy as np

from app.engines.components.network.checker import power_flow
from app.engines.components.thermal.checker import TOLERANCE_MW
from app.engines.solver.budget import relative_gap
from app.engines.studies.grid_dispatch.battery_checker import stored_mwh
from app.engines.studies.grid_dispatch.case import Frequency, GridCase
from app.engines.studies.grid_dispatch.checker import violations
from app.engines.studies.grid_dispatch.dispatch import Dispatch
from app.engines.studies.grid_dispatch.frequency import (
    Response,
    battery_droop_span_hz,
    formula_nadir_hz,
    simulate_failures,
)
from app.engines.studies.grid_dispatch.network_presentation import listed, network_result, network_warnings
from app.engines.studies.grid_dispatch.resources import GridBattery, Wind
from app.engines.studies.grid_dispatch.result import (
    BatteryResult,
    FrequencyResult,
    GridResult,
    InterconnectorResult,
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
    network = case.network
    flows = power_flow(network, schedule.injection_mw(case)) if network else None
    warnings = [
        *_unserved_warning(case, schedule),
        *(network_warnings(network, flows) if network and flows else ()),
    ]
    batteries = {
        battery.name: _battery(case, battery, held)
        for battery, held in zip(case.all_batteries, schedule.batteries, strict=True)
    }
    trade = zip(case.interconnectors, schedule.import_mw, strict=True)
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
        battery=batteries[case.battery.name] if case.battery else None,
        batteries=batteries if case.batteries else {},
        wind=_wind(case.wind, schedule.wind_mw) if case.wind else None,
        renewable_mw=listed(schedule.renewable_mw.sum(axis=0)) if case.renewables else None,
        interconnectors={link.name: InterconnectorResult(import_mw=listed(mw)) for link, mw in trade},
        unserved_mw=listed(schedule.unserved_mw.sum(axis=0)) if case.unserved_load_cost_per_mwh else None,
        network=network_result(case, network, solved, flows) if network and flows else None,
        frequency=_frequency(case, frequency, schedule, response) if frequency and response else None,
        prices=solved.prices.system,
        comparisons={},
        budget_sweep=[],
        warnings=warnings + _warnings(case, solved, response, None if optimal else gap),
        violations=violations(case, schedule, response, flows),
    )


def _reserved(case: GridCase, pfr_mw: Floats, sfr_mw: Floats, wind_reserve_mw: Floats) -> dict[str, Any]:
    return {
        "pfr_mw": listed(pfr_mw),
        "sfr_mw": listed(sfr_mw),
        "sfr_factor": listed(sfr_mw / np.maximum(case.sfr_required_mw, 1e-9)),
        "wind_reserve_mw": listed(wind_reserve_mw),
    }


def _unit(case: GridCase, schedule: Schedule, place: int) -> UnitResult:
    return UnitResult(
        on=(schedule.on[place] > 0.5).tolist(),
        power_mw=listed(schedule.power_mw[place]),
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
        power_mw=listed(held.discharge_mw - held.charge_mw),
        soc_end=listed(stored_mwh(case, battery, held, called=True) / battery.energy_mwh),
        soc_end_uncalled=listed(stored_mwh(case, battery, held, called=False) / battery.energy_mwh),
        ffr_mw=listed(held.ffr_mw),
        virtual_inertia_s=listed(inertia_s),
        virtual_inertia_mws_per_hz=listed(inertia),
        droop_gain_mw_per_hz=listed(gain),
        rated_power_mw=battery.power_mw,
        soc_min=battery.soc_min,
        soc_max=battery.soc_max,
        **_reserved(case, held.pfr_mw, held.sfr_mw, held.wind_reserve_mw),
    )


def _wind(wind: Wind, power_mw: Floats) -> WindResult:
    return WindResult(
        lower_mw=wind.lower_mw,
        upper_mw=wind.upper_mw,
        power_mw=listed(power_mw),
        curtailed_mw=listed(wind.forecast_mw - power_mw),
        budget=wind.budget,
    )


def _frequency(
    case: GridCase, frequency: Frequency, schedule: Schedule, response: Response
) -> FrequencyResult:
    return FrequencyResult(
        rocof_hz_per_s=listed(response.rocof_hz_per_s),
        nadir_hz=listed(response.nadir_hz),
        formula_nadir_hz=listed(formula_nadir_hz(case, frequency, schedule))
        if case.model == "paper"
        else None,
        failure=response.failure,
        loss_mw=listed(response.loss_mw),
        insecure_steps=response.insecure,
        collapsed_steps=response.collapsed,
        nominal_hz=frequency.nominal_hz,
        min_hz=frequency.min_hz,
        max_rocof_hz_per_s=frequency.max_rocof_hz_per_s,
    )


def _unserved_warning(case: GridCase, schedule: Schedule) -> list[Notice]:
    unserved = schedule.unserved_mw.sum(axis=0)
    if not (steps := np.count_nonzero(unserved > TOLERANCE_MW)):
        return []
    detail = (
        f"{unserved.sum() * case.step_hours:,.1f} MWh of load is not served, in {steps} of {case.steps} "
        f"steps. The most is {unserved.max():,.1f} MW, in step {unserved.argmax()}."
    )
    return [Notice(code="unserved_load", detail=detail)]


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
