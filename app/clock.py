"""The source of the present moment, which tests and the demo replace."""

import logging
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

logger = logging.getLogger(__name__)

Clock = Callable[[], datetime]

MATERIAL_STEP = timedelta(seconds=30)
"""A clock that steps by less has only been corrected."""

_SLOWER_BY = 0.1
"""More closes a lead sooner. Less keeps the SOC that is carried along the orders nearer the truth."""
_WORTH_A_WARNING_S = 1.0


class SteadyClock:
    """The machine's time, except that it does not go back.

    Holds, limits, readings and versions are stamped by it and compared with it, so a step back would undo
    them. After one, it goes on from where it was, a little slower, until the machine's time has caught up.
    It cannot know which of the two times was right. If it was the machine's, `isdc reset-clock` says so.

    With `waits_at_steps`, it follows a material step forward only at `follow_step`. That leaves time
    to extend the holds that the step would end.
    """

    def __init__(
        self, wall: Callable[[], float] = time.time, monotonic: Callable[[], float] = time.monotonic
    ) -> None:
        self._wall, self._monotonic, self._lock = wall, monotonic, threading.Lock()
        self._last_s, self._last_tick, self._lead_s = wall(), monotonic(), 0.0
        self.waits_at_steps, self._step_s = False, 0.0

    def __call__(self) -> datetime:
        return self._advance(0.0)

    @property
    def lead(self) -> timedelta:
        """How far it was ahead of the machine's time when it was last read."""
        return timedelta(seconds=self._lead_s)

    @property
    def step_ahead(self) -> timedelta:
        """The step forward that it had yet to follow when it was last read."""
        return timedelta(seconds=round(self._step_s))

    def follow_step(self, step: timedelta) -> None:
        with self._lock:
            self._last_s += step.total_seconds() if self._step_s else 0.0
        self()

    def catch_up(self, stamped: datetime, at_most: timedelta = timedelta.max) -> None:
        """Pass a moment that another process, or an earlier one, has stamped as its present."""
        if stamped - self() <= at_most:
            self._advance(stamped.timestamp() + 1e-6)

    def _advance(self, at_least_s: float) -> datetime:
        with self._lock:
            wall_s, tick = self._wall(), self._monotonic()
            elapsed_s = tick - self._last_tick
            step_s = wall_s - max(self._last_s + elapsed_s, at_least_s)
            self._step_s = step_s if self.waits_at_steps and step_s > MATERIAL_STEP.total_seconds() else 0.0
            wall_s -= self._step_s
            now_s = max(wall_s, self._last_s + elapsed_s * (1 - _SLOWER_BY), at_least_s)
            if now_s - wall_s > self._lead_s + _WORTH_A_WARNING_S:
                logger.warning("The machine's clock is %.0f s behind the time in use.", now_s - wall_s)
            self._last_s, self._last_tick, self._lead_s = now_s, tick, now_s - wall_s
        return datetime.fromtimestamp(now_s, UTC)


def lead_of(clock: Clock) -> timedelta:
    return clock.lead if isinstance(clock, SteadyClock) else timedelta(0)


system_clock = SteadyClock()
