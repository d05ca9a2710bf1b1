"""A real server on SQLite under load: many polls, many stations, and many kills."""

import contextlib
import itertools
import os
import sqlite3
import tempfile
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from app.engines.station.synthetic import SyntheticGrid
from app.engines.studies.grid_dispatch.example import ten_unit_fields
from benchmarks.killing import kill_repeatedly
from benchmarks.polling import poll_at_rate
from benchmarks.support import Figure, cpu_seconds, resident_mb, seconds
from tests.support.service import Api, ManualClock, Site, running_service, server_process

STATIONS, ROUNDS = 500, 4
POLLS_PER_SECOND, POLL_SECONDS = 1000, 20
KILLS = 200
HISTORY = timedelta(days=14)


def run() -> Iterator[Figure]:
    warnings.filterwarnings("ignore", "Using `httpx`")
    with tempfile.TemporaryDirectory() as folder:
        names = seed_stations(folder)
        with server_process(folder) as (api, server, _):
            sites = [Site(api, name) for name in names]
            yield from polls(api, sites[:1], "one station", server.pid)
            yield from polls(api, sites, f"{STATIONS} stations", server.pid)
            yield from replans(api, sites, server.pid)
    yield from kills()


def seed_stations(folder: str) -> list[str]:
    """Each has two weeks of 1 s frequency and a plan in force, in a zone where the day is an hour old."""
    now = datetime.now(UTC).replace(microsecond=0)
    hour = now.replace(minute=0, second=0)
    offset = (1 - hour.hour + 12) % 24 - 12
    midnight, today = hour - timedelta(hours=1), (hour + timedelta(hours=offset)).date()
    slow, count = SyntheticGrid().frequency(now - HISTORY, now).value, int(HISTORY.total_seconds())
    noise = np.random.default_rng(1).normal(0, 0.002, count)
    frequency = np.round(np.interp(np.arange(count), 10 * np.arange(len(slow)), slow) + noise, 3).tolist()
    known = count - int((now - midnight).total_seconds()) - 300
    clock = ManualClock(midnight - timedelta(minutes=5))
    with running_service(folder, clock) as api:
        sites = [api.station(f"site-{k}", timezone=f"Etc/GMT{-offset:+}") for k in range(STATIONS)]
        first = sites[0].with_forecast(midnight)
        first.send("frequency", now - HISTORY, frequency[:known], 1)
        first.day_ahead(today, initial_soc=0.5)
        since, clock.now = clock.now, now
        first.send("frequency", since, frequency[known:], 1)
        first.point("soc", now, 0.5)
        first.hour_ahead(soc=0.5)
        finish(api)
    copy_to_the_others(Path(folder) / "isdc.sqlite", first.name)
    return [site.name for site in sites]


def copy_to_the_others(database: Path, first: str) -> None:
    """Each station gets rows of its own. Uploading the same 1.2 million values to each would take minutes."""
    own = {
        "station_id": "stations.id",
        "id": "stations.id || '-' || copied.id",
        "sequence": "NULL",
        "job_id": "NULL",
    }
    with contextlib.closing(sqlite3.connect(database)) as connection, connection:
        connection.execute("PRAGMA synchronous=OFF")
        connection.execute("PRAGMA journal_mode=MEMORY")
        for table in ("series_blocks", "frequency_summaries", "beliefs", "plans"):
            columns = [row[1] for row in connection.execute(f"PRAGMA table_info({table})")]
            values = ", ".join(own.get(name, f'copied."{name}"') for name in columns)
            connection.execute(
                f"INSERT INTO {table} SELECT {values} FROM stations CROSS JOIN {table} AS copied "
                "WHERE copied.station_id = :first AND stations.id != :first",
                {"first": first},
            )
        connection.execute("UPDATE stations SET revision = (SELECT max(revision) FROM stations)")
    with database.open("rb") as written:
        os.fsync(written.fileno())


def finish(api: Api) -> None:
    while api.get("/jobs", state="queued", limit=1) or api.get("/jobs", state="running", limit=1):
        time.sleep(0.25)
    assert not api.get("/jobs", state="failed", limit=1)


def polls(api: Api, sites: Sequence[Site], name: str, server: int) -> Iterator[Figure]:
    key = api.call("POST", "/keys", json={"name": "SCADA", "role": "read"})["key"]
    study = api.call("POST", "/studies/grid-dispatch", json=ten_unit_fields() | {"mip_gap": 1e-6})
    for site in sites:
        site.setpoint()
    time.sleep(2)
    paths = [f"/api/v1{site.path}/setpoint" for site in sites]
    with telemetry(sites):
        before = cpu_seconds(server)
        latencies = poll_at_rate(api.http.base_url.port, key, paths, POLLS_PER_SECOND, POLL_SECONDS)
        spent = cpu_seconds(server) - before
    assert api.get(f"/jobs/{study['id']}")["state"] == "running"
    api.call("POST", f"/jobs/{study['id']}/cancel")
    median, p99 = np.percentile(latencies, [50, 99]) * 1000
    yield Figure(f"Setpoint at {POLLS_PER_SECOND:,}/s beside a study, {name}: p99", p99, "ms", at_most=25)
    yield Figure("  median", median, "ms")
    yield Figure(
        "  the server's processor time for each poll, telemetry included", spent / len(latencies) * 1000, "ms"
    )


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

    taken, memory, before = [], [], cpu_seconds(server)
    for _ in range(1 + ROUNDS):
        taken.append(seconds(replan_all))
        memory.append(resident_mb(server))
    yield Figure(f"{STATIONS} stations re-planned, slowest round", max(taken), "s", at_most=30)
    each = (cpu_seconds(server) - before) / (len(sites) * len(taken))
    yield Figure("  the server's processor time for each, without its solvers", each * 1000, "ms")
    yield Figure("Memory of the server and its solvers after the first round", memory[0], "MB")
    growth = (memory[-1] / memory[0] - 1) * 100
    yield Figure(f"  growth over {STATIONS * ROUNDS:,} further solves", growth, "%", at_most=5)


def kills() -> Iterator[Figure]:
    tally = kill_repeatedly(KILLS)
    yield Figure(f"Lost, doubled or half stored in {KILLS} kills", tally["lost"], "", at_most=0)
    yield Figure("  uploads acknowledged", tally["uploads"], "", at_least=KILLS)
    yield Figure("  jobs accepted", tally["jobs"], "", at_least=KILLS)
    yield Figure("  jobs that a kill left unfinished", tally["cut off"], "", at_least=KILLS / 4)
