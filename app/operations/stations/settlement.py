"""Settle a station's day from its stored plans and telemetry."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime

from sqlalchemy import Connection

from app.engines.station.accounts.settlement import SettledDay, Settlement, settle
from app.engines.station.config import Station
from app.engines.station.orders.timeline import Hold, Timeline
from app.engines.station.schedule import Step
from app.operations.access.callers import Caller
from app.operations.context import Context
from app.operations.plans.following import follow_station
from app.operations.plans.in_force import fallback_droop, load_timeline
from app.series.grid import from_ms, to_ms
from app.series.view import SeriesView
from app.store import plans, stations
from app.store.plans import PlanRecord
from app.store.series import StoredTracks
from app.store.stations import StationRecord

AMOUNTS = (
    "pfr_energy_mwh",
    "pfr_revenue",
    "wear_cost",
    "import_fee",
    "reserve_revenue",
    "station_revenue",
    "battery_value",
)
"""The fields of a step that grow with its length."""


@dataclass(frozen=True)
class StationDay(SettledDay):
    station: Station
    """The settings that the day ran under, with the step length that it was planned in."""
    day_ahead_steps: list[Step | None]
    holds: Sequence[Hold]


def get_settlement(context: Context, caller: Caller, station_id: str, day: date | None) -> Settlement:
    return get_day(context, caller, station_id, day).settlement


def get_day(context: Context, caller: Caller, station_id: str, day: date | None) -> StationDay:
    caller.require("read", station_id)
    now = context.clock()
    with context.database.reading() as connection:
        record = stations.get(connection, station_id)
        return load_day(connection, record, day or record.config.date_of(now), now)


def load_day(connection: Connection, record: StationRecord, day: date, now: datetime) -> StationDay:
    record = replace(record, config=settings_of_days(connection, record, [day])[day])
    grid = record.config.day(day)
    day_aheads = [one for one in plans.of_day(connection, record.id, day) if one.kind == "day_ahead"]
    timeline = load_timeline(connection, record.id, grid.start, grid.end, *day_aheads)
    series = SeriesView(StoredTracks(connection, record.id))
    # The day is settled in the steps that it was planned in, which the station may since have changed.
    lengths = [v.schedule.step_seconds for v in timeline.versions if v.schedule.effective_from < grid.end]
    seconds = math.gcd(*lengths) or record.config.step_seconds
    station = record.config.model_copy(update={"step_seconds": seconds})
    timeline = replace(timeline, versions=[_in_steps_of(seconds, v) for v in timeline.versions])
    ordered = follow_station(connection, record, grid.end, since=grid.start).followed.powers_mw
    settled = settle(station, series, timeline, day, now, fallback_droop(connection, record, day), ordered)
    first_plans = Timeline([version for version in timeline.versions if version.schedule.kind == "day_ahead"])
    return StationDay(
        **vars(settled),
        station=station,
        day_ahead_steps=[first_plans.step(step.start) for step in settled.settlement.steps],
        holds=[hold for hold in timeline.holds if hold.since < grid.end],
    )


def settings_of_days(
    connection: Connection, record: StationRecord, days: Sequence[date]
) -> dict[date, Station]:
    """Those in force when each day ended. A day that was planned afterwards has those of its last plan."""
    earlier = stations.earlier_settings(connection, record.id)
    planned_at = plans.last_made(connection, record.id, min(days), max(days)) if earlier and days else {}

    def of_day(day: date) -> Station:
        for config, until in earlier:
            if until >= config.day(day).end and until >= planned_at.get(day, until):
                return config
        return record.config

    return {day: of_day(day) for day in days}


def _in_steps_of(seconds: int, version: PlanRecord) -> PlanRecord:
    parts = version.schedule.step_seconds // seconds
    if parts <= 1:
        return version
    steps = [
        step.model_copy(
            update={
                "start": from_ms(to_ms(step.start) + 1000 * seconds * part),
                "soc_start": step.soc_start + (step.soc_end - step.soc_start) * part / parts,
                "soc_end": step.soc_start + (step.soc_end - step.soc_start) * (part + 1) / parts,
                **{name: amount / parts for name in AMOUNTS if (amount := getattr(step, name)) is not None},
            }
        )
        for step in version.schedule.steps
        for part in range(parts)
    ]
    return replace(
        version, schedule=version.schedule.model_copy(update={"step_seconds": seconds, "steps": steps})
    )
