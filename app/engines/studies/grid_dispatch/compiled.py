"""A dispatch model ready for the solver, with the nadir and line cuts that the search adds to it."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC

from app.engines.components.network.limits import FlowLimit
from app.engines.solver.highs import Cut, Fixed, Infeasible, Problem, Values
from app.engines.solver.relaxation import Relaxation, Unsolved
from app.engines.studies.grid_dispatch.case import GridCase
from app.engines.studies.grid_dispatch.line_cuts import LineCut, LineCuts
from app.engines.studies.grid_dispatch.model import DispatchModel
from app.engines.studies.grid_dispatch.nadir_cuts import NadirCuts
from app.engines.studies.grid_dispatch.requirements import Elastic, Shortfall
from app.engines.studies.grid_dispatch.result import Prices
from app.engines.studies.grid_dispatch.tree_search import TreeSearch
from app.series.grid import Floats

_MAX_ROUNDS, _PLAIN_ROUNDS = 150, 12
_EXTRA_PER_ROUND = 2e-4
# A lower share makes the search slower, and a higher one sends more of its schedules back.
_CLOSE_LOADING = 0.9


@dataclass(frozen=True)
class MarginalPrices:
    system: Prices
    nodal: Floats
    """By bus and step."""
    lines: dict[FlowLimit, float]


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
        self._lines = LineCuts(self.model.network, self.problem) if self.model.network else None
        self._known: set[bytes | FlowLimit] = set()
        self.is_approximate = False
        """Whether it has had nadir cuts, which can exclude a schedule that only just passes."""

    @property
    def cut_count(self) -> int:
        return len(self._known)

    @property
    def has_lazy_cuts(self) -> bool:
        return bool(self._nadir or self._lines)

    def lazy_cuts(self, values: Values, *, thorough: bool) -> list[tuple[int, Cut]]:
        """The cuts that the values violate, each with its step. The problem keeps them."""
        violated = self._nadir.violated(values, simulated=thorough) if self._nadir else []
        self.is_approximate |= bool(violated)
        violated += self._lines.violated(values) if self._lines else []
        self._keep([cut for _, cut in violated])
        return violated

    def drop_slack_line_cuts(self, values: Values) -> None:
        """Each would slow the search, and comes back if it is violated again."""
        self.problem.drop_cuts(keep=lambda cut: not isinstance(cut, LineCut) or _is_tight(cut, values))
        self._known = {_key(cut) for cut in self.problem.cuts}

    def add_close_cuts(self, values: Values) -> None:
        """The limits that the values come close to, which a schedule near them is likely to need."""
        if self._nadir and self.is_approximate:
            self._keep([cut for _, cut in self._nadir.closest(values, 1 / _CLOSE_LOADING)])
        if self._lines:
            self._keep([cut for _, cut in self._lines.violated(values, _CLOSE_LOADING)])

    def nadir_margin(self, share: float) -> Fixed:
        """To fix in a solve, so that its commitment still passes once further nadir cuts are known."""
        security = self.model.security
        return [] if security is None or security.margin is None else [(security.margin, share)]

    def dispatch_commitment(self, fixed: Fixed) -> float | None:
        """Load a commitment's best dispatch that passes the simulation and the lines. None if none is found.

        Returns the model's objective. Each solve starts from the last one's basis: a fresh solve could
        change steps that already pass.
        """
        relaxation = Relaxation(self.problem)
        states = np.array([state for _, state in fixed], dtype=np.float64)
        relaxation.set_bounds(self.problem.columns(variable for variable, _ in fixed), states, states)
        simulations = 0
        with suppress(Unsolved):
            for _ in range(_MAX_ROUNDS):
                objective, values = relaxation.solve(np.inf)
                if values is None:
                    break
                if not (violated := self.lazy_cuts(values, thorough=False)) and self._nadir:
                    violated, simulations = self.lazy_cuts(values, thorough=True), simulations + 1
                if not violated:
                    self.problem.load(values)
                    return objective
                # Nadir cuts can converge slowly, so late ones ask for a little more, in this solve only.
                extra = _EXTRA_PER_ROUND * max(simulations - _PLAIN_ROUNDS, 0)
                cuts = [
                    cut if isinstance(cut, LineCut) else replace(cut, lower=extra * values[cut.columns[-1]])
                    for _, cut in violated
                ]
                if self._nadir:
                    cuts += self._nadir.effective_reserve_cuts(values, {step for step, _ in violated})
                relaxation.add(cuts, max_age=1)
        return None

    def prices(self) -> MarginalPrices:
        """Of the commitment that the variables hold."""
        model, problem, case = self.model, self.problem, self.model.case
        fixed = problem.integer_values()
        for _ in range(_MAX_ROUNDS):
            try:
                problem.solve(relaxed=True, fixed=fixed)
            except Infeasible:
                # The schedule passes the simulation by less than the cuts' margin.
                problem.drop_cuts(keep=lambda cut: isinstance(cut, LineCut))
                problem.solve(relaxed=True, fixed=fixed)
            if not self._lines or not self._keep([cut for _, cut in self._lines.violated(problem.values())]):
                break

        def per_mwh(rows: list[object]) -> list[float]:
            return [round(dual / case.step_hours, 6) + 0.0 for dual in problem.duals(rows)]

        energy = per_mwh(model.balance)
        nodal = self._lines.nodal_prices(energy) if self._lines else np.array([energy])
        if most := case.unserved_load_cost_per_mwh:
            # One more MW of load can always go unserved.
            load, nodal = np.abs(case.bus_load_mw) + 1e-12, np.minimum(nodal, most)
            energy = np.average(nodal, axis=0, weights=load).round(6).tolist()
        system = Prices(
            energy_per_mwh=energy, spinning_per_mwh=per_mwh(model.spinning), sfr_per_mwh=per_mwh(model.sfr)
        )
        return MarginalPrices(system, nodal, self._lines.shadow_prices() if self._lines else {})

    def shortfalls(self) -> list[Shortfall]:
        """Of the solution that the variables of an elastic model hold."""
        overloads = self._lines.shortfalls(self.problem.values()) if self._lines else []
        return self.model.requirements.shortfalls() + overloads

    def commitment(self) -> Floats:
        return np.array([[on.value for on in unit] for unit in self.model.commitment()])

    def fixed_states(self, on: Floats, where: Any = True) -> Fixed:
        """The units' states, to fix in a solve."""
        variables = self.model.commitment()
        return [(variables[i][t], round(on[i, t])) for i, t in np.argwhere(np.broadcast_to(where, on.shape))]

    def _keep(self, cuts: list[Cut]) -> bool:
        """True if any is new."""
        new = {key: cut for cut in cuts if (key := _key(cut)) not in self._known}
        self.problem.add_cuts(new.values())
        self._known.update(new)
        return bool(new)


def _key(cut: Cut) -> bytes | FlowLimit:
    return cut.limit if isinstance(cut, LineCut) else cut.columns.tobytes() + cut.coefficients.tobytes()


def _is_tight(cut: Cut, values: Values) -> bool:
    return bool(cut.coefficients @ values[cut.columns] < cut.lower + 1e-3)
