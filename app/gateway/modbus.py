"""The Modbus TCP server.

pymodbus decodes and encodes the requests. The connections are handled here, because its server can neither
refuse a peer nor give up on half a frame.
"""

import asyncio
import contextlib
import math
import socket
import struct
from collections.abc import Sequence
from typing import Any, cast

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU
from pymodbus.pdu.register_message import ReadWriteMultipleRegistersRequest

from app.gateway.faults import Implausible, warn
from app.gateway.gateway import Gateway
from app.gateway.peers import Network, Peers
from app.gateway.points import Point, PointTable

FRAME_TIMEOUT_S = 5.0

_HEADER = struct.Struct(">HHHB")
_READ_DISCRETE_INPUTS, _FUNCTIONS = 2, (2, 3, 4, 6, 16, 23)
_DIRECT_UNITS = (0, 255)
"""The units that the specification gives to a device that is addressed by its IP address alone."""
_NO_POINT = 0xFFFF
"""Two of these are NaN in either word order."""
_BITS_IN_A_WORD = 16


class Registers:
    """The point table as a pymodbus datastore."""

    def __init__(self, gateway: Gateway, table: PointTable) -> None:
        self._gateway = gateway
        self._flags = {point.register: point for point in table.points if point.access == "flag"}
        self._points = {r: point for point in table.points if point.access != "flag" for r in point.registers}

    async def async_getValues(
        self, device_id: int, func_code: int, address: int, count: int = 1
    ) -> list[int] | list[bool] | ExcCodes:
        """One snapshot answers the whole request, so it never mixes two orders."""
        is_bits, wanted = func_code == _READ_DISCRETE_INPUTS, range(address, address + count)
        if not self.can_read(address, count, is_bits=is_bits):
            return ExcCodes.ILLEGAL_ADDRESS
        snapshot = self._gateway.snapshot()
        if is_bits:
            return [bit in self._flags and bool(snapshot[self._flags[bit].name]) for bit in wanted]
        words: dict[int, int] = {}
        for point in {self._points[register] for register in wanted if register in self._points}:
            value = self._last_written(point) if point.access == "write" else snapshot[point.source]
            if value is None:
                warn("modbus unknown", f"Modbus: a read was refused, because {point.name} is not known yet.")
                return ExcCodes.GATEWAY_NO_RESPONSE
            words.update(zip(point.registers, point.to_words(value), strict=True))
        return [words.get(register, _NO_POINT) for register in wanted]

    async def async_setValues(
        self, device_id: int, func_code: int, address: int, values: list[int]
    ) -> ExcCodes | None:
        words = dict(enumerate(values, address))
        points = dict.fromkeys(self._points.get(register) for register in words)
        whole = [p for p in points if p and p.access == "write" and all(r in words for r in p.registers)]
        if len(whole) < len(points):
            detail = f"Modbus: a write of {len(values)} registers at {address} was refused."
            warn("modbus address", f"{detail} It must cover whole points that can be written.")
            self._gateway.controller.note_refusal()
            return ExcCodes.ILLEGAL_ADDRESS
        try:
            await self._gateway.write({p.name: p.from_words([words[r] for r in p.registers]) for p in whole})
        except Implausible:
            return ExcCodes.ILLEGAL_VALUE
        return None

    def can_read(self, address: int, count: int, *, is_bits: bool = False) -> bool:
        """Masters join their points into one request across gaps, and read bits by the word."""
        last = address + count - 1
        if is_bits:
            fits = address in self._flags and last < max(self._flags) + _BITS_IN_A_WORD
        else:
            fits = address in self._points and last in self._points
        if not fits:
            detail = (
                f"Modbus: a read of {'inputs' if is_bits else 'registers'} {address} to {last} was refused."
            )
            warn("modbus read", f"{detail} It must begin and end on a point. Addresses count from 0.")
        return fits

    def _last_written(self, point: Point) -> float | None:
        if reading := self._gateway.controller.latest.get(point.name):
            return reading.value
        return math.nan if point.type == "float32" else None


class ModbusServer:
    def __init__(self, gateway: Gateway, table: PointTable, allowed: Sequence[Network]) -> None:
        self._registers, self._unit = Registers(gateway, table), table.unit
        self._peers, self._codec = Peers("Modbus", allowed), DecodePDU(is_server=True)

    async def serve(self, listener: socket.socket) -> None:
        server = await asyncio.start_server(self._converse, sock=listener)
        try:
            await asyncio.Future()
        finally:
            server.close()
            self._peers.release_all()

    async def _converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        address = writer.get_extra_info("peername")
        if not address or not (peer := self._peers.admit(address[0], writer.transport.abort)):
            writer.transport.abort()
            return
        with contextlib.suppress(OSError, asyncio.IncompleteReadError, asyncio.CancelledError):
            while request := await _read_frame(reader):
                transaction, unit, content = request
                peer.heard()
                response = await self._respond(unit, content)
                body = bytes([response.function_code]) + self._codec.encode(response)
                writer.write(_HEADER.pack(transaction, 0, len(body) + 1, unit) + body)
                async with asyncio.timeout(FRAME_TIMEOUT_S):
                    await writer.drain()
                # A peer that sends without waiting would otherwise keep the others from their turn.
                await asyncio.sleep(0)
            warn("modbus frame", f"Modbus: {address[0]} sent a malformed frame, and was disconnected.")
        self._peers.release(peer)

    async def _respond(self, unit: int, content: bytes) -> ModbusPDU:
        function = content[0]
        if unit not in (self._unit, *_DIRECT_UNITS):
            warn("modbus unit", f"Modbus: a request for unit {unit} was refused. This is unit {self._unit}.")
            return ExceptionResponse(function, ExcCodes.GATEWAY_PATH_UNAVIABLE)
        if function not in _FUNCTIONS:
            warn("modbus function", f"Modbus: function {function} was refused. These work: {_FUNCTIONS}.")
            return ExceptionResponse(function & 0x7F, ExcCodes.ILLEGAL_FUNCTION)
        try:
            request = self._codec.decode(content)
        except ModbusException:
            return ExceptionResponse(function, ExcCodes.ILLEGAL_VALUE)
        # The write comes first, and must not be stored if the read is then refused.
        if isinstance(request, ReadWriteMultipleRegistersRequest) and not self._registers.can_read(
            request.read_address, request.read_count
        ):
            return ExceptionResponse(function, ExcCodes.ILLEGAL_ADDRESS)
        return await request.datastore_update(cast(Any, self._registers), unit)


async def _read_frame(reader: asyncio.StreamReader) -> tuple[int, int, bytes] | None:
    """The transaction, the unit and the request. None for a malformed frame, which hides the next."""
    start = await reader.readexactly(1)
    async with asyncio.timeout(FRAME_TIMEOUT_S):
        transaction, protocol, length, unit = _HEADER.unpack(
            start + await reader.readexactly(_HEADER.size - 1)
        )
        if protocol != 0 or not 2 <= length <= 254:
            return None
        return transaction, unit, await reader.readexactly(length - 1)
