"""Read and acknowledge a station's alarms."""

import contextlib
from datetime import datetime

from sqlalchemy.exc import DatabaseError

from app.errors import NotFound
from app.operations.access.callers import Caller
from app.operations.context import Context
from app.operations.stations.review import in_local_time, review_station
from app.store import alarms, audit, stations
from app.store.alarms import AlarmRecord, Severity

SEVERITIES: tuple[Severity, ...] = ("critical", "warning", "info")


def list_alarms(
    context: Context,
    caller: Caller,
    station_id: str,
    standing: bool | None = None,
    cleared_before: datetime | None = None,
    limit: int = 100,
) -> list[AlarmRecord]:
    """Every standing alarm, worst first, and then up to `limit` past ones, the last to be cleared first."""
    caller.require("read", station_id)
    # What is stored can be read even when the database takes no writes.
    with contextlib.suppress(DatabaseError):
        review_station(context, station_id)
    with context.database.reading() as connection:
        record, found = stations.get(connection, station_id), []
        if standing is not False and cleared_before is None:
            found = sorted(
                alarms.standing(connection, station_id), key=lambda a: SEVERITIES.index(a.severity)
            )
        if not standing:
            found += alarms.past(connection, station_id, limit, cleared_before)
    return [in_local_time(record, alarm) for alarm in found]


def acknowledge(context: Context, caller: Caller, station_id: str, alarm_id: str) -> AlarmRecord:
    """Record who first saw the alarm. That does not clear it."""
    caller.require("operate", station_id)
    now = context.clock()
    with context.database.writing() as connection:
        record = stations.get(connection, station_id, lock=True)
        alarm = alarms.find(connection, station_id, alarm_id)
        if alarm is None:
            raise NotFound("alarm_not_found", f"The station {station_id!r} has no alarm {alarm_id!r}.")
        if alarm.acknowledged_at is None:
            alarm = alarm.model_copy(update={"acknowledged_at": now, "acknowledged_by": caller.label})
            alarms.replace(connection, alarm)
            audit.record(
                connection, now, caller.label, "alarm.acknowledged", station_id, id=alarm.id, code=alarm.code
            )
    return in_local_time(record, alarm)
