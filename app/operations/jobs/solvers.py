"""Warm child processes that solve one case at a time.

HiGHS can overrun its time limit and cannot be stopped from outside, so only ending its process makes
a deadline or a cancel certain. Importing Pyomo takes far longer than a station's solve, so the
processes are kept, and a replacement is forked from a server that has the imports done.
"""

import contextlib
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
from pathlib import Path
from typing import Any, TypeVar

from app.engines.solver.progress import Progress, Report
from app.engines.solver.trivial import solve_trivial
from app.errors import IsdcError, SolverFailure
from app.processes import child_processes

logger = logging.getLogger(__name__)

_POLL_SECONDS = 0.05
_TEST_DEADLINE_S = 20
_PRELOAD = [__name__, "app.engines.studies.registry", "app.operations.plans.solving"]

_Case = TypeVar("_Case")
_Result = TypeVar("_Result")
Watch = Callable[[Progress | None, float, bool], None]
"""Gets the latest progress, the seconds spent solving, and whether the answer is in."""


def _start(method: str, pipe: Connection, niceness: int) -> BaseProcess:
    context: Any = child_processes(method)
    context.set_forkserver_preload(_PRELOAD)
    process: BaseProcess = context.Process(target=_serve, args=(pipe, niceness), daemon=True)
    process.start()
    return process


class _Solver:
    def __init__(self, niceness: int) -> None:
        self.pipe, theirs = multiprocessing.Pipe()
        with theirs:
            try:
                self.process = _start("forkserver", theirs, niceness)
            except (ValueError, OSError, EOFError):
                # Windows has no fork server, and elsewhere its socket needs a short, lasting temporary path.
                self.process = _start("spawn", theirs, niceness)

    @property
    def memory_mb(self) -> float:
        """Resident. Zero where the system does not tell."""
        try:
            pages = int(Path(f"/proc/{self.process.pid}/statm").read_text().split()[1])
        except OSError:
            return 0.0
        return pages * os.sysconf("SC_PAGE_SIZE") / 1e6

    def end(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()


class SolverPool:
    def __init__(self, size: int, memory_mb: int, niceness: int = 0) -> None:
        self._size, self._memory_mb, self._niceness = size, memory_mb, niceness
        # None stands for a process that is started when it is next needed.
        self._idle: queue.LifoQueue[_Solver | None] = queue.LifoQueue()
        self._fault: str | None = None

    def start(self) -> None:
        for _ in range(self._size):
            solver = None
            # Polls need no solver, so the service starts without one. `test` reports it.
            with contextlib.suppress(SolverFailure):
                solver = self._new_solver()
            self._idle.put(solver)

    def stop(self) -> None:
        while not self._idle.empty():
            if solver := self._idle.get():
                solver.end()

    def call(self, function: Callable[[_Case, Report], _Result], case: _Case, watch: Watch) -> _Result:
        """`watch` is called many times a second. If it raises, the process is ended."""
        return self._call(self._take(watch), function, case, watch)

    def test(self) -> str | None:
        """Why a trivial problem cannot be solved, if it cannot. Processes that are busy are left alone."""

        def watch(_: Progress | None, seconds: float, done: bool) -> None:
            if seconds > _TEST_DEADLINE_S and not done:
                raise SolverFailure("deadline_exceeded", "The solver gives no answer.")

        # One failure may be of one process, which is replaced.
        for _ in range(2):
            try:
                self._call(self._idle.get_nowait(), solve_trivial, None, watch)
            except queue.Empty:
                return self._fault
            except IsdcError as error:
                fault = error.detail
            else:
                self._fault = None
                return None
        self._fault = fault
        return fault

    def _call(
        self, solver: _Solver | None, function: Callable[[_Case, Report], _Result], case: _Case, watch: Watch
    ) -> _Result:
        is_sound = False
        try:
            if solver is None or not solver.process.is_alive():
                solver = self._new_solver()
            answer = self._exchange(solver, (function, case), watch)
            # The next case must not meet the cap because of memory that this one has left behind.
            is_sound = solver.memory_mb < self._memory_mb / 2 and not _is_defect(answer)
        finally:
            if solver is not None and not is_sound:
                solver.end()
            self._idle.put(solver if is_sound else None)
        if isinstance(answer, IsdcError):
            for trace in getattr(answer, "__notes__", ()):
                logger.error("In a solver process: %s", trace)
            raise answer
        result: _Result = answer
        return result

    def _new_solver(self) -> _Solver:
        try:
            return _Solver(self._niceness)
        except OSError as error:
            raise SolverFailure("solver_crashed", f"No solver process can be started: {error}.") from None

    def _take(self, watch: Watch) -> _Solver | None:
        while True:
            try:
                return self._idle.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                watch(None, 0.0, False)

    def _exchange(self, solver: _Solver, task: object, watch: Watch) -> Any:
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
                if solver.memory_mb > self._memory_mb:
                    raise _out_of_memory(f"more than {self._memory_mb:,} MB, which is ISDC_SOLVER_MEMORY_MB")
                watch(progress, time.monotonic() - started, False)
        except (EOFError, ConnectionError):
            solver.process.join(1)
            detail = f"The solver process ended with exit code {solver.process.exitcode}."
            raise SolverFailure("solver_crashed", detail) from None


def call_apart(
    function: Callable[[_Case, Report], _Result], case: _Case, memory_mb: int, watch: Watch
) -> _Result:
    """In a process of its own, which yields the processor to polls and ends afterwards."""
    pool = SolverPool(1, memory_mb, 5)
    pool.start()
    try:
        return pool.call(function, case, watch)
    finally:
        pool.stop()


def _is_defect(answer: object) -> bool:
    return isinstance(answer, IsdcError) and answer.code in ("solver_failed", "memory_exceeded")


def _out_of_memory(amount: str) -> SolverFailure:
    detail = f"The case needs {amount}. Use fewer steps, units or curve points, or allow more memory."
    return SolverFailure("memory_exceeded", detail)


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
        except MemoryError:
            send(_out_of_memory("more memory than the machine has"))
        except Exception as error:
            failure = IsdcError("solver_failed", f"The solver failed with {type(error).__name__}: {error}")
            failure.add_note(traceback.format_exc())
            send(failure)


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
