"""A real server on SQLite under load: many polls, many stations, a long history and many solves."""

import contextlib
import itertools
import statistics
import tempfile
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta

import numpy as np

from app.engines.station.synthetic import SyntheticGrid
from app.engines.studies.grid_dispatch.example import ten_unit_fields
from benchmarks.polling import poll_at_rate
from benchmarks.support import Figure, resident_mb, seconds
from tests.support.service import MIDNIGHT, Api, ManualClock, Site, at, running_service, server_process
from tests.support.stations import DAY

STATIONS, ROUNDS = 200, 10
POLLS_PER_SECOND, POLL_SECONDS = 500, 20
HISTORY = timedelta(days=14)


def run() -> Iterator[Figure]:
    warnings.filterwarnings("ignore", "Using `httpx`")
    with tempfile.TemporaryDirectory() as folder:
        names = seed_stations(folder)
        with server_process(folder) as (api, server, _):
            sites = [Site(api, name) for name in names]
            yield from polls(api, sites[:1], "one station")
            yield from polls(api, sites, f"{STATIONS} stations")
            yield from replans(api, sites, server.pid)
    yield from history()


def seed_stations(folder: str) -> list[str]:
    """Each has two weeks of 10 s frequency and a plan in force, in a zone where the day is an hour old."""
    hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    offset = (1 - hour.hour + 12) % 24 - 12
    midnight, today = hour - timedelta(hours=1), (hour + timedelta(hours=offset)).date()
    frequency = SyntheticGrid().frequency(hour - HISTORY, hour).value.tolist()
    with running_service(folder, ManualClock(midnight - timedelta(minutes=5))) as api:
        sites = [api.station(f"site-{k}", timezone=f"Etc/GMT{-offset:+}") for k in range(STATIONS)]
        for site in sites:
            site.send("frequency", hour - HISTORY, frequency, 10)
            site.with_forecast(midnight).send("soc", midnight, [0.5] * 60, 60)
            api.call("POST", f"{site.path}/day-ahead", json={"date": str(today), "initial_soc": 0.5})
        finish(api)
    return [site.name for site in sites]


def finish(api: Api) -> None:
    while api.get("/jobs", state="queued", limit=1) or api.get("/jobs", state="running", limit=1):
        time.sleep(0.25)
    assert not api.get("/jobs", state="failed", limit=1)


def polls(api: Api, sites: Sequence[Site], name: str) -> Iterator[Figure]:
    key = api.call("POST", "/keys", json={"name": "SCADA", "role": "read"})["key"]
    study = api.call("POST", "/studies/grid-dispatch", json=ten_unit_fields() | {"mip_gap": 1e-6})
    for site in sites:
        site.setpoint()
    time.sleep(2)
    paths = [f"/api/v1{site.path}/setpoint" for site in sites]
    with telemetry(sites):
        latencies = poll_at_rate(api.http.base_url.port, key, paths, POLLS_PER_SECOND, POLL_SECONDS)
    assert api.get(f"/jobs/{study['id']}")["state"] == "running"
    api.call("POST", f"/jobs/{study['id']}/cancel")
    median, p99 = np.percentile(latencies, [50, 99]) * 1000
    yield Figure(f"Setpoint at {POLLS_PER_SECOND}/s beside a study, {name}: p99", p99, "ms", at_most=50)
    yield Figure("  median", median, "ms")


@contextlib.contextmanager
def telemetry(sites: Sequence[Site]) -> Iterator[None]:
    """Ten readings a second, to each station in turn. Each outdates what was known of its setpoint."""
    stop = threading.Event()

    def feed() -> None:
        for site in itertools.takewhile(lambda _: not stop.wait(0.1), itertools.cycle(sites)):
            site.point("renewable_power", datetime.now(UTC), 8.0)

    feeder = threading.Thread(target=feed)
    feeder.start()
    try:
        yield
    finally:
        stop.set()
        feeder.join()


def replans(api: Api, sites: Sequence[Site], server: int) -> Iterator[Figure]:
    def replan_all() -> None:
        for site in sites:
            api.call("POST", f"{site.path}/hour-ahead", json={"soc": 0.5})
        finish(api)

    taken, memory = [], []
    for _ in range(1 + ROUNDS):
        taken.append(seconds(replan_all))
        memory.append(resident_mb(server))
    yield Figure(f"{STATIONS} stations re-planned, slowest round", max(taken), "s", at_most=30)
    yield Figure("Memory of the server and its solvers after the first round", memory[0], "MB")
    growth = (memory[-1] / memory[0] - 1) * 100
    yield Figure(f"  growth over {STATIONS * ROUNDS:,} further solves", growth, "%", at_most=5)


def history() -> Iterator[Figure]:
    """Two servers, asked in turn so that both meet the same machine. No poll repeats another's moment."""
    with contextlib.ExitStack() as stack:
        sites = []
        for days in (30, 365):
            api = stack.enter_context(server_process(stack.enter_context(tempfile.TemporaryDirectory())))[0]
            sites.append(with_telemetry(api.station().with_forecast(), days))
        actions = {
            "plan": (30, lambda site, _: site.hour_ahead(at("01:00"))),
            "poll": (500, lambda site, k: site.setpoint(at("00:50") + timedelta(seconds=k))),
        }
        for name, (count, action) in actions.items():
            pairs = [[seconds(lambda: action(site, k)) for site in sites] for k in range(count)]  # noqa: B023
            month, year = (statistics.median(times) for times in zip(*pairs, strict=True))
            yield Figure(f"A {name} with a month of telemetry stored", month * 1000, "ms")
            yield Figure("  slower with a year by", (year / month - 1) * 100, "%", at_most=20)


def with_telemetry(site: Site, days: int) -> Site:
    """Frequency each second, and SOC and both powers each minute, up to 01:00 on the day."""
    random = np.random.default_rng(1)
    for back in range(days, 0, -1):
        start = MIDNIGHT + timedelta(days=-back, hours=1)
        wander = 0.05 * np.sin(np.arange(86400) / 700 + back)
        site.send("frequency", start, np.round(50 + wander + random.normal(0, 0.02, 86400), 4).tolist(), 1)
        for kind, mean in (("soc", 0.5), ("battery_power", 0.0), ("renewable_power", 8.0)):
            site.send(kind, start, np.round(random.normal(mean, 0.01, 1440), 3).tolist(), 60)
    site.day_ahead(DAY, initial_soc=0.5)
    return site
