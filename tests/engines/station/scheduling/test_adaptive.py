from datetime import timedelta

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import laplace

from app.engines.station.forecast import excursions
from app.engines.station.forecast.history import read_history
from app.series.grid import to_ms
from app.series.samples import Samples
from app.series.tracks import MemoryTracks
from app.series.view import SeriesView
from tests.support.stations import DAY, codes, column, day_ahead, hour_ahead, plan_inputs, station

NO_DEADBAND = {"deadband_hz": 0}
MIDNIGHT = station().day(DAY).start


def by_minute(deviation_hz):
    time = to_ms(MIDNIGHT) - 60_000 * np.arange(len(deviation_hz), 0, -1)
    return Samples.of(time, 50 + deviation_hz, 60_000)


def history(deviation_hz):
    series = SeriesView(MemoryTracks({"frequency": by_minute(deviation_hz)}))
    return read_history(station(pfr=NO_DEADBAND), series, MIDNIGHT)


def wandering(minutes, seed, memory=0.9, std_hz=0.04):
    noise = np.random.default_rng(seed).normal(0, std_hz * np.sqrt(1 - memory**2), minutes)
    return lfilter([1], [1, -memory], noise)


def test_the_rare_response_of_an_exponential_tail_is_its_known_quantile():
    seen = history(laplace.rvs(scale=0.02, size=20160, random_state=1))
    quantile = 0.02 * np.log(1 / excursions.CONVERTER_RISK)
    assert excursions.rare_response_hz(seen, excursions.CONVERTER_RISK) / excursions.caution(
        seen
    ) == pytest.approx(quantile, rel=0.06)


def test_the_reach_is_passed_about_as_rarely_as_intended_on_years_of_the_same_grid():
    found = excursions.estimate_excursions(history(wandering(20160, seed=1)), from_present=True)
    future = wandering(1_300_000, seed=2)
    hours = future.reshape(-1, 65)
    # Of a first-order process, the best forecast is the last value, fading.
    errors = 60 * (hours[1:].sum(axis=1) - hours[:-1, -1] * np.sum(0.9 ** np.arange(1, 66)))
    passed = np.mean(np.abs(errors) > np.interp(65, excursions.HORIZON_MINUTES, found.reach))
    assert excursions.ENERGY_RISK / 10 < passed < excursions.ENERGY_RISK


def test_a_present_deviation_is_expected_to_linger():
    deviation = wandering(5000, seed=1)
    deviation[-15:] = 0.1
    outlook = plan_inputs(station(pfr=NO_DEADBAND), frequency=by_minute(deviation)).day_ahead().frequency
    assert outlook.integral_hz_s[0] == pytest.approx(6 * np.sum(0.9 ** np.arange(1, 16)), rel=0.25)


def test_margins_grow_through_each_hour_and_start_again_at_each_re_plan():
    plan = day_ahead(station(pfr={"droop_max": 20}))
    width = (column(plan, "soc_high") - column(plan, "soc_low")).reshape(24, 4)
    assert (np.diff(width, axis=1) > 0).all()
    assert (width[1:, 0] < width[:-1, 3]).all()
    assert 0.1 - 1e-6 <= column(plan, "soc_low").min() < column(plan, "soc_high").max() <= 0.9 + 1e-6


def test_re_planning_more_often_allows_more_droop_where_energy_limits_it():
    small = {"battery": {"energy_mwh": 0.3}}
    plans = [day_ahead(station(**small, schedule={"replan_minutes": minutes})) for minutes in (60, 30, 15)]
    assert plans[0].droop_limited_by == "energy_margin"
    assert plans[0].droop_coefficient < plans[1].droop_coefficient < plans[2].droop_coefficient


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"battery": {"energy_mwh": 20}, "pfr": {"revenue_per_droop_day": 1e4}}, "converter_power"),
        ({"pfr": {"droop_max": 5}}, "operator_cap"),
    ],
)
def test_a_correction_still_says_what_limited_the_days_droop(changes, reason):
    plan = day_ahead(station(**changes))
    assert plan.droop_limited_by == hour_ahead(station(**changes), plan, step=8).droop_limited_by == reason


def test_hours_without_output_to_charge_from_need_a_deeper_margin():
    config, night = station(pfr={"droop_max": 10}, end_of_day_soc=None), (np.arange(96) + 24) % 96 < 48
    windy, dark = day_ahead(config), day_ahead(config, renewable_forecast=np.where(night, 0.0, 8.0))
    windy_margin, dark_margin = (plan.steps[23].soc_end - plan.steps[23].soc_low for plan in (windy, dark))
    assert dark_margin > 2 * windy_margin
    assert dark.steps[-1].soc_end >= 0.5 - 1e-6


def test_a_correction_follows_new_prices_where_the_papers_does_not():
    spike = np.where(np.arange(96) // 4 == 8, 5000.0, 650.0)
    sold = {}
    for strategy in ("adaptive", "paper"):
        config = station(strategy=strategy, pfr={"droop_max": 5})
        plan = day_ahead(config)
        again = hour_ahead(config, plan, step=28, soc=plan.steps[27].soc_end, price=spike)
        sold[strategy] = column(again, "power_mw")[4:8].sum() / 4
    assert sold["adaptive"] > 1.2
    assert abs(sold["paper"]) < 0.05


def test_an_old_soc_widens_the_coming_margin():
    config = station(pfr={"droop_max": 10})
    plan, known_at = day_ahead(config), config.day(DAY).time(8) - timedelta(minutes=90)
    fresh = hour_ahead(config, plan, step=8)
    stale = hour_ahead(config, plan, step=8, soc=None, soc_readings=Samples.of([to_ms(known_at)], [0.5]))
    assert "stale_soc" in codes(stale)
    assert np.ptp([stale.steps[0].soc_low, stale.steps[0].soc_high]) > 2 * np.ptp(
        [fresh.steps[0].soc_low, fresh.steps[0].soc_high]
    )


def test_a_grid_that_never_leaves_the_deadband_is_still_given_margins():
    plan = day_ahead(station(), frequency=by_minute(np.zeros(3000)))
    assert plan.droop_coefficient > 0
    assert plan.steps[3].soc_high > plan.steps[3].soc_end
