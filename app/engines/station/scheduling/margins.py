"""Room that a plan leaves between its SOC and the limits, for regulation to use."""

from dataclasses import dataclass

import numpy as np

from app.engines.station.case import PlanCase
from app.series.grid import Floats


@dataclass(frozen=True)
class Margins:
    """Stored MWh per MW/Hz of gain, at the end of each step."""

    above: Floats
    below: Floats

    @classmethod
    def from_integrals(cls, case: PlanCase, over_hz_s: Floats, under_hz_s: Floats) -> "Margins":
        battery, none = case.station.battery, np.zeros_like(over_hz_s)
        return cls(
            battery.stored_change_mwh(over_hz_s, none, 1 / 3600),
            -battery.stored_change_mwh(none, under_hz_s, 1 / 3600),
        )

    def scaled(self, factor: float | Floats) -> "Margins":
        return Margins(self.above * factor, self.below * factor)

    def fitted(self, case: PlanCase, droop_coefficient: float) -> "Margins":
        """Shrunk where this coefficient leaves no SOC that keeps both, so that SOC is centred instead."""
        needed_mwh = case.station.gain(droop_coefficient) * (self.above + self.below)
        room_mwh = case.station.battery.usable_mwh
        return self.scaled(room_mwh / np.maximum(needed_mwh, room_mwh))
