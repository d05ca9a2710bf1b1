"""What a station is to do: the stored plans and holds, read by the rules of precedence."""

from collections.abc import Sequence
from datetime import date, datetime

from sqlalchemy import Connection

from app.engines.station.orders.timeline import Timeline
from app.store import holds, plans
from app.store.plans import PlanRecord, PlanSummary
from app.store.stations import StationRecord


def governing_versions(versions: Sequence[PlanSummary], start: datetime, end: datetime) -> list[PlanSummary]:
    """Of versions listed oldest first, those that govern some moment from `start` to `end` inclusive."""
    changes = {start, *(moment for v in versions for moment in (v.effective_from, v.effective_until))}
    governing = {
        next((v.id for v in reversed(versions) if v.effective_from <= moment < v.effective_until), None)
        for moment in changes
        if start <= moment <= end
    }
    return [version for version in versions if version.id in governing]


def load_timeline(
    connection: Connection,
    station_id: str,
    start: datetime,
    end: datetime,
    *also: PlanSummary,
    known: Sequence[PlanRecord] = (),
) -> Timeline[PlanRecord]:
    """What is in force from `start` to `end` inclusive, and any other versions that are asked for."""
    versions = governing_versions(plans.overlapping(connection, station_id, start, end), start, end)
    if others := [version for version in also if version not in versions]:
        versions = plans.oldest_first(connection, [*versions, *others])
    loaded = {record.summary.id: record for record in known}
    return Timeline(
        [loaded.get(version.id) or plans.load(connection, version) for version in versions],
        holds.overlapping(connection, station_id, start, end),
    )


def versions_of_day(connection: Connection, record: StationRecord, day: date) -> list[PlanSummary]:
    """The versions that a new plan for this day can build on, oldest first."""
    return [version for version in plans.of_day(connection, record.id, day) if version.fits(record.config)]


def fallback_droop(connection: Connection, record: StationRecord, day: date) -> float:
    last = plans.last_planned(connection, record.id, day)
    return record.config.fallback_droop(last.droop_coefficient if last else 0.0)
