"""The default strategy: margins for the time until the next correction, and prices in every plan.

The paper guards one step at a time, although a plan runs for four, and then sizes the droop as if
nobody corrected the plan all day. Here each step keeps room for what regulation can build up since
the battery was last able to answer.
"""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
from numpy.typing import NDArray
from pyomo.core import ConcreteModel, Constraint, NonNegativeReals, Var

from app.engines.station.case import PlanCase
from app.engines.station.scheduling import model as parts
from app.engines.station.scheduling.droop import DroopRange
from app.engines.station.scheduling.margins import Margins
from app.engines.station.scheduling.model import Expression
from app.series.grid import Floats

FIRM_SHARE = 0.5
"""The share of a renewable forecast that the plan relies on to keep SOC off its floor."""

# A hair under all, or a battery below its floor would gain nothing by charging from doubtful output.
_DOUBT = 0.99
_LONGEST_BLIND_MINUTES = 120.0
_BISECTIONS = 20


@dataclass(frozen=True)
class _Exposure:
    """For each step (rows) and each earlier decision (columns): what happens if that one is the last to
    find the battery on plan. Regulation builds up from then on, and later decisions push back."""

    over_mwh_per_gain: Floats
    under_mwh_per_gain: Floats
    can_shed_mwh: Floats
    can_refill_mwh: Floats

    def margins(self, gain: float) -> Margins:
        gain = max(gain, 1e-9)
        above = (self.over_mwh_per_gain - self.can_shed_mwh / gain).max(axis=1)
        return Margins(above, (self.under_mwh_per_gain - self.can_refill_mwh / gain).max(axis=1))


def adaptive_margins(case: PlanCase, droop: DroopRange) -> Margins:
    """Per unit of gain, at the largest gain for which they fit. At a lower gain they are on the safe side."""
    station, exposure = case.station, _exposure(case, by_time_of_day=False)

    def fits(gain: float) -> bool:
        margins = exposure.margins(gain)
        return bool(gain * (margins.above + margins.below).max() <= station.battery.usable_mwh)

    lowest, highest = station.gain(droop.lowest), station.gain(droop.highest)
    for _ in range(0 if lowest == highest or fits(highest) else _BISECTIONS):
        middle = (lowest + highest) / 2
        lowest, highest = (middle, highest) if fits(middle) else (lowest, middle)
    # The droop is sized on the mean hour. Livelier hours widen their margins as far as there is room.
    return _exposure(case, by_time_of_day=True).margins(highest).fitted(case, highest / station.gain(1.0))


def build(case: PlanCase, droop: DroopRange, margins: Margins) -> ConcreteModel:
    """One model for the day ahead and for each correction, which differ only in whether the droop is free."""
    model = parts.new_model(case, droop)
    # Priced just above the dearest energy: the target is met by trading, and never at the droop's expense.
    parts.reach_end_of_day_soc(model, case, _end_of_day_soc(case, droop), price_multiple=1.01)
    above, below = ([size * model.gain for size in side.tolist()] for side in (margins.above, margins.below))
    if droop.highest > 0:
        for k, energy in doubtful_charge(model, case).items():
            below[k] = below[k] + _DOUBT * energy
    parts.keep_margins(model, case, above, below)
    revenue = parts.pfr_revenue(model, case) + parts.energy_revenue(model, case)
    parts.maximise(model, case, revenue - parts.smoothing_cost(model, case))
    return model


def doubtful_charge(model: ConcreteModel, case: PlanCase) -> dict[int, Expression]:
    """By step, the energy charged since the last decision from output that may not come."""
    firm, allowed = _charge_mw(case, FIRM_SHARE).tolist(), case.power_limits()[0]
    steps = np.flatnonzero(np.less(firm, allowed)).tolist()
    model.doubtful = Var(steps, within=NonNegativeReals)
    model.beyond_firm = Constraint(steps, rule=lambda m, k: m.charge[k] - m.doubtful[k] <= firm[k])
    period, stored = (
        _period_of_step(case),
        case.station.battery.stored_change_mwh(1.0, 0.0, case.grid.step_hours),
    )
    since_decision = {k: [j for j in steps if j <= k and period[j] == period[k]] for k in model.steps}
    return {k: sum(stored * model.doubtful[j] for j in since) for k, since in since_decision.items() if since}


def _end_of_day_soc(case: PlanCase, droop: DroopRange) -> float | None:
    """A battery that cannot charge at midnight must bring tomorrow morning's margin with it."""
    stranded = droop.highest > 0 and _charge_mw(case, FIRM_SHARE)[-1] == 0
    target = case.station.end_of_day_soc
    return case.station.resting_soc if target is None and stranded else target


def _period_of_step(case: PlanCase) -> NDArray[np.int64]:
    """Which decision governs each step: 0 for this plan's own, then one more at each re-plan."""
    per_period = case.station.schedule.replan_minutes * 60 // case.station.step_seconds
    period = (case.day.index(case.start) + np.arange(case.grid.count)) // per_period
    return np.asarray(period - period[0], dtype=np.int64)


def _charge_mw(case: PlanCase, share: float) -> Floats:
    """Charging power if this share of expected output comes. Present output caps the next hours'."""
    output = np.nan_to_num(np.array(case.renewable_mw, dtype=np.float64), nan=0.0)
    if case.initial.renewable_mw is not None:
        soon = _period_of_step(case) <= 60 // case.station.schedule.replan_minutes
        output[soon] = np.minimum(output[soon], case.initial.renewable_mw)
    firm = np.minimum(output, share * output) + case.limits.import_mw
    return np.clip(firm, 0.0, case.limits.charge_mw)


def _exposure(case: PlanCase, *, by_time_of_day: bool) -> _Exposure:
    station, battery, grid, reach = case.station, case.station.battery, case.grid, case.frequency.reach
    assert reach is not None, "the outlook of an adaptive station has a reach"
    ramp = battery.ramp_mw_per_step or np.inf
    refill_mw, shed_mw = np.minimum(_charge_mw(case, 1.0), ramp), np.minimum(case.power_limits()[1], ramp)
    period, serving = _period_of_step(case), case.in_service
    liveliness = np.array(case.frequency.sigma_hz_s) / reach.sigma_hz_s
    if by_time_of_day:
        liveliness *= np.maximum(reach.daily_pattern, 1.0)
    blind = np.full(grid.count, float(station.schedule.lead_minutes))
    if case.kind == "day_ahead" and grid == case.day:
        # The evening before is not in the case. This day's own evening stands in for it.
        refill_mw, shed_mw, serving, liveliness, blind = (
            np.tile(column, 2) for column in (refill_mw, shed_mw, serving, liveliness, blind)
        )
        period = np.append(period, period + period[-1] + 1)
    else:
        unseen = (case.start - (case.initial.known_at or case.start)) / timedelta(minutes=1)
        blind[0] = np.clip(unseen, 0.0, _LONGEST_BLIND_MINUTES)

    first = np.flatnonzero(np.diff(period, prepend=-1))
    second = np.append(first[1:], len(period))
    last = np.arange(len(period) - grid.count, len(period))[:, None]

    def total(values: Floats, since: NDArray[np.intp]) -> Floats:
        running = np.append(0.0, np.cumsum(values))
        return np.asarray(np.maximum(running[last + 1] - running[since], 0.0))

    steps = total(serving, first)
    minutes = np.where(steps > 0, blind[first] + steps * grid.step_seconds / 60, 0.0)
    scale = total(serving * liveliness, first) / np.maximum(steps, 1)
    stray_hz_s = np.interp(minutes, reach.minutes, reach.hz_s) * scale
    # Energy that swings in and out again loses its round trip, which only ever drains the battery.
    swing_hz_s = reach.mean_response_hz * minutes * 60 * scale / 2
    return _Exposure(
        over_mwh_per_gain=np.maximum(
            battery.stored_change_mwh(stray_hz_s + swing_hz_s, swing_hz_s, 1 / 3600), 0
        ),
        under_mwh_per_gain=-battery.stored_change_mwh(swing_hz_s, stray_hz_s + swing_hz_s, 1 / 3600),
        can_shed_mwh=total(shed_mw, second) * grid.step_hours / battery.discharge_efficiency,
        can_refill_mwh=total(refill_mw, second) * grid.step_hours * battery.charge_efficiency,
    )
