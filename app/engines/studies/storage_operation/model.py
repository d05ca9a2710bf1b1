"""The optimisation model of one asset on its site."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core import Block, ConcreteModel, Constraint, ConstraintList, Var, quicksum

from app.engines.components.storage.ageing import Ageing
from app.engines.components.storage.ratings import Ratings
from app.engines.components.storage.store_model import TIE_BREAK_PER_MWH, Store, add_store
from app.engines.components.storage.technologies import BatteryAsset
from app.engines.studies.storage_operation.case import OperationCase
from app.engines.studies.storage_operation.connection import EitherOr, add_connection
from app.engines.studies.storage_operation.site import Site


@dataclass(frozen=True)
class Operation:
    model: ConcreteModel
    store: Store
    either_ors: list[EitherOr]
    net_cost: Any
    """Less the cost with no storage, so that a relative gap is a share of what the asset earns."""

    @property
    def parts(self) -> list[Store | EitherOr]:
        """Those that have binary variables."""
        return [self.store, *self.either_ors]

    def modes(self, steps: Sequence[int]) -> list[tuple[Any, float]]:
        return [mode for part in self.parts for mode in part.modes(steps)]


def build_operation(case: OperationCase, site: Site, ratings: Ratings, *, elastic: bool = False) -> Operation:
    """`elastic` adds a slack variable to each limit that can make the case infeasible."""
    model = ConcreteModel()
    model.asset = Block()
    # The energy capacity, as a share of the ratings'. It is 1 unless a `SizeSweep` changes its bounds.
    model.energy_share = Var(bounds=(1, 1))
    initial_soc = case.asset.initial_soc * model.energy_share
    # Discharging while output is curtailed would only turn curtailment into losses.
    discharge_limit = (site.export_limit_mw - np.minimum(site.net_mw, site.export_limit_mw)).tolist()
    store = add_store(model.asset, ratings, initial_soc, case.hours, [np.inf] * case.steps, discharge_limit)
    store = replace(store, initial_mwh=case.asset.initial_soc * ratings.energy_mwh)
    store.add_modes(_steps_where_overlap_pays(case, site, ratings))
    add_slacks(model, case.steps, elastic)
    either_ors = add_connection(model, case, site, store, elastic)
    limit_curtailment(model, case, site)
    require_final_soc(model, case, store)
    net_cost = running_cost(model, case, site, store)
    if isinstance(case.asset, BatteryAsset) and case.asset.ageing and not elastic:
        net_cost += add_cycle_ageing(model, case.asset.ageing, initial_soc, store)
    return Operation(model, store, either_ors, net_cost)


def _steps_where_overlap_pays(case: OperationCase, site: Site, ratings: Ratings) -> list[int]:
    """Where charging 1 MWh and discharging what it stores, both at once, would gain anything."""
    if ratings.has_minimum_power:
        return list(range(case.steps))
    round_trip = ratings.charge_efficiency * ratings.discharge_efficiency
    heat = case.heat_price_per_mwh * (
        ratings.heat_per_mwh_charged + round_trip * ratings.heat_per_mwh_discharged
    )
    gain = (
        heat
        - np.minimum(site.price, site.import_price) * (1 - round_trip)
        - case.asset.wear_cost_per_mwh * (1 + round_trip)
    )
    return [int(step) for step in np.flatnonzero((gain > 0) | (site.most_curtailed_mw > 0))]


def add_slacks(model: ConcreteModel, steps: int, elastic: bool) -> None:
    bounds = (0.0, None if elastic else 0.0)
    model.excess_import = Var(range(steps) if elastic else [], bounds=bounds)
    model.excess_curtailment = Var(bounds=bounds)
    model.final_shortage = Var(bounds=bounds)
    model.final_excess = Var(bounds=bounds)


def limit_curtailment(model: ConcreteModel, case: OperationCase, site: Site) -> None:
    """curtailed energy <= max_curtailment_rate * renewable energy (Eq. 8)"""
    model.curtailed = Var(bounds=(0, None))
    model.curtailment = Constraint(expr=model.curtailed == case.hours * quicksum(model.curtailed_mw.values()))
    if case.max_curtailment_rate is not None:
        allowed = case.max_curtailment_rate * site.renewable_mwh
        model.curtailment_limit = Constraint(expr=model.curtailed <= allowed + model.excess_curtailment)


def require_final_soc(model: ConcreteModel, case: OperationCase, store: Store) -> None:
    """Eqs. 6, 21 and 29, on the stored energy so that losses count."""
    soc = case.asset.initial_soc if case.final_soc is None else case.final_soc
    reached = store.stored[case.steps - 1] + model.final_shortage - model.final_excess
    model.final_soc = Constraint(expr=reached == soc * store.ratings.energy_mwh * model.energy_share)


def running_cost(model: ConcreteModel, case: OperationCase, site: Site, store: Store) -> Any:
    """Energy bought less energy sold (Eq. 11), wear, lost premium and demand charges, less heat sold."""
    ratings, price = store.ratings, site.price.tolist()
    wear = case.asset.wear_cost_per_mwh + TIE_BREAK_PER_MWH
    charging = wear - case.heat_price_per_mwh * ratings.heat_per_mwh_charged
    discharging = wear - case.heat_price_per_mwh * ratings.heat_per_mwh_discharged
    curtailing, fee = site.premium + TIE_BREAK_PER_MWH / 2, (site.import_price - site.price).tolist()
    curtailed_mw, export_mw = site.curtailed_mw, site.export_mw
    without_storage = (site.price + curtailing) @ curtailed_mw + fee @ np.maximum(-export_mw, 0)
    billed_mw = quicksum(bill.share * model.billed_peak[index] for index, bill in enumerate(site.bills))
    per_hour = (
        quicksum((charging + price[step]) * power for step, power in store.charge.power.items())
        + quicksum((discharging - price[step]) * power for step, power in store.discharge.power.items())
        + quicksum((curtailing + price[step]) * power for step, power in model.curtailed_mw.items())
        + quicksum(fee[step] * power for step, power in model.drawn_mw.items())
        - float(without_storage)
    )
    return case.hours * per_hour + case.demand_charge_per_mw * (billed_mw - site.billed_mw(export_mw))


def add_cycle_ageing(model: ConcreteModel, ageing: Ageing, initial_soc: Any, store: Store) -> Any:
    """The cost of the schedule's rainflow cycles (Eq. 10), exact for a convex damage curve.

    The curve is a sum of terms slope * max(depth - width, 0). For each term, a follower tracks the stored
    energy through a backlash (a dead zone) of that width. The shortest distance that the follower can
    travel equals max(depth - width, 0) summed over the rainflow half cycles. That distance is twice the
    sum of the follower's rises, less its net rise.
    """
    if ageing.replacement_cost_per_mwh == 0:
        return 0.0
    ratings, steps = store.ratings, range(len(store.stored))
    hinges = ageing.hinges(ratings.soc_max - ratings.soc_min)
    stored = [initial_soc * ratings.energy_mwh, *store.stored.values()]
    model.followers = Block(range(len(hinges)))
    cost = 0.0
    for follower, (width, slope) in zip(model.followers.values(), hinges, strict=True):
        follower.lag = Var(range(len(stored)), bounds=(0, width * ratings.energy_mwh))
        follower.rise = Var(steps, bounds=(0, None))
        position = [energy - lag for energy, lag in zip(stored, follower.lag.values(), strict=True)]
        follower.rises = ConstraintList()
        for step in steps:
            follower.rises.add(follower.rise[step] >= position[step + 1] - position[step])
        half_distance = quicksum(follower.rise.values()) - (position[-1] - position[0]) / 2
        cost += ageing.replacement_cost_per_mwh * slope * half_distance
    return cost
