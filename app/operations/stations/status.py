"""A station at a glance, with whatever needs attention."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta
from typing import Literal

from sqlalchemy import Connection

from app.engines.station.orders.timeline import Hold
from app.engines.station.scheduling.starting_point import STALE_SOC
from app.engines.station.scheduling.timetable import day_ahead_due, next_runs
from app.operations.access.callers import Caller
from app.operations.context import Context
from app.operations.plans.in_force import load_timeline, versions_of_day
from app.operations.plans.requests import DAY_AHEAD, HOUR_AHEAD
from app.operations.plans.setpoint import Setpoint, setpoint_at
from app.schema import Notice, Schema
from app.series.kinds import SeriesKind
from app.series.view import Reading, SeriesView
from app.store import jobs, stations
from app.store.jobs import JobRecord
from app.store.plans import PlanRecord
from app.store.series import StoredTracks
from app.store.stations import StationRecord

Severity = Literal["critical", "warning", "info"]
SEVERITIES: tuple[Severity, ...] = ("critical", "warning", "info")

_GRACE = timedelta(minutes=2)
_Alarms = Iterator[tuple[Severity, str, str]]


class Alarm(Notice):
    severity: Severity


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
    station, series = record.config, SeriesView(StoredTracks(connection, record.id))
    timeline = load_timeline(connection, record.id, now, now)
    plan, hold, setpoint = timeline.governing(now), timeline.hold(now), setpoint_at(connection, record, now)
    readings = {kind: r for kind in SeriesKind if kind.is_measured and (r := series.latest(kind, now))}
    found = [
        *_plan_alarms(connection, record, plan, now),
        *_data_alarms(record, readings, now),
        *_order_alarms(record, setpoint, hold),
    ]
    # What is wrong now says more than the plan's warning about the same thing.
    alarms = {code: Alarm(severity=severity, code=code, detail=detail) for severity, code, detail in found}
    day_ahead_at, replan_at = map(station.local, next_runs(station, now)) if timers_on else (None, None)
    return StationStatus(
        station_id=record.id,
        name=station.name,
        at=station.local(now),
        setpoint=setpoint,
        hold=hold,
        plan_age_s=(now - plan.summary.created_at).total_seconds() if plan else None,
        measurements={
            kind: Measurement(time=station.local(r.time), value=r.value, age_s=(now - r.time).total_seconds())
            for kind, r in readings.items()
        },
        next_day_ahead_at=day_ahead_at,
        next_replan_at=replan_at,
        alarms=sorted(alarms.values(), key=lambda alarm: SEVERITIES.index(alarm.severity)),
    )


def _plan_alarms(
    connection: Connection, record: StationRecord, plan: PlanRecord | None, now: datetime
) -> _Alarms:
    if plan is None:
        yield (
            "critical",
            "no_plan",
            "No plan covers this moment. The battery gets zero power and the fallback droop.",
        )
    else:
        for warning in plan.schedule.warnings:
            yield "critical" if warning.code == "holding_plan" else "info", warning.code, warning.detail
    tomorrow = record.config.date_of(now) + timedelta(days=1)
    overdue = now > day_ahead_due(record.config, tomorrow) + _GRACE
    if overdue and not any(v.kind == "day_ahead" for v in versions_of_day(connection, record, tomorrow)):
        yield "warning", "tomorrow_unplanned", f"{tomorrow} has no day-ahead plan yet."
    for kind in (DAY_AHEAD, HOUR_AHEAD):
        job = _last_run(connection, record, kind, tomorrow)
        if job and job.error:
            code = f"{kind.replace('-', '_')}_failed"
            yield "warning", code, f"The last {kind} run failed. {job.error.detail}"


def _last_run(connection: Connection, record: StationRecord, kind: str, tomorrow: date) -> JobRecord | None:
    """A request counts only if it put a plan in force for today or tomorrow, so a dry run clears no alarm."""
    ended = [job for job in jobs.recent(connection, 20, station_id=record.id, kind=kind) if job.has_ended]
    days = (tomorrow - timedelta(days=1), tomorrow) if ended and ended[0].trigger == "request" else ()
    in_force = {version.job_id for day in days for version in versions_of_day(connection, record, day)}
    return next((job for job in ended if job.trigger != "request" or job.id in in_force), None)


def _data_alarms(record: StationRecord, readings: dict[SeriesKind, Reading], now: datetime) -> _Alarms:
    station, battery = record.config, record.config.battery
    for kind, label in ((SeriesKind.SOC, "SOC"), (SeriesKind.FREQUENCY, "frequency")):
        reading = readings.get(kind)
        if reading is None:
            yield "warning", f"{kind}_unknown", f"No {label} has been reported."
        elif now - reading.time > STALE_SOC:
            since = station.local(reading.time).isoformat(timespec="seconds")
            yield "warning", f"stale_{kind}", f"No {label} has been reported since {since}."
        elif kind is SeriesKind.SOC and not battery.soc_min - 1e-6 <= reading.value <= battery.soc_max + 1e-6:
            limits = f"{battery.soc_min:g} to {battery.soc_max:g}"
            yield "critical", "soc_out_of_limits", f"SOC is {reading.value:.3f}, outside {limits}."


def _order_alarms(record: StationRecord, setpoint: Setpoint, hold: Hold | None) -> _Alarms:
    if hold:
        until = record.config.local(hold.until).isoformat(timespec="seconds")
        yield "warning", "on_hold", f"An operator holds the battery at {hold.power_mw:g} MW until {until}."
    if setpoint.limited_by:
        yield "info", "setpoint_limited", f"The setpoint is limited by {' and '.join(setpoint.limited_by)}."
