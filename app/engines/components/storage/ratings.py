"""The ratings by which every technology is scheduled, and the plant data that the technologies share."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from app.engines.components.storage.battery import EnergyStore, require_soc_window
from app.schema import Efficiency, Fraction, NonNegative, Schema

Size = Annotated[float, Field(ge=1e-3, le=1e12)]
Seconds = Annotated[float, Field(ge=0.01, le=1000)]
JOULES_PER_MWH = 3.6e9


class Ratings(EnergyStore):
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
    def has_minimum_power(self) -> bool:
        return self.min_charge_mw > 0 or self.min_discharge_mw > 0

    def retention(self, hours: float) -> float:
        """The share of the stored energy that is left after this long (Eq. 5)."""
        return float((1 - self.self_discharge_per_day) ** (hours / 24))


class Machine(Schema):
    """A pump, turbine, compressor, electrolyser or fuel cell. Power is electrical."""

    power_mw: Size
    min_power_mw: NonNegative = 0.0
    """The lowest power while it runs. It can always be switched off."""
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
        require_soc_window(self.soc_min, self.soc_max, initial_soc=self.initial_soc)
        return self
