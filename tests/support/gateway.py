"""The gateway as its peers see it. The Modbus client is written from the specification, on a bare socket."""

import contextlib
import re
import socket
import struct
from types import SimpleNamespace

from tests.support.service import ADMIN_KEY, eventually, isdc_process

POWER, GAIN, COEFFICIENT, DEADBAND, PLANT_LIMIT, VALID_FOR, HEARTBEAT, STATUS = range(0, 16, 2)
SOC, FREQUENCY, BATTERY_POWER, RENEWABLE_POWER, AVAILABLE = range(100, 110, 2)
BITS = (
    *("fallback", "hold", "alarm", "service_lost", "expired", "limited", "degraded", "critical_alarm"),
    *("access_refused", "telemetry_waiting", "storage_fault", "value_refused", "table_mismatch"),
)


class Refused(Exception):
    """With the Modbus exception code."""


class Plc:
    def __init__(self, port, source="127.0.0.1", unit=1):
        self.socket = socket.create_connection(("127.0.0.1", port), 30, (source, 0))
        self.unit, self._transaction, self._stream = unit, 0, self.socket.makefile("rb")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stream.close()
        self.socket.close()

    def ask(self, request):
        self._transaction = (self._transaction + 1) % 2**16
        self.socket.sendall(struct.pack(">HHHB", self._transaction, 0, len(request) + 1, self.unit) + request)
        if not (header := self._stream.read(7)):
            raise ConnectionResetError
        transaction, protocol, length, unit = struct.unpack(">HHHB", header)
        response = self._stream.read(length - 1)
        assert (transaction, protocol, unit, response[0] & 0x7F) == (
            self._transaction,
            0,
            self.unit,
            request[0],
        )
        if response[0] & 0x80:
            raise Refused(response[1])
        return response[1:]

    def read_bytes(self, register, count, function=3):
        return self.ask(struct.pack(">BHH", function, register, count))[1:]

    def write_bytes(self, register, data):
        echo = self.ask(struct.pack(">BHHB", 16, register, len(data) // 2, len(data)) + data)
        assert echo == struct.pack(">HH", register, len(data) // 2)

    def floats(self, register, count):
        return [
            round(value, 5) for value in struct.unpack(f">{count}f", self.read_bytes(register, 2 * count))
        ]

    def read(self, register):
        return self.floats(register, 1)[0]

    def write(self, register, *values):
        self.write_bytes(register, struct.pack(f">{len(values)}f", *values))

    def flags(self):
        status = int(self.read(STATUS))
        return {name for bit, name in enumerate(BITS) if status >> bit & 1}


@contextlib.contextmanager
def gateway_process(folder, url, station, *flags, key=ADMIN_KEY, **variables):
    """`isdc gateway` with both protocols on free ports."""
    arguments = ("--url", str(url), "--station", station, "--modbus", "0", "--iec104", "127.0.0.1:0", *flags)
    with isdc_process(folder, "gateway", *arguments, ISDC_KEY=key, **variables) as (process, log):

        def ports():
            assert process.poll() is None, log.read_text()
            return re.search(
                r"Modbus TCP on 127.0.0.1:(\d+)\n.*IEC 104 on 127.0.0.1:(\d+)\n", log.read_text(), re.S
            )

        modbus, iec104 = map(int, eventually(ports).groups())
        yield SimpleNamespace(process=process, log=log, modbus=modbus, iec104=iec104)
    assert "Traceback" not in log.read_text(), log.read_text()
