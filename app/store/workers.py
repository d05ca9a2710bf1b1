"""The processes that are at work on this database, known by their heartbeats."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from sqlalchemy import Connection, delete, func, select, update

from app.store.database import upsert
from app.store.tables import workers

_LONG_AGO = datetime(2000, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class WorkerRecord:
    id: str
    queues: list[str]
    heartbeat_at: datetime
    silent_for: timedelta
    """A heartbeat from before the clock stepped back lies ahead, and is as old as it is far away."""

    @property
    def has_retired(self) -> bool:
        return self.heartbeat_at == _LONG_AGO


def _now(connection: Connection) -> datetime:
    """Machines' clocks differ, so heartbeats go by the database server's."""
    if connection.dialect.name == "sqlite":
        return datetime.now(UTC)
    now: datetime = connection.execute(select(func.clock_timestamp())).scalar_one()
    return now


def beat(connection: Connection, worker_id: str, queues: list[str]) -> None:
    state = {"queues": queues, "heartbeat_at": _now(connection)}
    query = upsert(connection, workers).values(id=worker_id, **state)
    connection.execute(query.on_conflict_do_update(index_elements=["id"], set_=state))


def retire(connection: Connection, worker_id: str) -> None:
    """The row stays, so that another worker clears up what this one was offered last."""
    connection.execute(update(workers).where(workers.c.id == worker_id).values(heartbeat_at=_LONG_AGO))


def list_all(connection: Connection) -> list[WorkerRecord]:
    now = _now(connection)
    return [
        WorkerRecord(row.id, row.queues, row.heartbeat_at, abs(now - row.heartbeat_at))
        for row in connection.execute(select(workers))
    ]


def remove_if_silent(connection: Connection, seen: WorkerRecord) -> None:
    silent = workers.c.heartbeat_at == seen.heartbeat_at
    connection.execute(delete(workers).where(workers.c.id == seen.id, silent))
