"""An operator's hold: a fixed power and droop until a given time."""

from datetime import datetime

from app.clock import lead_of
from app.engines.station.orders.timeline import Hold
from app.errors import InvalidInput, NotFound
from app.operations.access.callers import Caller
from app.operations.context import Context, present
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
    since: Moment | None = None
    """When the hold starts. The default is now."""
    until: Moment
    reason: Text | None = None


def put_hold(context: Context, caller: Caller, station_id: str, request: HoldRequest) -> Hold:
    """One that starts now ends any that is running. A later one replaces any with the same start."""
    caller.require("operate", station_id)
    with context.database.writing() as connection:
        record = stations.get_active(connection, station_id, lock=True)
        now = present(context, connection, station_id)
        station, droop, since = record.config, request.droop_coefficient, max(request.since or now, now)
        if now - (lead := lead_of(context.clock)) < request.until <= now:
            # The sender goes by a clock that has stepped back. The hold lasts as long as they mean it to.
            request = request.model_copy(update={"until": request.until + lead})
        if request.until <= since:
            raise InvalidInput("invalid_input", f"until: must be after {station.local(since).isoformat()}.")
        if abs(request.power_mw) > station.battery.power_mw:
            raise InvalidInput("invalid_input", f"power_mw: the battery has {station.battery.power_mw:g} MW.")
        if droop is not None and droop > station.regulation.droop_max:
            raise InvalidInput(
                "invalid_input", f"droop_coefficient: the most is {station.regulation.droop_max:g}."
            )
        if droop is None:
            plan = load_timeline(connection, station_id, since, since).governing(since)
            day = station.date_of(since)
            droop = plan.schedule.droop_coefficient if plan else fallback_droop(connection, record, day)
        chosen = {"droop_coefficient": droop, "since": station.local(since), "placed_by": caller.label}
        hold = Hold(**{**dict(request), **chosen})
        holds.lift(connection, station_id, now, since if since > now else None)
        holds.add(connection, station_id, hold)
        stations.touch(connection, station_id)
        audit.record(connection, now, caller.label, "hold.set", station_id, **dict(hold))
    return hold


def get_hold(context: Context, caller: Caller, station_id: str) -> Hold:
    caller.require("read", station_id)
    with context.database.reading() as connection:
        stations.get(connection, station_id)
        now = present(context, connection, station_id)
        running = holds.overlapping(connection, station_id, now, now)
    if not running:
        raise NotFound("no_hold", f"The station {station_id!r} is not on hold.")
    return running[-1]


def release_hold(context: Context, caller: Caller, station_id: str, since: datetime | None = None) -> None:
    """Lift what is running, or the hold that starts at `since`. Releasing a free station does nothing."""
    caller.require("operate", station_id)
    with Submissions(context) as submissions, context.database.writing() as connection:
        record = stations.get(connection, station_id, lock=True)
        now = present(context, connection, station_id)
        if not holds.lift(connection, station_id, now, since):
            if since is not None:
                raise NotFound("no_hold", f"No hold that has yet to end starts at {since.isoformat()}.")
            return
        stations.touch(connection, station_id)
        which = {} if since is None else {"since": since}
        audit.record(connection, now, caller.label, "hold.released", station_id, **which)
        if since is None or since <= now:
            replan_after_change(connection, submissions, record, now, "hold", once=now.isoformat())
