"""The station as its meter sees it: how much of the plant's output is used, and what the flow earns.

Plans, orders, the backtest and settlement all use these rules. Arguments are numbers or arrays, in MW.
"""

from typing import Any

import numpy as np

from app.engines.station.config import Station
from app.series.grid import Floats

NEAR_LIMIT = 0.95
"""Output above this share of its limit may be held back by it."""

_Power = Any


def price_limit(
    station: Station,
    price: _Power,
    import_price: _Power,
    economic: _Power,
    from_grid: _Power,
    down: _Power = 0.0,
) -> Floats:
    """The output that is worth having, or infinity. `down` is the charging that sold reserves may ask for.

    When output loses money, a curtailable plant makes only what the battery takes. If the grid pays for
    import as well, the battery takes that first.
    """
    premium, charge = station.premium_per_mwh, np.maximum(-economic, 0.0)
    beyond_import = np.maximum(charge + down - from_grid, 0.0)
    needed = np.where(import_price + premium < 0, beyond_import, np.maximum(charge, beyond_import))
    return np.where(station.is_curtailable & (price + premium < 0), needed, np.inf)


def export_room(station: Station, export: _Power, economic: _Power, up: _Power = 0.0) -> Floats:
    """The output that the connection can take. A curtailable plant also leaves room for sold reserves."""
    return np.asarray(np.maximum(export - economic - station.is_curtailable * up, 0.0))


def plant_order(
    station: Station, for_price: Floats, output: _Power, export: _Power, economic: _Power, up: _Power
) -> Floats:
    """The limit to send to the plant, or NaN if none is near. Output goes before the battery's discharge."""
    room = export_room(station, export, np.minimum(economic, 0.0), up)
    may_bind = (room < station.plant_mw) & ((up > 0) | ~np.less(output, NEAR_LIMIT * room))
    return np.where(
        station.is_curtailable & (may_bind | np.isfinite(for_price)), np.minimum(for_price, room), np.nan
    )


def used_without_battery(station: Station, price: _Power, output: _Power, export: _Power) -> Floats:
    return np.asarray(np.minimum(np.minimum(output, export), price_limit(station, price, price, 0.0, 0.0)))


def import_fee(price: _Power, import_price: _Power, flow: _Power) -> Floats:
    """Per hour, what a flow toward the grid costs beyond the price."""
    return np.asarray((import_price - price) * np.maximum(-flow, 0.0))


def meter_revenue(
    station: Station, price: _Power, import_price: _Power, used: _Power, battery: _Power
) -> Floats:
    """Per hour."""
    flow = used + battery
    return np.asarray(price * flow + station.premium_per_mwh * used - import_fee(price, import_price, flow))
