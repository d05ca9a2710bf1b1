"""From reserve prices to offers, orders and money, for a 10 MW / 20 MWh battery."""

from datetime import timedelta

import numpy as np
import pytest

from tests.support.service import MIDNIGHT, at
from tests.support.stations import DAY

FCR = {"name": "fcr", "preset": "continental-fcr"}
UP = {
    "name": "up",
    "response_curve": [[-0.3, 1], [-0.2, 0]],
    "block_minutes": 720,
    "gate": "12:00",
    "lot_mw": 0.5,
    "power_up_per_mw": 1,
    "power_down_per_mw": 0,
    "endurance_up_minutes": 30,
    "endurance_down_minutes": 0,
}


def seller(api, reserves=(FCR,), prices=None, **changes):
    """At 07:00 the day before, on a calm grid, with a flat energy price of 100."""
    api.clock.now = at("07:00", -1)
    battery = {"power_mw": 10, "energy_mwh": 20, "ramp_mw_per_step": None}
    plain = {
        "renewable": None,
        "pfr": None,
        "export_limit_mw": 10,
        "import_limit_mw": 10,
        "end_of_day_soc": None,
    }
    tariff = [{"from": "00:00", "to": "24:00", "price": 100}]
    site = api.station(
        battery=battery,
        reserves=list(reserves),
        deviation_cost_per_mwh=0,
        **{**plain, "tariff": tariff, **changes},
    )
    site.send("frequency", at("07:00", -2), [50.004, 49.996] * 720, 60)
    for name, price in (prices or {"fcr": 20}).items():
        site.send(f"reserve_price.{name}", MIDNIGHT, np.broadcast_to(price, 6).tolist(), 14400)
    return site


def offers(site, product="fcr"):
    site.api.settle()
    return [
        offer
        for offer in site.api.get(f"{site.path}/offers", date=DAY)["offers"]
        if offer["product"] == product
    ]


def offered_mw(site, product="fcr"):
    return [offer["mw"] for offer in offers(site, product)]


def codes(plan):
    return {warning["code"] for warning in plan["warnings"]}


@pytest.fixture
def sold(api):
    """At 10:07, with 8 MW of FCR sold all day."""
    site = seller(api)
    site.day_ahead(initial_soc=0.5)
    api.clock.now = at("10:07")
    site.point("soc", api.clock.now, 0.5)
    return site


@pytest.mark.both_databases
def test_the_timer_offers_whole_lots_before_the_gate_and_they_download(api):
    site = seller(api, prices={"fcr": [20, 20, -1, 20, 20, 20]})
    api.service.timers.tick()
    assert offers(site) == []
    api.clock.now = at("07:30", -1)
    api.service.timers.tick()
    assert offered_mw(site) == [8, 8, 0, 8, 8, 8]
    assert site.plan(DAY)["expected"]["reserve_revenue"] == 8 * 20 * 20
    rows = api.http.get(f"/api/v1{site.path}/offers", params={"format": "csv"}).text.splitlines()
    assert (rows[0].lstrip("\ufeff").split(",")[:5], len(rows)) == (
        ["product", "start", "end", "mw", "min_price"],
        7,
    )


def test_an_offers_least_price_is_the_trade_that_it_displaces(api):
    site = seller(api, prices={"fcr": 60})
    site.send("price", at("18:00"), [200], 3600)
    site.day_ahead(initial_soc=0.5)
    # Without the block, 10 MWh are sold at 200. Kept in store, each is worth 100.
    # What must be bought back for the next block's endurance also loses its charging loss.
    bought_back = 10 / 0.95 - (8 - 2 / 0.95)
    displaced = 10 * 200 - 10 / 0.95 * 100 - bought_back * (100 / 0.95 - 100)
    assert offered_mw(site) == [8] * 6
    assert [offer["min_price"] for offer in offers(site)] == pytest.approx(
        [0, 0, 0, 0, displaced / 32, 0], abs=0.01
    )
    site.send("reserve_price.fcr", at("16:00"), [displaced / 32 - 1], 14400)
    assert offered_mw(site)[4] < 8


def test_two_products_stack_within_power_and_energy(api):
    site = seller(api, [{**FCR, "max_mw": 4}, UP], {"fcr": 20, "up": 5})
    site.day_ahead(initial_soc=0.5)
    assert (offered_mw(site), offered_mw(site, "up")) == ([4] * 6, [10 - 4 * 1.25] * 2)
    setpoint = site.setpoint(at("10:00"))
    assert (setpoint["reserves"], setpoint["gain_mw_per_hz"]) == ({"fcr": 4, "up": 5}, 0)
    response = np.interp([-1, -0.25, -0.1, 0.005, 0.1, 1], *zip(*setpoint["response_curve"], strict=True))
    assert response == pytest.approx([9, 6.5, 2, 0, -2, -4])


def test_endurance_limits_what_is_offered(api):
    site = seller(api, [{**UP, "endurance_up_minutes": 240}], {"up": 50}, import_limit_mw=0)
    site.day_ahead(initial_soc=0.9)
    assert offered_mw(site, "up") == [np.floor(16 * 0.95 / 4 / 0.5) * 0.5] * 2


def test_what_is_sold_fits_the_connection_beside_a_plant(api):
    site = seller(api, renewable={"kind": "pv", "rated_power_mw": 20}, export_limit_mw=15)
    site.send("renewable_forecast", MIDNIGHT, [0, 0, 8, 12, 0, 0], 14400)
    site.day_ahead(initial_soc=0.5)
    assert offered_mw(site) == [8, 8, 15 - 1.25 * 8, 0, 8, 8]


def test_the_droop_shares_the_converter_and_the_curve_with_a_reserve(api):
    pfr = {"droop_min": 50, "droop_max": 50, "max_deviation_hz": 0.533, "revenue_per_droop_day": 0}
    site = seller(api, pfr=pfr)
    site.day_ahead(initial_soc=0.5)
    assert max(offered_mw(site)) == (10 - 10 * 0.5) / 1.25
    setpoint = site.setpoint(at("10:00"))
    by_hand = 10 * (0.1 - 0.033) + setpoint["reserves"]["fcr"] / 2
    assert np.interp(-0.1, *zip(*setpoint["response_curve"], strict=True)) == pytest.approx(by_hand)


def test_after_the_gate_an_offer_stands_whatever_the_prices_do(api):
    site = seller(api)
    site.day_ahead(initial_soc=0.5)
    api.clock.now = at("13:00", -1)
    site.send("price", at("18:00"), [5000], 3600)
    assert (site.triggers(), offered_mw(site), offers(site)[0]["is_final"]) == (["price"], [8] * 6, True)
    assert {(step["power_mw"], step["reserves"]["fcr"]) for step in site.plan(DAY)["steps"]} == {(0, 8)}


def test_nothing_is_offered_after_the_gate_or_without_a_price(api):
    site = seller(api, [FCR, UP], {"fcr": 20})
    api.clock.now = at("09:00", -1)
    assert {"gate_closed", "reserve_price_missing"} <= codes(site.day_ahead(initial_soc=0.5))
    assert site.setpoint(at("10:00"))["reserves"] == {"fcr": 0, "up": 0}


def test_a_gate_run_with_no_energy_prices_borrows_the_latest_days_and_warns(api):
    site = seller(api, tariff=[])
    site.send("price", at("00:00", -2), range(100, 124), 3600)
    plan = site.day_ahead(initial_soc=0.5)
    assert ("price_borrowed" in codes(plan), plan["steps"][-1]["price"]) == (True, 123)


@pytest.mark.parametrize(("awarded", "kept", "is_short"), [(3, 3, False), (9, 9, False), (12, 10, True)])
def test_an_award_replaces_the_offer_at_once_and_binds_as_far_as_it_can(sold, awarded, kept, is_short):
    sold.send("reserve_award.fcr", at("08:00"), [awarded], 14400)
    assert sold.setpoint()["reserves"] == {"fcr": kept}
    assert sold.triggers() == ["reserve"]
    assert [sold.plan()["steps"][k]["reserves"]["fcr"] for k in (41, 48)] == [awarded, 8]
    assert (offers(sold)[2]["mw"], offers(sold)[2]["awarded_mw"]) == (8, awarded)
    assert ("reserve_short" in sold.alarms()) == is_short


def test_a_derating_inside_a_sold_block_cuts_the_reserve_with_an_alarm(sold):
    sold.point("battery_available_power", at("10:07"), 5)
    setpoint = sold.setpoint()
    assert (setpoint["reserves"], setpoint["power_mw"], setpoint["response_curve"][0]) == (
        {"fcr": 5},
        0,
        [-5, 5],
    )
    assert "5 of 8 MW of fcr" in sold.stored_alarms("reserve_short")[0]["detail"]
    assert (sold.triggers(), "reserve_short" in codes(sold.plan())) == (["limit"], True)


def test_a_correction_may_use_the_power_that_is_kept_to_restore_soc(sold):
    sold.api.clock.now = at("10:10")
    sold.point("soc", at("10:10"), 0.15)
    assert sold.triggers() == ["soc"]
    assert sold.plan()["steps"][41]["power_mw"] == pytest.approx(-2)
    assert "reserve_short" in sold.alarms()


def test_below_its_floor_the_battery_delivers_no_reserve_that_would_drain_it(sold):
    sold.point("soc", at("10:07:01"), 0.05)
    assert (sold.setpoint()["reserves"], sold.setpoint()["limited_by"]) == ({"fcr": 0}, ["soc"])


def test_a_hold_that_leaves_the_reserve_no_room_is_obeyed_with_an_alarm(sold):
    sold.hold(2, at("11:00"))
    assert "response_does_not_fit" not in sold.alarms()
    sold.hold(3, at("11:00"))
    assert (sold.setpoint()["power_mw"], sold.setpoint()["reserves"]) == (3, {"fcr": 8})
    assert "response_does_not_fit" in sold.alarms()


def test_a_day_settles_reserve_that_was_delivered_and_not_what_failed(api):
    site = seller(api, [{**FCR, "failure_penalty_per_mw_hour": 30}])
    site.day_ahead(initial_soc=0.5)
    api.clock.now = at("02:00")
    # The grid asks for 4 MW for ten minutes, and gets it for five. SOC is too low for the endurance for ten.
    site.send("frequency", MIDNIGHT, [49.9] * 2 + [50.001, 49.999] * 11, 300)
    site.send("battery_power", MIDNIGHT, [4] + [0] * 23, 300)
    site.send("soc", MIDNIGHT, [0.2, 0.2] + [0.22] * 22, 300)
    api.settle()
    actual = api.get(f"{site.path}/settlement")["actual"]
    assert (actual["failure_rate"], actual["endurance_short_rate"]) == pytest.approx((1 / 24, 2 / 24))
    assert actual["reserve_revenue"] == pytest.approx(8 * 20 * 23 / 12)
    assert actual["total_revenue"] == pytest.approx(actual["reserve_revenue"] + 100 * 4 / 12 - 8 * 30 / 12)


def test_a_block_that_starts_on_the_evening_before_is_kept_by_that_days_plan(api):
    site = seller(api, [{"name": "dc", "preset": "gb-dc-low", "endurance_up_minutes": 60}], {"dc": 20})
    site.send("reserve_price.dc", at("23:00", -1), [20], 3600)
    site.day_ahead(DAY - timedelta(days=1), initial_soc=0.1)
    site.day_ahead()
    assert offered_mw(site, "dc") == [10] * 6
    evening = site.plan()["steps"][-4]
    assert (evening["reserves"], site.setpoint(at("22:59", -1))["reserves"]) == ({"dc": 10}, {"dc": 0})
    assert evening["soc_start"] >= 0.1 + 10 / 0.95 / 20


def test_a_product_that_the_station_lacks_is_refused_by_name(api):
    body = {"points": [{"time": MIDNIGHT.isoformat(), "value": 1}]}
    assert (
        "It has: fcr"
        in api.refused("POST", f"{seller(api).path}/series/reserve_price.ffr", 422, json=body)["detail"]
    )


def test_a_price_file_names_its_unit_per_mw_and_hour_and_downloads_again(api):
    site = seller(api)
    path = f"{site.path}/series/reserve_price.fcr"
    api.call("POST", path, content="time,fcr (CNY/kW/h)\n2025-03-11T00:00Z,0.012\n2025-03-11T01:00Z,0.013\n")
    assert site.values("reserve_price.fcr", start=at("00:00", 1)) == [12, 13]
    again = api.call("POST", path, content=api.http.get(f"/api/v1{path}", params={"format": "csv"}).content)
    assert (again["stored"], again["unit"]) == (0, "CNY/MW/h")


def test_a_product_cannot_be_removed_or_redefined_while_some_is_sold(sold):
    api, settings = sold.api, sold.api.get(sold.path)
    for reserves in ([], [{"name": "fcr", "preset": "gb-dc-low"}]):
        assert (
            api.refused("PUT", sold.path, 409, json={**settings, "reserves": reserves})["code"]
            == "reserve_sold"
        )
    api.call("PUT", sold.path, json={**settings, "reserves": [{**FCR, "max_mw": 5}]})
    sold.send("reserve_award.fcr", MIDNIGHT, [0] * 6, 14400)
    api.call("PUT", sold.path, json={**settings, "reserves": []})


def test_a_lone_award_lasts_its_block_and_one_that_splits_a_block_gives_a_warning(sold):
    assert sold.point("reserve_award.fcr", at("12:00"), 2)["warnings"] == []
    assert sold.setpoint(at("15:59"))["reserves"] == {"fcr": 2}
    assert sold.send("reserve_award.fcr", at("16:00"), [3] * 4, 3600)["warnings"] == []
    assert codes(sold.send("reserve_award.fcr", at("17:00"), [1], 14400)) == {"award_splits_block"}


def test_reserve_earns_nothing_while_the_battery_is_derated_below_it_even_on_a_calm_grid(sold):
    sold.send("battery_available_power", at("01:00"), [5], 3600)
    sold.send("frequency", MIDNIGHT, [50.001, 49.999] * 12, 300)
    sold.send("battery_power", MIDNIGHT, [0] * 24, 300)
    actual = sold.api.get(f"{sold.path}/settlement")["actual"]
    assert (actual["reserve_revenue"], actual["failed_hours"]) == pytest.approx((8 * 20, 1))


def test_an_award_for_the_day_after_tomorrow_plans_that_day_again(api):
    site = seller(api)
    api.clock.now = at("12:00", -2)
    site.day_ahead(initial_soc=0.5)
    site.send("reserve_award.fcr", MIDNIGHT, [3], 14400)
    assert (site.triggers(), site.plan(DAY)["steps"][0]["reserves"]) == (["reserve"], {"fcr": 3})
