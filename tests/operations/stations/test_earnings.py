import csv
import io
from datetime import timedelta

import openpyxl
import pytest

from app.engines.station.accounts.ledger import Accounts
from app.operations.access.callers import SERVICE
from app.operations.stations import earnings as operation
from app.operations.upkeep.retention import apply_retention
from tests.support.service import MIDNIGHT, at
from tests.support.stations import DAY

FLAT = [{"from": "00:00", "to": "24:00", "price": 100}]
DROOP = {"droop_min": 20, "droop_max": 20}


def day(n):
    return DAY + timedelta(days=n)


def earnings(site, first=0, last=2):
    return site.api.get(f"{site.path}/earnings", first_day=day(first), last_day=day(last))


def by_day(answer, name="energy_revenue"):
    return [one[name] and round(one[name], 6) for one in answer["by_day"]]


def codes(answer):
    return {warning["code"] for warning in answer["warnings"]}


@pytest.fixture
def trader(api):
    """At 100 a MWh it sells 2.4 MWh on the first day, is not heard on the second, and 3 MWh on the third."""
    site = api.station(tariff=FLAT, pfr=None, renewable=None, import_limit_mw=2)
    api.clock.now = at("12:00", days=5)
    site.send("battery_power", MIDNIGHT, [0.1] * 24, 3600)
    site.send("battery_power", at("00:00", days=2), [0.5] * 6, 3600)
    return site


@pytest.fixture
def settlements(monkeypatch):
    """The days that are worked out from telemetry, in order."""
    seen, settle_day = [], operation.settle_day

    def counting(*arguments):
        seen.append(arguments[3])
        return settle_day(*arguments)

    monkeypatch.setattr(operation, "settle_day", counting)
    return seen


@pytest.mark.both_databases
def test_days_are_their_settlements_and_a_missing_day_is_null_and_never_zero(trader):
    answer = earnings(trader, -1, 2)
    assert by_day(answer) == [None, 240, None, 300]
    assert by_day(answer, "settled_hours") == [0, 24, 0, 6]
    total = answer["total"]
    assert (total["total_revenue"], total["discharged_mwh"]) == pytest.approx((540, 5.4))
    assert (total["currency"], total["hours"], total["settled_hours"]) == ("CNY", 96, 30)
    assert codes(answer) == {"days_missing", "days_incomplete", "days_unplanned"}
    actual = trader.api.get(f"{trader.path}/settlement", date=day(2))["actual"]
    assert {name: answer["by_day"][3][name] for name in Accounts.model_fields} == actual
    assert earnings(trader, 3, 4)["total"]["total_revenue"] is None


@pytest.mark.both_databases
def test_a_stored_day_is_settled_again_after_late_data_a_price_and_a_retraction(trader, settlements):
    first = earnings(trader)
    settlements.clear()
    trader.send("battery_power", at("00:00", days=5), [1.0], 3600)
    assert (earnings(trader), settlements) == (first, [])
    trader.send("battery_power", at("03:00", days=1), [1.0], 3600)
    assert by_day(earnings(trader)) == [240, 100, 300]
    assert day(0) not in settlements
    trader.send("price", MIDNIGHT, [200.0] * 12, 3600)
    assert by_day(earnings(trader)) == [360, 100, 300]
    span = {"start": at("00:00", days=2).isoformat(), "end": at("00:00", days=3).isoformat()}
    trader.api.call("DELETE", f"{trader.path}/series/battery_power", params=span)
    assert by_day(earnings(trader)) == [360, 100, None]


def test_a_standing_limit_reaches_every_later_day_and_availability_is_a_mean_over_time(trader):
    trader.send("soc", MIDNIGHT - timedelta(days=4), [0.5] * 24 * 7, 3600)
    assert earnings(trader)["total"]["availability"] == 1
    trader.point("battery_available_power", at("00:00", days=-3), 1.0)
    assert by_day(earnings(trader), "availability") == [0.5, None, 0.5]
    trader.point("battery_available_power", at("00:00", days=2), 2.0)
    assert earnings(trader)["total"]["availability"] == pytest.approx((24 * 0.5 + 6) / 30)


def test_data_that_arrives_while_a_day_is_being_settled_is_not_lost(trader, monkeypatch):
    settle_day = operation.settle_day

    def overtaken(*arguments):
        monkeypatch.undo()
        earned = settle_day(*arguments)
        trader.send("price", MIDNIGHT, [200.0] * 24, 3600)
        return earned

    monkeypatch.setattr(operation, "settle_day", overtaken)
    assert by_day(earnings(trader, 0, 0)) == [240]
    assert by_day(earnings(trader, 0, 0)) == [480]


def test_a_late_award_is_paid_and_endurance_is_weighted_by_the_time_that_was_sold(api):
    product = {"name": "fcr", "preset": "nordic-fcr-n"}
    site = api.station(tariff=FLAT, pfr=None, renewable=None, import_limit_mw=2, reserves=[product])
    api.clock.now = at("12:00", days=5)
    site.send("battery_power", MIDNIGHT, [0.0] * 48, 3600)
    site.send("reserve_price.fcr", MIDNIGHT, [10.0] * 48, 3600)
    site.send("soc", MIDNIGHT, [0.5] * 288 + [0.15] * 288, 300)
    site.send("frequency", MIDNIGHT, [50.0] * 576, 300)
    assert by_day(earnings(site, 0, 1), "reserve_revenue") == [0, 0]
    site.send("reserve_award.fcr", at("18:00"), [0.5] * 8, 3600)
    answer = earnings(site, 0, 1)
    assert (by_day(answer, "reserve_revenue"), by_day(answer, "endurance_short_rate")) == ([30, 10], [0, 1])
    assert answer["total"]["endurance_short_rate"] == pytest.approx(2 / 8)


def test_the_failure_rate_of_a_range_is_failed_time_over_regulated_time(api):
    site = api.station(pfr=DROOP)
    api.clock.now = at("12:00", days=5)
    site.send("battery_power", MIDNIGHT, [0.0] * 48, 3600)
    site.send("frequency", MIDNIGHT, [50.0] * 288 + [49.767] * 12 + [50.0] * 12, 300)
    answer = earnings(site, 0, 1)
    assert by_day(answer, "failure_rate") == [0, 0.5]
    assert answer["total"]["failure_rate"] == pytest.approx(1 / 26)
    assert answer["total"]["station_revenue"] is None
    assert "output_unknown" in codes(answer)


def test_the_plan_is_compared_over_the_settled_hours_only_also_when_it_is_made_afterwards(api):
    site = api.station(pfr=DROOP).with_history(api.clock.now).with_forecast()
    api.clock.now = at("12:00", days=2)
    site.send("frequency", MIDNIGHT, [50.0] * 288, 300)
    site.send("battery_power", MIDNIGHT, [0.0] * 6, 3600)
    assert earnings(site, 0, 0)["total"]["day_ahead"] is None
    steps = site.day_ahead(initial_soc=0.5)["steps"][:24]
    total = earnings(site, 0, 0)["total"]
    assert total["day_ahead"]["pfr_revenue"] == pytest.approx(180 * 20 / 4)
    sales = sum(step["power_mw"] * step["price"] / 4 for step in steps)
    assert total["day_ahead"]["energy_revenue"] == pytest.approx(sales, abs=1e-3)
    assert total["revenue_without_battery"] == pytest.approx(8 * 6 * 266.5)


def test_money_in_two_currencies_is_never_added_up(api):
    alone = {"tariff": FLAT, "pfr": None, "renewable": None, "import_limit_mw": 2}
    site = api.station(**alone)
    api.clock.now = at("00:30", days=1)
    api.station(**alone, currency="EUR")
    api.clock.now = at("12:00", days=5)
    site.send("battery_power", MIDNIGHT, [0.1] * 48, 3600)
    answer = earnings(site, 0, 1)
    assert [one["currency"] for one in answer["by_day"]] == ["CNY", "EUR"]
    known = {name for name, value in answer["total"].items() if value is not None}
    assert not [name for name in known if any(w in name for w in ("revenue", "cost", "value", "penalty"))]
    assert (answer["total"]["currency"], answer["total"]["discharged_mwh"]) == (None, pytest.approx(4.8))
    assert "several_currencies" in codes(answer)
    assert earnings(site, 1, 2)["total"]["total_revenue"] == pytest.approx(240)


def test_a_running_day_counts_up_to_now_and_days_to_come_are_left_out(trader):
    trader.send("battery_power", at("11:00", days=5), [1.0], 7200)
    assert by_day(earnings(trader, 5, 9)) == [100]
    trader.api.clock.now = at("12:30", days=5)
    answer = trader.api.get(f"{trader.path}/earnings")
    assert (len(answer["by_day"]), by_day(answer)[-1], answer["by_day"][-1]["hours"]) == (30, 150, 12.5)


def test_finished_days_are_settled_in_the_background(trader, settlements):
    while not set(settlements) >= {day(0), day(1), day(2)}:
        before = len(settlements)
        operation.Settler(trader.api.service.context).tick()
        assert len(settlements) > before
    settlements.clear()
    assert (by_day(earnings(trader)), settlements) == ([240, None, 300], [])


def test_a_reader_who_cannot_wait_is_told_which_days_are_still_to_come(trader):
    hurried = operation.get_earnings(trader.api.service.context, SERVICE, "site", day(0), day(2), 0)
    assert [operation.is_being_settled(one) for one in hurried.by_day] == [True, True, False]
    assert "being_settled" in {warning.code for warning in hurried.warnings}


def test_earnings_outlast_the_telemetry_that_retention_deletes(trader, monkeypatch):
    context = trader.api.service.context
    earnings(trader)
    monkeypatch.setitem(vars(context.settings), "keep_samples_days", 15)
    trader.api.clock.now = at("12:00", days=40)
    apply_retention(context)
    trader.send("price", MIDNIGHT, [200.0] * 24, 3600)
    answer = earnings(trader)
    assert (trader.values("battery_power"), by_day(answer)) == ([], [240, None, 300])
    assert "beyond_retention" in codes(answer["by_day"][0])


def test_downloads_leave_a_missing_day_empty(trader):
    def download(**params):
        span = {"first_day": str(day(0)), "last_day": str(day(2))}
        return trader.api.http.get(f"/api/v1{trader.path}/earnings", params=span | params)

    rows = list(csv.DictReader(io.StringIO(download(format="csv").text)))
    assert [row["total_revenue"] and round(float(row["total_revenue"])) for row in rows] == [240, "", 300]
    book = openpyxl.load_workbook(io.BytesIO(download(format="xlsx").content))
    assert dict(zip(*book["total"].values, strict=True))["total_revenue"] == pytest.approx(540)


def test_a_range_that_runs_backwards_or_is_too_long_is_refused(trader):
    for first, last, named in (
        ("2025-03-10", "2025-03-09", "last_day"),
        ("1971-01-01", "2025-03-09", "days"),
    ):
        params = {"first_day": first, "last_day": last}
        assert named in trader.api.refused("GET", f"{trader.path}/earnings", 422, params=params)["detail"]


def test_a_gap_in_frequency_is_named_and_is_no_shortfall_against_the_plan(api):
    site = api.station(tariff=FLAT, pfr=DROOP).with_history().with_forecast()
    plan = site.day_ahead(initial_soc=0.5)
    api.clock.now = at("12:00", days=1)
    site.send("battery_power", MIDNIGHT, [step["power_mw"] for step in plan["steps"]], 900)
    site.send("frequency", MIDNIGHT, [50.0] * 72, 300)
    answer, whole_day = earnings(site, 0, 0), plan["expected"]
    total, quarter = answer["total"], whole_day["pfr_revenue"] / 4
    assert quarter > 0
    assert (total["pfr_revenue"], total["day_ahead"]["pfr_revenue"]) == pytest.approx((quarter, quarter))
    for name in ("total_revenue", "battery_value", "station_revenue"):
        assert total["day_ahead"][name] == pytest.approx(whole_day[name] - 3 * quarter, abs=0.01)
    assert codes(answer) == {"days_without_frequency"}


def test_reserve_that_was_sold_at_no_known_price_is_named(api):
    product = {"name": "fcr", "preset": "nordic-fcr-n"}
    site = api.station(tariff=FLAT, pfr=None, renewable=None, import_limit_mw=2, reserves=[product])
    api.clock.now = at("12:00", days=1)
    site.send("battery_power", MIDNIGHT, [0.0] * 24, 3600)
    site.send("reserve_award.fcr", MIDNIGHT, [0.5] * 2, 3600)
    assert "days_without_reserve_price" in codes(earnings(site, 0, 0))
    site.send("reserve_price.fcr", MIDNIGHT, [10.0] * 2, 3600)
    assert "days_without_reserve_price" not in codes(earnings(site, 0, 0))
