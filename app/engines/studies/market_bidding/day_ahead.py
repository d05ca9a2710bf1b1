"""The joint day-ahead auction of energy and of up and down reserve, for one period.

A linear program can have many optimal awards and many optimal prices. Two tie-breaks pick one of each,
so that neither depends on the solver: awards come from costs that rank tied offers, and prices from
a very slightly lower demand.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import add
from typing import Any, NamedTuple

from pyomo.core import ConcreteModel, Constraint, NonNegativeReals, Objective, Var

from app.engines.solver.highs import Options, Problem
from app.engines.studies.market_bidding.book import Block, Book, Step
from app.engines.studies.market_bidding.offers import Bid

PERTURBATION_MW = (1e-5, 0.37e-5, 0.13e-5)
"""Of energy, up and down. They differ so that no sum or difference of them cancels."""
CLEARANCE_MW = 1e-4
PRECISE: Options = {
    "presolve": "off",
    "solver": "simplex",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}

# Added to a price to rank ties: units in the order listed, then the plant, then going without.
_UNIT_RANK, _PLANT_RANK, _LAST_RESORT_RANK = 1e-4, 1e-3, 3e-3


class ProductPrices(NamedTuple):
    energy: float
    up: float
    down: float


class PlantAward(NamedTuple):
    charge_mw: float
    discharge_mw: float
    up_mw: float
    down_mw: float


@dataclass(frozen=True)
class DayAhead:
    prices: ProductPrices
    plant: PlantAward
    output_mw: list[float]
    """Of each unit, above must-run."""
    up_mw: list[float]
    down_mw: list[float]
    flexible_demand_mw: float
    curtailed_mw: float
    shed_mw: float
    up_short_mw: float
    down_short_mw: float
    welfare_per_hour: float


def clear_day_ahead(
    book: Book, bid: Bid, *, plant_wins_ties: bool = False, prices: ProductPrices | None = None
) -> DayAhead:
    """`prices` saves a solve if they are known. They do not depend on who wins ties."""
    model = build_auction(book, bid)
    cost = offered_cost(model, book, bid)
    model.objective = Objective(expr=cost)
    prices = prices or _prices(Problem(model), model, (0.0, 0.0, 0.0))
    model.objective.expr = cost + tie_ranks(model, book, plant_wins_ties)
    Problem(model).solve(PRECISE, fixed=[(injected, 0.0) for injected in model.injected.values()])
    return DayAhead(
        prices=prices,
        plant=PlantAward(*_values(model.plant)),
        output_mw=_values(model.output),
        up_mw=_values(model.up),
        down_mw=_values(model.down),
        flexible_demand_mw=sum(_values(model.flexible)),
        curtailed_mw=tidy(model.curtailed.value),
        shed_mw=tidy(model.shed.value),
        up_short_mw=tidy(sum(_values(model.up_short))),
        down_short_mw=tidy(sum(_values(model.down_short))),
        welfare_per_hour=_value_of_all_demand(book) - cost(),
    )


def price_finder(book: Book) -> Callable[[Sequence[float]], ProductPrices]:
    """The prices for any net discharge, up and down that the plant wins."""
    nothing = Bid(period=1)
    model = build_auction(book, nothing)
    model.objective = Objective(expr=offered_cost(model, book, nothing))
    return partial(_prices, Problem(model), model)


def _prices(problem: Problem, model: ConcreteModel, injected_mw: Sequence[float]) -> ProductPrices:
    perturbed = map(add, injected_mw, PERTURBATION_MW)
    problem.solve(PRECISE, fixed=zip(model.injected.values(), perturbed, strict=True))
    return ProductPrices(*(tidy(price) for price in problem.duals(model.balances.values())))


def tidy(value: float) -> float:
    """Without the solver's noise, or a negative zero."""
    return round(float(value), 8) + 0.0


def _values(variables: Var) -> list[float]:
    return [tidy(variable.value) for variable in variables.values()]


def _up_to(steps: Sequence[Step | Block]) -> Var:
    return Var(range(len(steps)), bounds=lambda _, k: (0.0, steps[k].quantity_mw))


def build_auction(book: Book, bid: Bid) -> ConcreteModel:
    """Every constraint is an equality, which lets `response` read a basis from a solution."""
    model = ConcreteModel()
    _add_units(model, book)
    _add_demand(model, book)
    offered = (bid.charge_mw, bid.discharge_mw, bid.up_mw, bid.down_mw)
    model.plant = Var(range(4), bounds=lambda _, k: (0.0, offered[k]))
    _add_balances(model, book)
    return model


def _add_units(model: ConcreteModel, book: Book) -> None:
    """output + up <= the unit's blocks, and down <= output"""
    units = range(len(book.must_run_mw))
    own: list[list[int]] = [[] for _ in units]
    for k, block in enumerate(book.blocks):
        own[block.unit].append(k)
    range_mw = [sum(book.blocks[k].quantity_mw for k in own[i]) for i in units]
    model.block, model.up, model.down = _up_to(book.blocks), _up_to(book.up), _up_to(book.down)
    model.output = Var(units, within=NonNegativeReals)
    model.room_above = Var(units, within=NonNegativeReals)
    model.room_below = Var(units, within=NonNegativeReals)
    model.stack = Constraint(units, rule=lambda m, i: m.output[i] - sum(m.block[k] for k in own[i]) == 0)
    model.ceiling = Constraint(
        units, rule=lambda m, i: m.output[i] + m.up[i] + m.room_above[i] == range_mw[i]
    )
    model.base = Constraint(units, rule=lambda m, i: m.output[i] - m.down[i] - m.room_below[i] == 0)


def _add_demand(model: ConcreteModel, book: Book) -> None:
    # Where must-run output meets the whole load, the perturbation for pricing must be curtailed.
    extra_mw = 2 * PERTURBATION_MW[0] if book.most_injected_mw < CLEARANCE_MW else 0.0
    model.curtailed = Var(bounds=(0.0, book.wind_mw + extra_mw))
    model.shed = Var(bounds=(0.0, book.load_mw))
    model.flexible = _up_to(book.flexible_demand)
    model.up_short, model.down_short = _up_to(book.up_demand), _up_to(book.down_demand)
    model.spare_reserve = Var(range(2), within=NonNegativeReals)


def _add_balances(model: ConcreteModel, book: Book) -> None:
    """Supply meets net load, up demand and down demand. The three duals are the prices."""
    charge, discharge, up, down = model.plant.values()
    model.injected = Var(range(3))
    others = model.shed - model.curtailed - sum(model.flexible.values())
    supply = (
        sum(model.output.values()) + discharge - charge + others,
        sum(model.up.values()) + up + sum(model.up_short.values()) - model.spare_reserve[0],
        sum(model.down.values()) + down + sum(model.down_short.values()) - model.spare_reserve[1],
    )
    demand = (
        book.load_mw - book.wind_mw - sum(book.must_run_mw),
        sum(step.quantity_mw for step in book.up_demand),
        sum(step.quantity_mw for step in book.down_demand),
    )
    model.balances = Constraint(range(3), rule=lambda m, k: supply[k] + m.injected[k] == demand[k])


def offered_cost(model: ConcreteModel, book: Book, bid: Bid) -> Any:
    """Welfare is a constant less this: accepted offers, and demand that goes unserved, at their prices."""

    def priced(steps: Sequence[Step | Block], variables: Var) -> Any:
        return sum(step.price * variables[k] for k, step in enumerate(steps))

    charge, discharge, up, down = model.plant.values()
    return (
        priced(book.blocks, model.block)
        + priced(book.up, model.up)
        + priced(book.down, model.down)
        + priced(book.up_demand, model.up_short)
        + priced(book.down_demand, model.down_short)
        - priced(book.flexible_demand, model.flexible)
        + book.cap * model.shed
        - book.floor * model.curtailed
        - (bid.charge_price_per_mwh or 0.0) * charge
        + (bid.discharge_price_per_mwh or 0.0) * discharge
        + (bid.up_price_per_mwh or 0.0) * up
        + (bid.down_price_per_mwh or 0.0) * down
    )


def _value_of_all_demand(book: Book) -> float:
    reserve = sum(step.quantity_mw * step.price for step in book.up_demand + book.down_demand)
    return book.cap * book.load_mw - book.floor * book.wind_mw + reserve


def tie_ranks(model: ConcreteModel, book: Book, plant_wins_ties: bool = False) -> Any:
    """Tie-break costs. Square roots and a weight for each product keep different awards from tying."""
    count = len(book.must_run_mw)
    units = sum(
        _UNIT_RANK
        * math.sqrt((i + 1) / count)
        * (model.output[i] + 0.61 * model.up[i] + 0.23 * model.down[i])
        for i in range(count)
    )
    going_without = model.shed + model.curtailed + sum(model.spare_reserve.values())
    going_without += sum(model.up_short.values()) + sum(model.down_short.values())
    return (
        units
        + (-_PLANT_RANK if plant_wins_ties else _PLANT_RANK) * sum(model.plant.values())
        + _LAST_RESORT_RANK * going_without
        - _LAST_RESORT_RANK / 2 * sum(model.flexible.values())
    )
