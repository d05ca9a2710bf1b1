from dataclasses import replace

import numpy as np
import pytest

from app.engines.studies.grid_dispatch.case import GridCase
from app.engines.studies.grid_dispatch.example import ten_unit_fields
from app.engines.studies.grid_dispatch.nadir_planes import MARGIN_HZ, largest_loss_mw, tangent_planes
from app.engines.studies.grid_dispatch.swing import COLLAPSE_HZ, OperatingPoints, simulate


def point(loss, inertia, gain=0, reserve=1e6, lag=1, virtual=0, ffr=0, droop=0, pfr=0, deadband=0):
    governors = (np.array([[float(figure)]]) for figure in (gain, reserve, lag))
    battery = (np.array([float(figure)]) for figure in (virtual, ffr, droop, pfr, deadband))
    return OperatingPoints(np.array([float(loss)]), np.array([float(inertia)]), *governors, *battery)


def response(points):
    swing = simulate(points)
    return np.arange(len(swing.drop_hz)) * swing.tick_s, swing.drop_hz[:, 0]


@pytest.mark.parametrize("lag", [0.7, 5])
def test_one_governor_follows_the_closed_form_of_a_damped_oscillator(lag):
    loss, inertia, gain = 162, 170, 227.5
    time, drop = response(point(loss, inertia, gain, lag=lag))

    decay, settled = 1 / (2 * lag), loss / gain
    turn = np.sqrt(gain / (inertia * lag) - decay**2)
    sine = (loss / inertia - decay * settled) / turn
    exact = settled + np.exp(-decay * time) * (sine * np.sin(turn * time) - settled * np.cos(turn * time))
    # Reserves are upward only, so the two part ways if the frequency swings back above nominal.
    below_nominal = np.cumsum(exact < -1e-12) == 0
    assert time[below_nominal][-1] > 5
    assert drop[below_nominal] == pytest.approx(exact[below_nominal], abs=3e-4)


def test_a_battery_alone_falls_freely_through_the_deadband_and_then_settles_exponentially():
    time, drop = response(point(100, 150, virtual=50, ffr=25, droop=400, pfr=500, deadband=0.05))

    exact = np.where(time < 0.1, 0.5 * time, 0.05 + 0.25 * (1 - np.exp(-2 * (time - 0.1))))
    assert drop == pytest.approx(exact, abs=1e-4)


def test_virtual_inertia_saturates_at_the_ffr_reserve():
    time, drop = response(point(100, 200, virtual=1000, ffr=20))
    assert drop[time <= 10] == pytest.approx(0.4 * time[time <= 10], abs=1e-5)


def test_a_reserve_below_the_loss_lets_the_frequency_collapse():
    time, drop = response(point(100, 200, gain=1e4, reserve=60, lag=0.01))
    assert np.interp(10, time, drop) == pytest.approx(10 * 40 / 200, abs=0.01)
    assert drop[-1] == drop.max() == COLLAPSE_HZ


@pytest.mark.parametrize(("inertia", "reserve"), [(100, 0), (0, 10), (0, 0)])
def test_a_point_that_withstands_nothing_gives_the_plane_that_holds_everywhere(inertia, reserve):
    fields = ten_unit_fields()
    case = GridCase.model_validate(fields | {"units": fields["units"][:1]})

    for plane in tangent_planes(case, case.frequency, point(20, inertia, gain=50, reserve=reserve)):
        assert plane.tolist() == [[0, 1, 0, 0, 1]]


def test_no_loss_and_no_inertia_is_calm():
    assert simulate(point(0, 0)).deepest_hz == [0]


@pytest.mark.parametrize(
    ("lags", "least"),
    [([0.7], [0.999] * 2), ([5], [0.999] * 2), ([0.7, 5, 2, 0.7, 5, 2, 1, 8], [0.989, 0.985])],
)
@pytest.mark.parametrize("form", [0, 1], ids=["plain", "with effective reserve"])
def test_a_tangent_plane_touches_the_largest_loss_and_is_not_below_it_elsewhere(lags, least, form):
    case, random = GridCase.model_validate(ten_unit_fields()), np.random.default_rng(1)
    on = np.column_stack([np.ones(40), random.integers(0, 2, (40, 7))])
    gain = on * [unit.gain_mw_per_hz(50) for unit in case.units]
    reserve, (ffr, pfr) = gain * 0.467 * random.uniform(0.2, 1, on.shape), random.uniform(0, 60, (2, 40))
    pfr[:20] = 0
    inertia = on @ [unit.inertia_mws_per_hz(50) for unit in case.units]
    lags = np.broadcast_to(lags, on.shape)
    points = OperatingPoints(
        np.full(40, 500.0),
        inertia,
        gain,
        reserve,
        lags,
        ffr / 0.5,
        ffr + 1e3,
        pfr / 0.467,
        pfr,
        np.full(40, 0.033),
    )

    largest = largest_loss_mw(points, 0.5 - MARGIN_HZ)
    effective = reserve - reserve**2 / np.maximum(2 * gain * 0.467, 1e-9)
    planes = tangent_planes(case, case.frequency, points)[form]
    allowed = np.column_stack([on, reserve, effective, ffr, pfr]) @ planes.T

    assert simulate(replace(points, loss_mw=largest)).deepest_hz.max() < 0.5
    assert np.diag(allowed) == pytest.approx(largest, rel=1e-2 if form else 1e-3)
    share = pfr / largest
    served = (share == 0) | (np.abs(share[:, None] - share) <= 0.05)
    assert (allowed / largest[:, None])[served].min() > least[form]
