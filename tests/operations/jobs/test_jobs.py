import pytest

from tests.support import studies
from tests.support.service import at, eventually, is_running, running_service
from tests.support.stations import DAY

pytestmark = pytest.mark.both_databases


def start_hanging(api, folder):
    pid_file = folder / "pid"
    case = {"action": "hang", "pid_file": str(pid_file), "until_file": str(folder / "go")}
    job = api.call("POST", "/studies/errand", json=case)
    eventually(pid_file.exists)
    return job["id"], int(pid_file.read_text())


def test_a_job_is_accepted_followed_and_fetched_and_its_process_stays_warm(api):
    response = api.http.post("/api/v1/studies/errand", json={"number": 4})
    assert (response.status_code, response.json()["state"]) == (202, "queued")
    job = api.http.get(response.headers["Location"], params={"wait": 60}).json()
    assert (job["kind"], job["state"], job["progress"]["fraction"], job["error"]) == (
        "errand",
        "succeeded",
        1,
        None,
    )
    result = api.get(f"/jobs/{job['id']}/result")
    assert result["doubled"] == 8
    assert api.result("/studies/errand", {})["pid"] == result["pid"]
    assert "errand" in api.refused("POST", "/studies/unheard-of", 404, json={})["detail"]
    assert "number" in api.refused("POST", "/studies/errand", 422, json={"number": "many"})["detail"]


def test_a_retry_with_the_same_key_is_the_same_job(api):
    key = {"Idempotency-Key": "order-17"}
    first, second = (api.call("POST", "/studies/errand", json={}, headers=key) for _ in range(2))
    assert [job["id"] for job in api.get("/jobs")] == [first["id"]] == [second["id"]]
    problem = api.refused("POST", "/studies/errand", 409, json={"number": 1}, headers=key)
    assert problem["code"] == "idempotency_conflict"


def test_progress_shows_and_a_cancel_ends_the_solver_process(api, tmp_path):
    job_id, pid = start_hanging(api, tmp_path)
    waiting = api.call("POST", "/studies/errand", json={})
    eventually(lambda: api.get(f"/jobs/{job_id}")["progress"]["detail"] == "halfway")
    assert api.refused("GET", f"/jobs/{job_id}/result", 409)["code"] == "job_not_finished"
    assert api.call("POST", f"/jobs/{waiting['id']}/cancel")["state"] == "cancelled"
    assert api.call("POST", f"/jobs/{job_id}/cancel")["state"] == "cancelled"
    eventually(lambda: not is_running(pid))
    assert api.result("/studies/errand", {})["doubled"] == 42
    assert api.get(f"/jobs/{waiting['id']}")["started_at"] is None


def test_a_plan_never_waits_behind_a_study(api, site, tmp_path):
    job_id, _ = start_hanging(api, tmp_path)
    assert site.day_ahead(initial_soc=0.5)["version"] == 1
    assert api.get(f"/jobs/{job_id}")["state"] == "running"
    (tmp_path / "go").touch()


def test_a_failure_keeps_its_reason_and_the_next_job_runs(api):
    for action, code, reason in (
        ("refuse", "infeasible", "Step 47"),
        ("crash", "solver_crashed", "exit code 7"),
        ("raise", "solver_failed", "ZeroDivisionError"),
    ):
        job = api.job("/studies/errand", {"action": action})
        assert (job["state"], job["error"]["code"]) == ("failed", code)
        assert reason in job["error"]["detail"]
    assert api.result("/studies/errand", {})["doubled"] == 42


@pytest.mark.parametrize(
    ("solver", "code", "deadline_s"),
    [
        (studies.hanging_solver, "deadline_exceeded", 0.5),
        (studies.crashing_solver, "solver_crashed", 60),
        (studies.overpowering_solver, "plan_rejected", 60),
    ],
)
def test_a_solver_that_goes_wrong_leaves_the_last_good_plan_in_force(
    tmp_path, clock, monkeypatch, solver, code, deadline_s
):
    with running_service(tmp_path, clock) as api:
        site = api.station().with_history(clock.now).with_forecast()
        plan = site.day_ahead(initial_soc=0.5)
    clock.now = at("10:07")
    monkeypatch.setattr("app.operations.plans.runs.gather_and_solve", solver)
    with running_service(tmp_path, clock, plan_deadline_s=deadline_s) as site.api:
        job = site.api.job(f"{site.path}/hour-ahead", {"soc": 0.5})
        assert (job["state"], job["error"]["code"]) == ("failed", code)
        assert site.plan(DAY) == plan
        assert site.setpoint(at("11:00"))["plan_id"] == plan["id"]


def test_a_job_that_is_running_at_shutdown_finishes_after_the_restart(tmp_path, clock):
    with running_service(tmp_path, clock) as api:
        job_id, pid = start_hanging(api, tmp_path)
    assert not is_running(pid)
    (tmp_path / "go").touch()
    with running_service(tmp_path, clock) as api:
        assert api.get(f"/jobs/{job_id}", wait=60)["state"] == "succeeded"


def test_plans_that_race_each_get_a_version_of_their_own(api, site):
    for _ in range(5):
        api.call("POST", f"{site.path}/day-ahead", json={"date": str(DAY), "initial_soc": 0.5})
    api.settle()
    assert [version["version"] for version in site.versions()] == [1, 2, 3, 4, 5]
