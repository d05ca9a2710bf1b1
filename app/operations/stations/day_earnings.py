"""What a day earned, in a form that adds up over days."""

from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field, create_model
from sqlalchemy import Connection

from app.engines.station.accounts.ledger import Accounts
from app.engines.station.config import Station
from app.engines.station.schedule import Expected, Step
from app.operations.stations.settlement import AMOUNTS, StationDay, load_day
from app.schema import Notice, Schema
from app.series.kinds import SeriesKind
from app.series.view import SeriesView
from app.store.series import StoredTracks
from app.store.stations import StationRecord

_WEIGHTS = {
    "failure_rate": "regulated_hours",
    "mean_droop": "settled_hours",
    "endurance_short_rate": "reserve_hours",
    "availability": "settled_hours",
}
"""Each rate, and the time that it is a mean over."""
_MONEY = {"penalty", "wear_cost", "stored_energy_value", "battery_value", "revenue_without_battery"}

if TYPE_CHECKING:

    class _AccountsOrNulls(Schema): ...
else:
    _AccountsOrNulls = create_model(
        "AccountsOrNulls",
        __base__=Schema,
        **{
            name: (float | None, Field(None, description=field.description))
            for name, field in Accounts.model_fields.items()
        },
    )


class Earned(_AccountsOrNulls):
    """The fields of a settlement's `actual`, over `settled_hours`. With no such hours they are null."""

    revenue_without_battery: float | None = None
    """What the same station would have earned with no battery."""
    availability: float | None = None
    """The mean share of its rated power that the battery could deliver in both directions."""
    reserve_hours: float | None = None
    """Time with reserve sold and frequency known."""
    currency: str | None
    hours: float
    """The time that has passed."""
    settled_hours: float = 0.0
    """Of that, the time with a price and a battery power reading."""
    day_ahead: Expected | None = None
    """What day-ahead plans expected of the settled hours; of services, those with frequency known."""


class DayEarnings(Earned):
    date: date
    warnings: list[Notice] = Field(default_factory=list)


FIGURES = (*Accounts.model_fields, "revenue_without_battery", "availability", "reserve_hours")


def without_telemetry(station: Station, day: date, now: datetime) -> DayEarnings:
    grid = station.day(day)
    hours = max(min(now, grid.end) - grid.start, timedelta()) / timedelta(hours=1)
    warning = Notice(code="battery_power_gaps", detail="battery_power is missing for the whole day.")
    return DayEarnings(date=day, currency=station.currency, hours=round(hours, 6), warnings=[warning])


def settle_day(
    connection: Connection, record: StationRecord, station: Station, day: date, now: datetime
) -> DayEarnings:
    """`station` has the settings that the day ran under."""
    missing, grid = without_telemetry(station, day, now), station.day(day)
    series = SeriesView(StoredTracks(connection, record.id))
    last = series.latest(SeriesKind.BATTERY_POWER, grid.end - timedelta(milliseconds=1))
    if last is None or last.holds_until <= grid.start:
        return missing
    lived = load_day(connection, record, day, now)
    settlement = lived.settlement
    known: dict[str, Any] = {**dict(missing), "warnings": settlement.warnings}
    if (actual := settlement.actual) is not None:
        known |= {**dict(actual), "settled_hours": settlement.settled_hours}
        known |= _over_settled_time(lived)
        if actual.station_revenue is not None and actual.battery_value is not None:
            known["revenue_without_battery"] = actual.station_revenue - actual.battery_value
    return DayEarnings(**known)


def _over_settled_time(lived: StationDay) -> dict[str, Any]:
    station, conditions = lived.station, lived.conditions
    grid = station.day(lived.settlement.date)
    available = np.minimum(conditions.available_mw / station.battery.power_mw, 1.0)
    settled, observed = (
        (conditions.by_step(counts, grid.count) / grid.step_hours).tolist()
        for counts in (np.ones_like(conditions.observed), conditions.observed)
    )
    steps = [
        _part_of(step, share, share_observed)
        for step, share, share_observed in zip(lived.day_ahead_steps, settled, observed, strict=True)
        if step and share
    ]
    return {
        "availability": round(float(conditions.hours @ available / lived.ledger.hours), 9),
        "reserve_hours": lived.ledger.reserve_hours,
        "day_ahead": Expected.of(steps, station.step_seconds) if steps else None,
    }


def _part_of(step: Step, settled: float, observed: float) -> Step:
    """A planned step counts by the share of it that is settled, and its services by the share that also has
    frequency. So a gap is no shortfall against the plan."""
    part = {n: x * settled for n in ("power_mw", *AMOUNTS) if (x := getattr(step, n)) is not None}
    for service in ("pfr_revenue", "reserve_revenue"):
        unseen = getattr(step, service) * (settled - observed)
        for name in {service, "station_revenue", "battery_value"} & part.keys():
            part[name] -= unseen
    return step.model_copy(update=part)


def total_of(days: Sequence[DayEarnings]) -> Earned:
    """Days with nothing settled are left out. Money in several currencies is not added up."""
    settled = [day for day in days if day.settled_hours]
    currencies = {day.currency for day in settled or days[-1:]}
    currency = currencies.pop() if len(currencies) == 1 else None
    figures: dict[str, Any] = {
        name: _weighted(settled, name) if name in _WEIGHTS else _sum(settled, name)
        for name in FIGURES
        if settled and (currency or not (name in _MONEY or name.endswith("_revenue")))
    }
    if currency and (plans := [day.day_ahead for day in settled if day.day_ahead]):
        figures["day_ahead"] = {name: _sum(plans, name) for name in Expected.model_fields}
    hours = {name: round(_sum(days, name) or 0.0, 6) for name in ("hours", "settled_hours")}
    return Earned(currency=currency, **hours, **figures)


def _sum(parts: Sequence[Schema], name: str) -> float | None:
    amounts = [getattr(part, name) for part in parts]
    return None if None in amounts else float(sum(amounts))


def _weighted(days: Sequence[DayEarnings], name: str) -> float:
    rates, hours = (np.array([getattr(day, field) for day in days]) for field in (name, _WEIGHTS[name]))
    return float(rates @ hours / hours.sum()) if hours.any() else 0.0
