"""Solve a storage model in stages, and stop at the first that is good enough."""

import time
from collections.abc import Callable, Sequence

from app.engines.components.storage.store_model import Store
from app.engines.solver.highs import Infeasible, Outcome, Problem, Search
from app.engines.solver.progress import Progress, Report
from app.errors import SolverFailure

_SECONDS_BETWEEN_REPORTS = 0.5


def solve_in_stages(
    relaxation: Problem,
    stores: Sequence[Store],
    repairs: Sequence[Callable[[], Outcome | None]],
    with_modes: Callable[[], Problem],
    mip_gap: float,
    time_limit_s: float,
    report: Report,
) -> Outcome:
    """Minimise: the relaxation, then each repair of it, then branch and bound from the last repair.

    The relaxation is unworkable in a few steps at most, so it gives a close bound and a repair is
    usually within the gap. A repair leaves its solution in the model.
    """
    report(Progress(fraction=0.2, detail="Solving the relaxation"))
    relaxed = relaxation.solve(relaxed=True)
    if not any(store.unworkable_steps().any() for store in stores):
        return relaxed
    report(Progress(fraction=0.5, detail="Choosing operating modes"))
    repaired = None
    for repair in repairs:
        repaired = repair() or repaired
        if repaired and (outcome := _judged(repaired.objective, relaxed.bound, mip_gap)).status == "optimal":
            return outcome
    problem = with_modes()
    options = {"mip_rel_gap": mip_gap, "time_limit": time_limit_s}
    try:
        found = problem.solve(options, warm_start=repaired is not None, watch=_watcher(time_limit_s, report))
    except SolverFailure as failure:
        if repaired:
            # A solve that fails loads nothing, so the model still holds the repair.
            return _judged(repaired.objective, relaxed.bound, mip_gap)
        if isinstance(failure, Infeasible):
            raise
        detail = f"No schedule was found with a time_limit_s of {time_limit_s:g}. {failure.detail}"
        raise SolverFailure("solver_failed", detail) from None
    outcome = _judged(found.objective, max(found.bound, relaxed.bound), mip_gap)
    return (
        Outcome("optimal", outcome.objective, outcome.bound, outcome.gap)
        if found.status == "optimal"
        else outcome
    )


def _judged(objective: float, bound: float, mip_gap: float) -> Outcome:
    gap = max(objective - bound, 0.0) / max(abs(objective), 1.0)
    return Outcome("optimal" if gap <= mip_gap + 1e-9 else "feasible", objective, bound, gap)


def _watcher(time_limit_s: float, report: Report) -> Callable[[Search], None]:
    started = last = time.monotonic()

    def watch(search: Search) -> None:
        nonlocal last
        if (now := time.monotonic()) - last >= _SECONDS_BETWEEN_REPORTS:
            last, fraction = now, 0.6 + 0.3 * min((now - started) / time_limit_s, 1.0)
            report(Progress(fraction=fraction, detail="Searching", **vars(search)))

    return watch
