"""An order to the battery while it is being cut down, and the limits around it."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

Limit = Literal[
    "battery_available_power",
    "battery_charge_limit",
    "battery_discharge_limit",
    "export_limit",
    "import_limit",
    "soc",
    "droop_max",
    "response",
]

POWER_TOLERANCE_MW = 1e-6


class Surroundings(NamedTuple):
    """The reported limits and the plant's output, in MW. NaN where nothing is reported."""

    available: float
    charge_limit: float
    discharge_limit: float
    export_limit: float
    import_limit: float
    output: float


@dataclass(slots=True)
class Order:
    power_mw: float
    droop_coefficient: float
    max_response_hz: float
    """The deviation past the deadband that the droop was sized for."""
    reserves_mw: list[float] = field(default_factory=list)
    """One entry for each of the station's products."""
    leaves_room: bool = False
    """Power must leave room for the response, as under `adaptive`. A hold is obeyed instead."""
    limited_by: list[Limit] = field(default_factory=list)
    masks_response: bool = False
    """The promised response does not fit on top of the power."""
    wanted_mw: float = field(init=False)
    """The power if the plant made enough to charge from. A curtailed plant's limit must allow for it."""
    sold_mw: list[float] = field(init=False)
    """`reserves_mw` before any clamp."""

    def __post_init__(self) -> None:
        self.wanted_mw, self.sold_mw = self.power_mw, self.reserves_mw

    def limit_power(self, lowest: float, highest: float, reason: Limit) -> None:
        if reason != "import_limit" and self.wanted_mw < lowest:
            self.wanted_mw = min(lowest, 0.0)
        if lowest <= self.power_mw <= highest:
            return
        limited = min(max(self.power_mw, min(lowest, 0.0)), max(highest, 0.0))
        if abs(limited - self.power_mw) > POWER_TOLERANCE_MW:
            self.power_mw = limited + 0.0
            self._note(reason)

    def limit_droop(self, highest: float, reason: Limit) -> None:
        if self.droop_coefficient > highest * (1 + 1e-9):
            self.droop_coefficient = highest + 0.0
            self._note(reason)

    def limit_reserves(self, full: list[float], most_mw: float, reason: Limit) -> float:
        """Cut alike those that act in one direction. Returns the power of their full response."""
        needed = sum(size * mw for size, mw in zip(full, self.reserves_mw, strict=True))
        if needed <= max(most_mw, 0.0) + POWER_TOLERANCE_MW:
            return needed
        share = max(most_mw, 0.0) / needed
        self.reserves_mw = [
            mw * share if size else mw for size, mw in zip(full, self.reserves_mw, strict=True)
        ]
        self._note(reason)
        return needed * share

    def _note(self, reason: Limit) -> None:
        if reason not in self.limited_by:
            self.limited_by.append(reason)
