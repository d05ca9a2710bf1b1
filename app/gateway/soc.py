"""Every state of charge (SOC) that is still possible, for when the service cannot say."""

from dataclasses import dataclass

JUMP = 0.05
PERSISTENCE_S = 60.0
"""As in the service, a reading that is further off than `JUMP` counts once it has lasted this long."""


@dataclass
class SocRange:
    low: float
    """With `high`, the last believable SOC, carried forward."""
    high: float
    reading: float | None = None
    """The last reading, believed or not."""
    carried_reading: float | None = None
    jumped_for_s: float | None = None

    @property
    def lowest(self) -> float:
        return self.low if self.carried_reading is None else min(self.low, self.carried_reading)

    @property
    def highest(self) -> float:
        return self.high if self.carried_reading is None else max(self.high, self.carried_reading)

    def carry(self, changes: list[float], seconds: float) -> None:
        """Move on by whichever of the possible changes leads furthest."""
        self.low, self.high = _fraction(self.low + min(changes)), _fraction(self.high + max(changes))
        if self.carried_reading is not None:
            change = min(changes) if self.carried_reading <= self.low else max(changes)
            self.carried_reading = _fraction(self.carried_reading + change)
        if self.jumped_for_s is not None:
            self.jumped_for_s += seconds

    def take(self, value: float) -> None:
        step = None if self.reading is None else abs(value - self.reading)
        self.reading = self.carried_reading = value
        if step == 0 and self.jumped_for_s is None:
            # The sensor may be stuck, so a repeat does not undo what has flowed since it last moved.
            return
        fits = self.low - JUMP <= value <= self.high + JUMP
        if not fits and (self.jumped_for_s is None or step is None or step > JUMP):
            self.jumped_for_s = 0.0
        if fits or (self.jumped_for_s or 0.0) >= PERSISTENCE_S:
            self.low = self.high = value
            self.jumped_for_s = None


def _fraction(soc: float) -> float:
    return min(max(soc, 0.0), 1.0)
