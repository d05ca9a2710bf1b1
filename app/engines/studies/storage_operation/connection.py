"""The site's connection in the model: curtailment, the meter, and the peaks that are billed."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyomo.core import Block, ConcreteModel, ConstraintList, Var

from app.engines.components.storage.constraints import add_exclusive_modes
from app.engines.components.storage.store_model import Direction, Store
from app.engines.studies.storage_operation.case import OperationCase
from app.engines.studies.storage_operation.site import Site
from app.series.grid import Floats


@dataclass(frozen=True)
class EitherOr:
    """Two flows that cannot run together, in the steps where the prices would reward that."""

    first: Direction
    second: Direction

    def infeasible_steps(self) -> NDArray[np.bool_]:
        return (self.first.values() > 0) & (self.second.values() > 0)

    def modes(self, steps: Iterable[int]) -> list[tuple[Any, float]]:
        running, power = self.first.running, self.first.values()
        return [(running[step], float(power[step] > 0)) for step in steps if step in running]


def add_connection(
    model: ConcreteModel, case: OperationCase, site: Site, store: Store, elastic: bool
) -> list[EitherOr]:
    """-import limit <= renewable - load - curtailed + discharge - charge <= export limit

    The export limit holds through the bound on discharge, and because the surplus is charged or curtailed.
    """
    most_curtailed, surplus = site.most_curtailed_mw.tolist(), site.surplus_mw.tolist()
    model.curtailed_mw = Var(
        np.flatnonzero(most_curtailed).tolist(), bounds=lambda _, t: (0, most_curtailed[t])
    )
    model.connection = rows = ConstraintList()
    imported = []
    for step, (net, limit) in enumerate(
        zip(site.net_mw.tolist(), site.import_limit_mw.tolist(), strict=True)
    ):
        curtailed = model.curtailed_mw[step] if most_curtailed[step] else 0.0
        imported.append(store.charge[step] - store.discharge[step] + curtailed - net)
        if surplus[step]:
            rows.add(store.charge[step] + curtailed >= surplus[step])
        if limit < np.inf:
            rows.add(imported[step] <= limit + (model.excess_import[step] if elastic else 0.0))
    _add_peaks(model, case, site, imported)
    return [_add_meter(model, site, store, imported), _curtail_only_at_the_limit(model, case, site, store)]


def _add_peaks(model: ConcreteModel, case: OperationCase, site: Site, imported: list[Any]) -> None:
    """import <= its billing period's peak <= the horizon's peak"""
    model.peak, model.billed_peak = Var(bounds=(0, None)), Var(range(len(site.bills)), bounds=(0, None))
    if case.objective == "peak_shaving" or case.demand_charge_per_mw:
        for bill, peak in zip(site.bills, model.billed_peak.values(), strict=True):
            model.connection.add(peak <= model.peak)
            for power in imported[bill.steps]:
                model.connection.add(power <= peak)


def _add_meter(model: ConcreteModel, site: Site, store: Store, imported: list[Any]) -> EitherOr:
    """Where import has a price of its own, `drawn_mw` is the import and is never negative.

    If that price is the higher one, the objective keeps it least. If not, it takes a binary variable.
    """
    most_in = np.maximum(store.ratings.max_charge_mw + site.most_curtailed_mw - site.net_mw, 0.0)
    most_out = np.maximum(store.ratings.max_discharge_mw + site.net_mw, 0.0)
    steps = np.flatnonzero(site.import_price != site.price).tolist()
    cheaper = np.flatnonzero(site.import_price < site.price).tolist()
    model.drawn_mw = Var(steps, bounds=lambda _, t: (0, float(most_in[t])))
    model.fed_mw = Var(cheaper, bounds=lambda _, t: (0, float(most_out[t])))
    for step, drawn in model.drawn_mw.items():
        excess = drawn - imported[step]
        model.connection.add(excess == model.fed_mw[step] if step in model.fed_mw else excess >= 0)
    model.meter = Block()
    return _either_or(model.meter, store, model.drawn_mw, model.fed_mw)


def _curtail_only_at_the_limit(
    model: ConcreteModel, case: OperationCase, site: Site, store: Store
) -> EitherOr:
    """A plant that is not curtailable gives up output only while the export is at its limit.

    So the asset must take all the surplus before the export can fall. That binds where output loses money.
    """
    steps = (
        [] if case.curtailable else np.flatnonzero((site.surplus_mw > 0) & (site.output_value < 0)).tolist()
    )
    model.below_limit_mw = Var(steps, bounds=(0, store.ratings.max_charge_mw))
    for step, below in model.below_limit_mw.items():
        taken = store.charge[step] + model.curtailed_mw[step]
        model.connection.add(taken - below == float(site.surplus_mw[step]))
        # Implied by the either-or, and it keeps the relaxation close.
        most = store.charge[step].ub - float(site.surplus_mw[step]) if step in store.charge.power else 0.0
        below.setub(max(most, 0.0))
    model.at_limit = Block()
    return _either_or(model.at_limit, store, model.curtailed_mw, model.below_limit_mw)


def _either_or(block: Block, store: Store, first: Mapping[int, Any], second: Mapping[int, Any]) -> EitherOr:
    steps = [step for step, flow in second.items() if flow.ub and first[step].ub]
    flows = [
        Direction(
            {step: flow[step] for step in steps}, steps=store.charge.steps, noise_mw=store.charge.noise_mw
        )
        for flow in (first, second)
    ]
    add_exclusive_modes(block, flows, steps)
    return EitherOr(*flows)


def curtailed_mw(model: ConcreteModel, case: OperationCase, site: Site, power_mw: Floats) -> Floats:
    """In the solution that the model holds."""
    forced: Floats = np.maximum(site.net_mw + power_mw - site.export_limit_mw, 0.0)
    chosen = np.zeros(case.steps)
    for step, variable in model.curtailed_mw.items() if case.curtailable else ():
        chosen[step] = variable.value
    return np.minimum(np.maximum(chosen, forced), site.most_curtailed_mw)
