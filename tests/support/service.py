"""The real service, driven over HTTP."""

import contextlib
import os
import re
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import httpx
from sqlalchemy import literal

from app.application import create_app
from app.engines.station.synthetic import SyntheticGrid
from app.engines.studies.registry import STUDIES
from app.operations.context import open_context
from app.operations.plans.timers import Timers
from app.operations.service import Service
from app.settings import Settings
from app.store.tables import metadata
from tests.support.postgres import new_database
from tests.support.stations import DAY, station_json
from tests.support.studies import ERRAND

ADMIN_KEY = "a-key-for-tests-only"
ISDC = str(Path(sys.executable).with_name("isdc"))
MIDNIGHT = datetime(DAY.year, DAY.month, DAY.day, tzinfo=UTC)


def at(clock_time, days=0):
    """A time of day in UTC, on the tests' day or `days` after it."""
    return datetime.fromisoformat(f"{DAY}T{clock_time}+00:00") + timedelta(days=days)


def from_now(**length):
    return datetime.now(UTC) + timedelta(**length)


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return result


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout
    return state.strip()[:1] not in ("", "Z")


class ManualClock:
    def __init__(self, now):
        self.now = now

    def __call__(self):
        return self.now


class Api:
    """Calls that must succeed return their JSON. For the rest, use `http`."""

    def __init__(self, http, service=None, clock=None):
        self.http, self.service, self.clock = http, service, clock

    def call(self, method, path, **options):
        response = self.http.request(method, f"/api/v1{path}", **options)
        assert response.is_success, response.text
        return response.json() if response.content else None

    def refused(self, method, path, status, **options):
        response = self.http.request(method, f"/api/v1{path}", **options)
        assert response.status_code == status, response.text
        assert response.headers["content-type"] == "application/problem+json"
        return response.json()

    def get(self, path, **params):
        text = {
            k: v.isoformat() if hasattr(v, "isoformat") else v for k, v in params.items() if v is not None
        }
        return self.call("GET", path, params=text)

    def job(self, path, body):
        return self.call("POST", path, json=body, params={"wait": 120})

    def result(self, path, body):
        job = self.job(path, body)
        assert job["state"] == "succeeded", job
        return self.get(f"/jobs/{job['id']}/result")

    def settle(self):
        """Wait until no job is left to do."""
        eventually(lambda: all(job["ended_at"] for job in self.get("/jobs", limit=1000)))

    def station(self, name="site", /, **changes):
        self.call("PUT", f"/stations/{name}", json=station_json(**changes))
        return Site(self, name)

    def live_station(self, name="site", /, **changes):
        """For a server on the real clock. It is about noon there, and the next days have a forecast."""
        hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
        return self.station(name, timezone=f"Etc/GMT{hour.hour - 12:+}", **changes).with_forecast(
            hour, hours=72
        )

    def key(self, role):
        return self.call("POST", "/keys", json={"name": role, "role": role})

    def checks(self):
        return self.http.get("/readyz").json()["checks"]

    def metric(self, name):
        return float(re.search(rf"^{re.escape(name)} (.+)$", self.http.get("/metrics").text, re.MULTILINE)[1])


class Site:
    def __init__(self, api, name):
        self.api, self.name, self.path = api, name, f"/stations/{name}"

    def send(self, kind, start, values, step_seconds=900, **fields):
        body = {"start": start.isoformat(), "step_seconds": step_seconds, "values": list(values), **fields}
        return self.api.call("POST", f"{self.path}/series/{kind}", json=body)

    def point(self, kind, moment, value, **fields):
        body = {"points": [{"time": moment.isoformat(), "value": value}], **fields}
        return self.api.call("POST", f"{self.path}/series/{kind}", json=body)

    def values(self, kind, **params):
        return [point["value"] for point in self.api.get(f"{self.path}/series/{kind}", **params)["points"]]

    def with_history(self, until=MIDNIGHT):
        start = until - timedelta(days=2)
        self.send("frequency", start, SyntheticGrid().frequency(start, until).value.tolist(), 10)
        return self

    def with_forecast(self, start=MIDNIGHT, hours=24):
        self.send("renewable_forecast", start, [8.0] * hours, 3600)
        return self

    def day_ahead(self, day=DAY, **body):
        return self.api.result(f"{self.path}/day-ahead", {"date": str(day), **body})

    def hour_ahead(self, moment=None, **body):
        return self.api.result(f"{self.path}/hour-ahead", {"at": moment and moment.isoformat(), **body})

    def plan(self, day=None):
        return self.api.get(f"{self.path}/plan", date=day)

    def versions(self, day=DAY):
        return self.api.get(f"{self.path}/plans", date=day)

    def setpoint(self, moment=None):
        return self.api.get(f"{self.path}/setpoint", at=moment)

    def hold(self, power_mw, until, **fields):
        body = {"power_mw": power_mw, "until": until.isoformat(), **fields}
        return self.api.call("PUT", f"{self.path}/hold", json=body)

    def triggers(self):
        """What caused each version after the first, once every job has run."""
        self.api.settle()
        return [version["trigger"] for version in self.versions()][1:]

    def stored_alarms(self, *codes):
        return [a for a in self.api.get(f"{self.path}/alarms") if not codes or a["code"] in codes]

    def alarms(self):
        return {alarm["code"]: alarm for alarm in self.api.get(f"{self.path}/status")["alarms"]}


@contextlib.contextmanager
def running_service(data_dir, clock, watch=False, **settings):
    """In this process, on an injected clock."""
    from fastapi.testclient import TestClient

    SHARED.stop()
    defaults = {"database_url": None, "admin_key": ADMIN_KEY, "scheduler": False}
    chosen = Settings(data_dir=data_dir, **{**defaults, **settings})
    service = Service(open_context(chosen, clock, {**STUDIES, ERRAND.name: ERRAND}))
    if not watch:
        # A test that moves the clock by hand also decides when alarms are reviewed and days are settled.
        service.watch = service.settler = SimpleNamespace(tick=lambda: None)
    with TestClient(create_app(service), headers=bearer(ADMIN_KEY)) as http:
        yield Api(http, service, clock)


class SharedService:
    """One service for many tests, emptied between them, because a start and a stop take two seconds.

    A process can run only one, so it makes way for a test that starts its own.
    """

    def __init__(self):
        self._stack, self._api = contextlib.ExitStack(), None

    def fresh(self, make_data_dir, backend, clock):
        self._clock = clock
        if self._api is None or backend != self._backend:
            self.stop()
            with contextlib.ExitStack() as stack:
                settings = {
                    "database_url": stack.enter_context(new_database(backend)),
                    "webhook_hosts": "127.0.0.1",
                }
                self._api = stack.enter_context(
                    running_service(make_data_dir(), lambda: self._clock(), **settings)
                )
                self._stack, self._backend = stack.pop_all(), backend
        self._api.clock = clock
        service = self._api.service
        with service.context.database.writing() as connection:
            for table in reversed(metadata.sorted_tables):
                connection.execute(table.delete().where(literal(table.name != "workers")))
        service.context.last_setpoints.clear()
        service.timers = Timers(service.context)
        return self._api

    def stop(self):
        self._stack.close()
        self._api = None


SHARED = SharedService()


def isdc(data_dir, *arguments, **variables):
    env = environment(data_dir, **variables)
    return subprocess.run([ISDC, *map(str, arguments)], env=env, capture_output=True, text=True, timeout=120)


def environment(data_dir, **variables):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("ISDC_")}
    return {**inherited, "ISDC_DATA_DIR": str(data_dir), **variables}


@contextlib.contextmanager
def isdc_process(data_dir, *arguments, cwd=None, **variables):
    """The `isdc` command in a process of its own. Yields the process and the file of what it prints."""
    env = environment(data_dir, **{"ISDC_ADMIN_KEY": ADMIN_KEY, "ISDC_SCHEDULER": "false", **variables})
    log = Path(data_dir) / f"{arguments[0]}-{time.monotonic_ns()}.log"
    with log.open("w") as output:
        process = subprocess.Popen([ISDC, *arguments], env=env, cwd=cwd, stdout=output, stderr=output)
    try:
        yield process, log
    finally:
        process.terminate()
        process.wait(30)


@contextlib.contextmanager
def connected(process, log):
    def address():
        assert process.poll() is None, log.read_text()
        return re.search(r"(http://127\.0\.0\.1:\d+)/docs", log.read_text())

    url = eventually(address, seconds=300)[1]
    with httpx.Client(base_url=url, headers=bearer(ADMIN_KEY), timeout=150, trust_env=False) as http:
        assert http.get("/healthz").status_code == 200
        yield Api(http)


@contextlib.contextmanager
def server_process(data_dir, command="serve", **variables):
    with isdc_process(data_dir, command, "--port", "0", **variables) as started, connected(*started) as api:
        yield api, *started
