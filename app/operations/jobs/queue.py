"""Durable delivery of jobs to workers, on DBOS.

A workflow carries only a job's id and delivery. Its own id is the delivery, so that offering a
job twice is harmless, and a job that was handed back can be offered again.
"""

import contextlib
import contextvars
import sqlite3
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path

from dbos import DBOS, DBOSConfig, DBOSPortableJSONSerializer, SetWorkflowID

from app.settings import Settings
from app.store import jobs
from app.store.database import Database
from app.store.jobs import JobRecord, QueueName

# A version that changed with each release would strand the jobs that are queued during an upgrade.
_APPLICATION_VERSION = "1"
_POLL_SECONDS = 0.2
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

    def start(self, worker_id: str, execute: Callable[[str, str], None]) -> None:
        config: DBOSConfig = {
            "name": "isdc",
            "system_database_url": self._system_database_url(),
            "application_version": _APPLICATION_VERSION,
            "executor_id": worker_id,
            "serializer": DBOSPortableJSONSerializer(),
            "sys_db_pool_size": 10,
            "log_level": "WARNING",
        }
        DBOS(config=config)

        @DBOS.step(name="execute_job")
        def step(job_id: str, delivery: str) -> None:
            execute(job_id, delivery)

        @DBOS.workflow(name="job")
        def workflow(job_id: str, delivery: str) -> None:
            step(job_id, delivery)

        DBOS.listen_queues(self.served)
        DBOS.launch()
        for name, concurrency in self._concurrency.items():
            DBOS.register_queue(
                name,
                worker_concurrency=concurrency or 1,
                polling_interval_sec=_POLL_SECONDS,
                on_conflict="always_update" if concurrency else "never_update",
            )
        self._workflow = workflow

    def stop(self) -> None:
        self._workflow = None
        DBOS.destroy(destroy_registry=True)

    def dispatch(self, job: JobRecord) -> None:
        # A running job may queue the next, which DBOS allows only outside that job's context.
        contextvars.Context().run(self._enqueue, job)

    def _enqueue(self, job: JobRecord) -> None:
        if self._workflow is None:
            return
        with SetWorkflowID(job.delivery):
            DBOS.enqueue_workflow(job.queue, self._workflow, job.id, job.delivery)
        self._offered.add(job.delivery)
        if job.queue in self.served:
            DBOS.wake_queue(job.queue)

    def dispatch_stranded(self) -> None:
        """Offer the jobs that were stored by the command line, handed back, or cut off by a crash."""
        with self._database.reading() as connection:
            queued = jobs.in_state(connection, "queued")
        self._offered &= {job.delivery for job in queued}
        for job in queued:
            if job.delivery not in self._offered:
                self.dispatch(job)

    def recover(self, dead_worker_id: str) -> None:
        DBOS.recover_workflows([dead_worker_id])

    def forget_finished(self) -> None:
        """DBOS keeps finished workflows for ever. The jobs table is the record."""
        before = (datetime.now(UTC) - timedelta(hours=1)).isoformat()
        while done := DBOS.list_workflows(
            status=_FINISHED, completed_before=before, limit=500, load_input=False, load_output=False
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
