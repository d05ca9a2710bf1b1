"""The budget of a search: its time, its incumbent and bound, and its progress reports.

The incumbent is the cost of the best solution so far. No solution costs less than the bound.
"""

import math
from time import monotonic

from app.engines.solver.progress import Progress, Report, unreported
from app.errors import SolverFailure

_SECONDS_BETWEEN_REPORTS = 0.5


class Stopped(SolverFailure):
    """A limit on time or work came before any solution."""


def out_of_time(sought: str = "solution") -> Stopped:
    return Stopped(
        "time_limit", f"No {sought} was found within time_limit_s. That does not mean that there is none."
    )


def relative_gap(cost: float, bound: float) -> float:
    """How much a better solution could save, as a share of the cost. For a profit, negate both."""
    return max(cost - bound, 0.0) / max(abs(cost), 1.0) if math.isfinite(cost) else math.inf


class Deadline:
    """A number of seconds from now, on the monotonic clock."""

    def __init__(self, seconds: float) -> None:
        self.seconds, self._started = seconds, monotonic()

    @property
    def seconds_left(self) -> float:
        return max(self.seconds - (monotonic() - self._started), 0.0)

    @property
    def has_passed(self) -> bool:
        return self.seconds_left == 0

    @property
    def share_used(self) -> float:
        return min((monotonic() - self._started) / self.seconds, 1.0) if self.seconds else 1.0

    def within(self, seconds: float) -> "Deadline":
        """A deadline that many seconds from now, but no later than this one."""
        return Deadline(min(seconds, self.seconds_left))


class TimeBudget:
    """The time limit and the progress bar of one request, which its searches take in turn."""

    def __init__(self, time_limit_s: float, report: Report = unreported) -> None:
        self.deadline, self._report, self._progress_given = Deadline(time_limit_s), report, 0.0

    def next_search(
        self,
        wanted_gap: float,
        name: str = "",
        *,
        time_share: float = 1.0,
        progress_share: float = 1.0,
        seconds_kept: float = 0.0,
    ) -> "SearchBudget":
        """`time_share` is of the time that is left, so what one search does not use goes to the next.

        `seconds_kept` are for the work that follows the search.
        """
        start, self._progress_given = self._progress_given, self._progress_given + progress_share

        def report(progress: Progress) -> None:
            fraction = min(start + progress.fraction * progress_share, 1.0)
            detail = f"{name}: {progress.detail}" if name else progress.detail
            self._report(progress.model_copy(update={"fraction": fraction, "detail": detail}))

        seconds = max(self.deadline.seconds_left - seconds_kept, 0.0)
        final_deadline = Deadline(seconds) if seconds_kept else self.deadline
        return SearchBudget(wanted_gap, Deadline(time_share * seconds), final_deadline, report)


class SearchBudget:
    """One search, which minimises. It ends when it has proven `wanted_gap`, or at `deadline`.

    A search with no solution yet may go on until `final_deadline`, and so use the time of later searches.
    """

    def __init__(
        self, wanted_gap: float, deadline: Deadline, final_deadline: Deadline, report: Report
    ) -> None:
        self.wanted_gap, self.deadline, self.final_deadline = wanted_gap, deadline, final_deadline
        self.incumbent, self.bound = math.inf, -math.inf
        self._report, self._last_report, self._next_report = report, Progress(), Deadline(0.0)

    @property
    def has_solution(self) -> bool:
        return self.incumbent < math.inf

    @property
    def active_deadline(self) -> Deadline:
        return self.deadline if self.has_solution else self.final_deadline

    @property
    def gap(self) -> float:
        return relative_gap(self.incumbent, self.bound)

    @property
    def is_proven(self) -> bool:
        return self.gap <= self.wanted_gap

    @property
    def cutoff(self) -> float:
        """The bound that proves the wanted gap, with a little to spare for rounding."""
        allowed = (1 - 1e-6) * self.wanted_gap * max(abs(self.incumbent), 1.0)
        return self.incumbent - allowed if self.has_solution else math.inf

    def raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)

    def report(
        self,
        detail: str,
        fraction: float | None = None,
        *,
        incumbent: float = math.inf,
        bound: float = -math.inf,
    ) -> None:
        """Report progress: a new `detail` at once, and the same one again after a pause.

        `incumbent` and `bound` come from a solve that is still running. By default, `fraction` follows the
        time used or the gap closed, whichever is further on.
        """
        if detail == self._last_report.detail and not self._next_report.has_passed:
            return
        incumbent, bound = min(incumbent, self.incumbent), max(bound, self.bound)
        gap = relative_gap(incumbent, bound)
        if fraction is None:
            fraction = min(max(self.wanted_gap / max(gap, 1e-12), self.deadline.share_used), 0.99)
        self._next_report = Deadline(_SECONDS_BETWEEN_REPORTS)
        self._last_report = Progress(
            fraction=max(fraction, self._last_report.fraction),
            detail=detail,
            incumbent=_if_finite(incumbent),
            bound=_if_finite(min(bound, incumbent)),
            gap=_if_finite(gap),
        )
        self._report(self._last_report)


def _if_finite(figure: float) -> float | None:
    return figure if math.isfinite(figure) else None
