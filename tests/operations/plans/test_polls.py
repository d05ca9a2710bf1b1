"""A degraded answer is the answer that the database would have given."""

import asyncio
from datetime import datetime, timedelta

import pytest
from sqlalchemy.exc import OperationalError

from app.api.polls import Poller
from app.errors import IsdcError
from app.operations.access.callers import SERVICE
from app.operations.plans import polls
from app.operations.plans.setpoint import get_setpoint
from app.store import keys
from tests.support.service import at, bearer, eventually
from tests.support.stations import station_json

pytestmark = pytest.mark.both_databases


@pytest.fixture
def cut_off(api, monkeypatch):
    def refuse(_):
        raise OperationalError(None, None, ConnectionError("cut off"))

    def cut():
        api.settle()
        monkeypatch.setattr(api.service.context.database, "_connect", refuse)

    yield cut
    monkeypatch.undo()


def through_an_outage(site, cut_off, minutes=15):
    """The degraded answers, each compared with what the database gives for its moment."""
    api, start = site.api, site.api.clock.now
    api.settle()
    moments = [start + timedelta(seconds=s, microseconds=317) for s in range(0, 60 * minutes, 20)]
    expected = [get_setpoint(api.service.context, SERVICE, site.name, moment) for moment in moments]
    cut_off()
    answers = []
    for api.clock.now, stored in zip(moments, expected, strict=True):
        answers.append(answer := site.setpoint())
        assert datetime.fromisoformat(answer["valid_until"]) <= stored.valid_until
        wanted = stored.model_dump(mode="json", exclude={"valid_until"}) | {"degraded": True}
        assert {name: answer[name] for name in wanted} == wanted
    return answers


def test_it_moves_through_holds_limits_and_steps_that_no_poll_has_seen(live, cut_off):
    live.hold(-1.0, at("10:09:10.0004"))
    live.hold(0.3, at("10:20"), since=at("10:18").isoformat())
    live.send("battery_available_power", at("10:11"), [0.2], 120)
    answers = through_an_outage(live, cut_off)
    assert (answers[0]["power_mw"], answers[33]["power_mw"]) == (-1.0, 0.3)
    assert [answers[k]["source"] == "hold" for k in (6, 7, 32, 33, 39)] == [True, False, False, True, False]
    assert "battery_available_power" in answers[13]["limited_by"]


def test_soc_is_carried_along_the_orders_and_stops_at_its_floor(live, cut_off):
    live.hold(2.0, at("12:00"), droop_coefficient=0)
    live.point("soc", live.api.clock.now, 0.3)
    answers = through_an_outage(live, cut_off)
    battery = station_json()["battery"]
    stored_mwh = (0.3 - battery["soc_min"]) * battery["energy_mwh"]
    given_mwh = sum(answer["power_mw"] for answer in answers) * 20 / 3600
    # Unclamped, the hold would take 0.5 MWh. The first step takes its full 2 MW for 8 minutes.
    assert 2 * 8 / 60 < given_mwh <= stored_mwh * battery["discharge_efficiency"] < 0.5
    assert answers[-1]["limited_by"] == ["soc"]


def test_it_crosses_midnight_with_reserves_new_ratings_and_an_old_limit(live, cut_off):
    api = live.api
    live.point("battery_discharge_limit", at("10:06"), 0.9)
    api.clock.now = at("23:52")
    reserves = [{"name": "fcr", "preset": "continental-fcr"}]
    api.station(battery={"power_mw": 1.3}, import_limit_mw=5, reserves=reserves)
    live.send("reserve_award.fcr", at("00:00", 1), [0.1], 14400)
    live.setpoint()
    answers = through_an_outage(live, cut_off)
    assert (answers[0]["reserves"], answers[-1]["reserves"]) == ({"fcr": 0.0}, {"fcr": 0.1})
    assert answers[-1]["source"] == "fallback"


def test_it_never_reaches_past_what_was_read(live, cut_off):
    cut_off()
    live.api.clock.now += timedelta(minutes=21)
    assert live.api.refused("GET", f"{live.path}/setpoint", 503)["code"] == "database_unavailable"


def test_it_goes_only_to_a_key_that_is_still_good_for_the_station(live, cut_off):
    api, poll = live.api, f"{live.path}/setpoint"
    good, revoked_elsewhere = api.key("read"), api.key("read")
    outsider = api.call("POST", "/keys", json={"name": "other", "role": "read", "stations": ["other"]})
    for key in (good, revoked_elsewhere, outsider):
        api.call("GET", "/stations", headers=bearer(key["key"]))
    with api.service.context.database.writing() as connection:
        keys.revoke(connection, revoked_elsewhere["id"], api.clock.now)
    polls.keep_current(api.service.context)
    cut_off()
    assert api.call("GET", f"{live.path}/droop", headers=bearer(good["key"]))["degraded"]
    api.refused("GET", poll, 403, headers=bearer(outsider["key"]))
    for key in (revoked_elsewhere["key"], "wrong"):
        api.refused("GET", poll, 503, headers=bearer(key))
    api.refused("GET", poll, 503, params={"at": api.clock.now.isoformat()})


def test_what_another_process_stores_is_learnt_with_no_poll(live, cut_off, monkeypatch):
    context = live.api.service.context
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(context.database, "on_change", None)
        live.hold(-1.0, at("11:00"))
    polls.keep_current(context)
    cut_off()
    assert live.setpoint()["power_mw"] == -1.0


def test_an_answer_outlasts_a_history_of_seconds_and_the_next_step_is_ready_beforehand(live):
    context = live.api.service.context
    live.api.clock.now = at("10:14:30")
    live.send("frequency", at("10:04:30"), [50.01, 49.99] * 300, 1)
    live.setpoint()
    answers = context.last_setpoints["site"].live
    assert answers.ready(at("10:14:59.999"))
    polls.think_ahead(context)
    assert eventually(lambda: answers.ready(at("10:15"))) == get_setpoint(
        context, SERVICE, "site", at("10:15")
    )


def test_polls_that_share_a_look_miss_no_write_and_no_revocation(live, cut_off, monkeypatch):
    api, context = live.api, live.api.service.context
    api.station("other").hold(0.4, at("11:00"))
    good, revoked = api.key("read"), api.key("read")
    outsider = api.call("POST", "/keys", json={"name": "other", "role": "read", "stations": ["other"]})
    asked = [(key["key"], name) for key in (good, revoked, outsider) for name in ("site", "other", "none")]

    async def all_at_once():
        poller = Poller(context)
        answers = (poller.answer(secret, "127.0.0.1", name) for secret, name in asked)
        outcomes = await asyncio.gather(*answers, return_exceptions=True)
        return [one.status if isinstance(one, IsdcError) else one.power_mw for one in outcomes]

    live.hold(0.2, at("11:00"))
    assert asyncio.run(all_at_once()) == [0.2, 0.4, 404, 0.2, 0.4, 404, 403, 0.4, 403]
    assert set(polls.look_for_many(context, asked)) == {asked[k] for k in (0, 1, 3, 4, 7)}
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(context.database, "on_change", None)
        live.hold(-1.0, at("11:00"))
    with context.database.writing() as connection:
        keys.revoke(connection, revoked["id"], api.clock.now)
    assert asyncio.run(all_at_once()) == [-1.0, 0.4, 404, 401, 401, 401, 403, 0.4, 403]
    cut_off()
    assert asyncio.run(all_at_once()) == [-1.0, 0.4, 503, 503, 503, 503, 403, 0.4, 403]
