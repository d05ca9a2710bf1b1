"""Carry one job from queued to its end."""

import contextlib
import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

from pydantic import BaseModel
from sqlalchemy import Connection
from sqlalchemy.exc import OperationalError

from app.engines.solver.progress import Progress, Report
from app.errors import IsdcError, SolverFailure
from app.logs import tagged
from app.operations.context import Context
from app.operations.jobs.ending import end_job
from app.operations.jobs.solvers import SolverPool
from app.store import jobs, workers
from app.store.database import as_refusal, is_too_slow
from app.store.jobs import JobRecord, QueueName

logger = logging.getLogger(__name__)

MAX_ATTEMPTS = 3
_WATCH_SECONDS = 0.25
_RECONNECT_SECONDS = 1.0
_SIGNAL_GRACE_SECONDS = 1.0

_Case = TypeVar("_Case")
_Result = TypeVar("_Result")


class _Withdrawn(Exception):
    """The job was cancelled, or another worker has taken it over."""


class _ShuttingDown(Exception):
    pass


@dataclass
class JobRun:
    """A running job, as its handler sees it."""

    context: Context
    job: JobRecord
    request: str
    pool: SolverPool
    deadline_s: float
    stopping: threading.Event
    solve_seconds: float | None = None

    def __post_init__(self) -> None:
        self._watched = time.monotonic()

    def solve(self, function: Callable[[_Case, Report], _Result], case: _Case) -> _Result:
        """Call the function in a solver process, which is ended on a cancel or at the deadline."""
        return self.pool.call(function, case, self._watch)

    def succeed(self, connection: Connection, result: BaseModel | str) -> None:
        """Store the result in the transaction of the job's effects, which a cancel then undoes."""
        if not end_job(connection, self.job, self.context.clock(), result, self.solve_seconds):
            raise _Withdrawn

    def with_database(self, action: Callable[[], _Result]) -> _Result:
        """Call it again until the database is back, so that an outage costs no result and no attempt."""
        return _outlasting_outages(action, self.stopping)

    def _watch(self, progress: Progress | None, solve_seconds: float, done: bool) -> None:
        self.solve_seconds = solve_seconds
        if done:
            return
        if self.stopping.is_set():
            raise _ShuttingDown
        if solve_seconds > self.deadline_s:
            raise SolverFailure(
                "deadline_exceeded", f"The solver gave no answer within {self.deadline_s:g} s."
            )
        if time.monotonic() - self._watched >= _WATCH_SECONDS:
            # An hour's solving is not thrown away because the database is restarting.
            with contextlib.suppress(OperationalError):
                self._exchange_news(progress)
            self._watched = time.monotonic()

    def _exchange_news(self, progress: Progress | None) -> None:
        with self.context.database.reading() as connection:
            stored = jobs.find(connection, self.job.id)
        ours = ("running", self.job.attempts, self.job.delivery)
        if stored is None or (stored.state, stored.attempts, stored.delivery) != ours:
            raise _Withdrawn
        if progress is not None and progress != stored.progress:
            with self.context.database.writing() as connection:
                jobs.change(connection, self.job, progress=progress.model_dump())


def _outlasting_outages(action: Callable[[], _Result], stopping: threading.Event) -> _Result:
    timeouts = 0
    while True:
        try:
            return action()
        except OperationalError as error:
            logger.warning("The job waits for the database: %s", error.orig)
            timeouts += is_too_slow(error)
            if timeouts >= MAX_ATTEMPTS:
                raise as_refusal(error) from None
            if stopping.wait(_RECONNECT_SECONDS):
                raise _ShuttingDown from None


class Worker:
    def __init__(
        self,
        context: Context,
        worker_id: str,
        handlers: Mapping[QueueName, Callable[[Context, JobRun], None]],
    ) -> None:
        self._context, self._id, self._handlers = context, worker_id, handlers
        settings = context.settings
        # Studies yield the processor to plans and polls.
        self._pools: dict[QueueName, SolverPool] = {
            "control": SolverPool(settings.plan_workers, settings.solver_memory_mb),
            "study": SolverPool(settings.study_workers, settings.solver_memory_mb, 10),
        }
        self._deadlines = {"control": settings.plan_deadline_s, "study": settings.study_deadline_s}
        self._stopping = threading.Event()
        self._idle = threading.Condition()
        self._running: Counter[str] = Counter()
        self._unattended: set[tuple[str, int]] = set()
        self.failing: dict[QueueName, str] = {}
        """The queues whose solvers failed their last test, each with the cause."""

    def start(self) -> None:
        for pool in self._pools.values():
            pool.start()
        self.test_solvers()

    def test_solvers(self) -> None:
        failing = {name: fault for name, pool in self._pools.items() if (fault := pool.test())}
        if failing and failing != self.failing:
            logger.error("The solvers fail: %s", next(iter(failing.values())))
        self.failing = failing

    def stop(self) -> None:
        with self._idle:
            self._stopping.set()
            self._idle.wait_for(lambda: not self._running, timeout=10)
        for pool in self._pools.values():
            pool.stop()

    def execute(self, job_id: str, delivery: str) -> None:
        """If this is cut short, as by an outage during a stop, a sweep queues the job again."""
        with self._idle:
            self._running += Counter([job_id])
        try:
            with tagged(job_id=job_id), contextlib.suppress(_ShuttingDown):
                if run := _outlasting_outages(lambda: self._claim(job_id, delivery), self._stopping):
                    self._run(run)
        finally:
            with self._idle:
                self._running -= Counter([job_id])
                self._idle.notify_all()

    def requeue_unattended(self) -> None:
        """Queue again the jobs that are marked as running, and that two sweeps find nobody running."""
        with self._context.database.reading() as connection:
            running = jobs.in_state(connection, "running")
            others = {worker.id for worker in workers.list_all(connection)} - {self._id}
        alone = [job for job in running if job.worker not in others and job.id not in self._running]
        seen_before, self._unattended = self._unattended, {(job.id, job.attempts) for job in alone}
        for job in (job for job in alone if (job.id, job.attempts) in seen_before):
            logger.warning("Nobody is running job %s. It is queued again.", job.id)
            with self._context.database.writing() as connection:
                if not self._give_up(connection, job):
                    jobs.requeue(connection, job)

    def _give_up(self, connection: Connection, job: JobRecord) -> bool:
        if is_lost := job.state == "running" and job.attempts >= MAX_ATTEMPTS:
            lost = SolverFailure("worker_lost", f"The job was cut off {job.attempts} times.")
            end_job(connection, job, self._context.clock(), lost)
        return is_lost

    def _claim(self, job_id: str, delivery: str) -> JobRun | None:
        """A job that is already running was cut off, and starts again."""
        with self._context.database.writing() as connection:
            job = jobs.find(connection, job_id)
            if job is None or job.delivery != delivery or self._give_up(connection, job):
                return None
            now = self._context.clock()
            claim = {"state": "running", "attempts": job.attempts + 1, "started_at": now, "worker": self._id}
            if not jobs.change(connection, job, **claim):
                return None
            request = jobs.request(connection, job_id)
        pool, deadline_s = self._pools[job.queue], self._deadlines[job.queue]
        return JobRun(self._context, job.model_copy(update=claim), request, pool, deadline_s, self._stopping)

    def _run(self, run: JobRun) -> None:
        try:
            if self._stopping.is_set():
                raise _ShuttingDown
            run.with_database(lambda: self._handlers[run.job.queue](self._context, run))
            logger.info("The %s job succeeded.", run.job.kind, extra={"station_id": run.job.station_id})
        except _Withdrawn:
            pass
        except _ShuttingDown:
            self._hand_back(run)
        except IsdcError as error:
            # A supervisor's stop may reach the solver process a moment before it reaches this one.
            if error.code == "solver_crashed" and self._stopping.wait(_SIGNAL_GRACE_SECONDS):
                self._hand_back(run)
            else:
                self._fail(run, error)
        except Exception as error:
            logger.exception("The job met an unexpected error.")
            self._fail(
                run, IsdcError("internal_error", f"The job failed with {type(error).__name__}. See the log.")
            )

    def _hand_back(self, run: JobRun) -> None:
        """A stop in good order does not count as an attempt."""
        with contextlib.suppress(OperationalError), self._context.database.writing() as connection:
            jobs.requeue(connection, run.job, attempts=run.job.attempts - 1)

    def _fail(self, run: JobRun, error: IsdcError) -> None:
        logger.warning("The %s job failed: %s", run.job.kind, error, extra={"station_id": run.job.station_id})

        def store() -> None:
            with self._context.database.writing() as connection:
                end_job(connection, run.job, self._context.clock(), error, run.solve_seconds)

        run.with_database(store)
