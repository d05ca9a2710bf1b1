"""Readings that wait to be sent: on disk, or in memory while the disk cannot be written."""

import contextlib
import sqlite3
import time
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from app.gateway.faults import warn
from app.gateway.readings import Reading

MOST_IN_MEMORY = 200_000

_RETRY_S = 2.0
_DAMAGED = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
# An exclusive lock needs no shared-memory file, which a full disk would refuse. Small pages spare flash.
_SCHEMA = """
PRAGMA locking_mode = EXCLUSIVE;
PRAGMA page_size = 1024;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
CREATE TABLE IF NOT EXISTS readings (
    id INTEGER PRIMARY KEY AUTOINCREMENT, kind TEXT NOT NULL, time_ms INTEGER NOT NULL, value REAL NOT NULL
);
CREATE INDEX IF NOT EXISTS by_kind ON readings (kind);
"""


class Batch(NamedTuple):
    """Of one kind, in order of arrival."""

    readings: list[Reading]
    ids: list[int]
    """Empty for readings from memory."""

    def first(self, count: int) -> "Batch":
        return Batch(self.readings[:count], self.ids[:count])


class Spool:
    """Once it is full, the oldest readings are dropped. One thread must make every call."""

    def __init__(self, path: Path, capacity: int) -> None:
        self._path, self._capacity = path, capacity
        self._database: sqlite3.Connection | None = None
        self._unwritten: deque[Reading] = deque(maxlen=min(capacity, MOST_IN_MEMORY))
        self._sent_ids: dict[str, int] = {}
        """The last of each kind. A full disk may not let them be deleted."""
        self._retry_at = 0.0
        self.is_failing = False
        self.has_dropped = False
        """Since readings were last sent."""

    def add(self, readings: Sequence[Reading]) -> None:
        if self.is_failing and time.monotonic() < self._retry_at:
            self._hold(readings)
            return
        with self._transaction() as database:
            if database:
                rows = [*self._unwritten, *readings]
                database.executemany("INSERT INTO readings (kind, time_ms, value) VALUES (?, ?, ?)", rows)
                trim = "DELETE FROM readings WHERE id <= (SELECT max(id) FROM readings) - ?"
                dropped = database.execute(trim, (self._capacity,)).rowcount
                database.commit()
                self._unwritten.clear()
                self._note_dropped(dropped)
                self.is_failing = self.is_failing and not rows
                return
        self._hold(readings)

    def oldest(self, kind: str, most: int) -> Batch:
        query = "SELECT id, time_ms, value FROM readings WHERE kind = ? AND id > ? ORDER BY id LIMIT ?"
        with self._transaction() as database:
            if database and (
                rows := database.execute(query, (kind, self._sent_ids.get(kind, 0), most)).fetchall()
            ):
                return Batch([Reading(kind, *row[1:]) for row in rows], [row[0] for row in rows])
        return Batch(list(islice((one for one in self._unwritten if one.kind == kind), most)), [])

    def remove(self, batch: Batch) -> None:
        """A reading that has moved from memory to disk meanwhile is sent again, which is harmless."""
        self.has_dropped = False
        if not batch.ids:
            sent = set(batch.readings)
            self._unwritten = deque(
                (one for one in self._unwritten if one not in sent), self._unwritten.maxlen
            )
            return
        kind = batch.readings[0].kind
        self._sent_ids[kind] = batch.ids[-1]
        with self._transaction() as database:
            if database:
                database.execute("DELETE FROM readings WHERE kind = ? AND id <= ?", (kind, batch.ids[-1]))

    def redate(self, since_ms: int, by_ms: int) -> None:
        moved = (
            one._replace(time_ms=one.time_ms + by_ms) if one.time_ms >= since_ms else one
            for one in self._unwritten
        )
        self._unwritten = deque(moved, self._unwritten.maxlen)
        with self._transaction() as database:
            if database:
                database.execute(
                    "UPDATE readings SET time_ms = time_ms + ? WHERE time_ms >= ?", (by_ms, since_ms)
                )

    def close(self) -> None:
        if self._database:
            with contextlib.suppress(sqlite3.Error):
                self._database.close()
        self._database = None

    def _hold(self, readings: Sequence[Reading]) -> None:
        wanted = len(self._unwritten) + len(readings)
        self._unwritten.extend(readings)
        self._note_dropped(wanted - len(self._unwritten))

    def _note_dropped(self, count: int) -> None:
        if count:
            self.has_dropped = True
            warn("spool full", "The buffer is full, and its oldest readings are being dropped.")

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection | None]:
        """Gives None if the file cannot be opened. A fault of the disk ends the block and is noted."""
        database = self._opened()
        try:
            with database or contextlib.nullcontext():
                yield database
        except sqlite3.Error as error:
            self._fail(error)

    def _opened(self) -> sqlite3.Connection | None:
        if self._database is None and time.monotonic() >= self._retry_at:
            try:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                self._database = sqlite3.connect(self._path)
                self._database.executescript(_SCHEMA)
            except (sqlite3.Error, OSError) as error:
                self.close()
                self._fail(error)
        return self._database

    def _fail(self, error: Exception) -> None:
        self.is_failing, self._retry_at = True, time.monotonic() + _RETRY_S
        warn("spool", f"{self._path} cannot be written: {error}. Readings wait in memory.")
        if getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGED:
            self.close()
            self._sent_ids.clear()
            with contextlib.suppress(OSError):
                self._path.replace(self._path.with_suffix(".damaged"))
                self._path.with_name(f"{self._path.name}-wal").unlink()
