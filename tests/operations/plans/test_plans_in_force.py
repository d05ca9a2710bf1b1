from datetime import timedelta

import pytest

from app.engines.station.case import PlanCase
from app.engines.station.scheduling.planner import make_schedule
from app.operations.plans import runs as planning
from tests.support.service import MIDNIGHT, at
from tests.support.stations import DAY, station_json

pytestmark = pytest.mark.both_databases


def warnings(plan):
    return {warning["code"]: warning["detail"] for warning in plan["warnings"]}


def test_a_call_at_10_07_13_leaves_the_running_step_and_the_droop_alone(api, site):
    first = site.day_ahead(initial_soc=0.5)
    api.clock.now = at("10:07:13")
    second = site.hour_ahead(soc=0.4)

    assert second["effective_from"] == "2025-03-10T10:15:00Z"
    running = first["steps"][40]
    moved = (running["soc_end"] - running["soc_start"]) * 467 / 900
    assert second["initial_soc"] == pytest.approx(0.4 + moved, abs=1e-6)
    plan = site.plan()
    assert plan["steps"] == first["steps"][:41] + second["steps"]
    assert (plan["id"], plan["droop_coefficient"]) == (second["id"], first["droop_coefficient"])
    assert plan["expected"]["pfr_revenue"] == pytest.approx(first["expected"]["pfr_revenue"])
    now, soon = site.setpoint(), site.setpoint(at("10:15"))
    assert (now["source"], now["plan_id"], now["power_mw"]) == ("day_ahead", first["id"], running["power_mw"])
    assert now["valid_until"] == "2025-03-10T10:15:00Z"
    assert (soon["source"], soon["plan_id"]) == ("hour_ahead", second["id"])
    of_power = ("power_mw", "renewable_limit_mw", "reserves", "response_curve")
    assert api.get(f"{site.path}/droop") == {name: now[name] for name in now if name not in of_power}


def test_no_request_reaches_back_into_a_live_day(api, site):
    first = site.day_ahead(initial_soc=0.5)
    api.clock.now = at("10:07")
    site.send("frequency_integral_forecast", MIDNIGHT, [0.0] * 96, sigma=500)
    for later in (site.hour_ahead(at("08:00"), soc=0.5), site.day_ahead(initial_soc=0.5)):
        assert later["effective_from"] == "2025-03-10T10:15:00Z"
        assert (later["droop_coefficient"], later["droop_limited_by"]) == (
            first["droop_coefficient"],
            first["droop_limited_by"],
        )
    assert site.plan()["steps"][:41] == first["steps"][:41]


def test_a_step_that_begins_during_the_solve_is_left_alone(api, site, monkeypatch):
    site.day_ahead(initial_soc=0.5)
    api.clock.now = at("10:14:59.9")
    prepare = planning.prepare

    def slowly(*arguments):
        draft = prepare(*arguments)
        api.clock.now = at("10:15:00.1")
        return draft

    monkeypatch.setattr(planning, "prepare", slowly)
    assert site.hour_ahead(soc=0.5)["effective_from"] == "2025-03-10T10:30:00Z"


def test_the_droop_may_change_until_the_day_starts(site):
    first = site.day_ahead(initial_soc=0.5)
    site.send("frequency_integral_forecast", MIDNIGHT, [0.0] * 96, sigma=500)
    second = site.day_ahead(initial_soc=0.5)
    assert second["droop_coefficient"] < first["droop_coefficient"]
    assert site.plan(DAY)["steps"] == second["steps"]


def test_a_day_that_ran_live_is_closed_and_any_other_is_open(api, site):
    site.day_ahead(initial_soc=0.5)
    site.with_forecast(at("00:00", days=1))
    api.clock.now = at("12:00", days=5)
    assert api.refused("POST", f"{site.path}/day-ahead", 409, json={"date": str(DAY)})["code"] == "day_closed"
    api.refused("POST", f"{site.path}/hour-ahead", 409, json={"at": at("10:00").isoformat()})
    assert site.day_ahead(dry_run=True)["id"] is None
    assert len(site.versions()) == 1
    for _ in range(2):
        assert len(site.day_ahead(DAY + timedelta(days=1))["steps"]) == 96
    assert len(site.hour_ahead(at("10:00", days=1))["steps"]) == 56


def test_yesterdays_plan_is_never_served_as_todays(api, site):
    assert (site.setpoint()["power_mw"], site.setpoint()["droop_coefficient"]) == (0, 0)
    plan = site.day_ahead(initial_soc=0.5)
    assert site.setpoint(at("23:59:59.999"))["plan_id"] == plan["id"]
    api.clock.now = at("00:00", days=1)
    setpoint = site.setpoint()
    assert (setpoint["source"], setpoint["power_mw"], setpoint["plan_id"]) == ("fallback", 0, None)
    assert setpoint["droop_coefficient"] == pytest.approx(min(plan["droop_coefficient"], 80))
    assert api.refused("GET", f"{site.path}/plan", 404)["code"] == "no_plan"
    assert site.alarms()["no_plan"]["severity"] == "critical"


def test_a_version_never_changes_and_can_be_made_again_from_its_inputs(api, site):
    first = site.day_ahead(initial_soc=0.5)
    site.send("renewable_forecast", MIDNIGHT, [0.1] * 96)
    site.day_ahead(initial_soc=0.3)
    stored = api.get(f"{site.path}/plans/{first['id']}")
    case = PlanCase.model_validate(stored.pop("inputs"))
    assert stored == first
    assert [step.power_mw for step in make_schedule(case).steps] == [
        step["power_mw"] for step in first["steps"]
    ]


def test_missing_input_fails_the_job_and_names_the_gap(api):
    site = api.station().with_forecast(hours=13)
    job = api.job(f"{site.path}/day-ahead", {"date": str(DAY)})
    assert (job["state"], job["error"]["code"]) == ("failed", "missing_input")
    assert "renewable_forecast" in job["error"]["detail"]
    assert "2025-03-10T13:00:00+00:00" in job["error"]["detail"]
    assert api.refused("GET", f"/jobs/{job['id']}/result", 409)["missing"][0]["steps"] == 44


def test_a_stale_soc_gives_a_warning_and_a_stated_estimate(api, site):
    first = site.day_ahead(initial_soc=0.5)
    api.clock.now = at("04:00")
    site.point("soc", at("01:00"), first["steps"][3]["soc_end"] - 0.2)
    second = site.hour_ahead()
    estimate = first["steps"][15]["soc_end"] - 0.2
    assert second["initial_soc"] == pytest.approx(estimate, abs=1e-6)
    assert f"estimate of {estimate:.3f}" in warnings(second)["stale_soc"]


def test_with_no_soc_at_all_the_assumption_is_stated(site):
    assert "estimate of 0.500" in warnings(site.day_ahead())["soc_unknown"]


def test_commissioning_uses_only_measurements_from_before_the_start(api, site):
    api.clock.now = at("12:00", days=30)
    site.send("soc", at("23:59", days=-1), [0.3, None, 0.8], 60)
    plan = site.day_ahead()
    assert plan["initial_soc"] == 0.3
    assert "stale_soc" not in warnings(plan)


def test_a_corrected_time_zone_takes_over_from_the_old_plans(api, site):
    site.with_forecast(hours=48).day_ahead(initial_soc=0.5)
    api.clock.now = at("10:07")
    api.call("PUT", site.path, json=station_json(timezone="Asia/Shanghai"))
    assert site.setpoint()["source"] == "day_ahead"
    api.settle()
    plan = site.day_ahead(initial_soc=0.5)
    assert plan["effective_from"] == "2025-03-10T18:15:00+08:00"
    assert site.plan()["steps"] == plan["steps"]
    assert site.setpoint(at("10:15"))["plan_id"] == plan["id"]


def test_only_a_plan_in_force_clears_the_alarm_of_a_failed_run(api, site):
    site.day_ahead(initial_soc=0.5)
    api.clock.now = at("10:07")
    api.station(tariff=[])
    api.settle()
    # The same prices as the plan had are no reason for a new one.
    site.send("price", at("10:00"), [step["price"] for step in site.plan()["steps"][40:]])
    api.clock.now = at("10:08")
    site.hour_ahead(dry_run=True)
    assert "hour_ahead_failed" in site.alarms()
    api.clock.now = at("10:09")
    site.hour_ahead()
    assert "hour_ahead_failed" not in site.alarms()
