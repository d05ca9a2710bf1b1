"""The running service: database, workers, timers and webhooks, started and stopped together."""

import contextlib
import logging
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC

from apscheduler.schedulers.background import BackgroundScheduler
from sqlalchemy.exc import OperationalError

from app.operations.context import Context
from app.operations.jobs.queue import JobQueue
from app.operations.jobs.run import Worker
from app.operations.jobs.studies import run_study_job
from app.operations.plans.runs import run_planning_job
from app.operations.plans.timers import Timers
from app.operations.stations.earnings import Settler
from app.operations.stations.review import AlarmWatch
from app.operations.upkeep.presence import Presence, live_workers
from app.operations.upkeep.retention import apply_retention
from app.operations.webhooks.courier import Courier

logger = logging.getLogger(__name__)

TICK_SECONDS = 1.0
_SWEEP_SECONDS = 2.0
_HOUSEKEEPING_SECONDS = 600.0
_TIMERS_STUCK_SECONDS = 60.0


class Service:
    def __init__(self, context: Context) -> None:
        settings = context.settings
        self._queue = JobQueue(settings, context.database)
        self.context = replace(context, dispatch=self._queue.dispatch)
        self._presence = Presence(self.context, list(self._queue.served))

        self._worker = Worker(
            self.context, self._presence.worker_id, {"control": run_planning_job, "study": run_study_job}
        )
        self.timers, self.courier = Timers(self.context), Courier(self.context)
        self.watch, self.settler = AlarmWatch(self.context), Settler(self.context)
        self._last_tick = time.monotonic()
        self._scheduler = BackgroundScheduler(timezone=UTC)
        self.every(settings.worker_timeout_s / 6, self._presence.beat)
        self.every(TICK_SECONDS, self.courier.send_due)
        self.every(_SWEEP_SECONDS, self._sweep)
        self.every(_SWEEP_SECONDS, self._watch)
        self.every(_SWEEP_SECONDS, self._settle)
        self.every(_HOUSEKEEPING_SECONDS, self._keep_house)
        if settings.scheduler:
            self.every(TICK_SECONDS, self._tick)

    def every(self, seconds: float, action: Callable[[], None]) -> None:
        def attempt() -> None:
            try:
                action()
            except OperationalError as error:
                logger.error("The database cannot be reached: %s", error.orig)

        self._scheduler.add_job(attempt, "interval", seconds=seconds, coalesce=True, misfire_grace_time=None)

    def start(self) -> None:
        self._presence.beat()
        self._worker.start()
        self._queue.start(self._presence.worker_id, self._worker.execute)
        self._scheduler.start()
        logger.info("Started as worker %s.", self._presence.worker_id)

    def stop(self) -> None:
        """Running jobs go back to the queue, for another worker or the next start."""
        self._scheduler.shutdown()
        self._worker.stop()
        self.courier.stop()
        self._queue.stop()
        with contextlib.suppress(OperationalError):
            self._presence.leave()
        self.context.database.close()
        logger.info("Stopped.")

    def readiness(self) -> dict[str, str]:
        """For each part, `ok`, `off`, or what is wrong."""
        settings = self.context.settings
        ticking = "ok" if time.monotonic() - self._last_tick < _TIMERS_STUCK_SECONDS else "stuck"
        checks = {
            "database": "unreachable",
            "workers": "unknown",
            "timers": ticking if settings.scheduler else "off",
        }
        with contextlib.suppress(OperationalError), self.context.database.reading() as connection:
            planning = any("control" in worker.queues for worker in live_workers(connection, settings))
            checks |= {"database": "ok", "workers": "ok" if planning else "none for plans"}
        return checks

    def _tick(self) -> None:
        self.timers.tick()
        self._last_tick = time.monotonic()

    def _watch(self) -> None:
        self.watch.tick()

    def _settle(self) -> None:
        self.settler.tick()

    def _sweep(self) -> None:
        self._queue.dispatch_stranded()
        self._presence.take_over_from_the_dead(self._queue.recover)

    def _keep_house(self) -> None:
        apply_retention(self.context)
        self._queue.forget_finished()
