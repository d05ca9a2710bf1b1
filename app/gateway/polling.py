"""Fetch the order each second, and less often all that is needed to go on without the service."""

import asyncio
import math
from datetime import timedelta

from app.gateway.answers import LimitSeries, Plan, Setpoint, Station, Status, from_ms
from app.gateway.faults import logger, warn
from app.gateway.gateway import Gateway, wait_for
from app.gateway.readings import POWER_LIMITS
from app.gateway.service import CallFailed, Service

POLL_S = 1.0
_LEAST_PAUSE_S = 0.05
_STATUS_S = 3.0
_OUTLOOK_S = 30.0
_OUTLOOK = timedelta(days=7)


class Poller:
    def __init__(self, gateway: Gateway, service: Service) -> None:
        self._gateway, self._service, self._controller = gateway, service, gateway.controller
        self.wanted = asyncio.Event()
        """Set to poll at once."""
        self._tried, self._status_read = asyncio.Event(), asyncio.Event()
        self._order_changed = asyncio.Event()
        self._last: Setpoint | None = None

    async def first_round(self) -> None:
        """Wait for the first poll and, if it was answered, briefly for the alarms that go with it."""
        await self._tried.wait()
        if self._last is not None:
            await wait_for(self._status_read, POLL_S)

    async def follow_orders(self) -> None:
        while True:
            pause_s = POLL_S
            try:
                setpoint = await self._poll()
                pause_s = min(pause_s, (setpoint.valid_until - setpoint.at).total_seconds())
                self._controller.refused.discard("poll")
            except CallFailed as failure:
                self._last = None
                self._controller.no_answer()
                if failure.refuses_access:
                    self._controller.refused.add("poll")
                warn(f"poll {failure.status}", f"The service gives no order. {failure}")
            self._gateway.publish()
            self._tried.set()
            await asyncio.sleep(_LEAST_PAUSE_S)
            await wait_for(self.wanted, pause_s - _LEAST_PAUSE_S)

    async def follow_station(self) -> None:
        """The settings, alarms, holds and SOC, and now and then the plan and the announced limits."""
        outlook_s, plan_id = -math.inf, None
        while True:
            await wait_for(self._order_changed, _STATUS_S)
            if (setpoint := self._last) is None:
                continue
            try:
                await self._fetch_status()
                self._status_read.set()
                now_s = self._gateway.clock.steady()
                if setpoint.plan_id != plan_id or now_s - outlook_s >= _OUTLOOK_S:
                    await self._fetch_outlook()
                    outlook_s, plan_id = now_s, setpoint.plan_id
            except CallFailed as failure:
                warn("status", f"The station's status cannot be read. {failure}")
            self._gateway.publish()

    async def _poll(self) -> Setpoint:
        controller, last = self._controller, self._last
        if controller.memory.station is None:
            controller.memory.station = await self._service.get("", Station)
        question = controller.question()
        setpoint = self._last = await self._service.get("/setpoint", Setpoint)
        guessed_since_ms = self._gateway.clock.guessed_since_ms
        moved_ms = controller.answer(question, setpoint)
        if guessed_since_ms is not None:
            self._gateway.store()
            self._gateway.storage.redate(guessed_since_ms, moved_ms)
        if last is None:
            logger.info("The service answers.")
        if last is None or (last.source, last.plan_id) != (setpoint.source, setpoint.plan_id):
            self._order_changed.set()
        return setpoint

    async def _fetch_status(self) -> None:
        memory, was_informed = self._controller.memory, self._controller.is_service_informed
        memory.station = await self._service.get("", Station)
        memory.status = await self._service.get("/status", Status)
        if memory.status.soc and was_informed:
            self._controller.believe(memory.status.soc.lowest, memory.status.soc.highest)

    async def _fetch_outlook(self) -> None:
        memory, now = self._controller.memory, from_ms(self._gateway.clock.now_ms())
        try:
            memory.plan = await self._service.get("/plan", Plan)
        except CallFailed as failure:
            if failure.status != 404:
                raise
            memory.plan = None
        span = {"start": now.isoformat(), "end": (now + _OUTLOOK).isoformat()}
        series = {
            kind: await self._service.get(f"/series/{kind}", LimitSeries, **span) for kind in POWER_LIMITS
        }
        memory.announced = {
            kind: [point for point in one.points if point.time > now] for kind, one in series.items()
        }
