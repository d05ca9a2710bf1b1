"""A solved dispatch as plain arrays: what the model hands to the simulator, the checker and the result."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from app.engines.components.thermal.unit import UnitSchedule

Array = NDArray[np.float64]


@dataclass(frozen=True)
class BatterySchedule:
    """By step. All zero in a case with no battery."""

    charge_mw: Array
    discharge_mw: Array
    ffr_mw: Array
    pfr_mw: Array
    sfr_mw: Array
    wind_reserve_mw: Array


@dataclass(frozen=True)
class Schedule:
    """The units' arrays are by unit, then step. `on` is fractional in a relaxation."""

    on: Array
    power_mw: Array
    pfr_mw: Array
    sfr_mw: Array
    wind_reserve_mw: Array
    battery: BatterySchedule
    wind_mw: Array
    renewable_mw: Array

    def of_unit(self, place: int, on_before: bool) -> UnitSchedule:
        on = np.rint(self.on[place]).astype(int)
        starts = np.maximum(np.diff(on, prepend=int(on_before)), 0)
        return UnitSchedule(on.tolist(), self.power_mw[place].tolist(), starts.tolist())
