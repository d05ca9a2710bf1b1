"""Solve a station's model, and read its decisions."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from app.engines.solver.highs import Options, Outcome
from app.engines.solver.program import Program
from app.engines.solver.template import Solution
from app.engines.station.schedule import Offer
from app.engines.station.scheduling import paper
from app.engines.station.scheduling.adaptive import Shape, adaptive_model
from app.engines.station.scheduling.model import Model, Numbers
from app.engines.station.scheduling.reserve_model import block_steps, hours_of, lots_name, reserve_name
from app.series.grid import Floats

_OVERLAP_MW = 1e-7
_TEMPLATE_STEPS = 100
"""Models are compiled for multiples of this many steps."""
_OFFER_GAP = 1e-3
# A run of equal negative prices has many near-equal optima. Searching among them with sub-problems takes
# ten times as long for 0.1% more. A count of nodes, unlike a time limit, gives the same plan everywhere.
_BRIEF_SEARCH = {
    "mip_max_nodes": 100,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
}
_OFFER_SEARCH = {**_BRIEF_SEARCH, "mip_max_nodes": 200, "mip_heuristic_run_rins": True}


@dataclass(frozen=True)
class Decision:
    """The arrays cover the whole horizon."""

    droop_coefficient: float
    power_mw: Floats
    reserves_mw: Floats
    """What can be delivered, with a column for each product."""
    outcome: Outcome
    initial_soc: float
    offers: list[Offer] = field(default_factory=list)


def optimise(numbers: Numbers) -> Decision:
    horizon, droop = numbers.horizon, numbers.droop
    model, steps = _model_for(numbers), horizon.grid.count
    solution, program = _solve_one_way(model, numbers)
    # The solver's tolerance is absolute, and so is coarse for a battery of a few kW.
    most_charge, most_discharge = horizon.economic_limits
    power = (solution["discharge"] - solution["charge"]).clip(-most_charge, most_discharge)
    coefficient = float(np.clip(solution["gain_share"][0] * droop.highest, droop.lowest, droop.highest))
    reserves_mw, offers, soc = horizon.kept_mw.copy(), [], horizon.case.initial.soc
    if horizon.case.lead_in:
        soc += float(solution["bought_before"][0] - solution["sold_before"][0]) / numbers.battery.energy_mwh
    if any(reserve.open_blocks for reserve in horizon.case.reserves.values()):
        for product, rules in enumerate(numbers.station.reserves):
            lots = np.rint(solution[reserve_name(product)] / rules.lot_mw)
            for block in horizon.case.reserves[rules.name].open_blocks:
                where = block_steps(horizon, block)
                reserves_mw[where, product] = np.round(lots[where] * rules.lot_mw, 9) + 0.0
        offers = _offers(model, numbers, program, steps, reserves_mw)
    return Decision(coefficient, power, reserves_mw, solution.outcome, soc, offers)


def _model_for(numbers: Numbers) -> Model:
    case = numbers.horizon.case
    steps = -(-numbers.horizon.grid.count // _TEMPLATE_STEPS) * _TEMPLATE_STEPS
    if case.station.strategy == "adaptive":
        return adaptive_model(steps, Shape.of(numbers.horizon))
    as_published = paper.day_ahead_model if case.kind == "day_ahead" else paper.hour_ahead_model
    return as_published(steps, numbers.battery.max_cycles_per_day is not None)


def _solve_one_way(model: Model, numbers: Numbers) -> tuple[Solution, Program]:
    """Add binaries only where the battery, or the meter, would otherwise run both ways at once.

    That pays only at a negative price, at an import price below the price, or with SOC above its limit.
    """
    horizon, steps = numbers.horizon, numbers.horizon.grid.count
    pairs = {"one_way.running": ("charge", "discharge", horizon.price < 0)}
    if model.model.component("one_way_at_meter") is not None:
        pairs["one_way_at_meter.running"] = ("imported", "exported", horizon.import_price < horizon.price)
    decided: dict[str, NDArray[np.bool_]] = {name: np.zeros(steps, dtype=bool) for name in pairs}
    while True:
        program = model.program(numbers, steps, omit={name: ~where for name, where in decided.items()})
        program = replace(program, costs=program.costs / numbers.money_unit)
        solution, is_done = (
            model.solve(program, steps, _options(numbers), _rounded_down(model, numbers, program)),
            True,
        )
        for name, (one, other, likely) in pairs.items():
            overlap = (np.minimum(solution[one], solution[other]) > _OVERLAP_MW) & ~decided[name]
            if (overlap & likely if one == "imported" else overlap).any():
                decided[name] |= overlap | likely
                is_done = False
        if is_done:
            for name, where in decided.items():
                program = program.fixing(
                    model.columns(name).start + np.flatnonzero(where), solution[name][where].round()
                )
            return solution, program


def _rounded_down(model: Model, numbers: Numbers, program: Program) -> Floats | None:
    """A first set of offers: the best with no lots, rounded down. Selling less always fits."""
    if not any(reserve.open_blocks for reserve in numbers.horizon.case.reserves.values()):
        return None
    steps = numbers.horizon.grid.count
    free = model.solve(program.relaxed(), steps)
    for name in map(lots_name, range(len(numbers.station.reserves))):
        program = program.fixing(model.columns(name), np.floor(free.values[model.columns(name)] + 1e-6))
    return model.solve(program, steps, _options(numbers)).values


def _options(numbers: Numbers) -> Options:
    # The gap is absolute, because a penalty that cannot be avoided would swamp a relative one.
    money = 1e-4 * numbers.price_scale * numbers.battery.usable_mwh
    search = _BRIEF_SEARCH
    for reserve in (one for one in numbers.horizon.case.reserves.values() if one.open_blocks):
        most = (
            sum(max(block.price, 0.0) * hours_of(block) for block in reserve.open_blocks)
            * numbers.battery.power_mw
        )
        money, search = max(money, _OFFER_GAP * most), _OFFER_SEARCH
    return {"mip_rel_gap": 0.0, "mip_abs_gap": money / numbers.money_unit, **search}


def _offers(model: Model, numbers: Numbers, program: Program, steps: int, reserves_mw: Floats) -> list[Offer]:
    """An offer's least price is what the plan would earn in other ways without it, per MW and hour."""
    station, horizon = numbers.station, numbers.horizon
    program = program.relaxed()
    columns = [
        model.columns(reserve_name(product)).start + np.arange(steps)
        for product in range(len(station.reserves))
    ]
    for product, where in enumerate(columns):
        program = program.fixing(where, reserves_mw[:, product])
    with_all = model.solve(program, steps).outcome.objective
    offers = []
    for product, rules in enumerate(station.reserves):
        for block in horizon.case.reserves[rules.name].open_blocks:
            where = block_steps(horizon, block)
            mw, least = float(reserves_mw[where.start, product]), None
            if mw:
                without = model.solve(program.fixing(columns[product][where], 0.0), steps).outcome.objective
                least = (
                    round(block.price - (with_all - without) * numbers.money_unit / (mw * hours_of(block)), 4)
                    + 0.0
                )
            offers.append(Offer(product=rules.name, start=block.start, end=block.end, mw=mw, min_price=least))
    return offers
