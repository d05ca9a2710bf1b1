"""The range from which a plan picks its droop coefficient, and what decided the pick."""

from dataclasses import dataclass

import numpy as np

from app.engines.station.case import DroopLimit, PlanCase
from app.engines.station.config import Pfr


@dataclass(frozen=True)
class DroopRange:
    lowest: float
    highest: float
    converter: float
    """The largest coefficient whose power the converter can deliver."""

    @classmethod
    def of(cls, case: PlanCase) -> "DroopRange":
        """droop_min <= K <= droop_max, and gain * deviation <= available power (Eqs. 20, 22 and 23).

        A derating limits the whole day, because the day has one coefficient. A full outage does not:
        the battery is then out of the service, and earns nothing for those steps.
        """
        station, outlook = case.station, case.frequency
        serving = case.in_service > 0
        mean_hz = np.abs(outlook.integral_hz_s) / station.step_seconds
        deviation_hz = np.maximum(mean_hz, max(outlook.max_response_hz, 1e-9))
        gains = (np.array(case.available_power_mw) / deviation_hz)[serving]
        converter = float(gains.min()) / station.gain(1.0) if gains.size else 0.0
        if case.droop_coefficient is not None:
            return cls(case.droop_coefficient, case.droop_coefficient, converter)
        pfr = station.pfr
        return cls(pfr.droop_min, max(pfr.droop_min, min(pfr.droop_max, converter)), converter)

    def limited_by(self, case: PlanCase, chosen: float) -> DroopLimit:
        if case.droop_coefficient is not None:
            return case.droop_limited_by
        return limit_reached(case.station.pfr, chosen, self.converter)


def limit_reached(pfr: Pfr, chosen: float, converter: float) -> DroopLimit:
    if chosen >= pfr.droop_max * (1 - 1e-6):
        return "operator_cap"
    if 0 < chosen <= pfr.droop_min * (1 + 1e-6):
        return "grid_obligation"
    return "converter_power" if chosen >= converter * (1 - 1e-6) else "energy_margin"
