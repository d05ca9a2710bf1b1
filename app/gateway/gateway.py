"""The one place where the protocols read and write. It keeps the controller's state on disk."""

import asyncio
import contextlib
from collections.abc import Mapping

from pydantic import ValidationError

from app.gateway.clock import ServiceClock
from app.gateway.controller import Controller, Snapshot
from app.gateway.faults import Implausible, warn
from app.gateway.memory import Memory
from app.gateway.points import PointTable
from app.gateway.readings import LIMITS, Reading
from app.gateway.storage import Storage

_TICK_S = 0.2
_STORE_EVERY_S = 10.0
"""For what only drifts. A change of order or limit is stored at once."""
_ORDER = ("power_mw", "gain_mw_per_hz", "renewable_limit_mw")


class Gateway:
    def __init__(self, storage: Storage, clock: ServiceClock, table: PointTable) -> None:
        self.storage, self.clock, self._table = storage, clock, table
        self.controller = Controller(_recalled(storage), clock)
        self.limit_written, self.soc_written = asyncio.Event(), asyncio.Event()
        """Set for what the service must hear at once."""
        self._changed = asyncio.Event()
        self._stored: object = None
        self._stored_s = clock.steady()
        for limit in self.controller.memory.limits.values():
            self._log_limit(limit, None)

    def snapshot(self) -> Snapshot:
        self.controller.storage_fault = self.storage.has_fault
        (self.controller.behind.add if self.storage.is_stuck else self.controller.behind.discard)("disk")
        return self.controller.snapshot()

    def next_change(self) -> asyncio.Event:
        """Set when a snapshot may differ from one taken now."""
        return self._changed

    def screen(self, kind: str, value: float, tag_ms: int | None = None) -> float:
        try:
            return self.controller.screen(kind, value, tag_ms)
        except Implausible as refusal:
            warn(f"refusal of {kind}", f"A write was refused. {refusal}")
            raise

    async def write(self, values: Mapping[str, float], tag_ms: int | None = None) -> None:
        """Take all the values, or refuse them all.

        What protects the battery is taken even then: a trip or an empty battery must not be missed
        because the frequency meter has died.
        """
        screened, refusals = {}, []
        for kind, value in values.items():
            try:
                screened[kind] = self.screen(kind, value, tag_ms)
            except Implausible as refusal:
                refusals.append(refusal)
        taken = self.controller.protective(values, screened) if refusals else screened
        self.storage.keep([self._take(kind, value, tag_ms) for kind, value in taken.items()])
        self.publish()
        await self.storage.written()
        if refusals:
            raise refusals[0]

    def publish(self) -> None:
        """To be called after any change: it wakes the peers, and stores what a restart must not forget."""
        self._check_table()
        snapshot, memory = self.snapshot(), self.controller.memory
        essentials = (
            [round(snapshot[name] or 0.0, 2) for name in _ORDER],
            [bool(value) for name, value in snapshot.values.items() if name.startswith("reserve")],
            {kind: reading.value for kind, reading in memory.limits.items()},
            memory.received and memory.received.setpoint.valid_until,
            (memory.station, memory.plan, memory.status.hold, memory.status.later_holds, memory.announced),
            self.controller.soc_news,
        )
        if essentials != self._stored or self.clock.steady() - self._stored_s >= _STORE_EVERY_S:
            self._stored = essentials
            self.store()
        self._changed.set()
        self._changed = asyncio.Event()

    def store(self) -> None:
        self.controller.memory.mark, self._stored_s = self.clock.mark(), self.clock.steady()
        self.storage.keep(memory=self.controller.memory.model_dump_json())

    async def run(self) -> None:
        while True:
            self.publish()
            await asyncio.sleep(_TICK_S)

    def _take(self, kind: str, value: float, tag_ms: int | None) -> Reading:
        last = self.controller.latest.get(kind)
        reading = self.controller.take(kind, value, tag_ms)
        if kind in LIMITS and (last is None or last.value != value):
            self.limit_written.set()
            self._log_limit(reading, last)
        if reading is self.controller.soc_news:
            self.soc_written.set()
        return reading

    def _log_limit(self, limit: Reading, last: Reading | None) -> None:
        """The API cannot lift such a limit, so the log must say why the order is cut."""
        kind, _, mw = limit
        if self.controller.is_derating(kind, mw):
            topic = f"{'derating' if mw else 'trip'} by {kind}"
            warn(topic, f"{kind} is {mw:g} MW, until a higher value is written to the gateway.")
        elif last and self.controller.is_derating(kind, last.value):
            warn(f"lift of {kind}", f"{kind} is lifted to {mw:g} MW.")

    def _check_table(self) -> None:
        received = self.controller.memory.received
        mismatch = self._table.mismatch(received.setpoint.reserves) if received else None
        self.controller.table_mismatch = mismatch is not None
        if mismatch:
            warn("table", mismatch)


async def wait_for(event: asyncio.Event, seconds: float) -> None:
    """Until the event or the time, whichever comes first. The event is cleared."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    event.clear()


def _recalled(storage: Storage) -> Memory:
    try:
        return Memory.model_validate_json(storage.recall() or "{}")
    except ValidationError:
        warn("recall", "The stored order and limits cannot be read. The gateway starts without them.")
        return Memory()
