"""The service's time, kept by a steady clock, so that the gateway's own wall clock may step or be wrong."""

import contextlib
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

_REBOOT_MS = 30_000
"""The least time between a stored mark and a start after a reboot. Marks are stored more often than this."""


def steady_seconds() -> float:
    """On Linux it also counts while the machine is suspended."""
    clock = getattr(time, "CLOCK_BOOTTIME", None)
    return time.monotonic() if clock is None else time.clock_gettime(clock)


def boot_id() -> str:
    """Steady times compare only within one boot. Where the system names none, each start counts as one."""
    with contextlib.suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return uuid.uuid4().hex


class Mark(NamedTuple):
    """One instant on every clock, from which the next start goes on."""

    boot: str
    steady_s: float
    wall_s: float
    service_ms: int
    guessed_since_ms: int | None


class ServiceClock:
    def __init__(
        self,
        steady: Callable[[], float] = steady_seconds,
        wall: Callable[[], float] = time.time,
        boot: str | None = None,
    ) -> None:
        self.steady, self._wall, self._boot = steady, wall, boot or boot_id()
        self._offset_ms = 1000 * (wall() - steady())
        self.guessed_since_ms: int | None = self.now_ms()
        """Times from here on rest on the wall clock. None once the service has told the time."""

    def now_ms(self) -> int:
        return int(1000 * self.steady() + self._offset_ms)

    def mark(self) -> Mark:
        return Mark(self._boot, self.steady(), self._wall(), self.now_ms(), self.guessed_since_ms)

    def resume(self, mark: Mark) -> float | None:
        """Returns the seconds since the mark, or None if a reboot leaves them unknown."""
        if mark.boot == self._boot and mark.steady_s <= self.steady():
            self._offset_ms = mark.service_ms - 1000 * mark.steady_s
            self.guessed_since_ms = mark.guessed_since_ms
            return self.steady() - mark.steady_s
        passed_ms = max(1000 * (self._wall() - mark.wall_s), _REBOOT_MS)
        self._offset_ms = mark.service_ms + passed_ms - 1000 * self.steady()
        self.guessed_since_ms = self.now_ms()
        return None

    def set(self, service_ms: int, asked_s: float, answered_s: float) -> int:
        """The service read its clock between two steady times. Returns how far this clock was moved.

        It takes the earliest time that fits, so that a limit is never dated ahead of the service.
        """
        before, earliest, latest = (
            self._offset_ms,
            service_ms - 1000 * answered_s,
            service_ms - 1000 * asked_s,
        )
        if self.guessed_since_ms is not None or not earliest <= before <= latest + 1:
            self._offset_ms = earliest
        self.guessed_since_ms = None
        return round(self._offset_ms - before)
