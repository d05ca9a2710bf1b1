"""Tells the branch-and-cut search how a dispatch is built: which units are alike, and what a step holds."""

from statistics import fmean
from typing import Any

import numpy as np
from pyomo.core import Constraint, Var, quicksum

from app.engines.solver.branch_and_cut import BranchAndCut, Callbacks
from app.engines.solver.branching import Choices
from app.engines.solver.budget import SearchBudget
from app.engines.solver.highs import Problem
from app.engines.studies.grid_dispatch.case import GridCase
from app.engines.studies.grid_dispatch.model import DispatchModel

_MOST_UNITS = 20
# Units count as one size down to this share of the largest among them.
_ALIKE = 0.9


def suits(case: GridCase) -> bool:
    """It is quicker on a small system with nadir cuts. The search of HiGHS is quicker on the rest."""
    return case.model == "secure" and case.frequency is not None and len(case.units) <= _MOST_UNITS


class TreeSearch:
    """Adds the number online of each size of unit to the model, which must not be compiled yet.

    Switching one unit off hardly moves the bound, since a similar unit replaces it. Their number does.
    The number of all units is a class too: a fraction of a unit could otherwise move from size to size.
    """

    def __init__(self, model: DispatchModel) -> None:
        self._model, on, steps = model, model.commitment(), range(model.case.steps)
        self._sizes_mw = [unit.max_mw for unit in model.case.units]
        self._classes: list[list[int]] = []
        for place in sorted(range(len(on)), key=lambda place: -self._sizes_mw[place]):
            if self._classes and self._sizes_mw[place] >= _ALIKE * self._sizes_mw[self._classes[-1][0]]:
                self._classes[-1].append(place)
            else:
                self._classes.append([place])
        if len(self._classes) > 1:
            self._classes.append([place for members in self._classes for place in members])
        classes, kinds = self._classes, range(len(self._classes))
        model.pyomo.online = online = Var(kinds, steps, bounds=lambda _, kind, t: (0, len(classes[kind])))
        model.pyomo.counted = Constraint(
            kinds, steps, rule=lambda _, kind, t: online[kind, t] == quicksum(on[i][t] for i in classes[kind])
        )
        self._online = [[online[kind, t] for t in steps] for kind in kinds]

    def search(self, problem: Problem, callbacks: Callbacks, budget: SearchBudget) -> BranchAndCut:
        def choices(variables: list[list[Any]], sizes_mw: list[float]) -> Choices:
            return Choices(np.array([problem.columns(row) for row in variables]), np.array(sizes_mw) + 1)

        sizes_mw = [fmean(self._sizes_mw[place] for place in members) for members in self._classes]
        by_class = choices(self._online, sizes_mw)
        by_unit = choices(self._model.commitment(), self._sizes_mw)
        stages = [problem.columns(variables) for variables in self._by_step()]
        ranked = [by_class, by_unit]
        if (wasted := self._model.wasted_wind) and wasted.flags:
            ranked.append(choices([wasted.flags], [0.0]))
        return BranchAndCut(problem, ranked, stages, callbacks, budget)

    def _by_step(self) -> list[list[Any]]:
        steps = list(range(self._model.case.steps))
        series = list(self._online)
        for variable in self._model.pyomo.component_objects(Var):
            if list(variable.keys()) == steps:
                series.append(list(variable.values()))
        return [list(variables) for variables in zip(*series, strict=True)]
