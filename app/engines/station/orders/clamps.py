"""Cut an order down to what the battery and the connection can do. A clamp only moves it toward zero."""

import math

import numpy as np

from app.engines.components.storage.battery import Battery
from app.engines.station import meter
from app.engines.station.config import Station
from app.engines.station.forecast.frequency import LEAST_MAX_RESPONSE_HZ
from app.engines.station.orders.order import POWER_TOLERANCE_MW, Limit, Order, Surroundings
from app.engines.station.schedule import Step

LEAST_ROOM = 0.05
"""The share of the converter that `adaptive` keeps from the droop, so that SOC can always be restored."""

_SOC_TOLERANCE = 1e-6


def mw_per_droop(station: Station, max_response_hz: float) -> float:
    """The power that one unit of droop coefficient must be able to deliver."""
    hard_limit_hz = station.regulation.max_deviation_hz
    if hard_limit_hz is not None:
        return station.gain(1.0) * station.regulation.response_hz(hard_limit_hz)
    return station.gain(1.0) * max(max_response_hz, LEAST_MAX_RESPONSE_HZ)


def clamp(
    order: Order,
    station: Station,
    around: Surroundings,
    soc: tuple[Battery, float, float, float] | None = None,
    *,
    connection: bool = True,
) -> None:
    """What is sold comes first, then the droop, then economic power.

    `soc` is the battery, its lowest and highest possible SOC, and the hours that the order still has to run.
    """
    order.limit_droop(station.regulation.droop_max, "droop_max")
    is_outside = soc is not None and (
        soc[1] < soc[0].soc_min - _SOC_TOLERANCE or soc[2] > soc[0].soc_max + _SOC_TOLERANCE
    )
    if connection:
        _fit_connection(order, station, around)
    _fit_converter(order, station, around, is_outside=is_outside)
    if soc:
        _fit_soc(order, station, *soc)


def plant_limit(order: Order, station: Station, around: Surroundings, step: Step | None) -> float | None:
    """The order to a curtailable plant, for the reserves as they were sold and the power as it is wanted."""
    if not station.is_curtailable:
        return None
    up, down = (float(np.dot(full, order.sold_mw)) for full in _full(station))
    price = step.price if step and step.price is not None else np.nan
    import_price = step.import_price if step and step.import_price is not None else price
    from_grid = _lower(station.import_limit_mw, around.import_limit)
    for_price = meter.price_limit(station, price, import_price, order.wanted_mw, from_grid, down)
    # Measured output says little while the plant is held down, so the forecast counts too.
    output = np.fmax(
        around.output, np.nan if step is None or step.renewable_mw is None else step.renewable_mw
    )
    export = _lower(station.export_limit_mw, around.export_limit)
    limit = float(meter.plant_order(station, for_price, output, export, order.wanted_mw, up))
    return None if math.isnan(limit) else round(limit, 9) + 0.0


def fit_new_ratings(order: Order, station: Station, chosen_for: Station) -> None:
    """A coefficient outlives the settings that it was chosen for. New ratings cut it as a derating does."""
    share = station.battery.power_mw / chosen_for.battery.power_mw * chosen_for.gain(1.0) / station.gain(1.0)
    fitting = station.battery.power_mw / mw_per_droop(station, order.max_response_hz)
    order.limit_droop(max(fitting, order.droop_coefficient * share), "battery_available_power")


def _fit_soc(
    order: Order, station: Station, battery: Battery, lowest: float, highest: float, hours: float
) -> None:
    """No SOC from `lowest` to `highest` may pass a limit in the hours that the order still has to run."""
    to_full = battery.power_for(battery.soc_max - highest, hours)
    order.limit_power(to_full, battery.power_for(battery.soc_min - lowest, hours), "soc")
    # Outside its limits the battery regulates only as far as the net flow still leads back.
    for is_outside, back_mw, full in zip(
        (lowest < battery.soc_min - _SOC_TOLERANCE, highest > battery.soc_max + _SOC_TOLERANCE),
        (-order.power_mw, order.power_mw),
        _full(station),
        strict=True,
    ):
        if is_outside:
            left_mw = max(back_mw, 0.0) - order.limit_reserves(full, back_mw, "soc")
            order.limit_droop(max(left_mw, 0.0) / mw_per_droop(station, order.max_response_hz), "soc")


def _fit_converter(order: Order, station: Station, around: Surroundings, *, is_outside: bool) -> None:
    rated, (full_up, full_down) = station.battery.power_mw, _full(station)
    available = _lower(rated, around.available)
    charge, discharge = _lower(available, around.charge_limit), _lower(available, around.discharge_limit)
    for_charge: Limit = "battery_charge_limit" if charge < available else "battery_available_power"
    for_discharge: Limit = "battery_discharge_limit" if discharge < available else "battery_available_power"
    order.limit_power(-charge, math.inf, for_charge)
    order.limit_power(-math.inf, discharge, for_discharge)
    if not station.answers_frequency:
        return
    order.limit_reserves(full_up, discharge, for_discharge)
    charge -= order.limit_reserves(full_down, charge, for_charge)
    discharge -= order.limit_reserves(full_up, discharge, for_discharge)

    per_droop = mw_per_droop(station, order.max_response_hz)
    free, reason = (
        (max(charge, 0.0), for_charge) if charge < discharge else (max(discharge, 0.0), for_discharge)
    )
    if order.leaves_room:
        if order.droop_coefficient * per_droop > free + POWER_TOLERANCE_MW:
            order.limit_droop((1 - LEAST_ROOM) * free / per_droop, reason)
    elif station.regulation.max_deviation_hz is None:
        # A coefficient that was knowingly set above the estimate shrinks in proportion to the derating.
        order.limit_droop(free * max(1 / per_droop, order.droop_coefficient / rated), reason)
    else:
        order.limit_droop(free / per_droop, reason)
    _leave_room(order, (charge, discharge), per_droop, is_outside=is_outside)


def _leave_room(order: Order, free_mw: tuple[float, float], per_droop: float, *, is_outside: bool) -> None:
    """`free_mw` is what the reserves leave of the converter, to charge and to discharge."""
    charge, discharge = free_mw
    if order.leaves_room and is_outside:
        # The way back to the SOC limits goes before the droop.
        order.limit_power(-charge, discharge, "response")
        order.limit_droop(
            max(min(charge + order.power_mw, discharge - order.power_mw), 0.0) / per_droop, "soc"
        )
    droop_mw = order.droop_coefficient * per_droop
    if order.leaves_room:
        order.limit_power(droop_mw - charge, discharge - droop_mw, "response")
    elif order.power_mw:
        room = discharge if order.power_mw > 0 else charge
        order.masks_response |= abs(order.power_mw) + droop_mw > room + POWER_TOLERANCE_MW


def _fit_connection(order: Order, station: Station, around: Surroundings) -> None:
    (full_up, full_down), known = _full(station), not math.isnan(around.output) or not station.renewable
    least, most = (around.output, around.output) if known and station.renewable else (0.0, station.plant_mw)
    export, from_grid = (
        _lower(station.export_limit_mw, around.export_limit),
        _lower(station.import_limit_mw, around.import_limit),
    )
    order.limit_power(-math.inf, export - most, "export_limit")
    # No plan charges from unknown output. An operator who does can see the plant, unless the grid objects.
    if known or not math.isnan(around.import_limit):
        order.limit_power(-from_grid - least, math.inf, "import_limit")
    if not any(order.reserves_mw):
        return
    # A curtailable plant is ordered to leave room for the reserves.
    up, down = export - (0.0 if station.is_curtailable else most), from_grid + least
    order.limit_reserves(full_up, up, "export_limit")
    down -= order.limit_reserves(full_down, down, "import_limit")
    up -= order.limit_reserves(full_up, up, "export_limit")
    if order.leaves_room:
        order.limit_power(-math.inf, up, "export_limit")
        order.limit_power(-down, math.inf, "import_limit")
    else:
        order.masks_response = not -down - POWER_TOLERANCE_MW <= order.power_mw <= up + POWER_TOLERANCE_MW


def _full(station: Station) -> tuple[list[float], list[float]]:
    return [product.full_up for product in station.reserves], [
        product.full_down for product in station.reserves
    ]


def _lower(rating: float, reported: float) -> float:
    return reported if reported < rating else rating
