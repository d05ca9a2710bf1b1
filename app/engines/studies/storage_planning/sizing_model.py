"""Some typical days and a battery size that they share, as one mixed-integer program."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core import Block, ConcreteModel, Constraint, Integers, Objective, Reals, Var, quicksum

from app.engines.solver.budget import SearchBudget, out_of_time
from app.engines.solver.highs import Fixed, Options, Outcome, Problem
from app.engines.studies.storage_planning.day_model import DayModel, Rating
from app.engines.studies.storage_planning.evaluator import DayPlan, System
from app.engines.studies.storage_planning.fault_model import ExactFaults, FixedFaults
from app.engines.studies.storage_planning.planes import Planes
from app.engines.studies.storage_planning.shedding import Plane
from app.engines.studies.storage_planning.sizes import Box, Point, SizeGrid, annual_storage_cost
from app.errors import SolverFailure
from app.series.grid import Floats

# Pyomo makes no promise about threads. HiGHS, where the time goes, runs outside this lock.
_PYOMO = threading.Lock()
_MAX_REFINEMENTS = 40
_SHEDDING_SHARE_OF_GAP = 0.03
_REDISPATCH: Options = {
    "mip_rel_gap": 1e-6,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_max_nodes": 200,
}


@dataclass(frozen=True)
class Goal:
    """What a search minimises, and over which sizes."""

    system: System
    grid: SizeGrid
    joint: bool
    """Shedding counts, and the standby reserve is a decision."""
    max_curtailed_mwh: float | None = None

    def storage_cost(self, power: Any, energy: Any) -> Any:
        """In a year, for a size in steps. It takes arrays and model variables too."""
        storage, days = self.system.case.storage, self.system.days_per_year
        return annual_storage_cost(storage, self.grid.power_mw(power), self.grid.energy_mwh(energy), days)

    def cost_per_step(self) -> Floats:
        """What one more step of power, and one of energy, costs in a year."""
        return np.array([self.storage_cost(*step) - self.storage_cost(0, 0) for step in np.eye(2)])

    def solution(self, days: Sequence[int], point: Point, plans: Sequence[DayPlan]) -> "Solution":
        system, size = self.system, self.grid.size(point)
        operating = sum(
            system.operating_cost(system.days[day], plan, size, with_shedding=self.joint)
            for day, plan in zip(days, plans, strict=True)
        )
        return Solution(point, plans, system.share(days) * system.storage_cost(size) + operating)


@dataclass(frozen=True, eq=False)
class Solution:
    point: Point
    plans: Sequence[DayPlan]
    cost: float
    """By the evaluator, with these days' share of the storage cost."""


class SizingModel:
    """Minimises the days' annual cost plus their share, by days per year, of the storage cost.

    Under `joint`, it has `ExactFaults` if it is given each day's `planes`, and otherwise `FixedFaults`.
    """

    def __init__(
        self, goal: Goal, days: Sequence[int], budget: SearchBudget, planes: Sequence[Planes] = ()
    ) -> None:
        self.days, self._goal, self._budget, self._planes = days, goal, budget, planes
        system, grid = goal.system, goal.grid
        self._weight = sum(system.days[day].days_per_year for day in days)
        self._model = model = ConcreteModel()
        # An integer size makes one day's search much slower. That size is only a proposal, and is rounded up.
        model.size = Var(Point._fields, domain=Integers if len(days) > 1 else Reals)
        self._size = [model.size[name] for name in Point._fields]
        power_mw, energy_mwh = grid.power_mw(self._size[0]), grid.energy_mwh(self._size[1])
        rating = Rating(power_mw, energy_mwh, grid.size(grid.box.high).power_mw)
        model.days, model.faults = Block(days), Block(days)
        self._days = [DayModel(model.days[d], system, system.days[d], rating, joint=goal.joint) for d in days]
        blocks = list(zip(model.faults.values(), self._days, strict=True)) if goal.joint else []
        self._exact = [ExactFaults(*pair) for pair in blocks if planes]
        self._fixed = [FixedFaults(*pair) for pair in blocks if not planes]
        if goal.max_curtailed_mwh is not None:
            curtailed_mwh = quicksum(day.curtailed_mwh for day in self._days)
            model.curtailment = Constraint(expr=(curtailed_mwh - goal.max_curtailed_mwh) / self._weight <= 0)
        cost = system.share(days) * goal.storage_cost(*self._size)
        for terms in (self._days, self._exact, self._fixed):
            cost += quicksum(term.cost for term in terms)
        # Per day, not per year, which keeps the coefficients in the solver's best range.
        model.cost = Objective(expr=cost / self._weight)
        self._compiled: tuple[Box, Problem] | None = None
        self._planes_held: set[Plane] = set()

    def commit(
        self,
        box: Box,
        options: Options,
        seconds: float,
        start: Sequence[DayPlan] | None = None,
        fixed: Fixed = (),
    ) -> tuple[Solution, Outcome]:
        """Search over commitments and sizes. The outcome's bound is for a year."""
        warm = start is not None and self._dispatch(start, box)
        outcome = self._solve(box, options, fixed, seconds, warm=warm)
        return self._solution(), replace(outcome, bound=outcome.bound * self._weight)

    def redispatch(self, plans: Sequence[DayPlan], box: Box) -> Solution | None:
        """The best dispatch and size with the commitment of these plans, if there is one.

        Planes are added until they match the exact shedding of the answer.
        """
        found = []
        for _ in range(_MAX_REFINEMENTS):
            if not self._dispatch(plans, box):
                break
            found.append(self._solution())
            if not self.add_planes(found[-1]):
                break
        return min(found, key=lambda solution: solution.cost, default=None)

    def add_planes(self, solution: Solution) -> bool:
        """Add the planes that this solution shows to be missing. Says whether there were any."""
        system, size, added = self._goal.system, self._goal.grid.size(solution.point), False
        allowed = _SHEDDING_SHARE_OF_GAP * system.case.mip_gap * abs(solution.cost) / system.share(self.days)
        faults = system.case.faults
        tolerance_mw = allowed / max(faults.draws_per_year * faults.shedding_cost_per_mw, 1e-9)
        for index, planes in enumerate(self._planes):
            states = system.pre_fault(self._days[index].day, solution.plans[index], size)
            added |= planes.refine(states, tolerance_mw)
        return added

    def select_planes(self, start: Solution | None) -> None:
        """Choose the planes for a search. They are dense rows, and many of them slow it."""
        system = self._goal.system
        for index, planes in enumerate(self._planes):
            planes.thin()
            if start:
                size = self._goal.grid.size(start.point)
                planes.anticipate(system.pre_fault(self._days[index].day, start.plans[index], size))
            self._compiled = None

    def fix_faults(self, plans: Sequence[DayPlan], point: Point) -> None:
        """Take the fault sizes from these plans, and linearise their shedding for a battery of this size."""
        system, size = self._goal.system, self._goal.grid.size(point)
        for index, faults in enumerate(self._fixed):
            day = self._days[index].day
            states = system.pre_fault(day, system.on_standby(plans[index], size), size)
            with _PYOMO:
                faults.fix(states, self._budget.active_deadline)
            self._compiled = None

    def common_commitment(self, known: Sequence[Sequence[DayPlan]]) -> Fixed:
        """The counts online on which all these plans agree, in a step and in the steps beside it."""
        fixed = []
        for index, day in enumerate(self._days):
            counts = np.array([[unit.on for unit in plans[index].units] for plans in known])
            counts = np.concatenate([np.roll(counts, shift, axis=2) for shift in (0, -1, 1)])
            for group, t in np.argwhere(counts.min(axis=0) == counts.max(axis=0)):
                fixed.append((day.units[group].on[t], float(counts[0, group, t])))
        return fixed

    def _dispatch(self, plans: Sequence[DayPlan], box: Box) -> bool:
        fixed: list[tuple[Any, float]] = []
        for day, plan in zip(self._days, plans, strict=True):
            for unit, schedule in zip(day.units, plan.units, strict=True):
                fixed += zip([*unit.on, *unit.start], [*schedule.on, *schedule.starts], strict=True)
        try:
            self._solve(box, _REDISPATCH, fixed, self._budget.deadline.seconds_left)
        except SolverFailure:
            return False
        return True

    def _solve(
        self, box: Box, options: Options, fixed: Fixed, seconds: float, *, warm: bool = False
    ) -> Outcome:
        if not seconds or self._budget.active_deadline.has_passed:
            raise out_of_time("plan")
        if not (self._compiled and (box.is_point or self._compiled[0] == box)):
            for variable, low, high in zip(self._size, *box, strict=True):
                variable.bounds = low, high
            with _PYOMO:
                self._compiled = box, Problem(self._model)
            self._planes_held.clear()
        problem = self._compiled[1]
        for faults, planes in zip(self._exact, self._planes, strict=True):
            new = [
                (t, p) for t, listed in planes.by_step.items() for p in listed if p not in self._planes_held
            ]
            problem.add_cuts([faults.cut(problem, t, plane) for t, plane in new])
            self._planes_held.update(plane for _, plane in new)
        size = list(zip(self._size, box.low, strict=True)) if box.is_point else []
        # A second HiGHS thread would only spin, on a core that another day could use. HiGHS settles the
        # count once for each calling thread, so call this only from a new thread.
        options, deadline = {**options, "threads": 1}, self._budget.active_deadline.within(seconds)
        outcome = problem.solve(options, deadline=deadline, fixed=[*fixed, *size], warm_start=warm)
        for variable, steps in size:
            variable.set_value(steps, skip_validation=True)
        return outcome

    def _solution(self) -> Solution:
        point = Point(*(math.ceil(variable.value - 1e-6) for variable in self._size))
        size = self._goal.grid.size(point)
        return self._goal.solution(self.days, point, [day.plan(size) for day in self._days])
