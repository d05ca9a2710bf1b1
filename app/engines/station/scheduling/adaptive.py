"""The default strategy: the whole station's money at the meter, with margins until the next correction.

One model serves the day ahead and each correction. They differ only in what is already decided.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from pyomo.core import Block, NonNegativeReals, Var

from app.engines.components.storage.constraints import Expression, Mode, add_exclusive_modes
from app.engines.station.scheduling import model as parts
from app.engines.station.scheduling.droop import droop_response_mw
from app.engines.station.scheduling.horizon import FIRM_SHARE, Horizon
from app.engines.station.scheduling.model import Model, Numbers, at_most, total
from app.engines.station.scheduling.reserve_model import ReserveModel
from app.series.grid import Floats, Mask

_NON_FIRM_WEIGHT = 0.99
"""Slightly below 1, so that charging from non-firm output still helps a battery that is under its
minimum SOC."""
_END_OF_DAY_PRICE = 1.01
"""Just above the dearest energy, so that the target is met by trading and never at the droop's expense."""


class Shape(NamedTuple):
    """Which parts a case needs. A model is compiled once for each shape."""

    products: int
    has_plant: bool
    has_import_fee: bool
    responds: bool
    limits_ramp: bool
    caps_cycles: bool
    pays_deviation: bool

    @classmethod
    def of(cls, horizon: Horizon) -> "Shape":
        station, battery = horizon.case.station, horizon.case.station.battery
        return cls(
            products=len(station.reserves),
            has_plant=station.renewable is not None,
            has_import_fee=bool((horizon.import_price != horizon.price).any()),
            responds=station.answers_frequency,
            limits_ramp=battery.ramp_mw_per_step is not None,
            caps_cycles=battery.max_cycles_per_day is not None,
            pays_deviation=station.deviation_cost_per_mwh > 0,
        )


@cache
def adaptive_model(steps: int, shape: Shape) -> Model:
    t = Model(steps)
    terms = [parts.add_droop(t)]
    parts.add_economic_power(t)
    reserves = ReserveModel(t, shape.products)
    at_start = parts.add_stored_energy(t, reserves.stored_change, reserves.prepared_mwh)
    above, below = parts.droop_margins(t)
    if shape.responds:
        terms.append(reserves.leave_power(*_droop_power(t)))
    if shape.responds and shape.has_plant:
        below = [margin + energy for margin, energy in zip(below, _non_firm_charge(t), strict=True)]
    terms += [
        reserves.keep_margins(above, below, at_start),
        reserves.revenue(),
        parts.energy_revenue(t),
        parts.smoothing_cost(t),
        parts.reach_end_of_day_soc(t, _soc_floor, _END_OF_DAY_PRICE),
        _value_of_stored_energy(t),
    ]
    if shape.has_plant:
        terms.append(_use_output(t, reserves))
    if shape.has_import_fee:
        terms.append(_pay_import_fee(t, shape.has_plant))
    if shape.limits_ramp:
        terms.append(parts.limit_ramp(t))
    if shape.caps_cycles:
        terms.append(parts.cap_cycles(t, reserves.drawn_mwh))
    if shape.pays_deviation:
        terms.append(parts.deviation_cost(t, lambda n: n.station.deviation_cost_per_mwh))
    t.maximise(sum(terms))
    return t


def _droop_power(t: Model) -> tuple[list[Expression], list[Expression]]:
    """The promised response, which must fit the converter on top of the economic power, up and down."""
    down = t.per_step(lambda n: droop_response_mw(n.horizon, n.gain, n.least_share)[0])
    up = t.per_step(lambda n: droop_response_mw(n.horizon, n.gain, n.least_share)[1])
    return [up[k] * t.model.gain_share for k in t.steps], [down[k] * t.model.gain_share for k in t.steps]


def _use_output(t: Model, reserves: ReserveModel) -> Expression:
    """used <= forecast, and used + discharge - charge <= export limit. So surplus is stored for free.

    A plant that is not curtailable yields only to the limit. At a negative price that rule is not convex,
    so the model takes the chord between not charging and charging at full power.
    """
    m = t.model

    def forecast(n: Numbers) -> Floats:
        return np.maximum(n.horizon.renewable_mw, 0.0)

    def surplus_share(n: Numbers) -> Floats:
        most = n.horizon.economic_limits[0]
        return np.asarray(np.clip(forecast(n) - n.horizon.limits.export_mw, 0, most) / np.maximum(most, 1e-9))

    def value(n: Numbers) -> Floats:
        return (n.horizon.price + n.station.premium_per_mwh) * n.hours

    def least(n: Numbers) -> Floats:
        return np.minimum(forecast(n), n.horizon.limits.export_mw) * (not n.station.is_curtailable)

    used = at_most(t, "used", forecast)
    export, from_grid = (
        t.per_step(lambda n: n.horizon.limits.export_mw),
        t.per_step(lambda n: n.horizon.limits.import_mw),
    )
    t.rows(lambda k: used[k] + m.discharge[k] - m.charge[k] + reserves.plant_room(k) - export[k] <= 0)
    t.rows(lambda k: m.charge[k] + reserves.full_down(k) - used[k] - from_grid[k] <= 0)
    floor = t.per_step(least)
    slope = t.per_step(lambda n: surplus_share(n) * (value(n) < 0) * (not n.station.is_curtailable))
    t.rows(lambda k: used[k] - slope[k] * m.charge[k] - floor[k] >= 0)
    return total(t, value, used)


def _pay_import_fee(t: Model, has_plant: bool) -> Expression:
    """The meter's flow is export - import, and import costs the import price in place of the price."""
    m = t.model
    m.exported = Var(t.steps, within=NonNegativeReals)
    imported = at_most(t, "imported", lambda n: n.horizon.limits.import_mw)
    t.rows(
        lambda k: (
            (m.used[k] if has_plant else 0) + m.discharge[k] - m.charge[k] + imported[k] - m.exported[k] == 0
        )
    )
    most = t.number(lambda n: 1.5 * n.station.plant_mw + n.battery.power_mw)
    m.one_way_at_meter = Block(concrete=True)
    add_exclusive_modes(
        m.one_way_at_meter, [Mode(imported, max_power=most), Mode(m.exported, max_power=most)], t.steps
    )
    return -total(t, lambda n: (n.horizon.import_price - n.horizon.price) * n.hours, imported)


def _non_firm_charge(t: Model) -> list[Expression]:
    """By step, the energy charged since the last decision from output that may not come."""
    m = t.model

    def firm_mw(n: Numbers) -> Floats:
        firm = n.horizon.charge_mw(FIRM_SHARE)
        responds = n.droop.highest > 0 or bool(n.station.reserves)
        return np.where(responds & (firm < n.horizon.economic_limits[0]), firm, np.inf)

    def has_any(n: Numbers) -> Mask:
        decision = n.horizon.decision
        return np.isin(decision, decision[np.isfinite(firm_mw(n))])

    pending = at_most(t, "non_firm", lambda n: np.where(has_any(n), np.inf, 0.0))
    same_decision = t.per_step(lambda n: np.diff(n.horizon.decision, prepend=-1) == 0)
    earlier = [0, *(same_decision[k] * pending[k - 1] for k in t.steps[1:])]
    firm = t.per_step(firm_mw)
    t.rows(lambda k: earlier[k] + m.charge[k] - firm[k] - pending[k] <= 0)
    t.rows(lambda k: earlier[k] - pending[k] <= 0)
    stored = t.number(lambda n: _NON_FIRM_WEIGHT * n.battery.stored_change_mwh(1.0, 0.0, n.hours))
    return [stored * pending[k] for k in t.steps]


def _soc_floor(n: Numbers) -> Floats:
    """A battery that cannot charge when the horizon ends must bring the next hours' margin with it."""
    floor = parts.midnight_floor(n)
    if n.station.end_of_day_soc is None and n.droop.highest > 0 and n.horizon.charge_mw(FIRM_SHARE)[-1] == 0:
        floor[-1] = n.station.resting_soc
    return floor


def _value_of_stored_energy(t: Model) -> Expression:
    def value(n: Numbers) -> Floats:
        return np.append(np.zeros(n.horizon.grid.count - 1), n.horizon.case.stored_energy_value_per_mwh)

    return total(t, value, t.model.energy)
