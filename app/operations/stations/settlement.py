"""Settle a station's day from its stored plans and telemetry."""

import math
from dataclasses import replace
from datetime import date

from sqlalchemy import Connection

from app.engines.station.accounts.settlement import Settlement, settle
from app.engines.station.config import Station
from app.operations.access.callers import Caller
from app.operations.context import Context
from app.operations.plans.following import follow_station
from app.operations.plans.in_force import fallback_droop, load_timeline
from app.series.grid import from_ms, to_ms
from app.series.view import SeriesView
from app.store import plans, stations
from app.store.plans import PlanRecord, PlanSummary
from app.store.series import StoredTracks
from app.store.stations import StationRecord

_AMOUNTS = (
    "pfr_energy_mwh",
    "pfr_revenue",
    "wear_cost",
    "import_fee",
    "reserve_revenue",
    "station_revenue",
    "battery_value",
)


def get_settlement(context: Context, caller: Caller, station_id: str, day: date | None) -> Settlement:
    caller.require("read", station_id)
    now = context.clock()
    with context.database.reading() as connection:
        record = stations.get(connection, station_id)
        day = day or record.config.date_of(now)
        versions = plans.of_day(connection, station_id, day)
        record = replace(record, config=_settings_of_day(connection, record, day, versions))
        grid = record.config.day(day)
        day_aheads = [version for version in versions if version.kind == "day_ahead"]
        timeline = load_timeline(connection, station_id, grid.start, grid.end, *day_aheads)
        series = SeriesView(StoredTracks(connection, station_id))
        # The day is settled in the steps that it was planned in, which the station may since have changed.
        lengths = [v.schedule.step_seconds for v in timeline.versions if v.schedule.effective_from < grid.end]
        seconds = math.gcd(*lengths) or record.config.step_seconds
        station = record.config.model_copy(update={"step_seconds": seconds})
        timeline = replace(timeline, versions=[_in_steps_of(seconds, v) for v in timeline.versions])
        ordered = follow_station(connection, record, grid.end, since=grid.start).followed.powers_mw
        return settle(station, series, timeline, day, now, fallback_droop(connection, record, day), ordered)


def _settings_of_day(
    connection: Connection, record: StationRecord, day: date, versions: list[PlanSummary]
) -> Station:
    """Those in force when the day ended. A day that was planned afterwards has those of its last plan."""
    for config, until in stations.earlier_settings(connection, record.id):
        if until >= config.day(day).end and not (versions and versions[-1].created_at > until):
            return config
    return record.config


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
                **{name: amount / parts for name in _AMOUNTS if (amount := getattr(step, name)) is not None},
            }
        )
        for step in version.schedule.steps
        for part in range(parts)
    ]
    return replace(
        version, schedule=version.schedule.model_copy(update={"step_seconds": seconds, "steps": steps})
    )
