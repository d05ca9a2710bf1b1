import numpy as np
import pytest

from app.series.samples import Samples
from tests.support.stations import DAY, checked, codes, column, day_ahead, hour_ahead, plan_inputs, station

FIXED_DROOP = {"droop_min": 20, "droop_max": 20}


def calm(config):
    grid = config.day(DAY)
    return {"frequency_integral_forecast": Samples.of(grid.edges_ms[:-1], 0.0, 900_000, sigma=10.0)}


def test_a_battery_on_its_plan_is_left_on_it():
    config = station(strategy="paper", weights={"coming_hour": 0, "rest_of_day": 0})
    plan = day_ahead(config, **calm(config))
    again = hour_ahead(config, plan, step=40, soc=plan.steps[39].soc_end, **calm(config))
    assert column(again, "power_mw") == pytest.approx(column(plan, "power_mw")[40:], abs=1e-6)
    assert again.effective_from == plan.steps[40].start


def test_a_surplus_is_shed_with_the_least_deviation():
    config = station(strategy="paper", weights={"coming_hour": 0, "rest_of_day": 0})
    plan = day_ahead(config, **calm(config))
    again = hour_ahead(config, plan, step=8, soc=plan.steps[7].soc_end + 0.1, **calm(config))
    moved_mwh = np.abs(column(again, "power_mw") - column(plan, "power_mw")[8:]).sum() / 4
    assert moved_mwh == pytest.approx(0.2 / 0.95, rel=1e-4)


@pytest.mark.parametrize(("weight", "mu"), [(0, 1.959964), (1e4, 2.575829)])
def test_the_weights_buy_margin_between_the_two_quantiles(weight, mu):
    config = station(
        strategy="paper", pfr=FIXED_DROOP, weights={"coming_hour": weight, "rest_of_day": weight}
    )
    plan = day_ahead(config, **calm(config))
    again = hour_ahead(config, plan, step=4, soc=plan.steps[3].soc_end, **calm(config))
    assert column(again, "soc_end").max() == pytest.approx(0.9 - 6 * mu * 10 / 3600 * 0.95 / 2, abs=1e-6)


def test_the_ramp_from_the_running_step_is_kept():
    config = station(battery={"ramp_mw_per_step": 0.1})
    plan = day_ahead(config)
    again = hour_ahead(config, plan, step=44, soc=plan.steps[43].soc_end - 0.1)
    assert abs(again.steps[0].power_mw - plan.steps[43].power_mw) <= 0.1 + 1e-6


def test_an_outage_overrules_the_ramp_and_says_so():
    config = station(pfr={"droop_max": 0}, battery={"ramp_mw_per_step": 0.1})
    plan = day_ahead(config)
    assert plan.steps[47].power_mw > 0.3
    again = hour_ahead(config, plan, step=48, battery_available_power=0.0)
    assert again.steps[0].power_mw == 0
    assert "ramp_exceeded" in codes(again)


def test_a_holding_plan_needs_no_price_or_forecast_and_steers_to_the_middle():
    config = station(tariff=[], import_limit_mw=1)
    nothing = Samples.of([], [])
    plan = checked(plan_inputs(config, soc=0.15, renewable_forecast=nothing).holding(12))
    assert plan.droop_coefficient == 12
    assert column(plan, "soc_end")[3:] == pytest.approx(0.5)
    assert plan.steps[0].price is plan.expected.energy_revenue is None
    assert "holding_plan" in codes(plan)


def test_a_holding_plan_charges_only_from_output_that_it_knows_of():
    config, nothing = station(), Samples.of([], [])
    blind = checked(plan_inputs(config, soc=0.2, renewable_forecast=nothing).holding(0))
    metered = checked(
        plan_inputs(config, soc=0.2, renewable_forecast=nothing, renewable_power=0.4).holding(0)
    )
    assert not column(blind, "power_mw").any()
    assert metered.steps[0].power_mw == pytest.approx(-0.4)
