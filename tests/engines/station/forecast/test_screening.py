"""A frequency meter's faults do not size the droop, and the grid's own events do."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from app.engines.station.forecast.screening import believable
from app.engines.station.orders.clamps import clamp
from app.engines.station.orders.order import Order, Surroundings
from app.engines.station.synthetic import SyntheticGrid
from tests.support.service import MIDNIGHT
from tests.support.stations import codes, day_ahead, station

HISTORY = SyntheticGrid(frequency_std_hz=0.03).frequency(MIDNIGHT - timedelta(days=2), MIDNIGHT)


def plan_with(where, values, strategy="adaptive"):
    changed = HISTORY.value.copy()
    changed[where] = values
    return day_ahead(station(strategy=strategy), frequency=replace(HISTORY, value=changed))


@pytest.mark.parametrize("strategy", ["adaptive", "paper"])
@pytest.mark.parametrize("where", [[9000], range(1000, 13000, 2000), range(9000, 9006), [-1]])
def test_samples_of_46_hz_leave_the_droop_as_it_was(where, strategy):
    clean = plan_with([], [], strategy).droop_coefficient
    assert plan_with(list(where), 46.0, strategy).droop_coefficient == pytest.approx(clean, rel=0.01)


@pytest.mark.parametrize(
    "event",
    [50 - 0.8 * np.exp(-np.arange(60) / 15), np.full(30, 49.5), np.full(30, 48.8)],
    ids=["loss", "low", "deep"],
)
def test_a_real_event_lowers_the_droop(event):
    assert (
        plan_with(slice(9000, 9000 + len(event)), event).droop_coefficient
        < 0.5 * plan_with([], []).droop_coefficient
    )


def test_a_frozen_meter_is_no_history():
    plan = plan_with(slice(None), 50.0)
    assert (plan.max_response_hz, "short_frequency_history" in codes(plan)) == (0.5, True)
    assert plan.gain_mw_per_hz <= 2 / 0.5


def test_a_grid_that_never_left_the_deadband_still_needs_power_for_its_droop():
    plan = plan_with(slice(None), 50 + (HISTORY.value - 50) / 10)
    assert plan.max_response_hz == 0.05
    for sized_for_hz in (plan.max_response_hz, 0.0):
        order = Order(0.0, 80.0, sized_for_hz)
        clamp(order, station(), Surroundings(0.05, *[np.nan] * 5))
        assert station().gain(order.droop_coefficient) == pytest.approx(0.05 / 0.05)


def test_a_spike_does_not_hide_that_a_meter_is_frozen():
    readings = HISTORY[:180]
    values = np.where(np.arange(180) == 90, 46.0, 50.01)
    assert not believable(replace(readings, value=values), 50.0).any()
