"""A station at a glance, with whatever needs attention."""

from datetime import datetime

from sqlalchemy import Connection

from app.engines.station.orders.timeline import Hold
from app.engines.station.plausibility import settings_warnings
from app.engines.station.scheduling.timetable import next_runs
from app.operations.access.callers import Caller
from app.operations.context import Context
from app.operations.plans.following import StationState, follow_station
from app.operations.plans.setpoint import Setpoint, setpoint_of
from app.operations.stations.alarms import SEVERITIES
from app.operations.stations.review import in_local_time, review
from app.schema import END_OF_CALENDAR, Notice, Schema
from app.series.grid import from_ms
from app.series.kinds import MEASURED, SeriesKind
from app.store import holds, stations
from app.store.alarms import Severity
from app.store.stations import StationRecord

OF_TELEMETRY = {"soc_unknown", "stale_soc", "stale_frequency"}
"""What a plan lacked when it was made says nothing about the telemetry of this moment."""


class Alarm(Notice):
    severity: Severity
    id: str | None = None
    """Null for a note of severity `info`, and in the seconds before a new alarm is stored."""
    raised_at: datetime | None = None
    acknowledged_at: datetime | None = None
    acknowledged_by: str | None = None


class SocBelief(Schema):
    """What plans and clamps take SOC to be."""

    value: float
    lowest: float
    """With `highest`, the range that orders are safe for. It widens while readings are in doubt."""
    highest: float
    believed_at: datetime
    """When the last believable reading was taken."""


class Measurement(Schema):
    time: datetime
    value: float
    age_s: float


class StationStatus(Schema):
    station_id: str
    name: str
    at: datetime
    setpoint: Setpoint
    hold: Hold | None
    later_holds: list[Hold]
    soc: SocBelief | None
    plan_age_s: float | None
    """Since the version that governs this moment was made."""
    measurements: dict[SeriesKind, Measurement]
    """The latest of each kind that has any."""
    next_day_ahead_at: datetime | None
    """Null when the timers are off."""
    next_replan_at: datetime | None
    alarms: list[Alarm]
    """Worst first."""


def get_status(context: Context, caller: Caller, station_id: str) -> StationStatus:
    caller.require("read", station_id)
    with context.database.reading() as connection:
        record = stations.get(connection, station_id)
        return station_status(connection, record, context.clock(), timers_on=context.settings.scheduler)


def list_statuses(context: Context, caller: Caller) -> list[StationStatus]:
    """The station in the worst state first."""
    now, timers_on = context.clock(), context.settings.scheduler
    with context.database.reading() as connection:
        visible = [record for record in stations.list_all(connection) if caller.sees(record.id)]
        statuses = [station_status(connection, record, now, timers_on=timers_on) for record in visible]
    return sorted(
        statuses, key=lambda s: [-sum(a.severity == level for a in s.alarms) for level in SEVERITIES]
    )


def station_status(
    connection: Connection, record: StationRecord, now: datetime, *, timers_on: bool
) -> StationStatus:
    station, state = record.config, follow_station(connection, record, now)
    plan, setpoint, estimate = (
        state.timeline.governing(now),
        setpoint_of(record, state),
        state.followed.belief.soc,
    )
    readings = {kind: reading for kind in MEASURED if (reading := state.series.latest(kind, now))}
    runs = next_runs(station, now) if timers_on and not record.archived_at else ()
    day_ahead_at, replan_at = map(station.local, runs) if runs else (None, None)
    later = [
        hold for hold in holds.overlapping(connection, record.id, now, END_OF_CALENDAR) if hold.since > now
    ]
    return StationStatus(
        station_id=record.id,
        name=station.name,
        at=station.local(now),
        setpoint=setpoint,
        hold=state.timeline.hold(now),
        later_holds=sorted(later, key=lambda hold: hold.since),
        soc=estimate
        and SocBelief(
            value=estimate.soc,
            lowest=estimate.lowest,
            highest=estimate.highest,
            believed_at=station.local(from_ms(estimate.believed_ms)),
        ),
        plan_age_s=(now - plan.summary.created_at).total_seconds() if plan else None,
        measurements={
            kind: Measurement(time=station.local(r.time), value=r.value, age_s=(now - r.time).total_seconds())
            for kind, r in readings.items()
        },
        next_day_ahead_at=day_ahead_at,
        next_replan_at=replan_at,
        alarms=[] if record.archived_at else _alarms(connection, record, state, setpoint),
    )


def _alarms(
    connection: Connection, record: StationRecord, state: StationState, setpoint: Setpoint
) -> list[Alarm]:
    plan = state.timeline.governing(state.at)
    notes = [*(plan.schedule.warnings if plan else ()), *settings_warnings(record.config)]
    if setpoint.limited_by:
        detail = f"The setpoint is limited by {' and '.join(setpoint.limited_by)}."
        notes.append(Notice(code="setpoint_limited", detail=detail))
    found = {
        note.code: Alarm(severity="info", **dict(note)) for note in notes if note.code not in OF_TELEMETRY
    }
    outcome = review(connection, record, state)
    for alarm in outcome.alarms:
        if alarm.cleared_at is None:
            fields = in_local_time(record, alarm).model_dump(include=set(Alarm.model_fields))
            found[alarm.code] = Alarm(**{**fields, "id": alarm.id if alarm.id in outcome.stored else None})
    return sorted(found.values(), key=lambda alarm: SEVERITIES.index(alarm.severity))
