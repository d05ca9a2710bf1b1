"""A battery's ratings and its energy balance. Power is measured at the terminals."""

from typing import TYPE_CHECKING, Any, Self, TypeVar

from pydantic import model_validator

from app.schema import Efficiency, Fraction, NonNegative, Positive, Schema

# A float, an array or a Pyomo expression.
_Power = TypeVar("_Power", bound=Any)


def stored_change(
    charge_mw: _Power, discharge_mw: _Power, hours: Any, efficiency_in: float, efficiency_out: float
) -> _Power:
    """charge * hours * efficiency_in - discharge * hours / efficiency_out, in MWh"""
    change: _Power = hours * efficiency_in * charge_mw - hours / efficiency_out * discharge_mw
    return change


def require_soc_window(soc_min: float, soc_max: float, **socs: float) -> None:
    """The limits leave a range, and each named SOC is within it."""
    if soc_min >= soc_max:
        raise ValueError(f"soc_min {soc_min:g} must be below soc_max {soc_max:g}")
    for field, soc in socs.items():
        if not soc_min <= soc <= soc_max:
            raise ValueError(f"{field} {soc:g} is outside the SOC limits, {soc_min:g} to {soc_max:g}")


class EnergyStore(Schema):
    """What follows from capacity, SOC limits and efficiencies. A subclass declares those fields."""

    if TYPE_CHECKING:
        energy_mwh: float
        soc_min: float
        soc_max: float
        charge_efficiency: float
        discharge_efficiency: float

    @property
    def min_mwh(self) -> float:
        return self.soc_min * self.energy_mwh

    @property
    def max_mwh(self) -> float:
        return self.soc_max * self.energy_mwh

    @property
    def usable_mwh(self) -> float:
        return self.max_mwh - self.min_mwh

    def stored_change_mwh(self, charge_mw: _Power, discharge_mw: _Power, hours: Any) -> _Power:
        return stored_change(
            charge_mw, discharge_mw, hours, self.charge_efficiency, self.discharge_efficiency
        )


class Battery(EnergyStore):
    power_mw: Positive
    energy_mwh: Positive
    soc_min: Fraction
    soc_max: Fraction
    charge_efficiency: Efficiency
    discharge_efficiency: Efficiency
    wear_cost_per_mwh: NonNegative = 0.0
    """Paid on the energy charged plus the energy discharged."""

    @model_validator(mode="after")
    def _has_a_window(self) -> Self:
        require_soc_window(self.soc_min, self.soc_max)
        return self

    def soc_change(self, power_mw: float, hours: float) -> float:
        """The effect of a net power, with discharge positive."""
        return self.stored_change_mwh(max(-power_mw, 0.0), max(power_mw, 0.0), hours) / self.energy_mwh

    def power_for(self, soc_change: float, hours: float) -> float:
        """The net power that moves SOC by this much: the inverse of `soc_change`."""
        efficiency = 1 / self.charge_efficiency if soc_change > 0 else self.discharge_efficiency
        return -soc_change * self.energy_mwh * efficiency / hours
