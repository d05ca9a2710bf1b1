from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.engines.components.storage.ageing import Ageing, count_ageing
from tests.engines.components.storage.assets import battery, operate


def ageing(cost, *points):
    curve = [{"depth": depth, "cycles": cycles} for depth, cycles in points]
    return {"cycle_life": curve, "replacement_cost_per_mwh": cost}


# The first half of the depth costs 10 per MWh cycled, and the second half 30.
TWO_RATES = ageing(100_000, (0.5, 20_000), (1, 5000))


def test_rainflow_counts_the_worked_example_of_astm_e1049():
    loads = [-2, 1, -3, 5, -1, 3, -4, 4, -2]
    counted = count_ageing(Ageing(**TWO_RATES), [0.4 + load / 10 for load in loads], days=1)
    found = {depth.depth_up_to: depth.cycles for depth in counted.cycles_by_depth if depth.cycles}
    assert found == {0.3: 0.5, 0.4: 1.5, 0.6: 0.5, 0.8: 1.0, 0.9: 0.5}


def test_life_follows_equations_10_and_13():
    counted = count_ageing(Ageing(**TWO_RATES), [0, 1, 0.5, 1, 0], days=1)
    assert counted.full_depth_cycles == pytest.approx(1 + 5000 / 20_000)
    assert counted.life_years == pytest.approx(5000 / 1.25 / 365)


def test_an_idle_battery_has_no_cycle_life():
    assert count_ageing(Ageing(**TWO_RATES), [0.5, 0.5], days=1).life_years is None


@pytest.mark.parametrize(("spread", "depth", "cost"), [(9, 0, 0), (11, 0.5, 50), (29, 0.5, 50), (31, 1, 200)])
def test_a_cycle_goes_only_as_deep_as_the_spread_pays_for(spread, depth, cost):
    result = operate(battery(ageing=TWO_RATES), [0, spread])
    assert (result.soc[0], result.totals.ageing_cost) == pytest.approx((depth, cost))


@settings(max_examples=10)
@given(st.lists(st.integers(0, 60), min_size=6, max_size=6), st.sampled_from([0, 0.5, 1]))
def test_no_schedule_on_a_grid_beats_the_optimum_under_rainflow_counting(prices, start):
    curve = Ageing(**TWO_RATES)

    def earns(soc):
        sales = sum(10 * price * (soc[k] - soc[k + 1]) for k, price in enumerate(prices))
        return sales - 1e6 * count_ageing(curve, soc, 1).life_used

    best = max(earns([start, *levels, start]) for levels in product([0, 0.5, 1], repeat=5))
    assert operate(
        battery(ageing=TWO_RATES, initial_soc=start), prices
    ).totals.total_revenue == pytest.approx(best, abs=1e-4)


def test_a_curve_that_is_not_convex_is_flagged_and_costed_as_given():
    result = operate(battery(power_mw=5, ageing=ageing(100_000, (0.5, 6000), (1, 5000))), [0, 100])
    assert [warning.code for warning in result.warnings] == ["cycle_life_not_convex"]
    assert result.totals.ageing_cost == pytest.approx(1e6 / 6000)
