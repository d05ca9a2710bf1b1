"""Turns a step that fails the simulation into a linear constraint that the model can hold.

The largest loss that a step withstands grows in proportion when its inertia, gains and reserves all
do. So its tangent plane has no constant, and reads: sum of (marginal value * amount of a resource) >= loss.
The marginal values come from one backward (adjoint) pass over the simulated swing.
"""

from dataclasses import dataclass, replace

import numpy as np

from app.engines.studies.grid_dispatch.case import Frequency, GridCase
from app.engines.studies.grid_dispatch.frequency import battery_droop_span_hz
from app.engines.studies.grid_dispatch.swing import OperatingPoints, simulate
from app.series.grid import Floats

# Tangent planes approach the limit from the unsafe side, so they aim this far inside it. A smaller margin
# takes more rounds of cuts, and a larger one excludes more schedules that just pass.
MARGIN_HZ = 0.0004
_QUARTERINGS = 4
_NO_LOSS_MW = 1e-6
# The shares of a governor's most reserve at which a plane is compared with that reserve's value.
_FILLS = np.linspace(0.0, 1.0, 65)


def largest_loss_mw(points: OperatingPoints, drop_hz: float) -> Floats:
    """What each point withstands within this drop, by a search below its own loss."""
    reserve: Floats = points.governor_reserve_mw.sum(axis=1) + points.pfr_mw
    most = np.minimum(points.loss_mw, reserve)
    safe, width = np.zeros_like(reserve), most
    # A simulation costs about the same for three times the points, so each one quarters the interval.
    trials = points.select(np.tile(np.arange(len(safe)), 3))
    for _ in range(_QUARTERINGS):
        width = width / 4
        losses = (safe + np.outer([1, 2, 3], width)).ravel()
        drops = simulate(replace(trials, loss_mw=losses), until_hz=drop_hz, coarse=True).deepest_hz
        safe = safe + width * np.cumprod(drops.reshape(3, -1) <= drop_hz, axis=0).sum(axis=0)
    # The last interval is read off a parabola, from simulations as fine as the one that judges a schedule.
    losses = (safe + np.outer([0, 0.5, 1], width)).ravel()
    drops = simulate(replace(trials, loss_mw=losses), until_hz=1.1 * drop_hz).deepest_hz
    low, middle, high = drops.reshape(3, -1)
    first, second = 0.5 / np.maximum(middle - low, 1e-9), 0.5 / np.maximum(high - middle, 1e-9)
    bend = (second - first) / np.maximum(high - low, 1e-9)
    share = (drop_hz - low) * (first + bend * (drop_hz - middle))
    passed = (drops.reshape(3, -1) <= drop_hz).sum(axis=0)
    share = np.clip(share, np.array([-0.25, 0, 0.5, 1])[passed], np.array([0, 0.5, 1, 1.25])[passed])
    largest: Floats = np.clip(safe + width * share, 0.0, most)
    return largest


def tangent_planes(case: GridCase, frequency: Frequency, points: OperatingPoints) -> tuple[Floats, Floats]:
    """Two forms of each point's plane: one without the units' effective reserve, and one with it.

    A row holds the marginal value of each unit online, each unit's reserve, each unit's effective reserve
    (see `GridUnitModel`), FFR and PFR.
    """
    aim_hz, span_hz = frequency.allowed_drop_hz - MARGIN_HZ, frequency.allowed_drop_hz - frequency.deadband_hz
    points, saturation_hz = replace(points, loss_mw=largest_loss_mw(points, aim_hz)), _saturation_hz(points)
    effects = _effects(points, saturation_hz, aim_hz)
    beyond = effects.beyond_hz[:, :, None]
    per_gain = (effects.governor * beyond * (beyond < saturation_hz)).sum(axis=0)
    per_reserve = (effects.governor * (beyond >= saturation_hz)).sum(axis=0)
    held = (
        effects.inertia * (points.inertia_mws_per_hz + points.virtual_inertia_mws_per_hz)
        + (per_gain * points.governor_gain_mw_per_hz + per_reserve * points.governor_reserve_mw).sum(axis=1)
        + effects.battery_gain * points.battery_gain_mw_per_hz
    )
    # Scaled to pass through the point exactly, whatever the error of the integration.
    scale = np.where(held > 1e-9, points.loss_mw / np.maximum(held, 1e-9), 1.0)
    inertia = np.outer(
        effects.inertia, [unit.inertia_mws_per_hz(frequency.nominal_hz) for unit in case.units]
    )
    gain = [unit.gain_mw_per_hz(frequency.nominal_hz) for unit in case.units]
    per_pfr = scale * effects.battery_gain / battery_droop_span_hz(case, frequency)
    # Alone, a MW of PFR withstands a MW of loss, though the first MW is worth less. A plane from a point
    # with no PFR can grant the higher value and still touch that point, and then it holds at all others.
    alone = (aim_hz - frequency.deadband_hz) / battery_droop_span_hz(case, frequency)
    per_pfr = np.where(points.pfr_mw < 1e-6, np.maximum(per_pfr, alone), per_pfr)
    # Where the reserves run out before the nadir reaches its limit, they alone decide.
    spent = effects.nadir_hz < aim_hz - 0.01
    spent &= points.loss_mw > 0.999 * (points.governor_reserve_mw.sum(axis=1) + points.pfr_mw)
    # A point that withstands nothing has no swing to take slopes from. The reserves' plane holds everywhere.
    spent |= points.loss_mw < _NO_LOSS_MW

    def planes(per_gain: Floats, per_reserve: Floats, per_effective: Floats) -> Floats:
        per_ffr = effects.inertia / frequency.max_rocof_hz_per_s
        unscaled = np.column_stack([inertia + per_gain * gain, per_reserve, per_effective, per_ffr])
        rows: Floats = np.column_stack([scale[:, None] * unscaled, per_pfr])
        rows[spent] = np.repeat([0.0, 1.0, 0.0, 0.0, 1.0], [len(gain)] * 3 + [1, 1])
        return rows

    plain = planes(per_gain, per_reserve, np.zeros_like(per_reserve))
    return plain, planes(*_with_effective_reserve(effects, per_reserve, saturation_hz / span_hz, span_hz))


@dataclass(frozen=True)
class _Effects:
    """MW of loss withstood for one more of each resource, by point."""

    inertia: Floats
    battery_gain: Floats
    governor: Floats
    """For a MW asked of a governor during one tick: by tick, point and unit."""
    beyond_hz: Floats
    """The drop beyond the deadband, by tick and point."""
    nadir_hz: Floats


def _effects(points: OperatingPoints, saturation_hz: Floats, aim_hz: float) -> _Effects:
    """`effect` is how much a MW injected at each instant lifts the nadir, and `lagged` is the same for a MW
    that is asked of each governor."""
    swing = simulate(points, until_hz=2 * aim_hz, coarse=True)
    tick_s, gain = swing.tick_s, points.governor_gain_mw_per_hz
    rising = np.diff(swing.drop_hz, axis=0, append=swing.drop_hz[-1:]) > 1e-6 * tick_s
    nadir_tick = np.maximum(rising.argmin(axis=0), 1)
    inertia = np.maximum(points.inertia_mws_per_hz + points.virtual_inertia_mws_per_hz, 1e-9)
    kept = np.exp(-tick_s / points.governor_time_s)
    effect, per_loss, per_inertia, per_battery_gain = np.zeros((4, len(inertia)))
    lagged, governor = np.zeros(gain.shape), np.zeros((nadir_tick.max(), *gain.shape))
    drop = swing.drop_hz[: len(governor) + 1]
    beyond = np.maximum((drop[1:] + drop[:-1]) / 2 - points.deadband_hz, 0.0)
    for tick in reversed(range(len(governor))):
        effect[nadir_tick == tick + 1] = 1.0
        is_beyond = beyond[tick] > 0
        before, lagged = lagged, effect[:, None] + (lagged - effect[:, None]) * kept
        governor[tick] = (before + lagged) / 2 * is_beyond[:, None]
        per_loss += effect
        per_inertia += effect * (drop[tick + 1] - drop[tick]) / tick_s
        per_battery_gain += effect * beyond[tick]
        following = governor[tick] * (beyond[tick][:, None] < saturation_hz)
        feedback = (gain * following).sum(axis=1) + points.battery_gain_mw_per_hz * effect * is_beyond
        effect = effect - feedback * tick_s / inertia
    governor /= per_loss[:, None]
    return _Effects(per_inertia / per_loss, per_battery_gain / per_loss, governor, beyond, swing.deepest_hz)


def _with_effective_reserve(
    effects: _Effects, per_reserve: Floats, fill: Floats, span_hz: float
) -> tuple[Floats, Floats, Floats]:
    """The marginal values of each governor's gain, reserve and effective reserve.

    The value of a governor's reserve is a concave curve of its fill, the share that it holds of its most.
    The effective reserve, fill - fill^2 / 2, takes as much of that curvature as leaves the rest concave.
    The rest is replaced by its tangent, raised until it is nowhere too low.
    """
    asked = np.minimum(effects.beyond_hz[:, :, None] / span_hz, _FILLS)
    curve = effects.governor.transpose(1, 2, 0) @ asked.transpose(1, 0, 2)
    quarters = curve[:, :, :: len(_FILLS) // 4]
    per_effective = np.maximum(-16 * np.diff(quarters, n=2).max(axis=2), 0.0)
    slope = per_reserve - per_effective * (1 - np.minimum(fill, 1.0))
    rest = curve - per_effective[:, :, None] * (_FILLS - _FILLS**2 / 2) - slope[:, :, None] * _FILLS
    return span_hz * rest.max(axis=2), slope, per_effective


def _saturation_hz(points: OperatingPoints) -> Floats:
    """Where each governor runs out. Any figure gives a valid plane for a unit that is off: take the mean."""
    gain, reserve = points.governor_gain_mw_per_hz, points.governor_reserve_mw
    mean = reserve.sum(axis=1, keepdims=True) / np.maximum(gain.sum(axis=1, keepdims=True), 1e-9)
    return np.where(gain > 1e-6, reserve / np.maximum(gain, 1e-6), mean)
