"""The kinds of asset, and the ratings that follow from each one's plant data (section 2.2)."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from app.engines.components.storage.ageing import Ageing
from app.engines.components.storage.battery import Battery, require_soc_window
from app.engines.components.storage.compressed_air import CompressedAir
from app.engines.components.storage.ratings import JOULES_PER_MWH, Machine, Ratings, Seconds, Size, Vessel
from app.schema import Efficiency, Fraction, Schema

WATER_KG_PER_M3 = 1000.0
GRAVITY_M_PER_S2 = 9.81
HYDROGEN_MWH_PER_KG = 0.03333  # Lower heating value.


class BatteryAsset(Battery):
    technology: Literal["battery"]
    power_mw: Size
    energy_mwh: Size
    initial_soc: Fraction
    self_discharge_per_day: Annotated[float, Field(ge=0, le=0.9)] = 0.0
    """The share of the stored energy that is lost in a day."""
    ageing: Ageing | None = None

    @model_validator(mode="after")
    def _starts_in_its_window(self) -> Self:
        require_soc_window(self.soc_min, self.soc_max, initial_soc=self.initial_soc)
        return self

    def ratings(self) -> Ratings:
        return Ratings(
            max_charge_mw=self.power_mw,
            max_discharge_mw=self.power_mw,
            energy_mwh=self.energy_mwh,
            soc_min=self.soc_min,
            soc_max=self.soc_max,
            charge_efficiency=self.charge_efficiency,
            discharge_efficiency=self.discharge_efficiency,
            self_discharge_per_day=self.self_discharge_per_day,
        )


class WaterColumn(Schema):
    """The constants of Eq. 14."""

    inertia_time_s: Seconds
    """T_w, the water starting time."""
    reflection_time_s: Seconds
    """T_r, the time that a pressure wave takes along the conduit and back."""
    friction: Annotated[float, Field(ge=0, le=10)]


class PumpedHydro(Vessel):
    technology: Literal["pumped_hydro"]
    reservoir_m3: Size
    head_m: Annotated[float, Field(ge=1, le=5000)]
    pump: Machine
    turbine: Machine
    pipeline_efficiency: Efficiency = 1.0
    """Applies in each direction."""
    water_column: WaterColumn | None = None

    def ratings(self) -> Ratings:
        """The store is the water's potential energy, density * g * head * volume (Eqs. 15-25)."""
        joules = WATER_KG_PER_M3 * GRAVITY_M_PER_S2 * self.head_m * self.reservoir_m3
        return Ratings(
            max_charge_mw=self.pump.power_mw,
            min_charge_mw=self.pump.min_power_mw,
            charge_efficiency=self.pump.efficiency * self.pipeline_efficiency,
            max_discharge_mw=self.turbine.power_mw,
            min_discharge_mw=self.turbine.min_power_mw,
            discharge_efficiency=self.turbine.efficiency * self.pipeline_efficiency,
            energy_mwh=joules / JOULES_PER_MWH,
            soc_min=self.soc_min,
            soc_max=self.soc_max,
        )


class Hydrogen(Vessel):
    technology: Literal["hydrogen"]
    electrolyser: Machine
    fuel_cell: Machine
    tank_kg: Size
    fill_efficiency: Efficiency = 1.0
    draw_efficiency: Efficiency = 1.0
    heat_recovery: Fraction = 1.0
    """The share of the two machines' losses that is recovered as heat."""

    def ratings(self) -> Ratings:
        """The store is the hydrogen's lower heating value (Eqs. 26-30)."""
        return Ratings(
            energy_mwh=self.tank_kg * HYDROGEN_MWH_PER_KG,
            soc_min=self.soc_min,
            soc_max=self.soc_max,
            max_charge_mw=self.electrolyser.power_mw,
            max_discharge_mw=self.fuel_cell.power_mw,
            min_charge_mw=self.electrolyser.min_power_mw,
            min_discharge_mw=self.fuel_cell.min_power_mw,
            charge_efficiency=self.electrolyser.efficiency * self.fill_efficiency,
            discharge_efficiency=self.fuel_cell.efficiency * self.draw_efficiency,
            heat_per_mwh_charged=self.heat_recovery * (1 - self.electrolyser.efficiency),
            heat_per_mwh_discharged=self.heat_recovery * (1 / self.fuel_cell.efficiency - 1),
        )


Asset = Annotated[BatteryAsset | PumpedHydro | Hydrogen | CompressedAir, Field(discriminator="technology")]
