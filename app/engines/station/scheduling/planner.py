"""From a planning case to a checked schedule."""

from dataclasses import dataclass, replace

import numpy as np
from pyomo.core import ConcreteModel, value

from app.engines.solver.highs import Outcome, solve
from app.engines.solver.progress import Report, unreported
from app.engines.station.case import PlanCase
from app.engines.station.schedule import Expected, Schedule, Step
from app.engines.station.scheduling import adaptive, paper
from app.engines.station.scheduling.cautions import cautions
from app.engines.station.scheduling.checker import check_schedule
from app.engines.station.scheduling.droop import DroopRange
from app.engines.station.scheduling.holding import steer_soc
from app.engines.station.scheduling.margins import Margins
from app.engines.station.scheduling.model import forbid_overlap, money_unit, price_scale
from app.schema import Notice
from app.series.grid import Floats

_OVERLAP_MW = 1e-7
# A run of equal negative prices has many near-equal optima. Searching among them with sub-problems takes
# ten times as long for 0.1% more. A count of nodes, unlike a time limit, gives the same plan everywhere.
_BRIEF_SEARCH = {
    "mip_max_nodes": 100,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
}


@dataclass(frozen=True)
class _Decision:
    droop_coefficient: float
    power_mw: Floats
    outcome: Outcome


def make_schedule(case: PlanCase, report: Report = unreported) -> Schedule:
    schedule = _plan(_with_lasting_droop(case))
    return schedule.model_copy(update={"violations": check_schedule(case, schedule)})


def _with_lasting_droop(case: PlanCase) -> PlanCase:
    """Choose the droop as if passing limits were over. The setpoint cuts it for as long as they stand."""
    if case.lasting_power_mw is None or case.droop_coefficient is not None:
        return case
    lifted = {
        "available_power_mw": case.lasting_power_mw,
        "charge_limit_mw": None,
        "discharge_limit_mw": None,
    }
    sized = _plan(case.model_copy(update=lifted))
    detail = (
        "A trip or a recent derating is not expected to last, so the day's droop coefficient was chosen "
        "without it. The setpoint cuts the gain for as long as it stands."
    )
    chosen = {
        "droop_coefficient": sized.droop_coefficient,
        "droop_limited_by": sized.droop_limited_by,
        "warnings": [*case.warnings, Notice(code="limit_may_pass", detail=detail)],
    }
    return case.model_copy(update=chosen)


def _plan(case: PlanCase) -> Schedule:
    droop = DroopRange.of(case)
    is_adaptive = case.station.strategy == "adaptive"
    margins = adaptive.adaptive_margins(case, droop) if is_adaptive else paper.paper_margins(case)
    if case.kind == "holding":
        power = steer_soc(case, case.station.gain(droop.lowest))
        decision = _Decision(droop.lowest, power, Outcome("feasible", objective=0.0, bound=0.0, gap=0.0))
    else:
        as_published = paper.build_day_ahead if case.kind == "day_ahead" else paper.build_hour_ahead
        build = adaptive.build if is_adaptive else as_published
        fitted = margins.fitted(case, droop.lowest)
        if not np.array_equal(fitted.above, margins.above):
            droop = replace(droop, highest=droop.lowest)
        decision = _optimise(build(case, droop, fitted), case, droop)
    return _describe(case, droop, margins, decision)


def _optimise(model: ConcreteModel, case: PlanCase, droop: DroopRange) -> _Decision:
    """Solve as a linear program, and add binaries only where the battery would burn energy.

    Charging and discharging at once pays only at negative prices or when SOC is trapped above its limit.
    """
    # The gap is absolute, because a penalty that cannot be avoided would swamp a relative one.
    money = price_scale(case) * case.station.battery.usable_mwh / money_unit(case)
    options = {"mip_rel_gap": 0.0, "mip_abs_gap": 1e-4 * money, **_BRIEF_SEARCH}
    decided = np.zeros(case.grid.count, dtype=bool)
    while True:
        outcome = solve(model, options)
        charge, discharge = (np.array([v.value for v in x.values()]) for x in (model.charge, model.discharge))
        overlap = (np.minimum(charge, discharge) > _OVERLAP_MW) & ~decided
        if not overlap.any():
            coefficient = np.clip(value(model.gain) / case.station.gain(1.0), droop.lowest, droop.highest)
            # The solver's tolerance is absolute, and so is coarse for a battery of a few kW.
            most_charge, most_discharge = case.power_limits()
            return _Decision(
                float(coefficient), (discharge - charge).clip(-most_charge, most_discharge), outcome
            )
        overlap |= (np.array(case.price) < 0) & ~decided
        forbid_overlap(model, np.flatnonzero(overlap).tolist())
        decided |= overlap


def _describe(case: PlanCase, droop: DroopRange, margins: Margins, decision: _Decision) -> Schedule:
    station, battery, grid = case.station, case.station.battery, case.grid
    coefficient = decision.droop_coefficient
    gain = station.gain(coefficient)
    power = decision.power_mw.round(9) + 0.0
    drift = gain * case.pfr_drift_mwh()
    change = battery.stored_change_mwh(np.maximum(-power, 0), np.maximum(power, 0), grid.step_hours) + drift
    soc = case.initial.soc + np.append(0.0, np.cumsum(change)) / battery.energy_mwh
    room = margins.scaled(gain / battery.energy_mwh)
    columns = {
        "power_mw": power,
        "soc_start": soc[:-1],
        "soc_end": soc[1:],
        "soc_low": soc[1:] - room.below,
        "soc_high": soc[1:] + room.above,
        "pfr_energy_mwh": drift,
        "pfr_revenue": case.in_service * station.pfr.revenue_per_droop_day * coefficient / case.day.count,
        "wear_cost": np.abs(power) * grid.step_hours * battery.wear_cost_per_mwh,
    }
    rows = (np.column_stack(list(columns.values())).round(8) + 0.0).tolist()
    steps = [
        Step(
            start=station.local(grid.time(k)),
            price=case.price[k],
            renewable_mw=case.renewable_mw[k],
            **dict(zip(columns, row, strict=True)),
        )
        for k, row in enumerate(rows)
    ]
    return Schedule(
        kind=case.kind,
        date=station.date_of(case.start),
        strategy=station.strategy,
        currency=station.currency,
        step_seconds=station.step_seconds,
        effective_from=station.local(grid.start),
        effective_until=station.local(grid.end),
        droop_coefficient=coefficient,
        gain_mw_per_hz=gain,
        droop_limited_by=droop.limited_by(case, coefficient),
        max_response_hz=case.frequency.max_response_hz,
        initial_soc=case.initial.soc,
        initial_soc_source=case.initial.source,
        expected=Expected.of(steps, station.step_seconds),
        status=decision.outcome.status,
        gap=decision.outcome.gap,
        warnings=case.warnings + cautions(case, steps, coefficient, droop),
        violations=[],
        steps=steps,
    )
