"""The paper's Case 3: a battery that only stands by, beside the dispatch of `no_storage`."""

import math
from collections.abc import Iterator
from dataclasses import replace

from app.engines.solver.budget import Deadline
from app.engines.studies.storage_planning.answer import Answer
from app.engines.studies.storage_planning.case import Size
from app.engines.studies.storage_planning.evaluator import DayPlan, System
from app.engines.studies.storage_planning.result import SizeCost
from app.engines.studies.storage_planning.sizes import Point, SizeGrid

MIN_HOURS_OF_ENERGY = 2
_COVERS = (
    "The dispatch, which is that of no_storage, without shedding. "
    "For that dispatch, the size has exactly the least storage and shedding cost."
)
_CUT_SHORT = (
    "The dispatch, which is that of no_storage, without shedding. "
    "Time ran out before larger sizes than those listed were costed."
)


def size_for_emergencies(system: System, no_storage: Answer, deadline: Deadline) -> Answer:
    def plans(size: Size) -> list[DayPlan]:
        return [system.on_standby(plan, size) for plan in no_storage.plans]

    def objective(size: Size) -> float:
        days = zip(system.days, plans(size), strict=True)
        return system.storage_cost(size) + sum(system.shedding_cost(day, plan, size) for day, plan in days)

    proof = no_storage.proof.model_copy(update={"covers": _COVERS})
    if given := system.case.given_size:
        return replace(no_storage, size=given, plans=plans(given), proof=proof)
    costs: dict[Size, float] = {}
    without = system.total_cost(no_storage.size, no_storage.plans)
    similar, is_complete = system.case.similar_cost_fraction * abs(without), True
    for sizes in _sizes_by_power(system):
        # Both parts are convex in the energy, so the first rise ends a row.
        row: dict[Size, float] = {}
        for size in sizes:
            if system.storage_cost(size) > min(costs.values(), default=math.inf) + similar:
                break
            if costs and deadline.has_passed:
                is_complete = False
                break
            row[size] = objective(size)
            if row[size] > min(row.values()):
                break
        if row:
            cheapest = min(row, key=row.__getitem__)
            costs[cheapest] = row[cheapest]
    best = min(costs, key=costs.__getitem__)
    dispatch = without - costs[no_storage.size]
    compared = [
        SizeCost(**size.model_dump(), objective=cost, total_cost=dispatch + cost)
        for size, cost in costs.items()
    ]
    proof = proof if is_complete else proof.model_copy(update={"covers": _CUT_SHORT})
    return Answer(best, plans(best), proof, compared, is_complete)


def _sizes_by_power(system: System) -> Iterator[Iterator[Size]]:
    """For each power, from the paper's least energy to as much as sustains that power for the hold time."""
    storage = system.case.storage
    grid, useful_hours = SizeGrid.of(storage), storage.emergency_hold_hours / storage.discharge_efficiency
    for power in range(grid.box.high.power + 1):
        least = MIN_HOURS_OF_ENERGY * power
        most = min(max(least, math.ceil(useful_hours * power)), grid.box.high.energy)
        yield (grid.size(point) for point in [Point(power, energy) for energy in range(least, most + 1)])
