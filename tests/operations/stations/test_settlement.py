import pytest

from tests.support.service import MIDNIGHT, at
from tests.support.stations import DAY


@pytest.fixture
def planned(api):
    """A day with a gain of 6 MW/Hz, looked at the day after."""
    site = api.station(pfr={"droop_min": 20, "droop_max": 20}).with_history(api.clock.now).with_forecast()
    plan = site.day_ahead(initial_soc=0.5)
    api.clock.now = at("12:00", days=1)
    return site, plan


def settlement(site):
    return site.api.get(f"{site.path}/settlement", date=DAY)


def warnings(answer):
    return {warning["code"] for warning in answer["warnings"]}


def test_a_battery_that_follows_its_plan_on_a_quiet_grid_earns_what_was_expected(planned):
    site, plan = planned
    site.send("frequency", MIDNIGHT, [50.0] * 288, 300)
    site.send("soc", MIDNIGHT, [0.5] * 288, 300)
    site.send("battery_power", MIDNIGHT, [step["power_mw"] for step in plan["steps"]])
    answer = settlement(site)
    assert answer["planned"] == answer["day_ahead"] == plan["expected"]
    assert answer["actual"]["total_revenue"] == pytest.approx(plan["expected"]["total_revenue"])
    assert (answer["actual"]["failure_rate"], answer["actual"]["deviation_mwh"], answer["warnings"]) == (
        0,
        0,
        [],
    )


def test_undelivered_droop_and_soc_at_a_limit_are_failures(planned):
    site, _ = planned
    frequency, power, soc = [50.0] * 288, [0.0] * 288, [0.5] * 288
    # From 08:00 the grid asks for 1.2 MW for fifteen minutes, and gets it for ten.
    frequency[96:99], power[96:98], soc[200] = [49.767] * 3, [1.2] * 2, 0.9
    for kind, values in (("frequency", frequency), ("battery_power", power), ("soc", soc)):
        site.send(kind, MIDNIGHT, values, 300)
    answer = settlement(site)
    actual = answer["actual"]
    assert actual["failure_rate"] == pytest.approx(2 / 288)
    assert actual["total_revenue"] == pytest.approx(3600 * 286 / 288 - 1200 / 6 + 650 * 1.2 / 6)
    assert (answer["steps"][32]["failed_seconds"], answer["steps"][32]["actual_power_mw"]) == (300, 0.8)


def test_missing_telemetry_is_left_out_and_never_counted_as_zero(planned):
    site, _ = planned
    assert settlement(site)["actual"] is None
    site.send("frequency", MIDNIGHT, [50.0] * 288, 300)
    site.send("battery_power", MIDNIGHT, [-0.1] * 24)
    answer = settlement(site)
    assert (answer["settled_hours"], answer["actual"]["pfr_revenue"]) == (6, pytest.approx(900))
    assert answer["steps"][24]["actual_power_mw"] is answer["steps"][0]["actual_soc_end"] is None
    assert warnings(answer) == {"battery_power_gaps", "soc_gaps"}


def test_a_running_day_is_settled_up_to_now_and_a_hold_earns_its_own_droop(planned):
    site, _ = planned
    site.api.clock.now = at("01:00")
    hold = {"power_mw": 0, "droop_coefficient": 5, "until": at("09:00").isoformat()}
    site.api.call("PUT", f"{site.path}/hold", json=hold)
    site.api.clock.now = at("02:00")
    for kind, value in (("frequency", 50.0), ("battery_power", 0.0), ("soc", 0.5)):
        site.send(kind, MIDNIGHT, [value] * 25, 300)
    answer = site.api.get(f"{site.path}/settlement")
    assert (answer["until"], answer["warnings"]) == ("2025-03-10T02:00:00Z", [])
    assert answer["actual"]["pfr_revenue"] == pytest.approx(180 * (20 + 5) / 24)


def test_a_day_is_settled_in_the_steps_that_it_was_planned_in(planned):
    site, plan = planned
    site.api.station(pfr={"droop_min": 20, "droop_max": 20}, step_seconds=3600)
    assert settlement(site)["planned"] == plan["expected"]
    site.api.clock.now = at("10:07")
    site.day_ahead(initial_soc=0.5)
    answer = settlement(site)
    assert (len(answer["steps"]), answer["planned"]["pfr_revenue"]) == (96, pytest.approx(3600))
