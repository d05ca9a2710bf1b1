from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from scipy.signal import lfilter

from app.engines.station.forecast.autoregression import Autoregression, fit
from app.engines.station.synthetic import SyntheticGrid
from app.series.grid import to_ms
from app.series.samples import Samples
from tests.support.stations import DAY, codes, day_ahead, plan_inputs, spans, station


def process(coefficients, count=4000):
    noise = np.random.default_rng(7).normal(0, 3, count)
    return lfilter([1], [1, *(-np.array(coefficients))], noise)


@pytest.mark.parametrize("coefficients", [[], [0.7], [0.9, -0.3], [0.3, 0.0, 0.4]])
def test_the_order_coefficients_and_sigma_of_a_known_process_are_recovered(coefficients):
    model = fit(process(coefficients))
    assert model.coefficients == pytest.approx(coefficients, abs=0.05)
    assert model.sigma == pytest.approx(3, rel=0.03)


def test_gaps_are_left_out_of_the_fit_and_are_not_zeros():
    history = process([0.9])
    history[::13] = np.nan
    assert fit(history).coefficients == pytest.approx([0.9], abs=0.04)


def test_a_first_order_forecast_matches_its_closed_form():
    mean, spread = Autoregression(np.array([0.8]), 2.0).forecast(np.array([3.0, 10.0, np.nan]), 5)
    lead = np.arange(2, 7)
    assert mean == pytest.approx(10 * 0.8**lead)
    assert spread == pytest.approx(2 * np.sqrt((1 - 0.8 ** (2 * lead)) / (1 - 0.8**2)))


def test_the_spread_is_the_error_that_the_forecast_really_makes():
    history = process([0.9, -0.3])
    model = fit(history)
    errors = [history[k : k + 4] - model.forecast(history[:k], 4)[0] for k in range(10, 3990, 2)]
    assert np.std(errors, axis=0) == pytest.approx(model.forecast(history, 4)[1], rel=0.05)


def test_a_drifting_history_never_gives_an_exploding_forecast():
    history = 1.02 ** np.arange(300)
    assert np.abs(fit(history).forecast(history, 200)[0]).max() <= history[-1]


@pytest.mark.parametrize(("mode", "response_hz"), [("offset", 0.067), ("step", 0.1)])
def test_the_deadband_is_applied_before_the_integral(mode, response_hz):
    config = station(strategy="paper", pfr={"deadband_mode": mode})
    end = to_ms(config.day(DAY).start)
    time = np.arange(end - 86_400_000, end, 10_000)
    # Each step has 300 s at +0.1 Hz, and 600 s on the edge of the band.
    frequency = Samples.of(time, np.where(time % 900_000 < 300_000, 50.1, 49.967), 10_000)
    outlook = plan_inputs(config, frequency=frequency).day_ahead().frequency
    assert outlook.max_response_hz == pytest.approx(response_hz)
    assert np.hypot(outlook.integral_hz_s[0], outlook.sigma_hz_s[0]) == pytest.approx(
        300 * response_hz, rel=0.01
    )


def test_the_operators_forecast_replaces_the_mean_and_its_sigma_replaces_ours():
    config = station()
    ours = plan_inputs(config).day_ahead().frequency
    hourly = Samples.of(config.day(DAY).edges_ms[[0, 4]], [40.0, -20.0], 3_600_000, sigma=[8.0, np.nan])
    theirs = plan_inputs(config, frequency_integral_forecast=hourly).day_ahead().frequency
    assert theirs.integral_hz_s == [10.0] * 4 + [-5.0] * 4 + ours.integral_hz_s[8:]
    assert theirs.sigma_hz_s == [2.0] * 4 + ours.sigma_hz_s[4:]


@pytest.mark.parametrize("history_days", [0, 0.1])
def test_little_history_gives_a_cautious_plan_and_a_warning(history_days):
    cautious, informed = day_ahead(station(), history_days=history_days), day_ahead(station())
    assert "short_frequency_history" in codes(cautious) - codes(informed)
    assert 0 < cautious.droop_coefficient < informed.droop_coefficient / 2


def test_old_history_is_still_used_with_a_warning():
    config = station()
    end = config.day(DAY).start - timedelta(days=30)
    case = plan_inputs(config, frequency=SyntheticGrid().frequency(end - timedelta(days=2), end)).day_ahead()
    assert case.frequency.history_hours == 48
    assert codes(case) == {"stale_frequency"}
    assert np.abs(case.frequency.integral_hz_s).max() < 0.01


def test_measurements_from_after_the_start_are_not_used():
    config = station()
    grid = config.day(DAY)
    past = SyntheticGrid().frequency(grid.start - timedelta(days=3), grid.start)
    wild = replace(spans(grid, 51.0), duration=np.full(grid.count, 10_000))
    with_future = plan_inputs(config, frequency=Samples.join([past, wild])).day_ahead()
    assert with_future.frequency == plan_inputs(config).day_ahead().frequency
