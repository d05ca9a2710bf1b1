"""Accept jobs. A job's row is the promise that it will run; the queue only delivers it."""

import hashlib
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Self

from sqlalchemy import Connection

from app.engines.solver.progress import Progress
from app.errors import Conflict, TooMany
from app.operations.access.callers import Caller
from app.operations.context import Context
from app.schema import Notice
from app.store import audit, jobs
from app.store.jobs import Job, JobRecord, QueueName


@dataclass(frozen=True)
class NewJob:
    kind: str
    queue: QueueName
    station_id: str | None
    request: str
    warnings: Sequence[Notice] = ()
    is_dry_run: bool = False

    @property
    def digest(self) -> str:
        return hashlib.sha256(f"{self.kind}/{self.station_id}/{self.request}".encode()).hexdigest()


def _priority(new: NewJob, trigger: str) -> int:
    """What the battery is waiting for goes first, and what will never reach it goes last."""
    if new.is_dry_run:
        return 4
    return {"request": 3, "timer": 2}.get(trigger, 1)


def _job_id(caller: Caller, identity: str | None) -> str:
    if identity is None:
        return uuid.uuid4().hex
    return hashlib.sha256(f"{caller.id}/{identity}".encode()).hexdigest()[:32]


class Submissions:
    """Collects the jobs that a transaction adds, and dispatches them after it. Enter it first."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._added: list[JobRecord] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        for job in self._added if error_type is None else ():
            self._context.dispatch(job)

    def add(
        self,
        connection: Connection,
        caller: Caller,
        new: NewJob,
        now: datetime,
        trigger: str,
        identity: str | None,
    ) -> JobRecord:
        """Returns the earlier job if this caller has used this identity before."""
        job = JobRecord(
            id=_job_id(caller, identity),
            kind=new.kind,
            state="queued",
            progress=Progress(),
            error=None,
            station_id=new.station_id,
            trigger=trigger,
            created_at=now,
            started_at=None,
            ended_at=None,
            queue=new.queue,
            owner=caller.id,
            attempts=0,
            priority=_priority(new, trigger),
            delivery=jobs.new_delivery(),
            worker=None,
            request_digest=new.digest,
        )
        if jobs.add(connection, job, new.request, new.warnings):
            self._added.append(job)
            return job
        return jobs.find(connection, job.id) or job


def submit_request(
    context: Context,
    caller: Caller,
    new: NewJob,
    idempotency_key: str | None,
    check: Callable[[Connection, datetime], None] | None = None,
) -> Job:
    """Start a job for a caller. `check` may refuse it, unless it is the retry of one already accepted."""
    now = context.clock()
    with Submissions(context) as submissions, context.database.writing() as connection:
        job = jobs.find(connection, _job_id(caller, idempotency_key)) if idempotency_key else None
        if job is None:
            if jobs.count(connection, new.queue, "queued") >= (most := context.settings.max_queued_jobs):
                raise TooMany("queue_full", f"{most} jobs are waiting already. Try again when some have run.")
            if check:
                check(connection, now)
            job = submissions.add(connection, caller, new, now, "request", idempotency_key)
            audit.record(
                connection, now, caller.label, "job.started", new.station_id, id=job.id, kind=job.kind
            )
        if job.request_digest != new.digest:
            detail = f"This Idempotency-Key was used for a different request, job {job.id}."
            raise Conflict("idempotency_conflict", detail)
    return job.public()
