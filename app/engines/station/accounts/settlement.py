"""What a day really earned, from telemetry, beside what its plans expected."""

from datetime import date, datetime

import numpy as np
from numpy.typing import NDArray

from app.engines.station.accounts.conditions import Conditions, read_conditions
from app.engines.station.accounts.ledger import Accounts, Ledger
from app.engines.station.accounts.plant import at_soc_limit
from app.engines.station.config import Station
from app.engines.station.orders.timeline import Timeline, Version
from app.engines.station.schedule import Expected, Step
from app.engines.station.scheduling.inputs import with_nulls
from app.schema import Notice, Schema
from app.series.grid import Floats, Ints, TimeGrid, from_ms, to_ms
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
    warnings: list[Notice]
    steps: list[SettledStep]


def settle(
    station: Station,
    series: SeriesView,
    timeline: Timeline[Version],
    day: date,
    now: datetime,
    fallback_droop: float,
) -> Settlement:
    grid = station.day(day)
    until = min(max(now, grid.start), grid.end)
    meter, soc = (
        series.held(kind, grid.start, grid.end) for kind in (SeriesKind.BATTERY_POWER, SeriesKind.SOC)
    )
    holds = (moment for hold in timeline.holds for moment in (hold.since, hold.until))
    order_times = np.unique([*grid.edges_ms, *map(to_ms, holds)])
    cuts = [order_times, meter.time, meter.end, soc.time, soc.end, np.array([to_ms(until)])]
    conditions = read_conditions(station, series, grid, cuts)
    time = conditions.time_ms
    elapsed = time < to_ms(until)
    battery_mw = np.where(elapsed, values_at(meter, time), np.nan)
    power_mw, droop = _orders(timeline, order_times, time, fallback_droop)
    asked_mw = -station.gain(1.0) * droop * conditions.response_hz
    failed = _fell_short(station, conditions, meter, power_mw, asked_mw)
    failed |= at_soc_limit(station.battery, values_at(soc, time))
    settled = ~np.isnan(battery_mw + conditions.price)
    failed &= settled & conditions.counts & (droop > 0)

    day_aheads = Timeline([version for version in timeline.versions if version.schedule.kind == "day_ahead"])
    planned, first = (
        [plans.step(grid.time(k)) for k in range(grid.count)] for plans in (timeline, day_aheads)
    )
    economic_mw = battery_mw - np.clip(asked_mw, -conditions.available_mw, conditions.available_mw)
    beside_plan_mw = economic_mw - _column(first, "power_mw")[conditions.step]
    deviation_mwh = conditions.by_step(
        np.where(conditions.observed, np.nan_to_num(beside_plan_mw), 0), grid.count
    )
    ledger = Ledger.of(
        station,
        grid,
        conditions[settled],
        droop_coefficient=droop[settled],
        battery_mw=battery_mw[settled],
        failed=failed[settled],
        deviation_mwh=float(np.abs(deviation_mwh).sum()),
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
        "frequency": ~conditions.observed,
        "soc": np.isnan(values_at(soc, time)),
    }
    return Settlement(
        date=day,
        currency=station.currency,
        until=station.local(until),
        day_ahead=_expected(first, grid),
        planned=_expected(planned, grid),
        actual=ledger.accounts(station) if settled.any() else None,
        settled_hours=round(ledger.hours, 6),
        warnings=[
            w for name, mask in lacking.items() for w in _gap(station, conditions, name, mask & elapsed)
        ],
        steps=[
            SettledStep.model_validate(
                {"start": station.local(grid.time(k)), **dict(zip(columns, row, strict=True))}
            )
            for k, row in enumerate(rows)
        ],
    )


def _orders(
    timeline: Timeline[Version], changes: Ints, time: Ints, fallback_droop: float
) -> tuple[Floats, Floats]:
    """The power and the droop coefficient in force at each time."""
    orders = []
    for moment in map(from_ms, changes):
        hold, plan = timeline.hold(moment), timeline.governing(moment)
        droop = (
            hold.droop_coefficient if hold else plan.schedule.droop_coefficient if plan else fallback_droop
        )
        orders.append((timeline.power_mw(moment) or 0.0, droop))
    power, droops = np.array(orders)[np.searchsorted(changes, time, side="right") - 1].T
    return power, droops


def _fell_short(
    station: Station, conditions: Conditions, meter: Samples, power_mw: Floats, asked_mw: Floats
) -> _Mask:
    """Droop power was not delivered if it exceeded the converter, or if the meter shows too little of it
    even with economic power cut to zero. Each reading is compared with the mean demand over its own span."""
    reading = meter.covering(conditions.time_ms) + 1

    def over_reading(values: Floats) -> Floats:
        hours = np.bincount(reading, conditions.hours)
        return np.bincount(reading, values * conditions.hours)[reading] / hours[reading]

    asked, power = over_reading(asked_mw), over_reading(power_mw)
    way = np.sign(asked)
    least = np.abs(asked) + np.minimum(way * power, 0.0)
    tolerance = _METER_TOLERANCE * station.battery.power_mw + _RESPONSE_TOLERANCE * np.abs(asked)
    unmet = (way != 0) & (way * values_at(meter, conditions.time_ms) < least - tolerance)
    return np.asarray(unmet | (np.abs(asked_mw) > conditions.available_mw + 1e-9))


def _column(steps: list[Step | None], name: str) -> Floats:
    return np.array([getattr(step, name) if step else np.nan for step in steps], dtype=np.float64)


def _expected(steps: list[Step | None], grid: TimeGrid) -> Expected | None:
    known = [step for step in steps if step]
    return Expected.of(known, grid.step_seconds) if known else None


def _gap(station: Station, conditions: Conditions, name: str, missing: _Mask) -> list[Notice]:
    if not missing.any():
        return []
    effect = {
        "frequency": "That time earns nothing for regulation.",
        "soc": "SOC at a limit cannot be seen then.",
    }.get(name, "That time is left out of the accounts.")
    first = station.local(from_ms(conditions.time_ms[missing][0])).isoformat()
    detail = f"{name} is missing for {conditions.hours @ missing:.2f} hours, first at {first}. {effect}"
    return [Notice(code=f"{name}_gaps", detail=detail)]
