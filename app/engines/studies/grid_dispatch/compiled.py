"""A dispatch model ready for the solver, with the nadir cuts that the search adds to it."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC

from app.engines.solver.highs import Cut, Fixed, Problem, Values
from app.engines.solver.relaxation import Relaxation, Unsolved
from app.engines.studies.grid_dispatch.case import GridCase
from app.engines.studies.grid_dispatch.model import DispatchModel
from app.engines.studies.grid_dispatch.nadir_cuts import NadirCuts
from app.engines.studies.grid_dispatch.requirements import Elastic
from app.engines.studies.grid_dispatch.tree_search import TreeSearch
from app.series.grid import Floats

_MAX_ROUNDS, _PLAIN_ROUNDS = 100, 15
_EXTRA_PER_ROUND = 5e-4


class Compiled:
    def __init__(
        self, case: GridCase, *, elastic: Elastic = None, one_way: bool = False, for_tree: bool = False
    ) -> None:
        # A large model is millions of small objects, and none of them is garbage.
        with PauseGC():
            self.model = DispatchModel(case, elastic=elastic, one_way=one_way)
            self.tree = TreeSearch(self.model) if for_tree else None
            self.problem = Problem(self.model.pyomo)
        frequency = case.frequency if case.model == "secure" else None
        self._nadir = NadirCuts(self.model, frequency, self.problem) if frequency else None
        self._known: set[bytes] = set()

    @property
    def cut_count(self) -> int:
        return len(self._known)

    @property
    def is_approximate(self) -> bool:
        """Whether it holds nadir cuts, which can exclude a schedule that only just passes."""
        return bool(self._known)

    def lazy_cuts(self, values: Values, *, thorough: bool) -> list[tuple[int, Cut]]:
        """The nadir cuts that the values violate, each with its step. The problem keeps them."""
        violated = self._nadir.violated(values, simulated=thorough) if self._nadir else []
        by_key = {cut.columns.tobytes() + cut.coefficients.tobytes(): cut for _, cut in violated}
        self.problem.add_cuts(cut for key, cut in by_key.items() if key not in self._known)
        self._known.update(by_key)
        return violated

    def add_violated_cuts(self, values: Values) -> list[Cut]:
        """Known cuts that the values violate, or else new ones. Empty if every step passes the simulation."""
        violated = self.lazy_cuts(values, thorough=False) or self.lazy_cuts(values, thorough=True)
        return [cut for _, cut in violated]

    def dispatch_commitment(self, fixed: Fixed) -> float | None:
        """Load a commitment's best dispatch that passes the simulation. None if none is found.

        Returns the model's objective. Each solve starts from the last one's basis: a fresh solve could
        change steps that already pass.
        """
        relaxation = Relaxation(self.problem)
        states = np.array([state for _, state in fixed], dtype=np.float64)
        relaxation.set_bounds(self.problem.columns(variable for variable, _ in fixed), states, states)
        with suppress(Unsolved):
            for turn in range(_MAX_ROUNDS):
                objective, values = relaxation.solve(np.inf)
                if values is None:
                    break
                if not (cuts := self.add_violated_cuts(values)):
                    self.problem.load(values)
                    return objective
                # Cuts can converge slowly, so late ones ask for a little more, in this solve only.
                extra = _EXTRA_PER_ROUND * max(turn - _PLAIN_ROUNDS, 0)
                relaxation.add(
                    [replace(cut, lower=extra * values[cut.columns[-1]]) for cut in cuts], max_age=1
                )
        return None

    def commitment(self) -> Floats:
        return np.array([[on.value for on in unit] for unit in self.model.commitment()])

    def fixed_states(self, on: Floats, where: Any = True) -> Fixed:
        """The units' states, to fix in a solve."""
        variables = self.model.commitment()
        return [(variables[i][t], round(on[i, t])) for i, t in np.argwhere(np.broadcast_to(where, on.shape))]
