"""Durable delivery of jobs to workers, on DBOS.

A workflow carries only a job's id and delivery. Its own id is the delivery, so that offering a
job twice is harmless, and a job that was handed back can be offered again.
"""

import contextlib
import logging
import queue
import sqlite3
import threading
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path

from dbos import DBOS, DBOSConfig, DBOSPortableJSONSerializer, SetEnqueueOptions, SetWorkflowID

from app.settings import Settings
from app.store import jobs
from app.store.database import Database
from app.store.jobs import JobRecord, QueueName
from app.store.postgres import CONNECT_ARGUMENTS, LOCK_WAIT_S

logger = logging.getLogger(__name__)

CONNECTIONS = 6

# A version that changed with each release would strand the jobs that are queued during an upgrade.
_APPLICATION_VERSION = "1"
_POLL_SECONDS = 0.2
_LAST_OFFERS_S = 2.0
_FINISHED = ["SUCCESS", "ERROR", "CANCELLED", "MAX_RECOVERY_ATTEMPTS_EXCEEDED"]


class JobQueue:
    """DBOS is a singleton, so a process runs one of these at a time."""

    def __init__(self, settings: Settings, database: Database) -> None:
        self._database = database
        # Much of a planning job is reading and storing, so two at a time keep one solver busy.
        wanted: dict[QueueName, int] = {"control": 2 * settings.plan_workers, "study": settings.study_workers}
        self._concurrency = wanted
        self.served = [name for name, count in wanted.items() if count]
        self._workflow: Callable[[str, str], None] | None = None
        self._offered: set[str] = set()
        self._in_hand: set[str] = set()
        self._solvers = max(settings.plan_workers, settings.study_workers)
        self._undelivered: set[str] = set()
        self._to_offer: queue.SimpleQueue[JobRecord | None] = queue.SimpleQueue()
        self._offerer = threading.Thread(target=self._keep_offering, name="job-offers", daemon=True)
        self._starting, self._is_stopped = threading.Lock(), False

    @property
    def is_running(self) -> bool:
        return self._workflow is not None

    def start(self, worker_id: str, execute: Callable[[str, str], None]) -> None:
        """It may be called again after a failure, as on a full disk."""
        with self._starting:
            if self._is_stopped or self.is_running:
                return
            try:
                self._workflow = self._launch(worker_id, execute)
            except BaseException:
                DBOS.destroy(destroy_registry=True)
                raise
            self._offerer.start()

    def _launch(self, worker_id: str, execute: Callable[[str, str], None]) -> Callable[[str, str], None]:
        config: DBOSConfig = {
            "name": "isdc",
            "system_database_url": self._system_database_url(),
            "application_version": _APPLICATION_VERSION,
            "executor_id": worker_id,
            "serializer": DBOSPortableJSONSerializer(),
            "sys_db_pool_size": CONNECTIONS,
            "sys_db_idle_transaction_timeout_sec": LOCK_WAIT_S,
            "log_level": "WARNING",
        }
        if not self._database.is_sqlite:
            config["db_engine_kwargs"] = {"connect_args": {**CONNECT_ARGUMENTS}}
        DBOS(config=config)

        # It has no step: the job's own row makes a second call harmless, and a step costs two transactions.
        @DBOS.workflow(name="job")
        def workflow(job_id: str, delivery: str) -> None:
            self._in_hand.add(delivery)
            try:
                execute(job_id, delivery)
            finally:
                self._in_hand.discard(delivery)
            self._wake("control")

        DBOS.listen_queues(self.served)
        DBOS.launch()
        for name, concurrency in self._concurrency.items():
            DBOS.register_queue(
                name,
                worker_concurrency=concurrency or 1,
                polling_interval_sec=_POLL_SECONDS,
                on_conflict="always_update" if concurrency else "never_update",
            )
        return workflow

    def stop(self) -> None:
        with self._starting:
            self._to_offer.put(None)
            if self._offerer.is_alive():
                self._offerer.join(_LAST_OFFERS_S)
            self._workflow, self._is_stopped = None, True
            DBOS.destroy(destroy_registry=True)

    def dispatch(self, job: JobRecord) -> None:
        """It returns at once. DBOS would keep its caller waiting for as long as the database is away."""
        if self.is_running:
            self._offered.add(job.delivery)
            self._to_offer.put(job)

    def _keep_offering(self) -> None:
        while (job := self._to_offer.get()) and (workflow := self._workflow):
            try:
                with SetWorkflowID(job.delivery), SetEnqueueOptions(priority=job.priority):
                    DBOS.enqueue_workflow(job.queue, workflow, job.id, job.delivery)
                self._wake(job.queue)
            except Exception as error:
                self._offered.discard(job.delivery)
                logger.warning("Job %s is stored but not yet queued, and is offered again: %s", job.id, error)

    def _wake(self, name: QueueName) -> None:
        """Take jobs now and not at the next poll, unless every solver has one: a look costs milliseconds."""
        if self.is_running and name in self.served and len(self._in_hand) <= self._solvers:
            DBOS.wake_queue(name)

    def dispatch_stranded(self) -> None:
        """Offer the jobs that were stored by the command line, handed back, or cut off by a crash."""
        with self._database.reading() as connection:
            queued = jobs.in_state(connection, "queued")
        self._offered &= {job.delivery for job in queued}
        for job in sorted(queued, key=lambda job: job.priority):
            if job.delivery not in self._offered:
                self.dispatch(job)

    def redeliver_lost(self) -> None:
        """Offer anew the queued jobs that two checks find missing from the queue, as after a failover."""
        if not (self.is_running and self._to_offer.empty()):
            return
        with self._database.reading() as connection:
            queued = {job.delivery: job for job in jobs.in_state(connection, "queued")}
        waiting = (
            DBOS.list_workflows(status="ENQUEUED", load_input=False, load_output=False) if queued else []
        )
        missing = set(queued) - {workflow.workflow_id for workflow in waiting}
        lost, self._undelivered = missing & self._undelivered, missing
        for delivery in lost:
            logger.warning("The queue has lost job %s. It is offered again.", queued[delivery].id)
            with self._database.writing() as connection:
                jobs.requeue(connection, queued[delivery])

    def recover(self, dead_worker_id: str) -> None:
        if self.is_running:
            DBOS.recover_workflows([dead_worker_id])

    def forget_finished(self) -> None:
        """DBOS keeps finished workflows for ever. The jobs table is the record."""
        before = (datetime.now(UTC) - timedelta(hours=1)).isoformat()
        while self.is_running and (
            done := DBOS.list_workflows(
                status=_FINISHED, completed_before=before, limit=500, load_input=False, load_output=False
            )
        ):
            DBOS.delete_workflows([workflow.workflow_id for workflow in done])

    def _system_database_url(self) -> str:
        url = self._database.url
        if not self._database.is_sqlite:
            return url.render_as_string(hide_password=False)
        path = Path(str(url.database))
        path = path.with_name(f"{path.stem}-queue{path.suffix}")
        with contextlib.closing(sqlite3.connect(path)) as connection:
            connection.execute("PRAGMA journal_mode=WAL")
        return f"sqlite:///{path}"
