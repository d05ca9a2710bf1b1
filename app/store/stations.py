"""Stations' settings and change counters."""

from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import Any

from sqlalchemy import Connection, Row, bindparam, insert, select, update

from app.engines.station.config import Station
from app.errors import Conflict, NotFound
from app.store.database import note_change, upsert
from app.store.tables import past_settings, stations

_BY_ID = select(stations).where(stations.c.id == bindparam("id"))
_LOCKED = _BY_ID.with_for_update(key_share=True)
_TOUCH = (
    update(stations).where(stations.c.id == bindparam("station")).values(revision=stations.c.revision + 1)
)
_TOUCH_INPUTS = _TOUCH.values(inputs_revision=stations.c.revision + 1)


@dataclass(frozen=True)
class StationRecord:
    id: str
    config: Station
    config_version: int
    revision: int
    inputs_revision: int
    archived_at: datetime | None


@lru_cache(maxsize=4096)
def _parse(config: str) -> Station:
    return Station.model_validate_json(config)


def _record(row: Row[Any]) -> StationRecord:
    return StationRecord(
        row.id, _parse(row.config), row.config_version, row.revision, row.inputs_revision, row.archived_at
    )


def get(connection: Connection, station_id: str, *, lock: bool = False) -> StationRecord:
    """With `lock`, other writers to this station wait until the transaction ends."""
    row = connection.execute(_LOCKED if lock else _BY_ID, {"id": station_id}).first()
    if row is None:
        raise NotFound("station_not_found", f"There is no station {station_id!r}.")
    return _record(row)


def get_active(connection: Connection, station_id: str, *, lock: bool = False) -> StationRecord:
    """For a change, which an archived station refuses."""
    record = get(connection, station_id, lock=lock)
    if record.archived_at:
        detail = f"The station {station_id!r} is archived. Send its settings again to bring it back."
        raise Conflict("station_archived", detail)
    return record


def list_all(connection: Connection, *, archived: bool = False) -> list[StationRecord]:
    """Those in service, or else the archived ones."""
    wanted = stations.c.archived_at.is_not(None) if archived else stations.c.archived_at.is_(None)
    return [
        _record(row) for row in connection.execute(select(stations).where(wanted).order_by(stations.c.id))
    ]


def revisions(connection: Connection) -> dict[str, int]:
    return dict(connection.execute(select(stations.c.id, stations.c.revision)).all())


def earlier_settings(connection: Connection, station_id: str) -> list[tuple[Station, datetime]]:
    """Each with the moment at which it was replaced, oldest first."""
    query = select(past_settings).where(past_settings.c.station_id == station_id)
    return [
        (_parse(row.config), row.until)
        for row in connection.execute(query.order_by(past_settings.c.config_version))
    ]


def set_archived(connection: Connection, station_id: str, moment: datetime | None) -> None:
    connection.execute(update(stations).where(stations.c.id == station_id).values(archived_at=moment))
    touch(connection, station_id, inputs=True)


def add(connection: Connection, station_id: str, config: Station, now: datetime) -> bool:
    """False if the id is taken."""
    counters = {"config_version": 1, "revision": 1, "inputs_revision": 1}
    values = {"id": station_id, "config": config.model_dump_json(), "created_at": now}
    query = upsert(connection, stations).values(**values, **counters).on_conflict_do_nothing()
    return connection.execute(query.returning(stations.c.id)).first() is not None


def replace_config(connection: Connection, record: StationRecord, config: Station, now: datetime) -> None:
    before = {
        "config_version": record.config_version,
        "config": record.config.model_dump_json(),
        "until": now,
    }
    connection.execute(insert(past_settings).values(station_id=record.id, **before))
    changes = {"config": config.model_dump_json(), "config_version": record.config_version + 1}
    connection.execute(update(stations).where(stations.c.id == record.id).values(changes))
    touch(connection, record.id, inputs=True)


def touch(connection: Connection, station_id: str, *, inputs: bool = False) -> None:
    """Record that something about the station has changed."""
    note_change(connection, station_id)
    connection.execute(_TOUCH_INPUTS if inputs else _TOUCH, {"station": station_id})
