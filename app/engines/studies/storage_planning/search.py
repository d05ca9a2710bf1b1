"""Finds the size of least annual cost, and proves how good it is.

Given a size, the typical days are independent. Good sizes come from costing a lattice of them. The bound
comes from dual decomposition (Carøe and Schultz 1999): each day picks its own size within a box and pays
its share for it, and a box in which the days disagree too much is split.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from app.engines.solver import Options
from app.engines.studies.storage_planning.evaluator import DayPlan
from app.engines.studies.storage_planning.faults import Floats
from app.engines.studies.storage_planning.pace import Pace, out_of_time
from app.engines.studies.storage_planning.part import Part
from app.engines.studies.storage_planning.planes import Planes
from app.engines.studies.storage_planning.sizes import Box, Point, annual_storage_cost, only
from app.engines.studies.storage_planning.subproblem import Goal, Solution, Subproblem

SMALLEST_GAP = 1e-5
_ANY_PLAN_GAP = 0.5
_MAX_SIZES_EXPLORED = 12
# As shares of the gap asked for: how closely a size is costed, and the range of a bounding solve.
_COSTING, _TIGHTEST, _LOOSEST = 0.15, 0.25, 0.8
# Lattice points are this many times further apart than a size that costs `similar_cost_fraction` more.
_SPACING = 1.5
# A solve often ends a little wide of its tolerance.
_MARGIN = 1.05


class SizeSearch:
    def __init__(self, goal: Goal, pace: Pace, floor: Floats | None = None) -> None:
        """`floor` is what an easier goal has already proven for each size."""
        self.goal, self._pace, system, grid = goal, pace, goal.system, goal.grid
        self._gap, self._days = max(system.case.mip_gap, SMALLEST_GAP), range(len(system.days))
        self._planes = [Planes(system) for _ in self._days] if goal.joint else []
        # A limit on the year's curtailment ties the days together.
        together = [[day] for day in self._days] if goal.max_curtailed_mwh is None else [list(self._days)]
        self._parts = [Part(goal, days, self._planes) for days in together]
        power, energy = np.ogrid[grid.box.cells]
        self._storage_cost: Floats = annual_storage_cost(
            system.case.storage, grid.power_mw(power), grid.energy_mwh(energy), system.days_per_year
        )
        self.lower: Floats = np.full(self._storage_cost.shape, -np.inf) if floor is None else floor.copy()
        """A bound for each size."""
        self.costed: dict[Point, Solution] = {}
        self._compared: set[Point] = set()
        self._resized: set[tuple[Point, float]] = set()

    @property
    def best(self) -> Solution:
        return min(self.costed.values(), key=lambda solution: (solution.cost, solution.point))

    @property
    def compared(self) -> list[Solution]:
        """The best, and the sizes at which a dispatch was searched for."""
        return [found for point, found in self.costed.items() if point in {*self._compared, self.best.point}]

    @property
    def bound(self) -> float:
        return min(float(self.lower.min()), self.best.cost)

    def run(self, known: Iterable[tuple[Point, Sequence[DayPlan]]] = ()) -> None:
        """The answer is no worse than any `known` plan, which must keep the goal's rules."""
        known = list(known)
        if self.goal.max_curtailed_mwh is not None:
            self._adopt(known)
        self._start()
        self._explore(until_s=self._pace.seconds_left() / 2)
        explored = self.best.point
        self._adopt(k for k in known if self.goal.solution(self._days, *k).cost < self.best.cost)
        self._prove()
        if any(
            abs(a - b) >= step for a, b, step in zip(self.best.point, explored, self._spacing(), strict=True)
        ):
            self._explore(until_s=0.0)

    def _start(self) -> None:
        self._pace.tell(0.0, "finding a first plan")
        box = self.goal.grid.box
        # With one size and no shedding to weigh, the first solve is the whole search.
        has_more = box.low != box.high or self.goal.joint
        if not self.costed:
            gap, time_share = (self._gap, 1 / 3) if has_more else (_TIGHTEST * self._gap, 1.0)
            self._first_plans(
                {"mip_rel_gap": gap, "time_limit": time_share * self._pace.seconds_each(len(self._parts))}
            )
            self._raise_bounds(box)
            # Each day's plan works with the largest power and energy that any of them chose.
            largest = np.max([best.point for best in self._best_in(box)], axis=0)
            self._assemble(Point(*largest.tolist()))
        if self._pace.seconds_left() > 0 and has_more:
            self._tell(0.1, "costing a first size")
            self._cost([self._consensus(box)], thorough=True)
        self._resize()

    def _first_plans(self, options: Options) -> None:
        self._pace.each(lambda part: part.start(options, self._pace.beat), self._parts)
        if lacking := [part for part in self._parts if not part.best_at]:
            seconds = self._pace.seconds_each(len(lacking), essential=True)
            any_plan = {"mip_rel_gap": _ANY_PLAN_GAP, "time_limit": seconds}
            self._pace.each(lambda part: part.start(any_plan, self._pace.beat), lacking)
        if not all(part.best_at for part in self._parts):
            raise out_of_time()

    def _explore(self, until_s: float) -> None:
        """Spread over a lattice from the best size, for as long as the sizes cost about the same."""
        lattice, spacing = {self.best.point: False}, self._spacing()
        similar = self.goal.system.case.similar_cost_fraction
        while len(lattice) <= _MAX_SIZES_EXPLORED and self._pace.seconds_left() > until_s:
            costs = {point: self.costed[point].cost for point in lattice if point in self.costed}
            ceiling = min(costs.values()) + similar * abs(self.best.cost)
            waiting = [point for point, cost in costs.items() if not lattice[point] and cost <= ceiling]
            if not waiting:
                break
            centre = min(waiting, key=costs.__getitem__)
            lattice[centre] = True
            if points := [point for point in self._beside(centre, spacing) if point not in lattice]:
                self._tell(0.15 + 0.035 * len(lattice), "costing the sizes around the best")
                self._cost(points, thorough=len(lattice) == 1 and self.goal.max_curtailed_mwh is None)
                lattice |= dict.fromkeys(points, False)
        self._resize()
        halfway = self._beside(self.best.point, Point(*(max(steps // 2, 1) for steps in spacing)))
        if (points := [p for p in halfway if p not in self._compared]) and len(lattice) > 1:
            self._tell(0.65, "costing the sizes next to the best")
            self._cost(points, thorough=False)
            self._resize()

    def _prove(self) -> None:
        boxes = [self.goal.grid.box]
        while self._pace.seconds_left() > 0:
            boxes = [box for box in map(self._still_open, boxes) if box]
            if not boxes:
                return
            box = min(boxes, key=lambda box: self.lower[box.cells].min())
            self._tell(0.7, "proving the gap")
            tolerance = self._tolerance(box)
            if loose := [part for part in self._parts if not part.is_settled(box, tolerance)]:
                self._tighten(self._enough_of(loose, box, tolerance), box, tolerance)
            else:
                boxes.remove(box)
                boxes += self._branch(box)
            self._raise_bounds(box)

    def _enough_of(self, parts: Sequence[Part], box: Box, tolerance: float) -> list[Part]:
        """The loosest parts, as many as should close the box. Two cost no more time than one."""
        missing = self._target - sum(part.bound(box) for part in self._parts)
        chosen = []
        for part in sorted(parts, key=lambda part: -part.room(box, tolerance)):
            chosen.append(part)
            missing -= part.room(box, _MARGIN * tolerance)
            if len(chosen) >= 2 and missing < 0:
                break
        return chosen

    def _tighten(self, parts: Sequence[Part], box: Box, tolerance: float) -> None:
        seconds = self._pace.seconds_each(len(parts))
        self._pace.each(lambda part: part.prove(box, tolerance, seconds, self._pace.beat), parts)
        for solution in self._best_in(box):
            if len(self._parts) == 1 or solution.point in self.costed or box.low == box.high:
                self._assemble(solution.point)

    def _branch(self, box: Box) -> Sequence[Box]:
        """Cost the days' mean size, and part the days that are furthest from each other."""
        points = np.array([solution.point for solution in self._best_in(box)])
        if box.low == box.high or len(points) < len(self._parts):
            return ()
        mean = self._consensus(box)
        if mean not in self.costed:
            self._cost([mean], thorough=False)
        self._assemble(mean)
        self._resize()
        spread = np.ptp(points, axis=0) + 0.5 * np.not_equal(*box)
        axis = int(np.argmax(spread * (self._cost_per_step() + 1e-9)))
        return box.split(axis, max(min(mean[axis], int(points[:, axis].max()) - 1), box.low[axis]))

    def _still_open(self, box: Box) -> Box | None:
        """The smallest box that holds the sizes which could yet beat the best by more than the gap."""
        cells = np.argwhere(self.lower[box.cells] < self._target) + box.low
        return (
            Box(Point(*cells.min(axis=0).tolist()), Point(*cells.max(axis=0).tolist()))
            if len(cells)
            else None
        )

    @property
    def _target(self) -> float:
        return self.best.cost - self._gap * max(abs(self.best.cost), 1.0)

    def _tolerance(self, box: Box) -> float:
        """As loose as would close the box, if the days' known plans are their best."""
        known = self._best_in(box)
        slack = (
            sum(solution.cost for solution in known) - self._target if len(known) == len(self._parts) else 0.0
        )
        return float(
            np.clip(0.9 * slack / max(abs(self.best.cost), 1.0), _TIGHTEST * self._gap, _LOOSEST * self._gap)
        )

    def _raise_bounds(self, box: Box) -> None:
        """A smaller battery never runs the system more cheaply, so a box also bounds the sizes below it."""
        bounds = [part.bound(box) for part in self._parts]
        bound = np.inf if np.inf in bounds else sum(bounds)
        power, energy = np.ogrid[: box.high.power + 1, : box.high.energy + 1]
        within = self._storage_cost[np.maximum(power, box.low.power), np.maximum(energy, box.low.energy)]
        self.lower[power, energy] = np.maximum(
            self.lower[power, energy], bound - within + self._storage_cost[power, energy]
        )

    def _cost(self, points: Sequence[Point], *, thorough: bool) -> None:
        seconds = self._pace.seconds_each(len(self._parts) * len(points))

        def cost(part: Part) -> None:
            for point in points:
                if self._pace.seconds_left() > 0:
                    part.cost(point, _COSTING * self._gap, seconds, self._pace.beat, thorough=thorough)

        self._pace.each(cost, self._parts)
        if self._pace.seconds_left() > 0:
            self._compared.update(points)
        for point in {*points, *self.costed}:
            self._assemble(point)

    def _assemble(self, point: Point) -> None:
        """Put together the best that each part knows for this size."""
        known = self._best_in(only(point))
        if len(known) == len(self._parts):
            plans = [plan for solution in known for plan in solution.plans]
            self.costed[point] = Solution(point, plans, sum(solution.cost for solution in known))

    def _adopt(self, known: Iterable[tuple[Point, Sequence[DayPlan]]]) -> None:
        for point, plans in known:
            for part in self._parts:
                part.keep(self.goal.solution(part.days, point, [plans[day] for day in part.days]))
            self._assemble(point)

    def _resize(self) -> None:
        """Keep the best plan's commitments, and find the size that suits them best, to the step."""
        best, box = self.best, self.goal.grid.box
        if box.low == box.high or (best.point, best.cost) in self._resized:
            return
        [resized] = self._pace.each(lambda plans: self._whole.redispatch(plans, box), [best.plans])
        if resized and resized.cost < best.cost:
            self._adopt([(resized.point, resized.plans)])
        self._resized.add((self.best.point, self.best.cost))

    @cached_property
    def _whole(self) -> Subproblem:
        return Subproblem(self.goal, self._days, self._planes)

    def _best_in(self, box: Box) -> list[Solution]:
        return [solution for part in self._parts if (solution := part.best_in(box))]

    def _consensus(self, box: Box) -> Point:
        weights = [self.goal.system.share(part.days) for part in self._parts]
        mean = np.average([solution.point for solution in self._best_in(box)], axis=0, weights=weights)
        return Point(*(round(steps) for steps in mean.tolist()))

    def _cost_per_step(self) -> Floats:
        system, (power_mw, energy_mwh) = self.goal.system, self.goal.grid.step * np.eye(2)
        return np.array(annual_storage_cost(system.case.storage, power_mw, energy_mwh, system.days_per_year))

    def _spacing(self) -> Point:
        money = _SPACING * self.goal.system.case.similar_cost_fraction * abs(self.best.cost)
        steps = np.minimum(money / (self._cost_per_step() + 1e-9), np.array(self.goal.grid.box.high) / 4)
        return Point(*(max(int(count), 1) for count in steps))

    def _beside(self, centre: Point, spacing: Point) -> list[Point]:
        """Smaller sizes first, since their plans give the larger ones a start."""
        moves = np.array([(-1, 0), (0, -1), (1, 0), (0, 1)]) * spacing
        points = np.clip(centre + moves, *self.goal.grid.box).tolist()
        return list(dict.fromkeys(Point(*point) for point in points))

    def _tell(self, fraction: float, detail: str) -> None:
        self._pace.tell(fraction, detail, self.best.cost, self.bound if np.isfinite(self.bound) else None)
