"""New prices and forecasts, corrections between the hourly runs, and orders to the plant."""

from datetime import timedelta

import pytest

from tests.support.service import MIDNIGHT, at
from tests.support.stations import DAY


@pytest.fixture
def trading(api):
    """At 10:02, with a curtailable plant, a small droop, and today and tomorrow planned."""
    site = api.station(renewable={"curtailable": True}, pfr={"droop_max": 5}).with_history(api.clock.now)
    site.with_forecast(hours=48).day_ahead(initial_soc=0.5)
    api.clock.now = at("10:02")
    site.day_ahead(DAY + timedelta(days=1))
    return site


def test_a_price_spike_is_planned_for_at_once_and_a_small_change_is_not(trading):
    trading.send("price", at("10:15"), [1070])
    assert trading.triggers() == []
    trading.send("price", at("10:15"), [10_000])
    assert trading.triggers() == ["price"]
    setpoint, plan = trading.setpoint(at("10:15")), trading.plan()
    assert setpoint["power_mw"] == pytest.approx(2 - setpoint["gain_mw_per_hz"] * plan["max_response_hz"])


def test_a_correction_looks_ahead_with_what_is_already_planned_for_tomorrow(trading):
    tomorrow = trading.plan(DAY + timedelta(days=1))
    ahead = trading.api.get(f"{trading.path}/plans/{trading.hour_ahead()['id']}")["inputs"]["lookahead"]
    assert ahead["day_ahead_power_mw"] == [step["power_mw"] for step in tomorrow["steps"]]
    assert set(ahead["droop_coefficient"]) == {tomorrow["droop_coefficient"]}


def test_a_forecast_that_changes_what_the_battery_can_do_tomorrow_plans_tomorrow_again(trading):
    trading.send("renewable_forecast", at("00:00", 1), [9] * 7, 3600)
    trading.api.settle()
    assert len(trading.versions(DAY + timedelta(days=1))) == 1
    trading.send("renewable_forecast", at("00:00", 1), [0] * 7, 3600)
    trading.api.settle()
    tomorrow = trading.plan(DAY + timedelta(days=1))
    assert (tomorrow["trigger"], min(step["power_mw"] for step in tomorrow["steps"][:28])) == ("forecast", 0)


def test_at_a_negative_price_the_plant_is_let_make_what_the_battery_wants_although_it_makes_nothing_yet(
    trading,
):
    assert trading.setpoint()["renewable_limit_mw"] is None
    trading.send("price", at("10:15"), [-500] * 2)
    trading.api.settle()
    trading.api.clock.now = at("10:15")
    trading.hold(-1, at("10:30"))
    trading.point("renewable_power", at("10:15"), 0)
    assert (trading.setpoint()["power_mw"], trading.setpoint()["renewable_limit_mw"]) == (0, 1)
    trading.point("soc", at("10:15"), 0.9)
    assert trading.setpoint()["renewable_limit_mw"] == 0


def test_a_curtailable_plant_is_given_the_grids_export_limit(trading):
    trading.point("export_limit", at("10:02"), 5)
    assert (trading.setpoint()["renewable_limit_mw"], trading.setpoint()["power_mw"]) == (5, 0)


def test_a_small_departure_of_soc_is_corrected_once_in_the_lead_time_of_a_step(trading):
    step = trading.plan()["steps"][40]
    for minute, expected in ((5, []), (9, []), (11, ["soc"]), (12, ["soc"])):
        planned = step["soc_start"] + (step["soc_end"] - step["soc_start"]) * minute / 15
        trading.api.clock.now = at(f"10:{minute:02}")
        trading.point("soc", trading.api.clock.now, planned - 0.03)
        assert trading.triggers() == expected


def test_margins_count_on_corrections_only_while_soc_is_being_reported(api):
    def widest_margin(name, seconds):
        site = api.station(name, pfr={"droop_max": 20}).with_history(api.clock.now).with_forecast()
        site.send("soc", api.clock.now - timedelta(hours=1), [0.5] * (3600 // seconds + 1), seconds)
        return max(step["soc_high"] - step["soc_low"] for step in site.day_ahead()["steps"])

    assert widest_margin("often", 60) < 0.6 * widest_margin("seldom", 900)


def test_a_curtailed_hour_settles_at_the_meter_against_the_station_with_no_battery(api):
    site = api.station(renewable={"curtailable": True}, pfr=None, export_limit_mw=5, tariff=[])
    api.clock.now = at("02:00")
    site.send("price", MIDNIGHT, [-20, 100], 3600)
    site.send("renewable_forecast", MIDNIGHT, [8, 3], 3600)
    site.send("renewable_power", MIDNIGHT, [1, 3], 3600)
    site.send("battery_power", MIDNIGHT, [-1, 0.9], 3600)
    actual = api.get(f"{site.path}/settlement")["actual"]
    assert [actual[name] for name in ("station_revenue", "battery_value", "curtailed_mwh")] == pytest.approx(
        [390, 90, 7]
    )
    assert "frequency_unknown" not in site.alarms()
