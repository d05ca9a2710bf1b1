"""A solved dispatch as plain arrays: what the model hands to the simulator, the checker and the result."""

from dataclasses import dataclass, fields

import numpy as np

from app.engines.components.thermal.unit import Group, UnitSchedule
from app.engines.studies.grid_dispatch.case import GridCase
from app.series.grid import Floats


@dataclass(frozen=True)
class BatterySchedule:
    """By step."""

    charge_mw: Floats
    discharge_mw: Floats
    ffr_mw: Floats
    pfr_mw: Floats
    sfr_mw: Floats
    wind_reserve_mw: Floats

    @property
    def power_mw(self) -> Floats:
        return self.discharge_mw - self.charge_mw


@dataclass(frozen=True)
class Schedule:
    """The units' arrays are by unit, then step. `on` is fractional in a relaxation."""

    on: Floats
    power_mw: Floats
    pfr_mw: Floats
    sfr_mw: Floats
    wind_reserve_mw: Floats
    batteries: list[BatterySchedule]
    wind_mw: Floats
    renewable_mw: Floats
    """By bus and step, like `unserved_mw`."""
    unserved_mw: Floats
    import_mw: Floats
    """By interconnector and step. An export is negative."""

    def of_batteries(self, without: int | None = None) -> BatterySchedule:
        """Their sum, which is zero if there is none."""
        kept = [held for place, held in enumerate(self.batteries) if place != without]
        zero = np.zeros_like(self.wind_mw)
        return BatterySchedule(
            *(sum((getattr(held, field.name) for held in kept), zero) for field in fields(BatterySchedule))
        )

    def injection_mw(self, case: GridCase) -> Floats:
        """Supply less the load that is served, by bus and step."""
        injection: Floats = self.renewable_mw + self.unserved_mw - case.bus_load_mw
        injection += case.by_bus(case.units, self.power_mw)
        injection += case.by_bus(case.all_batteries, (held.power_mw for held in self.batteries))
        injection += case.by_bus(case.interconnectors, self.import_mw)
        return injection + case.by_bus([case.wind], [self.wind_mw]) if case.wind else injection

    def of_unit(self, place: int, group: Group) -> UnitSchedule:
        on_before = group.initial is not None and group.initial.on
        on = np.rint(self.on[place]).astype(int)
        starts = np.maximum(np.diff(on, prepend=int(on_before)), 0)
        return UnitSchedule(on.tolist(), self.power_mw[place].tolist(), starts.tolist())
