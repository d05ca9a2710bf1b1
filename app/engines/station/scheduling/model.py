"""The parts from which every station model is built (Hu 2024, sections 2 and 3).

No part can make a model infeasible. A battery that starts in a bad state still needs a plan, so the
limits that the state can put out of reach are soft, at prices that rank them: the energy margin
first, then the ramp from the running step and the cap on cycles, then the end-of-day SOC, then money.

A part adds its rows to a template and returns what it adds to the objective. Each `lambda` says how to
get a placeholder's numbers from a case.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from pyomo.core import Block, NonNegativeReals, Var, quicksum

from app.engines.components.storage.constraints import Expression, Mode, add_exclusive_modes, add_soc_balance
from app.engines.solver.template import Template
from app.engines.station.config import Station, StationBattery
from app.engines.station.scheduling.droop import DroopRange
from app.engines.station.scheduling.horizon import Horizon
from app.engines.station.scheduling.margins import Margins
from app.series.grid import Floats, Mask, filled

# Breakpoints of the piecewise linear square, as shares of rated power.
_SQUARE_BREAKPOINTS = np.array([0.0, 0.125, 0.25, 0.5, 1.0])


@dataclass(frozen=True)
class Numbers:
    """What a model is solved for."""

    horizon: Horizon
    droop: DroopRange
    margins: Margins

    @property
    def station(self) -> Station:
        return self.horizon.case.station

    @property
    def battery(self) -> StationBattery:
        return self.station.battery

    @property
    def hours(self) -> float:
        return self.horizon.grid.step_hours

    @cached_property
    def gain(self) -> Floats:
        """Each step's gain, in MW/Hz, at the highest coefficient. The model chooses a share of it."""
        later = self.horizon.later_droop if self.droop.lowest == self.droop.highest else np.nan
        droop = np.where(np.isnan(later), self.droop.highest, later)
        return np.broadcast_to(self.station.gain(1.0) * droop, self.horizon.grid.count)

    @property
    def least_share(self) -> float:
        return self.droop.lowest / self.droop.highest if self.droop.highest else 1.0

    @cached_property
    def price_scale(self) -> float:
        """The most that a stored MWh can be worth. Penalties are multiples of it, to suit any currency."""
        horizon, station = self.horizon, self.station
        dearest = max(np.abs(horizon.price).max(), np.abs(horizon.import_price).max()) + abs(
            station.premium_per_mwh
        )
        deviation = 0.0 if np.isnan(horizon.day_ahead_mw[0]) else station.deviation_cost_per_mwh
        return (
            float(max(dearest + self.battery.wear_cost_per_mwh + deviation, 1.0))
            / self.battery.charge_efficiency
        )

    @cached_property
    def margin_price(self) -> float:
        """For a MWh of margin that is not kept. It is far more than the MWh could earn."""
        pfr, reserves = self.station.regulation, self.horizon.case.reserves.values()
        droop = pfr.revenue_per_droop_day * pfr.droop_max / self.battery.energy_mwh
        reserve = max((block.price for one in reserves for block in one.open_blocks), default=0.0)
        return 1000 * (self.price_scale + droop + max(reserve, 0.0))

    @property
    def money_unit(self) -> float:
        """The objective's. In a currency of large numbers, costs would be too large for the solver."""
        return max(self.margin_price / 1e7, 1.0)


Model = Template[Numbers]
Get = Callable[[Numbers], ArrayLike]


def total(t: Model, weights: Get, variables: Var | Sequence[Expression]) -> Expression:
    """The sum over the steps of weight * variable."""
    weight = t.per_step(weights)
    return quicksum(weight[k] * variables[k] for k in t.steps)


def at_most(t: Model, name: str, limit: Get) -> Var:
    """A new variable for each step, from zero to the limit."""
    t.model.add_component(name, variable := Var(t.steps, within=NonNegativeReals))
    most = t.per_step(limit)
    t.rows(lambda k: variable[k] - most[k] <= 0)
    return variable


def add_droop(t: Model) -> Expression:
    """One gain for the whole day. It earns c_pfr * K (Eq. 7) for the time that the battery is in service."""
    t.model.gain_share = share = Var(bounds=(0.0, 1.0))
    t.row(share - t.number(lambda n: n.least_share) >= 0)

    def revenue(n: Numbers) -> float:
        days = float(n.horizon.in_service.sum()) / n.horizon.case.day.count
        return n.station.regulation.revenue_per_droop_day * n.droop.highest * days

    return t.number(revenue) * share


def add_economic_power(t: Model) -> None:
    """Within the converter's rating and the connection's limits (Eqs. 21 and 25), and one way at a time."""
    charge = at_most(t, "charge", lambda n: n.horizon.economic_limits[0])
    discharge = at_most(t, "discharge", lambda n: n.horizon.economic_limits[1])
    rating = t.number(lambda n: n.battery.power_mw)
    t.model.one_way = Block(concrete=True)
    add_exclusive_modes(
        t.model.one_way, [Mode(charge, max_power=rating), Mode(discharge, max_power=rating)], t.steps
    )


def add_stored_energy(
    t: Model, other_change: Callable[[int], Expression] = lambda _: 0, more_at_start: Expression = 0
) -> list[Expression]:
    """energy[k] = energy[k - 1] + economic energy after losses + gain * expected integral (Eq. 8)

    Returns the energy at the start of each step.
    """
    m = t.model
    m.energy = Var(t.steps)
    stored = t.number(lambda n: n.battery.stored_change_mwh(1.0, 0.0, n.hours))
    drawn = t.number(lambda n: -n.battery.stored_change_mwh(0.0, 1.0, n.hours))
    drift = t.per_step(lambda n: n.horizon.drift_mwh_per_gain * n.gain)
    changes = (
        stored * m.charge[k] - drawn * m.discharge[k] + drift[k] * m.gain_share + other_change(k)
        for k in t.steps
    )
    initial = t.number(lambda n: n.horizon.case.initial.soc * n.battery.energy_mwh)
    return add_soc_balance(m, m.energy.values(), initial + more_at_start, changes)


def limit_ramp(t: Model) -> Expression:
    """|power[k] - power[k - 1]| <= ramp (Eq. 24)

    The first step may cut the running power faster than that, when an outage or SOC demands it.
    Every change also has a tie-break cost, which picks the steadiest of equally good plans.
    """
    m = t.model

    def is_limited(n: Numbers) -> Mask:
        return (np.arange(n.horizon.grid.count) > 0) | (n.horizon.case.initial.previous_power_mw is not None)

    def ramp(n: Numbers) -> Floats:
        return np.where(is_limited(n), n.battery.ramp_mw_per_step or np.inf, np.inf)

    def previous(n: Numbers) -> float:
        return n.horizon.case.initial.previous_power_mw or 0.0

    rise, fall = at_most(t, "rise", ramp), at_most(t, "fall", ramp)
    m.power_cut = Var(within=NonNegativeReals)
    t.row(m.power_cut - t.number(lambda n: abs(previous(n))) <= 0)
    running = t.number(previous) - t.number(lambda n: np.sign(previous(n))) * m.power_cut
    power = [running, *(m.discharge[k] - m.charge[k] for k in t.steps)]
    t.rows(lambda k: power[k + 1] - power[k] - rise[k] + fall[k] == 0)
    changes = [rise[k] + fall[k] for k in t.steps]
    tie_break = total(t, lambda n: 2e-7 * n.price_scale * is_limited(n), changes)
    return -tie_break - t.number(lambda n: 100 * n.price_scale) * m.power_cut


def reach_end_of_day_soc(t: Model, target: Get, price_multiple: float) -> Expression:
    """energy[k] >= target[k], if it can be had. The target is NaN in a step that has none."""
    shortfall = at_most(t, "end_shortfall", lambda n: np.where(np.isnan(target(n)), 0.0, np.inf))
    floor = t.per_step(lambda n: filled(np.multiply(target(n), n.battery.energy_mwh), -np.inf))
    t.rows(lambda k: t.model.energy[k] + shortfall[k] - floor[k] >= 0)
    return -total(t, lambda n: price_multiple * n.price_scale, shortfall)


def midnight_floor(n: Numbers) -> Floats:
    """The paper has none, and so ends each day empty."""
    target = n.station.end_of_day_soc
    return np.where(n.horizon.ends_a_day, np.nan if target is None else target, np.nan)


def keep_margins(t: Model, above: Sequence[Expression], below: Sequence[Expression]) -> Expression:
    """soc_min * E + below[k] <= energy[k] <= soc_max * E - above[k] (Eq. 18), with margins in MWh."""
    m = t.model
    m.overfull, m.overdrawn = (Var(t.steps, within=NonNegativeReals) for _ in range(2))
    ceiling, floor = t.number(lambda n: n.battery.max_mwh), t.number(lambda n: n.battery.min_mwh)
    t.rows(lambda k: m.energy[k] + above[k] - m.overfull[k] - ceiling <= 0)
    t.rows(lambda k: m.energy[k] - below[k] + m.overdrawn[k] - floor >= 0)
    return -total(t, lambda n: n.margin_price, [m.overfull[k] + m.overdrawn[k] for k in t.steps])


def droop_margins(t: Model) -> tuple[list[Expression], list[Expression]]:
    above, below = (
        t.per_step(lambda n: n.margins.above * n.gain),
        t.per_step(lambda n: n.margins.below * n.gain),
    )
    return [above[k] * t.model.gain_share for k in t.steps], [below[k] * t.model.gain_share for k in t.steps]


def cap_cycles(t: Model, other_mwh: Callable[[int], Expression] = lambda _: 0) -> Expression:
    """The energy drawn from store in a day, response included, is at most the cap times the usable energy."""
    m = t.model

    def droop_mwh(n: Numbers) -> Floats:
        reach = n.horizon.case.frequency.reach
        mean_mw = n.gain * n.horizon.in_service * (reach.mean_response_hz / 2 if reach else 0.0)
        return np.asarray(mean_mw * n.hours / n.battery.discharge_efficiency)

    m.drawn, m.beyond_cap = (Var(t.steps, within=NonNegativeReals) for _ in range(2))
    drawn, droop = t.number(lambda n: n.hours / n.battery.discharge_efficiency), t.per_step(droop_mwh)
    same_day = t.per_step(lambda n: np.append(True, ~n.horizon.ends_a_day[:-1]))
    used = t.number(lambda n: n.horizon.case.initial.cycles_used * n.battery.usable_mwh)
    so_far = [used, *(same_day[k] * m.drawn[k - 1] for k in t.steps[1:])]
    t.rows(
        lambda k: (
            so_far[k]
            + drawn * m.discharge[k]
            + droop[k] * m.gain_share
            + other_mwh(k)
            - m.beyond_cap[k]
            - m.drawn[k]
            == 0
        )
    )
    cap = t.number(lambda n: (n.battery.max_cycles_per_day or np.inf) * n.battery.usable_mwh)
    t.rows(lambda k: m.drawn[k] - cap <= 0)
    return -total(t, lambda n: n.margin_price / 10, m.beyond_cap)


def energy_revenue(t: Model) -> Expression:
    """The sum of price * power * hours (Eq. 7), less wear."""
    sales = total(t, lambda n: (n.horizon.price - n.battery.wear_cost_per_mwh) * n.hours, t.model.discharge)
    return sales - total(
        t, lambda n: (n.horizon.price + n.battery.wear_cost_per_mwh) * n.hours, t.model.charge
    )


def smoothing_cost(t: Model) -> Expression:
    """weight * power², piecewise linear (Eq. 7). It spreads energy over steps of equal price."""

    def weight(n: Numbers) -> float:
        return n.station.weights.smoothing * max(float(np.ptp(n.horizon.price)), 1.0) * n.hours

    def add_piece(number: int, low: float, high: float) -> tuple[Var, Expression]:
        piece = at_most(t, f"piece_{number}", lambda n: (high - low) * n.battery.power_mw)
        return piece, total(t, lambda n: weight(n) * (high + low), piece)

    pieces = [add_piece(number, *_SQUARE_BREAKPOINTS[number : number + 2]) for number in range(4)]
    t.rows(lambda k: sum(piece[k] for piece, _ in pieces) - t.model.charge[k] - t.model.discharge[k] == 0)
    return -sum(cost for _, cost in pieces)


def deviation_cost(t: Model, per_mwh: Callable[[Numbers], float]) -> Expression:
    """cost * |power - day-ahead power| (Eq. 26), in the steps that have a day-ahead plan.

    Power against the plan's direction is weighted up by the round-trip loss. Otherwise the cheapest
    way to lose energy would be to charge as planned and discharge at the same time.
    """
    m = t.model

    def cost(n: Numbers) -> Floats:
        return np.asarray(per_mwh(n) * n.hours * ~np.isnan(n.horizon.day_ahead_mw))

    def against(n: Numbers) -> Floats:
        return cost(n) * 1.001 / (n.battery.charge_efficiency * n.battery.discharge_efficiency)

    def planned(n: Numbers) -> Floats:
        return filled(n.horizon.day_ahead_mw)

    # |x - planned| = x - planned + 2 * max(planned - x, 0), for the power x in the plan's direction.
    shortfall = at_most(t, "shortfall", lambda n: np.abs(planned(n)))
    discharges, charges = t.per_step(lambda n: planned(n) > 0), t.per_step(lambda n: planned(n) < 0)
    size = t.per_step(lambda n: np.abs(planned(n)))
    t.rows(lambda k: discharges[k] * m.discharge[k] + charges[k] * m.charge[k] + shortfall[k] - size[k] >= 0)
    return -(
        total(t, lambda n: 2 * cost(n), shortfall)
        + total(t, lambda n: np.where(planned(n) > 0, cost(n), against(n)), m.discharge)
        + total(t, lambda n: np.where(planned(n) > 0, against(n), cost(n)), m.charge)
    )
