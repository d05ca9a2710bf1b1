"""The dispatch model (Zhang et al. 2023, sections 3 and 4)."""

from dataclasses import fields
from typing import Any

import numpy as np
from pyomo.core import Block, ConcreteModel, Objective, quicksum, value

from app.engines.studies.grid_dispatch import requirements as needs
from app.engines.studies.grid_dispatch.battery_model import BatteryModel, series
from app.engines.studies.grid_dispatch.case import GridCase
from app.engines.studies.grid_dispatch.requirements import Elastic, Requirements, Shortfall
from app.engines.studies.grid_dispatch.schedule import BatterySchedule, Schedule
from app.engines.studies.grid_dispatch.security import FrequencySecurity
from app.engines.studies.grid_dispatch.unit_reserves import GridUnitModel, most_primary_mw
from app.engines.studies.grid_dispatch.wasted_wind import WastedWind
from app.series.grid import Floats


def wind_risk_mw(case: GridCase) -> list[float]:
    """How far below its forecast the wind may be in each step. The paper's model holds nothing for it."""
    if case.model == "paper" or not case.wind:
        return case.per_step(0.0)
    return [min(case.wind.budget, 1.0) * mw for mw in case.wind.half_width_mw]


class DispatchModel:
    """When `elastic`, it minimises the requirements' shortfalls in place of the cost.

    `one_way` forbids the battery to charge and discharge at once.
    """

    def __init__(self, case: GridCase, *, elastic: Elastic = None, one_way: bool = False) -> None:
        self.case, self._wind_risk_mw = case, wind_risk_mw(case)
        self.pyomo = model = ConcreteModel()
        model.requirements, model.units, model.battery = Block(), Block(range(len(case.units))), Block()
        self.requirements = Requirements(model.requirements, elastic=elastic is not None)
        self.units = [
            GridUnitModel(model.units[place], case, unit, self._wind_risk_mw, self.requirements, elastic)
            for place, unit in enumerate(case.units)
        ]
        self.battery = (
            BatteryModel(model.battery, case, case.battery, self._wind_risk_mw) if case.battery else None
        )
        if self.battery and one_way:
            self.battery.forbid_charging_while_discharging()
        self._add_renewables()
        self.balance = self._balance_power()
        self.spinning = self._hold_spinning_reserve()
        self.sfr = self._share_sfr()
        self._cover_low_wind()
        model.security = Block()
        self.security = (
            FrequencySecurity(
                model.security, case, case.frequency, self.units, self.battery, self.requirements
            )
            if case.frequency
            else None
        )
        self.wasted_wind = None
        if self.battery and case.wind and case.wind.curtailment_cost_per_mwh and not elastic:
            model.wasted_wind = Block()
            self.wasted_wind = WastedWind(
                model.wasted_wind, [self.battery], self._wind_mw, self._reducible_mw()
            )
        model.objective = Objective(
            expr=self.requirements.weighted_slack(case.steps) if elastic else self._cost()
        )

    def commitment(self) -> list[list[Any]]:
        """The `on` variables, by unit and step."""
        return [unit.thermal.on for unit in self.units]

    def shortfalls(self) -> list[Shortfall]:
        """Of the solution that the variables of an elastic model hold."""
        return self.requirements.shortfalls()

    def schedule(self) -> Schedule:
        """The solution that the variables hold."""
        case, units = self.case, self.units
        on = np.array([_values(unit.thermal.on) for unit in units])
        above = np.array([_values(unit.thermal.above_min_mw) for unit in units])
        on = np.where(np.abs(on - np.rint(on)) < 1e-5, np.rint(on), on)
        battery = BatterySchedule(*(self._of_battery(field.name) for field in fields(BatterySchedule)))
        pfr = np.array([_values(unit.pfr_mw) for unit in units])
        sfr = np.array([_values(unit.sfr_mw) for unit in units])
        wind_mw, wind_reserve = _values(self._wind_mw), self._wind_reserve_in_use(battery)
        if case.model == "secure" and case.frequency:
            # A governor cannot tell reserve from spare headroom, so the spare is counted as reserve.
            headroom = np.array([_values(unit.headroom_mw) for unit in units])
            most = np.array([[most_primary_mw(case, unit)] for unit in case.units]) * on
            pfr = np.clip(headroom - sfr - wind_reserve, 0, most)
        power = np.array([[unit.min_mw] for unit in case.units]) * on + above
        return Schedule(on, power, pfr, sfr, wind_reserve, battery, wind_mw, _values(self._renewable_mw))

    def _add_renewables(self) -> None:
        case = self.case
        self._wind_mw: list[Any] = case.per_step(0)
        self._renewable_mw: list[Any] = case.per_step(0)
        if case.wind:
            self._wind_mw = series(self.pyomo, "wind_mw", case.wind.forecast_mw)
        if case.renewables:
            most = np.sum([source.max_mw for source in case.renewables], axis=0).tolist()
            least = np.sum([source.min_mw for source in case.renewables], axis=0).tolist()
            self._renewable_mw = series(self.pyomo, "renewable_mw", most)
            for output, least_mw in zip(self._renewable_mw, least, strict=True):
                output.setlb(least_mw)

    def _balance_power(self) -> list[Any]:
        """units + battery + wind = load (Eq. 18a)"""
        rows = []
        for t, load in enumerate(self.case.load_mw):
            supply = quicksum(unit.thermal.power_mw[t] for unit in self.units)
            supply += (
                self._wind_mw[t] + self._renewable_mw[t] + (self.battery.power_mw[t] if self.battery else 0)
            )
            rows.append(self.requirements.meet(needs.SUPPLY, needs.SURPLUS, t, supply - load))
        return rows

    def _hold_spinning_reserve(self) -> list[Any]:
        """headroom of the units and the battery >= requirement (Eq. 18b)"""
        rows = []
        for t, required in enumerate(self.case.spinning_required_mw):
            held = quicksum(unit.headroom_mw[t] for unit in self.units)
            held += self.battery.spinning_mw[t] if self.battery else 0
            rows.append(self.requirements.hold(needs.SPINNING, t, held - required) if required else None)
        return rows

    def _share_sfr(self) -> list[Any]:
        """The commitment factors add up to one (Eq. 11c)."""
        rows = []
        for t, required in enumerate(self.case.sfr_required_mw):
            held = quicksum(unit.sfr_mw[t] for unit in self.units) + (
                self.battery.sfr_mw[t] if self.battery else 0
            )
            rows.append(self.requirements.meet(needs.SFR, None, t, held - required) if required else None)
        return rows

    def _cover_low_wind(self) -> None:
        """wind reserve >= scheduled wind - lowest wind, on top of the primary and secondary reserves"""
        for t, lowest_mw in enumerate(self._lowest_wind_mw()):
            if self._wind_risk_mw[t]:
                held = quicksum(unit.wind_reserve_mw[t] for unit in self.units)
                held += self.battery.wind_reserve_mw[t] if self.battery else 0
                self.requirements.hold(needs.WIND, t, held - self._wind_mw[t] + lowest_mw)

    def _lowest_wind_mw(self) -> list[float]:
        forecast = self.case.wind.forecast_mw if self.case.wind else self.case.per_step(0.0)
        return [mw - risk for mw, risk in zip(forecast, self._wind_risk_mw, strict=True)]

    def _cost(self) -> Any:
        """Eq. 12. With wind scheduled at most at its forecast, the worst case of Eq. 20 is a constant."""
        cost = quicksum(unit.cost() for unit in self.units) + (self.battery.cost() if self.battery else 0)
        if wind := self.case.wind:
            widest = sorted(wind.half_width_mw, reverse=True)
            worst_mw = sum(mw * min(max(wind.budget - rank, 0), 1) for rank, mw in enumerate(widest))
            curtailed_mw = sum(wind.forecast_mw) - quicksum(self._wind_mw) + worst_mw
            curtailed_mw += self.wasted_wind.total_mw if self.wasted_wind else 0
            cost += wind.curtailment_cost_per_mwh * self.case.step_hours * curtailed_mw
        return cost

    def _reducible_mw(self) -> list[Any]:
        """The supply, other than wind, that is above its minimum."""
        return [
            quicksum(unit.thermal.above_min_mw[t] for unit in self.units)
            + (renewable - renewable.lb if self.case.renewables else 0)
            for t, renewable in enumerate(self._renewable_mw)
        ]

    def _of_battery(self, field: str) -> Floats:
        return _values(getattr(self.battery, field)) if self.battery else np.zeros(self.case.steps)

    def _wind_reserve_in_use(self, battery: BatterySchedule) -> Floats:
        """The reserve is free, so the solver may hold more than low wind could call. Scale it back."""
        offered = np.array([_values(unit.wind_reserve_mw) for unit in self.units])
        needed = np.maximum(_values(self._wind_mw) - self._lowest_wind_mw() - battery.wind_reserve_mw, 0)
        in_use: Floats = offered * np.minimum(needed / np.maximum(offered.sum(axis=0), 1e-9), 1)
        return in_use


def _values(expressions: list[Any]) -> Floats:
    return np.maximum(np.array([value(expression) for expression in expressions], dtype=np.float64), 0.0)
