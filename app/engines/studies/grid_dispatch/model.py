"""The dispatch model (Zhang et al. 2023, sections 3 and 4)."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any

import numpy as np
from pyomo.core import Block, ConcreteModel, Objective, quicksum, value

from app.engines.studies.grid_dispatch import requirements as needs
from app.engines.studies.grid_dispatch.battery_model import BatteryModel
from app.engines.studies.grid_dispatch.case import GridCase
from app.engines.studies.grid_dispatch.line_cuts import NetworkModel
from app.engines.studies.grid_dispatch.requirements import Elastic, Requirements
from app.engines.studies.grid_dispatch.schedule import BatterySchedule, Schedule
from app.engines.studies.grid_dispatch.security import FrequencySecurity
from app.engines.studies.grid_dispatch.supply_model import SupplyModel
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

    `one_way` forbids a battery to charge and discharge at once.
    """

    def __init__(self, case: GridCase, *, elastic: Elastic = None, one_way: bool = False) -> None:
        self.case, self._wind_risk_mw, self._elastic = case, wind_risk_mw(case), elastic
        self.pyomo = ConcreteModel()
        self.requirements = Requirements(self._block("requirements"), elastic=elastic is not None)
        self.units = [
            GridUnitModel(
                self._block(f"unit_{k}"), case, unit, self._wind_risk_mw, self.requirements, elastic
            )
            for k, unit in enumerate(case.units)
        ]
        self.batteries = [
            BatteryModel(self._block(f"battery_{k}"), case, battery, self._wind_risk_mw, self.requirements)
            for k, battery in enumerate(case.all_batteries)
        ]
        for battery in self.batteries if one_way else ():
            battery.forbid_charging_while_discharging()
        self._supply = SupplyModel(self._block("supply"), case)
        self.balance = self._balance_power()
        self.spinning = self._hold_spinning_reserve()
        self.sfr = self._share_sfr()
        self._cover_low_wind()
        self.security = self._secure_frequency()
        self.network = self._connect_buses()
        self.wasted_wind = self._count_wasted_wind()
        self.pyomo.objective = Objective(expr=self._shortfall() if elastic else self._cost())

    def commitment(self) -> list[list[Any]]:
        """The `on` variables, by unit and step."""
        return [unit.thermal.on for unit in self.units]

    def schedule(self) -> Schedule:
        """The solution that the variables hold."""
        case, units, supply = self.case, self.units, self._supply
        on = np.array([_values(unit.thermal.on) for unit in units])
        above = np.array([_values(unit.thermal.above_min_mw) for unit in units])
        on = np.where(np.abs(on - np.rint(on)) < 1e-5, np.rint(on), on)
        batteries = [
            BatterySchedule(*(_values(getattr(battery, field.name)) for field in fields(BatterySchedule)))
            for battery in self.batteries
        ]
        pfr = np.array([_values(unit.pfr_mw) for unit in units])
        sfr = np.array([_values(unit.sfr_mw) for unit in units])
        wind_reserve = self._wind_reserve_in_use(batteries)
        if case.model == "secure" and case.frequency:
            # A governor cannot tell reserve from spare headroom, so the spare is counted as reserve.
            headroom = np.array([_values(unit.headroom_mw) for unit in units])
            most = np.array([[most_primary_mw(case, unit)] for unit in case.units]) * on
            pfr = np.clip(headroom - sfr - wind_reserve, 0, most)
        return Schedule(
            on=on,
            power_mw=np.array([[unit.min_mw] for unit in case.units]) * on + above,
            pfr_mw=pfr,
            sfr_mw=sfr,
            wind_reserve_mw=wind_reserve,
            batteries=batteries,
            wind_mw=_values(supply.wind_mw),
            renewable_mw=self._by_bus(supply.renewable_mw),
            unserved_mw=self._by_bus(supply.unserved_mw),
            import_mw=np.array([[value(mw) for mw in link] for link in supply.import_mw]).reshape(
                -1, case.steps
            ),
        )

    def _block(self, name: str) -> Block:
        self.pyomo.add_component(name, block := Block())
        return block

    def _sources(self) -> Iterator[tuple[int, list[Any]]]:
        """Each source of power, with the place of its bus."""
        case = self.case
        yield from zip(case.buses_of(case.units), (unit.thermal.power_mw for unit in self.units), strict=True)
        yield from self._supply.by_bus()
        yield from zip(
            case.buses_of(case.all_batteries), (each.power_mw for each in self.batteries), strict=True
        )

    def _balance_power(self) -> list[Any]:
        """units + wind + batteries + other supply = load (Eq. 18a)"""
        sources = [power_mw for _, power_mw in self._sources()]
        return [
            self.requirements.meet(needs.SUPPLY, needs.SURPLUS, t, quicksum(mw[t] for mw in sources) - load)
            for t, load in enumerate(self.case.load_mw)
        ]

    def _hold_spinning_reserve(self) -> list[Any]:
        """headroom of the units and the batteries >= requirement (Eq. 18b)"""
        rows = []
        for t, required in enumerate(self.case.spinning_required_mw):
            held = quicksum(unit.headroom_mw[t] for unit in self.units)
            held += quicksum(battery.spinning_mw[t] for battery in self.batteries)
            rows.append(self.requirements.hold(needs.SPINNING, t, held - required) if required else None)
        return rows

    def _share_sfr(self) -> list[Any]:
        """The commitment factors add up to one (Eq. 11c)."""
        rows = []
        for t, required in enumerate(self.case.sfr_required_mw):
            held = quicksum(provider.sfr_mw[t] for provider in self._providers)
            rows.append(self.requirements.meet(needs.SFR, None, t, held - required) if required else None)
        return rows

    def _cover_low_wind(self) -> None:
        """wind reserve >= scheduled wind - lowest wind, on top of the primary and secondary reserves"""
        for t, lowest_mw in enumerate(self._lowest_wind_mw()):
            if self._wind_risk_mw[t]:
                held = quicksum(provider.wind_reserve_mw[t] for provider in self._providers)
                self.requirements.hold(needs.WIND, t, held - self._supply.wind_mw[t] + lowest_mw)

    def _secure_frequency(self) -> FrequencySecurity | None:
        if not (frequency := self.case.frequency):
            return None
        block = self._block("security")
        return FrequencySecurity(block, self.case, frequency, self.units, self.batteries, self.requirements)

    def _connect_buses(self) -> NetworkModel | None:
        """Lines that may be overloaded at a price cannot make a case impossible."""
        network, elastic = self.case.network, self._elastic is not None
        if not network or (elastic and network.overload_cost_per_mwh):
            return None
        return NetworkModel(self._block("network"), self.case, network, self._sources(), elastic=elastic)

    def _count_wasted_wind(self) -> WastedWind | None:
        wind = self.case.wind
        if self._elastic or not self.batteries or not wind or not wind.curtailment_cost_per_mwh:
            return None
        reducible_mw = [
            quicksum(unit.thermal.above_min_mw[t] for unit in self.units) + self._supply.reducible_mw(t)
            for t in range(self.case.steps)
        ]
        return WastedWind(self._block("wasted_wind"), self.batteries, self._supply.wind_mw, reducible_mw)

    def _cost(self) -> Any:
        """Eq. 12. With wind scheduled at most at its forecast, the worst case of Eq. 20 is a constant."""
        cost = quicksum(provider.cost() for provider in self._providers) + self._supply.cost()
        if wind := self.case.wind:
            widest = sorted(wind.half_width_mw, reverse=True)
            worst_mw = sum(mw * min(max(wind.budget - rank, 0), 1) for rank, mw in enumerate(widest))
            curtailed_mw = sum(wind.forecast_mw) - quicksum(self._supply.wind_mw) + worst_mw
            curtailed_mw += self.wasted_wind.total_mw if self.wasted_wind else 0
            cost += wind.curtailment_cost_per_mwh * self.case.step_hours * curtailed_mw
        return cost + self.network.cost() if self.network else cost

    def _shortfall(self) -> Any:
        overload = self.network.weighted_overload() if self.network else 0
        return self.requirements.weighted_slack(self.case.steps) + overload

    @property
    def _providers(self) -> list[GridUnitModel | BatteryModel]:
        return [*self.units, *self.batteries]

    def _lowest_wind_mw(self) -> list[float]:
        forecast = self.case.wind.forecast_mw if self.case.wind else self.case.per_step(0.0)
        return [mw - risk for mw, risk in zip(forecast, self._wind_risk_mw, strict=True)]

    def _by_bus(self, series: dict[int, list[Any]]) -> Floats:
        by_bus = self.case.by_bus([], [])
        for bus, variables in series.items():
            by_bus[bus] = _values(variables)
        return by_bus

    def _wind_reserve_in_use(self, batteries: list[BatterySchedule]) -> Floats:
        """The reserve is free, so the solver may hold more than low wind could call. Scale it back."""
        offered = np.array([_values(unit.wind_reserve_mw) for unit in self.units])
        stored = sum(battery.wind_reserve_mw for battery in batteries)
        needed = np.maximum(_values(self._supply.wind_mw) - self._lowest_wind_mw() - stored, 0)
        in_use: Floats = offered * np.minimum(needed / np.maximum(offered.sum(axis=0), 1e-9), 1)
        return in_use


def _values(expressions: list[Any]) -> Floats:
    return np.maximum(np.array([value(expression) for expression in expressions], dtype=np.float64), 0.0)
