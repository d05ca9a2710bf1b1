"""Reserve products in a station's model: whole lots by the block, stacked within its power and its energy."""

from collections.abc import Callable, Sequence

import numpy as np
from pyomo.core import NonNegativeIntegers, NonNegativeReals, Var

from app.engines.components.storage.constraints import Expression
from app.engines.station.case import OpenBlock
from app.engines.station.commitments import connection_room
from app.engines.station.scheduling import model as parts
from app.engines.station.scheduling.horizon import FIRM_SHARE, Horizon
from app.engines.station.scheduling.model import Model, Numbers, at_most, total
from app.series.grid import Floats, Mask

_RESTORING_PRICE = 3.0
"""Times the dearest energy. Above what any trade can earn, and far below the price of a margin."""
_HIGH_OUTPUT, _HIGH_WIND = 1.25, 0.1
"""Output that offers leave room for: a multiple of the forecast, and for wind a share of the rating too."""


def block_steps(horizon: Horizon, block: OpenBlock) -> slice:
    """The part of a block that is in the horizon."""
    return slice(
        max(horizon.grid.index(block.start), 0), min(horizon.grid.index(block.end), horizon.grid.count)
    )


def hours_of(block: OpenBlock) -> float:
    return (block.end - block.start).total_seconds() / 3600


def reserve_name(product: int) -> str:
    return f"reserve_{product}"


def lots_name(product: int) -> str:
    return f"lots_{product}"


class ReserveModel:
    """With no products, only the droop's share of these rules is left."""

    def __init__(self, t: Model, products: int) -> None:
        self._t = t
        self._mw = [self._add_product(product) for product in range(products)]
        self.full_up = self._sum(lambda n: n.horizon.needs.full_up)
        self.full_down = self._sum(lambda n: n.horizon.needs.full_down)
        self.plant_room = self._sum(lambda n: n.horizon.needs.full_up * n.station.is_curtailable)
        self.stored_change = self._sum(lambda n: n.horizon.drift_mwh_per_reserve)
        self.drawn_mwh = self._sum(
            lambda n: n.horizon.activation["mean_up"] * n.hours / n.battery.discharge_efficiency
        )
        preparing: tuple[Expression, Expression] = self._prepare() if products else (0, 0)
        self.prepared_mwh, self._cost_of_preparing = preparing

    def leave_power(self, droop_up: Sequence[Expression], droop_down: Sequence[Expression]) -> Expression:
        """Each way: economic power + droop + full response <= the converter.

        Without the droop, the same fits the connection. Products also keep power beyond their response, to
        restore SOC. Trading may not use it. A correction may, at a price.
        """
        t, m = self._t, self._t.model
        charge, discharge = (
            t.per_step(lambda n: n.horizon.limits.charge_mw),
            t.per_step(lambda n: n.horizon.limits.discharge_mw),
        )
        t.rows(lambda k: m.discharge[k] + droop_up[k] + self.full_up(k) - discharge[k] <= 0)
        t.rows(lambda k: m.charge[k] + droop_down[k] + self.full_down(k) - charge[k] <= 0)
        if not self._mw:
            return 0
        up = self._one_way(0, m.discharge, droop_up, discharge, self.full_up)
        return up + self._one_way(1, m.charge, droop_down, charge, self.full_down)

    def keep_margins(
        self, above: Sequence[Expression], below: Sequence[Expression], at_start: Sequence[Expression]
    ) -> Expression:
        """The endurance and its margin come on top of the droop's margins, at both ends of each step."""
        t = self._t
        room, stored = (
            self._sum(lambda n: n.horizon.reserve_margins_mwh[0]),
            self._sum(lambda n: n.horizon.reserve_margins_mwh[1]),
        )
        penalty = parts.keep_margins(
            t, [above[k] + room(k) for k in t.steps], [below[k] + stored(k) for k in t.steps]
        )
        if not self._mw:
            return penalty
        # The start of a step is the end of the one before, so it matters only where the MW may change.
        slack = at_most(t, "short_at_start", lambda n: np.where(_may_change(n.horizon), np.inf, 0.0))
        ceiling = t.per_step(lambda n: np.where(_may_change(n.horizon), n.battery.max_mwh, np.inf))
        floor = t.per_step(lambda n: np.where(_may_change(n.horizon), n.battery.min_mwh, -np.inf))
        t.rows(lambda k: at_start[k] + (above[k - 1] if k else 0) + room(k) - slack[k] - ceiling[k] <= 0)
        t.rows(lambda k: at_start[k] - (below[k - 1] if k else 0) - stored(k) + slack[k] - floor[k] >= 0)
        return penalty - total(t, lambda n: n.margin_price, slack)

    def revenue(self) -> Expression:
        earned = sum(total(self._t, _earnings(product), mw) for product, mw in enumerate(self._mw))
        return earned - self._cost_of_preparing

    def _prepare(self) -> tuple[Expression, Expression]:
        """The energy that the hours before the day are to buy or sell for its offers, and its cost."""
        t, m = self._t, self._t.model

        def to_reach(n: Numbers, end: str) -> float:
            case = n.horizon.case
            return (
                (getattr(case.lead_in, end) - case.initial.soc) * n.battery.energy_mwh
                if case.lead_in
                else 0.0
            )

        def price(n: Numbers) -> float:
            return max(n.horizon.case.lead_in.price, 0.0) if n.horizon.case.lead_in else 0.0

        m.bought_before, m.sold_before = Var(within=NonNegativeReals), Var(within=NonNegativeReals)
        more = m.bought_before - m.sold_before
        t.row(more - t.number(lambda n: to_reach(n, "lowest_soc")) >= 0)
        t.row(more - t.number(lambda n: to_reach(n, "highest_soc")) <= 0)
        buying = t.number(
            lambda n: (price(n) + n.battery.wear_cost_per_mwh + 1e-3) / n.battery.charge_efficiency
        )
        selling = t.number(
            lambda n: (price(n) - n.battery.wear_cost_per_mwh) * n.battery.discharge_efficiency
        )
        return more, buying * m.bought_before - selling * m.sold_before

    def _add_product(self, product: int) -> Var:
        """What is sold is fixed. An open block has the same MW in each step, in whole lots."""
        t = self._t

        def lot_mw(n: Numbers) -> float:
            return n.station.reserves[product].lot_mw

        def most_mw(n: Numbers) -> Floats:
            rules = n.station.reserves[product]
            fits = min(
                rules.max_mw or np.inf,
                n.battery.power_mw / max(rules.power_up_per_mw, rules.power_down_per_mw),
            )
            whole = np.floor(fits / rules.lot_mw + 1e-9) * rules.lot_mw
            return np.where(_position(n.horizon, product) >= 0, whole, n.horizon.kept_mw[:, product])

        mw, kept = (
            at_most(t, reserve_name(product), most_mw),
            t.per_step(lambda n: n.horizon.kept_mw[:, product]),
        )
        t.rows(lambda k: mw[k] - kept[k] >= 0)
        goes_on = t.per_step(lambda n: _position(n.horizon, product) > 0)
        t.rows(lambda k: goes_on[k] * (mw[k] - mw[k - 1]) == 0, first_step=1)
        t.model.add_component(lots_name(product), lots := Var(t.steps, within=NonNegativeIntegers))
        begins = t.per_step(lambda n: _position(n.horizon, product) == 0)
        lot = t.number(lot_mw)
        t.rows(lambda k: begins[k] * mw[k] - lot * lots[k] == 0)
        return mw

    def _one_way(
        self,
        way: int,
        power: Var,
        droop: Sequence[Expression],
        converter: Var,
        full: Callable[[int], Expression],
    ) -> Expression:
        """`way` is 0 for up and 1 for down."""
        t = self._t

        def per_mw(n: Numbers) -> Floats:
            return (n.horizon.needs.power_up, n.horizon.needs.power_down)[way]

        def may_restore(n: Numbers) -> Floats:
            """While offers are chosen, only as much as what is already sold cannot do without."""
            horizon = n.horizon
            converter_mw = (horizon.limits.discharge_mw, horizon.limits.charge_mw)[way]
            droop_mw = n.least_share * n.gain * horizon.case.frequency.max_response_hz * horizon.in_service
            room = np.minimum(np.maximum(converter_mw - droop_mw, 0.0), horizon.connection_mw[way])
            return np.where(_is_open(horizon), np.maximum(horizon.kept_mw @ per_mw(n) - room, 0.0), np.inf)

        kept, restoring = self._sum(per_mw), at_most(t, f"restoring_{way}", may_restore)
        connection, firm = (
            t.per_step(lambda n: n.horizon.connection_mw[way]),
            t.per_step(lambda n: _firm_room(n.horizon, way)),
        )
        t.rows(lambda k: power[k] + droop[k] + kept(k) - restoring[k] - converter[k] <= 0)
        t.rows(lambda k: power[k] + kept(k) - restoring[k] - connection[k] <= 0)
        t.rows(lambda k: power[k] + full(k) - connection[k] <= 0)
        t.rows(lambda k: full(k) - firm[k] <= 0)
        early = self._sum(lambda n: per_mw(n) * _starts_early(n.horizon))
        t.row(
            early(0) - t.number(lambda n: getattr(n.horizon.case.lead_in, ("up_mw", "down_mw")[way], np.inf))
            <= 0
        )
        return -total(t, lambda n: _RESTORING_PRICE * n.price_scale * n.hours, restoring)

    def _sum(self, per_mw: Callable[[Numbers], Floats]) -> Callable[[int], Expression]:
        """For a step, the sum over the products of `per_mw` times their MW."""

        def of_product(product: int) -> Expression:
            return self._t.number(lambda n: per_mw(n)[product])

        weights = [of_product(product) for product in range(len(self._mw))]
        return lambda k: sum(weight * mw[k] for weight, mw in zip(weights, self._mw, strict=True))


def _blocks(horizon: Horizon, product: int) -> list[OpenBlock]:
    return horizon.case.reserves[horizon.case.station.reserves[product].name].open_blocks


def _position(horizon: Horizon, product: int) -> Floats:
    """Each step's place in its open block, or -1."""
    position = np.full(horizon.grid.count, -1.0)
    for steps in (block_steps(horizon, block) for block in _blocks(horizon, product)):
        position[steps] = np.arange(steps.stop - steps.start)
    return position


def _positions(horizon: Horizon) -> Floats:
    return np.column_stack([_position(horizon, product) for product in range(len(horizon.case.reserves))])


def _is_open(horizon: Horizon) -> Mask:
    return np.asarray((_positions(horizon) >= 0).any(axis=1))


def _may_change(horizon: Horizon) -> Mask:
    changes = np.diff(horizon.kept_mw, axis=0, prepend=horizon.kept_mw[:1]) != 0
    return np.asarray((changes | (_positions(horizon) == 0)).any(axis=1))


def _starts_early(horizon: Horizon) -> Floats:
    """For each product, whether it has an open block that begins before the horizon."""
    start = horizon.case.start
    return np.array([any(b.start < start for b in one.open_blocks) for one in horizon.case.reserves.values()])


def _firm_room(horizon: Horizon, way: int) -> Floats:
    """The connection's room if the forecast is wrong. It limits new offers, and not what is already sold."""
    station, forecast = horizon.case.station, horizon.renewable_mw
    is_wind = station.renewable is not None and station.renewable.kind == "wind"
    high = np.minimum(_HIGH_OUTPUT * forecast + is_wind * _HIGH_WIND * station.plant_mw, station.plant_mw)
    room = connection_room(station, horizon.limits, (high, FIRM_SHARE * forecast)[way])[way]
    return np.maximum(room, horizon.kept_mw @ (horizon.needs.full_up, horizon.needs.full_down)[way])


def _earnings(product: int) -> Callable[[Numbers], Floats]:
    """Per MW: an open block's price, and in each step the mean response's energy, less its wear."""

    def earnings(n: Numbers) -> Floats:
        up, down = (n.horizon.activation[name][product] for name in ("mean_up", "mean_down"))
        energy = n.horizon.price * (up - down) * n.station.reserves[product].energy_settled
        per_step = (energy - n.battery.wear_cost_per_mwh * (up + down)) * n.hours
        for block in _blocks(n.horizon, product):
            per_step[block_steps(n.horizon, block).start] += block.price * hours_of(block)
        return np.asarray(per_step)

    return earnings
