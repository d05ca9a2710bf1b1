import contextlib
import math
import random
import socket
import struct
import subprocess
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.gateway import (
    AVAILABLE,
    FREQUENCY,
    GAIN,
    HEARTBEAT,
    POWER,
    SOC,
    VALID_FOR,
    Plc,
    Refused,
    gateway_process,
)
from tests.support.service import eventually

pytestmark = pytest.mark.slow


def refusal(action, *arguments):
    with pytest.raises(Refused) as refused:
        action(*arguments)
    return refused.value.args[0]


def next_bytes(connection):
    with contextlib.suppress(ConnectionResetError):
        return connection.recv(4096)
    return b""


def test_the_order_is_read_as_floats_with_the_plants_rating_for_no_curtailment(plc):
    assert plc.floats(POWER, 5) == [1, 3, 10, 0.033, 15]
    assert plc.read_bytes(POWER, 2) == plc.read_bytes(POWER, 2, function=4) == bytes.fromhex("3f800000")
    assert 0 < plc.read(VALID_FOR) <= 900
    beat = plc.read(HEARTBEAT)
    eventually(lambda: plc.read(HEARTBEAT) > beat)


def test_a_hold_and_an_alarm_show_in_the_status_and_as_discrete_inputs(plc):
    eventually(lambda: plc.flags() - {"critical_alarm"} == {"hold", "alarm"})
    eventually(lambda: plc.read_bytes(0, 5, function=2) == bytes([0b00110]))


def test_telemetry_arrives_as_it_was_meant_and_dated_by_its_writing(gateway, plc):
    written = {"soc": 0.51, "frequency": 50.012, "battery_power": 0.98, "renewable_power": 7.3}
    before = datetime.now(UTC)
    plc.write(SOC, *written.values())
    after = datetime.now(UTC)
    eventually(lambda: all(value in gateway.site.values(kind) for kind, value in written.items()))
    dated = datetime.fromisoformat(
        gateway.site.api.get(f"{gateway.site.path}/series/soc")["points"][-1]["time"]
    )
    assert before - timedelta(seconds=2) <= dated <= after + timedelta(milliseconds=2)
    assert plc.floats(SOC, 2) == [0.51, 50.012]


def test_a_trip_is_in_the_very_next_read_and_reaches_the_service(gateway, plc):
    plc.write(AVAILABLE, 0)
    assert plc.floats(POWER, 3) == [0, 0, 0]
    eventually(lambda: gateway.site.setpoint()["limited_by"] == ["battery_available_power"])
    plc.write(AVAILABLE, 2)
    eventually(lambda: plc.floats(POWER, 2) == [1, 3])


@pytest.mark.parametrize(
    ("register", "value"),
    [
        *(
            (register, bad)
            for register in (SOC, AVAILABLE)
            for bad in (math.nan, math.inf, -math.inf, -0.5, 3e38)
        ),
        (SOC, 51),
        (SOC, 2.26e-41),
        (FREQUENCY, 0),
        (AVAILABLE, 2000),
    ],
)
def test_an_implausible_value_gets_exception_3_and_changes_nothing(plc, register, value):
    before = plc.read_bytes(SOC, 20)
    assert refusal(plc.write, register, value) == 3
    assert plc.read_bytes(SOC, 20) == before
    assert {"value_refused", "alarm"} <= plc.flags()


def test_half_a_float_and_what_is_not_an_input_get_exception_2(plc):
    before = plc.read_bytes(SOC, 20)
    half = bytes.fromhex("3f00")
    for register, data in (
        (SOC, half),
        (SOC + 1, half),
        (SOC + 1, half * 2),
        (SOC, half * 3),
        (POWER, half * 2),
    ):
        assert refusal(plc.write_bytes, register, data) == 2
    assert refusal(plc.ask, struct.pack(">BHH", 6, AVAILABLE, 0)) == 2
    assert refusal(plc.ask, struct.pack(">BHHHHBf", 23, 90, 2, SOC, 2, 4, 0.52)) == 2
    assert refusal(plc.read_bytes, 40, 10) == 2
    assert plc.read_bytes(SOC, 20) == before


def test_one_bad_value_refuses_its_block_but_a_trip_in_it_is_still_obeyed(plc):
    plc.write(SOC, 0.5, 50, 1, 5, 2)
    assert refusal(plc.write, SOC, 0.52, 0, 0, 5, 0) == 3
    assert (plc.floats(SOC, 5), plc.read(POWER)) == ([0.5, 50, 1, 5, 0], 0)
    assert refusal(plc.write, SOC, 0.52, 0, 0, 5, 2) == 3
    assert plc.read(AVAILABLE) == 0
    plc.write(AVAILABLE, 2)


def test_an_empty_battery_in_a_refused_block_stops_discharge(server, held_site, tmp_path):
    site = held_site()
    with gateway_process(tmp_path, server.http.base_url, site.name) as gateway, Plc(gateway.modbus) as plc:
        eventually(lambda: plc.read(POWER) == 1)
        assert refusal(plc.write, SOC, 0.05, 0, 1, 5, 2) == 3
        assert plc.floats(POWER, 2) == [0, 0]
        eventually(lambda: site.values("soc") == [0.05])
        assert site.values("battery_power") == []


@pytest.mark.parametrize("data", [struct.pack(">f", -0.001), bytes.fromhex("00003f00")])
def test_a_limit_that_is_nearly_zero_is_refused_but_trips_and_the_log_says_so(gateway, plc, data):
    assert refusal(plc.write_bytes, AVAILABLE, data) == 3
    assert plc.floats(POWER, 2) == [0, 0]
    assert "battery_available_power is 0 MW, until a higher value" in gateway.log.read_text()
    plc.write(AVAILABLE, 2)


def test_a_read_may_span_a_gap_and_a_whole_word_of_bits(gateway, plc):
    values = plc.floats(POWER, 55)
    assert (values[:2], math.isnan(values[22]), values[54]) == ([1, 3], True, 2)
    assert plc.read_bytes(0, 16, function=2)[1] >> 5 == 0
    assert refusal(plc.read_bytes, 50, 2) == refusal(plc.read_bytes, 0, 64, 2) == 2
    assert "It must begin and end on a point" in gateway.log.read_text()


def test_function_23_writes_and_then_reads(plc):
    assert plc.ask(struct.pack(">BHHHHBf", 23, POWER, 2, AVAILABLE, 2, 4, 0.5)) == struct.pack(">Bf", 4, 0.5)
    plc.write(AVAILABLE, 2)


def test_other_functions_units_and_lengths_get_their_exceptions(gateway, plc):
    assert [refusal(plc.ask, bytes([function, 0, 0, 0, 1])) for function in (1, 5, 8, 22, 43, 99)] == [1] * 6
    assert [refusal(plc.ask, bytes.fromhex(text)) for text in ("03", "0300000000", "030000007e")] == [3] * 3
    assert refusal(plc.ask, struct.pack(">BHHBH", 16, SOC, 2, 4, 0)) == 3
    with Plc(gateway.modbus, unit=7) as other:
        assert refusal(other.read, POWER) == 10
    assert "unit 7 was refused. This is unit 1" in gateway.log.read_text()
    with Plc(gateway.modbus, unit=0) as direct:
        assert direct.read(GAIN) == 3


def test_one_read_never_mixes_two_orders(gateway, plc):
    until, seen = datetime.now(UTC) + timedelta(hours=1), []
    for power, coefficient in ((-0.5, 20), (1, 10)) * 2:
        gateway.site.hold(power, until, droop_coefficient=coefficient)
        eventually(lambda power=power: seen.append(tuple(plc.floats(POWER, 3))) or seen[-1][0] == power)
    assert set(seen) == {(1, 3, 10), (-0.5, 6, 20)}


def test_half_open_connections_and_malformed_frames_leave_other_peers_served(gateway, plc):
    noise = random.Random(1)
    with contextlib.ExitStack() as stack:

        def connect(data):
            connection = stack.enter_context(socket.create_connection(("127.0.0.1", gateway.modbus), 30))
            connection.sendall(data)
            return connection

        for count in range(150):
            connect((b"", b"\0\1\0", bytes.fromhex("000100000006 01 03"), noise.randbytes(300))[count % 4])
            assert plc.read(GAIN) == 3
        for _ in range(300):
            with contextlib.suppress(Refused):
                plc.ask(bytes([noise.choice([2, 3, 4, 6, 16, 23])]) + noise.randbytes(noise.randrange(14)))
        with Plc(gateway.modbus) as newcomer:
            assert newcomer.read(GAIN) == 3
        for frame in (
            "000100070006 01 0300000002",
            "000100000000 01",
            "00010000ffff 01",
            "000100000006 01 03",
        ):
            assert next_bytes(connect(bytes.fromhex(frame))) == b""
        assert plc.read(GAIN) == 3


def test_a_table_moves_and_rescales_points_and_only_named_peers_connect(server, held_site, tmp_path):
    table = tmp_path / "points.toml"
    table.write_text(
        """
        modbus = {unit = 3, word_order = "low_first"}
        [points]
        power_mw = {register = 300, type = "int16", scale = 1000, sign = -1}
        soc = {register = 301, type = "uint16", scale = 1000}
        reserve_1_mw.product = "fcrr"
        """
    )
    site, flags = held_site(), ("--points", str(table), "--allow", "127.0.0.2")
    with gateway_process(tmp_path, server.http.base_url, site.name, *flags) as gateway:
        with Plc(gateway.modbus, "127.0.0.2", unit=3) as plc:
            eventually(lambda: plc.read_bytes(300, 1) == struct.pack(">h", -1000))
            assert plc.read_bytes(2, 2) == bytes.fromhex("00004040")
            assert plc.ask(struct.pack(">BHH", 6, 301, 455)) == struct.pack(">HH", 301, 455)
            eventually(lambda: site.values("soc") == [0.455])
            assert plc.read_bytes(12, 1, function=2) == b"\1"
            assert "names the product 'fcrr'" in gateway.log.read_text()
        with pytest.raises(ConnectionError), Plc(gateway.modbus, unit=3) as stranger:
            stranger.read(POWER)
        with socket.create_connection(("127.0.0.1", gateway.iec104), 30) as stranger:
            stranger.sendall(bytes.fromhex("680407000000"))
            assert next_bytes(stranger) == b""


def test_mbpoll_reads_the_order_and_is_told_of_a_bad_value(gateway, plc):
    def mbpoll(*arguments):
        command = [
            "mbpoll",
            "-p",
            str(gateway.modbus),
            "-0",
            "-B",
            "-1",
            "-o",
            "10",
            "-t",
            "4:float",
            *arguments,
        ]
        return subprocess.run(command, capture_output=True, text=True, timeout=60)

    lines = mbpoll("-r", "0", "-c", "5", "127.0.0.1").stdout.splitlines()
    assert [float(line.split()[1]) for line in lines if line.startswith("[")] == [1, 3, 10, 0.033, 15]
    assert "Illegal data value" in mbpoll("-r", "100", "127.0.0.1", "51").stderr
