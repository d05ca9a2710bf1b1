"""Real processes, with a service that hangs, a key that is refused and a disk that takes nothing."""

import asyncio
import contextlib
import os
import resource
import signal
import socket
import time
from datetime import UTC, datetime, timedelta

import pytest

from app.gateway.answers import to_ms
from app.gateway.clock import ServiceClock
from app.gateway.forwarding import Forwarder
from app.gateway.gateway import Gateway
from app.gateway.points import PointTable
from app.gateway.polling import Poller
from app.gateway.readings import Reading
from app.gateway.service import Service
from app.gateway.storage import Storage
from tests.support.gateway import (
    AVAILABLE,
    FREQUENCY,
    GAIN,
    PLANT_LIMIT,
    POWER,
    SOC,
    Plc,
    Refused,
    gateway_process,
)
from tests.support.service import ADMIN_KEY, eventually, isdc_process

pytestmark = pytest.mark.slow


@pytest.fixture
def site(held_site):
    return held_site()


@pytest.fixture
def start(server, site, tmp_path):
    @contextlib.contextmanager
    def started(**options):
        with (
            gateway_process(tmp_path, server.http.base_url, site.name, **options) as gateway,
            Plc(gateway.modbus) as plc,
        ):
            yield gateway, plc

    return started


@contextlib.contextmanager
def hanging(server):
    server.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        server.process.send_signal(signal.SIGCONT)


def test_a_port_opens_only_when_its_requests_are_answered(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent, socket.socket() as reserved:
        reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reserved.bind(("127.0.0.1", 0))
        port, url = reserved.getsockname()[1], f"http://127.0.0.1:{silent.getsockname()[1]}"
        flags = ("--url", url, "--station", "north", "--modbus", str(port))

        def connect():
            with contextlib.suppress(ConnectionRefusedError):
                return Plc(port)

        with (
            isdc_process(tmp_path, "gateway", *flags, ISDC_KEY="key") as (_, log),
            eventually(connect) as plc,
        ):
            assert "The service gives no order" in log.read_text()
            assert plc.floats(POWER, 3) == [0, 0, 0]


def test_a_trip_and_telemetry_outlast_a_hung_service_and_a_killed_gateway(server, site, start):
    with contextlib.ExitStack() as outage:
        with start() as (gateway, plc):
            eventually(lambda: plc.read(POWER) == 1)
            outage.enter_context(hanging(server))
            eventually(lambda: "service_lost" in plc.flags())
            plc.write(FREQUENCY, 49.9)
            plc.write(AVAILABLE, 0)
            assert plc.floats(POWER, 2) == [0, 0]
            gateway.process.kill()
        with start() as (_, plc):
            assert plc.floats(POWER, 5) == [0, 0, 0, 0.033, 15]
            plc.write(AVAILABLE, 2)
            assert plc.read(GAIN) == 3
            plc.write(SOC, 0.05)
            assert plc.floats(POWER, 2) == [0, 0]
            outage.close()
            eventually(lambda: site.values("soc") == [0.05])
            eventually(lambda: site.values("battery_available_power") == [0, 2])
            assert site.values("frequency") == [49.9]


def test_a_wrong_key_gives_no_order_and_loses_no_reading(site, start):
    with start(key="wrong") as (gateway, plc):
        assert plc.floats(POWER, 3) == [0, 0, 0]
        with pytest.raises(Refused, match="11"):
            plc.read(PLANT_LIMIT)
        eventually(lambda: {"access_refused", "service_lost", "expired", "alarm"} <= plc.flags())
        for value in (49.9, 60, 50.1):
            plc.write(FREQUENCY, value)
    assert (gateway.process.returncode, "The service gives no order" in gateway.log.read_text()) == (0, True)
    with start():
        eventually(lambda: site.values("frequency") == [49.9, 50.1])


def test_a_key_that_may_not_write_or_is_revoked_is_flagged_and_limits_still_apply(server, start):
    key = server.call("POST", "/keys", json={"name": "RTU", "role": "read"})
    with start(key=key["key"]) as (_, plc):
        eventually(lambda: plc.read(POWER) == 1)
        plc.write(SOC, 0.1)
        eventually(lambda: {"access_refused", "telemetry_waiting"} <= plc.flags())
        assert plc.floats(POWER, 2) == [0, 3]
        server.call("DELETE", f"/keys/{key['id']}")
        eventually(lambda: "service_lost" in plc.flags())
        assert plc.floats(POWER, 2) == [0, 3]


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_full_disk_stops_no_order_or_reading_and_leaves_no_stale_order_behind(server, site, start):
    def fill_disk(gateway, size=0):
        resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    with start() as (gateway, plc):
        eventually(lambda: plc.read(POWER) == 1)
        with hanging(server):
            plc.write(FREQUENCY, 49.9)
            fill_disk(gateway)
            plc.write(FREQUENCY, 50.1)
            eventually(lambda: "storage_fault" in plc.flags())
        eventually(lambda: site.values("frequency") == [49.9, 50.1])
        fill_disk(gateway, resource.RLIM_INFINITY)
        eventually(lambda: plc.write(FREQUENCY, 50) or "storage_fault" not in plc.flags())
        fill_disk(gateway)
        plc.write(AVAILABLE, 0)
        assert plc.floats(POWER, 2) == [0, 0]
        gateway.process.kill()
    with hanging(server), start() as (_, plc):
        assert plc.floats(POWER, 2) == [0, 0]


def test_a_disk_that_hangs_delays_no_trip_and_is_flagged(site, start, tmp_path):
    draft = tmp_path / "gateway" / site.name / "memory.draft"
    draft.parent.mkdir(parents=True)
    os.mkfifo(draft)
    with start() as (_, plc):
        try:
            eventually(lambda: plc.read(POWER) == 1)
            plc.write(AVAILABLE, 0)
            assert plc.floats(POWER, 2) == [0, 0]
            eventually(lambda: {"storage_fault", "telemetry_waiting"} <= plc.flags())
        finally:
            draft.read_bytes()
        eventually(lambda: site.values("battery_available_power") == [0])


def forward(server, site, folder, prepare, is_done, wall=time.time):
    """Run the link in this process, after `prepare` has written to a gateway that has had no answer yet."""

    async def run():
        storage, service = Storage(folder, 100_000), Service(str(server.http.base_url), site.name, ADMIN_KEY)
        gateway = Gateway(storage, ServiceClock(wall=wall), PointTable())
        poller = Poller(gateway, service)
        forwarder = Forwarder(gateway, service, poller)
        tasks = [asyncio.create_task(storage.run())]
        await prepare(gateway)
        tasks += map(
            asyncio.create_task,
            (poller.follow_orders(), forwarder.send_limits(), forwarder.send_measurements()),
        )
        await asyncio.to_thread(eventually, is_done)
        for task in tasks:
            task.cancel()
        await service.close()
        storage.close()

    asyncio.run(run())


def points(site, kind):
    return site.api.get(f"{site.path}/series/{kind}")["points"]


def test_readings_from_before_the_first_answer_are_dated_by_the_service(server, site, tmp_path):
    before = datetime.now(UTC)
    forward(
        server,
        site,
        tmp_path,
        lambda gateway: gateway.write({"soc": 0.4}),
        lambda: site.values("soc"),
        wall=lambda: time.time() + 8 * 3600,
    )
    assert (
        before - timedelta(seconds=2)
        <= datetime.fromisoformat(points(site, "soc")[0]["time"])
        <= datetime.now(UTC)
    )


def test_a_long_backlog_arrives_whole_and_evenly_spaced_limits_still_stand(server, site, tmp_path):
    start_ms = to_ms(datetime.now(UTC) - timedelta(hours=2))
    backlog = [Reading("frequency", start_ms + 1000 * k, 50 + k % 7 / 100) for k in range(5000)]
    limits = [
        Reading("battery_available_power", start_ms + 600_000 * k, mw) for k, mw in enumerate((2, 1, 0))
    ]

    async def prepare(gateway):
        gateway.storage.keep([*backlog, *limits])

    def is_done():
        return len(site.values("frequency")) == 5000 and len(site.values("battery_available_power")) == 3

    forward(server, site, tmp_path, prepare, is_done)
    stored = [(to_ms(datetime.fromisoformat(p["time"])), p["value"]) for p in points(site, "frequency")]
    assert stored == [reading[1:] for reading in backlog]
    assert site.setpoint()["power_mw"] == 0
