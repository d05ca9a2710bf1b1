"""An independent battery with every kind of revenue and cost."""

from app.engines.studies.economics.case import EconomicsCase


def example_economics() -> EconomicsCase:
    """The arbitrage figures are the review's for Shandong. The rest are illustrative."""
    return EconomicsCase.model_validate(
        {
            "name": "100 MW / 200 MWh independent battery in Shandong",
            "currency": "CNY",
            "power_mw": 100,
            "energy_mwh": 200,
            "round_trip_efficiency": 0.85,
            "life_years": 20,
            "discount_rate": 0.06,
            "revenue": {
                "arbitrage": {
                    "cycles_per_year": 330,
                    "discharge_price_per_mwh": 700,
                    "charge_price_per_mwh": 100,
                    "charge_fees_per_mwh": 119,
                },
                "peak_shaving": {"price_per_mwh": 200, "hours_per_year": 100, "loss_price_per_mwh": 380},
                "regulation": {
                    "capacity_mw": 20,
                    "hours_per_year": 3000,
                    "capacity_price_per_mw_hour": 10,
                    "mileage_per_mw_hour": 8,
                    "mileage_price_per_mw": 6,
                    "cycles_per_year": 40,
                },
                "leasing": {"capacity_mw": 80, "price_per_mw_year": 250_000},
            },
            "costs": {
                "construction": {"per_mw": 500_000, "per_mwh": 900_000, "fixed": 20_000_000},
                "labour": {"per_year": 1_500_000},
                "maintenance": {"share_of_construction": 0.015},
                "auxiliary_power": {"mwh_per_year": 1500, "price_per_mwh": 600},
                "assessment": {"mwh_per_year": 500, "price_per_mwh": 400},
                "disposal": {"per_mwh": 20_000, "residual_rate": 0.05},
                "other": {"share_of_construction": 0.002},
            },
            "degradation": {
                "policy": "top_up",
                "cost_per_mwh": 600_000,
                "cost_growth_per_year": -0.03,
                "cycle_life": 6000,
                "calendar_fade_per_year": 0.005,
            },
            "loan": {"share": 0.7, "interest_rate": 0.04, "years": 12},
            "tax": {
                "income_tax_rate": 0.25,
                "vat_rate": 0.13,
                "surcharge_rate": 0.1,
                "depreciation_years": 15,
            },
        }
    )
