"""What the service survives. Every process here is real, and is killed for real."""

import contextlib
import itertools
import json
import re
import threading
from datetime import UTC, datetime, timedelta

import httpx
import pytest

from app.engines.studies.backtest.example import example
from tests.support.postgres import OwnServer, new_database
from tests.support.processes import descendants
from tests.support.receiver import Receiver
from tests.support.service import (
    ADMIN_KEY,
    MIDNIGHT,
    Site,
    connected,
    eventually,
    is_running,
    isdc_process,
    server_process,
)

pytestmark = pytest.mark.slow

BATCH = 20_000


def start_backtest(api):
    case = example().model_dump(mode="json") | {"strategies": ["adaptive", "paper"]}
    job_id = api.call("POST", "/studies/backtest", json=case)["id"]
    eventually(lambda: api.get(f"/jobs/{job_id}")["progress"]["detail"])
    return job_id


def kill(process):
    children = descendants(process.pid)
    process.kill()
    process.wait()
    assert children
    eventually(lambda: not any(map(is_running, children)), seconds=20)


def succeeds(api, job_id):
    return api.get(f"/jobs/{job_id}", wait=140)["state"] == "succeeded"


def test_kill_9_during_ingest_and_a_solve_with_the_receiver_down_loses_nothing(tmp_path):
    acknowledged = []

    def feed(site):
        with contextlib.suppress(httpx.TransportError):
            for batch in itertools.count():
                site.send("frequency", MIDNIGHT + timedelta(seconds=batch * BATCH), [50.01] * BATCH, 1)
                acknowledged.append(batch)

    with Receiver() as receiver:
        with server_process(tmp_path, ISDC_WEBHOOK_HOSTS="127.0.0.1") as (api, process, _):
            api.call("POST", "/webhooks", json={"url": receiver.url, "events": ["plan.created"]})
            site = api.station().with_forecast()
            first = site.day_ahead(initial_soc=0.5)
            study = start_backtest(api)
            feeder = threading.Thread(target=feed, args=(site,))
            feeder.start()
            eventually(lambda: len(acknowledged) >= 2)
            plans = [
                api.call("POST", f"{site.path}/day-ahead", json={"date": "2025-03-10"})["id"]
                for _ in range(3)
            ]
            assert api.get(f"/jobs/{study}")["state"] == "running"
            kill(process)
            feeder.join()

        receiver.listen()
        with server_process(tmp_path, ISDC_WEBHOOK_HOSTS="127.0.0.1") as (site.api, _, _):
            # The batch that was cut off is there whole or not at all.
            assert len(site.values("frequency")) / BATCH in (len(acknowledged), len(acknowledged) + 1)
            assert all(succeeds(site.api, job_id) for job_id in (study, *plans))
            versions = site.versions()
            assert (versions[0]["id"], sorted(v["job_id"] for v in versions[1:])) == (
                first["id"],
                sorted(plans),
            )
            # A message that was being sent at the kill waits out its lease.
            eventually(lambda: len(receiver.received) == len(versions), seconds=90)
    assert {json.loads(body)["data"]["id"] for _, body in receiver.received} == {v["id"] for v in versions}


def test_two_replicas_run_each_timer_once_and_a_dead_workers_job_passes_to_another(tmp_path):
    with new_database() as url, contextlib.ExitStack() as stack:
        shared = {"ISDC_DATABASE_URL": url, "ISDC_SCHEDULER": "true", "ISDC_WORKER_TIMEOUT_S": "4"}

        def start(name, *command, **variables):
            (tmp_path / name).mkdir()
            return stack.enter_context(isdc_process(tmp_path / name, *command, **shared, **variables))

        # All three meet an empty database at once.
        replicas = [start(name, "serve", "--port", "0", ISDC_STUDY_WORKERS="0") for name in ("one", "two")]
        doomed, _ = start("doomed", "worker", ISDC_PLAN_WORKERS="0")
        one, two = (stack.enter_context(connected(*replica)) for replica in replicas)
        study = start_backtest(one)
        kill(doomed)
        start("heir", "worker", ISDC_PLAN_WORKERS="0")

        # These run on the real clock. It is about noon for them, and no further run falls due for a while.
        now = datetime.now(UTC)
        quiet = {
            "timezone": f"Etc/GMT{now.hour - 12:+}",
            "schedule": {"lead_minutes": 20 if now.minute >= 45 else 5},
        }
        sites = [one.station(f"site-{n}", **quiet) for n in range(4)]
        for site in sites:
            site.with_forecast(now.replace(minute=0, second=0, microsecond=0), hours=72)
        for site in sites:
            eventually(lambda site=site: any(v["kind"] == "day_ahead" for v in site.versions(None)))
        assert succeeds(two, study)
        two.settle()
        for site in sites:
            versions = Site(two, site.name).versions(None)
            replans = [v["effective_from"] for v in versions if v["kind"] != "day_ahead"]
            assert [v["kind"] for v in versions].count("day_ahead") == 1
            assert len(replans) == len(set(replans))
        assert any(job["kind"] == "hour-ahead" for job in two.get("/jobs"))


def test_a_crash_of_postgresql_loses_no_write_and_no_job_and_needs_no_restart(tmp_path):
    with (
        OwnServer() as postgres,
        server_process(tmp_path, ISDC_DATABASE_URL=postgres.url) as (api, process, log),
    ):
        site = api.station().with_forecast()
        study = start_backtest(api)
        site.point("soc", MIDNIGHT, 0.42)
        plan = api.call("POST", f"{site.path}/day-ahead", json={"date": "2025-03-10"})["id"]
        postgres.crash()

        assert api.refused("GET", f"{site.path}/setpoint", 503)["code"] == "database_unavailable"
        assert api.http.get("/readyz").json()["checks"]["database"] == "unreachable"
        assert api.http.get("/healthz").status_code == 200
        postgres.start()

        eventually(lambda: api.http.get("/readyz").status_code == 200)
        assert site.values("soc") == [0.42]
        assert succeeds(api, study)
        assert succeeds(api, plan)
        assert len(site.versions()) == 1
        assert site.hour_ahead(MIDNIGHT)["version"] == 2

        request_id = api.http.post("/api/v1/keys", json={"name": "k", "role": "read"}).headers["x-request-id"]
        children = descendants(process.pid)
    assert process.returncode == 0
    eventually(lambda: not any(map(is_running, children)), seconds=20)
    lines = [
        json.loads(line) for line in log.read_text().splitlines() if not line.startswith("ISDC is starting")
    ]
    assert [line["status"] for line in lines if line.get("request_id") == request_id] == [201]
    assert not re.search(rf"{ADMIN_KEY}|isdc_[\w-]{{40}}", log.read_text())
