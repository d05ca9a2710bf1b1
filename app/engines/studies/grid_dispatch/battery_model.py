"""The battery's four services and their energy (Zhang et al. 2023, Eqs. 15, 16 and A2)."""

from typing import Any

from pyomo.core import Block, ConstraintList, NonNegativeReals, Var, quicksum

from app.engines.components.storage.constraints import Mode, add_exclusive_modes, add_soc_balance
from app.engines.studies.grid_dispatch.case import GridCase
from app.engines.studies.grid_dispatch.requirements import FINAL_SOC, Requirements
from app.engines.studies.grid_dispatch.resources import GridBattery


def series(block: Block, name: str, most: list[float]) -> list[Any]:
    """A variable for each step, from zero to that step's most."""
    steps = range(len(most))
    block.add_component(name, Var(steps, domain=NonNegativeReals, bounds=lambda _, t: (0, most[t])))
    return list(block.component(name).values())


class BatteryModel:
    """Without `peak` the battery only charges, and only what its other services use."""

    def __init__(
        self,
        block: Block,
        case: GridCase,
        battery: GridBattery,
        wind_risk_mw: list[float],
        requirements: Requirements,
    ) -> None:
        self._block, self._case, self._battery = block, case, battery
        self._steps = range(case.steps)
        rating, offers = battery.power_mw, set(battery.services)
        peak, responds = "peak" in offers, case.frequency is not None
        # Stopping a full charge frees as much again as the rating.
        self.charge_mw = series(block, "charge_mw", case.per_step(rating))
        self.discharge_mw = series(block, "discharge_mw", case.per_step(rating * peak))
        self.ffr_mw = series(block, "ffr_mw", case.per_step(2 * rating * (responds and "ffr" in offers)))
        self.pfr_mw = series(block, "pfr_mw", case.per_step(2 * rating * (responds and "pfr" in offers)))
        self.sfr_mw = series(block, "sfr_mw", [mw * ("sfr" in offers) for mw in case.sfr_required_mw])
        self.wind_reserve_mw = series(block, "wind_reserve_mw", [mw * peak for mw in wind_risk_mw])
        self.power_mw = [out - into for out, into in zip(self.discharge_mw, self.charge_mw, strict=True)]
        self.spinning_mw: list[Any] = [rating - power if peak else 0 for power in self.power_mw]
        self._share_converter()
        stored = self._balance_energy()
        self._reach_final_soc(stored[-1], requirements)
        lowest = self._keep_energy_for_calls(stored, wind_risk_mw) if case.model == "secure" else stored
        self._back_frequency_reserves(lowest)
        if case.model == "secure" and peak and any(case.spinning_required_mw):
            self.spinning_mw = self._backed_spinning_reserve(stored)

    def cost(self) -> Any:
        battery = self._battery
        return self._case.step_hours * (
            battery.ffr_cost_per_mwh * quicksum(self.ffr_mw)
            + battery.pfr_cost_per_mwh * quicksum(self.pfr_mw)
            + 2 * self._case.reserves.sfr_cost_per_mwh * quicksum(self.sfr_mw)
            + battery.wear_cost_per_mwh * quicksum(self.charge_mw + self.discharge_mw)
        )

    @property
    def loss_share(self) -> float:
        """Of a charge, over the round trip."""
        return 1 - self._battery.charge_efficiency * self._battery.discharge_efficiency

    @property
    def most_loss_mw(self) -> float:
        """Charge and SFR share the rating, and so do FFR and PFR on top of a full charge."""
        battery = self._battery
        burst_s = max(battery.ffr_duration_s, battery.pfr_duration_s) if self._case.frequency else 0.0
        return battery.power_mw * (self.loss_share + 2 * burst_s / self._case.step_seconds)

    def reserve_loss_mw(self, t: int) -> Any:
        """What the step's reserve calls use up, as the discharge that this energy would have given."""
        return self.loss_share * self.sfr_mw[t] + self._burst_mwh(t) / self._case.step_hours

    def forbid_charging_while_discharging(self) -> None:
        """Eqs. A2a and A2b. Wear and losses nearly always see to it, so they are added only when needed."""
        modes = [Mode(dict(enumerate(power_mw))) for power_mw in (self.discharge_mw, self.charge_mw)]
        add_exclusive_modes(self._block, modes, self._steps)

    def _share_converter(self) -> None:
        """power + upward reserves <= rating, and power - downward reserve >= -rating (Eqs. A2c, A2d)"""
        self._block.converter = rows = ConstraintList()
        for t in self._steps:
            upward = self.ffr_mw[t] + self.pfr_mw[t] + self.sfr_mw[t] + self.wind_reserve_mw[t]
            rows.add(self.power_mw[t] + upward <= self._battery.power_mw)
            rows.add(self.sfr_mw[t] - self.power_mw[t] <= self._battery.power_mw)

    def _balance_energy(self) -> list[Any]:
        """Every reserve is called in every step, and SFR both ways (Eqs. A2e to A2l)."""
        battery, hours = self._battery, self._case.step_hours
        changes = [
            battery.stored_change_mwh(
                self.charge_mw[t] + self.sfr_mw[t], self.discharge_mw[t] + self.sfr_mw[t], hours
            )
            - self._burst_mwh(t) / battery.discharge_efficiency
            for t in self._steps
        ]
        return self._stored("stored_mwh", changes)

    def _reach_final_soc(self, last: Any, requirements: Requirements) -> None:
        """An idle battery ends where it began, so only another SOC can be out of reach."""
        battery = self._battery
        wanted_mwh = battery.end_soc * battery.energy_mwh
        if battery.end_soc == battery.initial_soc:
            last.bounds = (wanted_mwh, wanted_mwh)
        else:
            requirements.meet(FINAL_SOC, FINAL_SOC, self._steps[-1], last - wanted_mwh, battery=battery.name)

    def _burst_mwh(self, t: int) -> Any:
        """What one call of FFR and PFR delivers."""
        battery = self._battery
        return (battery.ffr_duration_s * self.ffr_mw[t] + battery.pfr_duration_s * self.pfr_mw[t]) / 3600

    def _back_frequency_reserves(self, lowest: list[Any]) -> None:
        """A failure may come as the step starts. The balance of energy already allows for one at its end."""
        battery = self._battery
        self._block.bursts = rows = ConstraintList()
        for t, before in enumerate([battery.initial_soc * battery.energy_mwh, *lowest[:-1]]):
            if self._case.frequency:
                rows.add(before - self._burst_mwh(t) / battery.discharge_efficiency >= battery.min_mwh)

    def _backed_spinning_reserve(self, stored: list[Any]) -> list[Any]:
        """(reserve - charge) * duration <= energy above the floor, at both ends of the step

        To stop charging takes no energy.
        """
        battery, required = self._battery, self._case.spinning_required_mw
        mwh_per_mw = self._case.reserves.spinning_duration_s / 3600 / battery.discharge_efficiency
        reserve = series(self._block, "spinning_mw", self._case.per_step(2 * battery.power_mw))
        levels = [battery.initial_soc * battery.energy_mwh, *stored]
        self._block.spinning = rows = ConstraintList()
        for t in self._steps:
            rows.add(reserve[t] + self.power_mw[t] <= battery.power_mw)
            for level in levels[t : t + 2] if required[t] and mwh_per_mw else ():
                rows.add(level - mwh_per_mw * (reserve[t] - self.charge_mw[t]) >= battery.min_mwh)
        return reserve

    def _stored(self, name: str, changes: list[Any]) -> list[Any]:
        battery = self._battery
        stored = series(self._block, name, self._case.per_step(battery.max_mwh))
        for level in stored:
            level.setlb(battery.min_mwh)
        add_soc_balance(self._block, stored, battery.initial_soc * battery.energy_mwh, changes)
        return stored

    def _keep_energy_for_calls(self, stored: list[Any], wind_risk_mw: list[float]) -> list[Any]:
        """The SOC limits hold whether or not reserves are called, with any one step's SFR called one way.

        stored - largest SFR call so far - worst wind calls so far >= floor
        stored if nothing is called + largest SFR call so far <= ceiling

        Returns the left side of the first, the lowest energy at the end of each step.
        """
        battery, hours = self._battery, self._case.step_hours
        scheduled = zip(self.charge_mw, self.discharge_mw, strict=True)
        uncalled = self._stored("uncalled_mwh", [battery.stored_change_mwh(*mw, hours) for mw in scheduled])
        largest = series(self._block, "largest_sfr_mw", self._case.per_step(battery.power_mw))
        wind_calls = self._worst_wind_calls_mw(wind_risk_mw)
        mwh_per_mw = hours / battery.discharge_efficiency
        self._block.calls = rows = ConstraintList()
        lowest = []
        for t in self._steps:
            rows.add(largest[t] >= self.sfr_mw[t])
            if t:
                rows.add(largest[t] >= largest[t - 1])
            # `stored` already bears the upward call. What can go missing is the downward one.
            missing = hours * battery.charge_efficiency * largest[t]
            lowest.append(stored[t] - missing - mwh_per_mw * wind_calls[t])
            rows.add(lowest[t] >= battery.min_mwh)
            rows.add(uncalled[t] + mwh_per_mw * largest[t] <= battery.max_mwh)
        return lowest

    def _worst_wind_calls_mw(self, wind_risk_mw: list[float]) -> list[Any]:
        """At least the sum of the `budget` largest wind reserves up to each step (Bertsimas and Sim 2004).

        budget * threshold + sum of (reserve - threshold)+. One threshold serves every step: one for
        each would square the size of the model.
        """
        if not self._case.wind or not any(wind_risk_mw):
            return [0] * self._case.steps
        block, budget = self._block, max(self._case.wind.budget, 1.0)
        block.threshold_mw = Var(bounds=(0, max(wind_risk_mw)))
        excess = series(block, "excess_mw", self._case.per_step(sum(wind_risk_mw)))
        block.wind_calls = rows = ConstraintList()
        for t in self._steps:
            added = excess[t] - (excess[t - 1] if t else 0)
            rows.add(added >= 0)
            rows.add(added >= self.wind_reserve_mw[t] - block.threshold_mw)
        return [min(budget, t + 1) * block.threshold_mw + excess[t] for t in self._steps]
