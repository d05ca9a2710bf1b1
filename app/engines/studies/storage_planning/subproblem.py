"""Some typical days and a battery size that they share, as one MILP."""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import Block, ConcreteModel, Constraint, Integers, Objective, Reals, Var, quicksum

from app.engines.solver import Options, Outcome, Problem, Search
from app.engines.studies.storage_planning.day_model import DayModel, Rating
from app.engines.studies.storage_planning.evaluator import DayPlan, System
from app.engines.studies.storage_planning.fault_model import ExactFaults, FixedFaults
from app.engines.studies.storage_planning.planes import Planes
from app.engines.studies.storage_planning.shedding import Plane
from app.engines.studies.storage_planning.sizes import Box, Point, SizeGrid, annual_storage_cost
from app.errors import SolverFailure

Pins = list[tuple[Any, float]]
Watch = Callable[[Search], None]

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

    def operating_cost(self, day: int, plan: DayPlan, point: Point) -> float:
        system, typical = self.system, self.system.days[day]
        shedding = system.shedding_cost(typical, plan, self.grid.size(point)) if self.joint else 0.0
        return sum(system.dispatch_costs(typical, plan).values()) + shedding

    def solution(self, days: Sequence[int], point: Point, plans: Sequence[DayPlan]) -> "Solution":
        operating = sum(self.operating_cost(day, plan, point) for day, plan in zip(days, plans, strict=True))
        storage = self.system.share(days) * self.system.storage_cost(self.grid.size(point))
        return Solution(point, plans, storage + operating)


@dataclass(frozen=True, eq=False)
class Solution:
    point: Point
    plans: Sequence[DayPlan]
    cost: float
    """By the evaluator, with these days' share of the storage cost."""


class Subproblem:
    """Minimises the days' annual cost plus their share, by days per year, of the storage cost.

    Given each day's `planes`, it has exact faults. Otherwise `joint` has fixed ones.
    """

    def __init__(self, goal: Goal, days: Sequence[int], planes: Sequence[Planes] = ()) -> None:
        self.days, self._goal, self._planes = days, goal, planes
        system, grid = goal.system, goal.grid
        self._weight = sum(system.days[day].days_per_year for day in days)
        self._model = model = ConcreteModel()
        # Whole steps slow a day's search a good deal, and its size is only a proposal, to be rounded up.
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
        cost = system.share(days) * annual_storage_cost(
            system.case.storage, power_mw, energy_mwh, system.days_per_year
        )
        for parts in (self._days, self._exact, self._fixed):
            cost += quicksum(part.cost for part in parts)
        # Per day, not per year, which keeps the coefficients in the solver's best range.
        model.cost = Objective(expr=cost / self._weight)
        self._compiled: tuple[Box, Problem] | None = None
        self._planes_held: set[Plane] = set()

    def commit(
        self,
        box: Box,
        options: Options,
        start: Sequence[DayPlan] | None = None,
        pins: Pins | None = None,
        watch: Watch | None = None,
    ) -> tuple[Solution, Outcome]:
        """Search over commitments and sizes. The outcome's money is for a year."""
        warm = start is not None and self._dispatch(start, box)
        outcome = self._solve(box, options, pins or [], warm, watch)
        annual = Outcome(
            outcome.status, outcome.objective * self._weight, outcome.bound * self._weight, outcome.gap
        )
        return self._solution(), annual

    def redispatch(self, plans: Sequence[DayPlan], box: Box) -> Solution | None:
        """The best dispatch and size with the commitment of these plans, if there is one.

        Planes are added until they match the exact shedding of the answer.
        """
        found = []
        for _ in range(_MAX_REFINEMENTS):
            if not self._dispatch(plans, box):
                break
            found.append(self._solution())
            if not self.learn(found[-1]):
                break
        return min(found, key=lambda solution: solution.cost, default=None)

    def learn(self, solution: Solution) -> bool:
        """Add the planes that this solution shows to be missing. Says whether there were any."""
        system, size, added = self._goal.system, self._goal.grid.size(solution.point), False
        allowed = _SHEDDING_SHARE_OF_GAP * system.case.mip_gap * abs(solution.cost) / system.share(self.days)
        faults = system.case.faults
        tolerance_mw = allowed / max(faults.draws_per_year * faults.shedding_cost_per_mw, 1e-9)
        for index, planes in enumerate(self._planes):
            moments = system.moments(self._days[index].day, solution.plans[index], size)
            added |= planes.refine(moments, tolerance_mw)
        return added

    def prepare(self, start: Solution | None) -> None:
        """Choose the planes for a search. They are dense rows, and many of them slow it."""
        system = self._goal.system
        for index, planes in enumerate(self._planes):
            planes.thin()
            if start:
                size = self._goal.grid.size(start.point)
                planes.anticipate(system.moments(self._days[index].day, start.plans[index], size))
            self._compiled = None

    def fix_faults(self, plans: Sequence[DayPlan], point: Point) -> None:
        """Take the fault sizes from these plans, and touch their shedding where the battery has this size."""
        system, size = self._goal.system, self._goal.grid.size(point)
        for index, faults in enumerate(self._fixed):
            day = self._days[index].day
            with _PYOMO:
                faults.fix(system.moments(day, system.on_standby(plans[index], size), size))
            self._compiled = None

    def agreed(self, known: Sequence[Sequence[DayPlan]]) -> Pins:
        """The counts online on which all these plans agree, in a step and in the steps beside it."""
        pins = []
        for index, day in enumerate(self._days):
            counts = np.array([[unit.on for unit in plans[index].units] for plans in known])
            counts = np.concatenate([np.roll(counts, shift, axis=2) for shift in (0, -1, 1)])
            for group, t in np.argwhere(counts.min(axis=0) == counts.max(axis=0)):
                pins.append((day.units[group].on[t], float(counts[0, group, t])))
        return pins

    def _dispatch(self, plans: Sequence[DayPlan], box: Box) -> bool:
        pins: Pins = []
        for day, plan in zip(self._days, plans, strict=True):
            for unit, schedule in zip(day.units, plan.units, strict=True):
                pins += zip([*unit.on, *unit.start], [*schedule.on, *schedule.starts], strict=True)
        try:
            self._solve(box, _REDISPATCH, pins)
        except SolverFailure:
            return False
        return True

    def _solve(
        self, box: Box, options: Options, pins: Pins, warm: bool = False, watch: Watch | None = None
    ) -> Outcome:
        is_point = box.low == box.high
        if not (self._compiled and (is_point or self._compiled[0] == box)):
            for variable, low, high in zip(self._size, *box, strict=True):
                variable.bounds = low, high
            with _PYOMO:
                self._compiled = box, Problem(self._model)
            self._planes_held.clear()
        problem = self._compiled[1]
        for part, planes in zip(self._exact, self._planes, strict=True):
            new = [
                (t, p) for t, listed in planes.by_step.items() for p in listed if p not in self._planes_held
            ]
            problem.add_cuts([part.cut(problem, t, plane) for t, plane in new])
            self._planes_held.update(plane for _, plane in new)
        size = list(zip(self._size, box.low, strict=True)) if is_point else []
        # A second HiGHS thread would only spin, on a core that another day could use. HiGHS settles the
        # count once for each calling thread, so call this only from the fresh ones of `Pace.each`.
        outcome = problem.solve({**options, "threads": 1}, fixed=pins + size, warm_start=warm, watch=watch)
        for variable, steps in size:
            variable.set_value(steps, skip_validation=True)
        return outcome

    def _solution(self) -> Solution:
        point = Point(*(math.ceil(variable.value - 1e-6) for variable in self._size))
        size = self._goal.grid.size(point)
        return self._goal.solution(self.days, point, [day.plan(size) for day in self._days])
