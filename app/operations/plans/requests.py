"""What a planning job is asked to do, and when that is allowed."""

from datetime import date, datetime, timedelta

from sqlalchemy import Connection

from app.engines.station.config import Station
from app.engines.station.scheduling.starting_point import Occasion
from app.errors import Conflict
from app.operations.access.callers import SERVICE, Caller
from app.operations.context import Context
from app.operations.jobs.submission import NewJob, Submissions, submit_request
from app.schema import Day, Fraction, Moment, Schema
from app.store import plans, stations
from app.store.jobs import Job
from app.store.stations import StationRecord

DAY_AHEAD, HOUR_AHEAD = "day-ahead", "hour-ahead"


class DayAheadRequest(Schema):
    date: Day
    initial_soc: Fraction | None = None
    """SOC at the plan's first step. The default is projected from telemetry."""
    dry_run: bool = False

    def occasion(self, station: Station, now: datetime) -> Occasion:
        day, today = station.day(self.date), station.date_of(now)
        start = _not_begun(station, day.start, now)
        if start >= day.end:
            raise Conflict("day_over", f"Every step of {self.date} has begun.")
        measured_until = now if today <= self.date <= today + timedelta(days=1) else start
        given = None if self.initial_soc is None else (self.initial_soc, start)
        return Occasion(start, measured_until, min(now, measured_until), given, is_over=day.end <= now)


class HourAheadRequest(Schema):
    at: Moment | None = None
    """The plan takes effect from the first step boundary at or after this. The default is now."""
    soc: Fraction | None = None
    """SOC at `at`. The default comes from telemetry."""
    dry_run: bool = False

    def occasion(self, station: Station, now: datetime) -> Occasion:
        at = self.at or now
        start = _not_begun(station, station.next_boundary(at), now)
        measured_until = max(at, now) if station.date_of(at) == station.date_of(now) else at
        given = None if self.soc is None else (self.soc, at)
        return Occasion(start, measured_until, min(now, measured_until), given)


class HourAheadOrder(HourAheadRequest):
    """A request as a job holds it. A timer also names the start, which may be more than a step away."""

    start: datetime | None = None

    def occasion(self, station: Station, now: datetime) -> Occasion:
        if self.start is None:
            return super().occasion(station, now)
        return Occasion(station.next_boundary(max(self.start, now)), now, now)


def _not_begun(station: Station, start: datetime, now: datetime) -> datetime:
    """On the live day, a step that has begun is left alone."""
    if station.date_of(start) == station.date_of(now):
        return max(start, station.next_boundary(now))
    return start


def refuse_if_ran_live(connection: Connection, record: StationRecord, day: date, now: datetime) -> None:
    """A day ran live if it is over, and had a plan before it was."""
    end = record.config.day(day).end
    if end <= now and any(version.created_at < end for version in plans.of_day(connection, record.id, day)):
        detail = f"{day} ran live, and its plans are the record of what was ordered. Use dry_run."
        raise Conflict("day_closed", detail)


def request_plan(
    context: Context,
    caller: Caller,
    station_id: str,
    request: DayAheadRequest | HourAheadRequest,
    idempotency_key: str | None = None,
) -> Job:
    caller.require("operate", station_id)

    def check(connection: Connection, now: datetime) -> None:
        record = stations.get_active(connection, station_id)
        day = record.config.date_of(request.occasion(record.config, now).start)
        if not request.dry_run:
            refuse_if_ran_live(connection, record, day, now)

    return submit_request(context, caller, _job(station_id, request), idempotency_key, check)


def order_plan(
    connection: Connection,
    submissions: Submissions,
    station_id: str,
    order: DayAheadRequest | HourAheadOrder,
    now: datetime,
    trigger: str,
    once: str | None = None,
) -> Job:
    """A run that the service asks of itself. Orders with the same `once` make one job between them."""
    identity = None if once is None else f"{station_id}/{trigger}/{once}"
    return submissions.add(connection, SERVICE, _job(station_id, order), now, trigger, identity)


def _job(station_id: str, request: DayAheadRequest | HourAheadRequest) -> NewJob:
    kind = DAY_AHEAD if isinstance(request, DayAheadRequest) else HOUR_AHEAD
    return NewJob(kind, "control", station_id, request.model_dump_json(), is_dry_run=request.dry_run)
