"""Re-plans that cannot wait for the hour. Each is queued in the transaction of the change that causes it."""

from collections.abc import Callable
from datetime import date, datetime, timedelta

from sqlalchemy import Connection

from app.engines.station.scheduling.triggers import (
    limits_changed,
    market_changed,
    reserves_changed,
    soc_departure,
)
from app.operations.jobs.submission import Submissions
from app.operations.plans.following import StationState
from app.operations.plans.in_force import versions_of_day
from app.operations.plans.requests import DayAheadRequest, HourAheadOrder, order_plan
from app.series.view import SeriesView
from app.store import jobs, plans
from app.store.plans import PlanSummary
from app.store.series import StoredTracks
from app.store.stations import StationRecord

_IsOutdated = Callable[[PlanSummary, datetime], bool]


def replan_after_change(
    connection: Connection,
    submissions: Submissions,
    record: StationRecord,
    now: datetime,
    trigger: str,
    once: str | None = None,
    is_outdated: _IsOutdated | None = None,
) -> None:
    """Correct the rest of today. If the change reaches a planned tomorrow, plan that again too.

    `is_outdated` is asked about each day's newest version, from the first step that can still change.
    """
    station = record.config
    today = station.date_of(now)
    orders: list[DayAheadRequest | HourAheadOrder] = []
    # Reserve prices and awards may also come for a day that was planned further ahead.
    for day in (today + timedelta(days=n) for n in range(3 if trigger == "reserve" else 2)):
        if order := _order_for(connection, record, day, now, trigger, is_outdated):
            orders.append(order)
    if not orders:
        return
    # A job that has not started will read this change, so a burst of changes makes one re-plan.
    waiting = jobs.recent(connection, 10, station_id=record.id, state="queued", trigger=trigger)
    queued = {jobs.request(connection, job.id) for job in waiting}
    for order in orders:
        if order.model_dump_json() not in queued:
            order_plan(connection, submissions, record.id, order, now, trigger, once)


def _order_for(
    connection: Connection,
    record: StationRecord,
    day: date,
    now: datetime,
    trigger: str,
    is_outdated: _IsOutdated | None,
) -> DayAheadRequest | HourAheadOrder | None:
    station = record.config
    grid, versions = station.day(day), versions_of_day(connection, record, day)
    start = max(grid.start, station.next_boundary(now))
    if start >= grid.end:
        return None
    if trigger == "settings" and _planned_on_other_steps(connection, record, start, grid.end):
        return DayAheadRequest(date=day)
    if not versions or (is_outdated and not is_outdated(versions[-1], start)):
        return None
    if day == station.date_of(now) or (start == station.next_boundary(now) and trigger in ("soc", "hold")):
        return HourAheadOrder()
    if trigger not in ("soc", "hold") and any(version.kind == "day_ahead" for version in versions):
        return DayAheadRequest(date=day)
    return None


def _planned_on_other_steps(
    connection: Connection, record: StationRecord, start: datetime, end: datetime
) -> bool:
    """After a change of zone or step length, a correction has no day-ahead plan to build on."""
    versions = plans.overlapping(connection, record.id, start, end - timedelta(seconds=1))
    proper = [version for version in versions if version.kind != "holding"]
    return bool(proper) and not proper[-1].fits(record.config)


def replan_if_outdated(
    connection: Connection, submissions: Submissions, record: StationRecord, now: datetime, trigger: str
) -> None:
    """Plan each day again for which the inputs that `trigger` stands for have changed materially."""
    series = SeriesView(StoredTracks(connection, record.id))

    def is_outdated(version: PlanSummary, start: datetime) -> bool:
        planned = plans.load_inputs(connection, version)
        if trigger == "reserve":
            return reserves_changed(
                record.config, series, planned, plans.load(connection, version).schedule, start, now
            )
        return (limits_changed if trigger == "limit" else market_changed)(
            record.config, series, planned, start, now
        )

    replan_after_change(connection, submissions, record, now, trigger, is_outdated=is_outdated)


def replan_if_soc_strays(
    connection: Connection, submissions: Submissions, record: StationRecord, state: StationState
) -> None:
    station, now, estimate = record.config, state.at, state.followed.belief.soc
    if estimate is None:
        return
    start, timeline = station.next_boundary(now), state.timeline
    plan, departure = timeline.governing(start), soc_departure(station, timeline, estimate, now)
    if plan and departure:
        # A run that fails is not repeated until SOC has moved further.
        once = f"{start.isoformat()}/{plan.summary.id}/{departure}"
        replan_after_change(connection, submissions, record, now, "soc", once)
