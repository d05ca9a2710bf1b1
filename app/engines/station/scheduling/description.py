"""From a decision to the schedule that is stored: each step's SOC, orders and money."""

import numpy as np
from pydantic import TypeAdapter

from app.engines.station import meter
from app.engines.station.schedule import Expected, Schedule, Step
from app.engines.station.scheduling.cautions import cautions
from app.engines.station.scheduling.droop import DroopRange
from app.engines.station.scheduling.horizon import Horizon
from app.engines.station.scheduling.margins import Margins
from app.engines.station.scheduling.optimiser import Decision
from app.series.grid import Floats, filled, with_nulls

_STEPS = TypeAdapter(list[Step])


def describe(horizon: Horizon, droop: DroopRange, margins: Margins, decision: Decision) -> Schedule:
    case, station, grid = horizon.case, horizon.case.station, horizon.case.grid
    coefficient, power = decision.droop_coefficient, decision.power_mw.round(9) + 0.0
    columns = {
        "power_mw": power,
        **_soc(horizon, margins, decision, power),
        **_money(horizon, decision, power),
    }
    table = np.array([column[: grid.count] for column in columns.values()]).round(8) + 0.0
    numbers = [with_nulls(column) for column in np.where(np.isfinite(table), table, np.nan)]
    sold = np.maximum(horizon.sold_mw, decision.reserves_mw).tolist()
    names, step_length = [*columns, "start", "price", "renewable_mw", "reserves"], grid.step
    first, last = station.local(grid.start), station.local(grid.end)
    starts = [first + k * step_length for k in range(grid.count)]
    if first.utcoffset() != last.utcoffset():
        starts = list(map(station.local, starts))
    reserves = [dict(zip(case.reserves, mw, strict=True)) for mw in sold[: grid.count]]
    rows = zip(*numbers, starts, case.price, case.renewable_mw, reserves, strict=True)
    steps = _STEPS.validate_python([dict(zip(names, row, strict=True)) for row in rows])
    return Schedule(
        kind=case.kind,
        date=station.date_of(case.start),
        strategy=station.strategy,
        currency=station.currency,
        step_seconds=station.step_seconds,
        effective_from=first,
        effective_until=last,
        droop_coefficient=coefficient,
        gain_mw_per_hz=station.gain(coefficient),
        droop_limited_by=droop.limited_by(case, coefficient),
        max_response_hz=case.frequency.max_response_hz,
        initial_soc=decision.initial_soc,
        initial_soc_source=case.initial.source if decision.initial_soc == case.initial.soc else "assumed",
        expected=Expected.of(steps, station.step_seconds),
        status=decision.outcome.status,
        gap=decision.outcome.gap,
        warnings=case.warnings + cautions(horizon, steps, decision, droop),
        violations=[],
        steps=steps,
        offers=decision.offers,
    )


def _soc(horizon: Horizon, margins: Margins, decision: Decision, power: Floats) -> dict[str, Floats]:
    station, battery, mw = horizon.case.station, horizon.case.station.battery, decision.reserves_mw
    gain, (above, below) = station.gain(decision.droop_coefficient), horizon.reserve_margins_mwh
    drift = gain * horizon.drift_mwh_per_gain + mw @ horizon.drift_mwh_per_reserve
    change = (
        battery.stored_change_mwh(np.maximum(-power, 0), np.maximum(power, 0), horizon.grid.step_hours)
        + drift
    )
    soc = decision.initial_soc + np.append(0.0, np.cumsum(change)) / battery.energy_mwh
    return {
        "soc_start": soc[:-1],
        "soc_end": soc[1:],
        "soc_low": soc[1:] - (gain * margins.below + mw @ below) / battery.energy_mwh,
        "soc_high": soc[1:] + (gain * margins.above + mw @ above) / battery.energy_mwh,
        "pfr_energy_mwh": drift,
    }


def _money(horizon: Horizon, decision: Decision, power: Floats) -> dict[str, Floats]:
    case, station, limits, hours = horizon.case, horizon.case.station, horizon.limits, horizon.grid.step_hours
    price, import_price, output, mw = (
        horizon.price,
        horizon.import_price,
        horizon.renewable_mw,
        decision.reserves_mw,
    )
    for_price = meter.price_limit(
        station, price, import_price, power, limits.import_mw, mw @ horizon.needs.full_down
    )
    room = meter.export_room(station, limits.export_mw, power, mw @ horizon.needs.full_up)
    used = np.minimum(np.minimum(output, for_price), room)
    alone = meter.used_without_battery(station, price, output, limits.export_mw)
    pfr = (
        horizon.in_service
        * station.regulation.revenue_per_droop_day
        * decision.droop_coefficient
        / case.day.count
    )
    prices = np.array([reserve.price for reserve in case.reserves.values()], dtype=np.float64).reshape(
        mw.T.shape
    )
    reserve, wear = (
        (mw * filled(prices.T)).sum(axis=1) * hours,
        np.abs(power) * hours * station.battery.wear_cost_per_mwh,
    )
    revenue = meter.meter_revenue(station, price, import_price, used, power) * hours + pfr + reserve - wear
    fee = meter.import_fee(price, import_price, used + power) - meter.import_fee(price, import_price, alone)
    up = mw @ horizon.needs.full_up
    return {
        "pfr_revenue": pfr,
        "wear_cost": wear,
        "import_price": import_price,
        "import_fee": filled(fee) * hours,
        "renewable_limit_mw": meter.plant_order(station, for_price, output, limits.export_mw, power, up),
        "reserve_revenue": reserve,
        "station_revenue": revenue,
        "battery_value": revenue - meter.meter_revenue(station, price, import_price, alone, 0.0) * hours,
    }
