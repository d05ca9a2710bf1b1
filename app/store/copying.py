"""Copy a whole database to or from a single SQLite file."""

from pathlib import Path

from sqlalchemy import URL, Connection, delete, func, insert, literal, select

from app.errors import Conflict
from app.store.database import Database
from app.store.migrate import is_current, upgrade
from app.store.tables import console_sessions, metadata, workers

_BATCH = 200
_TRANSIENT = (workers, console_sessions)


def open_file(path: Path) -> Database:
    return Database(URL.create("sqlite", database=str(path)))


def snapshot_to(database: Database, path: Path) -> None:
    """One consistent state, taken while the service runs. `path` is an empty file."""
    if database.is_sqlite:
        with database.engine.connect() as connection:
            connection.exec_driver_sql("VACUUM INTO ?", (str(path),))
        return
    copy = open_file(path)
    try:
        upgrade(copy)
        with database.reading(patient=True) as source, copy.writing() as target:
            if not is_current(source):
                detail = (
                    "The database has another release's schema. Back it up with that release or with pg_dump."
                )
                raise Conflict("other_schema", detail)
            replace_contents(source, target)
    finally:
        copy.close()


def is_empty(connection: Connection) -> bool:
    kept = (table for table in metadata.sorted_tables if table not in _TRANSIENT)
    return not any(
        connection.execute(select(literal(1)).select_from(table).limit(1)).first() for table in kept
    )


def replace_contents(source: Connection, target: Connection) -> None:
    for table in reversed(metadata.sorted_tables):
        target.execute(delete(table))
    for table in (table for table in metadata.sorted_tables if table not in _TRANSIENT):
        for rows in source.execute(select(table).execution_options(yield_per=_BATCH)).mappings().partitions():
            target.execute(insert(table), [dict(row) for row in rows])
        serial = table.autoincrement_column
        if serial is not None and target.dialect.name == "postgresql":
            sequence = func.pg_get_serial_sequence(table.name, serial.name)
            target.execute(select(func.setval(sequence, func.coalesce(func.max(serial), 0) + 1, False)))
