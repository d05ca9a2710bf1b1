"""The IEC 60870-5-104 outstation. hat-drivers runs the link: start, stop, tests and acknowledgements."""

import asyncio
import contextlib
import socket
from collections.abc import Iterable, Sequence

from hat.drivers import net
from hat.drivers.iec60870 import apci
from hat.drivers.iec60870.encodings.encoder import encode_time

from app.gateway.asdu import BROADCAST, HEADER_BYTES, Cause, Request, Type, encode_values, from_tag, to_tag
from app.gateway.faults import Implausible, warn
from app.gateway.gateway import Gateway
from app.gateway.peers import Network, Peer, Peers
from app.gateway.points import Point, PointTable, as_meant

SELECTION_S = 30.0

_TURNAROUND_S = 0.01
"""Some masters miss a confirmation that arrives before they have begun to wait for it."""
_WHOLE_STATION = 20
_TO_ALL_STATIONS = (Type.INTERROGATION, Type.COUNTER_INTERROGATION, Type.CLOCK_SYNCHRONISATION)
_SET_POINTS = (Type.SET_POINT, Type.TAGGED_SET_POINT)
_NOT_OF_THE_ORDER = ("valid_for_s", "heartbeat", "status")


class Outstation:
    def __init__(self, gateway: Gateway, table: PointTable, allowed: Sequence[Network]) -> None:
        self._gateway, self._table, self._peers = gateway, table, Peers("IEC 104", allowed)

    async def serve(self, listener: socket.socket) -> None:
        server = await apci.listen(self._converse, net.TcpAddress(None, None), sock=listener)
        try:
            await asyncio.Future()
        finally:
            server.close()
            self._peers.release_all()

    async def _converse(self, link: apci.Connection) -> None:
        if peer := self._peers.admit(link.info.remote_addr.host, link.close):
            session = Session(self._gateway, self._table, link, peer)
            link.async_group.spawn(session.report_changes)
            try:
                await session.answer_requests()
            finally:
                self._peers.release(peer)


class Session:
    """One master."""

    def __init__(self, gateway: Gateway, table: PointTable, link: apci.Connection, peer: Peer) -> None:
        self._gateway, self._table, self._link, self._peer = gateway, table, link, peer
        self._points = {point.iec104_address: point for point in table.points}
        # The order goes first, so that it is not split between two ASDUs.
        self._readable = sorted(
            (point for point in table.points if point.access != "write"),
            key=lambda point: point.name in _NOT_OF_THE_ORDER,
        )
        self._reported: dict[Point, float | None] = {}
        self._selected: dict[Point, tuple[float, float]] = {}
        """The value, and when its selection ends."""
        link.register_enabled_cb(lambda _: self._reported.clear())

    async def report_changes(self) -> None:
        """A slow master gets the newest values when it is ready, and never a queue of old orders."""
        with contextlib.suppress(ConnectionError):
            while True:
                change = self._gateway.next_change()
                if self._link.is_enabled:
                    self._peer.heard()
                    await self._report(self._readable, Cause.SPONTANEOUS)
                    await self._link.drain()
                await change.wait()

    async def answer_requests(self) -> None:
        with contextlib.suppress(ConnectionError):
            while len(content := bytes(await self._link.receive())) >= HEADER_BYTES:
                request = Request(content)
                if not self._link.is_enabled or (request.is_known and not request.is_whole):
                    break
                await asyncio.sleep(_TURNAROUND_S)
                await self._answer(request)
                await self._link.drain()
            host = self._link.info.remote_addr.host
            warn("104 frame", f"IEC 104: {host} sent a malformed or untimely frame, and was disconnected.")

    async def _answer(self, request: Request) -> None:
        if refusal := self._refusal(request):
            warn(
                f"104 {refusal}",
                f"IEC 104: an ASDU of type {request.type} was refused: {refusal.name.lower()}.",
            )
            await self._reply(request, refusal, negative=True)
        elif request.type in _SET_POINTS:
            await self._set(request, self._points[request.object_address])
        elif request.type == Type.READ:
            await self._report([self._points[request.object_address]], Cause.REQUEST, request.originator)
        elif request.type in (Type.INTERROGATION, Type.COUNTER_INTERROGATION):
            await self._interrogate(request)
        elif request.type == Type.CLOCK_SYNCHRONISATION:
            # The gateway keeps the service's time, and replies with that.
            tag = to_tag(self._gateway.clock.now_ms(), self._table.zone)
            await self._reply(
                Request(request.content[:-7] + bytes(encode_time(tag, tag.size))), Cause.CONFIRMATION
            )
        else:
            await self._reply(request, Cause.CONFIRMATION)

    def _refusal(self, request: Request) -> Cause | None:
        is_broadcast = request.common_address == BROADCAST and request.type in _TO_ALL_STATIONS
        if request.common_address != self._table.common_address and not is_broadcast:
            return Cause.UNKNOWN_COMMON_ADDRESS
        if not request.is_known:
            return Cause.UNKNOWN_TYPE
        point = self._points.get(request.object_address)
        if request.type in _SET_POINTS:
            causes, exists = [Cause.ACTIVATION, Cause.DEACTIVATION], point and point.access == "write"
        elif request.type == Type.READ:
            causes, exists = [Cause.REQUEST], point and point.access != "write"
        else:
            causes, exists = [Cause.ACTIVATION], request.object_address == 0
        if request.cause not in causes:
            return Cause.UNKNOWN_CAUSE
        return None if exists else Cause.UNKNOWN_OBJECT

    async def _interrogate(self, request: Request) -> None:
        """There are no groups and no counters."""
        wants_values = request.type == Type.INTERROGATION
        if wants_values and request.content[-1] != _WHOLE_STATION:
            await self._reply(request, Cause.CONFIRMATION, negative=True)
            return
        await self._reply(request, Cause.CONFIRMATION)
        if wants_values:
            await self._report(self._readable, Cause.INTERROGATED, request.originator)
        await self._reply(request, Cause.TERMINATION)

    async def _set(self, request: Request, point: Point) -> None:
        number, selects, tag = request.set_point()
        clock, value = self._gateway.clock, point.to_value(as_meant(number))
        tag_ms = tag and from_tag(tag, self._table.zone, clock.now_ms())
        selected, until_s = self._selected.pop(point, (value, 0.0))
        is_selected = clock.steady() < until_s
        if request.cause == Cause.DEACTIVATION:
            await self._reply(request, Cause.DEACTIVATION_CONFIRMATION, negative=not is_selected)
            return
        try:
            is_other = is_selected and value != selected
            if is_other and not (selects or self._gateway.controller.lowers_a_limit(point.name, value)):
                warn(
                    "104 selection",
                    f"IEC 104: {point.name} was selected with another value than was executed.",
                )
                self._gateway.controller.note_refusal()
                raise Implausible
            if selects or request.is_test:
                self._gateway.screen(point.name, value, tag_ms)
            else:
                await self._gateway.write({point.name: value}, tag_ms)
        except Implausible:
            await self._reply(request, Cause.CONFIRMATION, negative=True)
            return
        await self._reply(request, Cause.CONFIRMATION)
        if selects:
            self._selected[point] = (value, clock.steady() + SELECTION_S)
        else:
            await self._reply(request, Cause.TERMINATION)

    async def _report(self, points: Iterable[Point], cause: Cause, originator: int = 0) -> None:
        """Spontaneous values are those that changed, and only they carry a time tag."""
        snapshot, tag = self._gateway.snapshot(), None
        values = {point: snapshot[point.source] for point in points}
        if cause == Cause.SPONTANEOUS:
            values = dict(item for item in values.items() if item not in self._reported.items())
        if cause == Cause.SPONTANEOUS and self._table.time_tags:
            is_guessed = self._gateway.clock.guessed_since_ms is not None
            tag = to_tag(snapshot.time_ms, self._table.zone, invalid=is_guessed)
        self._reported.update(values)
        for content in encode_values(values, cause, self._table.common_address, tag, originator):
            await self._link.send(content)

    async def _reply(self, request: Request, cause: Cause, *, negative: bool = False) -> None:
        await self._link.send(request.reply(cause, self._table.common_address, negative=negative))
