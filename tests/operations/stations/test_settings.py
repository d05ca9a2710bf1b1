import pytest

from tests.support.service import MIDNIGHT, at
from tests.support.stations import DAY, station_json


def flat(price):
    return [{"from": "00:00", "to": "24:00", "price": price}]


@pytest.mark.both_databases
def test_a_day_settles_on_the_settings_that_it_ran_under(api):
    site = api.station(tariff=flat(100))
    for day, price in ((1, 200), (2, 300)):
        api.clock.now = at("00:00", day)
        site.send("battery_power", at("10:00", day - 1), [1], 3600)
        api.station(tariff=flat(price), battery={"wear_cost_per_mwh": day})
    settled = [api.get(f"{site.path}/settlement", date=f"2025-03-{day}")["actual"] for day in (10, 11)]
    assert [(day["energy_revenue"], day["wear_cost"]) for day in settled] == [
        (pytest.approx(100), 0),
        (pytest.approx(200), 1),
    ]


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"battery": {"energy_mwh": 2000}}, "battery.energy_mwh"),
        ({"renewable": {"rated_power_mw": 15000}}, "renewable.rated_power_mw"),
        ({"export_limit_mw": 18000}, "export_limit_mw"),
        ({"tariff": flat(0.35)}, "tariff"),
    ],
)
def test_a_setting_that_looks_like_the_wrong_unit_is_stored_with_a_warning(api, changes, field):
    answer = api.call("PUT", "/stations/site", json=station_json(**changes))
    assert [warning["detail"].split(":")[0] for warning in answer["warnings"]] == [field]
    assert api.call("PUT", "/stations/site", json=answer) == answer
    assert "warnings" not in api.call("PUT", "/stations/site", json=station_json())


def test_json_prices_that_look_as_if_per_kwh_give_a_warning_unless_their_unit_is_stated(site):
    prices = [0.35, 0.34, 0.36]
    assert [w["code"] for w in site.send("price", MIDNIGHT, prices)["warnings"]] == ["prices_look_per_kwh"]
    assert site.send("price", MIDNIGHT, prices, unit="CNY/MWh")["warnings"] == []


@pytest.mark.both_databases
def test_an_archived_station_gets_no_orders_runs_or_alarms_and_keeps_its_history(live):
    api, before = live.api, live.setpoint(at("10:00"))
    assert live.stored_alarms("soc_unknown")[0]["cleared_at"] is None
    api.call("DELETE", live.path)
    assert (api.get("/stations"), len(api.get("/stations", archived=True))) == ([], 1)
    assert (live.setpoint()["power_mw"], live.setpoint()["gain_mw_per_hz"]) == (0, 0)
    assert (live.setpoint(at("10:00")), live.plan(DAY)["version"]) == (before, 1)

    api.clock.now, jobs = at("16:55"), api.get("/jobs")
    api.service.timers.tick()
    assert api.get("/jobs") == jobs
    assert live.alarms() == {}
    assert all(alarm["cleared_at"] for alarm in live.stored_alarms())
    soc = {"points": [{"time": api.clock.now.isoformat(), "value": 0.5}]}
    for route, body in (("/series/soc", soc), ("/hour-ahead", {})):
        assert api.refused("POST", live.path + route, 409, json=body)["code"] == "station_archived"

    api.call("PUT", live.path, json=api.get(live.path))
    assert (live.setpoint()["source"], len(api.get("/stations"))) == ("day_ahead", 1)
