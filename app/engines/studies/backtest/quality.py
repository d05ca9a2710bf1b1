"""How good the forecasts and margins behind a strategy's plans turned out to be."""

import numpy as np

from app.engines.studies.backtest.replayed_day import ReplayedDay
from app.engines.studies.backtest.result import ForecastQuality
from app.series.grid import Floats, TimeGrid

_SOC_TOLERANCE = 1e-6


class QualityTally:
    def __init__(self) -> None:
        self._actual: list[float] = []
        self._errors: list[float] = []
        self._held: list[bool] = []

    def add(self, grid: TimeGrid, lived: ReplayedDay, integral_hz_s: Floats) -> None:
        for k, decision in enumerate(lived.governing):
            index = decision.case.grid.index(grid.time(k))
            if np.isnan(actual := integral_hz_s[k]) or not decision.schedule.droop_coefficient:
                continue
            step = decision.schedule.steps[index]
            self._actual.append(actual)
            self._errors.append(actual - decision.case.frequency.integral_hz_s[index])
            # A battery that was stopped at its limit stays inside a margin that has not held.
            inside = step.soc_low - _SOC_TOLERANCE <= lived.soc_end[k] <= step.soc_high + _SOC_TOLERANCE
            self._held.append(bool(inside) and not lived.soc_stopped[k])

    def summary(self) -> ForecastQuality | None:
        if not self._actual:
            return None
        error, zero = (float(np.sqrt(np.mean(np.square(values)))) for values in (self._errors, self._actual))
        return ForecastQuality(
            steps=len(self._actual),
            rmse_hz_s=error,
            zero_forecast_rmse_hz_s=zero,
            skill=1 - error / zero if zero else None,
            margin_held_rate=float(np.mean(self._held)),
        )
