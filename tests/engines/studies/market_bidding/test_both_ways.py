"""Reserve whose call turns charging into discharging, or back."""

import itertools

import numpy as np
import pytest

from tests.engines.studies.market_bidding.markets import bid, clear, codes, market, plant, run, unit

HALF_FULL = {"power_mw": 10, "initial_soc": 0.5, "charge_efficiency": 0.95, "discharge_efficiency": 0.95}
UNITS = [unit("base", (100, 20), up=(50, 8), down=(50, 3)), unit("peak", (100, 90))]


def flat_day(both_ways, called_share):
    prices = {"energy_price_per_mwh": [50] * 24, "up_price_per_mwh": 10, "down_price_per_mwh": 10}
    battery = plant(**HALF_FULL, wear_cost_per_mwh=5, reserve_both_ways=both_ways)
    result = run(mode="price_taker", plant=battery, forecast=prices | {"called_share": called_share})
    assert result.violations == []
    return result


def test_an_idle_battery_sells_up_and_down_together_only_if_allowed():
    both = flat_day(True, 0)
    assert (both.awards.up_mw, both.awards.down_mw) == ([10] * 24, [10] * 24)
    assert (both.claimed_profit, flat_day(False, 0).claimed_profit) == pytest.approx((24 * 200, 24 * 100))


def most_sold(mwh_per_mw):
    """In one direction: in each hour, as much as the energy that is left could back for a full call."""
    left_mwh, sold = 20, 0
    for _ in range(24):
        mw = min(10, left_mwh / mwh_per_mw)
        left_mwh, sold = left_mwh - 0.1 * mw * mwh_per_mw, sold + mw
    return sold


def test_with_calls_it_sells_both_ways_as_far_as_calls_in_either_direction_allow():
    both = flat_day(True, 0.1)
    up, down = np.array(both.awards.up_mw), np.array(both.awards.down_mw)
    assert (np.minimum(up, down) > 1).sum() >= 12
    # 20 MWh are stored and 20 are free, and a tenth of each award may be called all day in one direction.
    assert 0.1 * up.sum() / 0.95 <= 20 + 1e-6
    assert 0.1 * down.sum() * 0.95 <= 20 + 1e-6
    assert both.claimed_profit == pytest.approx(10 * (up.sum() + down.sum()), abs=1)
    by_hand = sum(most_sold(mwh_per_mw) for mwh_per_mw in (1 / 0.95, 0.95))
    assert both.claimed_profit == pytest.approx(10 * by_hand, rel=0.005)


def test_soc_holds_whatever_part_of_a_reversing_award_is_called():
    losses = {"charge_efficiency": 0.8, "discharge_efficiency": 0.7}
    battery = plant(energy_mwh=150, initial_soc=0.5, final_soc=0.1, reserve_both_ways=True, **losses)
    prices = {"energy_price_per_mwh": [10, 60, 15], "up_price_per_mwh": 50, "down_price_per_mwh": 45}
    prices["scenarios"] = [{"name": "calm", "real_time_price_per_mwh": [10, 60, 15]}]
    won = run(mode="price_taker", plant=battery, forecast=prices).awards
    net = np.subtract(won.discharge_mw, won.charge_mw)
    assert ((net + won.up_mw > 0) & (net - won.down_mw < 0)).any()
    calls = (np.linspace(-down, up, 9) for up, down in zip(won.up_mw, won.down_mw, strict=True))
    for power in net + np.array(list(itertools.product(*calls))):
        energy = 75 - np.cumsum(np.where(power > 0, power / 0.7, 0.8 * power))
        assert -1e-6 <= energy.min() <= energy.max() <= 150 + 1e-6
        assert (energy[-1] >= 15 - 1e-6, np.abs(power).max() <= 40 + 1e-6) == (True, True)


@pytest.mark.parametrize(("both_ways", "profit"), [(False, 10 * 8), (True, 10 * 8 + 10 * 3)])
def test_the_strategic_bidder_sells_both_ways_if_allowed(both_ways, profit):
    result = run(
        plant=plant(**HALF_FULL, reserve_both_ways=both_ways), market=market([60], UNITS, up=30, down=30)
    )
    assert (result.replayed_profit, result.violations) == (pytest.approx(profit), [])


@pytest.mark.parametrize(("up_mw", "found"), [(15, set()), (16, {"headroom"})])
def test_the_rating_still_limits_a_call(up_mw, found):
    offer = bid(charge=(5, 99), up=(up_mw, 0), down=(5, 0), discharge=(0, 500))
    battery = plant(**HALF_FULL, reserve_both_ways=True)
    assert codes(clear(market([60], UNITS, up=30, down=30), offer, plant=battery).violations) == found
