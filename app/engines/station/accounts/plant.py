"""The plant: what a station really does with its orders.

Response comes first. Economic power is cut when the converter, the connection or SOC binds. The grid then
sees less response at the meter than it was promised, so a cut by the converter or by SOC is a failure.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from app.engines.components.storage.battery import Battery
from app.engines.station import meter
from app.engines.station.accounts.conditions import Conditions
from app.engines.station.commitments import Needs, connection_room
from app.engines.station.config import Station
from app.series.grid import Floats

AT_LIMIT = 1e-6
"""SOC this near a limit leaves no room to regulate."""

_SHORT_MW = 1e-7


@dataclass(frozen=True)
class Operation:
    """What was promised and what was done, with one entry for each interval of the conditions."""

    droop_coefficient: Floats
    reserves_mw: Floats
    """What was sold, with a column for each product."""
    economic_mw: Floats
    response_mw: Floats
    """Of the droop and the reserves."""
    soc_end: Floats
    undelivered: NDArray[np.bool_]
    """The response did not reach the meter in full."""

    @classmethod
    def join(cls, parts: Sequence["Operation"]) -> "Operation":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    @property
    def battery_mw(self) -> Floats:
        return self.economic_mw + self.response_mw

    def __getitem__(self, part: NDArray[np.bool_]) -> "Operation":
        return Operation(*(column[part] for column in vars(self).values()))


@dataclass(frozen=True)
class Instruction:
    """Each is one number, or one for each interval. Reserves have a last axis for the products."""

    power_mw: float | Floats
    droop_coefficient: float | Floats
    reserves_mw: Floats


def asked_mw(station: Station, conditions: Conditions, told: Instruction) -> Floats:
    droop = -station.gain(1.0) * told.droop_coefficient * conditions.response_hz
    return np.asarray(
        droop + (conditions.activation * told.reserves_mw).sum(axis=1) if station.reserves else droop
    )


def operate(
    station: Station,
    conditions: Conditions,
    soc: float,
    order: Instruction,
    promise: Instruction | None = None,
) -> Operation:
    """Follow the order. The response is judged against `promise`, which is the order before any clamp."""
    battery, promise, limits, count = (
        station.battery,
        promise or order,
        conditions.limits,
        len(conditions.hours),
    )
    most_charge, most_discharge = limits.economic(station, conditions.renewable_mw)
    sold = np.full(conditions.activation.shape, promise.reserves_mw)
    is_short: NDArray[np.bool_] = np.zeros(count, dtype=bool)
    if station.reserves:
        needs, (up, down) = Needs.of(station), connection_room(station, limits, conditions.renewable_mw)
        kept = needs.that_fits(np.broadcast_to(order.reserves_mw, sold.shape), up, down)
        most_charge = np.clip(down - kept @ needs.full_down, 0.0, most_charge)
        most_discharge = np.clip(up - kept @ needs.full_up, 0.0, most_discharge)
        order, is_short = (
            Instruction(order.power_mw, order.droop_coefficient, kept),
            (kept < sold - _SHORT_MW).any(axis=1),
        )
    wanted = np.minimum(np.maximum(order.power_mw, -most_charge), most_discharge)
    response = asked_mw(station, conditions, order)
    net = np.minimum(np.maximum(wanted + response, -limits.charge_mw), limits.discharge_mw)

    change = battery.stored_change_mwh(np.maximum(-net, 0), np.maximum(net, 0), conditions.hours)
    soc_end = soc + np.cumsum(change) / battery.energy_mwh
    outside = np.flatnonzero((soc_end < battery.soc_min) | (soc_end > battery.soc_max))
    if outside.size:
        first = int(outside[0])
        before = float(soc_end[first - 1]) if first else soc
        _stop_at_limits(battery, before, conditions.hours[first:], net[first:], soc_end[first:])

    asked = response if promise is order else asked_mw(station, conditions, promise)
    economic = np.minimum(np.maximum(net - asked, np.minimum(wanted, 0.0)), np.maximum(wanted, 0.0))
    undelivered = np.sign(asked) * (wanted + asked - net) > _SHORT_MW
    droop = np.full(count, promise.droop_coefficient)
    return Operation(droop, sold, economic, net - economic, soc_end, undelivered | is_short)


def at_soc_limit(battery: Battery, soc: Floats) -> NDArray[np.bool_]:
    return (soc <= battery.soc_min + AT_LIMIT) | (soc >= battery.soc_max - AT_LIMIT)


def output_cap(station: Station, conditions: Conditions, done: Operation) -> Floats:
    """The most that the plant may make: what the connection takes, and what is worth having."""
    needs, economic = Needs.of(station), done.economic_mw
    up, down = done.reserves_mw @ needs.full_up, done.reserves_mw @ needs.full_down
    for_price = meter.price_limit(
        station, conditions.price, conditions.import_price, economic, conditions.import_mw, down
    )
    return np.minimum(for_price, meter.export_room(station, conditions.export_mw, economic, up))


def _stop_at_limits(battery: Battery, soc: float, hours: Floats, net: Floats, soc_end: Floats) -> None:
    """Interval by interval, because each cut changes the next. The two last arrays are changed in place."""
    for k, (span, power) in enumerate(zip(hours.tolist(), net.tolist(), strict=True)):
        reached = soc + battery.soc_change(power, span)
        limit = min(max(reached, min(soc, battery.soc_min)), max(soc, battery.soc_max))
        if limit != reached:
            net[k] = battery.power_for(limit - soc, span)
        soc = soc_end[k] = limit
