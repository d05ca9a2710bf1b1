"""The plant's bids from price forecasts alone, taking them as unmoved by what it does.

Prices say which way reserve is called, but not how much. So the plan keeps two paths of stored energy
in each scenario: the lowest has every up call and no down call, and the highest has the reverse.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import (
    Block,
    ConcreteModel,
    Constraint,
    ConstraintList,
    Integers,
    Objective,
    Var,
    maximize,
    value,
)

from app.engines.components.storage.constraints import Mode, add_exclusive_modes, add_soc_balance
from app.engines.solver.budget import Deadline
from app.engines.solver.highs import Infeasible, Options, Problem
from app.engines.studies.market_bidding.case import (
    Forecast,
    MarketCase,
    Plant,
    lot_mw,
    probabilities,
    rated_lots,
)
from app.engines.studies.market_bidding.limits import final_soc_unreachable, stopping_at
from app.engines.studies.market_bidding.offers import PRICE_TICK, Bid, at
from app.engines.studies.market_bidding.on_forecast import call_direction
from app.engines.studies.market_bidding.pricing import Quoting, write_bid
from app.errors import SolverFailure
from app.series.grid import Floats

# The bound allows fractions of a lot, so rounding alone leaves a gap of about 0.1%. The search aims lower.
_DEFAULT_GAP, _DEFAULT_SEARCH_GAP = 0.005, 0.0005
_NODES, _SPREAD_NODES = 500, 20
_SPREAD_SEGMENTS = 8
_ROUNDING_LOTS, _GIVING_WAY_LOTS = 1, 3
# Waiting is the charging state with no charge bid, which leaves the price of a down call free.
_STATES = _CHARGING, _DISCHARGING, _WAITING = range(3)


@dataclass(frozen=True)
class Plan:
    bids: list[Bid]
    bound: float
    wanted_gap: float
    rounded_again: Callable[[Floats], "Plan"]
    """The same plan in other lots, given the most to charge, discharge, hold up and hold down by period."""


def bid_as_price_taker(
    case: MarketCase, plant: Plant, forecast: Forecast, most_mw: Floats | None = None
) -> Plan:
    """`most_mw` has two rows: the most to charge, and the most to discharge, in each period."""
    if most_mw is None:
        most_mw = np.full((2, forecast.periods), plant.power_mw)
    taker = _PriceTaker(case, plant, forecast, most_mw)
    asked = case.bidding.gap
    gap, wanted_gap = (_DEFAULT_SEARCH_GAP, _DEFAULT_GAP) if asked is None else (asked, asked)
    time_limit_s, rounding = case.bidding.time_limit_s, stopping_at(gap / 2, _NODES)

    def rounded_again(limits_mw: Floats) -> Plan:
        taker.round_again(limits_mw, rounding, time_limit_s)
        return Plan(taker.bids(), outcome.bound, wanted_gap, rounded_again)

    try:
        outcome = Problem(taker.model).solve(stopping_at(gap / 5, _NODES), deadline=Deadline(time_limit_s))
        taker.spread_ties(time_limit_s)
        taker.round_to_lots(rounding, time_limit_s)
    except Infeasible:
        most_stored_mwh = plant.stored_change_mwh(float(most_mw[0].sum()), 0.0, case.hours)
        short_mwh = plant.final_mwh - plant.initial_mwh - most_stored_mwh
        raise final_soc_unreachable(plant, short_mwh) from None
    return Plan(taker.bids(), outcome.bound, wanted_gap, rounded_again)


class _PriceTaker:
    """Quantities are in lots, and each state has its own, which keeps the relaxation tight."""

    def __init__(self, case: MarketCase, plant: Plant, forecast: Forecast, most_mw: Floats) -> None:
        self._plant, self._forecast, self._hours = plant, forecast, case.hours
        self._lot, self._rated = lot_mw(plant, case.bidding), rated_lots(plant, case.bidding)
        self._quoting = Quoting.for_day(
            case.bidding,
            forecast.energy_price_per_mwh,
            forecast.price_floor_per_mwh,
            forecast.price_cap_per_mwh,
        )
        self._periods = range(forecast.periods)
        self._real_time = [
            [at(s.real_time_price_per_mwh, t) for s in forecast.futures] for t in self._periods
        ]
        self.model = ConcreteModel()
        self._add_quantities(most_mw)
        self._add_reversals()
        self._add_energy_path(sign=1)
        self._add_energy_path(sign=-1)
        profit = sum(self._profit(t, state) for t in self._periods for state in _STATES)
        self.model.profit = Objective(expr=profit, sense=maximize)

    def _add_quantities(self, most_mw: Floats) -> None:
        """Charging: up <= charge and charge + down <= rated. Discharging is the mirror image (Fig. 3)."""
        model, rated, index = self.model, self._rated, (self._periods, _STATES)
        model.energy, model.up, model.down = (Var(*index, bounds=(0, rated)) for _ in range(3))
        for t in self._periods:
            model.energy[t, _WAITING].setub(0)
            for state, mw in zip((_CHARGING, _DISCHARGING), most_mw[:, t], strict=True):
                model.energy[t, state].setub(min(rated, int(mw / self._lot + 1e-6)))
            # At the market's cap no charge bid can win outright, nor a discharge bid at its floor.
            price = self._forecast.energy_price_per_mwh[t]
            if self._quoting.to_buy(price) <= price:
                model.energy[t, _CHARGING].setub(0)
            if self._quoting.to_sell(price) >= price:
                model.energy[t, _DISCHARGING].setub(0)
            for reserve, prices in (
                (model.up, self._forecast.up_price_per_mwh),
                (model.down, self._forecast.down_price_per_mwh),
            ):
                for state in _STATES:
                    reserve[t, state].setub(rated if at(prices, t) > 0 else 0)

        def less(t: int, state: int) -> Any:
            return (model.down if state == _DISCHARGING else model.up)[t, state]

        def more(t: int, state: int) -> Any:
            return (model.up if state == _DISCHARGING else model.down)[t, state]

        model.backing_off = Constraint(*index, rule=lambda m, t, k: less(t, k) <= m.energy[t, k])
        self._modes = [
            Mode({t: model.energy[t, k] + more(t, k) for t in self._periods}, max_power=rated)
            for k in _STATES
        ]
        add_exclusive_modes(model, self._modes, self._periods)

    def _add_reversals(self) -> None:
        """Reserve beyond backing off: up that turns charging into discharging, or down that turns it back."""
        model, forecast = self.model, self._forecast
        model.reversal = Var(self._periods, _STATES, bounds=(0, 0))
        model.reversal_in_state = rows = ConstraintList()
        for t in self._periods if self._plant.reserve_both_ways else ():
            is_on = [self._modes[state].running[t] for state in (_CHARGING, _DISCHARGING)]
            for state, running in zip(_STATES, [*is_on, 1 - sum(is_on)], strict=True):
                prices = forecast.down_price_per_mwh if state == _DISCHARGING else forecast.up_price_per_mwh
                model.reversal[t, state].setub(self._rated if at(prices, t) > 0 else 0)
                rows.add(model.reversal[t, state] <= self._rated * running)

    def _stored_mwh(self, t: int, called: float) -> Any:
        """With this share of up called, or of down if it is negative."""
        model, reserve = self.model, self.model.up if called > 0 else self.model.down
        charge = sum(model.energy[t, state] - called * reserve[t, state] for state in (_CHARGING, _WAITING))
        discharge = model.energy[t, _DISCHARGING] + called * reserve[t, _DISCHARGING]
        if self._plant.reserve_both_ways:
            # Either way, a reversal counts at the rate of discharging, which moves the stored energy most.
            states = (_CHARGING, _WAITING) if called > 0 else (_DISCHARGING,)
            discharge += called * sum(model.reversal[t, state] for state in states)
        return self._plant.stored_change_mwh(charge, discharge, self._hours * self._lot)

    def _add_energy_path(self, sign: int) -> None:
        """The lowest path for 1 and the highest for -1. From it, one period's full call must always fit."""
        plant, forecast = self._plant, self._forecast
        path = Var(self._periods, range(len(forecast.futures)))
        self.model.add_component(f"path_{sign}", path)
        self.model.add_component(f"back_reserve_{sign}", rows := ConstraintList())

        def change(t: int, s: int) -> Any:
            # Equal prices do not tell the direction, so they count on both paths.
            may_be_called = sign * (self._real_time[t][s] - forecast.energy_price_per_mwh[t]) >= 0
            return self._stored_mwh(t, sign * forecast.called_share * may_be_called)

        for s in range(len(forecast.futures)):
            stored, changes = [path[t, s] for t in self._periods], [change(t, s) for t in self._periods]
            for t, start in enumerate(add_soc_balance(self.model, stored, plant.initial_mwh, changes)):
                after_full_call = start + self._stored_mwh(t, sign)
                rows.add(after_full_call >= plant.min_mwh if sign > 0 else after_full_call <= plant.max_mwh)
            if sign > 0 and plant.reserve_both_ways and not forecast.scenarios:
                # Calls in both directions are equally likely. Ending full enough after up calls alone
                # would leave no room to sell both ways.
                uncalled = sum(self._stored_mwh(t, 0.0) for t in self._periods)
                rows.add(plant.initial_mwh + uncalled >= plant.final_mwh)
            elif sign > 0:
                stored[-1].setlb(plant.final_mwh)

    def _running_cost(self, state: int) -> float:
        """What one more MWh of net discharge adds to wear and fees."""
        wear = self._plant.wear_cost_per_mwh
        return wear if state == _DISCHARGING else -wear - self._plant.charging_fee_per_mwh

    def _energy_prices(self, t: int, state: int) -> tuple[float, float]:
        """Charge and discharge. The plan cannot use a down call's energy, so it bids only what it saves."""
        expected, quoting = self._forecast.energy_price_per_mwh[t], self._quoting
        charge = (
            quoting.to_buy(expected)
            if state == _CHARGING
            else quoting.within_limits(self._running_cost(state))
        )
        return charge, quoting.to_sell(expected)

    def _profit(self, t: int, state: int) -> Any:
        model, forecast = self.model, self._forecast
        price, cost = forecast.energy_price_per_mwh[t], self._running_cost(state)
        real_time, quotes = np.array(self._real_time[t]), self._energy_prices(t, state)
        called = forecast.called_share * np.array(probabilities(forecast.futures))
        direction = np.array([call_direction(price, later, *quotes) for later in real_time])

        def holding(sign: int, running_cost: float) -> float:
            paid = at(forecast.up_price_per_mwh if sign > 0 else forecast.down_price_per_mwh, t)
            return float(paid + sign * (called * (real_time - running_cost))[direction == sign].sum())

        net, opposite = (1, _CHARGING) if state == _DISCHARGING else (-1, _DISCHARGING)
        per_lot_hour = (
            net * (price - cost) * model.energy[t, state]
            + holding(1, cost) * model.up[t, state]
            + holding(-1, cost) * model.down[t, state]
        )
        if self._plant.reserve_both_ways:
            per_lot_hour += holding(-net, self._running_cost(opposite)) * model.reversal[t, state]
        return self._hours * self._lot * per_lot_hour

    def spread_ties(self, time_limit_s: float) -> None:
        """Of the plans that earn the same, take the one with the most even bids, and then the earliest.

        Equal prices leave many such plans, and they move a real market's prices very differently.
        The cost that chooses among them is convex, and stays below one tick for each MWh.
        """
        model, width = self.model, self._rated / _SPREAD_SEGMENTS
        model.spread = spread = Block()
        spread.part = Var(self._periods, range(3), range(_SPREAD_SEGMENTS), bounds=(0, width))
        spread.parts, kept_modes, cost = ConstraintList(), [], 0.0
        for t in self._periods:
            charge, discharge, up, down = self._lots(t)
            if value(charge + discharge) > 1e-6:
                kept_modes += [(mode.running[t], round(mode.running[t].value)) for mode in self._modes[:2]]
            for kind, lots in enumerate((charge + discharge, up, down)):
                parts = [spread.part[t, kind, segment] for segment in range(_SPREAD_SEGMENTS)]
                spread.parts.add(sum(parts) == lots)
                for segment, part in enumerate(parts):
                    part.set_value(float(np.clip(value(lots) - segment * width, 0, width)))
                    cost += (segment + (t + 1) / (len(self._periods) + 1)) / _SPREAD_SEGMENTS * part
        # In ticks on a lot, so that the solver's tolerances do not hide the cost.
        spread.objective = Objective(expr=cost - model.profit.expr / (PRICE_TICK * self._hours * self._lot))
        model.profit.deactivate()
        with suppress(SolverFailure):
            options = stopping_at(0.0, _SPREAD_NODES)
            Problem(model).solve(options, deadline=Deadline(time_limit_s), fixed=kept_modes, warm_start=True)
        model.del_component(spread)
        model.profit.activate()

    def round_to_lots(self, options: Options, time_limit_s: float) -> None:
        """Integer lots next to the continuous plan. Only if none is feasible are all searched, slowly."""
        model = self.model
        quantities = [
            lots for part in (model.energy, model.up, model.down, model.reversal) for lots in part.values()
        ]
        quantities = [lots for lots in quantities if lots.ub]
        full_range = [lots.bounds for lots in quantities]
        for lots in quantities:
            lots.domain = Integers
            lots.setlb(max(math.floor(lots.value) - _ROUNDING_LOTS, 0))
            lots.setub(min(math.ceil(lots.value) + _ROUNDING_LOTS, lots.ub))
        if all(abs(lots.value - round(lots.value)) < 1e-7 for lots in quantities):
            return
        try:
            modes = [(on, round(on.value)) for on in model.running.values()]
            Problem(model).solve(options, deadline=Deadline(time_limit_s), fixed=modes)
        except SolverFailure:
            for lots, bounds in zip(quantities, full_range, strict=True):
                lots.bounds = bounds
            Problem(model).solve(options, deadline=Deadline(time_limit_s))

    def round_again(self, most_mw: Floats, options: Options, time_limit_s: float) -> None:
        """`most_mw` has rows for charge, discharge, up and down. Other bids may give way by a few lots."""
        model = self.model
        model.del_component("rounding_limits")
        model.rounding_limits = ConstraintList()
        for lots in model.component_data_objects(Var):
            if lots.is_integer() and not lots.is_binary():
                lots.setlb(max(lots.lb - _GIVING_WAY_LOTS, 0))
        for product, t in np.argwhere(np.isfinite(most_mw)).tolist():
            model.rounding_limits.add(self._lots(t)[product] <= round(most_mw[product, t] / self._lot))
        modes = [(on, round(on.value)) for on in model.running.values()]
        Problem(model).solve(options, deadline=Deadline(time_limit_s), fixed=modes)

    def _lots(self, t: int) -> tuple[Any, Any, Any, Any]:
        """Of charge, discharge, up and down."""
        model = self.model
        up = sum(model.up[t, :]) + model.reversal[t, _CHARGING] + model.reversal[t, _WAITING]
        down = sum(model.down[t, :]) + model.reversal[t, _DISCHARGING]
        return model.energy[t, _CHARGING], model.energy[t, _DISCHARGING], up, down

    def bids(self) -> list[Bid]:
        return [self._bid(t) for t in self._periods]

    def _bid(self, t: int) -> Bid:
        forecast = self._forecast
        state = next(
            (k for k in (_CHARGING, _DISCHARGING) if self._modes[k].running[t].value > 0.5), _WAITING
        )
        charge, discharge, up, down = (self._lot * round(value(lots)) for lots in self._lots(t))
        reserve_prices = (
            at(prices, t) for prices in (forecast.up_price_per_mwh, forecast.down_price_per_mwh)
        )
        return write_bid(
            t + 1,
            (discharge - charge, up, down),
            (*self._energy_prices(t, state), *map(self._quoting.to_hold, reserve_prices)),
        )
