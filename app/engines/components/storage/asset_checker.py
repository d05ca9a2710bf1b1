"""Replay one asset's power in its own units: MWh, m³ or kg. It shares no code with the models or ratings."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from app.engines.components.storage.ageing import Ageing
from app.engines.components.storage.compressed_air import CompressedAir
from app.engines.components.storage.technologies import Asset, BatteryAsset, Hydrogen, PumpedHydro
from app.schema import Notice

Findings = Iterator[tuple[str, str]]

TOLERANCE = 1e-5
CAVERN_TOLERANCE = 1e-3
_MAX_NOTICES_PER_CODE = 20
_R, _CP, _CV = 287.0, 1004.5, 717.5


@dataclass(frozen=True)
class Physics:
    charge_mw: tuple[float, float]
    discharge_mw: tuple[float, float]
    in_per_mwh: float
    out_per_mwh: float
    capacity: float
    soc: tuple[float, float]
    kept_per_day: float = 1.0


def differ(one: float | None, other: float | None, slack: float) -> bool:
    if one is None or other is None:
        return one is not other
    return not abs(one - other) <= slack + TOLERANCE * abs(other)


def at_step(profile: float | list[float] | None, step: int, absent: float = 0.0) -> float:
    if profile is None:
        return absent
    return profile[step] if isinstance(profile, list) else profile


def notices(findings: Findings) -> list[Notice]:
    """The first few findings of each code."""
    counts: dict[str, int] = {}
    listed = []
    for code, detail in findings:
        counts[code] = counts.get(code, 0) + 1
        if counts[code] <= _MAX_NOTICES_PER_CODE:
            listed.append(Notice(code=code, detail=detail))
    return listed


def physics_of(asset: Asset, working_air_kg: tuple[float, float] | None) -> Physics:
    """A cavern's working air is taken from the result. `check_asset` tests the pressures that follow."""
    if isinstance(asset, CompressedAir):
        return _air_physics(asset, working_air_kg or (0.0, math.nan))
    window = asset.soc_min, asset.soc_max
    if isinstance(asset, BatteryAsset):
        power, kept = (0.0, asset.power_mw), 1 - asset.self_discharge_per_day
        flows = asset.charge_efficiency, 1 / asset.discharge_efficiency
        return Physics(power, power, *flows, asset.energy_mwh, window, kept)
    if isinstance(asset, PumpedHydro):
        inward, outward, capacity = asset.pump, asset.turbine, asset.reservoir_m3
        per_mwh = 3.6e9 / (1000 * 9.81 * asset.head_m)
        way_in = way_out = asset.pipeline_efficiency
    else:
        inward, outward, capacity = asset.electrolyser, asset.fuel_cell, asset.tank_kg
        per_mwh = 1000 / 33.33
        way_in, way_out = asset.fill_efficiency, asset.draw_efficiency
    return Physics(
        (inward.min_power_mw, inward.power_mw),
        (outward.min_power_mw, outward.power_mw),
        per_mwh * inward.efficiency * way_in,
        per_mwh / outward.efficiency / way_out,
        capacity,
        window,
    )


def _air_physics(plant: CompressedAir, working_air_kg: tuple[float, float]) -> Physics:
    turbine, compressor, valve = plant.turbine, plant.compressor, plant.valve
    temperature, work_out = plant.cavern.wall_temperature_k, 0.0
    for stage in turbine.stages:
        share = turbine.heat_exchanger_effectiveness
        heated = share * stage.heat_medium_temperature_k + (1 - share) * temperature
        temperature = heated - turbine.efficiency * (heated - heated / stage.expansion_ratio ** (_R / _CP))
        work_out += _CP * (heated - temperature)
    heating = (plant.cavern.max_pressure_bar / 1.01325) ** (_R / _CP / compressor.stages)
    work_in = (
        compressor.stages * _CP * compressor.intake_temperature_k * (heating - 1) / compressor.efficiency
    )
    most = valve.max_flow_kg_per_s * work_out / 1e6
    return Physics(
        (compressor.min_power_mw, compressor.power_mw),
        (most / valve.rangeability, most),
        3.6e9 / work_in,
        3.6e9 / work_out,
        working_air_kg[1] - working_air_kg[0],
        (0.0, 1.0),
    )


def cycle_damage(ageing: Ageing, depth: float) -> float:
    curve = [(0.0, 0.0), *((point.depth, 1 / point.cycles) for point in ageing.cycle_life)]
    upper = bisect_left(curve, (depth, 0.0), lo=1, hi=len(curve) - 1)
    (left, low), (right, high) = curve[upper - 1], curve[upper]
    return low + (high - low) * (depth - left) / (right - left)


def recovered_heat_mw(plant: Hydrogen, power_mw: float) -> float:
    fed, machine = (-power_mw, plant.electrolyser)
    if power_mw > 0:
        fed, machine = power_mw / plant.fuel_cell.efficiency, plant.fuel_cell
    return plant.heat_recovery * fed * (1 - machine.efficiency)


def check_asset(
    asset: Asset,
    working_air_kg: tuple[float, float] | None,
    power_mw: Sequence[float],
    soc: Sequence[float],
    hours: float,
    *,
    floor_is_held: bool = False,
) -> Findings:
    """With `floor_is_held`, only the energy above the minimum SOC self-discharges."""
    physics = physics_of(asset, working_air_kg)
    for step, power in enumerate(power_mw):
        least, most = physics.discharge_mw if power > 0 else physics.charge_mw
        if abs(power) > TOLERANCE * most and not least - TOLERANCE * most <= abs(power) <= most * (
            1 + TOLERANCE
        ):
            yield "power", f"step {step}: {power:g} MW is neither off nor within {least:g} to {most:g} MW."
    lowest, highest = physics.soc
    level, floor, kept = (
        asset.initial_soc,
        lowest if floor_is_held else 0.0,
        physics.kept_per_day ** (hours / 24),
    )
    for step, (power, claimed) in enumerate(zip(power_mw, soc, strict=True)):
        moved = power * hours * (physics.out_per_mwh if power > 0 else physics.in_per_mwh)
        level = floor + (level - floor) * kept - moved / physics.capacity
        if differ(claimed, level, TOLERANCE):
            yield "energy_balance", f"step {step}: SOC is given as {claimed:.6f}, and is {level:.6f}."
            return
        if not lowest - TOLERANCE <= claimed <= highest + TOLERANCE:
            yield "soc", f"step {step}: SOC ends at {claimed:.6f}, outside {lowest:g} to {highest:g}."
    if isinstance(asset, CompressedAir) and working_air_kg:
        lowest, highest = asset.cavern.min_pressure_bar, asset.cavern.max_pressure_bar
        for step, (bar, _) in enumerate(replay_cavern(asset, working_air_kg, power_mw, hours)):
            if not lowest * (1 - CAVERN_TOLERANCE) <= bar <= highest * (1 + CAVERN_TOLERANCE):
                yield (
                    "pressure",
                    f"step {step}: the cavern is at {bar:.2f} bar, outside {lowest:g} to {highest:g}.",
                )


def replay_cavern(
    plant: CompressedAir, working_air_kg: tuple[float, float], power_mw: Sequence[float], hours: float
) -> Iterator[tuple[float, float]]:
    """Pressure in bar and temperature, from the air's energy balance in slices of 1% of its mass."""
    cavern, physics = plant.cavern, _air_physics(plant, working_air_kg)
    air = working_air_kg[0] + plant.initial_soc * physics.capacity
    temperature, wall = cavern.wall_temperature_k, cavern.heat_transfer_w_per_m2_k * cavern.wall_area_m2
    for power in power_mw:
        added = -power * hours * (physics.out_per_mwh if power > 0 else physics.in_per_mwh)
        if air + added <= 0:
            yield 0.0, temperature
            return
        slices = 1 + int(100 * abs(math.log((air + added) / air)))
        growth = ((air + added) / air) ** (1 / slices)
        for _ in range(slices):
            moved = air * (growth - 1)
            conducted = wall * hours * 3600 * (moved / added if growth != 1 else 1.0)
            gained = (
                conducted * cavern.wall_temperature_k + max(moved, 0.0) * _CP * cavern.inlet_temperature_k
            )
            lost_per_k = conducted + max(-moved, 0.0) * _CP + moved * _CV
            if lost_per_k > 0:
                approach = -math.expm1(-lost_per_k / (_CV * (air + moved / 2)))
                temperature += (gained / lost_per_k - temperature) * approach
            air += moved
        yield air * _R * temperature / cavern.volume_m3 / 1e5, temperature
