"""Twenty-five sizes of battery for a PV plant, on a synthetic year of hours."""

import numpy as np

from app.engines.studies.storage_sizing.case import SizingCase


def example_sizing() -> SizingCase:
    day, hour = np.divmod(np.arange(365 * 24), 24)
    summer = -np.cos(2 * np.pi * (day + 10) / 365)
    # Waves whose lengths share no factor stand in for the weather.
    clear = 0.7 + 0.2 * np.sin(day * 0.9) + 0.1 * np.sin(day * 2.3)
    sun = clear * (0.8 + 0.2 * summer) * np.maximum(np.cos((hour - 12) * np.pi / (12 + 3 * summer)), 0)
    sun *= np.abs(hour - 12) < 9
    peaks = 35 * np.exp(-((hour - 7) ** 2) / 3) + (75 + 30 * np.sin(day * 0.37)) * np.exp(
        -((hour - 19) ** 2) / 5
    )
    price = 80 - 10 * summer + 12 * np.sin(day * 0.21) + peaks - 100 * sun
    return SizingCase.model_validate(
        {
            "name": "Battery for a 60 MW PV plant, on a synthetic year",
            "currency": "EUR",
            "start": "2025-01-01T00:00+01:00",
            "step_seconds": 3600,
            "power_mw": [10, 20, 30, 40, 50],
            "energy_mwh": [40, 80, 120, 160, 200],
            "battery": {
                "soc_min": 0.05,
                "soc_max": 0.95,
                "charge_efficiency": 0.94,
                "discharge_efficiency": 0.94,
            },
            "life_years": 15,
            "discount_rate": 0.07,
            "costs": {
                "construction": {"per_mw": 120_000, "per_mwh": 150_000, "fixed": 1_000_000},
                "maintenance": {"share_of_construction": 0.015},
            },
            "degradation": {"policy": "top_up", "cost_per_mwh": 100_000, "cycle_life": 7000},
            "curtailable": True,
            "import_fee_per_mwh": 25,
            "import_limit_mw": 15,
            "export_limit_mw": 35,
            "price_per_mwh": (price.round(1) + 0.0).tolist(),
            "renewable_mw": (60 * sun).round(1).tolist(),
        }
    )
