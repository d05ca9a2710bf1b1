"""Send what the station wrote: telemetry in batches, and limits at once, each in a lane of its own."""

import asyncio
from collections.abc import Sequence
from itertools import pairwise

from app.gateway.controller import CLOCK_STEP_MS
from app.gateway.faults import Implausible, warn
from app.gateway.gateway import Gateway, wait_for
from app.gateway.polling import Poller
from app.gateway.readings import LIMITS, MEASUREMENTS, Reading, checked
from app.gateway.service import CallFailed, Service
from app.gateway.spool import Batch

BATCH_S = 1.0
_MOST_IN_A_BATCH = 2000
_LEAST_PAUSE_S = 0.05
_SCHEDULE_SPACING_MS = 300_000


class Forwarder:
    def __init__(self, gateway: Gateway, service: Service, poller: Poller) -> None:
        self._gateway, self._service, self._poller = gateway, service, poller
        self._controller, self._storage = gateway.controller, gateway.storage

    async def send_limits(self) -> None:
        await self._run(LIMITS, self._gateway.limit_written)

    async def send_measurements(self) -> None:
        # Frequency goes before the power that answered it, and SOC after the power that moved it.
        await self._run((*MEASUREMENTS[1:], "soc"), self._gateway.soc_written)

    async def _run(self, kinds: Sequence[str], urgent: asyncio.Event) -> None:
        while True:
            has_more = [await self._send_some(kind) for kind in kinds]
            await asyncio.sleep(_LEAST_PAUSE_S)
            if not any(has_more):
                await wait_for(urgent, BATCH_S)

    async def _send_some(self, kind: str) -> bool:
        """Returns whether more can be sent at once."""
        # Until the service has told the time, the dates of the readings may still be corrected.
        controller, can_send = self._controller, self._controller.is_answering
        waiting = await self._storage.oldest(kind, _MOST_IN_A_BATCH if can_send else 1)
        batch = _as_standing_limits(waiting) if kind in LIMITS else waiting
        readings, last = batch.readings or self._restated(kind), controller.delivered.get(kind)
        if not readings:
            controller.behind.discard(kind)
            return False
        if not (can_send and await self._deliver(readings)):
            controller.behind.add(kind)
            return False
        if batch.readings:
            await self._storage.remove(batch)
        has_more = len(readings) < len(waiting.readings) or len(readings) == _MOST_IN_A_BATCH
        (controller.behind.add if has_more else controller.behind.discard)(kind)
        is_new_limit = kind in LIMITS and (last is None or last.value != readings[-1].value)
        if is_new_limit or (kind == "soc" and controller.soc_news):
            self._poller.wanted.set()
        return has_more

    async def _deliver(self, readings: list[Reading]) -> bool:
        """Returns whether the service has dealt with them."""
        kind, fit = readings[0].kind, [reading for reading in readings if self._is_fit(reading)]
        try:
            await self._send(fit)
        except CallFailed as failure:
            if failure.refuses_access:
                self._controller.refused.add("send")
            warn(f"send {failure.status}", f"Readings of {kind} wait, because they cannot be sent. {failure}")
            return False
        self._controller.refused.discard("send")
        if not self._is_ahead(readings[-1]):
            self._controller.delivered[kind] = max(readings) if kind == "soc" else readings[-1]
        return True

    async def _send(self, readings: list[Reading]) -> None:
        """A refused batch is halved until the reading at fault is found, so that it blocks no other."""
        try:
            if readings:
                await self._service.send(readings)
        except CallFailed as failure:
            if not failure.refuses_content:
                raise
            if half := len(readings) // 2:
                await self._send(readings[:half])
                await self._send(readings[half:])
            else:
                self._drop(readings[0], str(failure))

    def _is_fit(self, reading: Reading) -> bool:
        """It may have been taken before the station was known, or dated by a wrong clock."""
        station = self._controller.memory.station
        try:
            checked(reading.kind, reading.value, station)
        except Implausible as fault:
            self._drop(reading, str(fault))
            return False
        has_no_plant = reading.kind == "renewable_power" and station is not None and station.renewable is None
        return not (has_no_plant or self._is_ahead(reading))

    def _is_ahead(self, reading: Reading) -> bool:
        """Such a limit would take effect later, and could lift a trip that comes in between."""
        return reading.kind in LIMITS and reading.time_ms > self._gateway.clock.now_ms() + CLOCK_STEP_MS

    def _drop(self, reading: Reading, reason: str) -> None:
        self._controller.note_refusal()
        warn(f"drop of {reading.kind}", f"A reading was dropped. {reason}")

    def _restated(self, kind: str) -> list[Reading]:
        """The limit that stands here, if the service may lack it: after a restart, or a full buffer."""
        limit, sent = self._controller.memory.limits.get(kind), self._controller.delivered.get(kind)
        if limit is None or (sent and sent.value == limit.value):
            return []
        return [limit._replace(time_ms=max(self._gateway.clock.now_ms(), limit.time_ms))]


def _as_standing_limits(batch: Batch) -> Batch:
    """The service reads three or more evenly spaced limits, minutes apart, as a schedule that ends.

    So a batch stops at the first long pause, and no part of it can be read that way.
    """
    for count, (reading, later) in enumerate(pairwise(batch.readings), 2):
        if abs(later.time_ms - reading.time_ms) >= _SCHEDULE_SPACING_MS:
            return batch.first(count)
    return batch
