import itertools

import numpy as np
import pytest

from app.engines.studies.market_bidding import price_taker
from app.engines.studies.market_bidding.example import example
from app.errors import SolverFailure
from tests.engines.studies.market_bidding.markets import codes, market, plant, run, unit


def take(battery, prices, case_fields=(), **forecast):
    forecast["energy_price_per_mwh"] = prices
    return run(mode="price_taker", plant=battery, forecast=forecast, **dict(case_fields))


def test_arbitrage_matches_a_hand_calculation():
    lossy = plant(
        energy_mwh=36,
        charge_efficiency=0.9,
        discharge_efficiency=0.8,
        wear_cost_per_mwh=2,
        charging_fee_per_mwh=5,
    )
    result = take(lossy, [30, 10, 100, 60])
    assert (result.awards.charge_mw, result.awards.discharge_mw) == ([0, 40, 0, 0], [0, 0, 28.8, 0])
    assert (
        result.claimed_profit
        == result.price_taker_profit
        == pytest.approx(28.8 * (100 - 2) - 40 * (10 + 2 + 5))
    )
    assert result.scenarios["forecast"].soc_end == pytest.approx([0, 1, 0, 0])
    assert (result.replayed_profit, result.system, result.violations) == (None, None, [])


def test_no_bids_within_the_time_limit_is_a_time_limit_error(monkeypatch):
    readings = itertools.count(step=1000)
    monkeypatch.setattr("app.engines.solver.budget.monotonic", lambda: next(readings))
    with pytest.raises(SolverFailure, match="within time_limit_s") as failure:
        take(plant(), [50, 100])
    assert failure.value.code == "time_limit"


def test_the_gap_is_a_share_of_the_profit():
    result = take(plant(energy_mwh=35), [50, 100], {"bidding": {"lot_mw": 20}})
    assert result.claimed_profit == pytest.approx(20 * 50)
    assert (result.search.bound, result.search.gap) == pytest.approx((35 * 50, 15 / 20))


def test_rounding_to_lots_is_within_the_default_gap_and_is_named_under_a_finer_one():
    lossy = plant(power_mw=100, energy_mwh=60, charge_efficiency=0.93, discharge_efficiency=0.93)
    usual = take(lossy, [50, 100])
    assert (usual.search.status, usual.warnings) == ("optimal", [])
    assert usual.search.gap > 0.0005
    exact = take(lossy, [50, 100], {"bidding": {"gap": 0}})
    assert exact.claimed_profit == pytest.approx(usual.claimed_profit, rel=0.0005)
    assert "lots of 0.1 MW" in exact.warnings[0].detail


def test_bids_are_priced_a_margin_inside_the_forecast_and_within_the_limits():
    wide = take(plant(), [10, 100])
    assert (wide.bids[0].charge_price_per_mwh, wide.bids[1].discharge_price_per_mwh) == (55, 55)
    limited = take(plant(), [10, 100], {"bidding": {"price_margin_per_mwh": 500}}, price_floor_per_mwh=0)
    assert (limited.bids[0].charge_price_per_mwh, limited.bids[1].discharge_price_per_mwh) == (510, 0.01)


def test_negative_prices_do_not_buy_charging_and_discharging_at_once():
    result = take(plant(initial_soc=0.5, charge_efficiency=0.5, discharge_efficiency=0.5), [-100])
    assert (result.awards.charge_mw, result.awards.discharge_mw) == ([40], [0])


@pytest.mark.parametrize(("called_share", "up_mw"), [(1, 40), (0.5, 70), (0, 120)])
def test_up_reserve_is_limited_by_the_energy_that_calls_may_take(called_share, up_mw):
    # At half, 40 MW leaves 20 MWh, which backs 20 MW and leaves 10, which backs 10 MW.
    result = take(
        plant(initial_soc=1, final_soc=0), [0, 0, 0], up_price_per_mwh=10, called_share=called_share
    )
    assert sum(result.awards.up_mw) == pytest.approx(up_mw)


def test_a_call_is_paid_the_real_time_price_in_the_scenarios_that_are_short():
    scenarios = [
        {"name": "short", "weight": 1, "real_time_price_per_mwh": 200},
        {"name": "long", "weight": 3, "real_time_price_per_mwh": 5},
    ]
    result = take(plant(initial_soc=1, final_soc=0), [20], up_price_per_mwh=8, scenarios=scenarios)
    assert [scenario.call_mw for scenario in result.scenarios.values()] == [[40], [0]]
    assert (result.profit.up_reserve, result.profit.balancing) == (40 * 8, 0.25 * 40 * 200)


def test_soc_holds_whatever_part_of_each_award_is_called():
    prices, battery = (
        [10, 40, 15, 90],
        plant(energy_mwh=70, initial_soc=0.5, final_soc=0.1, charge_efficiency=0.9),
    )
    result = take(battery, prices, up_price_per_mwh=[60, 5, 50, 5], down_price_per_mwh=[1, 30, 1, 45])
    won = result.awards
    assert min(sum(won.up_mw), sum(won.down_mw)) > 0
    for calls in itertools.product(
        *((-down, 0, up) for up, down in zip(won.up_mw, won.down_mw, strict=True))
    ):
        power = np.subtract(won.discharge_mw, won.charge_mw) + calls
        energy = 35 - np.cumsum(np.where(power > 0, power, 0.9 * power))
        assert -1e-6 <= energy.min() <= energy.max() <= 70 + 1e-6
        assert energy[-1] >= 7 - 1e-6
    assert result.violations == []


def test_quantities_are_whole_lots():
    result = take(plant(discharge_efficiency=0.87), [10, 100], {"bidding": {"lot_mw": 5}})
    assert (result.awards.charge_mw, result.awards.discharge_mw) == ([35, 0], [0, 30])


def test_a_forecast_replayed_in_a_market_shows_what_cannot_be_delivered():
    result = take(plant(), [5, 90], {"market": market([250, 290])})
    assert result.claimed_profit == 40 * 85
    assert result.awards.charge_mw == [0, 0]
    assert "soc_limit" in codes(result.violations)


def test_in_a_known_market_the_price_taker_bids_no_more_than_it_can_win():
    # Only 10 MW of cheap energy is spare, and the next offer is above its bid.
    units = [unit("base", (100, 20)), unit("peak", (200, 90))]
    result = run(mode="price_taker", plant=plant(), market=market([90, 250], units))
    assert (result.awards.charge_mw, result.awards.discharge_mw) == ([10, 0], [0, 10])
    assert result.violations == []


def test_no_plan_rests_on_selling_at_the_price_floor():
    # Selling at the floor would make room to be paid for more energy, but that bid could only tie.
    lossy = plant(initial_soc=1, final_soc=0, charge_efficiency=0.5, discharge_efficiency=0.5)
    assert take(lossy, [-50, -50]).claimed_profit == 40 * 50 - 10 * 50
    at_floor = take(lossy, [-50, -50], price_floor_per_mwh=-50)
    assert (at_floor.claimed_profit, at_floor.violations) == (0, [])


def test_among_equal_prices_the_bids_are_spread_evenly():
    result = take(plant(), [10, 10, 10, 10, 90, 90])
    assert (result.awards.charge_mw[:4], result.awards.discharge_mw[4:]) == ([10] * 4, [20] * 2)


def test_a_bid_that_ends_on_a_price_step_is_rounded_to_its_good_side():
    # Selling all 40 MW would push the last offer at 90 out of the market, and the price down to 50.
    result = run(mode="price_taker", plant=plant(initial_soc=1, final_soc=0), market=market([240]))
    assert (result.awards.discharge_mw, result.replayed_profit) == ([39.99], pytest.approx(39.99 * 90))


@pytest.mark.slow
def test_the_replayed_profit_does_not_turn_on_the_solvers_choice_among_equal_plans(monkeypatch):
    profits, stopping_at = [], price_taker.stopping_at
    for seed in range(3):
        monkeypatch.setattr(
            price_taker, "stopping_at", lambda *a, seed=seed: stopping_at(*a) | {"random_seed": seed}
        )
        profits.append(run(**example().model_dump() | {"mode": "price_taker"}).replayed_profit)
    assert 99_868 <= min(profits) <= max(profits) <= 1.002 * min(profits)
