"""What a day really earned, from telemetry, beside what its plans expected."""

from dataclasses import dataclass, replace
from datetime import date, datetime

import numpy as np
from numpy.typing import NDArray

from app.engines.station.accounts.conditions import Conditions, read_conditions
from app.engines.station.accounts.ledger import Accounts, Ledger, failures
from app.engines.station.accounts.plant import Instruction, Operation, asked_mw, output_cap
from app.engines.station.commitments import Needs
from app.engines.station.config import Station
from app.engines.station.meter import NEAR_LIMIT
from app.engines.station.orders.timeline import Timeline, Version
from app.engines.station.schedule import Expected, Step
from app.engines.station.scheduling.reserve_inputs import sold_by_step
from app.schema import Notice, Schema
from app.series.grid import Floats, Ints, TimeGrid, filled, from_ms, to_ms, with_nulls
from app.series.kinds import SeriesKind
from app.series.resample import values_at
from app.series.samples import Samples
from app.series.view import SeriesView

# Meters are neither exact nor in step, so a shortfall counts beyond these shares of rating and demand.
_METER_TOLERANCE, _RESPONSE_TOLERANCE = 0.02, 0.1
_Mask = NDArray[np.bool_]


class SettledStep(Schema):
    """A value is null where there is no plan or no telemetry."""

    start: datetime
    price: float | None
    day_ahead_power_mw: float | None
    planned_power_mw: float | None
    actual_power_mw: float | None
    """The mean of the battery's power, droop included."""
    planned_soc_end: float | None
    actual_soc_end: float | None
    renewable_mw: float | None
    frequency_integral_hz_s: float | None
    failed_seconds: float
    reserves: dict[str, float]
    """The MW sold of each product."""


class Settlement(Schema):
    date: date
    currency: str
    until: datetime
    """The end of the day, or now if the day is running."""
    day_ahead: Expected | None
    planned: Expected | None
    """What the plan in force expects of the whole day."""
    actual: Accounts | None
    """Over `settled_hours`. Null if there are none."""
    settled_hours: float
    """Time with a price and a battery power reading."""
    unmetered_output_hours: float
    """Of those, the time for which `station_revenue` rests on the forecast. With no forecast it is null."""
    warnings: list[Notice]
    steps: list[SettledStep]


@dataclass(frozen=True)
class SettledDay:
    settlement: Settlement
    ledger: Ledger
    conditions: Conditions
    """Of the settled time."""


def settle(
    station: Station,
    series: SeriesView,
    timeline: Timeline[Version],
    day: date,
    now: datetime,
    fallback_droop: float,
    ordered_mw: list[tuple[int, float]],
) -> SettledDay:
    """`ordered_mw` is the economic power after the clamps, from each of its times on."""
    grid = station.day(day)
    until = min(max(now, grid.start), grid.end)
    meter, soc = (
        series.held(kind, grid.start, grid.end) for kind in (SeriesKind.BATTERY_POWER, SeriesKind.SOC)
    )
    holds = (moment for hold in timeline.holds for moment in (hold.since, hold.until))
    order_times = np.unique([*grid.edges_ms, *map(to_ms, holds)])
    ordered_ms, ordered = (np.array(column) for column in zip(*ordered_mw, strict=True))
    cuts = [ordered_ms, order_times, meter.time, meter.end, soc.time, soc.end, np.array([to_ms(until)])]
    conditions = read_conditions(station, series, grid, cuts)
    time = conditions.time_ms
    elapsed = time < to_ms(until)
    battery_mw = np.where(elapsed, values_at(meter, time), np.nan)
    sold = sold_by_step(station, series, grid)
    power_mw = ordered[np.maximum(np.searchsorted(ordered_ms, time, side="right") - 1, 0)]
    promise = Instruction(
        power_mw, _droops(timeline, order_times, time, fallback_droop), sold[conditions.step]
    )
    done = _as_measured(station, conditions, meter, battery_mw, promise, values_at(soc, time))
    settled = ~np.isnan(battery_mw + conditions.price)
    failed = settled & np.logical_or(*failures(station, conditions, done))

    day_aheads = Timeline([version for version in timeline.versions if version.schedule.kind == "day_ahead"])
    planned, first = (
        [plans.step(grid.time(k)) for k in range(grid.count)] for plans in (timeline, day_aheads)
    )
    beside_plan_mw = done.economic_mw - _column(first, "power_mw")[conditions.step]
    can_tell = conditions.observed | (not station.answers_frequency)
    deviation_mwh = conditions.by_step(np.where(can_tell, filled(beside_plan_mw), 0), grid.count)
    possible_mw, used_mw = _output(station, conditions, done)
    counted = replace(conditions, renewable_mw=possible_mw)[settled]
    ledger = Ledger.of(
        station, grid, counted, done[settled], used_mw[settled], float(np.abs(deviation_mwh).sum())
    )
    step_ends = grid.edges_ms[1:]
    columns = {
        "price": conditions.step_means(conditions.price, grid),
        "day_ahead_power_mw": _column(first, "power_mw"),
        "planned_power_mw": _column(planned, "power_mw"),
        "actual_power_mw": conditions.step_means(battery_mw, grid),
        "planned_soc_end": _column(planned, "soc_end"),
        "actual_soc_end": np.where(step_ends <= to_ms(until), values_at(soc, step_ends), np.nan),
        "renewable_mw": conditions.step_means(
            np.where(conditions.metered & elapsed, conditions.renewable_mw, np.nan), grid
        ),
        "frequency_integral_hz_s": conditions.step_integrals(grid),
        "failed_seconds": conditions.by_step(failed, grid.count) * 3600,
    }
    rows = zip(*(with_nulls(column.round(6)) for column in columns.values()), strict=True)
    lacking = {
        "battery_power": np.isnan(battery_mw),
        "price": np.isnan(conditions.price),
        "frequency": ~conditions.observed & station.answers_frequency,
        "soc": np.isnan(done.soc_end),
        "reserve_price": (np.isnan(conditions.reserve_price) & (done.reserves_mw > 0)).any(axis=1),
        "renewable_power": ~conditions.metered
        & (station.is_curtailable | (conditions.forecast_mw > conditions.export_mw)),
    }
    products = [product.name for product in station.reserves]
    settlement = Settlement(
        date=day,
        currency=station.currency,
        until=station.local(until),
        day_ahead=_expected(first, grid),
        planned=_expected(planned, grid),
        actual=ledger.accounts() if settled.any() else None,
        settled_hours=round(ledger.hours, 6),
        unmetered_output_hours=round(float(conditions.hours @ (settled & ~conditions.metered)), 6),
        warnings=[
            w for name, mask in lacking.items() for w in _gap(station, conditions, name, mask & elapsed)
        ],
        steps=[
            SettledStep.model_validate(
                {
                    "start": station.local(grid.time(k)),
                    "reserves": dict(zip(products, sold[k].tolist(), strict=True)),
                    **dict(zip(columns, row, strict=True)),
                }
            )
            for k, row in enumerate(rows)
        ],
    )
    return SettledDay(settlement, ledger, counted)


def _droops(timeline: Timeline[Version], changes: Ints, time: Ints, fallback_droop: float) -> Floats:
    """The droop coefficient that was promised at each time."""
    droops = []
    for moment in map(from_ms, changes):
        hold, plan = timeline.hold(moment), timeline.governing(moment)
        droops.append(
            hold.droop_coefficient if hold else plan.schedule.droop_coefficient if plan else fallback_droop
        )
    return np.asarray(np.array(droops)[np.searchsorted(changes, time, side="right") - 1])


def _as_measured(
    station: Station,
    conditions: Conditions,
    meter: Samples,
    battery_mw: Floats,
    promise: Instruction,
    soc: Floats,
) -> Operation:
    """The response was not delivered if the meter shows too little of it on top of the ordered power.

    Each reading is compared with the mean demand over its own span. A demand beyond the converter fails
    too, and so does reserve that the available power could not have delivered.
    """
    reading, asked_now = meter.covering(conditions.time_ms) + 1, asked_mw(station, conditions, promise)

    def over_reading(values: Floats) -> Floats:
        hours = np.bincount(reading, conditions.hours)
        return np.bincount(reading, values * conditions.hours)[reading] / hours[reading]

    ordered = np.broadcast_to(promise.power_mw, len(soc))
    asked, total = over_reading(asked_now), ordered + asked_now
    tolerance = _METER_TOLERANCE * station.battery.power_mw + _RESPONSE_TOLERANCE * np.abs(asked)
    unmet = np.sign(asked) * (over_reading(ordered) + asked - battery_mw) > tolerance
    beyond = np.where(asked_now > 0, total - conditions.discharge_mw, -total - conditions.charge_mw) * (
        asked_now != 0
    )
    could_deliver = Needs.of(station).that_fits(
        promise.reserves_mw, conditions.discharge_mw, conditions.charge_mw
    )
    is_short = (could_deliver < promise.reserves_mw - 1e-6).any(axis=1)
    response = np.clip(asked_now, -conditions.charge_mw, conditions.discharge_mw)
    droop = np.broadcast_to(promise.droop_coefficient, len(soc))
    return Operation(
        droop, promise.reserves_mw, battery_mw - response, response, soc, unmet | (beyond > 1e-6) | is_short
    )


def _output(station: Station, conditions: Conditions, done: Operation) -> tuple[Floats, Floats]:
    """What the plant could make, and what it made. While it is held down, the forecast says the first."""
    cap, output = output_cap(station, conditions, done), conditions.renewable_mw
    is_held_down = conditions.metered & (output >= NEAR_LIMIT * cap - _METER_TOLERANCE * station.plant_mw)
    possible = np.where(is_held_down, np.fmax(output, conditions.forecast_mw), output)
    return possible, np.where(conditions.metered, output, np.minimum(output, cap))


def _column(steps: list[Step | None], name: str) -> Floats:
    return np.array([getattr(step, name) if step else np.nan for step in steps], dtype=np.float64)


def _expected(steps: list[Step | None], grid: TimeGrid) -> Expected | None:
    known = [step for step in steps if step]
    return Expected.of(known, grid.step_seconds) if known else None


def _gap(station: Station, conditions: Conditions, name: str, missing: _Mask) -> list[Notice]:
    if not missing.any():
        return []
    effect = {
        "frequency": f"That time earns nothing for regulation{' or reserves' if station.reserves else ''}.",
        "reserve_price": "What was sold for that time is counted at no price.",
        "renewable_power": "The forecast stands in for it, so the curtailment is an estimate.",
        "soc": "SOC at a limit cannot be seen then.",
    }.get(name, "That time is left out of the accounts.")
    first = station.local(from_ms(conditions.time_ms[missing][0])).isoformat()
    detail = f"{name} is missing for {conditions.hours @ missing:.2f} hours, first at {first}. {effect}"
    return [Notice(code=f"{name}_gaps", detail=detail)]
