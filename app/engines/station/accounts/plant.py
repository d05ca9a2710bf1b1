"""The plant: what a battery really does when it is given a power and a gain.

Droop power comes first. Economic power is cut when the converter, the connection or SOC binds.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from app.engines.components.storage.battery import Battery
from app.engines.station.accounts.conditions import Conditions
from app.series.grid import Floats

AT_LIMIT = 1e-6
"""SOC this near a limit leaves no room to regulate."""

_SHORT_MW = 1e-9


@dataclass(frozen=True)
class Operation:
    """One entry for each interval of the conditions."""

    economic_mw: Floats
    droop_mw: Floats
    soc_end: Floats
    failed: NDArray[np.bool_]

    @classmethod
    def join(cls, parts: Sequence["Operation"]) -> "Operation":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


def operate(
    battery: Battery, conditions: Conditions, soc: float, power_mw: Floats, gain_mw_per_hz: Floats
) -> Operation:
    available = conditions.available_mw
    asked = -gain_mw_per_hz * conditions.response_hz
    droop = np.clip(asked, -available, available)
    economic = np.clip(power_mw, -conditions.charge_limit_mw, conditions.discharge_limit_mw)
    economic = np.clip(
        economic, -conditions.converter_charge_mw - droop, conditions.converter_discharge_mw - droop
    )

    net = economic + droop
    change = battery.stored_change_mwh(np.maximum(-net, 0), np.maximum(net, 0), conditions.hours)
    soc_end = soc + np.cumsum(change) / battery.energy_mwh
    outside = np.flatnonzero((soc_end < battery.soc_min) | (soc_end > battery.soc_max))
    if outside.size:
        first = int(outside[0])
        rest = slice(first, None)
        before = float(soc_end[first - 1]) if first else soc
        _stop_at_limits(battery, before, conditions.hours[rest], economic[rest], droop[rest], soc_end[rest])

    failed = (np.abs(asked - droop) > _SHORT_MW) | at_soc_limit(battery, soc_end)
    return Operation(economic, droop, soc_end, failed & (gain_mw_per_hz > 0) & conditions.counts)


def at_soc_limit(battery: Battery, soc: Floats) -> NDArray[np.bool_]:
    return (soc <= battery.soc_min + AT_LIMIT) | (soc >= battery.soc_max - AT_LIMIT)


def _stop_at_limits(
    battery: Battery, soc: float, hours: Floats, economic: Floats, droop: Floats, soc_end: Floats
) -> None:
    """Interval by interval, because each cut changes the next. The three last arrays are changed in place."""
    for k, (span, wanted, regulating) in enumerate(
        zip(hours.tolist(), economic.tolist(), droop.tolist(), strict=True)
    ):
        net = wanted + regulating
        reached = soc + battery.soc_change(net, span)
        limit = min(max(reached, min(soc, battery.soc_min)), max(soc, battery.soc_max))
        if limit != reached:
            net = battery.power_for(limit - soc, span)
            economic[k] = min(max(net - regulating, min(wanted, 0.0)), max(wanted, 0.0))
            droop[k] = net - economic[k]
        soc = soc_end[k] = limit
