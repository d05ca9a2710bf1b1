"""Warm child processes that solve one case at a time.

HiGHS can overrun its time limit and cannot be stopped from outside, so only ending its process makes
a deadline or a cancel certain. Importing Pyomo takes far longer than a station's solve, so the
processes are kept, and a replacement is forked from a server that has the imports done.
"""

import gc
import logging
import multiprocessing
import os
import queue
import signal
import threading
import time
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

from app.engines.solver.progress import Progress, Report
from app.errors import IsdcError, SolverFailure

logger = logging.getLogger(__name__)

_POLL_SECONDS = 0.05
_PRELOAD = [__name__, "app.engines.studies.registry", "app.engines.station.scheduling.planner"]

_Case = TypeVar("_Case")
_Result = TypeVar("_Result")
Watch = Callable[[Progress | None, float, bool], None]
"""Gets the latest progress, the seconds spent solving, and whether the answer is in."""


def _start(method: str, pipe: Connection, niceness: int) -> BaseProcess:
    context: Any = multiprocessing.get_context(method)
    context.set_forkserver_preload(_PRELOAD)
    process: BaseProcess = context.Process(target=_serve, args=(pipe, niceness), daemon=True)
    process.start()
    return process


class _Solver:
    def __init__(self, niceness: int) -> None:
        self.pipe, theirs = multiprocessing.Pipe()
        try:
            self.process = _start("forkserver", theirs, niceness)
        except (ValueError, OSError):
            # Windows has no fork server, and elsewhere its socket needs a short, lasting temporary path.
            self.process = _start("spawn", theirs, niceness)
        theirs.close()

    def end(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()


class SolverPool:
    def __init__(self, size: int, niceness: int = 0) -> None:
        self._size, self._niceness = size, niceness
        # None stands for a process that is started when it is next needed.
        self._idle: queue.LifoQueue[_Solver | None] = queue.LifoQueue()

    def start(self) -> None:
        for _ in range(self._size):
            self._idle.put(_Solver(self._niceness))

    def stop(self) -> None:
        while not self._idle.empty():
            if solver := self._idle.get():
                solver.end()

    def call(self, function: Callable[[_Case, Report], _Result], case: _Case, watch: Watch) -> _Result:
        """`watch` is called many times a second. If it raises, the process is ended."""
        solver = self._take(watch)
        try:
            if solver is None or not solver.process.is_alive():
                solver = _Solver(self._niceness)
            answer = _exchange(solver, (function, case), watch)
        except BaseException:
            if solver is not None:
                solver.end()
            solver = None
            raise
        finally:
            self._idle.put(solver)
        if isinstance(answer, IsdcError):
            for trace in getattr(answer, "__notes__", ()):
                logger.error("In a solver process: %s", trace)
            raise answer
        result: _Result = answer
        return result

    def _take(self, watch: Watch) -> _Solver | None:
        while True:
            try:
                return self._idle.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                watch(None, 0.0, False)


def _exchange(solver: _Solver, task: object, watch: Watch) -> Any:
    progress, started = None, time.monotonic()
    try:
        solver.pipe.send(task)
        while True:
            if solver.pipe.poll(_POLL_SECONDS):
                message = solver.pipe.recv()
                if not isinstance(message, Progress):
                    watch(progress, time.monotonic() - started, True)
                    return message
                progress = message
            watch(progress, time.monotonic() - started, False)
    except (EOFError, ConnectionError):
        solver.process.join(1)
        detail = f"The solver process ended with exit code {solver.process.exitcode}."
        raise SolverFailure("solver_crashed", detail) from None


def _serve(pipe: Connection, niceness: int) -> None:
    if hasattr(os, "nice"):
        os.nice(niceness)
    # What was imported is never garbage. Left alone, its pages also stay shared between the processes.
    gc.freeze()
    # Ctrl-C reaches the whole process group. The parent decides what becomes of a running job.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    sending = threading.Lock()

    def send(message: object) -> None:
        with sending:
            pipe.send(message)

    while True:
        try:
            function, case = pipe.recv()
        except EOFError:
            return
        try:
            send(function(case, send))
        except IsdcError as error:
            send(error)
        except Exception as error:
            failure = IsdcError("solver_failed", f"The solver failed with {type(error).__name__}: {error}")
            failure.add_note(traceback.format_exc())
            send(failure)


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
