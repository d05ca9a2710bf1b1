import itertools

import numpy as np
import pytest

from app.engines.studies.market_bidding.book import open_book
from app.engines.studies.market_bidding.candidates import BidEvaluator
from app.engines.studies.market_bidding.clearing import clear_period
from app.engines.studies.market_bidding.offers import Bid
from app.engines.studies.market_bidding.pricing import Quoting, write_bid
from app.errors import InvalidInput, SolverFailure
from tests.engines.studies.market_bidding.markets import (
    bid,
    case,
    clear,
    codes,
    market,
    plant,
    random_market,
    run,
    unit,
)


def test_the_plant_holds_back_to_keep_the_peak_price():
    # Past 25 MW the peak unit leaves the margin, and 40 MW would earn 30 each instead of 70.
    result = run(plant=plant(), market=market([50, 225]))
    assert result.awards.charge_mw == [24.99, 0]
    assert result.awards.discharge_mw == [0, 24.99]
    assert result.prices.energy_per_mwh == [20, 90]
    assert result.claimed_profit == result.replayed_profit == pytest.approx(24.99 * 70)
    assert result.price_taker_profit < result.replayed_profit


def test_charging_stops_short_of_a_step_whose_price_could_go_either_way():
    result = run(plant=plant(), market=market([70, 290]), bidding={"lot_mw": 1})
    assert result.awards.charge_mw == [29, 0]


def test_a_plant_too_small_to_move_prices_earns_what_a_price_taker_does():
    result = run(plant=plant(power_mw=1, energy_mwh=1), market=market([50, 250, 150, 250]))
    assert result.replayed_profit == result.price_taker_profit == pytest.approx(70 + 40)


@pytest.mark.parametrize(("costs", "profit"), [((10, 20), 40 * 30), ((25, 25), 0)])
def test_wear_and_charging_fees_decide_whether_to_trade(costs, profit):
    costly = plant(wear_cost_per_mwh=costs[0], charging_fee_per_mwh=costs[1])
    assert run(plant=costly, market=market([50, 290]), bidding={"grid_steps": 2}).replayed_profit == profit


def test_a_call_is_priced_a_tick_below_the_rival_that_would_replace_it():
    units = [unit("base", (100, 20)), unit("peak", (100, 90), up=(100, 5))]
    result = run(
        plant=plant(initial_soc=1, final_soc=0, power_mw=10),
        market=market([50], units, up=40, deviations=[8]),
        bidding={"lot_mw": 1},
    )
    assert (result.bids[0].up_mw, result.bids[0].discharge_price_per_mwh) == (10, 89.99)
    assert result.replayed_profit == pytest.approx(10 * 5 + 8 * 89.99)


def test_reserve_that_no_scenario_calls_still_needs_energy_behind_it():
    units = [unit("base", (100, 20)), unit("peak", (100, 90), up=(100, 5))]
    result = run(plant=plant(initial_soc=0.25), market=market([50], units, up=60), bidding={"lot_mw": 1})
    assert result.awards.up_mw == [10]


def test_a_plant_that_must_end_full_still_trades():
    full = plant(initial_soc=1, charge_efficiency=0.93, discharge_efficiency=0.91)
    for mode in ("strategic", "price_taker"):
        result = run(mode=mode, plant=full, market=market([290, 10, 10]), bidding={"grid_steps": 5})
        assert result.replayed_profit == pytest.approx(40 * 0.91 * 90 - 40 / 0.93 * 20, rel=2e-3)
        assert result.scenarios["0"].soc_end[-1] == pytest.approx(1, abs=3e-4)
        assert result.violations == []


def test_the_plant_charges_at_a_loss_to_reach_its_final_soc():
    result = run(plant=plant(final_soc=0.75), market=market([150, 79.5]), bidding={"lot_mw": 1})
    assert result.awards.charge_mw == [10, 20]
    assert result.violations == []


@pytest.mark.parametrize("mode", ["strategic", "price_taker"])
def test_a_final_soc_out_of_reach_is_refused_with_the_shortfall(mode):
    with pytest.raises(SolverFailure, match=r"final_soc of 0\.9: the best end 16 MWh short") as refusal:
        run(mode=mode, plant=plant(power_mw=10, final_soc=0.9), market=market([50, 50]))
    assert refusal.value.code == "final_soc_unreachable"


def test_a_search_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr("app.engines.studies.market_bidding.strategic._MAX_GRID_BYTES", 1000)
    with pytest.raises(InvalidInput, match=r"Lower bidding\.grid_steps"):
        run(plant=plant(), market=market([50, 225]))


def outcome(small, offer):
    """Expected profit and each scenario's stored energy, worked from the stand-alone clearing."""
    cleared, battery = clear_period(small.market, offer), small.plant
    (charge, discharge, up, down), prices = cleared.day_ahead.plant, cleared.day_ahead.prices
    net = discharge - charge
    calls = np.array([scenario.plant_call_mw for scenario in cleared.balancing])
    power = np.append(net + calls, [net + up, net - down])
    costs = battery.wear_cost_per_mwh * abs(power) + battery.charging_fee_per_mwh * np.maximum(-power, 0)
    later = calls * [scenario.price for scenario in cleared.balancing] - costs[:-2]
    stored = np.where(power > 0, -power / battery.discharge_efficiency, -power * battery.charge_efficiency)
    return np.dot((net, up, down), prices) + later.mean(), stored, (net, up, down)


LOSSY = {
    "charge_efficiency": 0.9,
    "discharge_efficiency": 0.8,
    "wear_cost_per_mwh": 2,
    "charging_fee_per_mwh": 1,
}


def test_a_small_case_matches_brute_force():
    units = [
        unit("base", (100, 20), down=(40, 6)),
        unit("mid", (60, 50), up=(15, 4)),
        unit("peak", (100, 140), up=(60, 12)),
    ]
    fields = {
        "plant": plant(power_mw=20, energy_mwh=50, initial_soc=0.5, final_soc=0.3, **LOSSY),
        "market": market([73, 177, 141], units, up=33, down=27, deviations=[[22, 6, 3], [-13, -24, -26]]),
        "bidding": {"lot_mw": 10, "gap": 0},
    }
    small = case(**fields)
    levels = (0, 10, 20)
    quantities = [
        (net, up, down)
        for net, up, down in itertools.product((-20, -10, *levels), levels, levels)
        if (net - down >= -20 and net + up <= 0) or (net - down >= 0 and net + up <= 20)
    ]
    prices = (-39.99, 19.99, 20.01, 49.99, 50.01, 139.99, 999.99)
    choices = []
    for period in (1, 2, 3):
        options = {}
        for net, up, down in quantities:
            # A bid's own price can only lose it, so each takes the price that wins and the free one varies.
            charge_prices = prices if down and net >= 0 else [999.99]
            discharge_prices = prices if up and net <= 0 else [-39.99]
            for quotes in itertools.product(charge_prices, discharge_prices):
                profit, stored, _ = outcome(small, write_bid(period, (net, up, down), (*quotes, 0, 0)))
                options[profit, *stored] = (profit, stored)
        choices.append(list(options.values()))

    def best(t, energy):
        if t == 3:
            return 0 if energy.min() >= 15 else -np.inf
        return max(
            profit + best(t + 1, energy + stored[:2])
            for profit, stored in choices[t]
            if energy.min() + stored[2] >= 0 and energy.max() + stored[3] <= 50
        )

    result = run(**fields)
    assert result.replayed_profit == pytest.approx(best(0, np.array([25.0, 25.0])))
    assert (result.search.status, result.search.gap) == ("optimal", 0)
    assert min(result.profit.up_reserve, result.profit.down_reserve, result.profit.balancing) > 0


def test_setting_the_price_with_a_partial_award_gains_at_most_a_lot():
    fields = {"plant": plant(initial_soc=1, final_soc=0), "market": market([225])}
    small = case(**fields)
    offers = itertools.product((10, 20, 25, 30, 40), (0, 49.99, 50.01, 70, 89.99, 90.01))
    brute = max(outcome(small, Bid(**bid(discharge=offer)))[0] for offer in offers)
    assert brute == pytest.approx(25 * 89.99)
    assert run(**fields).replayed_profit == pytest.approx(brute, abs=0.01 * 90)


@pytest.mark.parametrize("seed", range(6))
def test_candidates_earn_what_the_stand_alone_clearing_pays(seed):
    small = case(plant=plant(**LOSSY), market=random_market(seed, 1))
    evaluator = BidEvaluator(
        [open_book(small.market, 0)], small.plant, 1, np.full((1, 3), 1 / 3), Quoting(30, -39.99, 999.99)
    )
    points = [(sign * 20, up, down) for sign in (-1, 1) for up in (0, 5, 10, 20) for down in (0, 5, 10, 20)]
    found = evaluator.evaluate(
        np.array(
            [*points, (0, 0, 0), (0, 10, 0), (0, 0, 10), (0, 10, 10), (-5, 20, 5), (5, 5, 20)], dtype=float
        )
    )
    assert len(found) > 0
    for row in np.random.default_rng(seed).permutation(len(found))[:15]:
        profit, stored, won = outcome(small, write_bid(1, found.quantities_mw[row], found.prices[row]))
        assert won == pytest.approx(found.quantities_mw[row])
        assert profit == pytest.approx(found.profit[row], abs=1e-4)
        assert stored == pytest.approx(found.stored_mwh[row], abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_in_markets_full_of_ties_the_claim_holds_and_beats_the_price_taker(seed):
    book, battery = random_market(seed, 4), plant(energy_mwh=80, initial_soc=0.5, **LOSSY)
    result = run(plant=battery, market=book, bidding={"grid_steps": 4, "lot_mw": 1})
    assert result.violations == []
    assert "tied_bid" not in codes(result.warnings)
    assert result.claimed_profit == pytest.approx(result.replayed_profit, abs=1e-3)
    assert result.search.bound >= result.claimed_profit - 1e-6
    taker = clear(book, *result.price_taker_bids, plant=battery)
    assert taker.violations == []
    assert result.replayed_profit >= taker.replayed_profit == result.price_taker_profit
