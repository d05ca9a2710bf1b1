"""The running service: database, workers, timers and webhooks, started and stopped together."""

import contextlib
import logging
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from sqlalchemy.exc import OperationalError

from app.clock import SteadyClock
from app.operations.context import Context
from app.operations.jobs.queue import JobQueue
from app.operations.jobs.run import Worker
from app.operations.jobs.studies import run_study_job
from app.operations.plans import polls
from app.operations.plans.runs import run_planning_job
from app.operations.plans.timers import Timers
from app.operations.stations.earnings import Settler
from app.operations.stations.review import AlarmWatch
from app.operations.upkeep.chores import Chores
from app.operations.upkeep.presence import Presence
from app.operations.upkeep.retention import apply_retention
from app.operations.upkeep.wrong_clock import follow_step_forward, note_lead
from app.operations.webhooks.courier import Courier
from app.store.database import cause_of

logger = logging.getLogger(__name__)

TICK_SECONDS = 1.0
_SWEEP_SECONDS = 2.0
_CHECK_SECONDS = 5.0
_HOUSEKEEPING_SECONDS = 600.0
_TIMERS_STUCK_SECONDS = 60.0


class Service:
    def __init__(self, context: Context) -> None:
        settings = context.settings
        self._queue = JobQueue(settings, context.database)
        self.context = replace(context, dispatch=self._queue.dispatch)
        context.database.on_change = partial(polls.note_change, self.context)
        self._presence = Presence(self.context)

        self._worker = Worker(
            self.context, self._presence.worker_id, {"control": run_planning_job, "study": run_study_job}
        )
        self.timers, self.courier = Timers(self.context), Courier(self.context)
        self.watch, self.settler = AlarmWatch(self.context), Settler(self.context)
        self._last_tick = time.monotonic()
        self._chores = Chores()
        self.every(settings.worker_timeout_s / 6, self._beat)
        self.every(TICK_SECONDS, self.courier.send_due)
        self.every(TICK_SECONDS, partial(follow_step_forward, self.context))
        self.every(_SWEEP_SECONDS, self._sweep)
        self.every(_SWEEP_SECONDS, self._watch)
        self.every(_SWEEP_SECONDS, self._settle)
        self.every(_SWEEP_SECONDS, self._tend_database)
        self.every(_SWEEP_SECONDS, partial(polls.keep_current, self.context))
        self.every(_CHECK_SECONDS, partial(polls.think_ahead, self.context))
        self.every(_CHECK_SECONDS, partial(note_lead, self.context))
        self.every(_CHECK_SECONDS, self._queue.redeliver_lost)
        self.every(_CHECK_SECONDS, self._worker.test_solvers)
        self.every(_HOUSEKEEPING_SECONDS, self._keep_house)
        if settings.scheduler:
            self.every(TICK_SECONDS, self._tick)

    def every(self, seconds: float, action: Callable[[], object]) -> None:
        self._chores.add(seconds, action)

    def start(self) -> None:
        """On a database that takes no writes it starts all the same, and answers from what is stored."""
        self._worker.start()
        try:
            self._beat()
            self._start_queue()
        except OperationalError as error:
            logger.error("The database takes no writes, so no job can run yet: %s", error.orig)
        self._chores.start()
        self._wait_at_clock_steps(True)
        logger.info("Started as worker %s.", self._presence.worker_id)

    def stop(self) -> None:
        """Running jobs go back to the queue, for another worker or the next start."""
        self._wait_at_clock_steps(False)
        self._chores.stop()
        self._worker.stop()
        self.courier.stop()
        self._queue.stop()
        with contextlib.suppress(OperationalError):
            self._presence.leave()
        self.context.database.close()
        logger.info("Stopped.")

    def readiness(self, *, ask_database: bool = True) -> dict[str, str]:
        """For each part, `ok`, `off`, or what is wrong."""
        ticking = "ok" if time.monotonic() - self._last_tick < _TIMERS_STUCK_SECONDS else "stuck"
        solving = "failing" if self._worker.failing else "ok"
        checks = {
            "database": "unreachable",
            "workers": "unknown",
            "solvers": solving if self._queue.served else "off",
            "timers": ticking if self.context.settings.scheduler else "off",
        }
        if not ask_database:
            return checks
        try:
            with self.context.database.reading(reserved=True) as connection:
                planning = any("control" in one.queues for one in self._presence.live_workers(connection))
        except OperationalError as error:
            return checks | {"database": cause_of(error)}
        return checks | {
            "database": self._presence.fault or "ok",
            "workers": "ok" if planning else "none for plans",
        }

    def _wait_at_clock_steps(self, waits: bool) -> None:
        if isinstance(self.context.clock, SteadyClock):
            self.context.clock.waits_at_steps = waits

    def _beat(self) -> None:
        serving = self._queue.served if self._queue.is_running else []
        self._presence.beat([name for name in serving if name not in self._worker.failing])

    def _start_queue(self) -> None:
        try:
            self._queue.start(self._presence.worker_id, self._worker.execute)
        except Exception as error:
            logger.error("The queue of jobs cannot be opened: %s", error)
        else:
            self._beat()

    def _tick(self) -> None:
        self.timers.tick()
        self._last_tick = time.monotonic()

    def _watch(self) -> None:
        self.watch.tick()

    def _settle(self) -> None:
        self.settler.tick()

    def _tend_database(self) -> None:
        if self._presence.fault is None:
            self.context.database.tend()

    def _sweep(self) -> None:
        if self._presence.fault is None and not self._queue.is_running:
            self._start_queue()
        self._presence.take_over_from_the_dead(self._queue.recover)
        self._worker.requeue_unattended()
        self._queue.dispatch_stranded()

    def _keep_house(self) -> None:
        apply_retention(self.context)
        self._queue.forget_finished()
