"""Connections and transactions.

Whatever may pass, such as an outage, a lock, a full disk or a read-only server, is an `OperationalError`.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from sqlalchemy import URL, Connection, Engine, Executable, Row, Table, make_url
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import ArgumentError, DatabaseError, DBAPIError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeout

from app.errors import InvalidInput, Unavailable
from app.settings import Settings
from app.store.postgres import Postgres
from app.store.sqlite import Sqlite

CONNECTIONS, RESERVED_CONNECTIONS, GLANCE_CONNECTIONS = 16, 5, 3
"""For requests and jobs; for polls, the heartbeat and readiness; and for the first look of each poll."""

_CHANGED = "changed_stations"
_READ_ONLY, _FULL, _LOCKED, _SLOW = "read-only", "out of disk space", "locked by another writer", "too slow"
_CAUSES = {
    "25006": _READ_ONLY,
    "53100": _FULL,
    "55P03": _LOCKED,
    "40P01": _LOCKED,
    "57014": _SLOW,
    "SQLITE_READONLY": _READ_ONLY,
    "SQLITE_FULL": _FULL,
    "SQLITE_IOERR": "on a disk that is full or failing",
    "SQLITE_BUSY": _LOCKED,
}


def database_url(settings: Settings) -> URL:
    if settings.database_url is None:
        return URL.create("sqlite", database=str(settings.data_dir.resolve() / "isdc.sqlite"))
    try:
        url = make_url(settings.database_url)
    except (ArgumentError, ValueError):
        raise InvalidInput("invalid_settings", "ISDC_DATABASE_URL is not a database URL.") from None
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return url
    raise InvalidInput(
        "invalid_settings", "ISDC_DATABASE_URL must name a PostgreSQL server or an SQLite file."
    )


class Database:
    def __init__(self, url: URL) -> None:
        self.url = url
        self.is_sqlite = url.get_backend_name() == "sqlite"
        self._server = Sqlite(url) if self.is_sqlite else Postgres(url)
        self.engine = self._server.engine(CONNECTIONS)
        self._reserved = self._server.engine(RESERVED_CONNECTIONS)
        self._glances = self._server.engine(GLANCE_CONNECTIONS, for_glances=True)
        self.on_change: Callable[[Connection, str], Callable[[], None]] | None = None
        """Sees each changed station at the end of its transaction. What it returns is called on commit."""

    @contextmanager
    def reading(self, *, reserved: bool = False, patient: bool = False) -> Iterator[Connection]:
        """One consistent snapshot.

        `reserved` takes a connection that requests and jobs cannot use up. `patient` lifts the time limits,
        for work that grows with the database.
        """
        with (
            self._connect(self._reserved if reserved else self.engine) as connection,
            self._server.transaction(connection, writes=False, patient=patient),
        ):
            yield connection

    @contextmanager
    def writing(self, *, reserved: bool = False, patient: bool = False) -> Iterator[Connection]:
        """All of the block's changes are on disk when it ends, or none are."""
        with (
            self._server.writer(patient=patient),
            self._connect(self._reserved if reserved else self.engine) as connection,
            self._server.transaction(connection, writes=True, patient=patient),
        ):
            changed = connection.info[_CHANGED] = set[str]()
            yield connection
            effects = [self.on_change(connection, one) for one in changed] if self.on_change else []
        for effect in effects:
            effect()

    def glance(self, query: Executable, parameters: Mapping[str, Any]) -> Row[Any]:
        """One row in one round trip. On SQLite it waits for no writer."""
        try:
            with self._connect(self._glances) as connection:
                return connection.execute(query, parameters).one()
        except OperationalError as error:
            if not error.connection_invalidated:
                raise
        # These connections are not tested before use, and the server may have restarted since the last.
        with self._connect(self._glances) as connection:
            return connection.execute(query, parameters).one()

    def tend(self) -> None:
        """Clear what an outage has left behind. Call it every few seconds while writes succeed."""
        if isinstance(self._server, Sqlite):
            self._server.share_again()
        else:
            with self.writing(reserved=True) as connection:
                self._server.end_stalled_sessions(connection)

    def close(self) -> None:
        for engine in (self.engine, self._reserved, self._glances):
            engine.dispose()

    def _connect(self, engine: Engine) -> Connection:
        try:
            return self._server.checkout(engine)
        except PoolTimeout:
            raise OperationalError(None, None, ConnectionError("every connection is in use")) from None


def note_change(connection: Connection, station_id: str) -> None:
    connection.info.setdefault(_CHANGED, set()).add(station_id)


def cause_of(error: DBAPIError) -> str:
    """Words that complete "The database is", and give away no address or name."""
    code = getattr(error.orig, "sqlstate", None) or getattr(error.orig, "sqlite_errorname", "")
    known = _CAUSES.get("_".join(code.split("_")[:2]))
    return known or (_LOCKED if isinstance(error.orig, TimeoutError) else "unreachable")


def is_too_slow(error: DBAPIError) -> bool:
    return cause_of(error) == _SLOW


def as_refusal(error: DBAPIError) -> Unavailable:
    return Unavailable("database_unavailable", f"The database is {cause_of(error)}. Try again.")


@contextmanager
def naming_failures() -> Iterator[None]:
    try:
        yield
    except DatabaseError as error:
        cause = str(error.orig).strip().splitlines()[0]
        raise Unavailable("database_unavailable", f"The database cannot be used: {cause}") from None


def upsert(connection: Connection, table: Table) -> sqlite.Insert | postgresql.Insert:
    """An insert that can be told what to do on a conflict."""
    return sqlite.insert(table) if connection.dialect.name == "sqlite" else postgresql.insert(table)
