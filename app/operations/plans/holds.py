"""An operator's hold: a fixed power and droop until a given time."""

from app.engines.station.orders.timeline import Hold
from app.errors import InvalidInput, NotFound
from app.operations.access.callers import Caller
from app.operations.context import Context
from app.operations.jobs.submission import Submissions
from app.operations.plans.events import replan_after_change
from app.operations.plans.in_force import fallback_droop, load_timeline
from app.schema import Moment, NonNegative, Number, Schema, Text
from app.store import audit, holds, stations


class HoldRequest(Schema):
    power_mw: Number
    """Discharge is positive."""
    droop_coefficient: NonNegative | None = None
    """The default is the coefficient of the plan in force."""
    until: Moment
    reason: Text | None = None


def put_hold(context: Context, caller: Caller, station_id: str, request: HoldRequest) -> Hold:
    """The hold starts now, and replaces any other."""
    caller.require("operate", station_id)
    now = context.clock()
    with context.database.writing() as connection:
        record = stations.get(connection, station_id, lock=True)
        station, droop = record.config, request.droop_coefficient
        if request.until <= now:
            raise InvalidInput("invalid_input", f"until: must be after {station.local(now).isoformat()}.")
        if abs(request.power_mw) > station.battery.power_mw:
            raise InvalidInput("invalid_input", f"power_mw: the battery has {station.battery.power_mw:g} MW.")
        if droop is not None and droop > station.pfr.droop_max:
            raise InvalidInput("invalid_input", f"droop_coefficient: the most is {station.pfr.droop_max:g}.")
        if droop is None:
            plan = load_timeline(connection, station_id, now, now).governing(now)
            today = station.date_of(now)
            droop = plan.schedule.droop_coefficient if plan else fallback_droop(connection, record, today)
        hold = Hold(**{**dict(request), "droop_coefficient": droop}, since=station.local(now))
        holds.end_running(connection, station_id, now)
        holds.add(connection, station_id, hold)
        stations.touch(connection, station_id)
        audit.record(connection, now, caller.label, "hold.set", station_id, **dict(hold))
    return hold


def get_hold(context: Context, caller: Caller, station_id: str) -> Hold:
    caller.require("read", station_id)
    now = context.clock()
    with context.database.reading() as connection:
        stations.get(connection, station_id)
        running = holds.overlapping(connection, station_id, now, now)
    if not running:
        raise NotFound("no_hold", f"The station {station_id!r} is not on hold.")
    return running[-1]


def release_hold(context: Context, caller: Caller, station_id: str) -> None:
    """Releasing a station that is not on hold does nothing."""
    caller.require("operate", station_id)
    now = context.clock()
    with Submissions(context) as submissions, context.database.writing() as connection:
        record = stations.get(connection, station_id, lock=True)
        if holds.end_running(connection, station_id, now):
            stations.touch(connection, station_id)
            audit.record(connection, now, caller.label, "hold.released", station_id)
            replan_after_change(connection, submissions, record, now, "hold", once=now.isoformat())
