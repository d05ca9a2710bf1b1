"""Finds the cheapest schedule, and proves how far from the best it can be."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from app.engines.solver.budget import Deadline, SearchBudget, Stopped, out_of_time, relative_gap
from app.engines.solver.highs import Cut, Fixed, Infeasible, Options, Outcome, Values
from app.engines.solver.relaxation import Relaxation, Unsolved
from app.engines.studies.grid_dispatch import tree_search
from app.engines.studies.grid_dispatch.case import GridCase
from app.engines.studies.grid_dispatch.compiled import Compiled, MarginalPrices
from app.engines.studies.grid_dispatch.costs import schedule_costs
from app.engines.studies.grid_dispatch.explanation import explain
from app.engines.studies.grid_dispatch.line_cuts import LineCut
from app.engines.studies.grid_dispatch.result import Costs
from app.engines.studies.grid_dispatch.schedule import Schedule
from app.engines.studies.grid_dispatch.unit_reserves import has_many_governors
from app.series.grid import Floats

# With a good schedule in hand, HiGHS's heuristics only delay the proof.
_NO_HEURISTICS: Options = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_find_analytic_centre": False,
}
# Node limits, after which the next stage of the search takes over.
_NO_HEURISTICS_NODES, _NEIGHBOURHOOD_NODES = 300, 200
_TREE_NODES, _TREE_NODES_TO_A_SCHEDULE = 3000, 300
_RELAXATION_ROUNDS = 30
# The nadir margin of a search for a schedule, and then of each repair. More margin commits more units.
_FIRST_MARGIN, _REPAIR_MARGINS = 0.005, (0.002, 0.005, 0.01, 0.02, 0.04)
# The relaxation takes no more nadir cuts once a round raises its bound by less than this share of the gap.
_SETTLED = 0.02
_SAME_COST = 1e-4


@dataclass(frozen=True)
class Dispatch:
    schedule: Schedule
    costs: Costs
    bound: float
    strict_bound: float
    """The bound without the nadir cuts. A search that starts from a hint may have none."""
    finished: bool
    """The search ended by itself, and not at the time limit."""
    prices: MarginalPrices


class _ChargesWhileDischarging(Exception):
    pass


def dispatch(case: GridCase, budget: SearchBudget, hint: Floats | None = None) -> Dispatch:
    """`hint` is a commitment to try first, by unit and step."""
    if budget.final_deadline.has_passed:
        raise out_of_time("schedule")
    budget.report("Building the model")
    dispatcher = None
    try:
        # A battery that charges has more room for PFR, so it gains by burning energy. A small case can
        # afford to find that out, and to start again.
        if not (case.all_batteries and has_many_governors(case) and not tree_search.suits(case)):
            with suppress(_ChargesWhileDischarging):
                return (dispatcher := _Dispatcher(case, budget, one_way=False)).run(hint)
        # The model gains variables, so the incumbent no longer fits it. The bound still holds.
        budget.incumbent = math.inf
        return (dispatcher := _Dispatcher(case, budget, one_way=True, earlier=dispatcher)).run(hint)
    except Infeasible:
        budget.report("Looking for the requirement that cannot be met")
        is_proven = not (dispatcher and dispatcher.is_approximate)
        raise explain(case, budget.final_deadline, is_proven=is_proven) from None


class _Dispatcher:
    def __init__(
        self, case: GridCase, budget: SearchBudget, *, one_way: bool, earlier: "_Dispatcher | None" = None
    ) -> None:
        self._case, self._budget, self._one_way = case, budget, one_way
        self._compiled = Compiled(case, one_way=one_way, for_tree=tree_search.suits(case) and not one_way)
        self._problem = self._compiled.problem
        self._best: Values | None = None
        # The share of the true cost that the model leaves out: the tangents' error, and cuts not yet found.
        self._model_error = 0.0
        self._inherits_cuts = earlier is not None and earlier.is_approximate
        self._strict_bound: float = earlier._strict_bound if earlier else -math.inf

    @property
    def is_approximate(self) -> bool:
        """Whether the budget's bound rests on nadir cuts."""
        return self._inherits_cuts or self._compiled.is_approximate

    def run(self, hint: Floats | None) -> Dispatch:
        budget = self._budget
        if hint is not None:
            self._try_commitment(self._compiled.fixed_states(hint))
        try:
            finished = self._branch_and_cut() or self._search_with_highs()
        except Infeasible:
            if not budget.has_solution:
                raise
            # The cuts keep a margin, which can exclude the only schedules that just pass.
            budget.raise_bound(budget.incumbent)
            finished = True
        if self._best is None or not math.isfinite(budget.bound):
            raise out_of_time("schedule")
        self._curtail_rather_than_waste(self._best)
        budget.report("Working out the prices")
        self._problem.load(self._best)
        schedule, bound = self._compiled.model.schedule(), min(budget.bound, budget.incumbent)
        costs, prices = schedule_costs(self._case, schedule), self._compiled.prices()
        strict_bound = min(self._strict_bound, bound) if self.is_approximate else bound
        return Dispatch(schedule, costs, bound, strict_bound, finished, prices)

    # The callbacks of the branch-and-cut search.

    def lazy_cuts(self, values: Values, *, thorough: bool) -> list[tuple[int, Cut]]:
        return self._compiled.lazy_cuts(values, thorough=thorough)

    def accept(self, values: Values) -> None:
        self._problem.load(values)
        schedule = self._compiled.model.schedule()
        if any(np.minimum(held.charge_mw, held.discharge_mw).max() >= 1e-5 for held in schedule.batteries):
            if not self._one_way:
                raise _ChargesWhileDischarging
        elif (cost := schedule_costs(self._case, schedule).total) < self._budget.incumbent:
            self._best, self._budget.incumbent = values, cost
            self._budget.report("Found a schedule")

    def should_continue(self, nodes: int) -> bool:
        self._budget.report("Searching, and simulating each schedule")
        return nodes < (_TREE_NODES if self._budget.has_solution else _TREE_NODES_TO_A_SCHEDULE)

    # The stages of the search. Each returns True if no further stage is needed.

    def _branch_and_cut(self) -> bool:
        if not self._compiled.tree:
            return False
        search = self._compiled.tree.search(self._problem, self, self._budget)
        is_strict, finished = not self.is_approximate, search.run()
        if is_strict:
            self._strict_bound = search.first_bound
        if finished and not self._budget.has_solution:
            # Only the search of HiGHS may declare a case infeasible.
            self._budget.bound = -math.inf
            return False
        self._budget.raise_bound(search.bound)
        return finished

    def _search_with_highs(self) -> bool:
        budget = self._budget
        if not self._solve_relaxation():
            return budget.is_proven
        on = self._compiled.commitment()
        fractional = np.abs(on - np.rint(on)) > 1e-6
        self._search_neighbourhood(on, fractional, _NO_HEURISTICS if self._case.battery else {})
        # Freeing those units in every step helps only if most units stay fixed, and the gap is still wide.
        units = fractional.max(axis=1, keepdims=True)
        if budget.gap > 1.5 * budget.wanted_gap and units.mean() < 0.3:
            self._search_neighbourhood(on, units, {})
        options = {**_NO_HEURISTICS, "mip_max_nodes": _NO_HEURISTICS_NODES} if budget.has_solution else {}
        while not budget.is_proven and not budget.active_deadline.has_passed:
            if self._search_everywhere(options):
                return True
            options = {}
        return budget.is_proven

    def _solve_relaxation(self) -> bool:
        """The first bound. False if the time is up."""
        budget = self._budget
        budget.report("Solving the relaxation")
        # A schedule with no bound could not state its gap, so the first bound may take as long.
        deadline = budget.active_deadline if math.isfinite(budget.bound) else budget.final_deadline
        try:
            if not self._compiled.has_lazy_cuts or not self._solve_relaxation_with_cuts(deadline):
                budget.raise_bound(self._problem.solve(deadline=deadline, relaxed=True).objective)
        except Stopped:
            return False
        return True

    def _solve_relaxation_with_cuts(self, deadline: Deadline) -> bool:
        """Add cuts for as long as they raise the bound enough. False if there is no solution to load."""
        budget, relaxation, before = self._budget, Relaxation(self._problem), -math.inf
        for _ in range(_RELAXATION_ROUNDS):
            try:
                bound, values = relaxation.solve(math.inf, deadline)
            except Unsolved:
                return False
            if values is None:
                return False
            budget.raise_bound(bound)
            if not self.is_approximate:
                self._strict_bound = bound
            budget.report("Solving the relaxation")
            cuts = [cut for _, cut in self._compiled.lazy_cuts(values, thorough=True)]
            is_settled = bound - before <= _SETTLED * budget.wanted_gap * abs(bound)
            if (
                not cuts
                or budget.deadline.has_passed
                or (is_settled and not any(isinstance(cut, LineCut) for cut in cuts))
            ):
                break
            relaxation.add(cuts, max_age=1)
            before = bound
        assert values is not None
        self._compiled.drop_slack_line_cuts(values)
        self._compiled.add_close_cuts(values)
        self._problem.load(values)
        return True

    def _search_neighbourhood(self, on: Floats, free: NDArray[np.bool_], options: Options) -> None:
        if not self._budget.is_proven and self._solve_neighbourhood(on, free, options, _FIRST_MARGIN):
            self._try_or_repair()

    def _solve_neighbourhood(
        self, on: Floats, free: NDArray[np.bool_], options: Options, margin: float
    ) -> bool:
        """Keep the relaxation's states except the `free` ones, and stop at a schedule that meets the gap."""
        budget, gap = self._budget, self._budget.wanted_gap
        limits = {
            "mip_rel_gap": gap / 5,
            "objective_target": budget.bound + 0.98 * gap * abs(budget.bound),
            "mip_max_nodes": _NEIGHBOURHOOD_NODES,
            "mip_heuristic_run_feasibility_jump": False,
            "mip_find_analytic_centre": False,
        }
        with suppress(Infeasible):
            fixed = self._compiled.fixed_states(on, np.logical_not(free))
            return (
                self._solve({**options, **limits}, [*fixed, *self._compiled.nadir_margin(margin)]) is not None
            )
        return False

    def _try_or_repair(self) -> None:
        """Try the commitment that the variables hold. If new cuts rule it out, bring more units online."""
        for margin in (*_REPAIR_MARGINS, None):
            on, values = self._compiled.commitment(), self._problem.values()
            if self._try_commitment(self._problem.integer_values()) or self._budget.is_proven:
                return
            self._compiled.lazy_cuts(values, thorough=True)
            self._compiled.add_close_cuts(values)
            if margin is None or not self._solve_neighbourhood(on, on < 0.5, _NO_HEURISTICS, margin):
                return

    def _search_everywhere(self, options: Options) -> bool:
        budget = self._budget
        if self._best is not None:
            self._problem.load(self._best)
        gap = max(budget.wanted_gap * 0.999 - self._model_error, budget.wanted_gap / 4)
        if not (outcome := self._solve({**options, "mip_rel_gap": gap}, warm_start=budget.has_solution)):
            return False
        budget.raise_bound(outcome.bound)
        if budget.is_proven and relative_gap(budget.incumbent, outcome.objective) <= self._model_error + 1e-9:
            return True
        cuts, error = self._compiled.cut_count, self._model_error
        self._try_or_repair()
        is_model_unchanged = cuts == self._compiled.cut_count and self._model_error <= error + 1e-9
        return budget.is_proven or (outcome.status == "optimal" and is_model_unchanged)

    def _solve(self, options: Options, fixed: Fixed = (), *, warm_start: bool = False) -> Outcome | None:
        """None if a limit stops it before it has a solution."""
        budget, deadline = self._budget, self._budget.deadline
        if deadline.has_passed:
            # Time beyond this search's own share is only for a first schedule.
            deadline, options = budget.active_deadline, {**options, "mip_max_improving_sols": 1}

        def watch(incumbent: float, bound: float) -> None:
            # A bound holds only for a search in which nothing is fixed.
            budget.report("Searching", incumbent=incumbent, bound=-math.inf if fixed else bound)

        with suppress(Stopped):
            return self._problem.solve(
                options, deadline=deadline, fixed=fixed, warm_start=warm_start, watch=watch, needs_bound=False
            )
        return None

    def _try_commitment(self, fixed: Fixed) -> bool:
        """Take the best dispatch of a commitment, if it has one that passes the simulation."""
        if (objective := self._compiled.dispatch_commitment(fixed)) is not None:
            before = self._budget.incumbent
            self.accept(self._problem.values())
            if (cost := self._budget.incumbent) < before:
                self._model_error = relative_gap(cost, objective)
        return objective is not None

    def _curtail_rather_than_waste(self, best: Values) -> None:
        """The two cost the same, so the search may have stopped at either."""
        self._problem.load(best)
        if (wasted := self._compiled.model.wasted_wind) and wasted.allow_curtailing():
            self._budget.incumbent += _SAME_COST
            self._try_commitment(self._problem.integer_values())
