"""A solved dispatch as plain arrays: what the model hands to the simulator, the checker and the result."""

from dataclasses import dataclass

import numpy as np

from app.engines.components.thermal.unit import UnitSchedule
from app.series.grid import Floats


@dataclass(frozen=True)
class BatterySchedule:
    """By step. All zero in a case with no battery."""

    charge_mw: Floats
    discharge_mw: Floats
    ffr_mw: Floats
    pfr_mw: Floats
    sfr_mw: Floats
    wind_reserve_mw: Floats


@dataclass(frozen=True)
class Schedule:
    """The units' arrays are by unit, then step. `on` is fractional in a relaxation."""

    on: Floats
    power_mw: Floats
    pfr_mw: Floats
    sfr_mw: Floats
    wind_reserve_mw: Floats
    battery: BatterySchedule
    wind_mw: Floats
    renewable_mw: Floats

    def of_unit(self, place: int, on_before: bool) -> UnitSchedule:
        on = np.rint(self.on[place]).astype(int)
        starts = np.maximum(np.diff(on, prepend=int(on_before)), 0)
        return UnitSchedule(on.tolist(), self.power_mw[place].tolist(), starts.tolist())
