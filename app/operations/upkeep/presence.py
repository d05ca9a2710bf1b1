"""Each process says that it is alive, and takes over from those that have stopped saying so."""

import hashlib
import itertools
import logging
import secrets
import socket
import time
from collections.abc import Callable
from datetime import datetime, timedelta

from filelock import FileLock, Timeout
from sqlalchemy import Connection
from sqlalchemy.exc import OperationalError

from app.operations.context import Context
from app.settings import Settings
from app.store import workers
from app.store.database import cause_of
from app.store.workers import WorkerRecord

logger = logging.getLogger(__name__)


def live_workers(connection: Connection, settings: Settings) -> list[WorkerRecord]:
    timeout = timedelta(seconds=settings.worker_timeout_s)
    return [worker for worker in workers.list_all(connection) if worker.silent_for <= timeout]


class Presence:
    """Silence is timed by this process's monotonic clock, so that a step of a clock makes no one dead."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._lock, self.worker_id = _claim_identity(context.settings)
        self._last_beat = self._beating_since = time.monotonic()
        self._heard: dict[str, tuple[datetime, float]] = {}
        self.fault: str | None = None
        """Why the last heartbeat could not be written."""

    def beat(self, queues: list[str]) -> None:
        try:
            with self._context.database.writing(reserved=True) as connection:
                workers.beat(connection, self.worker_id, queues)
        except OperationalError as error:
            self.fault = cause_of(error)
            raise
        now = time.monotonic()
        if now - self._last_beat > self._context.settings.worker_timeout_s / 2:
            self._beating_since = now
        self._last_beat, self.fault = now, None

    def live_workers(self, connection: Connection) -> list[WorkerRecord]:
        return [worker for worker in workers.list_all(connection) if not self._is_silent(worker)]

    def take_over_from_the_dead(self, recover: Callable[[str], None]) -> None:
        """After an outage of the database every worker looks dead, so each first gets time to be heard."""
        with self._context.database.reading() as connection:
            dead = [w for w in workers.list_all(connection) if self._is_silent(w) and w.id != self.worker_id]
        timeout_s = self._context.settings.worker_timeout_s
        if (
            self._last_beat - self._beating_since < timeout_s
            or time.monotonic() - self._last_beat > timeout_s / 2
        ):
            return
        for worker in dead:
            logger.warning("Worker %s is gone. Its jobs pass to others.", worker.id)
            recover(worker.id)
            with self._context.database.writing() as connection:
                workers.remove_if_silent(connection, worker)
            self._heard.pop(worker.id, None)

    def leave(self) -> None:
        try:
            with self._context.database.writing(reserved=True) as connection:
                workers.retire(connection, self.worker_id)
        finally:
            if self._lock:
                self._lock.release()

    def _is_silent(self, worker: WorkerRecord) -> bool:
        now, heard = time.monotonic(), self._heard.get(worker.id)
        if heard is None:
            heard = worker.heartbeat_at, now - worker.silent_for.total_seconds()
        elif heard[0] != worker.heartbeat_at:
            heard = worker.heartbeat_at, now
        self._heard[worker.id] = heard
        return worker.has_retired or now - heard[1] > self._context.settings.worker_timeout_s


def _claim_identity(settings: Settings) -> tuple[FileLock | None, str]:
    """The first free slot in the data folder. A restart gets the same id, and resumes its jobs at once."""
    folder = settings.data_dir.resolve()
    place = f"{socket.gethostname()}-{hashlib.sha256(bytes(folder)).hexdigest()[:6]}"
    for slot in itertools.count(1):
        lock = FileLock(folder / f"worker-{slot}.lock", blocking=False, thread_local=False)
        try:
            lock.acquire()
        except Timeout:
            continue
        except OSError as error:
            logger.warning("%s cannot be written: %s.", folder, error.strerror)
            return None, f"{place}-{secrets.token_hex(4)}"
        return lock, f"{place}-{slot}"
    raise AssertionError("the count never ends")
