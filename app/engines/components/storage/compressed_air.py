"""A compressed-air plant that keeps its heat of compression (section 2.2.4). Air is an ideal gas."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from app.engines.components.storage.ratings import JOULES_PER_MWH, Machine, Plant, Ratings, Seconds, Size
from app.schema import Efficiency, Fraction, NonNegative, Schema

GAS_CONSTANT = 287.0  # J/(kg K)
HEAT_RATIO = 1.4
CV = GAS_CONSTANT / (HEAT_RATIO - 1)
CP = HEAT_RATIO * CV
ATMOSPHERE_BAR = 1.01325
PASCALS_PER_BAR = 1e5

# The floor is high enough to catch a temperature that was given in Celsius.
Kelvin = Annotated[float, Field(ge=200, le=2000)]
Bar = Annotated[float, Field(ge=2, le=1000)]


class Cavern(Schema):
    volume_m3: Size
    min_pressure_bar: Bar
    """Absolute, as is the maximum."""
    max_pressure_bar: Bar
    wall_temperature_k: Kelvin
    inlet_temperature_k: Kelvin
    """Of the air that enters, after the last cooler."""
    heat_transfer_w_per_m2_k: NonNegative
    wall_area_m2: NonNegative

    @model_validator(mode="after")
    def _has_a_window(self) -> Self:
        colder, warmer = sorted((self.wall_temperature_k, self.inlet_temperature_k))
        least = 1.001 * self.min_pressure_bar * warmer / colder
        if self.max_pressure_bar <= least:
            raise ValueError(
                f"max_pressure_bar {self.max_pressure_bar:g} must be above {least:.4g} to leave working air "
                f"between {colder:g} and {warmer:g} K"
            )
        return self

    def pressure_bar(self, air_kg: float, temperature_k: float) -> float:
        return air_kg * GAS_CONSTANT * temperature_k / self.volume_m3 / PASCALS_PER_BAR

    def temperature_after(
        self, start_k: float, air_kg: float, inflow_kg_per_s: float, seconds: float
    ) -> float:
        """Eq. 31 with a term for filling, solved exactly for a steady flow.

        air * dT/dt = inflow * (k * T_inlet - T) - outflow * (k - 1) * T - U * A / cv * (T - T_wall)
        """
        wall = self.heat_transfer_w_per_m2_k * self.wall_area_m2 / CV
        filling, emptying = max(inflow_kg_per_s, 0.0), max(-inflow_kg_per_s, 0.0)
        exchange = wall + filling + (HEAT_RATIO - 1) * emptying
        if exchange == 0:
            return start_k
        steady_k = (
            wall * self.wall_temperature_k + filling * HEAT_RATIO * self.inlet_temperature_k
        ) / exchange
        growth = inflow_kg_per_s * seconds / air_kg
        seconds_per_kg = seconds / air_kg * (math.log1p(growth) / growth if growth else 1.0)
        return steady_k + (start_k - steady_k) * math.exp(-exchange * seconds_per_kg)

    def working_air_kg(self, inflow_kg_per_s: float, outflow_kg_per_s: float) -> tuple[float, float]:
        """The widest range of air in which no schedule can break a pressure limit.

        Air is never hotter than after a full-rate fill from warm and empty, nor colder than after a
        full-rate draw from cool and full. Bisection finds the range at which those two meet the limits.
        """
        colder, warmer = sorted((self.wall_temperature_k, self.inlet_temperature_k))
        low = self.min_pressure_bar / self.pressure_bar(1.0, colder)
        high = self.max_pressure_bar / self.pressure_bar(1.0, warmer)

        def widest_for(span_kg: float) -> tuple[float, float]:
            # The mass when empty and the cooling depend on each other, so the mass is found by bisection.
            lightest, heaviest = low, low + high
            for _ in range(40):
                empty = (lightest + heaviest) / 2
                cold = self.temperature_after(
                    colder, empty + span_kg, -outflow_kg_per_s, span_kg / outflow_kg_per_s
                )
                if self.pressure_bar(empty, min(cold, colder)) < self.min_pressure_bar:
                    lightest = empty
                else:
                    heaviest = empty
            return heaviest, heaviest + span_kg

        narrow, wide = 0.0, high - low
        for _ in range(30):
            span = (narrow + wide) / 2
            empty, full = widest_for(span)
            hot = self.temperature_after(warmer, empty, inflow_kg_per_s, span / inflow_kg_per_s)
            if self.pressure_bar(full, max(hot, warmer)) > self.max_pressure_bar:
                wide = span
            else:
                narrow = span
        return widest_for(narrow)


class Compressor(Machine):
    """Equal stages up to the cavern's highest pressure. Its efficiency is isentropic."""

    stages: Annotated[int, Field(ge=1, le=12)]
    intake_temperature_k: Kelvin = 293.15
    """At the intake of every stage."""


class TurbineStage(Schema):
    expansion_ratio: Annotated[float, Field(ge=1.01, le=1000)]
    heat_medium_temperature_k: Kelvin


class AirTurbine(Schema):
    stages: Annotated[list[TurbineStage], Field(min_length=1, max_length=12)]
    efficiency: Efficiency
    heat_exchanger_effectiveness: Fraction


class Valve(Schema):
    max_flow_kg_per_s: Size
    rangeability: Annotated[float, Field(ge=1.01, le=1000)]
    """R of Eq. 32: the largest flow over the smallest."""
    time_constant_s: Seconds

    def flow_kg_per_s(self, opening: float) -> float:
        """Eq. 32, with the opening as a fraction."""
        return float(self.max_flow_kg_per_s * self.rangeability ** (opening - 1))

    def opening(self, flow_kg_per_s: float) -> float:
        return min(max(1 + math.log(flow_kg_per_s / self.max_flow_kg_per_s, self.rangeability), 0.0), 1.0)


class Expansion(Schema):
    inlet_temperature_k: float
    outlet_temperature_k: float
    work_j_per_kg: float


class CompressedAir(Plant):
    """SOC is the share of the working air that is in the cavern."""

    technology: Literal["compressed_air"]
    cavern: Cavern
    compressor: Compressor
    turbine: AirTurbine
    valve: Valve

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        needed = ATMOSPHERE_BAR * math.prod(stage.expansion_ratio for stage in self.turbine.stages)
        if needed > self.cavern.min_pressure_bar:
            raise ValueError(
                f"the turbine's expansion ratios need {needed:.4g} bar, "
                f"and cavern.min_pressure_bar is {self.cavern.min_pressure_bar:g}"
            )
        given, taken = self.turbine_j_per_kg, self.compressor_j_per_kg
        if given >= taken:
            raise ValueError(
                f"the turbine would give {given / 1000:.0f} kJ/kg from air that took "
                f"{taken / 1000:.0f} kJ/kg to compress; lower heat_medium_temperature_k, "
                "as a plant that burns fuel is not modelled"
            )
        return self

    def expansions(self) -> list[Expansion]:
        """Air enters at the wall's temperature. Each stage reheats (Eq. 34) and expands it (Eq. 35)."""
        turbine, temperature, stages = self.turbine, self.cavern.wall_temperature_k, []
        for stage in turbine.stages:
            inlet = temperature + turbine.heat_exchanger_effectiveness * (
                stage.heat_medium_temperature_k - temperature
            )
            drop = inlet * turbine.efficiency * (1 - stage.expansion_ratio ** ((1 - HEAT_RATIO) / HEAT_RATIO))
            temperature = inlet - drop
            stages.append(
                Expansion(
                    inlet_temperature_k=inlet, outlet_temperature_k=temperature, work_j_per_kg=CP * drop
                )
            )
        return stages

    @property
    def turbine_j_per_kg(self) -> float:
        """Eq. 36, for each kg."""
        return sum(stage.work_j_per_kg for stage in self.expansions())

    @property
    def compressor_outlet_k(self) -> float:
        compressor = self.compressor
        ratio = (self.cavern.max_pressure_bar / ATMOSPHERE_BAR) ** (1 / compressor.stages)
        rise = (ratio ** ((HEAT_RATIO - 1) / HEAT_RATIO) - 1) / compressor.efficiency
        return float(compressor.intake_temperature_k * (1 + rise))

    @property
    def compressor_j_per_kg(self) -> float:
        return self.compressor.stages * CP * (self.compressor_outlet_k - self.compressor.intake_temperature_k)

    def ratings(self) -> Ratings:
        """The store is the work that the turbine can get from the working air."""
        given, taken = self.turbine_j_per_kg, self.compressor_j_per_kg
        empty, full = self.cavern.working_air_kg(
            self.compressor.power_mw * 1e6 / taken, self.valve.max_flow_kg_per_s
        )
        return Ratings(
            max_charge_mw=self.compressor.power_mw,
            min_charge_mw=self.compressor.min_power_mw,
            max_discharge_mw=self.valve.flow_kg_per_s(1.0) * given / 1e6,
            min_discharge_mw=self.valve.flow_kg_per_s(0.0) * given / 1e6,
            energy_mwh=(full - empty) * given / JOULES_PER_MWH,
            soc_min=0.0,
            soc_max=1.0,
            charge_efficiency=given / taken,
            discharge_efficiency=1.0,
            working_air_kg=(empty, full),
        )
