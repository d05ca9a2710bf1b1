"""Start each station's runs when they are due.

A tick asks what is due now, rather than what time it is, and names each run after the instant that
it serves. So a late tick catches up only the latest run, a clock change neither skips nor doubles
one, and two replicas that tick together make one job.
"""

import logging
from datetime import datetime, timedelta

from sqlalchemy.exc import OperationalError

from app.engines.station.scheduling.timetable import day_ahead_runs, latest_replan_start
from app.operations.context import Context
from app.operations.jobs.submission import Submissions
from app.operations.plans.events import replan_after_change
from app.operations.plans.in_force import versions_of_day
from app.operations.plans.requests import DAY_AHEAD, DayAheadRequest, HourAheadOrder, order_plan
from app.series.grid import to_ms
from app.store import holds, jobs, stations
from app.store.stations import StationRecord

logger = logging.getLogger(__name__)

RETRY_EVERY = timedelta(minutes=15)


class Timers:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._settled: dict[str, tuple[object, ...]] = {}
        self._holds_seen_until: datetime | None = None

    def tick(self) -> None:
        now = self._context.clock()
        with self._context.database.reading() as connection:
            records = stations.list_all(connection)
        for record in records:
            try:
                self._tick_station(record, now)
            except OperationalError as error:
                # The others are tried, because this may be a lock on one station.
                logger.error("The timers of station %s wait for the database: %s", record.id, error.orig)
            except Exception:
                logger.exception("The timers of station %s failed.", record.id)
        self._replan_after_holds(now)

    def _tick_station(self, record: StationRecord, now: datetime) -> None:
        station = record.config
        start = station.next_boundary(max(latest_replan_start(station, now), now))
        tomorrow = station.date_of(now) + timedelta(days=1)
        last_due = max((due for due in day_ahead_runs(station, tomorrow) if due <= now), default=None)
        days = {station.date_of(start)} | ({tomorrow} if last_due else set())
        attempt = f"{record.inputs_revision}/{to_ms(now) // int(RETRY_EVERY.total_seconds() * 1000)}"
        situation = (latest_replan_start(station, now), days, last_due, attempt)
        if self._settled.get(record.id) == situation:
            return
        with Submissions(self._context) as submissions, self._context.database.writing() as connection:
            stations.get(connection, record.id, lock=True)
            waiting = False
            for day in sorted(days):
                versions = versions_of_day(connection, record, day)
                # A plan made by hand before the due time is made again, with the latest forecasts.
                since = last_due if day == tomorrow else None
                if any(v.kind == "day_ahead" and (since is None or v.created_at >= since) for v in versions):
                    continue
                last = jobs.recent(connection, 1, station_id=record.id, kind=DAY_AHEAD, trigger="timer")
                if last and not last[0].has_ended:
                    waiting = True
                    break
                order, run = DayAheadRequest(date=day), f"/{since}" if station.reserves else ""
                job = order_plan(
                    connection, submissions, record.id, order, now, "timer", f"{day}/{attempt}{run}"
                )
                waiting = waiting or not job.has_ended
            # A holding plan freezes the fallback droop for the day, so a proper plan gets its chance first.
            if not waiting or versions_of_day(connection, record, station.date_of(start)):
                due = latest_replan_start(station, now)
                once = f"{due.isoformat()}/{station.timezone}/{station.step_seconds}"
                order_plan(connection, submissions, record.id, HourAheadOrder(start=due), now, "timer", once)
        if not waiting:
            self._settled[record.id] = situation

    def _replan_after_holds(self, now: datetime) -> None:
        since = min(self._holds_seen_until or now, now)
        with self._context.database.reading() as connection:
            ended = holds.ended_between(connection, since, now)
        for station_id, until in ended:
            with Submissions(self._context) as submissions, self._context.database.writing() as connection:
                record = stations.get(connection, station_id, lock=True)
                if not record.archived_at:
                    replan_after_change(connection, submissions, record, now, "hold", once=until.isoformat())
        self._holds_seen_until = now
