"""Jobs: what was asked, how far it is, and what came of it."""

import uuid
from collections.abc import Collection, Sequence
from datetime import datetime
from functools import cache
from typing import Any, Literal

from pydantic import ConfigDict
from sqlalchemy import Connection, Integer, Row, Select, bindparam, delete, func, or_, select, update

from app.engines.solver.progress import Progress
from app.errors import IsdcError
from app.schema import Notice, Schema
from app.store.database import upsert
from app.store.tables import job_totals, jobs

JobState = Literal["queued", "running", "succeeded", "failed", "cancelled"]
QueueName = Literal["control", "study"]

UNFINISHED = ("queued", "running")


class JobError(Schema):
    """Further fields depend on the code, as in any error answer."""

    model_config = ConfigDict(extra="allow")

    code: str
    detail: str
    status: int

    @classmethod
    def of(cls, error: IsdcError) -> "JobError":
        return cls(code=error.code, detail=error.detail, status=error.status, **error.context)


class Job(Schema):
    id: str
    kind: str
    state: JobState
    progress: Progress
    error: JobError | None
    station_id: str | None
    trigger: str
    created_at: datetime
    started_at: datetime | None
    ended_at: datetime | None

    @property
    def has_ended(self) -> bool:
        return self.state not in UNFINISHED


class JobRecord(Job):
    queue: QueueName
    owner: str
    attempts: int
    """Starts that were not handed back in good order."""
    priority: int
    delivery: str
    worker: str | None
    request_digest: str

    def public(self) -> Job:
        return Job(**{name: getattr(self, name) for name in Job.model_fields})


_RECORDS = select(*(jobs.c[name] for name in JobRecord.model_fields))
_BY_ID = _RECORDS.where(jobs.c.id == bindparam("id"))
_REQUEST = select(jobs.c.request).where(jobs.c.id == bindparam("id"))
_COUNT = select(func.count()).where(jobs.c.state == bindparam("state"), jobs.c.queue == bindparam("queue"))
_CHANGE = update(jobs).where(
    jobs.c.id == bindparam("seen_id"),
    jobs.c.attempts == bindparam("seen_attempts"),
    jobs.c.delivery == bindparam("seen_delivery"),
    or_(*(jobs.c.state == state for state in UNFINISHED)),
)


def _record(row: Row[Any]) -> JobRecord:
    return JobRecord(**row._mapping)


def add(connection: Connection, record: JobRecord, request: str, warnings: Sequence[Notice] = ()) -> bool:
    """False if a job with this id exists already."""
    given = {"request": request, "input_warnings": [warning.model_dump() for warning in warnings] or None}
    query = upsert(connection, jobs).on_conflict_do_nothing().returning(jobs.c.id)
    return connection.execute(query, {**record.model_dump(), **given}).first() is not None


def find(connection: Connection, job_id: str) -> JobRecord | None:
    row = connection.execute(_BY_ID, {"id": job_id}).first()
    return None if row is None else _record(row)


def request(connection: Connection, job_id: str) -> str:
    return str(connection.execute(_REQUEST, {"id": job_id}).scalar_one())


def input_warnings(connection: Connection, job_id: str) -> list[Notice]:
    stored = connection.execute(select(jobs.c.input_warnings).where(jobs.c.id == job_id)).scalar_one()
    return [Notice(**warning) for warning in stored or ()]


def result(connection: Connection, job_id: str) -> str:
    return str(connection.execute(select(jobs.c.result).where(jobs.c.id == job_id)).scalar_one())


def in_state(connection: Connection, state: JobState) -> list[JobRecord]:
    query = _RECORDS.where(jobs.c.state == state).order_by(jobs.c.created_at)
    return [_record(row) for row in connection.execute(query)]


def recent(
    connection: Connection,
    limit: int,
    *,
    visible_to: tuple[str, Collection[str]] | None = None,
    **equal: str | None,
) -> list[JobRecord]:
    """Newest first. `visible_to` keeps the jobs of one owner or of some stations; `equal` tests columns."""
    equal = {name: value for name, value in equal.items() if value is not None}
    query = _recent(*equal)
    if visible_to is not None:
        query = query.where(or_(jobs.c.owner == visible_to[0], jobs.c.station_id.in_(visible_to[1])))
    return [_record(row) for row in connection.execute(query, {**equal, "limit": limit})]


@cache
def _recent(*columns: str) -> Select[Any]:
    query = _RECORDS.where(*(jobs.c[name] == bindparam(name) for name in columns))
    return query.order_by(jobs.c.created_at.desc()).limit(bindparam("limit", type_=Integer))


def new_delivery() -> str:
    return uuid.uuid4().hex


def requeue(connection: Connection, seen: JobRecord, **changes: Any) -> bool:
    waiting = {"state": "queued", "started_at": None, "worker": None, "delivery": new_delivery()}
    return change(connection, seen, **waiting, **changes)


def change(connection: Connection, seen: JobRecord, **changes: Any) -> bool:
    """Update a job unless it has ended, or been queued or started again, since it was seen."""
    as_seen = {"seen_id": seen.id, "seen_attempts": seen.attempts, "seen_delivery": seen.delivery}
    return connection.execute(_CHANGE, {**as_seen, **changes}).rowcount > 0


def oldest(connection: Connection, queue: str, state: str) -> datetime | None:
    query = select(func.min(jobs.c.created_at)).where(jobs.c.state == state, jobs.c.queue == queue)
    accepted: datetime | None = connection.scalar(query)
    return accepted


def count(connection: Connection, queue: str, state: str) -> int:
    return connection.execute(_COUNT, {"state": state, "queue": queue}).scalar_one()


def count_ending(connection: Connection, kind: str, state: str, solve_seconds: float | None) -> None:
    more = {"jobs": 1, "solves": int(solve_seconds is not None), "solve_seconds": solve_seconds or 0.0}
    sums = {name: job_totals.c[name] + amount for name, amount in more.items()}
    query = upsert(connection, job_totals).values(kind=kind, state=state, **more)
    connection.execute(query.on_conflict_do_update(index_elements=["kind", "state"], set_=sums))


def totals(connection: Connection) -> Sequence[Row[Any]]:
    return connection.execute(select(job_totals)).all()


def remove_ended_before(connection: Connection, moment: datetime) -> int:
    return connection.execute(
        delete(jobs).where(jobs.c.created_at < moment, jobs.c.ended_at < moment)
    ).rowcount
