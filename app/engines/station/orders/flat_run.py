"""A run of SOC readings that stay put, and what it leaves in doubt.

The sensor may be stuck. Or the battery may be idle, with nothing metering it to say so.
"""

from dataclasses import dataclass

STUCK = 0.05
"""A reading is stuck once this much has flowed without it moving. It must exceed a BMS's resolution."""
PROBE = 0.02
"""How much may flow on the word of a reading that may have stuck in a gap. It lets a sound sensor show
that it moves, and is how far a stuck one can lead the battery past a limit."""


@dataclass(slots=True)
class FlatRun:
    value: float
    """The first reading. The others are within the noise of it."""
    start: float
    """The estimate once it had taken that reading."""
    last: float
    discarded: float = 0.0
    """How far the estimate was above `start` before. It counts again if the reading is stuck."""
    is_jump: bool = False
    """It began with a jump that was taken for a recalibration."""
    was_passed: bool = False
    """SOC was expected to pass the value in a gap in the readings, so the sensor may have stuck then."""
    count: int = 1
    width: float = 0.0
    flow: float = 0.0
    unmetered_flow: float = 0.0
    """The part of `flow` that is known only from the orders."""
    unmetered_when_blended: float = 0.0
    """How much of that came before the last reading that corrected the estimate."""
    certain_flow: float = 0.0
    """The metered flow that unmetered flow cannot have undone before the next reading."""
    stuck: bool = False
    is_proven: bool = False
    """Measured power, and not only the orders, shows that it is stuck."""
    doubted: tuple[float, float] = (0.0, 0.0)
    """The least and the most of the flow that may not have happened. Until that proof, the reading may have
    been right up to any moment, with the battery ignoring its orders while nothing metered it."""
    offset: float = 0.0
    """How far SOC is above the estimate by the other explanation of how the run began."""

    def span(self, soc: float) -> tuple[float, float]:
        return soc + min(self.offset, 0.0) - self.doubted[1], soc + max(self.offset, 0.0) - self.doubted[0]

    def extend(self, value: float) -> None:
        self.last, self.count = value, self.count + 1
        self.width = max(self.width, abs(value - self.value))

    def is_beyond_doubt(self, flow: float) -> bool:
        """Whether this much flow must have moved a sound sensor."""
        return abs(flow) > STUCK + 2 * self.width

    def stick(self) -> float:
        """Returns SOC by the likelier explanation. A sensor that jumps and then sticks failed in the jump."""
        self.stuck, self.unmetered_when_blended = True, 0.0
        if not self.is_jump:
            self.offset = self.discarded
            return self.start + self.flow
        # A dead sensor reads empty or full, and no BMS recalibrates to either.
        self.offset = -self.discarded if PROBE < self.value < 1 - PROBE else 0.0
        return self.start + self.discarded + self.flow

    def doubt_unmetered_flow(self) -> None:
        if not self.is_proven:
            unmetered = self.unmetered_flow - self.unmetered_when_blended
            self.doubted = (min(self.doubted[0], unmetered), max(self.doubted[1], unmetered))

    def doubt_the_gap(self) -> bool:
        """Whether the reading, which has yet to move, is far from what was expected after the gap."""
        if self.width or not self.was_passed:
            return False
        self.offset = self.discarded - min(max(self.discarded, -PROBE), PROBE)
        return abs(self.discarded) > STUCK

    def trust(self) -> None:
        """The reading has moved, and corrected the estimate."""
        self.doubted, self.offset, self.unmetered_when_blended = (0.0, 0.0), 0.0, self.unmetered_flow
