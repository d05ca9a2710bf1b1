from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.support.service import MIDNIGHT, at, eventually, running_service
from tests.support.stations import DAY


def tick(api, moment):
    """Twice, because a holding plan waits to see whether a proper one can be made."""
    api.clock.now = moment
    for _ in range(2):
        api.service.timers.tick()
        api.settle()


def made(site, day=DAY):
    return [(v["kind"], v["effective_from"][11:16], v["created_at"][11:16]) for v in site.versions(day)]


def has_ordered_a_replan(api):
    newest = api.get("/jobs", kind="hour-ahead", limit=1)
    return newest and datetime.fromisoformat(newest[0]["created_at"]) == api.clock.now


def test_the_timers_run_a_whole_day_unattended(tmp_path, clock, monkeypatch):
    monkeypatch.setattr("app.operations.service.TICK_SECONDS", 0.02)
    clock.now = at("15:00", days=-1)
    with running_service(tmp_path, clock, scheduler=True) as api:
        site = api.station().with_history(clock.now).with_forecast()
        for count, moment in enumerate(
            [at("16:00", -1)] + [at("23:55", -1) + timedelta(hours=h) for h in range(24)]
        ):
            clock.now = moment
            eventually(lambda count=count: len(site.versions()) > count and has_ordered_a_replan(api))
            # A run that was overtaken by the clock's next jump would plan the later hour.
            api.settle()
        hourly = [("hour_ahead", f"{hour:02}:00", f"{(hour - 1) % 24:02}:55") for hour in range(24)]
        assert made(site) == [("day_ahead", "00:00", "16:00"), *hourly]
        for version in site.versions():
            assert api.get(f"{site.path}/plans/{version['id']}")["violations"] == []


def test_each_station_plans_at_its_own_local_time(api):
    api.clock.now = at("07:00", -1)
    east = api.station("east", timezone="Asia/Shanghai").with_forecast(at("00:00", -1), hours=72)
    west = api.station("west", timezone="America/Denver", schedule={"day_ahead_at": "11:30"})
    west.with_forecast(at("00:00", -1), hours=72)
    for moment, planned in (("07:59:59", [0, 0]), ("08:00", [1, 0]), ("17:29:59", [1, 0]), ("17:30", [1, 1])):
        tick(api, at(moment, -1))
        assert [sum(kind == "day_ahead" for kind, *_ in made(site)) for site in (east, west)] == planned


def test_tomorrow_starts_from_the_soc_projected_for_midnight(api, site):
    site.with_forecast(at("00:00", days=1)).day_ahead(initial_soc=0.5)
    api.clock.now = at("16:00")
    api.call("PUT", f"{site.path}/hold", json={"power_mw": -0.1, "until": at("00:00", days=1).isoformat()})
    site.point("soc", at("16:00"), 0.3)
    tick(api, at("16:00"))
    assert site.plan(DAY + timedelta(days=1))["initial_soc"] == pytest.approx(
        0.3 + 0.1 * 8 * 0.95 / 2, abs=0.03
    )


def test_day_ahead_is_retried_until_its_inputs_arrive(api):
    site = api.station().with_forecast(at("00:00", -1))
    for moment in ("16:00", "16:01", "16:15"):
        tick(api, at(moment, -1))
    assert [job["error"]["code"] for job in api.get("/jobs", state="failed")] == ["missing_input"] * 2
    assert "renewable_forecast" in site.alarms()["day_ahead_failed"]["detail"]
    assert "tomorrow_unplanned" in site.alarms()
    site.with_forecast()
    tick(api, at("16:16", -1))
    assert made(site) == [("day_ahead", "00:00", "16:16")]
    assert not {"day_ahead_failed", "tomorrow_unplanned"} & set(site.alarms())


def test_a_day_that_starts_with_no_forecast_keeps_regulating_and_yields_to_a_proper_plan(api, site):
    droop = site.day_ahead(initial_soc=0.5)["droop_coefficient"]
    tick(api, at("23:55"))
    api.clock.now = at("00:00", days=1)
    setpoint = site.setpoint()
    assert (setpoint["source"], setpoint["droop_coefficient"]) == ("fallback", droop)
    assert droop > 0
    assert site.plan()["kind"] == "holding"
    assert site.alarms()["holding_plan"]["severity"] == "critical"

    site.with_forecast(at("00:00", days=1))
    tick(api, at("00:20", days=1))
    assert (site.setpoint(at("00:30", 1))["source"], site.plan()["droop_coefficient"]) == ("day_ahead", droop)
    assert [step["kind"] for step in site.plan()["steps"][:3]] == ["holding", "holding", "day_ahead"]


def test_a_new_station_is_not_held_to_the_zero_droop_of_its_first_holding_plan(api):
    site = api.station()
    tick(api, at("09:03"))
    assert (site.plan()["kind"], site.plan()["droop_coefficient"]) == ("holding", 0)
    site.with_history().with_forecast()
    tick(api, at("09:20"))
    assert site.plan()["droop_coefficient"] > 0


def test_after_downtime_only_the_latest_run_is_caught_up(tmp_path, clock):
    with running_service(tmp_path, clock) as api:
        site = api.station().with_history(clock.now).with_forecast()
        tick(api, at("16:00", -1))
        tick(api, at("01:55"))
    for _ in range(2):
        with running_service(tmp_path, clock) as api:
            site.api = api
            tick(api, at("07:20"))
            assert made(site)[1:] == [("hour_ahead", "02:00", "01:55"), ("hour_ahead", "07:30", "07:20")]


@pytest.mark.parametrize(("day", "hours"), [(date(2025, 3, 30), 23), (date(2025, 10, 26), 25)])
def test_a_clock_change_neither_skips_nor_doubles_a_run(api, day, hours):
    midnight = datetime(day.year, day.month, day.day, tzinfo=ZoneInfo("Europe/Berlin")).astimezone(UTC)
    site = api.station(timezone="Europe/Berlin", step_seconds=3600, schedule={"day_ahead_at": "02:30"})
    site.with_forecast(midnight - timedelta(days=1), hours=96)
    tick(api, midnight - timedelta(hours=3))
    for half_hours in range(2 * hours):
        tick(api, midnight + timedelta(minutes=30 * half_hours - 5))
    starts = [
        datetime.fromisoformat(v["effective_from"]) for v in site.versions(day) if v["kind"] == "hour_ahead"
    ]
    assert starts == [midnight + timedelta(hours=hour) for hour in range(hours)]
    assert [version["kind"] for version in site.versions(day + timedelta(days=1))] == ["day_ahead"]


def test_a_station_can_re_plan_every_quarter_hour(api):
    site = api.station(schedule={"replan_minutes": 15, "lead_minutes": 2}).with_forecast()
    site.day_ahead(initial_soc=0.5)
    for minute in range(-2, 29, 5):
        tick(api, MIDNIGHT + timedelta(minutes=minute))
    assert [start for _, start, _ in made(site)[1:]] == ["00:00", "00:15", "00:30"]


def test_a_hold_that_runs_out_re_plans(api, site):
    site.day_ahead(initial_soc=0.5)
    tick(api, at("10:01"))
    api.call("PUT", f"{site.path}/hold", json={"power_mw": 0, "until": at("10:20").isoformat()})
    tick(api, at("10:21"))
    assert site.versions()[-1]["trigger"] == "hold"
