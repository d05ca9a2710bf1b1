"""Each process says that it is alive, and takes over from those that have stopped saying so."""

import hashlib
import itertools
import logging
import socket
import time
from collections.abc import Callable
from datetime import timedelta

from filelock import FileLock, Timeout
from sqlalchemy import Connection

from app.operations.context import Context
from app.settings import Settings
from app.store import workers
from app.store.workers import WorkerRecord

logger = logging.getLogger(__name__)


def live_workers(connection: Connection, settings: Settings) -> list[WorkerRecord]:
    timeout = timedelta(seconds=settings.worker_timeout_s)
    return [worker for worker in workers.list_all(connection) if worker.silent_for <= timeout]


class Presence:
    def __init__(self, context: Context, queues: list[str]) -> None:
        self._context, self._queues = context, queues
        self._lock, self.worker_id = _claim_identity(context.settings)
        self._last_beat = self._beating_since = time.monotonic()

    def beat(self) -> None:
        with self._context.database.writing() as connection:
            workers.beat(connection, self.worker_id, self._queues)
        now = time.monotonic()
        if now - self._last_beat > self._context.settings.worker_timeout_s / 2:
            self._beating_since = now
        self._last_beat = now

    def take_over_from_the_dead(self, recover: Callable[[str], None]) -> None:
        """After an outage of the database every worker looks dead, so each first gets time to be heard."""
        timeout_s = self._context.settings.worker_timeout_s
        if (
            self._last_beat - self._beating_since < timeout_s
            or time.monotonic() - self._last_beat > timeout_s / 2
        ):
            return
        timeout = timedelta(seconds=timeout_s)
        with self._context.database.reading() as connection:
            dead = [
                w.id
                for w in workers.list_all(connection)
                if w.silent_for > timeout and w.id != self.worker_id
            ]
        for worker_id in dead:
            logger.warning("Worker %s is gone. Its jobs pass to others.", worker_id)
            recover(worker_id)
            with self._context.database.writing() as connection:
                workers.remove_if_silent(connection, worker_id, timeout)

    def leave(self) -> None:
        try:
            with self._context.database.writing() as connection:
                workers.retire(connection, self.worker_id)
        finally:
            self._lock.release()


def _claim_identity(settings: Settings) -> tuple[FileLock, str]:
    """The first free slot in the data folder. A restart gets the same id, and resumes its jobs at once."""
    folder = settings.data_dir.resolve()
    place = f"{socket.gethostname()}-{hashlib.sha256(bytes(folder)).hexdigest()[:6]}"
    for slot in itertools.count(1):
        lock = FileLock(folder / f"worker-{slot}.lock", blocking=False, thread_local=False)
        try:
            lock.acquire()
        except Timeout:
            continue
        return lock, f"{place}-{slot}"
    raise AssertionError("the count never ends")
