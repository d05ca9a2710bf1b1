"""Alarms, standing and past. They are never deleted."""

from datetime import datetime
from typing import Literal

from sqlalchemy import Connection, bindparam, insert, select, update

from app.schema import Notice
from app.store.tables import alarms

Severity = Literal["critical", "warning", "info"]


class AlarmRecord(Notice):
    id: str
    station_id: str
    severity: Severity
    raised_at: datetime
    """For a fault of telemetry this is a time of measurement, as are the next two."""
    last_seen_at: datetime
    cleared_at: datetime | None = None
    """Null while the alarm stands."""
    acknowledged_at: datetime | None = None
    acknowledged_by: str | None = None


_OF_STATION = select(*(alarms.c[name] for name in AlarmRecord.model_fields)).where(
    alarms.c.station_id == bindparam("station")
)
_STANDING = _OF_STATION.where(alarms.c.cleared_at.is_(None)).order_by(alarms.c.sequence)
_CLEARED_SINCE = _OF_STATION.where(alarms.c.cleared_at >= bindparam("since")).order_by(alarms.c.sequence)
_REPLACE = update(alarms).where(alarms.c.id == bindparam("alarm"))


def standing(connection: Connection, station_id: str) -> list[AlarmRecord]:
    return [AlarmRecord(**row._mapping) for row in connection.execute(_STANDING, {"station": station_id})]


def cleared_since(connection: Connection, station_id: str, since: datetime) -> list[AlarmRecord]:
    rows = connection.execute(_CLEARED_SINCE, {"station": station_id, "since": since})
    return [AlarmRecord(**row._mapping) for row in rows]


def past(connection: Connection, station_id: str, limit: int, before: datetime | None) -> list[AlarmRecord]:
    """The last to be cleared first."""
    cleared = alarms.c.cleared_at.is_not(None) if before is None else alarms.c.cleared_at < before
    query = (
        _OF_STATION.where(cleared).order_by(alarms.c.cleared_at.desc(), alarms.c.sequence.desc()).limit(limit)
    )
    return [AlarmRecord(**row._mapping) for row in connection.execute(query, {"station": station_id})]


def find(connection: Connection, station_id: str, alarm_id: str) -> AlarmRecord | None:
    row = connection.execute(_OF_STATION.where(alarms.c.id == alarm_id), {"station": station_id}).first()
    return None if row is None else AlarmRecord(**row._mapping)


def add(connection: Connection, alarm: AlarmRecord) -> None:
    connection.execute(insert(alarms), dict(alarm))


def replace(connection: Connection, alarm: AlarmRecord) -> None:
    connection.execute(_REPLACE, {"alarm": alarm.id, **dict(alarm)})
