import numpy as np
import pytest
from scipy.optimize import linprog

from tests.engines.studies.market_bidding.markets import (
    bid,
    block,
    clear,
    codes,
    market,
    plant,
    random_market,
    unit,
)


@pytest.mark.parametrize(
    ("load_mw", "wind_mw", "price", "output_mw", "curtailed_mw", "shed_mw"),
    [
        (80, 0, 20, [80, 0, 0], 0, 0),
        (250, 0, 90, [100, 100, 50], 0, 0),
        (250, 100, 50, [100, 50, 0], 0, 0),
        pytest.param(200, 0, 50, [100, 100, 0], 0, 0, id="on a step, the last accepted offer"),
        pytest.param(300, 0, 90, [100, 100, 100], 0, 0, id="just enough"),
        pytest.param(330, 0, 1000, [100, 100, 100], 0, 30, id="scarcity"),
        pytest.param(80, 110, -40, [0, 0, 0], 30, 0, id="surplus wind"),
        pytest.param(0, 0, -40, [0, 0, 0], 0, 0, id="no load"),
    ],
)
def test_energy_follows_the_merit_order(load_mw, wind_mw, price, output_mw, curtailed_mw, shed_mw):
    result = clear(market([load_mw], wind_mw=wind_mw))
    assert result.prices.energy_per_mwh == [price]
    assert [awards.power_mw[0] for awards in result.system.units.values()] == pytest.approx(
        output_mw, abs=1e-4
    )
    assert result.system.curtailed_mw == pytest.approx([curtailed_mw], abs=1e-4)
    assert result.system.shed_mw == [shed_mw]
    assert ("load_shed" in codes(result.warnings)) == (shed_mw > 0)
    assert result.violations == []


def test_a_negative_offer_sets_the_price_and_charging_is_paid():
    units = [unit("nuclear", (100, -15), must_run_mw=50), unit("gas", (100, 60))]
    result = clear(market([100], units, wind_mw=20), bid(charge=(30, 5)), step_minutes=30)
    assert result.prices.energy_per_mwh == [-15]
    assert result.system.units["nuclear"].power_mw == [110]
    assert result.replayed_profit == 30 * 15 / 2


def test_welfare_is_what_buyers_would_pay_less_what_sellers_ask():
    result = clear(market([150], flexible_demand=[block(80, 70)]))
    assert result.prices.energy_per_mwh == [70]
    assert result.system.flexible_demand_mw == [50]
    assert result.system.welfare == pytest.approx(150 * 1000 + 50 * 70 - 100 * 20 - 100 * 50)


def test_up_reserve_is_paid_the_energy_profit_that_its_unit_gives_up():
    units = [unit("base", (100, 20), up=(50, 4)), unit("mid", (100, 50))]
    result = clear(market([150], units, up=30))
    assert (result.prices.energy_per_mwh, result.prices.up_per_mwh) == ([50], [4 + 50 - 20])
    assert result.system.units["base"].power_mw == [70]


def test_down_reserve_is_paid_the_loss_of_running_out_of_merit():
    units = [unit("base", (100, 20)), unit("mid", (100, 50), down=(50, 3))]
    result = clear(market([80], units, down=25))
    assert (result.prices.energy_per_mwh, result.prices.down_per_mwh) == ([20], [3 + 50 - 20])
    assert result.system.units["mid"].power_mw == [25]


def test_scarce_reserve_clears_at_the_demand_price_and_lifts_energy():
    result = clear(market([90], [unit("only", (100, 20), up=(50, 4))], up=30))
    assert (result.prices.energy_per_mwh, result.prices.up_per_mwh) == ([20 + 300 - 4], [300])
    assert result.system.up_short_mw == [20]
    assert codes(result.warnings) == {"reserve_short"}


@pytest.mark.parametrize(
    ("offer", "won_mw", "price"), [((30, 10), 30, 50), ((80, 35), 50, 35), ((80, 60), 0, 50)]
)
def test_a_discharge_bid_wins_all_part_or_nothing(offer, won_mw, price):
    result = clear(market([150]), bid(discharge=offer))
    assert (result.awards.discharge_mw, result.prices.energy_per_mwh) == ([won_mw], [price])
    assert result.prices_without_plant.energy_per_mwh == [50]
    assert result.warnings == []


@pytest.mark.parametrize(
    "tied", [bid(discharge=(30, 50)), bid(charge=(30, 50)), bid(up=(9, 7), discharge=(0, 99))]
)
def test_the_plant_loses_a_tie_and_is_told(tied):
    result = clear(market([150], [unit("base", (100, 20)), unit("mid", (100, 50), up=(30, 7))], up=10), tied)
    assert {mw for _, (mw,) in result.awards} == {0}
    assert codes(result.warnings) == {"tied_bid"}


def test_tied_units_win_in_the_order_listed():
    result = clear(market([130], [unit(name, (100, 20)) for name in "cab"]))
    assert [awards.power_mw for awards in result.system.units.values()] == [[100], [30], [0]]


BALANCED = [
    unit("base", (100, 20), down=(20, 1)),
    unit("mid", (60, 50), (40, 65), up=(25, 2), down=(10, 2)),
    unit("peak", (100, 90), up=(100, 5)),
]


@pytest.mark.parametrize(
    ("deviation_mw", "price", "plant_mw", "units_mw", "curtailed_mw", "shed_mw"),
    [
        (0, 50, 0, [0, 0, 0], 0, 0),
        (8, 50, 0, [0, 8, 0], 0, 0),
        (20, 65, 0, [0, 20, 0], 0, 0),
        (30, 70, 5, [0, 25, 0], 0, 0),
        (40, 90, 10, [0, 25, 5], 0, 0),
        pytest.param(55, 1000, 10, [0, 25, 5], 0, 15, id="idle capacity that won no reserve is not called"),
        (-12, 30, -2, [0, -10, 0], 0, 0),
        (-25, 20, -5, [-10, -10, 0], 0, 0),
        (-50, -40, -5, [-20, -10, 0], 15, 0),
    ],
)
def test_balancing_calls_awarded_reserve_in_merit_order(
    deviation_mw, price, plant_mw, units_mw, curtailed_mw, shed_mw
):
    # Up: mid 10 at 50 and 15 at 65, plant 10 at 70, peak 5 at 90. Down: mid 10, plant 5 at 30, base 20.
    offer = bid(up=(10, 0), down=(5, 0), discharge=(0, 70), charge=(0, 30))
    result = clear(market([150], BALANCED, up=40, down=35, deviations=[deviation_mw]), offer)
    scenario, system = result.scenarios["0"], result.system.balancing["0"]
    assert (scenario.real_time_price_per_mwh, scenario.call_mw) == ([price], [plant_mw])
    assert [calls[0] for calls in system.unit_call_mw.values()] == units_mw
    assert (system.curtailed_mw, system.shed_mw) == ([curtailed_mw], [shed_mw])
    assert result.violations == []


def test_curtailed_wind_is_released_before_load_is_shed():
    result = clear(market([80], wind_mw=110, deviations=[20, 45]))
    assert [(s.curtailed_mw, s.shed_mw) for s in result.system.balancing.values()] == [
        ([10], [0]),
        ([0], [15]),
    ]
    assert [s.real_time_price_per_mwh for s in result.scenarios.values()] == [[-40], [1000]]


def test_profit_by_market_matches_a_hand_calculation():
    scenarios = [
        {"name": "short", "weight": 1, "deviation_mw": 20},
        {"name": "long", "weight": 3, "deviation_mw": -25},
    ]
    result = clear(
        market([130], BALANCED, up=40, down=35, scenarios=scenarios),
        bid(charge=(20, 55), up=(10, 0), down=(10, 0), discharge=(0, 60)),
        plant=plant(energy_mwh=100, charge_efficiency=0.9, wear_cost_per_mwh=2, charging_fee_per_mwh=3),
    )
    # Short: mid gives 10, then the plant 10 at 60. Long: the plant takes 10, mid 5, then base 10 at 20.
    charged_mwh = 0.25 * 10 + 0.75 * 30
    assert dict(result.profit) == pytest.approx(
        {
            "energy": -20 * 50,
            "up_reserve": 10 * 5,
            "down_reserve": 10 * 2,
            "balancing": 0.25 * 10 * 60 - 0.75 * 10 * 20,
            "wear_cost": 2 * charged_mwh,
            "charging_fees": 3 * charged_mwh,
            "total": -930 - 5 * charged_mwh,
        }
    )
    assert [scenario.soc_end for scenario in result.scenarios.values()] == [[0.09], [0.27]]


def greatest_welfare(book, t, less=(0, 0, 0)):
    """The auction as a textbook linear program, with `less` MW taken off the three demands."""
    units, (flexible,) = book["units"], book["flexible_demand"]
    columns = []
    for i, each in enumerate(units):
        columns += [(b["price_per_mwh"], b["quantity_mw"], (1, 0, 0), i, 1, -1) for b in each["energy"]]
        columns.append((each["up"]["price_per_mwh"], each["up"]["quantity_mw"], (0, 1, 0), i, 1, 0))
        columns.append((each["down"]["price_per_mwh"], each["down"]["quantity_mw"], (0, 0, 1), i, 0, 1))
    columns += [
        (-1000, book["load_mw"][t], (-1, 0, 0), None, 0, 0),
        (-40, book["wind_mw"][t], (1, 0, 0), None, 0, 0),
        (-flexible["price_per_mwh"], flexible["quantity_mw"], (-1, 0, 0), None, 0, 0),
        (-300, book["up_demand"][0]["quantity_mw"][t], (0, -1, 0), None, 0, 0),
        (-300, book["down_demand"][0]["quantity_mw"][t], (0, 0, -1), None, 0, 0),
        (0, None, (0, -1, 0), None, 0, 0),
        (0, None, (0, 0, -1), None, 0, 0),
    ]
    cost, most, balance, owner, above, below = zip(*columns, strict=True)
    owned = np.array([[who == i for who in owner] for i in range(len(units))])
    return -linprog(
        cost,
        A_ub=np.vstack([owned * above, owned * below]),
        b_ub=[sum(b["quantity_mw"] for b in each["energy"]) for each in units] + [0] * len(units),
        A_eq=np.transpose(balance),
        b_eq=-np.add(less, [sum(each["must_run_mw"] for each in units), 0, 0]),
        bounds=[(0, limit) for limit in most],
    ).fun


@pytest.mark.parametrize("seed", range(4))
def test_welfare_and_prices_match_a_textbook_linear_program(seed):
    book = random_market(seed, 5)
    result = clear(book)
    welfare = [greatest_welfare(book, t) for t in range(5)]
    assert result.system.welfare == pytest.approx(sum(welfare))
    last_mwh = [(greatest_welfare(book, t, (0.01, 0, 0)) - welfare[t]) / 0.01 for t in range(5)]
    assert result.prices.energy_per_mwh == pytest.approx(last_mwh, abs=1e-3)
    assert result.violations == []
