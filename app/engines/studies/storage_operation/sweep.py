"""Batteries of many sizes on one site. Building and compiling a year's model takes longer than solving it."""

from dataclasses import replace

import numpy as np
from pyomo.core import ConstraintList, Objective, Var

from app.engines.components.storage.profiles import gap_for
from app.engines.components.storage.ratings import Ratings
from app.engines.solver.budget import TimeBudget
from app.engines.solver.highs import Problem
from app.engines.studies.storage_operation.case import OperationCase
from app.engines.studies.storage_operation.model import build_operation
from app.engines.studies.storage_operation.result import OperationResult
from app.engines.studies.storage_operation.run import describe_schedule
from app.engines.studies.storage_operation.scheduler import naming_the_limit, read_schedule, search
from app.engines.studies.storage_operation.site import site_of


class SizeSweep:
    """The model of the largest battery, compiled once. A smaller one changes only the bounds of variables."""

    def __init__(self, largest: OperationCase) -> None:
        self._site, self._largest = site_of(largest), largest.asset.ratings()
        self._operation = build_operation(largest, self._site, self._largest)
        model, store = self._operation.model, self._operation.store
        # The big-M limits are the largest battery's. These rows keep a smaller one's relaxation as tight.
        model.power_mw, model.within_power = Var(bounds=(0, self._largest.max_charge_mw)), ConstraintList()
        for step in store.charge.running:
            model.within_power.add(store.charge[step] + store.discharge[step] <= model.power_mw)
        model.cost = Objective(expr=self._operation.net_cost)
        self._problem = problem = Problem(model)
        self._lower, self._upper = problem.lower.copy(), problem.upper.copy()
        lags = [
            lag for follower in (model.component("followers") or {}).values() for lag in follower.lag.values()
        ]
        self._by_energy = problem.columns([model.energy_share, *store.stored.values(), *lags])
        self._by_power = problem.columns(
            [model.power_mw, *store.charge.power.values(), *store.discharge.power.values()]
        )

    def run(self, case: OperationCase) -> OperationResult:
        """`case` is the largest one but for its battery's power and energy, and its time limit."""
        ratings, budget = case.asset.ratings(), TimeBudget(case.time_limit_s)
        self._resize(ratings)
        store = replace(
            self._operation.store, ratings=ratings, initial_mwh=case.asset.initial_soc * ratings.energy_mwh
        )
        operation = replace(self._operation, store=store)
        with naming_the_limit(case, self._site, budget.deadline):
            outcome = search(operation, self._problem, budget.next_search(gap_for(case.mip_gap, case.steps)))
        return describe_schedule(case, self._site, read_schedule(case, self._site, operation, outcome))

    def _resize(self, ratings: Ratings) -> None:
        problem, share = self._problem, ratings.energy_mwh / self._largest.energy_mwh
        problem.lower[self._by_energy] = share * self._lower[self._by_energy]
        problem.upper[self._by_energy] = share * self._upper[self._by_energy]
        problem.upper[self._by_power] = np.minimum(self._upper[self._by_power], ratings.max_charge_mw)
