"""Finds the cheapest schedule, and proves how far from the best it can be."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from app.engines.solver import Cut, Infeasible, Options, Outcome, Search, Stopped, Values
from app.engines.solver.progress import Report
from app.engines.studies.grid_dispatch import tree_search
from app.engines.studies.grid_dispatch.case import GridCase
from app.engines.studies.grid_dispatch.compiled import Compiled, Pins
from app.engines.studies.grid_dispatch.costs import schedule_costs
from app.engines.studies.grid_dispatch.explanation import explain
from app.engines.studies.grid_dispatch.incumbent import GRACE_S, Incumbent, Standing
from app.engines.studies.grid_dispatch.result import Costs, Prices
from app.engines.studies.grid_dispatch.schedule import Array, Schedule
from app.errors import SolverFailure

# With a good schedule in hand, HiGHS's heuristics only delay the proof.
_LEAN: Options = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_find_analytic_centre": False,
}
_LEAN_NODES, _NEIGHBOURHOOD_NODES = 300, 200
_TREE_NODES, _TREE_NODES_TO_A_SCHEDULE = 3000, 300
_RELAXATION_ROUNDS = 3


@dataclass(frozen=True)
class Dispatch:
    schedule: Schedule
    costs: Costs
    bound: float
    finished: bool
    """The search ended by itself, and not at the time limit."""
    prices: Prices


class _ChargesWhileDischarging(Exception):
    pass


def out_of_time() -> SolverFailure:
    return SolverFailure(
        "time_limit", "No schedule was found within time_limit_s. That does not mean that there is none."
    )


def dispatch(
    case: GridCase, seconds: float, report: Report, hint: Array | None = None, grace_s: float = GRACE_S
) -> Dispatch:
    """`hint` is a commitment to try first, by unit and step."""
    standing = Standing(case.mip_gap, seconds, grace_s, report)
    standing.tell("Building the model")
    try:
        with suppress(_ChargesWhileDischarging):
            return _Dispatcher(case, standing, one_way=False).run(hint)
        # The model gains variables, so what was found no longer fits it. The bound still holds.
        standing.best, standing.cost = None, math.inf
        return _Dispatcher(case, standing, one_way=True).run(hint)
    except Infeasible:
        standing.tell("Looking for the requirement that cannot be met", at_once=True)
        raise explain(case, standing.seconds_allowed) from None


class _Dispatcher:
    def __init__(self, case: GridCase, standing: Standing, *, one_way: bool) -> None:
        self._case, self._standing, self._one_way = case, standing, one_way
        self._compiled = Compiled(case, one_way=one_way, for_tree=tree_search.suits(case) and not one_way)
        self._problem = self._compiled.problem
        # The share of the cost that the model does not see: the tangents' error, and cuts yet to be found.
        self._unseen = 0.0

    def run(self, hint: Array | None) -> Dispatch:
        standing = self._standing
        if hint is not None:
            self._settle(self._compiled.pinned(hint))
        try:
            finished = self._search_tree() or self._search_with_highs()
        except Infeasible:
            if not standing.best:
                raise
            # The cuts keep a margin, which can rule out the only schedules that just pass.
            standing.raise_bound(standing.cost)
            finished = True
        if not standing.best or not math.isfinite(standing.bound):
            raise out_of_time()
        standing.tell("Working out the prices", at_once=True)
        best = standing.best
        prices = self._prices(best)
        return Dispatch(best.schedule, best.costs, min(standing.bound, standing.cost), finished, prices)

    # What the branch-and-cut search asks.

    @property
    def incumbent(self) -> float:
        return self._standing.cost

    @property
    def cutoff(self) -> float:
        return self._standing.cutoff

    @property
    def leeway(self) -> float:
        """About the gap, since a schedule within that ends the search. Any will do once time is short."""
        standing = self._standing
        if standing.is_pressed or not math.isfinite(standing.bound):
            return math.inf
        return max(standing.wanted_gap, 5e-4) * abs(standing.bound)

    def broken_rules(self, values: Values, *, in_depth: bool) -> list[tuple[int, Cut]]:
        return self._compiled.broken_rules(values, in_depth=in_depth)

    def accept(self, values: Values) -> None:
        self._problem.load(values)
        schedule = self._compiled.model.schedule()
        if np.minimum(schedule.battery.charge_mw, schedule.battery.discharge_mw).max() < 1e-5:
            self._standing.offer(Incumbent(schedule, schedule_costs(self._case, schedule), values))
        elif not self._one_way:
            raise _ChargesWhileDischarging

    def goes_on(self, bound: float, nodes: int) -> bool:
        standing = self._standing
        standing.raise_bound(bound)
        standing.tell("Searching, and simulating each schedule")
        return standing.seconds_allowed > 0 and nodes < (
            _TREE_NODES if standing.best else _TREE_NODES_TO_A_SCHEDULE
        )

    # The stages of the search. Each returns True if it ends the matter.

    def _search_tree(self) -> bool:
        if not self._compiled.tree:
            return False
        search = self._compiled.tree.search(self._problem, self)
        finished = search.run()
        if finished and not self._standing.best:
            # HiGHS has the last word on whether a case is impossible.
            self._standing.bound = -math.inf
            return False
        self._standing.raise_bound(search.bound)
        return finished

    def _search_with_highs(self) -> bool:
        standing = self._standing
        if not self._relax():
            return standing.is_proven
        on = self._compiled.commitment()
        undecided = np.abs(on - np.rint(on)) > 1e-6
        self._search_near(on, undecided, _LEAN if self._case.battery else {})
        # Freeing whole units helps only if most of them stay fixed, and the full search is not close anyway.
        units = undecided.max(axis=1, keepdims=True)
        if standing.gap > 1.5 * standing.wanted_gap and units.mean() < 0.3:
            self._search_near(on, units, {})
        options = {**_LEAN, "mip_max_nodes": _LEAN_NODES} if standing.best else {}
        while not standing.is_proven and standing.seconds_allowed > 0:
            if self._search_everywhere(options):
                return True
            options = {}
        return standing.is_proven

    def _relax(self) -> bool:
        """The first bound. False if the time is up."""
        standing = self._standing
        for _ in range(_RELAXATION_ROUNDS):
            standing.tell("Solving the relaxation")
            # A schedule with no bound could not state its gap, so the first relaxation has the grace too.
            options = {} if math.isfinite(standing.bound) else {"time_limit": standing.seconds_with_grace}
            if not (outcome := self._solve(options, relaxed=True)):
                return False
            standing.raise_bound(outcome.objective)
            if not self._compiled.tighten(self._problem.values()):
                break
        return True

    def _search_near(self, on: Array, free: NDArray[np.bool_], options: Options) -> None:
        """Search only where the relaxation is undecided, and stop at a schedule that meets the gap."""
        standing, gap = self._standing, self._standing.wanted_gap
        if standing.is_proven or standing.seconds_allowed <= 0:
            return
        limits = {
            "mip_rel_gap": gap / 5,
            "objective_target": standing.bound + 0.98 * gap * abs(standing.bound),
            "mip_max_nodes": _NEIGHBOURHOOD_NODES,
            "mip_heuristic_run_feasibility_jump": False,
            "mip_find_analytic_centre": False,
        }
        with suppress(Infeasible):
            if self._solve({**options, **limits}, fixed=self._compiled.pinned(on, np.logical_not(free))):
                self._settle(self._problem.integer_values())

    def _search_everywhere(self, options: Options) -> bool:
        standing = self._standing
        if standing.best:
            self._problem.load(standing.best.values)
        gap = max(standing.wanted_gap * 0.999 - self._unseen, standing.wanted_gap / 4)
        if not (
            outcome := self._solve({**options, "mip_rel_gap": gap}, warm_start=standing.best is not None)
        ):
            return False
        standing.raise_bound(outcome.bound)
        rules, unseen = self._compiled.rule_count, self._unseen
        self._settle(self._problem.integer_values())
        nothing_learnt = rules == self._compiled.rule_count and self._unseen <= unseen + 1e-9
        return standing.is_proven or (outcome.status == "optimal" and nothing_learnt)

    def _solve(
        self, options: Options, *, relaxed: bool = False, fixed: Pins = (), warm_start: bool = False
    ) -> Outcome | None:
        """None if a limit stops it before it has a solution."""
        standing = self._standing

        def watch(search: Search) -> None:
            # A bound holds only for a search in which nothing is fixed.
            standing.tell("Searching", Search(search.incumbent, None, None) if fixed else search)

        # Beyond the limit, the grace is for one schedule and no more.
        first_only = {} if standing.seconds_left > 0 else {"mip_max_improving_sols": 1}
        limit = standing.seconds_allowed if relaxed or first_only else standing.seconds_left
        with suppress(Stopped):
            return self._problem.solve(
                {"time_limit": limit, **first_only, **options},
                relaxed=relaxed,
                fixed=fixed,
                warm_start=warm_start,
                watch=watch,
                needs_bound=False,
            )
        return None

    def _settle(self, fixed: Pins) -> None:
        """Offer the best dispatch of a commitment, if it has one that passes the simulation."""
        if (objective := self._compiled.settle(fixed)) is not None:
            before = self._standing.cost
            self.accept(self._problem.values())
            if (cost := self._standing.cost) < before:
                self._unseen = max(cost - objective, 0.0) / max(abs(cost), 1.0)

    def _prices(self, best: Incumbent) -> Prices:
        model, problem = self._compiled.model, self._problem
        problem.load(best.values)
        fixed = problem.integer_values()
        try:
            problem.solve(relaxed=True, fixed=fixed)
        except Infeasible:
            # The schedule passes the simulation by less than the cuts' margin.
            problem.drop_cuts()
            problem.solve(relaxed=True, fixed=fixed)

        def per_mwh(rows: list[object]) -> list[float]:
            return [round(dual / self._case.step_hours, 6) + 0.0 for dual in problem.duals(rows)]

        return Prices(
            energy_per_mwh=per_mwh(model.balance),
            spinning_per_mwh=per_mwh(model.spinning),
            sfr_per_mwh=per_mwh(model.sfr),
        )
