"""Re-plans that cannot wait for the hour. Each is queued in the transaction of the change that causes it."""

from datetime import datetime, timedelta

from sqlalchemy import Connection

from app.operations.jobs.submission import Submissions
from app.operations.plans.in_force import load_timeline, versions_of_day
from app.operations.plans.requests import DayAheadRequest, HourAheadOrder, order_plan
from app.series.kinds import SeriesKind
from app.series.view import SeriesView
from app.store import jobs, plans
from app.store.series import StoredTracks
from app.store.stations import StationRecord

SOC_TOLERANCE = 0.05
"""The least departure from the plan that is worth a re-plan. Below it lies the error of an SOC estimate."""


def replan_after_change(
    connection: Connection,
    submissions: Submissions,
    record: StationRecord,
    now: datetime,
    trigger: str,
    changed: tuple[datetime, datetime | None] | None = None,
    once: str | None = None,
) -> None:
    """Correct the rest of today. If the change reaches a planned tomorrow, plan that again too."""
    station = record.config
    since, until = changed or (now, None)
    today = station.date_of(now)
    orders: list[DayAheadRequest | HourAheadOrder] = []
    for day in (today, today + timedelta(days=1)):
        grid, versions = station.day(day), versions_of_day(connection, record, day)
        start = max(grid.start, station.next_boundary(now))
        if start >= grid.end or since >= grid.end or (until is not None and until <= start):
            continue
        if trigger == "settings" and _planned_on_other_steps(connection, record, start, grid.end):
            orders.append(DayAheadRequest(date=day))
        elif not versions:
            continue
        elif day == today or (start == station.next_boundary(now) and trigger in ("soc", "hold")):
            orders.append(HourAheadOrder())
        elif trigger in ("limit", "settings") and any(v.kind == "day_ahead" for v in versions):
            orders.append(DayAheadRequest(date=day))
    # A job that has not started will read this change, so a burst of changes makes one re-plan.
    waiting = jobs.recent(connection, 10, station_id=record.id, state="queued", trigger=trigger)
    queued = {jobs.request(connection, job.id) for job in waiting}
    for order in orders:
        if order.model_dump_json() not in queued:
            order_plan(connection, submissions, record.id, order, now, trigger, once)


def _planned_on_other_steps(
    connection: Connection, record: StationRecord, start: datetime, end: datetime
) -> bool:
    """After a change of zone or step length, a correction has no day-ahead plan to build on."""
    versions = plans.overlapping(connection, record.id, start, end - timedelta(seconds=1))
    proper = [version for version in versions if version.kind != "holding"]
    return bool(proper) and not proper[-1].fits(record.config)


def replan_if_soc_strays(
    connection: Connection, submissions: Submissions, record: StationRecord, now: datetime
) -> None:
    station, battery = record.config, record.config.battery
    # A sender's clock may run a little ahead of ours.
    reading = SeriesView(StoredTracks(connection, record.id)).latest(
        SeriesKind.SOC, now + timedelta(seconds=30)
    )
    if reading is None or now >= reading.holds_until:
        return
    timeline = load_timeline(connection, record.id, reading.time, reading.time)
    step = timeline.step(reading.time)
    if step is None or timeline.hold(reading.time):
        return
    elapsed = (reading.time - step.start) / timedelta(seconds=station.step_seconds)
    planned = step.soc_start + elapsed * (step.soc_end - step.soc_start)
    departure = reading.value - planned
    margin = step.soc_high - step.soc_end if departure > 0 else step.soc_end - step.soc_low
    out_of_limits = (
        not min(battery.soc_min, planned) - 0.005 <= reading.value <= max(battery.soc_max, planned) + 0.005
    )
    if abs(departure) > max(margin, SOC_TOLERANCE) or out_of_limits:
        # The running step cannot change, so SOC stays astray until it ends. Only a further move counts.
        once = f"{step.start.isoformat()}/{int(departure / SOC_TOLERANCE)}"
        replan_after_change(connection, submissions, record, now, "soc", once=once)
