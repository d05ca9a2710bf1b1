import itertools
from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.errors import InvalidInput
from app.series.samples import Samples
from tests.support.stations import (
    DAY,
    checked,
    codes,
    column,
    day_ahead,
    hour_ahead,
    plan_inputs,
    spans,
    station,
)

ARBITRAGE = {"droop_max": 0}
LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}


def operator_forecast(config, mean, sigma):
    grid = config.day(DAY)
    return Samples.of(grid.edges_ms[:-1], mean, 900_000, sigma=sigma)


def test_the_arbitrage_day_earns_what_it_does_by_hand():
    # Two cycles of 1.6 MWh are sold at the peak. One is bought in the valley, and one at the flat price.
    by_hand = 2 * 1.6 * 0.95 * 1066 - 1.6 / 0.95 * (266.5 + 650)
    plan = day_ahead(station(pfr=ARBITRAGE))
    assert by_hand == pytest.approx(1697.06, abs=0.005)
    assert plan.expected.energy_revenue == pytest.approx(by_hand, abs=0.01)
    assert (plan.droop_coefficient, plan.steps[-1].soc_end) == (0, pytest.approx(0.5))


def test_smoothing_spreads_power_evenly_and_costs_under_a_thousandth():
    assert np.ptp(column(day_ahead(station(pfr=ARBITRAGE)), "power_mw")[:28]) < 1e-6
    price = np.random.default_rng(3).normal(600, 60, 96)
    smooth, rough = (
        day_ahead(station(pfr=ARBITRAGE, weights=weights), price=price) for weights in ({}, {"smoothing": 0})
    )
    assert smooth.expected.energy_revenue == pytest.approx(rough.expected.energy_revenue, rel=1e-3)


def test_wear_stops_the_cycle_that_no_longer_pays():
    plan = day_ahead(station(pfr=ARBITRAGE, battery={"wear_cost_per_mwh": 200}))
    assert plan.expected.wear_cost == pytest.approx(200 * (1.6 * 0.95 + 1.6 / 0.95), abs=0.01)
    assert plan.expected.energy_revenue == pytest.approx(1.6 * 0.95 * 1066 - 1.6 / 0.95 * 266.5, abs=0.01)


def test_the_papers_droop_is_set_by_a_whole_day_of_margins():
    config = station(strategy="paper", battery=LOSSLESS)
    plan = day_ahead(config, frequency_integral_forecast=operator_forecast(config, 0.0, 10.0))
    gain = 0.8 * 3600 / (96 * 1.959964 * 10)  # Eq. 19, with 0.8 MWh each side of SOC 0.5.
    assert plan.gain_mw_per_hz == pytest.approx(gain, rel=1e-5)
    assert plan.droop_coefficient == pytest.approx(gain * 50 / 15, rel=1e-5)
    assert plan.expected.pfr_revenue == pytest.approx(180 * plan.droop_coefficient)
    assert column(plan, "soc_end").max() == pytest.approx(0.9 - 0.4 / 96, abs=1e-6)  # Eq. 18.
    assert plan.droop_limited_by == "energy_margin"


@pytest.mark.parametrize(
    ("pfr", "sigma", "coefficient", "reason"),
    [
        ({"max_deviation_hz": 0.233}, 0.01, 2 / 0.2 * 50 / 15, "converter_power"),
        ({"max_deviation_hz": 0.233, "deadband_mode": "step"}, 0.01, 2 / 0.233 * 50 / 15, "converter_power"),
        ({"droop_max": 12}, 0.01, 12, "operator_cap"),
        ({"droop_min": 30}, 200.0, 30, "grid_obligation"),
    ],
)
def test_each_limit_on_the_droop_binds_and_is_named(pfr, sigma, coefficient, reason):
    config = station(strategy="paper", pfr=pfr)
    plan = day_ahead(config, frequency_integral_forecast=operator_forecast(config, 0.0, sigma))
    assert (plan.droop_coefficient, plan.droop_limited_by) == (pytest.approx(coefficient), reason)


def test_expected_over_frequency_charges_the_battery():
    config = station(strategy="paper", pfr={"droop_min": 10, "droop_max": 10})
    plan = day_ahead(config, frequency_integral_forecast=operator_forecast(config, 12.0, 1.0))
    assert column(plan, "pfr_energy_mwh") == pytest.approx(3 * 12 / 3600 * 0.95)


def test_negative_prices_match_brute_force_and_never_burn_energy():
    from scipy.optimize import linprog

    price = np.array([-300.0, -250, -310, -280, 40, -100])
    best = -np.inf
    for charging in itertools.product([True, False], repeat=6):
        sold = np.where(charging, -0.25, 0.25)
        stored = np.tril(np.ones((6, 6))) * np.where(charging, 0.25 * 0.95, -0.25 / 0.95)
        room = np.repeat([1.8 - 1.7, 1.7 - 0.2], 6)
        best = max(best, -linprog(-price * sold, np.vstack([stored, -stored]), room, bounds=(0, 2)).fun)
    config = station(pfr=ARBITRAGE, end_of_day_soc=None, battery={"ramp_mw_per_step": None})
    plan = day_ahead(config, step=90, soc=0.85, price=np.append(np.zeros(90), price))
    assert plan.expected.energy_revenue == pytest.approx(best, rel=1e-3)


def test_a_pv_station_with_no_import_does_not_charge_at_night():
    sun = np.clip(6 * np.sin((np.arange(96) - 28) / 44 * np.pi), 0, None) * (np.arange(96) < 72)
    plan = day_ahead(station(renewable={"kind": "pv"}), renewable_forecast=np.where(sun > 0, sun, -0.02))
    power = column(plan, "power_mw")
    assert power[sun == 0].min() >= 0
    assert power.min() < -0.1
    assert (power + sun).min() >= -1e-6
    assert plan.droop_coefficient > 0


def test_output_above_the_export_limit_stops_discharge_and_warns():
    limit = np.where((np.arange(96) >= 40) & (np.arange(96) < 52), 5.0, 8.1)
    plan = day_ahead(station(), export_limit=limit)
    assert column(plan, "power_mw")[40:52].max() <= 0
    assert column(plan, "power_mw").max() == pytest.approx(0.1)
    assert "renewable_above_export_limit" in codes(plan)


def test_an_outage_has_no_power_and_earns_nothing_for_regulation():
    available = np.where((np.arange(96) >= 40) & (np.arange(96) < 64), 0.0, 2.0)
    plan = day_ahead(station(), battery_available_power=available)
    assert not column(plan, "power_mw")[40:64].any()
    assert plan.expected.pfr_revenue == pytest.approx(180 * plan.droop_coefficient * 0.75)
    assert plan.droop_coefficient > 0
    assert "battery_outage" in codes(plan)


@pytest.mark.parametrize(("soc", "first_power_sign"), [(0.02, -1), (0.99, 1)])
def test_soc_outside_the_limits_is_recovered_not_clamped(soc, first_power_sign):
    plan = day_ahead(station(), soc=soc, price=np.where(np.arange(96) == 0, -5000.0 * first_power_sign, 500))
    assert plan.steps[0].soc_start == soc
    assert np.sign(plan.steps[0].power_mw) == first_power_sign
    assert 0.1 <= column(plan, "soc_end").min() <= column(plan, "soc_end").max() <= 0.9
    assert "soc_out_of_limits" in codes(plan)


def test_soc_that_cannot_recover_yet_waits_for_power_and_says_when():
    plan = day_ahead(station(), soc=0.05, renewable_forecast=np.where(np.arange(96) < 28, 0.0, 5.0))
    assert not column(plan, "power_mw")[:28].any()
    assert "back within them by 2025-03-10T07:15" in plan.warnings[0].detail


def test_an_end_of_day_soc_out_of_reach_is_a_warning():
    plan = day_ahead(station(pfr=ARBITRAGE), soc=0.2, renewable_forecast=0.01)
    assert plan.steps[-1].soc_end == pytest.approx(0.2 + 24 * 0.01 * 0.95 / 2)
    assert codes(plan) == {"end_of_day_soc_unreachable"}


@pytest.mark.parametrize(("day", "steps"), [(date(2025, 3, 30), 92), (date(2025, 10, 26), 100)])
def test_a_day_with_a_clock_change_follows_the_wall_clock_tariff(day, steps):
    plan = day_ahead(station(timezone="Europe/Berlin"), day=day)
    assert len(plan.steps) == steps
    assert {step.start.hour for step in plan.steps if step.price == 1066} == {10, 11, 12, 13, 17, 18, 19, 20}
    assert plan.expected.pfr_revenue == pytest.approx(180 * plan.droop_coefficient)


def test_a_price_series_overrides_the_tariff_where_it_has_values():
    config = station()
    one_hour = Samples.of([config.day(DAY).edges_ms[4]], [99.0], 3_600_000)
    assert plan_inputs(config, price=one_hour).day_ahead().price[3:9] == [266.5, 99, 99, 99, 99, 266.5]


def test_missing_inputs_are_named_with_their_first_gaps():
    config = station(tariff=[])
    grid = config.day(DAY)
    with pytest.raises(InvalidInput) as refusal:
        plan_inputs(
            config, price=spans(grid, 500.0)[:41], renewable_forecast=spans(grid, 8.0)[1:]
        ).day_ahead()
    assert refusal.value.code == "missing_input"
    assert refusal.value.context["missing"] == [
        {"series": "price", "first_gap": "2025-03-10T10:15:00+00:00", "steps": 55},
        {"series": "renewable_forecast", "first_gap": "2025-03-10T00:00:00+00:00", "steps": 1},
    ]


@settings(max_examples=40)
@given(
    seed=st.integers(0, 10**6),
    socs=st.tuples(st.floats(0, 1), st.floats(0, 1)),
    ramp=st.sampled_from([None, 0.1, 2]),
    energy_mwh=st.sampled_from([0.5, 2, 400]),
    droop_min=st.sampled_from([0, 40]),
    step=st.integers(1, 23),
    strategy=st.sampled_from(["paper", "adaptive"]),
)
def test_any_day_gets_plans_that_pass_the_checker(seed, socs, ramp, energy_mwh, droop_min, step, strategy):
    random = np.random.default_rng(seed)
    config = station(
        strategy=strategy,
        step_seconds=3600,
        battery={"ramp_mw_per_step": ramp, "energy_mwh": energy_mwh},
        pfr={"droop_min": droop_min},
    )
    series = {
        "price": random.normal(300, 300, 24),
        "renewable_forecast": random.choice([0, 0.2, 8, 15], 24),
        "export_limit": random.choice([0, 8.3, 18, 18], 24),
    }
    plan = day_ahead(config, soc=socs[0], **series)
    series["battery_available_power"] = random.choice([0, 0.3, 2, 2], 24)
    later = {"step": step, "soc": socs[1], **series}
    assert hour_ahead(config, plan, **later).droop_coefficient == plan.droop_coefficient
    assert checked(plan_inputs(config, earlier=[plan], **later).holding(droop_min)).kind == "holding"


def test_a_battery_below_its_floor_charges_from_all_of_a_small_output():
    plan = day_ahead(station(), soc=0.05, renewable_forecast=0.02)
    below = column(plan, "soc_end") < 0.1 - 1e-6
    assert below.sum() == 21
    assert column(plan, "power_mw")[below] == pytest.approx(-0.02)


@pytest.mark.parametrize("strategy", ["paper", "adaptive"])
def test_a_currency_of_large_numbers_gives_the_same_plan(strategy):
    price = np.random.default_rng(5).normal(600, 150, 96)

    def plan(rate):
        config = station(strategy=strategy, pfr={"revenue_per_droop_day": 180 * rate})
        return day_ahead(config, price=price * rate)

    usual, large = plan(1), plan(1e6)
    assert large.droop_coefficient == pytest.approx(usual.droop_coefficient)
    assert large.expected.total_revenue == pytest.approx(1e6 * usual.expected.total_revenue, rel=1e-5)


def test_a_battery_too_small_to_compute_with_is_refused():
    with pytest.raises(ValueError, match="energy_mwh"):
        station(battery={"energy_mwh": 5e-324})
