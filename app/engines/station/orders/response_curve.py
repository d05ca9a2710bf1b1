"""The whole response to frequency, as one curve for the EMS."""

import numpy as np

from app.engines.station.config import Station
from app.engines.station.orders.order import Order
from app.engines.station.reserves import JUMP_HZ

_ENDS_HZ = (-5.0, 5.0)


def response_curve(station: Station, order: Order) -> list[tuple[float, float]]:
    """[deviation in Hz, MW] in rising order of deviation, to be joined by straight lines."""
    pfr, gain = station.regulation, station.gain(order.droop_coefficient)
    active = [(product, mw) for product, mw in zip(station.reserves, order.reserves_mw, strict=True) if mw]
    corners = [*_ENDS_HZ, *(deviation for product, _ in active for deviation in product.points[0].tolist())]
    if gain and pfr.deadband_hz:
        edges = (
            [pfr.deadband_hz, pfr.deadband_hz + JUMP_HZ] if pfr.deadband_mode == "step" else [pfr.deadband_hz]
        )
        corners += [*edges, *(-edge for edge in edges)]
    deviation = np.unique(np.round(corners, 9))
    power = -gain * pfr.past_deadband(deviation) + sum(
        mw * product.response(deviation) for product, mw in active
    )
    return list(zip(deviation.tolist(), (power.round(9) + 0.0).tolist(), strict=True))
