import json
import re
from datetime import date, datetime, timedelta

import pytest

from app.engines.station.case import PlanCase
from app.engines.station.schedule import Schedule, Step
from app.engines.station.scheduling.checker import check_schedule
from tests.support.service import Site, bearer, eventually, server_process
from tests.support.shared_data import shared_data

pytestmark = pytest.mark.slow


def violations(plan):
    fields = {name: plan[name] for name in Schedule.model_fields}
    fields["steps"] = [{name: step[name] for name in Step.model_fields} for step in plan["steps"]]
    return check_schedule(PlanCase.model_validate(plan["inputs"]), Schedule.model_validate(fields))


def test_a_measured_day_gets_a_day_ahead_plan_and_24_hourly_ones(tmp_path):
    folder = shared_data("backtests/nordic")
    case = json.loads((folder / "case.json").read_text())
    day, midnight = case["first_day"], datetime.fromisoformat(f"{case['first_day']}T00:00Z")
    with server_process(tmp_path) as (api, _, _):
        site = Site(api, "nordic")
        api.call("PUT", site.path, json=case["station"])
        for kind in ("frequency", "renewable_forecast", "renewable_power"):
            source = case["series"][kind]
            content = (folder / source["file"]).read_bytes()
            api.call(
                "POST", f"{site.path}/series/{kind}", content=content, params={"column": source["column"]}
            )
        first = site.day_ahead(day, initial_soc=0.5)
        for hour in range(24):
            # Regulation pushes SOC off the plan, one way and then the other.
            soc = site.plan(day)["steps"][4 * hour]["soc_start"] + 0.04 * (-1) ** hour
            site.hour_ahead(midnight + timedelta(hours=hour), soc=soc)

        versions = site.versions(day)
        assert [version["kind"] for version in versions] == ["day_ahead"] + ["hour_ahead"] * 24
        for version in versions:
            plan = api.get(f"{site.path}/plans/{version['id']}")
            assert violations(plan) == []
            assert plan["droop_coefficient"] == first["droop_coefficient"] > 0
            assert plan["inputs"]["frequency"]["history_hours"] >= 71
        assert [step["plan_id"] for step in site.plan(day)["steps"][::4]] == [v["id"] for v in versions[1:]]


def test_the_hosts_time_zone_makes_no_difference(tmp_path):
    plans = []
    for zone in ("UTC", "Pacific/Auckland"):
        (folder := tmp_path / zone).mkdir(parents=True)
        with server_process(folder, TZ=zone) as (api, _, _):
            site = api.station(timezone="Europe/Berlin")
            site.with_forecast(datetime.fromisoformat("2025-10-26T00:00+02:00"), hours=25)
            steps = site.day_ahead(date(2025, 10, 26), initial_soc=0.5)["steps"]
            plans.append([(step["start"], step["price"], step["power_mw"]) for step in steps])
            assert site.setpoint("2025-10-26T02:50:00+02:00")["valid_until"] == "2025-10-26T02:00:00+01:00"
    assert plans[0] == plans[1]
    assert len(plans[0]) == 100


def test_the_first_start_shows_an_admin_key_and_the_second_does_not(tmp_path):
    with server_process(tmp_path, ISDC_ADMIN_KEY="") as (_, _, log):
        key = re.search(r"isdc_\S+", log.read_text())[0]
    with server_process(tmp_path, ISDC_ADMIN_KEY="") as (api, process, log):
        assert "isdc_" not in log.read_text()
        assert api.call("GET", "/stations", headers=bearer(key)) == []
    assert process.returncode == 0


def test_the_demo_shows_a_synthetic_plan_is_fed_live_and_leaves_nothing_behind(tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    with server_process(tmp_path, "demo", TMPDIR=str(scratch)) as (api, _, log):
        site = Site(api, "demo")
        assert "synthetic" in log.read_text()
        assert "Synthetic" in api.get(site.path)["name"]
        assert len(site.plan()["steps"]) == 96
        assert site.setpoint()["droop_coefficient"] > 0
        fed = len(site.values("soc"))
        eventually(lambda: len(site.values("soc")) > fed)
    assert not list(scratch.glob("isdc-demo-*"))
    assert not list(tmp_path.glob("*.sqlite"))
