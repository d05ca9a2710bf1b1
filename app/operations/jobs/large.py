"""Work on a large case or result in a process of its own, because parsing one here would stop every poll."""

import threading
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from app.engines.solver.progress import Progress, Report
from app.errors import TooLarge
from app.operations.jobs.solvers import call_apart
from app.settings import Settings

LARGE_BYTES = 256 << 10

_DEADLINE_S = 300
_processes = threading.Semaphore(2)
_Answer = TypeVar("_Answer")


def apart_if_large(settings: Settings, size: int, work: "partial[_Answer]") -> _Answer:
    """The answer should be text or bytes, since many small objects are as slow to receive as to parse."""
    return apart(settings, work) if size > LARGE_BYTES else work()


def apart(settings: Settings, work: "partial[_Answer]") -> _Answer:
    def watch(_: Progress | None, seconds: float, done: bool) -> None:
        if seconds > _DEADLINE_S and not done:
            raise TooLarge("body_too_large", f"The data could not be read within {_DEADLINE_S} s.")

    with _processes:
        return call_apart(_do, work, settings.solver_memory_mb, watch)


def _do(work: Callable[[], _Answer], _: Report) -> _Answer:
    return work()
