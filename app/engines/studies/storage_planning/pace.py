"""Shares a request's time and cores between its solves, and reports how far it has come."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from time import monotonic
from typing import TypeVar

from app.engines.solver import Search
from app.engines.solver.progress import Progress, Report
from app.errors import SolverFailure

_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")
_MAX_THREADS = 8
_SECONDS_BETWEEN_REPORTS = 0.5
_SHORTEST_SOLVE_S = 0.01


class Pace:
    """The request is cut into stages. Each gets its share of the time that the earlier ones left."""

    def __init__(self, time_limit_s: float, total_weight: float, report: Report) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self._threads, self._report = min(cores, _MAX_THREADS), report
        self._deadline = self._stage_deadline = monotonic() + time_limit_s
        self._total, self._done, self._weight = total_weight, 0.0, 0.0
        self._stage, self._progress = "", Progress()
        self._lock, self._reported_at, self._reported = threading.Lock(), -float("inf"), self._progress

    def begin(self, stage: str, weight: float) -> None:
        self._stage, self._done, self._weight = stage, self._done + self._weight, weight
        now = monotonic()
        self._stage_deadline = now + (self._deadline - now) * weight / (self._total - self._done)

    def seconds_left(self, *, essential: bool = False) -> float:
        """Work without which a stage has no answer may use the time of later stages."""
        return (self._deadline if essential else self._stage_deadline) - monotonic()

    def seconds_each(self, solves: int, *, essential: bool = False) -> float:
        rounds = -(-solves // self._threads)
        return max(self.seconds_left(essential=essential) / rounds, _SHORTEST_SOLVE_S)

    def each(self, work: Callable[[_Item], _Answer], items: Sequence[_Item]) -> list[_Answer]:
        """HiGHS releases the GIL, so threads run solves side by side."""
        pool = ThreadPoolExecutor(self._threads)
        try:
            return list(pool.map(work, items))
        finally:
            pool.shutdown(cancel_futures=True)

    def tell(
        self, fraction: float, detail: str, incumbent: float | None = None, bound: float | None = None
    ) -> None:
        """`fraction` is of the stage."""
        overall = min(max((self._done + fraction * self._weight) / self._total, self._progress.fraction), 1.0)
        gap = None if incumbent is None or bound is None else relative_gap(incumbent, bound)
        self._progress = Progress(
            fraction=overall, detail=f"{self._stage}: {detail}", incumbent=incumbent, bound=bound, gap=gap
        )
        self.beat()

    def beat(self, _: Search | None = None) -> None:
        """Pass on the latest word if it is due. A running solve calls this, so none is held back for long."""
        with self._lock:
            if (
                self._progress != self._reported
                and monotonic() - self._reported_at >= _SECONDS_BETWEEN_REPORTS
            ):
                self._reported_at, self._reported = monotonic(), self._progress
                self._report(self._reported)


def out_of_time() -> SolverFailure:
    return SolverFailure(
        "time_limit", "No plan was found within time_limit_s. That does not mean that there is none."
    )


def relative_gap(cost: float, bound: float) -> float:
    return max(cost - bound, 0.0) / max(abs(cost), 1.0)
