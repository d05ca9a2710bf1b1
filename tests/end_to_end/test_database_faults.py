"""A database that half fails: locked by a frozen replica, paused, read-only, or on a full disk."""

import contextlib
import resource
import signal
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path

import psycopg
import pytest

from tests.support.postgres import OwnServer
from tests.support.service import (
    ADMIN_KEY,
    ISDC,
    MIDNIGHT,
    Site,
    bearer,
    connected,
    environment,
    eventually,
    from_now,
    isdc,
    server_process,
)

pytestmark = pytest.mark.slow

BATCH = 50_000
NO_STUDIES = {"ISDC_STUDY_WORKERS": "0"}


@pytest.fixture
def postgres():
    with OwnServer() as server:
        yield server


def poll(site, key=ADMIN_KEY):
    """As an EMS would, which does not wait long."""
    return site.api.http.get(f"/api/v1{site.path}/setpoint", headers=bearer(key), timeout=3)


def is_locked(url, station_id):
    with psycopg.connect(url) as connection:
        try:
            connection.execute("SELECT FROM stations WHERE id = %s FOR NO KEY UPDATE NOWAIT", [station_id])
        except psycopg.errors.LockNotAvailable:
            return True
    return False


def test_a_replica_that_freezes_in_a_write_holds_up_neither_a_hold_nor_any_poll(tmp_path, postgres):
    shared, statuses, stop = {"ISDC_DATABASE_URL": postgres.url, **NO_STUDIES}, [], threading.Event()
    with (
        server_process(tmp_path, ISDC_PLAN_WORKERS="0", **shared) as (doomed, replica, _),
        server_process(tmp_path, **shared) as (healthy, _, _),
        ThreadPoolExecutor(50) as clients,
    ):
        site, other = healthy.station(), healthy.station("other")

        def feed():
            while not stop.is_set():
                start = MIDNIGHT + timedelta(seconds=BATCH * len(statuses))
                body = {"start": start.isoformat(), "step_seconds": 1, "values": [8.0] * BATCH}
                statuses.append(
                    doomed.http.post(f"/api/v1{site.path}/series/renewable_power", json=body).status_code
                )

        def froze_with_the_lock():
            replica.send_signal(signal.SIGSTOP)
            # A commit that was already on its way frees the lock meanwhile.
            time.sleep(0.1)
            if not (caught := is_locked(postgres.url, "site")):
                replica.send_signal(signal.SIGCONT)
            return caught

        feeding = clients.submit(feed)
        try:
            eventually(froze_with_the_lock)
            stop.set()
            hold = clients.submit(site.hold, 1.0, from_now(hours=1))
            posts = [clients.submit(site.point, "export_limit", from_now(seconds=-k), 18) for k in range(45)]
            while not hold.done():
                assert [poll(one).status_code for one in (other, site)] == [200, 200]
                time.sleep(0.05)
            assert hold.result()["power_mw"] == poll(site).json()["power_mw"] == 1.0
            assert all(post.result()["accepted"] == 1 for post in posts)
        finally:
            stop.set()
            replica.send_signal(signal.SIGCONT)
        feeding.result()
        assert statuses[-1] == 503
        assert (
            site.values("renewable_power", start=MIDNIGHT + timedelta(seconds=BATCH * (len(statuses) - 1)))
            == []
        )
        assert Site(doomed, "site").setpoint()["source"] == "hold"


def test_while_postgresql_is_paused_polls_are_degraded_for_the_stated_time_and_sigterm_works(
    tmp_path, postgres
):
    settings = {"ISDC_DATABASE_URL": postgres.url, "ISDC_DEGRADED_FOR_S": "20", **NO_STUDIES}
    with server_process(tmp_path, **settings) as (api, server, _):
        site, unpolled = api.station(), api.station("unpolled")
        scada, revoked, unused = (api.key("read") for _ in range(3))
        assert [poll(site, key["key"]).json()["source"] for key in (scada, revoked)] == ["fallback"] * 2
        api.call("DELETE", f"/keys/{revoked['id']}")
        # No poll sees this hold before the database stops.
        hold = site.hold(1.0, from_now(seconds=8))
        with postgres.paused():
            paused_at, answer = datetime.now(UTC), poll(site, scada["key"]).json()
            assert (answer["degraded"], answer["source"], answer["power_mw"]) == (True, "hold", 1.0)
            for one, key in (
                (site, revoked),
                (site, unused),
                (unpolled, scada),
                (Site(api, "absent"), scada),
            ):
                assert poll(one, key["key"]).json()["code"] == "database_unavailable"

            answer = eventually(lambda: (now := poll(site, scada["key"]).json())["source"] != "hold" and now)
            assert datetime.fromisoformat(answer["at"]) >= datetime.fromisoformat(hold["until"])
            assert (answer["degraded"], answer["power_mw"]) == (True, 0.0)
            assert datetime.fromisoformat(answer["valid_until"]) <= paused_at + timedelta(seconds=20.5)
            assert api.http.get("/readyz", timeout=5).json()["checks"]["database"] == "unreachable"
            assert (
                api.refused("DELETE", f"{site.path}/hold", 503, timeout=30)["code"] == "database_unavailable"
            )
            eventually(lambda: poll(site, scada["key"]).status_code == 503, seconds=25)

        eventually(lambda: poll(site, scada["key"]).json().get("degraded") is False)
        assert api.metric('isdc_poll_seconds_count{outcome="degraded"}') >= 2
        assert api.metric('isdc_poll_seconds_count{outcome="failed"}') >= 5
        assert api.metric('isdc_http_errors_total{status="503"}') >= 7
        with postgres.paused():
            server.terminate()
            server.wait(25)


def test_after_a_spell_of_read_only_every_station_gets_its_plan_with_no_restart(tmp_path, postgres):
    settings = {"ISDC_DATABASE_URL": postgres.url, "ISDC_SCHEDULER": "true", **NO_STUDIES}
    with server_process(tmp_path, **settings) as (api, _, _):
        sites = [api.live_station(f"site-{k}") for k in range(10)]
        asked = [api.call("POST", f"{site.path}/hour-ahead", json={"soc": 0.5})["id"] for site in sites]
        eventually(lambda: api.get("/jobs", state="running"))
        with postgres.read_only():
            until = time.monotonic() + 8
            eventually(lambda: api.checks()["database"] == "read-only")
            refusal = api.refused("POST", "/keys", 503, json={"name": "k", "role": "read"})
            assert (refusal["code"], "read-only" in refusal["detail"]) == ("database_unavailable", True)
            while time.monotonic() < until:
                assert poll(sites[0]).status_code == 200
                time.sleep(0.2)
        eventually(lambda: api.http.get("/readyz").status_code == 200)
        assert {api.get(f"/jobs/{job_id}", wait=90)["state"] for job_id in asked} == {"succeeded"}
        for site in sites:
            eventually(lambda site=site: any(v["kind"] == "day_ahead" for v in site.versions(None)))
        api.settle()


@contextlib.contextmanager
def on_a_full_disk(data_dir, log):
    """The data is copied to a small file system that only the server sees."""
    if subprocess.run(["unshare", "-rm", "true"], capture_output=True).returncode:
        pytest.skip("this user may not make a file system of their own")
    (disk := data_dir.parent / "disk").mkdir()
    script = (
        'mount -t tmpfs -o size=8m tmpfs "$1" && cp "$2"/*.sqlite "$1" && ! cp /dev/zero "$1/filler" && '
        'TMPDIR="$1" exec "$3" serve --port 0'
    )
    with serving(["unshare", "-rm", "sh", "-c", script, "-", disk, data_dir, ISDC], disk, log) as server:
        # The server's own view of the file system.
        seen = Path(f"/proc/{server.pid}/root{disk}")
        yield server, (seen / "filler").unlink


@contextlib.contextmanager
def with_no_file_growing(data_dir, log):
    """As under a quota. Unlike a full disk, it can be had everywhere."""
    with serving(["sh", "-c", 'ulimit -S -f 4 && exec "$0" serve --port 0', ISDC], data_dir, log) as server:
        unlimited = (resource.getrlimit(resource.RLIMIT_FSIZE)[1],) * 2
        yield server, lambda: resource.prlimit(server.pid, resource.RLIMIT_FSIZE, unlimited)


@contextlib.contextmanager
def serving(command, data_dir, log):
    env = environment(data_dir, ISDC_ADMIN_KEY=ADMIN_KEY, ISDC_SCHEDULER="false", **NO_STUDIES)
    with log.open("w") as output:
        server = subprocess.Popen(command, env=env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        scribe = subprocess.Popen(["cat"], stdin=server.stdout, stdout=output)
    try:
        yield server
    finally:
        server.terminate()
        server.wait(30)
        server.stdout.close()
        scribe.wait(30)


@pytest.mark.parametrize("shortage", [on_a_full_disk, with_no_file_growing])
def test_on_a_full_disk_it_starts_gives_the_stored_setpoint_and_recovers_by_itself(tmp_path, shortage):
    data_dir, log = tmp_path / "data", tmp_path / "log"
    data_dir.mkdir()
    with server_process(data_dir, ISDC_PLAN_WORKERS="0", **NO_STUDIES) as (api, _, _):
        api.live_station().hold(1.0, from_now(hours=1))
    with shortage(data_dir, log) as (server, make_room), connected(server, log) as api:
        site = Site(api, "site")
        assert (site.setpoint()["power_mw"], site.setpoint()["degraded"]) == (1.0, False)
        refusal = api.refused("DELETE", f"{site.path}/hold", 503)
        assert (refusal["code"], "disk" in refusal["detail"]) == ("database_unavailable", True)
        assert "disk" in api.checks()["database"]
        assert site.setpoint()["source"] == "hold"

        make_room()
        eventually(lambda: api.http.get("/readyz").status_code == 200)
        assert site.hour_ahead(soc=0.5)["version"] == 1
        if shortage is with_no_file_growing:
            eventually(lambda: isdc(data_dir, "keys", "list").returncode == 0)
