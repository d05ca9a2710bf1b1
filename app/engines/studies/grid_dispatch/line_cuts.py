"""The network in the dispatch model: each bus's supply, and cuts for the line limits that it breaks."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import Block, ConstraintList, NonNegativeReals, Var, quicksum

from app.engines.components.network.limits import FlowLimit, LineLimits
from app.engines.components.network.network import Network
from app.engines.solver.highs import Cut, Problem, Values
from app.engines.studies.grid_dispatch import requirements as needs
from app.engines.studies.grid_dispatch.case import GridCase
from app.engines.studies.grid_dispatch.requirements import Shortfall
from app.series.grid import Floats

# One cut often relieves many lines, so the first rounds add only a step's worst few. Later ones add more.
_FIRST_CUTS_PER_STEP = 8
# HiGHS ignores a smaller coefficient.
_LEAST_FACTOR = 2e-9


class NetworkModel:
    """A line has two overloads in each step, if it may have any: intact, and after its worst outage."""

    def __init__(
        self,
        block: Block,
        case: GridCase,
        network: Network,
        sources: Iterable[tuple[int, list[Any]]],
        *,
        elastic: bool,
    ) -> None:
        self.case, self.network, steps = case, network, range(case.steps)
        at_bus: dict[int, list[list[Any]]] = {}
        for bus, power_mw in sources:
            at_bus.setdefault(bus, []).append(power_mw)
        self.buses = list(at_bus)
        block.supply_mw, block.supply = Var(self.buses, steps), ConstraintList()
        for (bus, t), supply in block.supply_mw.items():
            block.supply.add(quicksum(power_mw[t] for power_mw in at_bus[bus]) - supply == 0)
        self.supply_mw: list[Any] = list(block.supply_mw.values())
        may_overload = elastic or network.overload_cost_per_mwh is not None
        lines = range(len(network.lines) if may_overload else 0)
        block.overload_mw = Var(
            range(2 if network.line_outages else 1), lines, steps, domain=NonNegativeReals
        )
        self.overload_mw: list[Any] = list(block.overload_mw.values())

    def cost(self) -> Any:
        return (self.network.overload_cost_per_mwh or 0.0) * self.case.step_hours * quicksum(self.overload_mw)

    def weighted_overload(self) -> Any:
        return needs.LINE.weight * quicksum(self.overload_mw)


@dataclass(frozen=True, kw_only=True)
class LineCut(Cut):
    limit: FlowLimit


class LineCuts:
    def __init__(self, model: NetworkModel, problem: Problem) -> None:
        self._model, self._problem, case = model, problem, model.case
        self._limits = LineLimits(model.network, case.bus_load_mw)
        self._supply = problem.columns(model.supply_mw).reshape(-1, case.steps)
        shape = (-1, len(model.network.lines), case.steps)
        self._overload = problem.columns(model.overload_mw).reshape(shape) if model.overload_mw else None
        self._per_step = _FIRST_CUTS_PER_STEP

    def violated(self, values: Values, loading: float = 1.0) -> list[tuple[int, Cut]]:
        """Each with its step. A `loading` below 1 also gives the cuts that are nearly violated."""
        allowed = self._no_overload()
        if self._overload is not None:
            allowed[: len(self._overload)] = values[self._overload]
        exceeded = self._limits.exceeded(self._supply_mw(values), allowed, self._per_step, loading)
        if len(exceeded) >= self._per_step:
            self._per_step += self._per_step // 2
        return [(limit.step, self._cut(limit)) for limit, _ in exceeded]

    def shortfalls(self, values: Values) -> list[Shortfall]:
        lines, found = self._model.network.lines, []
        for limit, mw in self._limits.exceeded(self._supply_mw(values), self._no_overload(), 2 * len(lines)):
            names = {"line": lines[limit.line].name}
            if limit.outage is not None:
                names["outage"] = lines[limit.outage].name
            found.append(
                Shortfall(needs.LINE if limit.outage is None else needs.OUTAGE, limit.step, mw, names)
            )
        return found

    def shadow_prices(self) -> dict[FlowLimit, float]:
        """What a MW more of each limit would save in an hour, by the problem's last linear solve."""
        duals = self._problem.cut_duals()
        hours = self._model.case.step_hours
        return {cut.limit: dual / hours for cut, dual in duals if isinstance(cut, LineCut) and dual > 1e-9}

    def nodal_prices(self, energy_per_mwh: list[float]) -> Floats:
        """By bus and step. A MW more of load takes from each limit what a MW of supply there would free."""
        prices = np.tile(energy_per_mwh, (len(self._model.network.buses), 1))
        for limit, price in self.shadow_prices().items():
            prices[:, limit.step] -= price * self._limits.factors(limit)
        return prices

    def _no_overload(self) -> Floats:
        return np.zeros((2, len(self._model.network.lines), self._model.case.steps))

    def _supply_mw(self, values: Values) -> Floats:
        supply = np.zeros((len(self._model.network.buses), self._model.case.steps))
        supply[self._model.buses] = values[self._supply]
        return supply

    def _cut(self, limit: FlowLimit) -> LineCut:
        """overload - factors * supply >= -room"""
        factors = self._limits.factors(limit)[self._model.buses]
        used = np.abs(factors) > _LEAST_FACTOR
        columns, coefficients = self._supply[used, limit.step], -factors[used]
        if self._overload is not None:
            overload = self._overload[int(limit.outage is not None), limit.line, limit.step]
            columns, coefficients = np.append(columns, overload), np.append(coefficients, 1.0)
        return LineCut(columns, coefficients, -self._limits.room_mw(limit), limit=limit)
