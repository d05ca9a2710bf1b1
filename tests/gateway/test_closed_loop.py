"""A simulated plant that speaks only Modbus, in real time. The service starts just before a new step."""

import contextlib
import itertools
import math
import socket
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import pytest

from tests.support.gateway import POWER, SOC, VALID_FOR, Plc, gateway_process
from tests.support.service import ADMIN_KEY, Api, at, bearer, environment, eventually

pytestmark = pytest.mark.slow

ENERGY_MWH, EFFICIENCY = 8, 0.95
KINDS = ("soc", "frequency", "battery_power", "renewable_power")


class ShiftedService:
    def __init__(self, folder):
        self.folder, self.process = folder, None
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.url = f"http://127.0.0.1:{self.port}"
        self.api = Api(
            httpx.Client(base_url=self.url, headers=bearer(ADMIN_KEY), timeout=150, trust_env=False)
        )

    def set_clock(self, moment):
        self.shift = moment - datetime.now(UTC)
        (self.folder / "draft").write_text(str(self.shift.total_seconds()))
        (self.folder / "draft").replace(self.folder / "shift")

    def now(self):
        return datetime.now(UTC) + self.shift

    def start(self):
        script = Path(__file__).with_name("shifted_service.py")
        env = environment(self.folder, ISDC_ADMIN_KEY=ADMIN_KEY, ISDC_SCHEDULER="false")
        self.process = subprocess.Popen(
            [sys.executable, script, str(self.port), self.folder / "shift"], env=env
        )

    def is_up(self):
        with contextlib.suppress(httpx.TransportError):
            return self.api.http.get("/healthz").is_success
        return False

    def kill(self):
        self.process.kill()
        self.process.wait()


class Plant:
    def __init__(self, plc, now, soc):
        self.plc, self.now, self.soc = plc, now, soc
        self.power, self.moved_at, self.written, self.orders = 0.0, now(), [], []

    def run_until(self, condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline
            self.scan()
            time.sleep(0.2)

    def scan(self):
        order, gain, _, deadband, _, valid_for = self.plc.floats(POWER, 6)
        now = self.now()
        stored = self.power / EFFICIENCY if self.power > 0 else self.power * EFFICIENCY
        self.soc -= stored * (now - self.moved_at).total_seconds() / 3600 / ENERGY_MWH
        deviation = 0.06 * math.sin(len(self.written) / 3)
        self.power = order - gain * math.copysign(max(abs(deviation) - deadband, 0), deviation)
        values = [round(self.soc, 6), round(50 + deviation, 3), round(self.power, 4), 8]
        self.plc.write(SOC, *values)
        self.moved_at = now
        self.written.append((now, self.now(), values))
        if valid_for:
            self.orders.append((now, order))


def test_the_plant_follows_the_plan_and_loses_no_telemetry_when_the_service_is_killed(tmp_path):
    service = ShiftedService(tmp_path)
    service.set_clock(at("16:00", days=-1))
    service.start()
    with contextlib.ExitStack() as stack:
        stack.callback(service.kill)
        stack.callback(service.api.http.close)
        eventually(service.is_up, 120)
        site = (
            service.api.station(battery={"energy_mwh": ENERGY_MWH})
            .with_history(service.now())
            .with_forecast()
        )
        steps = site.day_ahead()["steps"]
        first, second = next(
            (one, later)
            for one, later in itertools.pairwise(steps)
            if abs(later["power_mw"]) > abs(one["power_mw"]) + 0.2 and 0.12 < later["soc_end"] < 0.88
        )
        boundary = datetime.fromisoformat(second["start"])
        service.set_clock(boundary - timedelta(minutes=10))
        gateway = stack.enter_context(gateway_process(tmp_path, service.url, site.name, TZ="Asia/Shanghai"))
        plc = stack.enter_context(Plc(gateway.modbus))

        service.set_clock(boundary - timedelta(seconds=8))
        eventually(lambda: 0 < plc.read(VALID_FOR) <= 8)
        plant = Plant(plc, service.now, first["soc_end"])
        plant.run_until(lambda: plc.read(VALID_FOR) > 800)
        service.kill()
        plant.run_until(lambda: {"service_lost", "telemetry_waiting"} <= plc.flags())
        service.start()
        plant.run_until(lambda: not plc.flags() & {"service_lost", "telemetry_waiting"})

        eventually(
            lambda: all(
                len(site.values(kind, start=plant.written[0][0] - timedelta(minutes=1))) >= len(plant.written)
                for kind in KINDS
            )
        )
        for column, kind in enumerate(KINDS):
            stored = site.api.get(f"{site.path}/series/{kind}", start=boundary - timedelta(minutes=1))[
                "points"
            ]
            assert [point["value"] for point in stored] == [values[column] for *_, values in plant.written]
            for point, (begun, ended, _) in zip(stored, plant.written, strict=True):
                dated = datetime.fromisoformat(point["time"])
                assert begun - timedelta(seconds=2) <= dated <= ended + timedelta(milliseconds=5)

        planned = {step["start"]: step["power_mw"] for step in site.plan()["steps"]}
        before, after = planned[first["start"]], planned[second["start"]]
        assert abs(after) > 0.1
        late = boundary + timedelta(seconds=1.5)
        assert [mw for when, mw in plant.orders if when < boundary][-1] == pytest.approx(before, abs=0.01)
        since = [mw for when, mw in plant.orders if when > late]
        assert len(since) >= 3
        assert since == pytest.approx([after] * len(since), abs=0.01)

        service.set_clock(boundary + timedelta(minutes=15, seconds=-6))
        eventually(lambda: 0 < plc.read(VALID_FOR) <= 6)
        service.kill()
        eventually(lambda: "expired" in plc.flags())
        power, gain = plc.floats(POWER, 2)
        assert (power, gain > 0) == (0, True)
