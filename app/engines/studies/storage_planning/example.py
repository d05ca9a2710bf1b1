"""A small synthetic system that is planned in a few seconds: two days, in steps of three hours."""

from app.engines.studies.storage_planning.case import PlanningCase


def example() -> PlanningCase:
    def unit(name: str, count: int, low: float, high: float, costs: tuple[float, ...], rate: float) -> object:
        quadratic, linear, no_load, startup = costs
        return {
            "name": name,
            "count": count,
            "min_mw": low,
            "max_mw": high,
            "min_up_hours": 3 if high < 100 else 6,
            "min_down_hours": 3 if high < 100 else 6,
            "cost": {"quadratic": quadratic, "linear": linear, "no_load": no_load},
            "startup_cost": startup,
            "inertia_s": 5,
            "forced_outage_rate": rate,
        }

    return PlanningCase.model_validate(
        {
            "name": "Synthetic island grid",
            "currency": "USD",
            "step_seconds": 10_800,
            "mip_gap": 0.01,
            "cases": ["no_storage", "peak_shaving", "emergency", "joint"],
            "typical_days": [
                {
                    "name": "windy",
                    "days_per_year": 150,
                    "load_mw": [290, 270, 380, 450, 440, 430, 510, 390],
                    "wind_mw": [210, 220, 170, 120, 110, 100, 80, 150],
                },
                {
                    "name": "calm",
                    "days_per_year": 215,
                    "load_mw": [310, 290, 400, 480, 490, 460, 530, 410],
                    "wind_mw": [90, 100, 70, 50, 40, 50, 40, 70],
                },
            ],
            "units": [
                unit("coal", 3, 70, 130, (0.02, 24, 1400, 12_000), 0.04),
                unit("gas", 3, 20, 60, (0.05, 75, 900, 1500), 0.05),
            ],
            "storage": {
                "cost_per_mw": 200_000,
                "cost_per_mwh": 100_000,
                "om_cost_per_mw_day": 20,
                "discount_rate": 0.08,
                "life_years": 10,
                "size_step": 10,
                "max_power_mw": 200,
                "max_energy_mwh": 600,
                "inertia_s": 5,
                "emergency_hold_hours": 0.25,
                "peak_shaving_windows": [
                    {"from": "00:00", "to": "06:00"},
                    {"from": "09:00", "to": "15:00"},
                    {"from": "18:00", "to": "21:00"},
                ],
            },
            "frequency": {
                "nominal_hz": 50,
                "max_deviation_hz": 2.5,
                "max_steady_deviation_hz": 0.2,
                "load_damping_per_hz": 0.03,
                "primary_response_time_s": 10,
            },
            "faults": {"max_simultaneous": 2, "draws_per_year": 1, "shedding_cost_per_mw": 1_000_000},
            "curtailment_cost_per_mwh": 100,
            "reserve_cost_per_mwh": 5,
            "fixed_reserve_fraction": 0.1,
            "min_reserve_fraction": 0.05,
        }
    )
