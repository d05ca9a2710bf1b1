from datetime import datetime, timedelta

import pytest

from tests.support.service import at, bearer
from tests.support.stations import DAY

pytestmark = pytest.mark.both_databases


def test_a_derating_at_10_07_is_in_the_very_next_setpoint_and_the_next_plan(live):
    live.point("battery_available_power", at("10:07"), 0.2)
    setpoint = live.setpoint()
    assert (setpoint["power_mw"], setpoint["limited_by"]) == (0.2, ["battery_available_power"])
    assert setpoint["gain_mw_per_hz"] == pytest.approx(0.2 / 0.2)
    assert live.setpoint(at("10:06:59"))["limited_by"] == []
    assert live.triggers() == ["limit"]
    assert max(abs(step["power_mw"]) for step in live.plan()["steps"][41:]) <= 0.2
    assert live.plan()["droop_coefficient"] == 20

    live.api.clock.now = at("10:08")
    live.point("battery_available_power", at("10:08"), 0.2)
    assert live.triggers() == ["limit"]
    live.point("battery_available_power", at("10:08"), 2)
    assert live.setpoint()["limited_by"] == []


def test_an_outage_stops_power_and_droop_until_it_ends(live):
    live.send("battery_available_power", at("10:07"), [0], 180)
    assert (live.setpoint()["power_mw"], live.setpoint()["gain_mw_per_hz"]) == (0, 0)
    assert live.setpoint(at("10:10"))["gain_mw_per_hz"] == 6
    assert live.triggers() == []


def test_a_curtailment_order_leaves_only_the_room_above_measured_output(live):
    live.point("export_limit", at("10:07"), 9)
    live.point("renewable_power", at("10:07"), 8.9)
    setpoint = live.setpoint()
    assert (setpoint["power_mw"], setpoint["limited_by"]) == (pytest.approx(0.1), ["export_limit"])


def test_charging_stops_when_the_wind_does(live):
    live.api.clock.now = at("15:00")
    live.point("renewable_power", at("15:00"), 0.05)
    setpoint = live.setpoint()
    assert (setpoint["power_mw"], setpoint["limited_by"]) == (-0.05, ["import_limit"])


def test_soc_limits_power_to_what_is_left_however_old_the_reading_grows(live):
    live.point("soc", at("10:07"), 0.11)
    setpoint = live.setpoint()
    assert setpoint["power_mw"] == pytest.approx(0.01 * 2 * 0.95 / (8 / 60))
    assert (setpoint["limited_by"], setpoint["droop_coefficient"]) == (["soc"], 20)
    assert live.setpoint(at("10:14:59"))["power_mw"] == setpoint["power_mw"]


def test_below_the_floor_the_battery_neither_discharges_nor_offers_to(live):
    live.point("soc", at("10:07"), 0.05)
    assert (live.setpoint()["power_mw"], live.setpoint()["gain_mw_per_hz"]) == (0, 0)
    assert live.alarms()["soc_out_of_limits"]["severity"] == "critical"
    assert live.triggers() == ["soc"]
    assert live.plan()["steps"][41]["power_mw"] < 0


def test_soc_outside_the_margin_re_plans_once_and_inside_it_never(live):
    step = live.plan()["steps"][40]
    planned = step["soc_start"] + (step["soc_end"] - step["soc_start"]) * 7 / 15
    live.point("soc", at("10:07"), planned - 0.02)
    assert live.triggers() == []
    for second in (1, 2, 3):
        live.api.clock.now = at(f"10:07:0{second}")
        live.point("soc", live.api.clock.now, planned - 0.32)
        assert live.triggers() == ["soc"]


def test_a_limit_for_a_planned_tomorrow_plans_it_again(api, site):
    site.day_ahead(initial_soc=0.5)
    site.send("battery_available_power", at("10:00"), [0] * 8)
    api.settle()
    plan = site.plan(DAY)
    assert (plan["kind"], plan["trigger"]) == ("day_ahead", "limit")
    assert {step["power_mw"] for step in plan["steps"][40:48]} == {0}


def test_a_hold_overrides_the_plan_until_its_time_and_is_still_clamped(live):
    api = live.api
    api.call("PUT", f"{live.path}/hold", json={"power_mw": -1.5, "until": at("10:20").isoformat()})
    setpoint = live.setpoint()
    assert (setpoint["source"], setpoint["power_mw"], setpoint["droop_coefficient"]) == ("hold", -1.5, 20)
    assert live.setpoint(at("10:16"))["valid_until"] == "2025-03-10T10:20:00Z"
    assert [live.setpoint(at(t))["source"] for t in ("10:06", "10:20")] == ["day_ahead"] * 2
    assert "on_hold" in live.alarms()
    live.send("battery_available_power", at("10:07"), [1], 60)
    assert live.setpoint()["power_mw"] == -1


def test_releasing_a_hold_returns_to_a_corrected_plan(live):
    api, hold = live.api, {"power_mw": 0, "droop_coefficient": 5, "until": at("18:00").isoformat()}
    api.call("PUT", f"{live.path}/hold", json=hold)
    api.clock.now = at("12:07")
    live.point("soc", api.clock.now, 0.88)
    assert live.triggers() == []
    api.call("DELETE", f"{live.path}/hold")
    assert live.setpoint()["source"] == "day_ahead"
    assert live.setpoint(at("11:00"))["source"] == "hold"
    assert live.triggers() == ["hold"]
    api.refused("GET", f"{live.path}/hold", 404)


def test_a_hold_that_the_battery_cannot_follow_is_refused(live):
    sound = {"power_mw": 0, "until": at("18:00").isoformat()}
    for fault in ({"power_mw": 2.5}, {"droop_coefficient": 21}, {"until": at("10:00").isoformat()}):
        problem = live.api.refused("PUT", f"{live.path}/hold", 422, json={**sound, **fault})
        assert problem["detail"].startswith(*fault)


def test_a_remembered_answer_changes_at_the_very_instant_that_a_fresh_one_does(live):
    live.send("battery_available_power", at("10:07:20.5"), [0.25], 60)
    live.api.clock.now = at("10:11:05")
    live.point("export_limit", at("10:09:10"), 8.1)
    live.point("renewable_power", at("10:09:30"), 7.9)
    live.point("soc", at("10:10:10"), 0.1)
    live.api.call("PUT", f"{live.path}/hold", json={"power_mw": -1, "until": at("10:11:50").isoformat()})
    live.api.settle()
    changes = ["10:07:20.5", "10:08:20.5", "10:09:10", "10:09:30", "10:10:10", "10:11:05", "10:11:50"]
    edges = [at(time) for time in (*changes, "10:14:30", "10:15", "10:15:10")]
    moments = [moment for edge in edges for moment in (edge - timedelta(milliseconds=1), edge)]

    def fresh(moment):
        live.api.service.context.last_setpoints.clear()
        return live.setpoint(moment)

    expected = [fresh(moment) for moment in moments]
    for before, after in zip(expected[: 2 * len(changes) : 2], expected[1::2], strict=False):
        assert before["power_mw"] != after["power_mw"]
    assert [live.setpoint(moment) for moment in moments] == expected
    assert [live.setpoint(moment) for moment in reversed(moments)] == expected[::-1]


def test_a_derating_that_comes_in_a_batch_of_readings_stands(live):
    def batch(minute):
        points = [{"time": at(f"10:0{minute}:5{second}").isoformat(), "value": 0.2} for second in range(3)]
        return live.api.call("POST", f"{live.path}/series/battery_available_power", json={"points": points})

    assert batch(6)["end"] is None
    assert live.setpoint()["power_mw"] == 0.2
    assert live.triggers() == ["limit"]
    live.api.clock.now = at("10:08")
    assert batch(7)["stored"] == 0
    lapsed = live.send("export_limit", at("10:07:57"), [5, 5, 5], 1)
    assert [warning["code"] for warning in lapsed["warnings"]] == ["limit_lapses"]


@pytest.mark.parametrize("change", [{"battery": {"power_mw": 0.5}}, {"renewable": {"rated_power_mw": 60}}])
def test_new_ratings_cut_the_gain_of_a_frozen_droop(api, change):
    site = api.station().with_history(api.clock.now).with_forecast()
    plan = site.day_ahead(initial_soc=0.5)
    api.clock.now = at("10:07")
    api.station(**change)
    api.settle()
    rating = change.get("battery", {}).get("power_mw", 2)
    for moment in (at("10:07"), at("10:15"), at("10:15", days=1)):
        setpoint = site.setpoint(moment)
        assert "battery_available_power" in setpoint["limited_by"]
        assert setpoint["droop_coefficient"] < plan["droop_coefficient"] / 2
    response_hz = site.plan()["max_response_hz"]
    assert site.setpoint(at("10:15"))["gain_mw_per_hz"] * response_hz <= rating * 1.001


@pytest.mark.parametrize("change", [{"step_seconds": 3600}, {"timezone": "Europe/Berlin"}])
def test_new_steps_are_planned_at_once_and_keep_the_days_droop(api, change):
    site = api.station().with_history(api.clock.now).with_forecast(hours=48)
    droop = site.day_ahead(initial_soc=0.5)["droop_coefficient"]
    api.clock.now = at("10:07")
    api.station(battery={"energy_mwh": 0.2}, **change)
    assert site.triggers() == ["settings"]
    assert (site.plan()["kind"], site.plan()["droop_coefficient"]) == ("day_ahead", droop)
    assert datetime.fromisoformat(site.setpoint()["valid_until"]) == at("10:15")


def test_a_plain_poll_is_answered_and_refused_exactly_as_one_that_names_the_time(live):
    http, now = live.api.http, {"at": live.api.clock.now.isoformat()}
    for station, headers, status in (("site", {}, 200), ("none", {}, 404), ("site", bearer("wrong"), 401)):
        path, headers = f"/api/v1/stations/{station}/setpoint", {"X-Request-ID": "same", **headers}
        plain, timed = (http.get(path, params=params, headers=headers) for params in ({}, now))
        assert plain.status_code == timed.status_code == status
        assert (plain.content, plain.headers) == (timed.content, timed.headers)
