"""The supply that needs no commitment: wind, other renewables, trade, and load that goes unserved."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pyomo.core import Block, quicksum

from app.engines.studies.grid_dispatch.battery_model import series
from app.engines.studies.grid_dispatch.case import GridCase


class SupplyModel:
    """Each list has an entry per step. `renewable_mw` and `unserved_mw` hold one for each bus with any."""

    def __init__(self, block: Block, case: GridCase) -> None:
        self._block, self._case = block, case
        self.wind_mw: list[Any] = (
            series(block, "wind_mw", case.wind.forecast_mw) if case.wind else case.per_step(0)
        )
        self.renewable_mw = self._add_renewables()
        self.unserved_mw = self._add_unserved_load()
        self._trade = [
            (
                series(block, f"import_mw_{place}", case.per_step(link.import_limit_mw)),
                series(block, f"export_mw_{place}", case.per_step(link.export_limit_mw)),
            )
            for place, link in enumerate(case.interconnectors)
        ]
        self.import_mw = [[bought - sold for bought, sold in zip(*pair, strict=True)] for pair in self._trade]

    def by_bus(self) -> Iterator[tuple[int, list[Any]]]:
        case = self._case
        if case.wind:
            yield case.buses_of([case.wind])[0], self.wind_mw
        yield from self.renewable_mw.items()
        yield from self.unserved_mw.items()
        yield from zip(case.buses_of(case.interconnectors), self.import_mw, strict=True)

    def reducible_mw(self, t: int) -> Any:
        """What could be turned down, or exported, to make room for wind."""
        renewable = quicksum(output[t] - output[t].lb for output in self.renewable_mw.values())
        return renewable + quicksum(bought[t] + sold[t].ub - sold[t] for bought, sold in self._trade)

    def cost(self) -> Any:
        """Of trade and of unserved load."""
        case = self._case
        hourly = quicksum(
            (case.unserved_load_cost_per_mwh or 0.0) * quicksum(unserved)
            for unserved in self.unserved_mw.values()
        )
        for link, (bought, sold) in zip(case.interconnectors, self._trade, strict=True):
            paid, earned = case.per_step(link.price_per_mwh), case.per_step(link.earned_per_mwh)
            hourly += quicksum(paid[t] * bought[t] - earned[t] * sold[t] for t in range(case.steps))
        return case.step_hours * hourly

    def _add_renewables(self) -> dict[int, list[Any]]:
        """Those at one bus cost the same, nothing, so they are one variable."""
        case, sources = self._case, self._case.renewables
        least = case.by_bus(sources, (source.min_mw for source in sources))
        most = case.by_bus(sources, (source.max_mw for source in sources))
        outputs = {}
        for bus in sorted(set(case.buses_of(sources))):
            outputs[bus] = series(self._block, f"renewable_mw_{bus}", most[bus].tolist())
            for output, least_mw in zip(outputs[bus], least[bus].tolist(), strict=True):
                output.setlb(least_mw)
        return outputs

    def _add_unserved_load(self) -> dict[int, list[Any]]:
        if self._case.unserved_load_cost_per_mwh is None:
            return {}
        loads = enumerate(np.maximum(self._case.bus_load_mw, 0.0).tolist())
        return {bus: series(self._block, f"unserved_mw_{bus}", load) for bus, load in loads if any(load)}
