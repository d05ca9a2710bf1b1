"""Work that is repeated for as long as the service runs."""

import logging
import threading
import time
from collections.abc import Callable

from sqlalchemy.exc import OperationalError

logger = logging.getLogger(__name__)

_STOP_WAIT_S = 3.0


class Chores:
    """Each has a thread, so that one that hangs delays no other. They go by the monotonic clock."""

    def __init__(self) -> None:
        self._threads: list[threading.Thread] = []
        self._stopping = threading.Event()

    def add(self, seconds: float, action: Callable[[], object]) -> None:
        self._threads.append(threading.Thread(target=self._repeat, args=(seconds, action), daemon=True))

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        self._stopping.set()
        deadline = time.monotonic() + _STOP_WAIT_S
        for thread in self._threads:
            thread.join(deadline - time.monotonic())

    def _repeat(self, seconds: float, action: Callable[[], object]) -> None:
        due = time.monotonic() + seconds
        while not self._stopping.wait(due - time.monotonic()):
            due = time.monotonic() + seconds
            try:
                action()
            except OperationalError as error:
                logger.error("The database cannot be used: %s", error.orig)
            except Exception:
                logger.exception("Background work met an unexpected error. It will be tried again.")
