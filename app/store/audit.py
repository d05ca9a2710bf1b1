"""Who changed what. An entry is written in the same transaction as its change."""

from collections.abc import Collection
from datetime import UTC, datetime
from typing import Any

from pydantic_core import to_jsonable_python
from sqlalchemy import Connection, bindparam, insert, select

from app.schema import Schema
from app.store.tables import audit_log

_ADD = insert(audit_log)
_LAST_TIME = select(audit_log.c.time).order_by(audit_log.c.id.desc()).limit(1)
_LAST_TIME_OF_STATION = _LAST_TIME.where(audit_log.c.station_id == bindparam("station"))


class AuditEntry(Schema):
    id: int
    time: datetime
    actor: str
    action: str
    station_id: str | None
    detail: dict[str, Any]


def record(
    connection: Connection, now: datetime, actor: str, action: str, station_id: str | None, /, **detail: Any
) -> None:
    entry = {"time": now, "actor": actor, "action": action, "station_id": station_id}
    connection.execute(_ADD, {**entry, "detail": to_jsonable_python(detail)})


def recent(
    connection: Connection,
    limit: int,
    before_id: int | None,
    station_ids: Collection[str] | None,
    not_by: str | None = None,
) -> list[AuditEntry]:
    query = select(audit_log).order_by(audit_log.c.id.desc()).limit(limit)
    if before_id is not None:
        query = query.where(audit_log.c.id < before_id)
    if not_by is not None:
        query = query.where(audit_log.c.actor != not_by)
    if station_ids is not None:
        query = query.where(audit_log.c.station_id.in_(station_ids))
    return [AuditEntry(**row._mapping) for row in connection.execute(query)]


def has_since(connection: Connection, station_id: str, action_prefix: str, moment: datetime) -> bool:
    query = select(audit_log.c.id).where(
        audit_log.c.station_id == station_id,
        audit_log.c.action.startswith(action_prefix),
        audit_log.c.time > moment,
    )
    return connection.scalar(query.limit(1)) is not None


def last_time(connection: Connection, station_id: str | None = None) -> datetime:
    """Of the newest entry, or long ago."""
    query = _LAST_TIME if station_id is None else _LAST_TIME_OF_STATION
    return connection.scalar(query, {"station": station_id}) or datetime.fromtimestamp(0, UTC)
