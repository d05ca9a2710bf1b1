"""The margins of `adaptive`: room for what the droop can build up before a correction can answer.

For step k and each earlier decision j, suppose that j was the last to find the battery on plan:

    margin[k] >= gain * build_up(time since j) - the energy that the decisions after j can move back

The letters and the steps are those of docs/models/station.md.
"""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
from numpy.typing import NDArray

from app.engines.station.scheduling.droop import DroopRange, economic_room
from app.engines.station.scheduling.horizon import Horizon
from app.engines.station.scheduling.margins import Margins
from app.series.grid import Floats

_MOST_MINUTES_WITHOUT_FEEDBACK = 120.0
_BISECTIONS = 14


def adaptive_margins(horizon: Horizon, droop: DroopRange) -> tuple[Margins, float]:
    """The margins per unit of gain, and the largest droop coefficient for which they fit.

    At a lower gain they are on the safe side.
    """
    station = horizon.case.station
    if droop.highest == 0 or horizon.case.frequency.reach is None:
        return Margins(np.zeros(horizon.grid.count), np.zeros(horizon.grid.count)), droop.highest
    exposure, highest = _Exposure.of(horizon), droop.highest
    if droop.lowest < highest:
        # The droop is sized on the mean hour.
        highest = _largest_that_fits(exposure, exposure.build_up(by_time_of_day=False), droop)
    # Hours that have been more volatile widen their margins as far as there is room.
    margins = exposure.margins(exposure.build_up(by_time_of_day=True), station.gain(highest))
    return margins.fitted(horizon.case, highest), highest


def _largest_that_fits(exposure: "_Exposure", build_up: tuple[Floats, Floats], droop: DroopRange) -> float:
    station, today = exposure.horizon.case.station, len(exposure.horizon.case.price)

    def fits(coefficient: float) -> bool:
        gain = station.gain(coefficient)
        margins = exposure.margins(build_up, gain)
        return bool(gain * (margins.above + margins.below)[:today].max() <= station.battery.usable_mwh)

    lowest, highest = droop.lowest, droop.highest
    for _ in range(0 if fits(highest) else _BISECTIONS):
        middle = (lowest + highest) / 2
        lowest, highest = (middle, highest) if fits(middle) else (lowest, middle)
    return highest


@dataclass(frozen=True)
class _Exposure:
    """Its matrices have a row for each step k of the horizon, and a column for each decision j."""

    horizon: Horizon
    steps: NDArray[np.intp]
    """The steps over which energy builds up. A day-ahead case lacks the day before, so its own day stands
    in for that one."""
    first: NDArray[np.intp]
    """Where each decision begins in `steps`."""
    minutes_without_feedback: Floats
    """From the SOC reading that each decision is made from, until it takes effect."""

    @classmethod
    def of(cls, horizon: Horizon) -> "_Exposure":
        case, steps, decision = horizon.case, np.arange(horizon.grid.count), horizon.decision
        is_whole_day = case.kind == "day_ahead" and case.grid == case.day
        if is_whole_day:
            day_before = steps[: case.grid.count]
            steps, decision = (
                np.append(day_before, steps),
                np.append(decision[day_before] - len(steps), decision),
            )
        first = np.flatnonzero(np.diff(decision, prepend=decision[0] - 1))
        minutes = np.full(len(first), float(case.station.schedule.lead_minutes))
        if not is_whole_day:
            age = (case.start - (case.initial.known_at or case.start)) / timedelta(minutes=1)
            minutes[0] = np.clip(age, 0.0, _MOST_MINUTES_WITHOUT_FEEDBACK)
        return cls(horizon, steps, first, minutes)

    def build_up(self, *, by_time_of_day: bool) -> tuple[Floats, Floats]:
        """The energy that the droop can add to the store, and take from it, per MW/Hz of gain."""
        horizon, outlook = self.horizon, self.horizon.case.frequency
        battery, reach = horizon.case.station.battery, outlook.reach
        assert reach is not None, "the outlook of an adaptive station has a reach"
        volatility = np.array(outlook.sigma_hz_s) / reach.sigma_hz_s
        if by_time_of_day:
            volatility *= np.maximum(reach.daily_pattern, 1.0)
        serving = self._since(self.first, horizon.in_service)
        mean_volatility = self._since(self.first, horizon.in_service * horizon.padded(volatility, 1.0))
        mean_volatility /= np.maximum(serving, 1)
        minutes = self.minutes_without_feedback + serving * horizon.grid.step_seconds / 60
        stray_hz_s = np.interp(minutes, reach.minutes, reach.hz_s) * mean_volatility
        # Energy that swings in and out again loses its round trip, which only ever drains the battery.
        swing_hz_s = reach.mean_response_hz * minutes * 60 * mean_volatility / 2
        added = battery.stored_change_mwh(stray_hz_s + swing_hz_s, swing_hz_s, 1 / 3600)
        return np.maximum(added, 0), -battery.stored_change_mwh(swing_hz_s, stray_hz_s + swing_hz_s, 1 / 3600)

    def margins(self, build_up: tuple[Floats, Floats], gain: float) -> Margins:
        """A higher gain leaves less of the converter for the power that moves energy back."""
        horizon, battery = self.horizon, self.horizon.case.station.battery
        ramp, hours = battery.ramp_mw_per_step or np.inf, horizon.grid.step_hours
        charge_room, discharge_room = economic_room(horizon, gain)
        charge_mw = np.minimum(np.minimum(horizon.charge_mw(1.0), charge_room), ramp)
        discharge_mw = np.minimum(np.minimum(horizon.economic_limits[1], discharge_room), ramp)
        following, gain = np.append(self.first[1:], len(self.steps)), max(gain, 1e-9)
        can_discharge = self._since(following, discharge_mw * hours / battery.discharge_efficiency / gain)
        can_charge = self._since(following, charge_mw * hours * battery.charge_efficiency / gain)
        added, taken = build_up
        return Margins((added - can_discharge).max(axis=1), (taken - can_charge).max(axis=1))

    def _since(self, starts: NDArray[np.intp], values: Floats) -> Floats:
        """The sum of `values` from each start to the end of each step. Zero for a start that comes later."""
        running = np.append(0.0, np.cumsum(values[self.steps]))
        return np.asarray(np.maximum(running[-self.horizon.grid.count :, None] - running[starts], 0.0))
