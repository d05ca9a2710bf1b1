"""Orders stay safe when SOC readings stop, stick, spike or come from a wrong clock."""

from datetime import timedelta

import numpy as np
import pytest

from app.operations.plans.following import follow_station
from app.store import stations
from tests.support.service import at

MINUTE = timedelta(minutes=1)
FULL_POWER_PER_MINUTE = 2 / 0.95 / 2 / 60
"""The SOC that 2 MW takes from 2 MWh in a minute."""


def believed(site):
    return site.api.get(f"{site.path}/status")["soc"]


def planned_soc(site, step):
    return site.plan()["steps"][step]["soc_start"]


@pytest.fixture
def held(api):
    """At 10:00, with no plan, and held at 2 MW until noon."""
    site = api.station()
    api.clock.now = at("10:00")
    site.hold(2, at("12:00"))
    return site


@pytest.mark.both_databases
def test_an_empty_battery_is_not_discharged_when_its_last_reading_grows_old(held):
    held.point("soc", at("10:00"), 0.05)
    for moment in (at("10:00"), at("10:05:01"), at("10:30"), at("11:59")):
        held.api.clock.now = moment
        assert (held.setpoint()["power_mw"], held.setpoint()["limited_by"]) == (0, ["soc"])
    held.api.clock.now = at("10:00", days=30)
    held.hold(2, at("12:00", days=30))
    assert held.setpoint()["power_mw"] == 0


def test_a_hold_counts_at_once_on_a_clock_that_has_microseconds(held):
    held.point("soc", at("10:00"), 0.5)
    for power in (1, -1, 0, 0.5):
        held.api.clock.now += timedelta(microseconds=1_234_567)
        held.hold(power, at("12:00"))
        assert held.setpoint()["power_mw"] == power
    held.api.clock.now += timedelta(microseconds=1_234_567)
    held.api.call("DELETE", f"{held.path}/hold")
    assert (held.setpoint()["source"], held.setpoint()["power_mw"]) == ("fallback", 0)


def test_with_no_more_readings_the_orders_take_out_exactly_what_was_there(held):
    held.point("soc", at("10:00"), 0.8)
    ordered_mwh = sum(held.setpoint(at("10:00") + k * MINUTE)["power_mw"] for k in range(120)) / 60
    assert ordered_mwh == pytest.approx((0.8 - 0.1) * 2 * 0.95)


def test_with_no_power_meter_an_unchanged_reading_is_not_ruled_out(held):
    for seconds in (0, 30, 60, 90, 120):
        held.api.clock.now = at("10:00") + timedelta(seconds=seconds)
        held.point("soc", held.api.clock.now, 0.5)
    span = believed(held)
    assert (span["lowest"], span["highest"]) == pytest.approx((0.5 - 2 * FULL_POWER_PER_MINUTE, 0.5))


def test_a_battery_that_stood_still_unmetered_and_then_ran_with_a_stuck_reading_is_not_overfilled(held):
    """It ignores a discharge for ten minutes. Then it charges, with a power meter."""
    soc = 0.7
    for minute in range(45):
        now = held.api.clock.now = at("10:00") + minute * MINUTE
        if minute == 10:
            held.hold(-2, at("12:00"))
        held.point("soc", now, 0.7)
        if minute >= 10:
            held.point("battery_power", now, power := held.setpoint()["power_mw"])
            soc -= power * 0.95 / 2 / 60
    assert soc == pytest.approx(0.9, abs=2e-3)


def test_a_reading_that_stuck_while_nothing_was_heard_does_not_empty_the_battery(held):
    held.point("soc", at("10:00"), 0.85)
    soc = 0.85
    for minute in range(60):
        now = held.api.clock.now = at("10:00") + minute * MINUTE
        if minute >= 15:
            held.point("soc", now, 0.84)
        power = held.setpoint()["power_mw"]
        if minute >= 15:
            held.point("battery_power", now, power)
        soc -= power / 2 * FULL_POWER_PER_MINUTE
    assert soc == pytest.approx(0.1, abs=1e-3)


def follow_orders(site, soc, minutes, reading, metered):
    """The battery does as it is told. `reading` gives what is reported of the minute and the true SOC."""
    for minute in range(minutes):
        now = site.api.clock.now = at("10:00") + minute * MINUTE
        if (value := reading(minute, soc)) is not None:
            site.send("soc", now - timedelta(seconds=2), [value] * 3, 1)
        power = site.setpoint()["power_mw"]
        if metered:
            site.point("battery_power", now, power)
        soc -= power / 2 * FULL_POWER_PER_MINUTE
    return soc


@pytest.mark.parametrize("metered", [False, True])
def test_a_reading_that_stuck_in_a_gap_leads_an_empty_battery_only_a_little_further(held, metered):
    soc = follow_orders(held, 0.6, 75, lambda m, _: 0.6 if m == 0 else 0.4 if m >= 45 else None, metered)
    assert soc == pytest.approx(0.1 - 0.02, abs=2e-3)
    assert "stuck in the gap" in held.alarms()["soc_implausible"]["detail"]


def test_a_battery_that_stopped_in_a_gap_runs_again_as_soon_as_its_reading_moves(held):
    held.point("soc", at("10:00"), 0.6)
    held.api.clock.now = at("10:45")
    held.send("soc", at("10:44:58"), [0.4] * 3, 1)
    assert believed(held)["value"] == pytest.approx(0.4, abs=0.001)
    assert held.setpoint()["power_mw"] == pytest.approx(0.02 * 2 * 0.95 * 4, abs=0.005)
    held.api.clock.now = at("10:46")
    held.point("soc", at("10:46"), 0.399)
    assert held.setpoint()["power_mw"] == 2


def test_a_reading_that_stands_where_soc_was_never_expected_is_believed_after_a_gap(held):
    held.point("soc", at("10:00"), 0.05)
    held.api.clock.now = at("11:00")
    held.send("soc", at("10:59:58"), [0.8] * 3, 1)
    assert held.setpoint()["power_mw"] == 2


def test_a_sensor_that_sticks_after_a_recalibration_is_safe_for_both_values(held):
    held.point("soc", at("09:59"), 0.8)
    assert follow_orders(held, 0.5, 60, lambda m, _: 0.8 if m == 0 else 0.45, True) == pytest.approx(
        0.1, abs=0.02
    )


def test_the_step_at_which_a_stuck_sensor_recovers_is_not_taken_for_noise(held):
    follow_orders(held, 0.85, 25, lambda m, soc: 0.85 if m < 20 else round(soc, 4), True)
    with held.api.service.context.database.reading() as connection:
        state = follow_station(connection, stations.get(connection, held.name), held.api.clock.now)
    assert state.followed.belief.soc.noise < 0.001


@pytest.mark.parametrize("metered", [True, False])
def test_a_stuck_reading_does_not_empty_the_battery(held, metered):
    soc = 0.85
    for minute in range(90):
        now = held.api.clock.now = at("10:00") + minute * MINUTE
        held.point("soc", now, 0.85)
        power = held.setpoint()["power_mw"]
        if metered:
            held.point("battery_power", now, power)
        soc -= power / 2 * FULL_POWER_PER_MINUTE
    assert (soc, power) == pytest.approx((0.1, 0), abs=1e-3)
    (alarm,) = held.stored_alarms("soc_implausible", "not_following")
    assert (alarm["code"], alarm["raised_at"], alarm["cleared_at"]) == (
        "soc_implausible",
        "2025-03-10T10:03:00Z",
        None,
    )


def test_a_reading_that_only_the_orders_call_stuck_still_counts_when_the_power_meter_returns(held):
    held.api.clock.now = at("10:20")
    held.send("soc", at("10:00"), [0.85] * 21, 60)
    held.send("battery_power", at("10:10"), [0] * 10, 60)
    assert (believed(held)["value"], believed(held)["highest"]) == pytest.approx(
        (0.85 - 10 * FULL_POWER_PER_MINUTE, 0.85)
    )


def test_a_plan_starts_from_the_estimate_and_not_from_a_stuck_reading(api, site):
    site.day_ahead(initial_soc=0.5)
    api.clock.now = at("10:30")
    site.send("battery_power", at("10:00"), [2] * 30, 60)
    site.send("soc", at("10:00"), [0.85] * 31, 60)
    assert site.hour_ahead()["initial_soc"] == pytest.approx(0.85 - 30 * FULL_POWER_PER_MINUTE)


def on_plan(site, seconds):
    step = site.plan()["steps"][40]
    return step["soc_start"] + (step["soc_end"] - step["soc_start"]) * (420 + seconds) / 900


def report(site, seconds, value):
    site.api.clock.now = at("10:07") + timedelta(seconds=seconds)
    site.point("soc", site.api.clock.now, value)
    site.api.settle()


def test_one_reading_of_zero_stops_discharge_until_the_next_and_changes_no_plan(live):
    power = live.setpoint()["power_mw"]
    for second in range(3):
        report(live, second, on_plan(live, second))
    report(live, 3, 0)
    assert live.setpoint()["power_mw"] == 0
    report(live, 4, on_plan(live, 4))
    assert (live.setpoint()["power_mw"], live.triggers()) == (power, [])
    assert "soc_implausible" in live.alarms()


def test_a_plan_that_was_made_from_a_wrong_first_reading_is_replaced_at_the_next(live):
    expected = planned_soc(live, 41)
    report(live, 0, 0)
    assert live.plan()["steps"][41]["power_mw"] < 0
    report(live, 1, on_plan(live, 1))
    assert planned_soc(live, 41) == pytest.approx(expected, abs=0.01)
    assert live.plan()["steps"][41]["power_mw"] > 0


def test_a_recalibration_wins_once_it_has_lasted_a_minute(live):
    expected = planned_soc(live, 41)
    for second in range(0, 120, 10):
        report(live, second, on_plan(live, second) - 0.3 * (second >= 30))
        shift = believed(live)["value"] - on_plan(live, second)
        assert shift == pytest.approx(-0.3 if second >= 90 else 0, abs=0.005)
    assert live.triggers() == ["soc"]
    assert planned_soc(live, 41) == pytest.approx(expected - 0.3, abs=0.01)


def test_a_sensor_that_drops_to_zero_for_good_is_found_out_once_energy_flows(api):
    site, soc = api.station(import_limit_mw=2), 0.6
    api.clock.now = at("10:00")
    site.send("soc", at("09:58"), [0.601, 0.6], 60)
    site.hold(-2, at("12:00"))
    for minute in range(60):
        now = api.clock.now = at("10:00") + minute * MINUTE
        site.point("soc", now, 0)
        site.point("battery_power", now, power := site.setpoint()["power_mw"])
        soc -= power * 0.95 / 2 / 60
    assert soc == pytest.approx(0.9, abs=0.01)


def test_soc_from_hours_ahead_is_left_out_and_the_rest_of_its_request_is_stored(api, site):
    points = [{"time": at(time, -1).isoformat(), "value": v} for time, v in (("15:59", 0.4), ("23:59", 0.9))]
    answer = api.call("POST", f"{site.path}/series/soc", json={"points": points})
    assert (answer["stored"], answer["accepted"], answer["rejected"]) == (1, 1, 1)
    assert [warning["code"] for warning in answer["warnings"]] == ["future_measurement"]
    assert site.point("soc", at("23:59:30", -1), 0.9)["stored"] == 0
    assert "7:59:30 ahead" in site.stored_alarms("clock_skew")[0]["detail"]
    api.clock.now = at("00:00")
    assert site.day_ahead()["initial_soc"] == 0.4
    assert site.stored_alarms("clock_skew")[0]["cleared_at"]


def test_soc_from_a_clock_that_is_two_minutes_fast_counts_at_once(held):
    held.point("soc", at("10:02"), 0.05)
    assert held.setpoint()["power_mw"] == 0
    assert "clock_skew" in held.alarms()


def test_soc_is_a_share_of_the_capacity_that_the_battery_reports(held):
    held.point("battery_capacity", at("10:00"), 1000, unit="kWh")
    held.point("soc", at("10:00"), 0.3)
    assert held.setpoint()["power_mw"] == pytest.approx(0.2 * 1 * 0.95 * 4)


def test_a_plan_uses_the_reported_capacity(api, site):
    site.day_ahead(initial_soc=0.5)
    site.point("battery_capacity", api.clock.now, 1)
    assert site.triggers() == ["limit"]
    for step in site.plan("2025-03-10")["steps"]:
        stored_mwh = (
            -step["power_mw"] / 4 * (0.95 if step["power_mw"] < 0 else 1 / 0.95) + step["pfr_energy_mwh"]
        )
        assert step["soc_end"] - step["soc_start"] == pytest.approx(stored_mwh / 1, abs=1e-6)


def test_the_estimate_does_not_depend_on_the_order_in_which_batches_arrive(api):
    random, estimates = np.random.default_rng(1), []
    power = random.uniform(0, 0.5, 360)
    soc = np.minimum(0.8 - np.cumsum(power) / 2 * FULL_POWER_PER_MINUTE / 6 + random.normal(0, 0.01, 360), 1)
    batches = [
        (kind, k, v[k : k + 30])
        for k in range(0, 360, 30)
        for kind, v in (("soc", soc), ("battery_power", power))
    ]
    api.clock.now = at("11:00")
    for name, order in (("tidy", range(24)), ("late", random.permutation(24))):
        site = api.station(name)
        for kind, first, values in (batches[k] for k in order):
            site.send(kind, at("10:00") + timedelta(seconds=10 * first), values.tolist(), 10)
        estimates.append(believed(site)["value"])
    assert estimates[1] == pytest.approx(estimates[0], abs=1e-4)
    assert estimates[0] == pytest.approx(0.8 - power.sum() / 2 * FULL_POWER_PER_MINUTE / 6, abs=0.005)
