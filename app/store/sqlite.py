"""Connections to an SQLite file, which can still be read when its disk is full."""

import contextlib
import logging
import sqlite3
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, QueuePool, create_engine, event
from sqlalchemy.exc import OperationalError

logger = logging.getLogger(__name__)

LOCK_WAIT_S = 30
"""There is one writer at a time, so this must outlast the storing of the largest file."""

_GLANCE_WAIT_S = 0.1
_NO_ROOM_FOR_INDEX = ("SQLITE_IOERR_SHMOPEN", "SQLITE_IOERR_SHMSIZE", "SQLITE_FULL")


class Sqlite:
    """Processes share an index of the write-ahead log through a file, which even a reader must first make.

    With no room for that file, this process keeps the index in memory and has the database to itself.
    """

    def __init__(self, url: URL) -> None:
        self._url = url
        self._engines: list[Engine] = []
        # SQLite's own wait for the write lock sleeps and polls. Threads queue here instead.
        self._one_writer = threading.Lock()
        self._queued_s = 0.0
        """How long the thread that is now the writer waited for its turn."""
        self._is_private, self._gate = False, threading.RLock()

    def engine(self, connections: int, *, for_glances: bool = False) -> Engine:
        engine = create_engine(
            self._url,
            hide_parameters=True,
            pool_size=connections,
            max_overflow=-1,
            # The connection that was used last has the most pages in its cache.
            pool_use_lifo=True,
            connect_args={"timeout": _GLANCE_WAIT_S if for_glances else LOCK_WAIT_S},
        )
        event.listen(engine, "do_connect", self._connect)
        self._engines.append(engine)
        return engine

    def checkout(self, engine: Engine) -> Connection:
        with self._gate if self._is_private else contextlib.nullcontext():
            return engine.connect()

    @contextlib.contextmanager
    def transaction(self, connection: Connection, *, writes: bool, patient: bool) -> Iterator[None]:
        with connection.begin():
            with _waiting_less(connection, self._queued_s if writes and not patient else 0.0):
                while not _began(connection, "BEGIN IMMEDIATE" if writes else "BEGIN", patient=patient):
                    logger.warning("Waiting for another process to finish writing.")
            yield

    @contextlib.contextmanager
    def writer(self, *, patient: bool) -> Iterator[None]:
        asked = time.monotonic()
        if not self._one_writer.acquire(timeout=-1 if patient else LOCK_WAIT_S):
            raise OperationalError(None, None, TimeoutError("database is locked"))
        try:
            self._queued_s = time.monotonic() - asked
            yield
        finally:
            self._one_writer.release()

    def share_again(self) -> None:
        """Both kinds of connection must never be open at once, so this needs a moment when none is in use."""
        if not self._is_private:
            return
        with self._gate:
            if not any(isinstance(e.pool, QueuePool) and e.pool.checkedout() for e in self._engines):
                for engine in self._engines:
                    engine.dispose()
                self._is_private = False

    def _connect(self, _dialect: object, _record: object, args: list[Any], options: dict[str, Any]) -> Any:
        if not self._is_private:
            try:
                return _open(args[0], options)
            except sqlite3.OperationalError as error:
                if error.sqlite_errorname not in _NO_ROOM_FOR_INDEX:
                    raise
                logger.error("The database's disk is full. No other process can use it until there is room.")
                self._is_private = True
        return _open(f"{Path(args[0]).resolve().as_uri()}?vfs=unix-excl", {**options, "uri": True})


def _open(name: str, options: dict[str, Any]) -> sqlite3.Connection:
    # The driver would begin transactions late and leave schema changes out of them.
    connection: sqlite3.Connection = sqlite3.connect(name, isolation_level=None, **options)
    try:
        for pragma in ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON"):
            connection.execute(f"PRAGMA {pragma}")
    except BaseException:
        connection.close()
        raise
    return connection


@contextlib.contextmanager
def _waiting_less(connection: Connection, waited_s: float) -> Iterator[None]:
    """The wait for this process's other writers and the wait for other processes share one limit."""
    if waited_s < _GLANCE_WAIT_S:
        yield
        return
    connection.exec_driver_sql(f"PRAGMA busy_timeout = {max(0, round(1000 * (LOCK_WAIT_S - waited_s)))}")
    try:
        yield
    finally:
        connection.exec_driver_sql(f"PRAGMA busy_timeout = {round(1000 * LOCK_WAIT_S)}")


def _began(connection: Connection, statement: str, *, patient: bool) -> bool:
    try:
        connection.exec_driver_sql(statement)
    except OperationalError as error:
        if patient and getattr(error.orig, "sqlite_errorname", "") == "SQLITE_BUSY":
            return False
        raise
    return True
