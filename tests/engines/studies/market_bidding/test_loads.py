"""Bids for a day-ahead load that is not known exactly."""

import pytest

from app.engines.studies.market_bidding.tables import market_tables
from app.errors import InvalidInput
from tests.engines.studies.market_bidding.markets import case, clear, codes, market, plant, random_market, run

ONE_PERCENT = [{"name": "low", "factor": 0.99}, {"name": "high", "factor": 1.01}]
FULL = plant(initial_soc=1, final_soc=0)


def test_the_profit_at_one_percent_less_and_more_load_is_always_given():
    result = run(plant=FULL, market=market([230]))
    # It sells up to the step from 90 to 50, which 1% less load moves past its bid.
    assert result.replayed_profit == pytest.approx(29.99 * 90)
    assert [(load.name, load.profit) for load in result.load_sensitivity] == [
        ("1% lower", pytest.approx(27.7 * 89)),
        ("1% higher", pytest.approx(29.99 * 90)),
    ]
    assert [table.rows for table in market_tables(result) if table.name == "loads"] != []


def test_with_load_scenarios_the_bid_has_the_best_expected_profit():
    def with_less_load(weight):
        loads = [{"name": "low", "change_mw": -3, "weight": weight}]
        return run(
            plant=FULL, market=market([230], load_scenarios=loads), bidding={"price_margin_per_mwh": 60}
        )

    result = with_less_load(1)
    assert (result.awards.discharge_mw, result.violations) == ([26.99], [])
    assert result.claimed_profit == result.replayed_profit == pytest.approx(26.99 * 90)
    unlikely = with_less_load(1 / 9)
    assert [(load.probability, load.profit) for load in unlikely.load_scenarios] == [
        pytest.approx((0.9, 29.99 * 90)),
        pytest.approx((0.1, 29.99 * 50)),
    ]


@pytest.mark.parametrize("seed", [1, 2])
def test_the_bids_can_be_delivered_at_every_load_when_cleared_on_their_own(seed):
    book, changes = random_market(seed, 4), (0, 13, 40)
    battery = plant(energy_mwh=80, initial_soc=0.5, charge_efficiency=0.9, reserve_both_ways=seed > 1)
    loads = [{"name": f"{mw} more", "change_mw": mw} for mw in changes[1:]]
    result = run(
        plant=battery, market=book | {"load_scenarios": loads}, bidding={"grid_steps": 4, "lot_mw": 1}
    )
    bids = [bid.model_dump() for bid in result.bids]
    apart = [
        clear(book | {"load_mw": [mw + more for mw in book["load_mw"]]}, *bids, plant=battery)
        for more in changes
    ]
    assert [each.violations for each in (result, *apart)] == [[]] * 4
    assert 0 < result.claimed_profit == pytest.approx(sum(each.profit.total for each in apart) / 3, abs=1e-3)


def test_given_bids_that_fail_at_another_load_are_a_violation():
    bids = [
        {"period": 1, "charge_mw": 20, "charge_price_per_mwh": 30},
        {"period": 2, "discharge_mw": 20, "discharge_price_per_mwh": 0},
    ]
    result = clear(
        market([70, 250], load_scenarios=[{"name": "cold", "change_mw": [40, 0]}]), *bids, plant=plant()
    )
    assert result.violations[0].detail.startswith("Load scenario cold. Period 2")


def test_bids_break_limits_at_another_load_until_that_load_is_a_scenario():
    # At 1% less load, part of the sale is lost, and the charge that follows overfills the battery.
    fields = {
        "plant": plant(initial_soc=1),
        "market": market([230, 50]),
        "bidding": {"price_margin_per_mwh": 1},
    }
    alone = run(**fields)
    assert (alone.violations, "sensitive_to_load" in codes(alone.warnings)) == ([], True)
    fields["market"]["load_scenarios"] = ONE_PERCENT
    hedged = run(**fields)
    assert [each.violations for each in (hedged, *hedged.load_sensitivity)] == [[]] * 3
    assert 0.99 * 27.7 < hedged.awards.discharge_mw[0] <= 27.7


@pytest.mark.parametrize(
    ("load", "cause"),
    [
        ({"name": "forecast"}, "'forecast' twice"),
        ({"name": "low", "change_mw": -500}, "period 1: load scenario 'low' has -270 MW"),
        ({"name": "low", "change_mw": [1, 2]}, "load_scenarios.0.change_mw has 2 values"),
    ],
)
def test_a_faulty_load_scenario_is_refused(load, cause):
    with pytest.raises(InvalidInput, match=cause):
        case(plant=FULL, market=market([230], load_scenarios=[load]))
