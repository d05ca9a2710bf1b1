"""Choose one candidate bid in each period, so that stored energy stays within limits in every scenario."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyomo.core import (
    Binary,
    ConcreteModel,
    Constraint,
    ConstraintList,
    NonNegativeReals,
    Objective,
    Var,
    maximize,
)
from pyomo.core.expr import LinearExpression

from app.engines.components.storage.constraints import add_soc_balance
from app.engines.solver.budget import Deadline
from app.engines.solver.highs import Options, Problem
from app.engines.studies.market_bidding.candidates import Candidates
from app.engines.studies.market_bidding.case import Plant
from app.errors import SolverFailure
from app.series.grid import Floats

Shortlist = list[list[int]]
"""For each period, rows of its candidates."""

_ADDED_PER_ROUND = 3
_MAX_ROUNDS = 200


@dataclass(frozen=True)
class Relaxation:
    """The linear relaxation, in which a period may take fractions of several candidates."""

    bound: float
    used: Shortlist
    """The candidates of which it takes a fraction."""
    energy_values: Floats
    """What a MWh is worth, for each period and each column of `Candidates.stored_mwh`."""

    def reduced_cost(self, t: int, candidates: Candidates) -> Floats:
        """For each candidate: a choice that includes it earns at most `bound` less this."""
        value = candidates.profit + candidates.stored_mwh @ self.energy_values[t]
        return np.asarray(value.max() - value)


class EnergyWindow:
    """The stored energy that a period can start with, however the other periods are bid.

    The relaxation can use a bid that no integer choice could, so leaving those out tightens the bound.
    """

    def __init__(self, plant: Plant, hours: float, t: int, periods: int) -> None:
        rise = plant.stored_change_mwh(plant.power_mw, 0.0, hours)
        fall = plant.stored_change_mwh(0.0, plant.power_mw, hours)
        self._plant = plant
        self._lowest_start = max(plant.min_mwh, plant.initial_mwh + t * fall)
        self._highest_start = min(plant.max_mwh, plant.initial_mwh + t * rise)
        self._lowest_end = min(plant.initial_mwh, plant.final_mwh) - (periods - 1 - t) * rise

    def admits(self, stored_mwh: Floats) -> NDArray[np.bool_]:
        needed = np.maximum(
            self._plant.min_mwh - stored_mwh[:, -2], self._lowest_end - stored_mwh[:, :-2].min(axis=1)
        )
        allowed = np.minimum(self._plant.max_mwh - stored_mwh[:, -1], self._highest_start)
        return np.asarray(np.maximum(needed, self._lowest_start) <= allowed + 1e-9)


def build_selection(plant: Plant, candidates: Sequence[Candidates], shortlist: Shortlist) -> ConcreteModel:
    model = ConcreteModel()
    model.periods = range(len(candidates))
    model.scenarios = range(candidates[0].stored_mwh.shape[1] - 2)
    model.chosen = Var([(t, row) for t in model.periods for row in shortlist[t]], within=Binary)
    chosen = [[model.chosen[t, row] for row in shortlist[t]] for t in model.periods]

    def of_choice(t: int, values: Floats) -> Any:
        return LinearExpression(linear_coefs=values[shortlist[t]].tolist(), linear_vars=chosen[t])

    model.one_bid = Constraint(model.periods, rule=lambda _, t: sum(chosen[t]) == 1)
    effects = range(len(model.scenarios) + 2)
    model.change = Var(model.periods, effects)
    model.effect = Constraint(
        model.periods,
        effects,
        rule=lambda m, t, k: m.change[t, k] - of_choice(t, candidates[t].stored_mwh[:, k]) == 0,
    )
    _limit_stored_energy(model, plant)
    # Ending short lets the relaxation start from idling. It costs more than any trade could earn.
    penalty = 1e3 * (1 + sum(float(np.abs(each.profit).max()) for each in candidates)) / plant.usable_mwh
    profit = sum(of_choice(t, candidates[t].profit) for t in model.periods)
    model.profit = Objective(expr=profit - penalty * model.ends_short, sense=maximize)
    return model


def _limit_stored_energy(model: ConcreteModel, plant: Plant) -> None:
    """In every scenario and period, a full call either way must fit. The real call lies between the two."""
    all_up, all_down = len(model.scenarios), len(model.scenarios) + 1
    model.energy = Var(model.periods, model.scenarios, bounds=(plant.min_mwh, plant.max_mwh))
    model.ends_short = Var(within=NonNegativeReals, bounds=(0, max(plant.final_mwh - plant.initial_mwh, 0)))
    model.energy_limits = rows = ConstraintList()
    for s in model.scenarios:
        stored, changes = ([part[t, s] for t in model.periods] for part in (model.energy, model.change))
        for t, start in enumerate(add_soc_balance(model, stored, plant.initial_mwh, changes)):
            rows.add(start + model.change[t, all_up] >= plant.min_mwh)
            rows.add(start + model.change[t, all_down] <= plant.max_mwh)
        rows.add(stored[-1] + model.ends_short >= plant.final_mwh)


def relax(
    plant: Plant, candidates: Sequence[Candidates], shortlist: Shortlist, tolerance: float
) -> Relaxation:
    """Column generation: price stored energy on a shortlist, and add the bids that do best at those prices.

    The bound holds for all the candidates whenever this stops, because it is the Lagrangian one.
    """
    shortlist = [list(rows) for rows in shortlist]
    for _ in range(_MAX_ROUNDS):
        model = build_selection(plant, candidates, shortlist)
        problem = Problem(model)
        objective = problem.solve(relaxed=True).objective
        used = _in_use(model, 1e-6)
        energy_values = np.reshape(problem.duals(model.effect.values()), (len(candidates), -1))
        worth = [each.profit + each.stored_mwh @ energy_values[t] for t, each in enumerate(candidates)]
        gains = [float(values.max() - values[used[t]].min()) for t, values in enumerate(worth)]
        known = sum(map(len, shortlist))
        for rows, values, gain in zip(shortlist, worth, gains, strict=True):
            if gain > 1e-7:
                rows += [row for row in least(-values, _ADDED_PER_ROUND) if row not in rows]
        if sum(gains) <= tolerance * abs(objective) or sum(map(len, shortlist)) == known:
            break
    return Relaxation(objective + sum(gains), used, energy_values)


def choose(
    plant: Plant,
    candidates: Sequence[Candidates],
    shortlist: Shortlist,
    start: list[int],
    options: Options,
    time_limit_s: float,
) -> tuple[list[int], float]:
    """The best choice that is found, which is never worse than `start`, and the shortlist's bound."""
    shortlist = [sorted({*rows, row}) for rows, row in zip(shortlist, start, strict=True)]
    model = build_selection(plant, candidates, shortlist)
    problem = Problem(model)
    as_start = [(variable, float(start[t] == row)) for (t, row), variable in model.chosen.items()]
    fixed = [] if shortfall_mwh(plant, candidates, start) else [(model.ends_short, 0.0)]
    try:
        problem.solve(relaxed=True, fixed=fixed + as_start)
        bound = problem.solve(options, deadline=Deadline(time_limit_s), fixed=fixed, warm_start=True).bound
    except SolverFailure:
        # A limit came before HiGHS had a bound, so `start` is kept.
        return start, math.inf
    return [rows[0] for rows in _in_use(model, 0.5)], bound


def shortfall_mwh(plant: Plant, candidates: Sequence[Candidates], choice: Sequence[int]) -> float:
    """How far below its final energy the worst scenario ends."""
    change = np.sum([each.stored_mwh[row, :-2] for each, row in zip(candidates, choice, strict=True)], axis=0)
    short = float(plant.final_mwh - plant.initial_mwh - change.min())
    return short if short > 1e-6 else 0.0


def least(values: Floats, count: int) -> list[int]:
    if len(values) <= count:
        return list(range(len(values)))
    return sorted(np.argpartition(values, count)[:count].tolist())


def _in_use(model: ConcreteModel, above: float) -> Shortlist:
    used: Shortlist = [[] for _ in model.periods]
    for (t, row), variable in model.chosen.items():
        if variable.value > above:
            used[t].append(row)
    return used
