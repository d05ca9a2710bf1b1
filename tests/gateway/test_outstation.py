import contextlib
import json
import math
import os
import random
import socket
import struct
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from tests.support.gateway import AVAILABLE, POWER, SOC, gateway_process
from tests.support.service import eventually

pytestmark = pytest.mark.slow

START, NEGATIVE = bytes.fromhex("680407000000"), 0x40


class Master:
    """Frames from the standard, on a bare socket, for what a library would not send."""

    def __init__(self, port):
        self.socket = socket.create_connection(("127.0.0.1", port), 30)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.stream, self.sent, self.received = self.socket.makefile("rb"), 0, 0
        self.socket.sendall(START)
        assert self.stream.read(6) == bytes.fromhex("68040b000000")

    def close(self):
        self.stream.close()
        self.socket.close()

    def send(self, kind, cause, address, body, station=1):
        asdu = struct.pack("<BBBBH", kind, 1, cause, 0, station) + address.to_bytes(3, "little") + body
        self.socket.sendall(
            struct.pack("<BBHH", 0x68, len(asdu) + 4, 2 * self.sent, 2 * self.received) + asdu
        )
        self.sent += 1

    def next(self, *kinds):
        while True:
            frame = self.stream.read(self.stream.read(2)[1])
            if frame[0] == 0x43:
                self.socket.sendall(bytes.fromhex("680483000000"))
            if not frame[0] & 1:
                self.received += 1
                self.socket.sendall(struct.pack("<BBHH", 0x68, 4, 1, 2 * self.received))
                if frame[4] in kinds:
                    return frame[4:]

    def cause(self, kind, *request, **options):
        """That of the reply. A termination is passed over."""
        self.send(kind, *request, **options)
        while (cause := self.next(kind)[2]) & 0x3F == 10:
            pass
        return cause

    def set(self, address, value, select=False, cause=6, tag=None):
        body = struct.pack("<fB", value, 0x80 * select)
        return (
            self.cause(63, cause, address, body + cp56(tag)) if tag else self.cause(50, cause, address, body)
        )


def cp56(moment):
    milliseconds = 1000 * moment.second + moment.microsecond // 1000
    return struct.pack(
        "<H5B", milliseconds, moment.minute, moment.hour, moment.day, moment.month, moment.year % 100
    )


def objects(asdu):
    size = (len(asdu) - 6) // asdu[1]
    parts = [asdu[start : start + size] for start in range(6, len(asdu), size)]
    return {int.from_bytes(part[:3], "little"): part[3:] for part in parts}


@pytest.fixture
def master(gateway, plc):
    with contextlib.closing(Master(gateway.iec104)) as connected:
        yield connected


def test_an_independent_master_interrogates_sets_points_and_hears_changes(gateway, plc):
    command = [sys.executable, Path(__file__).with_name("master.py"), str(gateway.iec104)]
    run = subprocess.run(
        command, env={**os.environ, "TZ": "UTC"}, capture_output=True, text=True, timeout=150
    )
    assert run.returncode == 0, run.stderr
    confirmed, seen = json.loads(run.stdout.splitlines()[-1]).values()
    assert [name for name, is_positive in confirmed.items() if not is_positive] == ["implausible"]
    interrogated = {
        address: float(value) for address, cause, value, *_ in seen if cause == "INTERROGATED_BY_STATION"
    }
    assert [interrogated[address] for address in (2, *range(0x4001, 0x4006))] == pytest.approx(
        [1, 1, 3, 10, 0.033, 15]
    )
    changes = [row[2:] for row in seen if row[:2] == [0x4001, "SPONTANEOUS"]]
    assert [value for value, *_ in changes][-2:] == [0, 1]
    assert all(is_good and abs(tag - arrived) < 30 for _, is_good, tag, arrived in changes)
    eventually(lambda: (gateway.site.values("soc"), gateway.site.values("frequency")) == ([0.47], [49.97]))


def test_an_interrogation_is_confirmed_answered_without_tags_and_terminated(master):
    master.send(100, 6, 0, b"\x14", station=0xFFFF)
    replies = [master.next(100, 13, 1) for _ in range(4)]
    assert [(asdu[0], asdu[2], asdu[4]) for asdu in replies] == [
        (100, 7, 1),
        (13, 20, 1),
        (1, 20, 1),
        (100, 10, 1),
    ]
    assert objects(replies[1])[0x4001] == struct.pack("<fB", 1, 0)
    master.send(102, 5, 0x4002, b"")
    assert master.next(13)[2:] == bytes.fromhex("05000100 024000") + struct.pack("<fB", 3, 0)


def test_a_changed_order_comes_in_one_asdu(master, plc):
    master.next(30)
    plc.write(AVAILABLE, 0)
    while 0x4001 not in (changed := objects(master.next(36))):
        pass
    assert [changed[0x4001 + k][:5] for k in range(3)] == [bytes(5)] * 3
    plc.write(AVAILABLE, 2)


@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf, -1, 3e38])
def test_an_implausible_set_point_gets_a_negative_confirmation(master, plc, value):
    before = plc.read_bytes(SOC, 20)
    for address in (0x6201, 0x6205):
        assert master.set(address, value) == master.set(address, value, select=True) == 7 | NEGATIVE
    assert plc.read_bytes(SOC, 20) == before


def test_a_selection_a_cancelled_one_and_a_test_frame_set_nothing(master, plc):
    assert master.set(0x6201, 0.48) == 7
    assert master.set(0x6201, 0.49, select=True) == 7
    assert master.set(0x6201, 0.49, cause=8) == 9
    assert master.set(0x6201, 0.49, cause=8) == 9 | NEGATIVE
    assert master.set(0x6201, 0.49, cause=0x86) == 0x87
    assert master.set(0x6201, 0.49, select=True) == 7
    assert master.set(0x6201, 0.46) == 7 | NEGATIVE
    assert plc.read(SOC) == 0.48


def test_what_is_unknown_is_mirrored_with_its_cause(master):
    value = struct.pack("<fB", 0.5, 0)
    assert master.cause(45, 6, 0x6201, b"\1") == master.cause(200, 6, 1, b"") == 44 | NEGATIVE
    assert master.cause(50, 3, 0x6201, value) == 45 | NEGATIVE
    assert master.cause(50, 6, 0x6201, value, station=2) == 46 | NEGATIVE
    assert master.cause(50, 6, 0x6201, value, station=0xFFFF) == 46 | NEGATIVE
    assert master.cause(50, 6, 0x4001, value) == master.cause(50, 6, 0x7000, value) == 47 | NEGATIVE
    assert master.cause(100, 6, 0, b"\x15") == 7 | NEGATIVE


def test_a_delayed_set_point_cannot_lift_a_trip_and_a_trip_counts_whatever_its_tag(master, plc):
    now = datetime.now(UTC)
    assert master.set(0x6205, 0, tag=now + timedelta(hours=8)) == 7
    assert master.set(0x6205, 2, tag=now - timedelta(seconds=60)) == 7 | NEGATIVE
    assert master.set(0x6205, 2, tag=now + timedelta(hours=8)) == 7 | NEGATIVE
    assert plc.read(POWER) == 0
    assert master.set(0x6205, 2, tag=datetime.now(UTC)) == 7


def test_half_open_connections_and_malformed_frames_leave_other_peers_served(gateway, master):
    noise = random.Random(2)
    faults = (
        b"",
        b"\x68",
        b"\x68\xfd\0",
        START + bytes.fromhex("6806000000003201"),
        START + b"\x68\4\1\0\x50\0",
    )
    with contextlib.ExitStack() as stack:
        for count in range(150):
            connection = stack.enter_context(socket.create_connection(("127.0.0.1", gateway.iec104), 30))
            asdu = bytes([noise.choice([50, 63, 100, 102, 103]), 1, 6, 0, 1, 0]) + noise.randbytes(count % 17)
            frames = (*faults, noise.randbytes(200), START + bytes([0x68, len(asdu) + 4, 0, 0, 0, 0]) + asdu)
            connection.sendall(frames[count % len(frames)])
            assert master.cause(100, 6, 0, b"\x14") == 7
        with contextlib.closing(Master(gateway.iec104)) as newcomer:
            assert newcomer.cause(100, 6, 0, b"\x14") == 7


def test_time_tags_are_in_the_tables_zone_both_ways(server, held_site, tmp_path):
    (tmp_path / "points.toml").write_text('[iec104]\ntimezone = "Asia/Shanghai"')
    site, zone, flags = held_site(), ZoneInfo("Asia/Shanghai"), ("--points", str(tmp_path / "points.toml"))
    with (
        gateway_process(tmp_path, server.http.base_url, site.name, *flags, TZ="America/New_York") as gateway,
        contextlib.closing(Master(gateway.iec104)) as master,
    ):
        while (tag := next(iter(objects(master.next(36)).values()))[5:])[2] & 0x80:
            pass
        milliseconds, minute, hour, day, month, year = struct.unpack("<H5B", tag)
        sent = datetime(2000 + year, month, day & 31, hour, minute, milliseconds // 1000, tzinfo=zone)
        assert abs(sent - datetime.now(UTC)) < timedelta(seconds=30)
        measured = datetime.now(zone).replace(microsecond=0) - timedelta(seconds=40)
        assert master.set(0x6201, 0.5, tag=measured) == 7
        (point,) = eventually(lambda: server.get(f"{site.path}/series/soc")["points"])
        assert datetime.fromisoformat(point["time"]) == measured


def test_a_master_that_takes_no_time_tags_hears_a_trip(server, held_site, tmp_path):
    (tmp_path / "points.toml").write_text("[iec104]\ntime_tags = false")
    flags = ("--points", str(tmp_path / "points.toml"))
    with (
        gateway_process(tmp_path, server.http.base_url, held_site().name, *flags) as gateway,
        contextlib.closing(Master(gateway.iec104)) as master,
    ):
        for power in (1, 0):
            while objects(asdu := master.next(13, 36)).get(0x4001) != struct.pack("<fB", power, 0):
                assert asdu[0] == 13
            assert asdu[2] == 3
            master.send(50, 6, 0x6205, struct.pack("<fB", -0.001, 0))
