"""One illustrative asset of each technology."""

from typing import Any

BATTERY: dict[str, Any] = {
    "technology": "battery",
    "power_mw": 100,
    "energy_mwh": 200,
    "soc_min": 0.05,
    "soc_max": 0.95,
    "initial_soc": 0.5,
    "charge_efficiency": 0.93,
    "discharge_efficiency": 0.93,
    "self_discharge_per_day": 0.001,
    "ageing": {
        "cycle_life": [
            {"depth": 0.2, "cycles": 60000},
            {"depth": 0.5, "cycles": 16000},
            {"depth": 0.8, "cycles": 8000},
            {"depth": 1.0, "cycles": 5500},
        ],
        "replacement_cost_per_mwh": 600_000,
    },
}
PUMPED_HYDRO: dict[str, Any] = {
    "technology": "pumped_hydro",
    "reservoir_m3": 2_000_000,
    "head_m": 400,
    "soc_min": 0.1,
    "initial_soc": 0.5,
    "pump": {"power_mw": 300, "min_power_mw": 210, "efficiency": 0.9},
    "turbine": {"power_mw": 300, "min_power_mw": 120, "efficiency": 0.9},
    "pipeline_efficiency": 0.97,
    "wear_cost_per_mwh": 10,
    "water_column": {"inertia_time_s": 1.5, "reflection_time_s": 2.0, "friction": 0.2},
}
HYDROGEN: dict[str, Any] = {
    "technology": "hydrogen",
    "electrolyser": {"power_mw": 20, "min_power_mw": 2, "efficiency": 0.7},
    "fuel_cell": {"power_mw": 10, "efficiency": 0.55},
    "tank_kg": 8000,
    "soc_min": 0.1,
    "initial_soc": 0.5,
    "fill_efficiency": 0.97,
    "heat_recovery": 0.8,
    "wear_cost_per_mwh": 40,
}
COMPRESSED_AIR: dict[str, Any] = {
    "technology": "compressed_air",
    "initial_soc": 0.5,
    "cavern": {
        "volume_m3": 150_000,
        "min_pressure_bar": 50,
        "max_pressure_bar": 75,
        "wall_temperature_k": 310,
        "inlet_temperature_k": 315,
        "heat_transfer_w_per_m2_k": 30,
        "wall_area_m2": 25_000,
    },
    "compressor": {"power_mw": 60, "min_power_mw": 30, "efficiency": 0.86, "stages": 3},
    "turbine": {
        "stages": [{"expansion_ratio": 3.6, "heat_medium_temperature_k": 450}] * 3,
        "efficiency": 0.88,
        "heat_exchanger_effectiveness": 0.9,
    },
    "valve": {"max_flow_kg_per_s": 170, "rangeability": 30, "time_constant_s": 2},
    "wear_cost_per_mwh": 20,
}
