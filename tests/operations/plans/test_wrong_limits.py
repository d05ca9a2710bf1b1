"""Limits count by their time of measurement, and only a material change is planned for."""

from datetime import timedelta

import pytest

from app.operations.plans import runs
from tests.support.service import MIDNIGHT, at
from tests.support.stations import DAY

AVAILABLE = "battery_available_power"


def report(site, arrival, stamp, value, kind=AVAILABLE):
    site.api.clock.now = at(arrival)
    return site.point(kind, at(stamp), value)


def is_tripped(site, moment=None):
    setpoint = site.setpoint(moment and at(moment))
    return (setpoint["power_mw"], setpoint["gain_mw_per_hz"]) == (0, 0)


@pytest.mark.both_databases
def test_a_late_reading_does_not_lift_a_trip_that_was_measured_after_it(live):
    report(live, "10:08", "10:08", 0)
    report(live, "10:09", "10:09", 0)
    report(live, "10:10", "10:08:30", 2)
    assert is_tripped(live)
    assert live.values(AVAILABLE) == [0, 2, 0]


def test_a_late_trip_does_not_outlast_a_reading_that_was_measured_after_it(live):
    report(live, "10:08", "10:08", 2)
    report(live, "10:09", "10:09", 2)
    report(live, "10:10", "10:08:30", 0)
    assert not is_tripped(live)


def test_a_trip_that_is_dated_two_minutes_ahead_applies_now_and_its_end_waits(live):
    assert report(live, "10:07", "10:09", 0)["warnings"][0]["code"] == "early_limit"
    assert is_tripped(live)
    assert "clock_skew" in live.alarms()
    report(live, "10:10", "10:12", 2)
    assert [is_tripped(live, moment) for moment in ("10:06:59", "10:11:59", "10:12")] == [False, True, False]


def test_a_repeat_of_a_trip_that_is_dated_ahead_applies_now_once_a_late_reading_has_lifted_the_trip(live):
    report(live, "10:07", "10:07", 0)
    report(live, "10:10", "10:12", 0)
    report(live, "10:10", "10:09:30", 2)
    assert is_tripped(live)


def test_a_late_reading_does_not_bring_forward_a_limit_that_was_announced(live):
    report(live, "10:07", "10:40", 0)
    report(live, "10:30", "10:29", 1.9)
    assert [is_tripped(live, moment) for moment in ("10:31", "10:40")] == [False, True]


def test_readings_that_were_dated_ahead_do_not_lift_a_trip_that_came_after_them(live):
    report(live, "10:07", "10:07", 0.5)
    report(live, "10:08", "10:11", 2)
    report(live, "10:09", "10:09", 0)
    assert is_tripped(live, "10:12")


def test_a_trip_from_the_wrong_time_zone_applies_now_once_measurements_show_that_zone(live):
    report(live, "10:07", "18:07", 0)
    assert not is_tripped(live)
    report(live, "10:08", "18:08", 0.5, "soc")
    report(live, "10:08", "18:08", 0)
    assert is_tripped(live)


def test_a_schedule_does_not_lift_a_trip(live):
    report(live, "10:07", "10:07", 0)
    live.send(AVAILABLE, at("10:00"), [2] * 8)
    assert is_tripped(live)


@pytest.mark.parametrize("passing_mw", [0, 0.1])
def test_a_trip_over_midnight_leaves_the_next_day_its_droop(api, site, passing_mw):
    api.clock.now = at("23:49", -1)
    droop = site.day_ahead()["droop_coefficient"]
    api.clock.now = at("23:50", -1)
    site.point(AVAILABLE, api.clock.now, passing_mw)
    api.settle()
    assert "limit_may_pass" in {warning["code"] for warning in site.plan(DAY)["warnings"]}
    assert site.setpoint(MIDNIGHT)["droop_coefficient"] < droop / 5
    report(site, "00:10", "00:10", 2)
    api.settle()
    assert site.setpoint()["droop_coefficient"] == pytest.approx(droop, rel=0.01)
    assert droop > 10


def test_a_derating_that_has_stood_for_hours_lowers_tomorrows_droop_and_says_so(api, site):
    site.point(AVAILABLE, api.clock.now - timedelta(hours=5), 0.2)
    plan = site.day_ahead()
    assert plan["gain_mw_per_hz"] * plan["max_response_hz"] <= 0.2
    assert "droop_derated" in {warning["code"] for warning in plan["warnings"]}


@pytest.mark.parametrize(("values", "versions"), [((2.30, 2.31), []), ((1.30, 1.31), ["limit"])])
def test_a_limit_that_jitters_is_planned_for_at_most_once(live, values, versions):
    for second in range(60):
        report(live, f"10:07:{second:02}", f"10:07:{second:02}", values[second % 2])
        live.api.settle()
    assert live.triggers() == versions


@pytest.mark.parametrize(("phase", "versions"), [("prepare", 1), ("_solve", 2)])
def test_a_trip_that_ends_while_it_is_being_planned_for_is_planned_away(live, monkeypatch, phase, versions):
    do_phase = getattr(runs, phase)

    def lift_after_phase(*arguments):
        monkeypatch.setattr(runs, phase, do_phase)
        outcome = do_phase(*arguments)
        report(live, "10:07:01", "10:07:01", 2)
        return outcome

    monkeypatch.setattr(runs, phase, lift_after_phase)
    report(live, "10:07", "10:07", 0)
    assert live.triggers() == ["limit"] * versions
    assert live.plan()["steps"][41]["power_mw"] > 0


@pytest.mark.parametrize(("kind", "way"), [("battery_charge_limit", -1), ("battery_discharge_limit", 1)])
def test_a_limit_for_one_direction_leaves_the_other_and_cuts_the_gain(live, kind, way):
    report(live, "10:07", "10:07", 0.1, kind)
    assert live.triggers() == ["limit"]
    powers = [way * step["power_mw"] for step in live.plan()["steps"][41:]]
    assert max(powers) <= 0.1
    assert min(powers) < -0.1
    for power, expected in ((way, 0.1 * way), (-way, -way)):
        live.hold(power, at("11:00"))
        setpoint = live.setpoint()
        assert (setpoint["power_mw"], setpoint["limited_by"]) == (expected, [kind])
        assert setpoint["gain_mw_per_hz"] == pytest.approx(0.1 / 0.2)


def test_an_import_limit_cuts_charging_from_the_grid(api):
    site = api.station(import_limit_mw=2).with_history(api.clock.now)
    site.send("renewable_forecast", MIDNIGHT, [0] * 24, 3600)
    site.send("import_limit", MIDNIGHT, [0.25] * 24, 3600)
    assert min(step["power_mw"] for step in site.day_ahead()["steps"]) == -0.25
    api.clock.now = at("10:00")
    site.hold(-2, at("11:00"))
    assert (site.setpoint()["power_mw"], site.setpoint()["limited_by"]) == (-0.25, ["import_limit"])


def test_unknown_output_is_not_taken_for_none(api):
    site = api.station(export_limit_mw=15.5)
    site.hold(2, at("11:00"))
    assert site.setpoint()["power_mw"] == 0.5


def test_a_later_hold_waits_for_its_time_and_leaves_the_running_one(live):
    live.hold(0.1, at("10:10"))
    live.hold(-0.5, at("10:30"), since=at("10:12").isoformat())
    assert [live.setpoint(at(time))["source"] for time in ("10:09", "10:11", "10:12")] == [
        "hold",
        "day_ahead",
        "hold",
    ]
    assert live.setpoint(at("10:11"))["valid_until"] == "2025-03-10T10:12:00Z"
    live.api.call("DELETE", f"{live.path}/hold")
    (later,) = live.api.get(f"{live.path}/status")["later_holds"]
    assert (live.setpoint()["source"], live.setpoint(at("10:12"))["power_mw"]) == ("day_ahead", -0.5)
    live.api.call("DELETE", f"{live.path}/hold", params={"since": later["since"]})
    assert live.setpoint(at("10:12"))["source"] == "day_ahead"
    live.api.refused("DELETE", f"{live.path}/hold", 404, params={"since": later["since"]})


def warned(report):
    return {warning["code"]: warning["detail"] for warning in report["warnings"]}


@pytest.mark.parametrize("earlier", [[], ["10:07"]], ids=["first reading", "a repeat"])
def test_a_retry_does_not_lift_a_trip_that_has_the_same_time(live, earlier):
    for stamp in [*earlier, "10:08"]:
        report(live, stamp, stamp, 2)
    assert warned(report(live, "10:08:01", "10:08", 0)) == {}
    retry = report(live, "10:08:02", "10:08", 2)
    assert (retry["stored"], list(warned(retry))) == (0, ["limit_overruled"])
    assert is_tripped(live)
    assert warned(report(live, "10:08:03", "10:08", 1.5)) == {}
    assert not is_tripped(live)


def test_a_trip_from_a_slow_clock_that_changes_nothing_says_so(live):
    report(live, "10:07", "10:07", 2)
    report(live, "10:09", "10:09", 2)
    trip = report(live, "10:09:05", "10:08", 0)
    assert "of 2 is dated 2025-03-10T10:09:00" in warned(trip)["limit_overruled"]
    assert warned(report(live, "10:09:06", "10:08:30", 2)) == {}


def test_a_restore_names_the_trip_from_a_wrong_zone_that_keeps_it_from_counting(live):
    report(live, "10:07", "10:07", 2)
    live.point("soc", at("18:07"), 0.5)
    report(live, "10:08", "18:08", 0)
    assert "of 0 is dated 2025-03-10T18:08:00" in warned(report(live, "10:09", "10:09", 2))["limit_overruled"]
    assert is_tripped(live)
    span = {"start": at("18:08").isoformat(), "end": at("18:09").isoformat()}
    live.api.call("DELETE", f"{live.path}/series/{AVAILABLE}", params=span)
    assert warned(report(live, "10:10", "10:10", 2)) == {}
    assert not is_tripped(live)


def test_a_later_hold_that_a_newer_one_overrides_raises_an_alarm_until_it_is_set_anew(live):
    stop = {"since": at("10:20").isoformat(), "reason": "crew"}
    live.hold(0, at("10:40"), **stop)
    live.hold(0.1, at("11:00"))
    assert "at 0 MW from 2025-03-10T10:20:00" in live.alarms()["hold_overridden"]["detail"]
    live.hold(0, at("10:40"), **stop)
    assert "hold_overridden" not in live.alarms()
    assert [live.setpoint(at(moment))["power_mw"] for moment in ("10:19", "10:20", "10:40")] == [0.1, 0, 0.1]
