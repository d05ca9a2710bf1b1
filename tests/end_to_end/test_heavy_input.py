"""Input that is within the limit on its bytes, and would take far more time or memory than that suggests."""

import json
import re
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import pytest

from app.engines.studies.grid_dispatch.example import ten_unit_fields
from app.engines.studies.registry import STUDIES
from app.operations.jobs.large import LARGE_BYTES
from tests.support.service import ADMIN_KEY, MIDNIGHT, bearer, server_process
from tests.support.stations import DAY, station_json

pytestmark = pytest.mark.slow

CAP_MB = 900


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    settings = {"ISDC_SOLVER_MEMORY_MB": str(CAP_MB), "ISDC_PLAN_WORKERS": "1"}
    with server_process(tmp_path_factory.mktemp("heavy"), **settings) as (api, server, _):
        yield api.station(), server


def while_polling(served, action):
    """No poll may wait as long as an EMS does, and the server's own memory must stay small."""
    site, server = served
    with ThreadPoolExecutor(1) as sender:
        sending = sender.submit(action)
        while not sending.done():
            site.api.call("GET", f"{site.path}/setpoint", timeout=3)
            time.sleep(0.05)
    assert int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{server.pid}/status").read_text())[1]) < 700_000
    return sending.result()


def backtest_with_strings():
    frequency = {"start": MIDNIGHT.isoformat(), "step_seconds": 1, "values": ["50.01"] * 2_100_000}
    days = {"first_day": str(DAY), "last_day": str(DAY)}
    return json.dumps({"station": station_json(), "series": {"frequency": frequency}, **days}).encode()


def test_a_large_case_with_its_numbers_as_strings_is_one_fault_and_stops_no_poll(served):
    api, case = served[0].api, backtest_with_strings()
    reader = bearer(api.key("read")["key"])
    while_polling(served, lambda: api.refused("POST", "/studies/backtest", 403, content=case, headers=reader))
    api.refused("POST", "/studies/backtest", 403, content="{", headers=reader)
    refusal = while_polling(served, lambda: api.refused("POST", "/studies/backtest", 422, content=case))
    assert [fault["field"] for fault in refusal["errors"]] == ["series.frequency.values.0"]


def test_the_console_guards_a_case_as_the_api_does(served):
    api, case = served[0].api, backtest_with_strings()
    for key, status, words in ((api.key("read")["key"], 403, "role"), (ADMIN_KEY, 422, "frequency.values.0")):
        with httpx.Client(base_url=api.http.base_url, timeout=150, trust_env=False) as browser:
            browser.post("/sign-in", data={"key": key})
            token = re.search(r'name="form_token" value="(\w+)"', browser.get("/studies").text)[1]
            form = {"data": {"form_token": token, "source": "file"}, "files": {"case": ("case.json", case)}}
            page = while_polling(served, lambda form=form: browser.post("/studies/backtest", **form))
            assert (page.status_code, words in page.text) == (status, True)


def test_a_body_of_unknown_fields_stops_no_poll(served):
    site, _ = served
    for method, path, count in (("PUT", site.path, 70_000), ("POST", "/studies/backtest", 900_000)):
        body = json.dumps(dict.fromkeys(range(count), 0))
        refusal = while_polling(
            served, lambda m=method, p=path, b=body: site.api.refused(m, p, 422, content=b)
        )
        assert "unknown" in refusal["detail"]


def test_a_large_case_of_any_study_is_the_same_job_as_a_small_one(served):
    api = served[0].api
    for name, study in STUDIES.items():
        case, once = study.example().model_dump_json(exclude_unset=True), {"Idempotency-Key": name}
        job = api.call("POST", f"/studies/{name}", content=case, headers=once)
        api.call("POST", f"/jobs/{job['id']}/cancel")
        assert (
            api.call("POST", f"/studies/{name}", content=case + " " * LARGE_BYTES, headers=once)["id"]
            == job["id"]
        )


def test_a_study_that_outgrows_its_memory_fails_by_name_and_the_next_one_runs(served):
    api, case = served[0].api, ten_unit_fields()
    units = []
    for k in range(100):
        unit = case["units"][0]
        powers = [unit["min_mw"] + (unit["max_mw"] - unit["min_mw"]) * n / 99 for n in range(100)]
        points = [{"power_mw": mw, "cost_per_hour": (20 + k / 10) * mw + 0.01 * mw**2} for mw in powers]
        units.append({**unit, "name": f"unit-{k}", "cost": {"points": points}})
    large = {"step_seconds": 900, "units": units, "load_mw": [9000 + n % 96 * 10 for n in range(2000)]}
    job = while_polling(served, lambda: api.job("/studies/grid-dispatch", large))
    assert job["error"]["code"] == "memory_exceeded"
    assert f"{CAP_MB} MB" in job["error"]["detail"]
    small = STUDIES["economics"].example().model_dump(mode="json")
    assert api.job("/studies/economics", small)["state"] == "succeeded"


def test_a_json_series_has_the_same_limit_on_values_as_a_file(served):
    site, _ = served
    for count in (10_000_001, 30_000_000):
        body = b'{"start": "2024-01-01T00:00:00Z", "step_seconds": 0.1, "values": [%s8]}' % (
            b"8," * (count - 1)
        )
        path = f"{site.path}/series/renewable_power"
        refusal = while_polling(served, lambda b=body, p=path: site.api.refused("POST", p, 413, content=b))
        assert (refusal["code"], f"{count:,}" in refusal["detail"]) == ("file_too_large", True)
    assert site.values("renewable_power") == []
