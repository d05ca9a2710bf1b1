"""Plans for the money at the meter, checked by hand."""

from dataclasses import replace

import numpy as np
import pytest

from app.series.grid import to_ms
from app.series.samples import Samples
from tests.support.stations import DAY, checked, column, day_ahead, hour_ahead, plan_inputs, spans, station

HOUR = np.arange(96) // 4
LOSSLESS = {
    "soc_min": 0,
    "soc_max": 1,
    "charge_efficiency": 1,
    "discharge_efficiency": 1,
    "ramp_mw_per_step": None,
}


def trader(battery=None, **changes):
    """2 MW / 2 MWh with no losses and no droop, which must end the day empty or better."""
    plain = {"pfr": None, "end_of_day_soc": 0, "deviation_cost_per_mwh": 0, "tariff": []}
    return station(battery={**LOSSLESS, **(battery or {})}, **{**plain, **changes})


def alone(**changes):
    return trader(renewable=None, import_limit_mw=2, **changes)


def mwh(plan, hour):
    return column(plan, "power_mw")[hour == HOUR[-len(plan.steps) :]].sum() / 4


def test_the_arbitrage_day_earns_what_two_other_tools_find():
    for changes in ({"pfr": {"droop_max": 0}}, {"pfr": None}):
        assert day_ahead(station(**changes)).expected.total_revenue == pytest.approx(1697.06, abs=0.005)


def test_output_above_the_export_limit_is_stored_for_free_although_the_price_is_high_then():
    price = np.select([HOUR == 12, HOUR == 20], [100, 60], 50)
    plan = day_ahead(trader(export_limit_mw=5), soc=0, price=price, renewable_forecast=7.0 * (HOUR == 12))
    assert (mwh(plan, 12), mwh(plan, 20)) == pytest.approx((-2, 2))
    assert (plan.expected.station_revenue, plan.expected.battery_value) == pytest.approx(
        (5 * 100 + 2 * 60, 2 * 60)
    )


@pytest.mark.parametrize(
    ("plant", "limit_mw", "revenue"),
    [
        ({"curtailable": True}, 2, 2 * 50),
        ({"curtailable": True, "premium_per_mwh": 30}, None, 2 * 50 + 8 * 30 - 6 * 20),
        ({}, None, 2 * 50 - 6 * 20),
    ],
)
def test_at_a_negative_price_a_curtailable_plant_makes_only_what_is_stored_unless_its_premium_pays(
    plant, limit_mw, revenue
):
    price, output = np.where(HOUR == 12, -20, 50), 8.0 * (HOUR == 12)
    plan = day_ahead(trader(renewable=plant), soc=0, price=price, renewable_forecast=output)
    assert {step.renewable_limit_mw for step in plan.steps[48:52]} == {limit_mw}
    assert plan.steps[47].renewable_limit_mw is None
    assert plan.expected.station_revenue == pytest.approx(revenue)


def test_where_the_grid_pays_for_import_the_battery_takes_that_before_the_plants_output():
    config = trader(renewable={"curtailable": True}, import_limit_mw=1.5)
    plan = day_ahead(
        config, soc=0, price=np.where(HOUR == 12, -20, 50), renewable_forecast=8.0 * (HOUR == 12)
    )
    assert {step.renewable_limit_mw for step in plan.steps[48:52]} == {0.5}
    assert plan.expected.station_revenue == pytest.approx(1.5 * 20 + 2 * 50)


@pytest.mark.parametrize(("fee", "earned"), [(0, 2 * 40), (30, 2 * 10), (50, 0)])
def test_a_battery_alone_trades_only_a_spread_that_pays_its_import_fee(fee, earned):
    plan = day_ahead(alone(import_fee_per_mwh=fee), soc=0, price=np.where(HOUR < 12, 60, 100))
    assert plan.expected.total_revenue == plan.expected.battery_value == pytest.approx(earned)


def test_an_import_price_below_the_price_is_no_licence_to_import_and_export_at_once():
    config, cheap = trader(import_limit_mw=2), np.where(HOUR < 2, 10, 100)
    plan = day_ahead(config, soc=0, price=100.0, import_price=cheap, renewable_forecast=8.0 * (HOUR == 0))
    assert (mwh(plan, 0), mwh(plan, 1), plan.expected.battery_value) == pytest.approx((0, -2, 2 * 90))


@pytest.mark.parametrize("strategy", ["adaptive", "paper"])
def test_a_cap_on_cycles_keeps_the_best_of_them(strategy):
    price = np.select([HOUR == 6, HOUR == 18], [80, 200], 50)
    plan = day_ahead(alone(battery={"max_cycles_per_day": 1.5}, strategy=strategy), soc=0, price=price)
    assert (mwh(plan, 6), mwh(plan, 18)) == pytest.approx((1, 2))


def test_cycles_that_were_measured_earlier_in_the_day_count_toward_the_cap():
    config, price = alone(battery={"max_cycles_per_day": 1.5}), np.where(HOUR == 18, 200, 50)
    plan = day_ahead(config, soc=0, price=price)
    again = hour_ahead(config, plan, step=48, soc=0, price=price, battery_power=2.0 * (HOUR == 3))
    assert mwh(again, 18) == pytest.approx(1)


@pytest.mark.parametrize(("tomorrow", "soc_at_midnight"), [(200, 1), (10, 0)])
def test_energy_is_carried_over_midnight_when_tomorrows_prices_call_for_it(tomorrow, soc_at_midnight):
    config = alone(end_of_day_soc=None)
    price = spans(replace(config.day(DAY), count=192), np.repeat([50, tomorrow], 96))
    case = plan_inputs(config, price=price).day_ahead()
    plan = checked(case)
    assert (len(case.price), len(case.lookahead.price), len(plan.steps)) == (96, 96, 96)
    assert plan.steps[-1].soc_end == pytest.approx(soc_at_midnight)


def test_energy_at_the_end_of_the_known_prices_is_not_dumped_at_a_low_one():
    plan = day_ahead(alone(end_of_day_soc=None), soc=1, price=np.where(HOUR < 20, 100, 20))
    assert plan.steps[-1].soc_end == pytest.approx(1)


@pytest.mark.parametrize(("cost", "sold_mwh"), [(0, 2), (30, 0)])
def test_a_correction_leaves_the_day_ahead_plan_only_for_more_than_that_costs(cost, sold_mwh):
    config = alone(deviation_cost_per_mwh=cost)
    plan = day_ahead(config, soc=0, price=100.0)
    again = hour_ahead(config, plan, step=8, soc=0, price=np.where(HOUR == 10, 150, 100))
    assert mwh(again, 10) == pytest.approx(sold_mwh)


def test_economic_power_leaves_room_for_the_promised_droop_power():
    plan = day_ahead(
        station(battery={"energy_mwh": 8}, pfr={"droop_min": 20, "droop_max": 20, "max_deviation_hz": 0.233})
    )
    assert np.abs(column(plan, "power_mw")).max() == pytest.approx(2 - 6 * 0.2)


def test_an_obliged_droop_that_wants_the_whole_converter_still_leaves_power_to_restore_soc():
    plan = day_ahead(station(pfr={"droop_min": 60}), history_days=0, soc=0.15)
    assert plan.gain_mw_per_hz * plan.max_response_hz == pytest.approx(0.95 * 2)
    assert plan.steps[0].power_mw == pytest.approx(-0.1)


def test_fresh_output_corrects_the_next_hours_forecast_unless_the_plant_is_held_down():
    def planned_on(measured_mw, **changes):
        config = trader(**changes)
        reading = Samples.of([to_ms(config.day(DAY).time(40))], [measured_mw])
        return plan_inputs(config, step=40, price=50.0, renewable_power=reading).day_ahead().renewable_mw

    corrected = planned_on(4.0)
    assert corrected[0] == pytest.approx(8 - 4 * np.exp(-0.125 / 1.5))
    assert (np.diff(corrected[:17]) > 0).all()
    assert corrected[16] == 8
    assert set(planned_on(4.0, export_limit_mw=4)) == {8}
