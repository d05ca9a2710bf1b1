"""Operators' holds, past and present."""

from datetime import datetime

from sqlalchemy import Connection, bindparam, insert, select, update

from app.engines.station.orders.timeline import Hold
from app.store.tables import holds

_OVERLAPPING = (
    select(*(holds.c[name] for name in Hold.model_fields))
    .where(
        holds.c.station_id == bindparam("station"),
        holds.c.until > bindparam("start"),
        holds.c.since <= bindparam("end"),
        holds.c.since < holds.c.until,
    )
    .order_by(holds.c.id)
)


def overlapping(connection: Connection, station_id: str, start: datetime, end: datetime) -> list[Hold]:
    rows = connection.execute(_OVERLAPPING, {"station": station_id, "start": start, "end": end})
    return [Hold(**row._mapping) for row in rows]


def stations_on_hold(connection: Connection, at: datetime) -> list[str]:
    query = select(holds.c.station_id).where(holds.c.since <= at, holds.c.until > at).distinct()
    return list(connection.scalars(query))


def ended_between(connection: Connection, start: datetime, end: datetime) -> list[tuple[str, datetime]]:
    """The station and the end of each hold that ended after `start` and by `end`."""
    query = select(holds.c.station_id, holds.c.until).where(
        holds.c.until > start, holds.c.until <= end, holds.c.since < holds.c.until
    )
    return [(row.station_id, row.until) for row in connection.execute(query)]


def add(connection: Connection, station_id: str, hold: Hold) -> None:
    connection.execute(insert(holds).values(station_id=station_id, **dict(hold)))


def lift(connection: Connection, station_id: str, now: datetime, since: datetime | None = None) -> bool:
    """End the holds that are running, or the one that starts at `since`, even before it begins."""
    chosen = holds.c.since <= now if since is None else holds.c.since == since
    unended = (holds.c.station_id == station_id, holds.c.until > now, holds.c.since < holds.c.until)
    query = update(holds).where(*unended, chosen).values(until=max(now, since or now))
    return connection.execute(query).rowcount > 0
