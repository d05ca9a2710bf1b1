"""The frequency after a sudden loss of supply, simulated for many operating points at once.

With `drop` the fall below nominal, and `beyond` the part of it outside the deadband:

    inertia * d(drop)/dt = loss - governors - battery droop - battery virtual inertia
    governor_time * d(governor)/dt = min(gain * beyond, reserve) - governor

A governor saturates ahead of its lag, as a valve does, which is the slower of the two ways to model
it. Load damping is ignored, as in the paper. Both choices err on the safe side.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from app.series.grid import Floats

DURATION_S = 60.0
COLLAPSE_HZ = 5.0
_LONGEST_TICK_S, _SHORTEST_TICK_S = 0.02, 0.002
_TINY = 1e-9
# A reserve that falls short of the loss only by the solver's tolerance still covers it.
_ROUNDING_MW = 1e-5


@dataclass(frozen=True)
class OperatingPoints:
    """Each array has a row for each point. Those of the governors have a column for each unit."""

    loss_mw: Floats
    inertia_mws_per_hz: Floats
    governor_gain_mw_per_hz: Floats
    governor_reserve_mw: Floats
    governor_time_s: Floats
    virtual_inertia_mws_per_hz: Floats
    ffr_mw: Floats
    battery_gain_mw_per_hz: Floats
    pfr_mw: Floats
    deadband_hz: Floats

    def select(self, rows: Any) -> Self:
        return replace(self, **{field.name: getattr(self, field.name)[rows] for field in fields(self)})

    def rocof_hz_per_s(self, imbalance_mw: Floats) -> Floats:
        """Virtual inertia takes its share of the imbalance, up to the battery's FFR reserve."""
        shared = imbalance_mw / (self.inertia_mws_per_hz + self.virtual_inertia_mws_per_hz + _TINY)
        saturated = (np.abs(imbalance_mw) - self.ffr_mw - _ROUNDING_MW) / (self.inertia_mws_per_hz + _TINY)
        rate: Floats = np.copysign(np.maximum(np.abs(shared), saturated), imbalance_mw)
        return rate


@dataclass(frozen=True)
class Swing:
    tick_s: float
    drop_hz: Floats
    """By tick, from the instant of the loss, and then by point. It stays at `COLLAPSE_HZ` once there."""

    @property
    def deepest_hz(self) -> Floats:
        deepest: Floats = self.drop_hz.max(axis=0)
        return deepest


def simulate(points: OperatingPoints, *, until_hz: float | None = None, coarse: bool = False) -> Swing:
    """Sixty seconds by the midpoint rule, with each lag solved exactly over a tick.

    With `until_hz` it ends as soon as every point has turned back, or has fallen further than that.
    `coarse` takes ticks three times as long.
    """
    tick_s = _tick_s(points) * (3 if coarse else 1)
    kept = np.exp(-tick_s / points.governor_time_s)
    kept_on_average = (1 - kept) * points.governor_time_s / tick_s
    drop, governors = np.zeros_like(points.loss_mw), np.zeros_like(points.governor_reserve_mw)
    rate, decided = points.rocof_hz_per_s(points.loss_mw), points.loss_mw <= 0
    drops = [drop]
    for _ in range(round(DURATION_S / tick_s)):
        beyond = np.maximum(drop + rate * (tick_s / 2) - points.deadband_hz, 0.0)
        asked = np.minimum(points.governor_gain_mw_per_hz * beyond[:, None], points.governor_reserve_mw)
        lag = governors - asked
        response = (asked + lag * kept_on_average).sum(axis=1)
        response += np.minimum(points.battery_gain_mw_per_hz * beyond, points.pfr_mw)
        governors = asked + lag * kept
        rate = points.rocof_hz_per_s(points.loss_mw - response)
        drop = np.where(drop < COLLAPSE_HZ, np.minimum(drop + rate * tick_s, COLLAPSE_HZ), COLLAPSE_HZ)
        drops.append(drop)
        if until_hz is not None:
            decided |= (rate < 1e-6) | (drop > until_hz)
            if decided.all():
                break
    return Swing(tick_s, np.array(drops))


def _tick_s(points: OperatingPoints) -> float:
    """A tenth of the time in which droop alone would settle the lightest system, within limits."""
    gain = points.governor_gain_mw_per_hz.sum(axis=1) + points.battery_gain_mw_per_hz
    inertia = points.inertia_mws_per_hz + points.virtual_inertia_mws_per_hz
    settling_s = np.min(inertia[gain > _TINY] / gain[gain > _TINY], initial=np.inf)
    return float(np.clip(settling_s / 10, _SHORTEST_TICK_S, _LONGEST_TICK_S))
