"""API keys. Only a digest of each secret is kept."""

from collections.abc import Collection
from datetime import datetime
from typing import Literal

from sqlalchemy import Connection, String, bindparam, cast, func, insert, select, true, update

from app.schema import Schema
from app.store.database import Database
from app.store.tables import api_keys, stations

Role = Literal["read", "operate", "admin"]


class ApiKey(Schema):
    id: str
    name: str
    role: Role
    stations: list[str] | None
    """Null for every station."""
    created_at: datetime
    revoked_at: datetime | None = None


_FIELDS = tuple(ApiKey.model_fields)
_KEYS = select(*(api_keys.c[name] for name in _FIELDS))
_ACTIVE = _KEYS.where(api_keys.c.digest == bindparam("digest"), api_keys.c.revoked_at.is_(None))
_REVISION = select(
    select(stations.c.revision)
    .where(stations.c.id == bindparam("station"))
    .scalar_subquery()
    .label("revision")
).subquery()
_KEY = _ACTIVE.subquery()
_KEY_AND_REVISION = select(_KEY, _REVISION).join_from(_REVISION, _KEY, true(), isouter=True)
_MANY_KEYS_AND_REVISIONS = select(
    select(func.aggregate_strings(api_keys.c.digest, " "))
    .where(api_keys.c.digest.in_(bindparam("digests", expanding=True)), api_keys.c.revoked_at.is_(None))
    .scalar_subquery(),
    select(func.aggregate_strings(stations.c.id + "=" + cast(stations.c.revision, String), " "))
    .where(stations.c.id.in_(bindparam("stations", expanding=True)))
    .scalar_subquery(),
)


def add(connection: Connection, key: ApiKey, digest: str) -> None:
    connection.execute(insert(api_keys).values(**dict(key), digest=digest))


def find_active(connection: Connection, digest: str) -> ApiKey | None:
    row = connection.execute(_ACTIVE, {"digest": digest}).first()
    return None if row is None else ApiKey(**row._mapping)


def find_with_revision(database: Database, digest: str, station_id: str) -> tuple[ApiKey | None, int | None]:
    """The active key and the station's revision, which is all that most polls need of the database."""
    row = database.glance(_KEY_AND_REVISION, {"digest": digest, "station": station_id})
    return None if row.id is None else ApiKey(**dict(zip(_FIELDS, row, strict=False))), row.revision


def active_with_revisions(
    database: Database, digests: Collection[str], station_ids: Collection[str]
) -> tuple[set[str], dict[str, int]]:
    """As one row, because SQLite's driver gives up the interpreter's lock for every cell."""
    asked = {"digests": list(digests), "stations": list(station_ids)}
    active, revisions = ((text or "").split() for text in database.glance(_MANY_KEYS_AND_REVISIONS, asked))
    return set(active), {name: int(number) for name, number in (pair.split("=") for pair in revisions)}


def revoked_ids(connection: Connection) -> list[str]:
    return list(connection.scalars(select(api_keys.c.id).where(api_keys.c.revoked_at.is_not(None))))


def active_digest(connection: Connection, key_id: str) -> str | None:
    query = select(api_keys.c.digest).where(api_keys.c.id == key_id, api_keys.c.revoked_at.is_(None))
    return connection.execute(query).scalar_one_or_none()


def list_all(connection: Connection) -> list[ApiKey]:
    return [ApiKey(**row._mapping) for row in connection.execute(_KEYS.order_by(api_keys.c.created_at))]


def revoke(connection: Connection, key_id: str, now: datetime) -> bool:
    active = (api_keys.c.id == key_id, api_keys.c.revoked_at.is_(None))
    return connection.execute(update(api_keys).where(*active).values(revoked_at=now)).rowcount > 0
