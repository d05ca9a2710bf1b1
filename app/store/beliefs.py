"""Checkpoints of what was believed about a battery, from which its telemetry is followed on.

They are derived from the series, plans and holds. A change to the past deletes those after it.
"""

from collections.abc import Sequence

from pydantic import TypeAdapter
from sqlalchemy import Connection, bindparam, delete, func, insert, select

from app.engines.station.orders.belief import Belief
from app.series.grid import HOUR_MS
from app.store.tables import beliefs

_JSON = TypeAdapter(Belief)
_OF_STATION = beliefs.c.station_id == bindparam("station")
_LATEST = (
    select(beliefs.c.state)
    .where(_OF_STATION, beliefs.c.time_ms <= bindparam("at"))
    .order_by(beliefs.c.time_ms.desc())
    .limit(1)
)
_ADD = insert(beliefs)
_FORGET = delete(beliefs).where(_OF_STATION, beliefs.c.time_ms > bindparam("after"))
_THIN = delete(beliefs).where(
    _OF_STATION,
    beliefs.c.time_ms.between(bindparam("first"), bindparam("last")),
    beliefs.c.time_ms % HOUR_MS != 0,
)


def latest(connection: Connection, station_id: str, at_ms: int) -> Belief | None:
    state = connection.execute(_LATEST, {"station": station_id, "at": at_ms}).scalar()
    return None if state is None else _JSON.validate_json(state)


def add(connection: Connection, station_id: str, checkpoints: Sequence[Belief], since_ms: int) -> None:
    """They replace any after `since_ms`. Of those over an hour old, one an hour is kept."""
    forget_after(connection, station_id, since_ms)
    old = {"first": since_ms - 2 * HOUR_MS, "last": checkpoints[-1].time_ms - HOUR_MS}
    connection.execute(_THIN, {"station": station_id, **old})
    rows = [
        {"station_id": station_id, "time_ms": belief.time_ms, "state": _JSON.dump_json(belief).decode()}
        for belief in checkpoints
    ]
    connection.execute(_ADD, rows)


def forget_after(connection: Connection, station_id: str, time_ms: int) -> None:
    connection.execute(_FORGET, {"station": station_id, "after": time_ms})


def remove_before(connection: Connection, station_id: str, time_ms: int) -> None:
    connection.execute(
        delete(beliefs).where(_OF_STATION, beliefs.c.time_ms < time_ms), {"station": station_id}
    )


def last_time_ms(connection: Connection) -> int:
    """Of any station's checkpoints, or 0."""
    return connection.scalar(select(func.max(beliefs.c.time_ms))) or 0
