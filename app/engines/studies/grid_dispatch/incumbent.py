"""The best schedule so far, the bound on any better one, and the time that is left."""

import math
import time
from dataclasses import dataclass

from app.engines.solver import Search, Values
from app.engines.solver.progress import Progress, Report
from app.engines.studies.grid_dispatch.result import Costs
from app.engines.studies.grid_dispatch.schedule import Schedule

# A caller who sets a short limit still wants a schedule, so the search for the first may run over.
# All the solves of a request share this.
GRACE_S = 30.0
_REPORT_EVERY_S = 0.5


@dataclass(frozen=True)
class Incumbent:
    schedule: Schedule
    costs: Costs
    values: Values


def relative_gap(cost: float, bound: float) -> float:
    return max(cost - bound, 0.0) / max(abs(cost), 1.0)


class Standing:
    def __init__(self, wanted_gap: float, seconds: float, grace_s: float, report: Report) -> None:
        self.wanted_gap, self._grace_s, self._report = wanted_gap, grace_s, report
        self.best: Incumbent | None = None
        self.cost, self.bound = math.inf, -math.inf
        self._seconds, self._started = seconds, time.monotonic()
        self._reported_at, self._fraction = -math.inf, 0.0

    @property
    def gap(self) -> float:
        return relative_gap(self.cost, self.bound) if self.best else math.inf

    @property
    def cutoff(self) -> float:
        """The bound that proves the wanted gap."""
        return self.cost - (1 - 1e-6) * self.wanted_gap * max(abs(self.cost), 1.0) if self.best else math.inf

    @property
    def is_proven(self) -> bool:
        return self.gap <= self.wanted_gap

    @property
    def seconds_left(self) -> float:
        return max(self._started + self._seconds - time.monotonic(), 0.0)

    @property
    def seconds_allowed(self) -> float:
        """What is left, with the grace while there is no schedule."""
        return self.seconds_left if self.best else self.seconds_with_grace

    @property
    def seconds_with_grace(self) -> float:
        return max(self._started + self._seconds + self._grace_s - time.monotonic(), 0.0)

    @property
    def is_pressed(self) -> bool:
        """Half of the time has gone, and there is no schedule yet."""
        return not self.best and self.seconds_left < self._seconds / 2

    def offer(self, incumbent: Incumbent) -> None:
        if (cost := incumbent.costs.total) < self.cost:
            self.best, self.cost = incumbent, cost
            self.tell("Found a schedule", at_once=True)

    def raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)

    def tell(self, detail: str, search: Search | None = None, *, at_once: bool = False) -> None:
        """`search` is where HiGHS stands in a solve that has not returned yet."""
        now = time.monotonic()
        if not at_once and now - self._reported_at < _REPORT_EVERY_S:
            return
        self._reported_at, cost, bound = now, self.cost, self.bound
        if search:
            cost = cost if search.incumbent is None else min(cost, search.incumbent)
            bound = bound if search.bound is None else max(bound, search.bound)
        gap = relative_gap(cost, bound) if math.isfinite(cost - bound) else None
        closed = 0.0 if gap is None else self.wanted_gap / max(gap, 1e-12)
        self._fraction = min(max(self._fraction, closed, (now - self._started) / self._seconds), 0.99)
        self._report(
            Progress(
                fraction=self._fraction,
                detail=detail,
                incumbent=cost if math.isfinite(cost) else None,
                bound=min(bound, cost) if math.isfinite(bound) else None,
                gap=gap,
            )
        )
