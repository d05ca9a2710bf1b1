"""The terms that every technology is reduced to for scheduling, and the parts that they share."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from app.schema import Efficiency, Fraction, NonNegative, Schema

Size = Annotated[float, Field(ge=1e-3, le=1e12)]
Seconds = Annotated[float, Field(ge=0.01, le=1000)]
JOULES_PER_MWH = 3.6e9


class Ratings(Schema):
    """An asset as a store of energy. Power is at the terminals, and energy is what the store holds."""

    max_charge_mw: float
    max_discharge_mw: float
    min_charge_mw: float = 0.0
    min_discharge_mw: float = 0.0
    energy_mwh: float
    """At an SOC of 1."""
    soc_min: float
    soc_max: float
    charge_efficiency: float
    discharge_efficiency: float
    self_discharge_per_day: float = 0.0
    heat_per_mwh_charged: float = 0.0
    heat_per_mwh_discharged: float = 0.0
    working_air_kg: tuple[float, float] | None = None
    """The air in a cavern at an SOC of 0 and of 1."""

    @property
    def min_mwh(self) -> float:
        return self.soc_min * self.energy_mwh

    @property
    def max_mwh(self) -> float:
        return self.soc_max * self.energy_mwh

    @property
    def usable_mwh(self) -> float:
        return self.max_mwh - self.min_mwh

    @property
    def has_minimum_power(self) -> bool:
        return self.min_charge_mw > 0 or self.min_discharge_mw > 0

    def retention(self, hours: float) -> float:
        """The share of the stored energy that is left after this long (Eq. 5)."""
        return float((1 - self.self_discharge_per_day) ** (hours / 24))


class Machine(Schema):
    """A pump, turbine, compressor, electrolyser or fuel cell. Power is electrical."""

    power_mw: Size
    min_power_mw: NonNegative = 0.0
    """While it runs. It may always stop."""
    efficiency: Efficiency

    @model_validator(mode="after")
    def _minimum_fits(self) -> Self:
        if self.min_power_mw > self.power_mw:
            raise ValueError(f"min_power_mw {self.min_power_mw:g} is above power_mw {self.power_mw:g}")
        return self


class Plant(Schema):
    initial_soc: Fraction
    wear_cost_per_mwh: NonNegative = 0.0
    """Paid on the energy charged plus the energy discharged."""


class Vessel(Plant):
    """A plant whose reservoir or tank is kept between two levels."""

    soc_min: Fraction = 0.0
    soc_max: Fraction = 1.0

    @model_validator(mode="after")
    def _starts_in_its_window(self) -> Self:
        if self.soc_min >= self.soc_max:
            raise ValueError(f"soc_min {self.soc_min:g} must be below soc_max {self.soc_max:g}")
        require_within("initial_soc", self.initial_soc, self.soc_min, self.soc_max)
        return self


def require_within(field: str, soc: float, soc_min: float, soc_max: float) -> None:
    if not soc_min <= soc <= soc_max:
        raise ValueError(f"{field} {soc:g} is outside the SOC limits, {soc_min:g} to {soc_max:g}")
