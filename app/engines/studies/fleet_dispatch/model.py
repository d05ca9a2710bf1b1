"""Split a centre's target among the assets under it at least cost."""

from collections import defaultdict
from contextlib import suppress
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Block, ConcreteModel, ConstraintList, Objective, Var, quicksum

from app.engines.components.storage.profiles import by_step, gap_for
from app.engines.components.storage.store_model import TIE_BREAK_PER_MWH, Store, add_store
from app.engines.solver.budget import TimeBudget
from app.engines.solver.highs import Fixed, Infeasible, Outcome, Problem
from app.engines.solver.progress import Report
from app.engines.solver.search import solve_in_stages
from app.engines.studies.fleet_dispatch.case import FleetCase
from app.engines.studies.fleet_dispatch.rounding import feasible_powers
from app.engines.studies.fleet_dispatch.units import Unit

# Of two equal shortfalls the later is better: there is more time to find something else.
_EARLY_SHORTFALL_PREMIUM = 1e-5
_MAX_SELF_DISCHARGE_PER_SPAN = 5e-4


def split_target(
    case: FleetCase, units: list[Unit], shortfall_price: float, report: Report
) -> tuple[Outcome, list[Store]]:
    gap = gap_for(case.mip_gap, len(units) * case.steps)
    budget = TimeBudget(case.time_limit_s, report).next_search(gap, progress_share=0.9)
    # The garbage collector would scan the growing model many times, and find nothing to free.
    with PauseGC():
        model = ConcreteModel()
        stores = add_assets(model, case, units)
        add_tree(model, case, units, stores)
        add_target(model, case)
        minimise_cost(model, case, units, stores, shortfall_price)
        # The modes' rows barely tighten the relaxation, and make it several times slower.
        relaxation = Problem(model)

    @cache
    def with_modes() -> Problem:
        with PauseGC():
            for store in stores:
                store.add_modes(range(case.steps))
            return Problem(model)

    def round_powers() -> Outcome | None:
        with suppress(Infeasible):
            return relaxation.solve(fixed=_rounded(case, units, stores))
        # The rounding broke a balance between opposite powers. Without counterflow there is no such balance.
        one_way = _counterflow_stopped(case, stores)
        with suppress(Infeasible):
            relaxation.solve(fixed=one_way)
            return relaxation.solve(fixed=[*_rounded(case, units, stores), *one_way])
        return None

    def free_powers() -> Outcome | None:
        problem = with_modes()
        modes = [mode for store in stores for mode in store.modes(range(case.steps))]
        with suppress(Infeasible):
            return problem.solve(relaxed=True, fixed=modes)
        return None

    return solve_in_stages(relaxation, stores, (round_powers, free_powers), with_modes, budget), stores


def add_assets(model: ConcreteModel, case: FleetCase, units: list[Unit]) -> list[Store]:
    """A battery's auxiliary supply holds it at its minimum SOC, so that idling is always feasible."""
    model.assets = Block(range(len(units)))
    charge_limit = [np.inf if case.allow_counterflow or mw < 0 else 0.0 for mw in case.target.power_mw]
    discharge_limit = [np.inf if case.allow_counterflow or mw > 0 else 0.0 for mw in case.target.power_mw]
    idle, stores = [0.0] * case.steps, []
    for block, unit in zip(model.assets.values(), units, strict=True):
        limits = (charge_limit, discharge_limit) if unit.is_called else (idle, idle)
        ratings, soc, spans = unit.ratings, unit.member.asset.initial_soc, _spans(case, unit)
        store = add_store(block, ratings, soc, case.hours, *limits, held_mwh=ratings.min_mwh, spans=spans)
        stores.append(store)
    return stores


def _spans(case: FleetCase, unit: Unit) -> list[range] | None:
    """Runs of steps in which the target keeps its sign. They cut a large model's rows tenfold.

    A span ignores self-discharge when it tests for overfilling, so it is kept short enough for that
    to be negligible.
    """
    if case.allow_counterflow:
        return None
    loss, starts, direction = 1 - unit.ratings.retention(case.hours), [0], 0.0
    for step, mw in enumerate(case.target.power_mw):
        if step and (mw * direction < 0 or loss * (step + 1 - starts[-1]) > _MAX_SELF_DISCHARGE_PER_SPAN):
            starts.append(step)
        direction = mw or direction
    return [range(*ends) for ends in pairwise([*starts, case.steps])]


def add_tree(model: ConcreteModel, case: FleetCase, units: list[Unit], stores: list[Store]) -> None:
    """-import limit <= centre = its own assets + the centres below it <= export limit"""
    own, below = defaultdict(list), defaultdict(list)
    for unit, store in zip(units, stores, strict=True):
        own[unit.centre.name].append(store)
    for index, centre in enumerate(case.centres):
        below[centre.parent].append(index)
    model.centre_power = Var(range(len(case.centres)), range(case.steps))
    model.sums = ConstraintList()
    for index, centre in enumerate(case.centres):
        most_in = by_step(centre.import_limit_mw, case.steps, np.inf).tolist()
        most_out = by_step(centre.export_limit_mw, case.steps, np.inf).tolist()
        for step in range(case.steps):
            power = model.centre_power[index, step]
            power.bounds = -most_in[step], most_out[step]
            model.sums.add(
                power + quicksum(store.charge[step] for store in own[centre.name])
                == quicksum(store.discharge[step] for store in own[centre.name])
                + quicksum(model.centre_power[child, step] for child in below[centre.name])
            )


def add_target(model: ConcreteModel, case: FleetCase) -> None:
    """The centre delivers between nothing and its target: it never overshoots, and never works against it."""
    index, target = [centre.name for centre in case.centres].index(case.target.centre), case.target.power_mw
    model.shortfall = Var(range(case.steps), bounds=lambda _, step: (0, abs(target[step])))
    model.target = ConstraintList()
    for step, mw in enumerate(target):
        model.target.add(
            model.centre_power[index, step] + (1 if mw > 0 else -1) * model.shortfall[step] == mw
        )


def minimise_cost(
    model: ConcreteModel, case: FleetCase, units: list[Unit], stores: list[Store], shortfall_price: float
) -> None:
    per_hour = quicksum(
        (price + TIE_BREAK_PER_MWH) * power
        for unit, store in zip(units, stores, strict=True)
        for price, direction in (
            (unit.charge_cost_per_mwh, store.charge),
            (unit.discharge_cost_per_mwh, store.discharge),
        )
        for power in direction.power.values()
    ) + quicksum(
        shortfall_price * (1 + _EARLY_SHORTFALL_PREMIUM * (1 - step / case.steps)) * short
        for step, short in model.shortfall.items()
    )
    model.cost = Objective(expr=case.hours * per_hour)


def _rounded(case: FleetCase, units: list[Unit], stores: list[Store]) -> Fixed:
    """Fix assets with a minimum power to a schedule that they can follow, and the rest to one direction."""
    fixed: list[tuple[Any, float]] = []
    with_minimum = [
        (unit, store) for unit, store in zip(units, stores, strict=True) if unit.ratings.has_minimum_power
    ]
    powers = feasible_powers(case, [(unit, store.power_mw()) for unit, store in with_minimum])
    for (_, store), power in zip(with_minimum, powers, strict=True):
        for sign, direction in ((-1, store.charge), (1, store.discharge)):
            fixed += [(variable, max(sign * power[step], 0.0)) for step, variable in direction.power.items()]
    for store in stores:
        if case.allow_counterflow and not store.ratings.has_minimum_power:
            power = store.power_mw()
            for step, variable in store.charge.power.items():
                discharging = (power[step] or case.target.power_mw[step]) > 0
                fixed.append((variable if discharging else store.discharge[step], 0.0))
    return fixed


def _counterflow_stopped(case: FleetCase, stores: list[Store]) -> Fixed:
    return [
        (power, 0.0)
        for store in stores
        for sign, direction in ((-1, store.charge), (1, store.discharge))
        for step, power in direction.power.items()
        if sign * case.target.power_mw[step] <= 0
    ]
