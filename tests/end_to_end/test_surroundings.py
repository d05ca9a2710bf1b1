"""What goes wrong around a real server: its clock, its folder, its solvers, its callers and its receivers."""

import contextlib
import sqlite3
from datetime import datetime
from pathlib import Path

import pytest

from app.engines.studies.grid_dispatch.example import ten_unit_fields
from tests.support.postgres import skip
from tests.support.receiver import Receiver
from tests.support.service import Site, bearer, eventually, from_now, server_process
from tests.support.stations import DAY

pytestmark = pytest.mark.slow

NO_STUDIES = {"ISDC_STUDY_WORKERS": "0", "ISDC_PLAN_WORKERS": "1"}


class WallClock:
    """The time of day as one server's C library tells it. Its monotonic clock is left alone."""

    def __init__(self, folder):
        library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)
        if library is None:
            skip("libfaketime is not installed")
        self._file = folder / "faketime"
        self.set(0)
        self.variables = {
            "LD_PRELOAD": str(library),
            "FAKETIME_TIMESTAMP_FILE": str(self._file),
            "FAKETIME_NO_CACHE": "1",
            "FAKETIME_DONT_FAKE_MONOTONIC": "1",
        }

    def set(self, seconds):
        self._file.with_suffix(".new").write_text(f"{seconds:+}\n")
        self._file.with_suffix(".new").replace(self._file)


def heartbeat(data_dir):
    with contextlib.closing(sqlite3.connect(data_dir / "isdc.sqlite")) as connection:
        return connection.execute("SELECT heartbeat_at FROM workers").fetchall()


@pytest.mark.parametrize("step_s", [30, 8 * 3600])
def test_a_clock_that_steps_back_undoes_nothing_and_stops_nothing(tmp_path, step_s):
    wall = WallClock(tmp_path)
    settings = {"ISDC_SCHEDULER": "true", "ISDC_WEBHOOK_HOSTS": "127.0.0.1", **NO_STUDIES, **wall.variables}
    with Receiver() as receiver, server_process(tmp_path, **settings) as (api, _, _):
        held, freed = api.live_station("held"), api.live_station("freed")
        hook = api.call("POST", "/webhooks", json={"url": receiver.url, "events": ["job.finished"]})
        freed.hour_ahead(soc=0.5, dry_run=True)
        eventually(lambda: any(one["attempts"] for one in api.get(f"/webhooks/{hook['id']}/deliveries")))
        freed.hold(1.0, from_now(hours=1))
        api.call("DELETE", f"{freed.path}/hold")
        freed.send("price", from_now(days=5).replace(minute=0, second=0, microsecond=0), [100.0])
        held.hold(1.5, from_now(hours=1), droop_coefficient=0)
        held.point("battery_available_power", from_now(), 0.5)
        before = held.setpoint()

        wall.set(-step_s)
        after = held.setpoint()
        assert (after["source"], after["power_mw"]) == ("hold", 0.5)
        assert datetime.fromisoformat(after["at"]) > datetime.fromisoformat(before["at"])
        assert api.metric("isdc_clock_lead_seconds") == pytest.approx(step_s, abs=3)
        assert freed.setpoint()["source"] != "hold"
        freed.send("price", from_now(days=5).replace(minute=0, second=0, microsecond=0), [200.0])
        assert freed.values("price") == [200.0]
        # The operator's clock has stepped too.
        freed.hold(-1.0, from_now(seconds=20 - step_s))
        assert freed.setpoint()["source"] == "hold"

        beat = heartbeat(tmp_path)
        eventually(lambda: heartbeat(tmp_path) != beat, seconds=20)
        receiver.listen()
        eventually(lambda: receiver.received, seconds=25)
        new = api.live_station("new")
        eventually(lambda: any(v["trigger"] == "timer" for v in new.versions(None)), seconds=25)
        assert api.http.get("/readyz").status_code == 200
        held.hold(0.25, from_now(hours=1), droop_coefficient=0)

    with server_process(tmp_path, **settings) as (api, _, _):
        held = Site(api, "held")
        assert held.setpoint()["power_mw"] == 0.25
        api.call("DELETE", f"{held.path}/hold")
        assert held.setpoint()["source"] != "hold"


def test_a_clock_that_steps_forward_ends_no_hold(tmp_path):
    wall = WallClock(tmp_path)
    with server_process(tmp_path, **NO_STUDIES, **wall.variables) as (api, _, _):
        site = api.live_station()
        site.hold(0.5, from_now(hours=1), droop_coefficient=0)
        wall.set(3 * 3600)

        def has_followed():
            setpoint = site.setpoint()
            assert (setpoint["source"], setpoint["power_mw"]) == ("hold", 0.5)
            return datetime.fromisoformat(setpoint["at"]) > from_now(hours=2)

        eventually(has_followed)
        assert "hold_extended" in site.alarms()


def test_no_file_in_the_working_directory_is_run(tmp_path):
    (folder := tmp_path / "somebody's project").mkdir()
    for name in ("app", "numpy", "random", "socket"):
        (folder / f"{name}.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')\n")
    with server_process(tmp_path, cwd=folder, **NO_STUDIES) as (api, _, _):
        site = api.station().with_forecast()
        assert site.day_ahead(initial_soc=0.5)["version"] == 1
        assert site.send("renewable_power", from_now(days=-20), [8.125] * 900_000, 1)["stored"] == 900_000
    assert not (tmp_path / "ran").exists()


def test_readiness_notices_solvers_that_fail_and_that_work_again(tmp_path):
    # Only in child processes, and only while the file exists, HiGHS cannot be called.
    (tmp_path / "sitecustomize.py").write_text(
        "import os, sys\n"
        "if sys.argv[0] == '-c':\n"
        "    import highspy\n"
        "    run = highspy.Highs.run\n"
        f"    broken = {str(tmp_path / 'broken')!r}\n"
        "    highspy.Highs.run = lambda self: os._exit(3) if os.path.exists(broken) else run(self)\n"
    )
    with server_process(tmp_path, PYTHONPATH=str(tmp_path), **NO_STUDIES) as (api, _, _):
        site = api.station().with_forecast()
        assert api.checks()["solvers"] == "ok"
        (tmp_path / "broken").touch()
        assert api.job(f"{site.path}/day-ahead", {"date": str(DAY)})["error"]["code"] == "solver_crashed"
        eventually(
            lambda: (
                api.checks()
                == {"database": "ok", "workers": "none for plans", "solvers": "failing", "timers": "off"}
            )
        )
        assert api.http.get("/readyz").status_code == 503
        assert site.setpoint()["source"] == "fallback"
        (tmp_path / "broken").unlink()
        eventually(lambda: api.http.get("/readyz").status_code == 200)
        assert site.day_ahead(initial_soc=0.5)["version"] == 1


def test_wrong_keys_from_its_address_never_lock_out_a_valid_key(tmp_path):
    with server_process(tmp_path, **NO_STUDIES) as (api, _, _):
        site, scada = api.station(), api.key("operate")["key"]
    with server_process(tmp_path, **NO_STUDIES) as (api, _, _):
        poll = f"/api/v1{site.path}/setpoint"
        statuses = [api.http.get(poll, headers=bearer(f"wrong-{k}")).status_code for k in range(22)]
        assert statuses == [401] * 20 + [429] * 2
        assert api.http.get(poll, headers=bearer(scada)).status_code == 200
        assert api.http.get("/api/v1/stations").status_code == 200
        assert api.http.post("/sign-in", data={"key": scada}).status_code == 303


def test_clean_stops_do_not_count_toward_worker_lost_and_kills_do(tmp_path):
    job_id, last_start = None, None
    for ending in ("terminate", "terminate", "kill", "kill", "kill"):
        with server_process(tmp_path, ISDC_PLAN_WORKERS="0") as (api, server, _):
            endless = ten_unit_fields() | {"mip_gap": 1e-6}
            job_id = job_id or api.call("POST", "/studies/grid-dispatch", json=endless)["id"]

            def new_start(job_id=job_id, last_start=last_start):
                job = api.get(f"/jobs/{job_id}")
                assert job["ended_at"] is None
                return job["started_at"] != last_start and job["started_at"]

            last_start = eventually(new_start)
            assert api.metric('isdc_oldest_job_age_seconds{queue="study",state="running"}') > 0
            getattr(server, ending)()
            server.wait(30)
    with server_process(tmp_path, ISDC_PLAN_WORKERS="0") as (api, _, _):
        assert api.get(f"/jobs/{job_id}", wait=60)["error"]["code"] == "worker_lost"


def test_a_webhook_answer_that_drips_is_cut_off_at_the_limit(tmp_path):
    with (
        Receiver() as receiver,
        server_process(tmp_path, ISDC_WEBHOOK_HOSTS="127.0.0.1", **NO_STUDIES) as (api, _, _),
    ):
        receiver.listen().drips = True
        hook = api.call("POST", "/webhooks", json={"url": receiver.url, "events": ["job.finished"]})
        api.station().with_forecast().day_ahead(initial_soc=0.5)

        def delivery():
            return api.get(f"/webhooks/{hook['id']}/deliveries")[0]

        assert eventually(lambda: delivery()["last_outcome"]) == "No answer within 10 s"
        receiver.drips = False
        eventually(lambda: delivery()["state"] == "delivered")
