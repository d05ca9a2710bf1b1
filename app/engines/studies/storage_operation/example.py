"""A synthetic day for a battery at a PV plant."""

import math

from app.engines.components.storage.examples import BATTERY
from app.engines.studies.storage_operation.case import OperationCase


def example_operation() -> OperationCase:
    hours = range(24)
    return OperationCase.model_validate(
        {
            "name": "Battery at a PV plant, on a synthetic day",
            "currency": "CNY",
            "step_seconds": 3600,
            "objective": "revenue",
            "asset": BATTERY,
            "price_per_mwh": [
                round(
                    380 - 300 * math.exp(-((hour - 12) ** 2) / 10) + 420 * math.exp(-((hour - 19) ** 2) / 5)
                )
                for hour in hours
            ],
            "renewable_mw": [round(max(0.0, 300 * math.sin(math.pi * (hour - 6) / 12)), 1) for hour in hours],
            "export_limit_mw": 240,
            "max_curtailment_rate": 0.05,
        }
    )
