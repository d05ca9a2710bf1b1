"""What the state of charge (SOC) is believed to be, from its readings and the power in between.

Between readings the estimate follows measured power, or the orders where there is no measurement. A
reading that fits is blended in. One that jumps waits until it has persisted, and one that stays put
while energy flows is stuck. While there is doubt, `lowest` and `highest` span every explanation.
"""

import math
from dataclasses import dataclass
from typing import Literal, Self

from app.engines.station.orders.flat_run import PROBE, STUCK, FlatRun

JUMP = 0.05
"""A reading further than this from the estimate, beyond its noise, has jumped."""
PERSISTENCE_MS = 60_000
"""How long a jump must last to count as a recalibration. Longer would ride out longer dropouts, and plan
for longer on an SOC that the BMS has corrected."""

_MOST_NOISE = 0.02
_NOISE_MEMORY = 100
"""Readings over which the noise is averaged."""
_LEAST_NOISE_COUNT = 10
_DENSE_MS = 300_000
# How fast the estimate loses certainty, as shares of the energy that flowed and that could have flowed.
_ERROR_OF_FLOW, _ERROR_METERED, _ERROR_UNMETERED = 0.1, 0.02, 0.5

Verdict = Literal["believed", "jumped", "stuck", "stale"]
"""`stale` is believed, but may have stuck while no readings came."""


@dataclass(slots=True)
class SocEstimate:
    soc: float
    by_orders: float
    """The last believed SOC, carried along the orders alone. It holds if the power meter is wrong."""
    believed_ms: int
    """When the last believed reading was taken."""
    reading: float
    """The last reading, believed or not."""
    reading_ms: int
    run: FlatRun
    passed: tuple[float, float]
    """The range of the estimate since the last reading that was not a jump."""
    confirmed: bool = False
    """Whether more than one reading supports the estimate."""
    suspect: float | None = None
    """What SOC is if the last reading is right although it is not believed."""
    suspect_ms: int = 0
    error: float = 0.0
    """The standard deviation of the estimate."""
    noise: float = 0.0
    """The standard deviation of a reading, as learnt from the readings."""
    noise_count: int = 0
    flow: float = 0.0
    """The modelled change since the last reading."""
    unmetered_flow: float = 0.0
    reach: float = 0.0
    """The change that full power could have made since the last reading."""
    unmetered_reach: float = 0.0

    @classmethod
    def from_reading(cls, value: float, time_ms: int) -> Self:
        return cls(value, value, time_ms, value, time_ms, FlatRun(value, value, value), (value, value))

    @property
    def lowest(self) -> float:
        least = _fraction(self.run.span(self.soc)[0])
        return min(least, self.by_orders, 1.0 if self.suspect is None else self.suspect)

    @property
    def highest(self) -> float:
        most = _fraction(self.run.span(self.soc)[1])
        return max(most, self.by_orders, 0.0 if self.suspect is None else self.suspect)

    def carry(self, metered: float | None, ordered: float, reach: float) -> None:
        """Move on by one interval, with the change of SOC by the power meter, by the orders, and at most."""
        change = ordered if metered is None else metered
        self.soc, self.by_orders = _fraction(self.soc + change), _fraction(self.by_orders + ordered)
        self.passed = (min(self.passed[0], self.soc), max(self.passed[1], self.soc))
        if self.suspect is not None:
            self.suspect = _fraction(self.suspect + change)
        self.flow += change
        self.run.flow += change
        self.reach += reach
        if metered is None:
            self.unmetered_flow += change
            self.run.unmetered_flow += change
            self.unmetered_reach += reach
        self.error += _ERROR_OF_FLOW * abs(change)
        self.error += (_ERROR_UNMETERED if metered is None else _ERROR_METERED) * reach

    def take(self, value: float, time_ms: int) -> Verdict:
        verdict = self._stays_flat(value, time_ms) or self._weigh(value, time_ms)
        self.reading, self.reading_ms = value, time_ms
        self.flow = self.unmetered_flow = self.reach = self.unmetered_reach = 0.0
        return verdict

    def _stays_flat(self, value: float, time_ms: int) -> Verdict | None:
        """Deal with a reading that says nothing new. None if it has to be weighed."""
        run = self.run
        repeated = value == run.last
        if not repeated and abs(value - run.value) > 4 * self.noise:
            return None
        # With no power meter, two equal readings may only mean that the battery did not follow.
        if self.unmetered_reach and run.count == 1 and abs(run.flow) > STUCK:
            self._adopt(value, time_ms)
            self.run.extend(value)
            self.run.discarded += run.discarded
            self.confirmed = True
            return "believed"
        run.extend(value)
        least, most = sorted((self.flow - self.unmetered_flow, self.flow))
        run.certain_flow += min(max(least, 0.0), most)
        if not run.stuck and run.is_beyond_doubt(run.flow):
            self.soc = self.by_orders = _fraction(run.stick())
        if run.stuck:
            run.doubt_unmetered_flow()
            # Until the power meter shows otherwise, the reading may be right and the battery idle.
            run.is_proven |= run.is_beyond_doubt(run.certain_flow)
            self.suspect, self.suspect_ms = (None if run.is_proven else value), 0
            self.passed = (self.soc, self.soc)
            return "stuck"
        if not repeated:
            self._blend(value, time_ms)
            run.trust()
            return "believed"
        self._believe(time_ms)
        run.doubt_unmetered_flow()
        return "stale" if run.doubt_the_gap() else "believed"

    def _weigh(self, value: float, time_ms: int) -> Verdict:
        tolerance = JUMP + 3 * self.noise
        if abs(value - self.soc) <= tolerance + _ERROR_OF_FLOW * abs(self.flow):
            expected, was_passed = self.soc, self._has_passed(value)
            self._blend(value, time_ms)
            self.run = FlatRun(value, self.soc, value, expected - self.soc, was_passed=was_passed)
            return "believed"
        step, pending = abs(value - self.reading), self.suspect_ms > 0
        if not pending and self.unmetered_reach and step <= tolerance + self.unmetered_reach:
            self._adopt(value, time_ms)
            return "believed"
        if not self.confirmed:
            self._adopt(value, time_ms)
            self.run.discarded = 0.0
        elif not pending or step > tolerance + self.reach:
            self.suspect, self.suspect_ms = value, time_ms
        elif time_ms - self.suspect_ms < PERSISTENCE_MS:
            self.suspect = value
        else:
            # A sensor that has dropped to a fixed value also persists. It shows as stuck once energy flows.
            self._adopt(value, time_ms)
            self.run.is_jump = self.confirmed = True
        return "jumped"

    def _blend(self, value: float, time_ms: int) -> None:
        """A Kalman update. A feed with no noise is taken at its word."""
        is_noisy = self.noise > 0 and self.noise_count >= _LEAST_NOISE_COUNT
        weight = self.error**2 / (self.error**2 + self.noise**2) if is_noisy else 1.0
        self.soc += weight * (value - self.soc)
        self.error = self.noise * math.sqrt(weight)
        if self.believed_ms == self.reading_ms and time_ms - self.reading_ms <= _DENSE_MS:
            step = value - self.reading
            scatter = min(abs(step - self.flow), abs(step)) ** 2 / 2
            self.noise_count = min(self.noise_count + 1, _NOISE_MEMORY)
            variance = self.noise**2 + (scatter - self.noise**2) / self.noise_count
            self.noise = min(math.sqrt(variance), _MOST_NOISE)
        self._believe(time_ms)

    def _adopt(self, value: float, time_ms: int) -> None:
        self.run = FlatRun(value, value, value, self.soc - value, was_passed=self._has_passed(value))
        self.soc, self.error = value, self.noise
        self._believe(time_ms)
        self.confirmed = False

    def _has_passed(self, value: float) -> bool:
        return self.passed[0] - PROBE <= value <= self.passed[1] + PROBE

    def _believe(self, time_ms: int) -> None:
        self.by_orders, self.believed_ms, self.confirmed = self.soc, time_ms, True
        self.suspect, self.suspect_ms, self.passed = None, 0, (self.soc, self.soc)


def _fraction(soc: float) -> float:
    return min(max(soc, 0.0), 1.0)
