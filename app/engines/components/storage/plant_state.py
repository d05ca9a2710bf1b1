"""A schedule in each technology's own quantities, and the step responses of Eqs. 14 and 33."""

import math
from collections.abc import Sequence

import numpy as np

from app.engines.components.storage.compressed_air import CompressedAir, Expansion
from app.engines.components.storage.ratings import Ratings
from app.engines.components.storage.technologies import Hydrogen, PumpedHydro, WaterColumn
from app.schema import Schema

_SAMPLES = 401


class WaterColumnResponse(Schema):
    """The change of head after flow steps up by 1 per unit. It scales with the step."""

    time_s: list[float]
    head_pu: list[float]


class ValveResponse(Schema):
    """After the order to go from the smallest opening to the largest."""

    time_s: list[float]
    opening: list[float]
    power_mw: list[float]


class HydroState(Schema):
    volume_m3: list[float]
    flow_m3_per_s: list[float]
    """Out of the reservoir: negative while pumping."""
    step_response: WaterColumnResponse | None


class HydrogenState(Schema):
    stored_kg: list[float]
    heat_mw: list[float]


class AirState(Schema):
    min_pressure_bar: float
    max_pressure_bar: float
    pressure_bar: list[float]
    temperature_k: list[float]
    flow_kg_per_s: list[float]
    """Out of the cavern: negative while compressing."""
    valve_opening: list[float | None]
    """None while the turbine is shut off."""
    turbine_stages: list[Expansion]
    step_response: ValveResponse


def water_column_response(column: WaterColumn) -> WaterColumnResponse:
    """h(s) / q(s) = -T_w s / (0.125 T_r^2 s^2 + f T_r s + 1)"""
    from scipy.signal import step

    reflection = column.reflection_time_s
    # Four periods of the oscillation, or five time constants if friction stops it.
    span = reflection * max(8 * math.pi * math.sqrt(0.125), 5 * column.friction)
    system = [-column.inertia_time_s, 0.0], [0.125 * reflection**2, column.friction * reflection, 1.0]
    time, head = step(system, T=np.linspace(0, span, _SAMPLES))
    return WaterColumnResponse(time_s=time.tolist(), head_pu=head.tolist())


def valve_response(plant: CompressedAir) -> ValveResponse:
    """opening(s) / order(s) = 1 / (T_m s + 1)"""
    elapsed = np.linspace(0, 8, _SAMPLES)
    opening, mw_per_flow = (1 - np.exp(-elapsed)).tolist(), plant.turbine_j_per_kg / 1e6
    return ValveResponse(
        time_s=(elapsed * plant.valve.time_constant_s).tolist(),
        opening=opening,
        power_mw=[plant.valve.flow_kg_per_s(share) * mw_per_flow for share in opening],
    )


def hydro_state(plant: PumpedHydro, soc: Sequence[float], seconds: int) -> HydroState:
    volume = np.array([plant.initial_soc, *soc]) * plant.reservoir_m3
    return HydroState(
        volume_m3=volume[1:].tolist(),
        flow_m3_per_s=((volume[:-1] - volume[1:]) / seconds).tolist(),
        step_response=water_column_response(plant.water_column) if plant.water_column else None,
    )


def hydrogen_state(
    plant: Hydrogen, ratings: Ratings, power_mw: Sequence[float], soc: Sequence[float]
) -> HydrogenState:
    return HydrogenState(
        stored_kg=[share * plant.tank_kg for share in soc],
        heat_mw=[
            abs(power) * (ratings.heat_per_mwh_discharged if power > 0 else ratings.heat_per_mwh_charged)
            for power in power_mw
        ],
    )


def air_state(plant: CompressedAir, ratings: Ratings, power_mw: Sequence[float], seconds: int) -> AirState:
    """The cavern starts at its wall's temperature."""
    cavern, given, taken = plant.cavern, plant.turbine_j_per_kg, plant.compressor_j_per_kg
    flows = [power * 1e6 / (given if power > 0 else taken) for power in power_mw]
    air = float(np.interp(plant.initial_soc, (0, 1), np.array(ratings.working_air_kg)))
    temperatures, pressures = [cavern.wall_temperature_k], []
    for flow in flows:
        temperatures.append(cavern.temperature_after(temperatures[-1], air, -flow, seconds))
        air -= flow * seconds
        pressures.append(cavern.pressure_bar(air, temperatures[-1]))
    return AirState(
        min_pressure_bar=cavern.min_pressure_bar,
        max_pressure_bar=cavern.max_pressure_bar,
        pressure_bar=pressures,
        temperature_k=temperatures[1:],
        flow_kg_per_s=flows,
        valve_opening=[plant.valve.opening(flow) if flow > 0 else None for flow in flows],
        turbine_stages=plant.expansions(),
        step_response=valve_response(plant),
    )
