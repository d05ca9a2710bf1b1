"""What a reserve product is expected to ask of the battery, from the frequency history."""

from statistics import NormalDist

import numpy as np

from app.engines.station.case import Activation
from app.engines.station.forecast.history import FrequencyHistory
from app.engines.station.reserves import Reserve
from app.series.grid import Floats

ENDURANCE_RISK = 0.01
"""The chance that a margin is used up before the next correction. The endurance itself still delivers
then, so this may be far above the risk of a failure. A lower value leaves less energy to sell or trade."""
FAILURE_RISK = 1e-3
"""The chance that the margin and the endurance together are used up."""

_LONGER_MINUTES = (0, 30, 90, 180)
"""A response that is stronger than the power that restores SOC goes on building up after a correction."""
_STRIDE_MINUTES = 3

# With too little history, assume a grid as lively as Britain's, whose deviation lasts for the whole time.
_CAUTIOUS_HZ = NormalDist(sigma=0.08)


def expect_activation(
    product: Reserve, history: FrequencyHistory, integrals_s: Floats, minutes: int
) -> Activation:
    """`minutes` is the time from an SOC reading until the end of the orders that were made from it."""
    shares = _means(history, integrals_s, 1)
    is_known = history.is_enough and _means(history, integrals_s, minutes).size > 0
    if not is_known:
        shares = product.response(np.array([_CAUTIOUS_HZ.inv_cdf(p) for p in np.linspace(0, 1, 1001)[1:-1]]))
    up, down = float(np.maximum(shares, 0).mean()), float(np.maximum(-shares, 0).mean())
    # The power that a product keeps beyond its response is all that corrections are sure to have.
    restoring = np.array(
        [product.power_down_per_mw - product.full_down, product.power_up_per_mw - product.full_up]
    )
    # In a direction in which it does not act, it can only fall short of its mean. Trading less mends that.
    restoring[np.array([product.full_up, product.full_down]) == 0] = 1.0
    endurance = np.array([product.endurance_up_minutes, product.endurance_down_minutes])
    margin_minutes = np.zeros(2)
    for longer in _LONGER_MINUTES if is_known else (0,):
        windows = _means(history, integrals_s, minutes + longer) if is_known else shares
        if windows.size:
            risks = [[1 - ENDURANCE_RISK, ENDURANCE_RISK], [1 - FAILURE_RISK, FAILURE_RISK]]
            usual, rare = (np.quantile(windows, risks) - (up - down)) * [1, -1] * (
                minutes + longer
            ) - restoring * longer
            margin_minutes = np.max([margin_minutes, usual, rare - endurance], axis=0)
    margin_up, margin_down = (margin_minutes / 60).round(6).tolist()
    return Activation(
        mean_up=round(up, 6),
        mean_down=round(down, 6),
        margin_up_hours=margin_up,
        margin_down_hours=margin_down,
    )


def _means(history: FrequencyHistory, integrals_s: Floats, minutes: int) -> Floats:
    """The mean response in each stretch of this length that has no gap."""
    means = history.sums(integrals_s, minutes, 1 if minutes == 1 else _STRIDE_MINUTES) / (60 * minutes)
    return means[~np.isnan(means)]
