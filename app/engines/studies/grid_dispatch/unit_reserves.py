"""A thermal unit in the grid model: deep peak regulation, and how its headroom is shared out."""

from itertools import pairwise
from typing import Any

from pyomo.core import Block, ConstraintList, quicksum

from app.engines.components.thermal.cost_lines import Line, add_costs, fuel_lines
from app.engines.components.thermal.model import UnitModel
from app.engines.studies.grid_dispatch.battery_model import series
from app.engines.studies.grid_dispatch.case import DAY_S, GridCase
from app.engines.studies.grid_dispatch.requirements import ENERGY, PRIMARY, Elastic, Requirements
from app.engines.studies.grid_dispatch.resources import GridUnit
from app.engines.studies.grid_dispatch.unit_limits import require_limits, unlimited

# The share of the gap that tangents may be short of a quadratic cost by. On average it is far less.
TANGENT_SHARE = 0.2
# With more governors, the rows of the effective reserve take less time than the nadir cuts that they save.
_FEW_GOVERNORS = 10
_EFFECTIVE_RESERVE_FILLS = (0.0, 0.25, 0.5, 0.75, 1.0)


def cost_lines(case: GridCase, unit: GridUnit) -> list[Line]:
    """Fuel (Eq. 14c) plus deep peak regulation (Eq. 14e), which is convex as well."""
    deep = [Line(0.0, 0.0)]
    for tier in case.deep_peak_regulation:
        threshold = tier.below_fraction * unit.max_mw - unit.min_mw
        deep.append(Line(deep[-1](threshold) + tier.cost_per_mwh * threshold, -tier.cost_per_mwh))
    return add_costs(fuel_lines(unit, TANGENT_SHARE * case.mip_gap), deep, unit.max_mw - unit.min_mw)


def most_primary_mw(case: GridCase, unit: GridUnit) -> float:
    """What droop asks of the unit at `full_droop_hz` (Eq. 8), or under `secure` at the lowest frequency."""
    if not (frequency := case.frequency):
        return 0.0
    drop_hz = frequency.full_droop_hz if case.model == "paper" else frequency.allowed_drop_hz
    return unit.gain_mw_per_hz(frequency.nominal_hz) * (drop_hz - frequency.deadband_hz)


def has_many_governors(case: GridCase) -> bool:
    governors = sum(unit.droop_gain_pu > 0 for unit in case.units)
    return case.model == "secure" and case.frequency is not None and governors > _FEW_GOVERNORS


class GridUnitModel:
    """Each list has an entry per step, which is 0 where the unit gives no such reserve."""

    def __init__(
        self,
        block: Block,
        case: GridCase,
        unit: GridUnit,
        wind_risk_mw: list[float],
        requirements: Requirements,
        elastic: Elastic,
    ) -> None:
        self._block, self._case, self._unit = block, case, unit
        group = case.group(unit)
        modelled = unlimited(group) if elastic == "units" else group
        self.thermal = thermal = UnitModel(block, modelled, case.horizon, cost_lines(case, unit))
        block.reserve = self._rows = ConstraintList()
        self.headroom_mw = thermal.headroom_mw
        """What the unit could add to its output."""
        self._force_states(stays_on=bool(case.network) and not elastic and self._idles_for_nothing())
        is_limited = unit.available_mw is not None or unit.daily_energy_mwh is not None
        if is_limited or (elastic == "units" and group.reserve_uses_ramp):
            self._narrow_headroom()
        self._keep_daily_energy(requirements if elastic == "units" else None)
        self.pfr_mw = self._primary_reserve()
        self.effective_pfr_mw = self._effective_primary_reserve()
        self.sfr_mw = self._secondary_reserve()
        self.spare_mw = [
            room - pfr - sfr
            for room, pfr, sfr in zip(self.headroom_mw, self.pfr_mw, self.sfr_mw, strict=True)
        ]
        """Headroom that no reserve claims. With no ramp limit all of it is there for low wind."""
        self.wind_reserve_mw: list[Any] = self.spare_mw if any(wind_risk_mw) else case.per_step(0)
        if any(wind_risk_mw) and (thermal.is_ramp_limited or elastic == "units"):
            self.wind_reserve_mw = thermal.callable_reserve("wind_reserve_mw")
            self.spare_mw = [room - mw for room, mw in zip(self.spare_mw, self.wind_reserve_mw, strict=True)]
        for t, spare in enumerate(self.spare_mw):
            # Eq. A1g. Only the paper's fixed reserve can make it fail.
            if case.model == "paper" and most_primary_mw(case, unit):
                requirements.hold(PRIMARY, t, spare, unit=unit.name)
            elif spare is not self.headroom_mw[t]:
                self._rows.add(spare >= 0)
        if elastic == "units":
            ramping = self.headroom_mw if group.reserve_uses_ramp else self.wind_reserve_mw
            require_limits(group, thermal, ramping, requirements)

    def cost(self) -> Any:
        sfr_cost = 2 * self._case.reserves.sfr_cost_per_mwh * self._case.step_hours * quicksum(self.sfr_mw)
        return self.thermal.running_cost + self.thermal.switching_cost + sfr_cost

    def _force_states(self, *, stays_on: bool) -> None:
        """As rows, which leave the bounds that the initial state has set in force."""
        for on, state in zip(self.thermal.on, self._unit.forced_states(self._case.steps), strict=True):
            if state is None and stays_on:
                on.setlb(1)
            elif state is not None and on.bounds != (state, state):
                self._rows.add(on == int(state))

    def _idles_for_nothing(self) -> bool:
        """Whether to be online at 0 MW is never worse than to be off.

        Such a unit stays online. If the search left it off, it could not set the price at its bus.
        """
        case, unit = self._case, self._unit
        starts = not unit.initial.on or False in unit.forced_states(case.steps)
        switching = (
            unit.startup_cost,
            unit.shutdown_cost,
            unit.cold_starts,
            unit.min_up_hours,
            unit.min_down_hours,
        )
        return not (
            unit.min_mw
            or cost_lines(case, unit)[0].at_minimum > 0
            or self.thermal.is_ramp_limited
            or (case.model == "paper" and most_primary_mw(case, unit))
            or (starts and any(switching))
        )

    def _narrow_headroom(self) -> None:
        """Make the headroom a variable, so that further limits can bear on it.

        output + headroom <= available capacity
        """
        unit, thermal = self._unit, self.thermal
        self.headroom_mw = series(self._block, "headroom_mw", self._case.per_step(unit.max_mw))
        for t, capacity_mw in enumerate(unit.capacity_mw(self._case.steps).tolist()):
            self._rows.add(self.headroom_mw[t] - thermal.headroom_mw[t] <= 0)
            if capacity_mw < unit.max_mw:
                self._rows.add(thermal.power_mw[t] + self.headroom_mw[t] - capacity_mw * thermal.on[t] <= 0)

    def _keep_daily_energy(self, elastic: Requirements | None) -> None:
        """energy used so far in the day + headroom * duration <= the day's energy

        The headroom needs its energy under `secure` only, as a battery's spinning reserve does.
        """
        case, budget = self._case, self._unit.daily_energy_mwh
        if budget is None:
            return
        budgets = budget if isinstance(budget, list) else [budget] * case.days
        lasting_h = case.reserves.spinning_duration_s / 3600 if case.model == "secure" else 0.0
        used = series(self._block, "used_mwh", case.per_step(self._unit.max_mw * 24))
        for t, (start_s, end_s) in enumerate(pairwise(case.edges_s)):
            power, day = self.thermal.power_mw[t], start_s // DAY_S
            before_midnight_s = min(end_s, (day + 1) * DAY_S) - start_s
            so_far = (used[t - 1] if t and start_s % DAY_S else 0) + before_midnight_s / 3600 * power
            left = []
            if after_midnight_s := case.step_seconds - before_midnight_s:
                left.append(budgets[day] - so_far)
                day, so_far = day + 1, after_midnight_s / 3600 * power
            self._rows.add(so_far - used[t] == 0)
            for mwh in (*left, budgets[day] - used[t]):
                if elastic:
                    elastic.hold(ENERGY, t, mwh - lasting_h * self.headroom_mw[t], unit=self._unit.name)
                else:
                    self._rows.add(mwh - lasting_h * self.headroom_mw[t] >= 0)

    def _primary_reserve(self) -> list[Any]:
        most_mw = most_primary_mw(self._case, self._unit)
        if self._case.model == "paper" or not most_mw:
            return [most_mw * on if most_mw else 0 for on in self.thermal.on]
        reserve = series(self._block, "pfr_mw", self._case.per_step(most_mw))
        for held, on in zip(reserve, self.thermal.on, strict=True):
            self._rows.add(held <= most_mw * on)
        return reserve

    def _effective_primary_reserve(self) -> list[Any]:
        """effective <= reserve - reserve^2 / (2 * most), by tangents

        A governor's last MW of reserve is called only near the nadir, and so is worth less than its first.
        This restricts nothing. It lets one nadir cut allow for that in every unit, which would otherwise
        take a cut for each combination of saturated governors.
        """
        most_mw = most_primary_mw(self._case, self._unit)
        if not most_mw or not has_many_governors(self._case):
            return self._case.per_step(0)
        effective = series(self._block, "effective_pfr_mw", self._case.per_step(most_mw / 2))
        for mw, held, on in zip(effective, self.pfr_mw, self.thermal.on, strict=True):
            for fill in _EFFECTIVE_RESERVE_FILLS:
                self._rows.add(mw - (1 - fill) * held - fill**2 / 2 * most_mw * on <= 0)
        return effective

    def _secondary_reserve(self) -> list[Any]:
        """The commitment factor times the requirement, upward and downward alike (Eqs. 11a and A1f)."""
        if not self._unit.provides_sfr or not any(required := self._case.sfr_required_mw):
            return self._case.per_step(0)
        reserve = series(self._block, "sfr_mw", required)
        for t, held in enumerate(reserve):
            self._rows.add(held <= self.thermal.above_min_mw[t])
            if 2 * required[t] < self._unit.max_mw - self._unit.min_mw:
                self._rows.add(held <= required[t] * self.thermal.on[t])
        return reserve
