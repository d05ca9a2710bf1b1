import json
from datetime import timedelta

import pytest

from app.store import alarms
from tests.support.receiver import Receiver
from tests.support.service import at, bearer, eventually, running_service


def deliver(site, start, minutes, power_mw):
    """A batch of battery power that arrives when it ends."""
    site.api.clock.now = at(start) + timedelta(minutes=minutes)
    site.send("battery_power", at(start), [power_mw] * 6 * minutes, 10)


def unpolled(api):
    with api.service.context.database.reading() as connection:
        return {alarm.code for alarm in alarms.standing(connection, "site")}


def times(alarm):
    return [alarm[name] and alarm[name][11:16] for name in ("raised_at", "cleared_at")]


@pytest.mark.both_databases
def test_with_no_plan_any_power_is_not_following_by_the_time_of_measurement(api):
    site = api.station()
    deliver(site, "10:00", 30, 1.5)
    assert "not_following" in unpolled(api)
    (alarm,) = site.stored_alarms("not_following")
    assert (alarm["severity"], *times(alarm)) == ("critical", "10:05", None)
    assert site.alarms()["not_following"]["id"] == alarm["id"]
    deliver(site, "10:30", 30, 0)
    assert "not_following" not in unpolled(api)
    assert [times(alarm) for alarm in site.stored_alarms("not_following")] == [["10:05", "10:40"]]


def test_a_battery_that_ignores_its_plan_is_not_normal(live):
    live.send("frequency", at("10:00"), [50.01, 49.99] * 21, 10)
    deliver(live, "10:00", 7, 0)
    assert live.alarms()["not_following"]["severity"] == "critical"


def test_a_fault_that_comes_and_goes_is_one_alarm(api):
    site = api.station()
    for hour in ("10", "11"):
        for minute in range(0, 60, 10):
            deliver(site, f"{hour}:{minute:02}", 8, 1)
            deliver(site, f"{hour}:{minute + 8:02}", 2, 0)
    assert [times(alarm) for alarm in site.stored_alarms("not_following")] == [["10:05", None]]


def test_a_backlog_gives_each_past_fault_once_even_when_it_is_followed_again(api):
    site = api.station()
    api.clock.now = at("14:00")
    site.send("battery_power", at("10:00"), ([1] * 20 + [0] * 100) * 2, 60)
    site.send("soc", at("09:00"), [0.5], 60)
    assert [times(alarm) for alarm in site.stored_alarms("not_following")] == [
        ["12:05", "12:30"],
        ["10:05", "10:30"],
    ]


def test_silence_does_not_clear_an_alarm_and_retracting_its_readings_does(api):
    site = api.station()
    deliver(site, "10:00", 30, 1.5)
    api.clock.now = at("15:00")
    assert {"not_following", "stale_battery_power"} <= set(site.alarms())
    span = {"start": at("10:00").isoformat(), "end": at("11:00").isoformat()}
    api.call("DELETE", f"{site.path}/series/battery_power", params=span)
    assert not {"not_following", "stale_battery_power"} & unpolled(api)


@pytest.mark.parametrize("values", [[50.0] * 180, [50.01, 46, 50.02]], ids=["frozen", "spike"])
def test_a_faulty_frequency_meter_raises_an_alarm(api, values):
    api.station().send("frequency", at("15:00", -1), values, 10)
    assert "frequency_implausible" in unpolled(api)


@pytest.mark.both_databases
def test_an_acknowledgement_records_who_and_when_once_and_clears_nothing(api):
    site = api.station()
    (alarm,) = site.stored_alarms("no_plan")
    key = api.call("POST", "/keys", json={"name": "Night shift", "role": "operate"})
    path = f"{site.path}/alarms/{alarm['id']}/acknowledge"
    first = api.call("POST", path, headers=bearer(key["key"]))
    assert (first["acknowledged_by"], first["acknowledged_at"]) == (
        f"Night shift ({key['id']})",
        "2025-03-09T16:00:00Z",
    )
    api.clock.now += timedelta(minutes=1)
    assert api.call("POST", path) == first == site.stored_alarms("no_plan")[0]
    assert first["cleared_at"] is None
    other = api.station("other")
    assert api.refused("POST", path.replace(site.path, other.path), 404)["code"] == "alarm_not_found"


def test_standing_and_past_alarms_can_be_listed_apart(api):
    site = api.station()
    assert "soc_unknown" in {alarm["code"] for alarm in api.get(f"{site.path}/alarms", standing=True)}
    site.point("soc", api.clock.now, 0.5)
    assert [alarm["code"] for alarm in api.get(f"{site.path}/alarms", standing=False)] == ["soc_unknown"]
    assert api.get(f"{site.path}/alarms", cleared_before=api.clock.now) == []


def test_alarms_are_pushed_to_those_who_ask_for_them(api):
    with Receiver().listen() as wanting, Receiver().listen() as other:
        api.call("POST", "/webhooks", json={"url": wanting.url, "events": ["alarm.raised", "alarm.cleared"]})
        api.call("POST", "/webhooks", json={"url": other.url})
        site = api.station()
        deliver(site, "10:00", 30, 1.5)
        deliver(site, "10:30", 30, 0)

        def pushed():
            messages = [json.loads(body) for _, body in wanting.received]
            return [(m["type"], *times(m["data"])) for m in messages if m["data"]["code"] == "not_following"]

        eventually(lambda: len(pushed()) == 2)
        assert pushed() == [("alarm.raised", "10:05", None), ("alarm.cleared", "10:05", "10:40")]
        assert other.received == []


def test_silence_is_noticed_with_nobody_polling_and_the_scheduler_off(tmp_path, clock):
    with running_service(tmp_path, clock, watch=True) as api:
        api.station().point("soc", clock.now, 0.5)
        clock.now += timedelta(minutes=20)
        eventually(lambda: {"stale_soc", "no_plan"} <= unpolled(api))


def test_retracting_a_spike_clears_its_alarm(api):
    site = api.station()
    site.send("soc", at("15:55", -1), [0.5, 0.5, 0.9, 0.5], 60)
    assert "soc_implausible" in unpolled(api)
    span = {"start": at("15:57", -1).isoformat(), "end": at("15:58", -1).isoformat()}
    api.call("DELETE", f"{site.path}/series/soc", params=span)
    assert "soc_implausible" not in unpolled(api)


def test_droop_power_that_arrives_before_its_frequency_is_no_false_alarm(live):
    live.hold(0, at("11:00"))
    live.send("frequency", at("10:06"), [50.01, 49.99] * 3, 10)
    deliver(live, "10:07", 10, 6 * (0.2 - 0.033))
    live.send("frequency", at("10:07"), [49.801, 49.799] * 30, 10)
    assert live.stored_alarms("not_following") == []
