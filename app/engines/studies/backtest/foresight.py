"""The yardstick: the most that a day could earn with its frequency and output known in advance.

It is one linear program, with economic power free each minute. It relaxes the plant (no ramp, and no
losses for swings within a minute), so no strategy that never fails can beat it between the same SOCs.
"""

from dataclasses import replace

import numpy as np
from pyomo.core import ConcreteModel, Constraint, NonNegativeReals, Objective, Var, maximize

from app.engines.components.storage.constraints import Expression, add_soc_balance
from app.engines.solver.highs import Infeasible, solve
from app.engines.station.accounts.conditions import Conditions
from app.engines.station.accounts.ledger import Ledger
from app.engines.station.config import Station
from app.engines.station.scheduling.droop import limit_reached
from app.engines.station.scheduling.model import weighted_sum
from app.engines.studies.backtest.replay import LivedDay
from app.series.grid import Floats, TimeGrid, to_ms

_MINUTE_HOURS = 1 / 60


def foresee(station: Station, day: TimeGrid, conditions: Conditions, soc: float) -> LivedDay:
    """`conditions` must have an interval that begins at each minute."""
    battery, pfr = station.battery, station.pfr
    minute = (conditions.time_ms - to_ms(day.start)) // 60_000

    def mean(values: Floats) -> Floats:
        return np.bincount(minute, values * conditions.hours).astype(np.float64) / _MINUTE_HOURS

    converter = _deliverable_droop(station, conditions)
    highest = max(pfr.droop_min, min(pfr.droop_max, converter))
    mw_per_droop = -station.gain(1.0) * mean(conditions.response_hz * conditions.counts)
    price = mean(conditions.price)

    model = ConcreteModel()
    model.minutes = range(len(price))
    model.droop = Var(bounds=(pfr.droop_min, highest))
    _add_power(
        model,
        mw_per_droop,
        *map(mean, (conditions.available_mw, conditions.charge_limit_mw, conditions.discharge_limit_mw)),
    )
    # A minute may be shared between charging and discharging, which pays only at a negative price.
    model.shared = Constraint(
        np.flatnonzero(price < 0).tolist(), rule=lambda m, k: m.charge[k] + m.discharge[k] <= m.charge[k].ub
    )
    shortfalls = _add_energy(model, station, soc, float(np.abs(price).max()))
    share = float(conditions.hours @ conditions.counts) / float(conditions.hours.sum())
    wear = battery.wear_cost_per_mwh
    sales = weighted_sum(((price - wear) * _MINUTE_HOURS).tolist(), model.discharge)
    purchases = weighted_sum(((price + wear) * _MINUTE_HOURS).tolist(), model.charge)
    revenue = pfr.revenue_per_droop_day * share * model.droop + sales - purchases
    model.objective = Objective(expr=revenue - shortfalls, sense=maximize)
    try:
        solve(model)
    except Infeasible:
        detail = (
            f"On {station.date_of(day.start)}, not even perfect foresight can keep pfr.droop_min within the "
            "battery's limits. Leave perfect_foresight out of strategies to see how the others fail."
        )
        raise Infeasible("infeasible", detail) from None

    droop = float(model.droop.value)
    charge, discharge, energy = (
        np.array([v.value for v in column.values()])
        for column in (model.charge, model.discharge, model.energy)
    )
    # Only an obligation above what the converter can deliver makes it fail.
    asked_mw = station.gain(droop) * np.abs(conditions.response_hz)
    failed = conditions.counts & (asked_mw > conditions.available_mw * (1 + 1e-6))
    ledger = Ledger.of(
        station,
        day,
        conditions,
        droop_coefficient=np.full(len(minute), droop),
        battery_mw=(discharge - charge)[minute],
        failed=failed,
        deviation_mwh=0.0,
    )
    per_step = (day.count, -1)
    economic = (discharge - charge - droop * mw_per_droop).reshape(per_step).mean(axis=1)
    return LivedDay(
        ledger=replace(
            ledger, charged_mwh=charge.sum() * _MINUTE_HOURS, discharged_mwh=discharge.sum() * _MINUTE_HOURS
        ),
        droop_coefficient=droop,
        droop_limited_by=limit_reached(pfr, droop, converter),
        day_ahead_mw=economic,
        ordered_mw=economic,
        battery_mw=(discharge - charge).reshape(per_step).mean(axis=1),
        soc_end=energy.reshape(per_step)[:, -1] / battery.energy_mwh,
        failed_hours=conditions.by_step(failed, day.count),
        soc_stopped=np.zeros(day.count, dtype=bool),
    )


def _deliverable_droop(station: Station, conditions: Conditions) -> float:
    counts, pfr = conditions.counts, station.pfr
    floor_hz = 1e-9 if pfr.max_deviation_hz is None else pfr.response_hz(pfr.max_deviation_hz)
    gains = conditions.available_mw[counts] / np.maximum(np.abs(conditions.response_hz[counts]), floor_hz)
    return float(gains.min()) / station.gain(1.0) if gains.size else 0.0


def _add_power(
    model: ConcreteModel,
    mw_per_droop: Floats,
    available: Floats,
    charge_limit: Floats,
    discharge_limit: Floats,
) -> None:
    """Net power fits the converter, and net power less droop power fits the connection."""
    model.charge = Var(model.minutes, bounds=lambda _, k: (0.0, float(available[k])))
    model.discharge = Var(model.minutes, bounds=lambda _, k: (0.0, float(available[k])))
    model.connection = Constraint(
        model.minutes,
        rule=lambda m, k: (
            -float(charge_limit[k]),
            m.discharge[k] - m.charge[k] - float(mw_per_droop[k]) * m.droop,
            float(discharge_limit[k]),
        ),
    )


def _add_energy(model: ConcreteModel, station: Station, soc: float, dearest: float) -> Expression:
    """Returns the cost of missing the end-of-day SOC, which is high enough that it is met if it can be."""
    battery, start = station.battery, soc * station.battery.energy_mwh
    model.energy = Var(model.minutes, bounds=(min(battery.min_mwh, start), max(battery.max_mwh, start)))
    changes = (
        battery.stored_change_mwh(model.charge[k], model.discharge[k], _MINUTE_HOURS) for k in model.minutes
    )
    add_soc_balance(model, model.energy.values(), start, changes)
    model.shortfall = Var(within=NonNegativeReals)
    target = (station.end_of_day_soc or 0.0) * battery.energy_mwh
    model.end_of_day = Constraint(expr=model.energy[model.minutes[-1]] + model.shortfall >= target)
    return 1.01 * (dearest + battery.wear_cost_per_mwh + 1) / battery.charge_efficiency * model.shortfall
