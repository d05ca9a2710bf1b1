"""How far regulation can push the battery, in power and in energy, before a re-plan can answer.

Both are rare events, and two weeks hold too few to count. So each is read off an exponential tail
that is fitted to the more common events just below it (peaks over a threshold).
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from app.engines.station.forecast.history import FrequencyHistory
from app.engines.station.forecast.summaries import LEVEL_HZ
from app.series.grid import MINUTE_MS, Floats, TimeGrid, to_ms

HORIZON_MINUTES = np.array([0, 5, 10, 20, 35, 50, 65, 95, 180, 360, 720, 1440, 2880])

# These share a budget of 0.05% of the time failed.
CONVERTER_RISK = 2e-4
"""The share of time for which droop power alone may exceed the converter's."""
ENERGY_RISK = 2.5e-3
"""The chance that regulation uses up a margin for an hour or more. That fails for about 8 minutes."""
_BRIEF_ENERGY_RISK = 1e-2
"""The same for a margin of one step, where the next correction ends the failure four times as soon."""
_BRIEF_MINUTES, _LONG_MINUTES = 20, 65
_ROOM_RISK, _MOST_ROOM_RISK, _BUSY_HOURS = 8e-4, 1e-2, 3.0

_POWER_TAIL, _ENERGY_TAIL = 0.01, 0.1
_GAUSSIAN_SIGMAS = NormalDist().inv_cdf(1 - ENERGY_RISK / 2)
_HALF_LIFE_DAYS = 3.0
_DAY_TO_DAY_SPREAD = 0.1
_LAST_FITTED_MINUTES = 95
_RECENT_MINUTES = (2, 15)
_STRIDE_MINUTES = 5
_SHRINKAGE_ROWS = 100
_LEAST_ROWS = 50
_DAY_MINUTES, _PATTERN_MINUTES, _PATTERN_PRIOR_DAYS = 1440, 180, 2


@dataclass(frozen=True)
class Excursions:
    """The integral of the response from now until each of `HORIZON_MINUTES`, in Hz·s."""

    mean: Floats | None
    """NaN beyond the horizons that the present state says anything about. None if it is unknown."""
    reach: Floats
    """How far it may stray from its mean, either way."""


def caution(history: FrequencyHistory) -> float:
    """One day's liveliness differs from the next by about a tenth, so a few days may all have been calm."""
    return float(1 + _DAY_TO_DAY_SPREAD / np.sqrt(history.hours / 24))


def room_risk(storage_hours: float) -> float:
    """The share of time for which droop power may exceed the room that economic power leaves it.

    That fails only while economic power is at its highest in the same direction. A battery of three hours
    or more trades all day. A smaller one seldom does, so it may leave less room. The exponent is fitted.
    """
    return float(min(_ROOM_RISK * max(_BUSY_HOURS / storage_hours, 1.0) ** 1.8, _MOST_ROOM_RISK))


def rare_response_hz(history: FrequencyHistory, risk: float) -> float:
    """The size of response that is exceeded for this share of the time."""
    seconds = history.seconds_at_level
    levels = np.arange(len(seconds), dtype=np.float64) * LEVEL_HZ
    return _tail_quantile(levels, seconds, _POWER_TAIL, risk) * caution(history)


def mean_response_hz(history: FrequencyHistory) -> float:
    seconds = history.seconds_at_level
    return float(np.average(np.arange(len(seconds)) * LEVEL_HZ, weights=seconds))


def estimate_excursions(history: FrequencyHistory, *, from_present: bool) -> Excursions | None:
    """With `from_present`, the history runs up to now. None if gaps leave too little to fit."""
    recent = np.column_stack([_sums_until(history, minutes) for minutes in _RECENT_MINUTES])
    features = recent[:-1:_STRIDE_MINUTES]
    age_days = np.arange(len(features))[::-1] * _STRIDE_MINUTES / _DAY_MINUTES
    relevances, has_features = 0.5 ** (age_days / _HALF_LIFE_DAYS), ~np.isnan(features.sum(axis=1))
    mean, reach = np.zeros(len(HORIZON_MINUTES)), np.zeros(len(HORIZON_MINUTES))
    spread = excess_sigmas = 0.0
    for k, minutes in enumerate(HORIZON_MINUTES[1:].tolist(), start=1):
        outcome = history.sums(history.response_hz_s, minutes, _STRIDE_MINUTES)
        usable = has_features & ~np.isnan(outcome)
        outcome, relevance = outcome[usable], relevances[usable]
        if minutes <= _LAST_FITTED_MINUTES:
            if len(outcome) < _LEAST_ROWS:
                return None
            weights = _ridge(rows := features.compress(usable, axis=0), outcome)
            errors = np.abs(outcome - rows @ weights)
            order = np.argsort(errors)
            risk = float(
                np.interp(minutes, [_BRIEF_MINUTES, _LONG_MINUTES], [_BRIEF_ENERGY_RISK, ENERGY_RISK])
            )
            mean[k] = recent[-1] @ weights
            reach[k] = _tail_quantile(errors[order], relevance[order], _ENERGY_TAIL, risk)
            spread = _root_mean_square(outcome, relevance)
            excess_sigmas = max(reach[k] / spread - _GAUSSIAN_SIGMAS, 0.0) if spread else 0.0
        else:
            # Too few long stretches fit in the history to show their tail. It is a sum's, so it tends to
            # a Gaussian's. Their spread grows no slower than that of independent hours.
            ratio = minutes / HORIZON_MINUTES[k - 1]
            seen = (
                _root_mean_square(outcome, relevance) if len(outcome) * _STRIDE_MINUTES >= 4 * minutes else 0
            )
            spread = float(np.clip(seen, spread * np.sqrt(ratio), spread * ratio))
            sigmas = _GAUSSIAN_SIGMAS + excess_sigmas * np.sqrt(_LAST_FITTED_MINUTES / minutes)
            mean[k], reach[k] = np.nan, sigmas * spread
    known = from_present and not np.isnan(recent[-1]).any()
    return Excursions(mean if known else None, np.maximum.accumulate(reach) * caution(history))


def daily_pattern(history: FrequencyHistory, plan: TimeGrid) -> Floats:
    """For each step, how lively an hour around its time of day is, relative to the mean.

    It is smoothed over three hours, and drawn toward 1 while there are few days to go by.
    """
    squares = history.sums(history.response_hz_s, 60).reshape(-1, _DAY_MINUTES) ** 2
    known = ~np.isnan(squares)
    overall = squares[known].mean() if known.any() else 0.0
    if not overall:
        return np.ones(plan.count)
    around = np.arange(-_PATTERN_MINUTES // 2, _PATTERN_MINUTES // 2) - 60
    minute = (plan.edges_ms[1:] - to_ms(history.minutes.start)) // MINUTE_MS
    nearby = (minute[:, None] + around) % _DAY_MINUTES
    total, days = (column[nearby].mean(axis=1) for column in (np.nansum(squares, axis=0), known.sum(axis=0)))
    return np.asarray(np.sqrt((total / overall + _PATTERN_PRIOR_DAYS) / (days + _PATTERN_PRIOR_DAYS)))


def _sums_until(history: FrequencyHistory, minutes: int) -> Floats:
    """The raw deviation, which says more about what comes next than the part past the deadband does."""
    sums = history.sums(history.deviation_hz_s, minutes)
    return np.append(np.full(minutes, np.nan), sums[: len(sums) + 1 - minutes])


def _root_mean_square(values: Floats, weights: Floats) -> float:
    return float(np.sqrt(np.average(values**2, weights=weights)))


def _ridge(features: Floats, outcome: Floats) -> Floats:
    products = features.T @ features
    shrinkage = np.diag(np.diag(products) * _SHRINKAGE_ROWS / len(features) + 1e-9)
    return np.linalg.solve(products + shrinkage, features.T @ outcome).astype(np.float64)


def _tail_quantile(sizes: Floats, weights: Floats, tail: float, risk: float) -> float:
    """threshold + mean excess * ln(tail / risk), for sizes in rising order."""
    share_above = 1 - np.cumsum(weights) / weights.sum()
    at = int(np.argmax(share_above <= tail))
    excess = weights[at:] @ (sizes[at:] - sizes[at])
    if share_above[at] <= risk:
        return float(sizes[at])
    # Where the threshold is zero, less than the whole tail lies above it.
    share = tail if sizes[at] > 0 else share_above[at]
    return float(sizes[at] + excess / (share * weights.sum()) * np.log(share / risk))
