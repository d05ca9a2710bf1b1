"""Frequency security as rows of the dispatch model."""

from dataclasses import dataclass
from typing import Any

from pyomo.core import Block, Var, quicksum

from app.engines.studies.grid_dispatch import requirements as needs
from app.engines.studies.grid_dispatch.battery_model import BatteryModel, series
from app.engines.studies.grid_dispatch.case import Frequency, GridCase
from app.engines.studies.grid_dispatch.failures import Event, events
from app.engines.studies.grid_dispatch.requirements import Requirement, Requirements
from app.engines.studies.grid_dispatch.unit_reserves import GridUnitModel, has_many_governors

MOST_MARGIN = 0.05


@dataclass(frozen=True)
class Support:
    """How many MW of loss each resource covers, in a linear constraint."""

    per_unit_online: list[float]
    per_unit_reserve: list[float]
    per_ffr: float = 0.0
    per_pfr: float = 0.0


class FrequencySecurity:
    def __init__(
        self,
        block: Block,
        case: GridCase,
        frequency: Frequency,
        units: list[GridUnitModel],
        batteries: list[BatteryModel],
        requirements: Requirements,
    ) -> None:
        self._case, self._frequency, self._events = case, frequency, events(case)
        self._units, self._batteries, self._requirements = units, batteries, requirements
        self._none = [0.0] * len(units)
        self.withstood_mw: list[list[Any]] = []
        """Under `secure`, by event and step: the loss that the nadir cuts have to allow."""
        self._limit_rocof()
        block.margin = Var(bounds=(0, MOST_MARGIN))
        self.margin: Any = block.margin if has_many_governors(case) else None
        """A share of the largest loss to withstand on top. It restricts nothing until a solve fixes it."""
        if case.model == "paper":
            self._limit_nadir_by_formula()
        else:
            self._stop_the_fall(block)

    def _limit_rocof(self) -> None:
        """Inertia and fast response together absorb the loss (Eqs. 4 to 7).

        2 * kinetic_energy * max_rocof / f0 + ffr >= loss
        """
        nominal_hz, most = self._frequency.nominal_hz, self._frequency.max_rocof_hz_per_s
        inertial = [unit.inertia_mws_per_hz(nominal_hz) * most for unit in self._case.units]
        self._in_every_step(needs.ROCOF, Support(inertial, self._none, per_ffr=1.0))

    def _limit_nadir_by_formula(self) -> None:
        """2 * (ramp gains + battery gain) * allowed drop >= loss, with the gain of Eq. 10 (Eq. 9)"""
        frequency = self._frequency
        per_gain = 2 * frequency.allowed_drop_hz
        gains = [unit.gain_mw_per_hz(frequency.nominal_hz) for unit in self._case.units]
        online = [per_gain * frequency.ramp_gain_ratio * gain for gain in gains]
        per_pfr = per_gain / (frequency.allowed_drop_hz - frequency.full_droop_hz)
        self._in_every_step(needs.NADIR, Support(online, self._none, per_pfr=per_pfr))

    def _stop_the_fall(self, block: Block) -> None:
        """primary reserves >= loss. How deep the fall goes before it stops is left to the cuts."""
        self._in_every_step(needs.PRIMARY, Support(self._none, [1.0] * len(self._units), per_pfr=1.0))
        for place, event in enumerate(self._events):
            most_mw = max(event.stated_mw)
            if event.tripped is not None:
                most_mw = self._case.units[event.tripped].max_mw
            elif event.tripped_battery is not None:
                most_mw = self._case.all_batteries[event.tripped_battery].power_mw
            extra_mw = 0 if self.margin is None else most_mw * self.margin
            most_mw *= 1 if self.margin is None else 1 + MOST_MARGIN
            self.withstood_mw.append(series(block, f"withstood_mw_{place}", self._case.per_step(most_mw)))
            for t, withstood in enumerate(self.withstood_mw[-1]):
                spare_mw = withstood - self._loss_mw(event, t) - extra_mw
                self._requirements.meet(needs.NADIR, None, t, spare_mw, failure=event.names[t])

    def _in_every_step(self, requirement: Requirement, support: Support) -> None:
        for event in self._events:
            for t, name in enumerate(event.names):
                self._requirements.hold(
                    requirement, t, self._held_mw(event, t, support) - self._loss_mw(event, t), failure=name
                )

    def _loss_mw(self, event: Event, t: int) -> Any:
        if event.tripped_battery is not None:
            return self._batteries[event.tripped_battery].discharge_mw[t]
        return event.stated_mw[t] if event.tripped is None else self._units[event.tripped].thermal.power_mw[t]

    def _held_mw(self, event: Event, t: int, support: Support) -> Any:
        """A unit or battery that trips gives no support."""
        held = quicksum(
            support.per_unit_online[place] * unit.thermal.on[t]
            + support.per_unit_reserve[place] * unit.pfr_mw[t]
            for place, unit in enumerate(self._units)
            if place != event.tripped
        )
        for place, battery in enumerate(self._batteries):
            if place != event.tripped_battery:
                held += support.per_ffr * battery.ffr_mw[t] + support.per_pfr * battery.pfr_mw[t]
        return held
