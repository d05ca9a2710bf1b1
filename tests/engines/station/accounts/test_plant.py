import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.engines.station.accounts.conditions import read_conditions
from app.engines.station.accounts.ledger import Ledger, failures
from app.engines.station.accounts.plant import Instruction, operate
from app.series.samples import Samples
from app.series.tracks import MemoryTracks
from app.series.view import SeriesView
from tests.support.stations import DAY, spans, station

CONFIG = station(pfr={"deadband_hz": 0}, battery={"wear_cost_per_mwh": 10})
GRID = CONFIG.day(DAY)


def conditions(deviation_hz, output_mw=8.0, minutes=None):
    """A sample each minute, or at the given minutes."""
    minutes = np.arange(len(deviation_hz)) if minutes is None else np.array(minutes)
    frequency = Samples.of(GRID.edges_ms[0] + 60_000 * minutes, 50 + np.array(deviation_hz))
    tracks = {"frequency": frequency, "renewable_power": spans(GRID, output_mw)}
    return read_conditions(CONFIG, SeriesView(MemoryTracks(tracks)), GRID, [frequency.time + 60_000])


def run(deviation_hz, soc, power_mw, gain=10.0, output_mw=8.0):
    minutes = conditions(deviation_hz, output_mw)[: len(deviation_hz)]
    done = operate(CONFIG, minutes, soc, Instruction(power_mw, gain / CONFIG.gain(1), np.zeros(0)))
    return done, failures(CONFIG, minutes, done)[0].tolist()


def test_the_response_fails_when_the_converter_cuts_economic_power_to_make_room_for_it():
    done, failed = run([-0.05, -0.15, 0.15, -0.25, 0.25], soc=0.5, power_mw=1.0)
    assert done.economic_mw == pytest.approx([1.0, 0.5, 1.0, 0.0, 1.0])
    assert done.response_mw == pytest.approx([0.5, 1.5, -1.5, 2.0, -2.5])
    assert failed == [False, True, False, True, False]
    assert done.soc_end[2] == pytest.approx(0.5 + (-3.5 / 0.95 + 0.5 * 0.95) / 60 / 2)


def test_the_connection_limits_economic_power_only():
    done, failed = run([0.1], soc=0.5, power_mw=-1.0, output_mw=0.3)
    assert (done.economic_mw[0], done.response_mw[0], *failed) == pytest.approx((-0.3, -1.0, False))


def test_at_the_floor_economic_power_is_cut_first_and_the_sample_fails():
    done, failed = run([-0.05, -0.05, 0.2], soc=0.1 + 0.8 / 0.95 / 120, power_mw=1.0)
    assert done.economic_mw == pytest.approx([0.3, 0.0, 1.0])
    assert done.response_mw == pytest.approx([0.5, 0.0, -2.0], abs=1e-9)
    assert failed == [True, True, False]
    assert run([-0.05], soc=0.1, power_mw=1.0, gain=0.0)[1] == [False]


@given(st.lists(st.floats(-0.4, 0.4), min_size=1, max_size=90), st.floats(0, 1), st.floats(-2, 2))
def test_energy_is_conserved_and_no_limit_is_passed(deviation_hz, soc, power_mw):
    done, _ = run(deviation_hz, soc, power_mw)
    net = done.battery_mw
    assert np.diff(done.soc_end, prepend=soc) == pytest.approx(
        -np.where(net > 0, net / 0.95, net * 0.95) / 120, abs=1e-9
    )
    assert np.abs(net).max() <= 2 + 1e-9
    assert min(soc, 0.1) - 1e-9 <= done.soc_end.min() <= done.soc_end.max() <= max(soc, 0.9) + 1e-9
    assert (done.economic_mw * power_mw >= 0).all()


def test_the_accounts_of_a_day_by_hand_with_a_gap_that_neither_earns_nor_fails():
    # Samples every five minutes for twelve hours. One asks for 3 MW of a 2 MW battery.
    day = conditions(np.where(np.arange(144) == 1, 0.2, 0.0), minutes=5 * np.arange(144))
    done = operate(CONFIG, day, 0.5, Instruction(0.0, 50.0, np.zeros(0)))
    accounts = Ledger.of(CONFIG, GRID, day, done, day.renewable_mw, deviation_mwh=2).accounts(
        stored_energy_value=7
    )
    assert accounts.failure_rate == pytest.approx(1 / 144)
    assert accounts.pfr_revenue == pytest.approx(180 * 50 * (1 - 1 / 144) / 2)
    assert accounts.energy_revenue == pytest.approx(7 - 266.5 * 2 / 12)
    assert accounts.total_revenue == pytest.approx(
        accounts.pfr_revenue + accounts.energy_revenue - 100 - 10 * 2 / 12
    )
    assert accounts.net_revenue == pytest.approx(accounts.total_revenue - 250)
