"""An autoregressive model of the frequency integral (Hu 2024, Eq. 6), fitted around gaps."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from app.series.grid import Floats

MAX_ORDER = 8
_ROWS_PER_COEFFICIENT = 10


@dataclass(frozen=True)
class Autoregression:
    coefficients: Floats
    """a_1 first. The model has no constant: grid frequency is controlled to a mean deviation of zero."""
    sigma: float
    """The standard deviation of the error one step ahead."""

    @property
    def order(self) -> int:
        return len(self.coefficients)

    def forecast(self, history: Floats, steps: int) -> tuple[Floats, Floats]:
        """The mean and the standard deviation of each of the steps that follow `history`.

        A missing value in the history is replaced by its own forecast, and widens the spread.
        """
        if not self.order:
            return np.zeros(steps), np.full(steps, self.sigma)
        transition = np.eye(self.order, k=-1)
        transition[0] = self.coefficients
        state, covariance = np.zeros(self.order), np.zeros((self.order, self.order))
        known = np.flatnonzero(~np.isnan(history))
        recent = history[max(0, known[-1] - 4 * self.order) :] if known.size else history
        for value in recent.tolist():
            state, covariance = transition @ state, transition @ covariance @ transition.T
            covariance[0, 0] += self.sigma**2
            if not math.isnan(value):
                state[0], covariance[0], covariance[:, 0] = value, 0.0, 0.0
        # Row k says how the value k steps ahead depends on the present state.
        ahead, power = np.eye(1, self.order), transition
        while len(ahead) <= steps:
            ahead, power = np.vstack([ahead, ahead @ power]), power @ power
        of_state, of_errors = ahead[1 : steps + 1], ahead[:steps, 0]
        variance = ((of_state @ covariance) * of_state).sum(axis=1) + self.sigma**2 * np.cumsum(of_errors**2)
        return of_state @ state, np.sqrt(np.maximum(variance, 0.0))


def fit(history: Floats) -> Autoregression:
    """Least squares, with the stationary order that has the lowest Bayesian information criterion.

    Every order is scored on the same rows, those with no gap among their lags, so the scores compare.
    """
    for max_order in range(min(MAX_ORDER, len(history) - 1), -1, -1):
        rows = sliding_window_view(history, max_order + 1)[:, ::-1]
        rows = rows[~np.isnan(rows).any(axis=1)]
        if len(rows) >= _ROWS_PER_COEFFICIENT * max_order:
            break
    count, products = len(rows), rows.T @ rows
    best, best_score = None, np.inf
    for order in range(max_order + 1):
        lags = slice(1, order + 1)
        coefficients = np.linalg.lstsq(products[lags, lags], products[lags, 0])[0].astype(np.float64)
        squares = max(float(products[0, 0] - products[lags, 0] @ coefficients), 0.0)
        score = count * np.log(max(squares / count, 1e-12)) + order * np.log(count)
        if best is None or (score < best_score and np.abs(np.roots(np.append(1.0, -coefficients))).max() < 1):
            best, best_score = Autoregression(coefficients, float(np.sqrt(squares / (count - order)))), score
    assert best is not None, "order 0 is always a candidate"
    return best
