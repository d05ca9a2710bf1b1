"""What the grid's frequency is expected to ask of the battery."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from app.engines.station.case import FrequencyOutlook, Reach
from app.engines.station.config import Station
from app.engines.station.forecast import autoregression, excursions
from app.engines.station.forecast.history import ENOUGH_HISTORY_HOURS, FrequencyHistory
from app.schema import Notice
from app.series.grid import Floats, TimeGrid
from app.series.kinds import SeriesKind
from app.series.resample import step_means
from app.series.view import SeriesView

# With too little history, assume a grid livelier than Britain's, whose W has a σ of 0.044 Hz times the step.
CAUTIOUS_MEAN_RESPONSE_HZ = 0.05
CAUTIOUS_MAX_RESPONSE_HZ = 0.5
LEAST_MAX_RESPONSE_HZ = 0.05
"""However calm the history is, droop power must fit the converter this far past the deadband."""

_CAUTIOUS_SIGMAS = 3.0
# A grid that has not left the deadband for two weeks still can.
_LEAST_MEAN_RESPONSE_HZ = 0.0005
_STALE_AFTER = timedelta(hours=1)
_PRESENT = timedelta(minutes=5)
_FORECAST_MEMORY = timedelta(days=2)


def forecast_frequency(
    station: Station, series: SeriesView, history: FrequencyHistory, plan: TimeGrid, until: datetime
) -> FrequencyOutlook:
    integrals, end = history.step_integrals(plan)
    seen = integrals[~np.isnan(integrals)]
    informed = history.is_enough and seen.size > 0
    if informed:
        model, largest_hz = autoregression.fit(integrals), history.largest_response_hz
        model = replace(model, sigma=max(model.sigma, _LEAST_MEAN_RESPONSE_HZ * plan.step_seconds))
    else:
        seen_sigma = float(np.sqrt(np.mean(seen**2))) if seen.size else 0.0
        sigma = max(seen_sigma, CAUTIOUS_MEAN_RESPONSE_HZ * plan.step_seconds)
        model = autoregression.Autoregression(np.zeros(0), sigma)
        largest_hz = max(history.largest_response_hz, CAUTIOUS_MAX_RESPONSE_HZ)
    unseen_steps = min(plan.start - end, _FORECAST_MEMORY) // plan.step
    mean, spread = (a[unseen_steps:] for a in model.forecast(integrals, unseen_steps + plan.count))

    reach, rare_hz = None, None
    if station.strategy == "adaptive":
        from_present = until - history.minutes.end <= _PRESENT
        found = excursions.estimate_excursions(history, from_present=from_present) if informed else None
        reach = _reach(history, found, model.sigma, plan)
        if found:
            largest_hz = excursions.rare_response_hz(
                history, excursions.room_risk(station.battery.usable_mwh / station.battery.power_mw)
            )
            rare_hz = excursions.rare_response_hz(history, excursions.CONVERTER_RISK)
            mean = _with_present_state(mean, found, history.minutes.end, plan)

    their_mean, their_sigma = _operator_forecast(series, plan)
    hard_limit_hz = station.regulation.max_deviation_hz
    return FrequencyOutlook(
        integral_hz_s=np.where(np.isnan(their_mean), mean, their_mean).round(6).tolist(),
        sigma_hz_s=np.where(np.isnan(their_sigma), model.sigma, their_sigma).round(6).tolist(),
        spread_hz_s=np.where(np.isnan(their_sigma), spread, their_sigma).round(6).tolist(),
        max_response_hz=max(largest_hz, LEAST_MAX_RESPONSE_HZ)
        if hard_limit_hz is None
        else station.regulation.response_hz(hard_limit_hz),
        rare_response_hz=rare_hz if hard_limit_hz is None else None,
        reach=reach,
        ar_coefficients=model.coefficients.tolist(),
        history_hours=history.hours,
        operator_steps=int(np.count_nonzero(~np.isnan(their_mean))),
    )


def no_outlook(steps: int) -> FrequencyOutlook:
    """For a station with no droop service."""
    none = [0.0] * steps
    return FrequencyOutlook(
        integral_hz_s=none,
        sigma_hz_s=none,
        spread_hz_s=none,
        max_response_hz=0.0,
        ar_coefficients=[],
        history_hours=0.0,
        operator_steps=0,
    )


def history_warnings(station: Station, history: FrequencyHistory, present: datetime) -> list[Notice]:
    if not history.is_enough:
        detail = (
            f"There are {history.hours:g} hours of frequency history, and a forecast needs "
            f"{ENOUGH_HISTORY_HOURS:g}. The plan assumes large deviations, which lowers the response "
            "that it promises."
        )
        return [Notice(code="short_frequency_history", detail=detail)]
    if present - history.minutes.end > _STALE_AFTER:
        detail = (
            f"Frequency history ends at {station.local(history.minutes.end).isoformat()}, "
            "so the forecast cannot follow the grid's present state."
        )
        return [Notice(code="stale_frequency", detail=detail)]
    return []


def _reach(
    history: FrequencyHistory, found: excursions.Excursions | None, sigma_hz_s: float, plan: TimeGrid
) -> Reach:
    minutes = excursions.HORIZON_MINUTES
    # Where history cannot say, errors are taken to persist for an hour, and to be independent between hours.
    reach_per_hz = _CAUTIOUS_SIGMAS * 3600 * np.minimum(minutes / 60, np.sqrt(minutes / 60))
    if found is None:
        mean_hz, pattern = CAUTIOUS_MEAN_RESPONSE_HZ, np.ones(plan.count)
        reach, sigma_hz_s = reach_per_hz * mean_hz, mean_hz * plan.step_seconds
    else:
        mean_hz, pattern = excursions.mean_response_hz(history), excursions.daily_pattern(history, plan)
        reach = np.maximum(found.reach, reach_per_hz * _LEAST_MEAN_RESPONSE_HZ)
    return Reach(
        minutes=minutes.tolist(),
        hz_s=reach.round(6).tolist(),
        sigma_hz_s=sigma_hz_s,
        daily_pattern=pattern.round(4).tolist(),
        mean_response_hz=mean_hz,
    )


def _with_present_state(mean: Floats, found: excursions.Excursions, now: datetime, plan: TimeGrid) -> Floats:
    """The last minutes foretell the coming steps better than the last whole steps do."""
    if found.mean is None:
        return mean
    minutes = (plan.start - now) / timedelta(minutes=1) + np.arange(plan.count + 1) * plan.step_seconds / 60
    near = np.diff(np.interp(minutes, excursions.HORIZON_MINUTES, found.mean))
    return np.where(np.isnan(near), mean, near)


def _operator_forecast(series: SeriesView, plan: TimeGrid) -> tuple[Floats, Floats]:
    """The grid operator's mean and σ for each step, or NaN. Both are shared out evenly over time."""
    spans = series.read(SeriesKind.FREQUENCY_INTEGRAL_FORECAST, plan.start, plan.end)

    def per_step(totals: Floats) -> Floats:
        rates = replace(spans, value=totals * (plan.step_seconds * 1000 / spans.duration))
        return step_means(rates.where(~np.isnan(totals)), plan.edges_ms)

    return per_step(spans.value), per_step(spans.sigma)
