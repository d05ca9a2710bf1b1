"""The parts from which every station model is built (Hu 2024, sections 2 and 3).

No part can make a model infeasible. A battery that starts in a bad state still needs a plan, so the
limits that the state can put out of reach are soft, at prices that rank them: the energy margin
first, then the ramp from the running step, then the end-of-day SOC, then money.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from pyomo.core import Block, ConcreteModel, Constraint, NonNegativeReals, Objective, Var, maximize
from pyomo.core.expr import LinearExpression

from app.engines.components.storage.constraints import Mode, add_exclusive_modes, add_soc_balance
from app.engines.station.case import PlanCase
from app.engines.station.scheduling.droop import DroopRange

Expression = Any

# Breakpoints of the piecewise linear square, as shares of rated power.
_SQUARE_BREAKPOINTS = np.array([0.0, 0.125, 0.25, 0.5, 1.0])


def weighted_sum(weights: Iterable[float], variables: Var) -> Expression:
    return LinearExpression(linear_coefs=list(weights), linear_vars=list(variables.values()))


def price_scale(case: PlanCase) -> float:
    """The most that a stored MWh can be worth. Penalties are multiples of it, so they suit any currency."""
    station, battery = case.station, case.station.battery
    dearest = max(abs(price or 0.0) for price in case.price) + battery.wear_cost_per_mwh
    return max(dearest, station.deviation_cost_per_mwh, 1.0) / battery.charge_efficiency


def margin_price(case: PlanCase) -> float:
    """For a MWh of margin that is not kept. It is far more than the MWh could earn."""
    pfr, battery = case.station.pfr, case.station.battery
    return 1000 * (price_scale(case) + pfr.revenue_per_droop_day * pfr.droop_max / battery.energy_mwh)


def money_unit(case: PlanCase) -> float:
    """The objective's. In a currency of large numbers, costs would be too large for the simplex method."""
    return max(margin_price(case) / 1e7, 1.0)


def new_model(case: PlanCase, droop: DroopRange) -> ConcreteModel:
    """The droop coefficient and economic power within their limits, and the energy that they leave."""
    model = ConcreteModel()
    model.steps = range(case.grid.count)
    model.penalties = []
    add_droop(model, case, droop)
    add_economic_power(model, case)
    add_stored_energy(model, case)
    limit_ramp(model, case)
    return model


def add_droop(model: ConcreteModel, case: PlanCase, droop: DroopRange) -> None:
    """One gain, in MW/Hz, for the whole day. It is a plain number once it is decided."""
    lowest, highest = case.station.gain(droop.lowest), case.station.gain(droop.highest)
    model.gain = Var(bounds=(lowest, highest)) if lowest < highest else lowest


def add_economic_power(model: ConcreteModel, case: PlanCase) -> None:
    """Within the converter's rating and the connection's limits (Eqs. 21 and 25)."""
    charge, discharge = (limits.tolist() for limits in case.power_limits())
    model.charge = Var(model.steps, bounds=lambda _, k: (0.0, charge[k]))
    model.discharge = Var(model.steps, bounds=lambda _, k: (0.0, discharge[k]))


def add_stored_energy(model: ConcreteModel, case: PlanCase) -> None:
    """energy[k] = energy[k - 1] + economic energy after losses + gain * expected integral (Eq. 8)"""
    battery, hours = case.station.battery, case.grid.step_hours
    drift = case.pfr_drift_mwh().tolist()
    model.energy = Var(model.steps)
    changes = (
        battery.stored_change_mwh(model.charge[k], model.discharge[k], hours) + drift[k] * model.gain
        for k in model.steps
    )
    add_soc_balance(model, model.energy.values(), case.initial.soc * battery.energy_mwh, changes)


def limit_ramp(model: ConcreteModel, case: PlanCase) -> None:
    """|power[k] - power[k - 1]| <= ramp (Eq. 24)

    The first step may cut the running power faster than that, when an outage or SOC demands it.
    Every change also costs a trifle, which picks the steadiest of equally good plans.
    """
    ramp = case.station.battery.ramp_mw_per_step
    previous = case.initial.previous_power_mw
    changing = model.steps if previous is not None else model.steps[1:]
    model.rise = Var(changing, bounds=(0.0, ramp))
    model.fall = Var(changing, bounds=(0.0, ramp))
    model.power_cut = Var(bounds=(0.0, abs(previous or 0.0)))

    def change(m: ConcreteModel, k: int) -> Expression:
        if k:
            before = m.discharge[k - 1] - m.charge[k - 1]
        else:
            before = previous - float(np.sign(previous or 0.0)) * m.power_cut
        return m.discharge[k] - m.charge[k] - m.rise[k] + m.fall[k] - before == 0

    model.ramp = Constraint(changing, rule=change)
    trifle = [2e-7 * price_scale(case)] * len(changing)
    model.penalties += [weighted_sum(trifle, model.rise), weighted_sum(trifle, model.fall)]
    model.penalties.append(100 * price_scale(case) * model.power_cut)


def reach_end_of_day_soc(
    model: ConcreteModel, case: PlanCase, target: float | None, price_multiple: float = 10.0
) -> None:
    """At least the target, if it can be had. The paper has none, and so ends each day empty."""
    if target is None:
        return
    model.end_shortfall = Var(within=NonNegativeReals)
    final = model.energy[model.steps[-1]]
    model.end_of_day = Constraint(
        expr=final + model.end_shortfall >= target * case.station.battery.energy_mwh
    )
    model.penalties.append(price_multiple * price_scale(case) * model.end_shortfall)


def keep_margins(
    model: ConcreteModel, case: PlanCase, above: Sequence[Expression], below: Sequence[Expression]
) -> None:
    """soc_min * E + below[k] <= energy[k] <= soc_max * E - above[k] (Eq. 18), with margins in MWh."""
    battery = case.station.battery
    model.overfull = Var(model.steps, within=NonNegativeReals)
    model.overdrawn = Var(model.steps, within=NonNegativeReals)
    model.ceiling = Constraint(
        model.steps, rule=lambda m, k: m.energy[k] + above[k] - m.overfull[k] <= battery.max_mwh
    )
    model.floor = Constraint(
        model.steps, rule=lambda m, k: m.energy[k] - below[k] + m.overdrawn[k] >= battery.min_mwh
    )
    prohibitive = [margin_price(case)] * len(model.steps)
    model.penalties += [weighted_sum(prohibitive, model.overfull), weighted_sum(prohibitive, model.overdrawn)]


def pfr_revenue(model: ConcreteModel, case: PlanCase) -> Expression:
    """c_pfr * K (Eq. 7), for the share of the day that the plan covers with the battery in service."""
    share = float(case.in_service.sum()) / case.day.count
    return case.station.pfr.revenue_per_droop_day * share / case.station.gain(1.0) * model.gain


def energy_revenue(model: ConcreteModel, case: PlanCase) -> Expression:
    """The sum of price * power * hours (Eq. 7), less wear."""
    price, wear = np.array(case.price, dtype=np.float64), case.station.battery.wear_cost_per_mwh
    hours = case.grid.step_hours
    sales = weighted_sum(((price - wear) * hours).tolist(), model.discharge)
    return sales - weighted_sum(((price + wear) * hours).tolist(), model.charge)


def smoothing_cost(model: ConcreteModel, case: PlanCase) -> Expression:
    """weight * power², piecewise linear (Eq. 7). It spreads energy over steps of equal price."""
    station, price = case.station, np.array(case.price, dtype=np.float64)
    weight = station.weights.smoothing * max(float(np.ptp(price)), 1.0) * case.grid.step_hours
    widths = (np.diff(_SQUARE_BREAKPOINTS) * station.battery.power_mw).tolist()
    slopes = (weight * (_SQUARE_BREAKPOINTS[1:] + _SQUARE_BREAKPOINTS[:-1])).tolist()
    pieces = len(widths)
    model.piece = Var(range(len(model.steps) * pieces), bounds=lambda _, i: (0.0, widths[i % pieces]))
    piece = list(model.piece.values())
    model.pieces_add_up = Constraint(
        model.steps,
        rule=lambda m, k: sum(piece[k * pieces : (k + 1) * pieces]) - m.charge[k] - m.discharge[k] == 0,
    )
    return weighted_sum(slopes * len(model.steps), model.piece)


def maximise(model: ConcreteModel, case: PlanCase, value: Expression) -> None:
    model.objective = Objective(expr=(value - sum(model.penalties)) / money_unit(case), sense=maximize)


def forbid_overlap(model: ConcreteModel, steps: Sequence[int]) -> None:
    """In these steps the battery either charges or discharges."""
    block = Block(concrete=True)
    model.add_component(f"one_way_{steps[0]}", block)
    add_exclusive_modes(block, [Mode(model.charge), Mode(model.discharge)], steps)
