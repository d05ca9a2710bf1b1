"""Turns a step that fails the simulation into a linear constraint that the model can hold.

The largest loss that a step withstands grows in proportion when its inertia, gains and reserves all
do. So its tangent plane has no constant, and reads: sum of (marginal value * amount of a resource) >= loss.
The marginal values come from one backward (adjoint) pass over the simulated swing.
"""

from dataclasses import replace

import numpy as np

from app.engines.studies.grid_dispatch.case import Frequency, GridCase
from app.engines.studies.grid_dispatch.frequency import battery_droop_span_hz
from app.engines.studies.grid_dispatch.swing import OperatingPoints, simulate
from app.series.grid import Floats

# Tangent planes approach the limit from the unsafe side, so they aim this far inside it.
MARGIN_HZ = 0.002
_QUARTERINGS = 6
# Each governor is saturated or not, so the planes of an exact model double with every unit.
_MOST_EXACT_GOVERNORS = 10


def largest_loss_mw(points: OperatingPoints, drop_hz: float) -> Floats:
    """What each point withstands within this drop, by a search below its own loss."""
    reserve: Floats = points.governor_reserve_mw.sum(axis=1) + points.pfr_mw
    safe, width = np.zeros_like(reserve), np.minimum(points.loss_mw, reserve)
    # A simulation costs about the same for three times the points, so each one quarters the interval.
    trials = points.select(np.tile(np.arange(len(safe)), 3))
    for _ in range(_QUARTERINGS):
        width = width / 4
        losses = (safe + np.outer([1, 2, 3], width)).ravel()
        drops = simulate(replace(trials, loss_mw=losses), until_hz=drop_hz, coarse=True).deepest_hz
        safe = safe + width * np.cumprod(drops.reshape(3, -1) <= drop_hz, axis=0).sum(axis=0)
    return safe


def tangent_planes(case: GridCase, frequency: Frequency, points: OperatingPoints) -> Floats:
    """A row for each point: the marginal value of each unit online, each unit's reserve, FFR and PFR."""
    aim_hz = frequency.allowed_drop_hz - MARGIN_HZ
    span_hz, saturation_hz = frequency.allowed_drop_hz - frequency.deadband_hz, _saturation_hz(points)
    if flattened := sum(unit.droop_gain_pu > 0 for unit in case.units) > _MOST_EXACT_GOVERNORS:
        # Credit each governor with the flatter droop that uses up its reserve at the limit. It gives no less.
        points = replace(points, governor_gain_mw_per_hz=points.governor_reserve_mw / span_hz)
        saturation_hz = np.full_like(saturation_hz, np.inf)
    points = replace(points, loss_mw=largest_loss_mw(points, aim_hz))
    per_inertia, per_gain, per_reserve, per_battery_gain = _marginal_values(points, saturation_hz, aim_hz)
    held = (
        per_inertia * (points.inertia_mws_per_hz + points.virtual_inertia_mws_per_hz)
        + (per_gain * points.governor_gain_mw_per_hz + per_reserve * points.governor_reserve_mw).sum(axis=1)
        + per_battery_gain * points.battery_gain_mw_per_hz
    )
    # Scaled to pass through the point exactly, whatever the error of the integration.
    scale = np.where(held > 1e-9, points.loss_mw / np.maximum(held, 1e-9), 1.0)
    inertia = [unit.inertia_mws_per_hz(frequency.nominal_hz) for unit in case.units]
    gain = [unit.gain_mw_per_hz(frequency.nominal_hz) for unit in case.units]
    if flattened:
        per_gain, per_reserve = np.zeros_like(per_gain), per_gain / span_hz
    marginal_values = (
        np.outer(per_inertia, inertia) + per_gain * gain,
        per_reserve,
        per_inertia / frequency.max_rocof_hz_per_s,
        per_battery_gain / battery_droop_span_hz(case, frequency),
    )
    planes: Floats = scale[:, None] * np.column_stack(marginal_values)
    # Alone, a MW of PFR withstands a MW of loss, though the first MW is worth less. A plane from a point
    # with no PFR can grant the higher value and still touch that point, and then it holds at all others.
    alone = (aim_hz - frequency.deadband_hz) / battery_droop_span_hz(case, frequency)
    planes[:, -1] = np.where(points.pfr_mw < 1e-6, np.maximum(planes[:, -1], alone), planes[:, -1])
    # Where the reserves run out before the nadir reaches its limit, they alone decide.
    spent = simulate(points, until_hz=aim_hz, coarse=True).deepest_hz < aim_hz - 5 * MARGIN_HZ
    spent &= points.loss_mw > 0.999 * (points.governor_reserve_mw.sum(axis=1) + points.pfr_mw)
    planes[spent] = np.repeat([0.0, 1.0, 0.0, 1.0], [len(gain), len(gain), 1, 1])
    return planes


def _marginal_values(
    points: OperatingPoints, saturation_hz: Floats, aim_hz: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """MW of loss withstood per unit of inertia, governor gain, governor reserve and battery gain.

    `effect` is how much a MW injected at each instant lifts the nadir, and `lagged` is the same for a MW
    that is asked of each governor.
    """
    swing = simulate(points, until_hz=2 * aim_hz, coarse=True)
    tick_s, gain = swing.tick_s, points.governor_gain_mw_per_hz
    rising = np.diff(swing.drop_hz, axis=0, append=swing.drop_hz[-1:]) > 1e-6 * tick_s
    nadir_tick = np.maximum(rising.argmin(axis=0), 1)
    inertia = np.maximum(points.inertia_mws_per_hz + points.virtual_inertia_mws_per_hz, 1e-9)
    kept = np.exp(-tick_s / points.governor_time_s)
    effect, per_loss, per_inertia, per_battery_gain = np.zeros((4, len(inertia)))
    lagged, per_gain, per_reserve = np.zeros((3, *gain.shape))
    for tick in range(nadir_tick.max(), 0, -1):
        effect[nadir_tick == tick] = 1.0
        later, earlier = swing.drop_hz[tick], swing.drop_hz[tick - 1]
        beyond = np.maximum((later + earlier) / 2 - points.deadband_hz, 0.0)
        before, lagged = lagged, effect[:, None] + (lagged - effect[:, None]) * kept
        asked = (before + lagged) / 2 * (beyond > 0)[:, None]
        following = asked * (beyond[:, None] < saturation_hz)
        per_loss += effect * tick_s
        per_inertia += effect * (later - earlier)
        per_battery_gain += effect * beyond * tick_s
        per_gain += following * beyond[:, None] * tick_s
        per_reserve += (asked - following) * tick_s
        feedback = (gain * following).sum(axis=1) + points.battery_gain_mw_per_hz * effect * (beyond > 0)
        effect = effect - feedback * tick_s / inertia
    return (
        per_inertia / per_loss,
        per_gain / per_loss[:, None],
        per_reserve / per_loss[:, None],
        per_battery_gain / per_loss,
    )


def _saturation_hz(points: OperatingPoints) -> Floats:
    """Where each governor runs out. Any figure gives a valid plane for a unit that is off: take the mean."""
    gain, reserve = points.governor_gain_mw_per_hz, points.governor_reserve_mw
    mean = reserve.sum(axis=1, keepdims=True) / np.maximum(gain.sum(axis=1, keepdims=True), 1e-9)
    return np.where(gain > 1e-6, reserve / np.maximum(gain, 1e-6), mean)
