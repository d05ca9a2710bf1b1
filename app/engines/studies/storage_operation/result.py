"""What a `storage-operation` study gives. Lists have a value for each step, and states are at its end."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from app.engines.components.storage.ageing import AgeingResult
from app.engines.components.storage.plant_state import AirState, HydrogenState, HydroState
from app.engines.components.storage.ratings import Ratings
from app.engines.studies.storage_operation.case import BillingPeriod, Objective
from app.schema import Notice, Schema


class Totals(Schema):
    """Over the horizon. Money is the gain over the same site with no storage."""

    total_revenue: float
    """The energy, demand-charge and heat items, less wear and ageing."""
    energy_revenue: float | None
    """At the meter, with fees and premium, and net of `charging_cost`. None with no prices."""
    charging_cost: float | None
    """Renewable output that would have been curtailed is free."""
    demand_charge_saving: float
    heat_revenue: float
    wear_cost: float
    ageing_cost: float
    charged_mwh: float
    discharged_mwh: float
    heat_mwh: float
    equivalent_cycles: float
    """Energy drawn from store over the usable energy."""


class SiteFigures(Schema):
    peak_import_mw: float
    curtailed_mwh: float
    curtailment_rate: float | None


class BilledPeak(Schema):
    start: datetime
    share: float
    """How much of the period the horizon covers. It pays that share of the demand charge."""
    peak_without_storage_mw: float
    peak_with_storage_mw: float


class OperationResult(Schema):
    name: str
    currency: str
    technology: str
    objective: Objective
    status: Literal["optimal", "feasible"]
    gap: float
    start: datetime | None
    step_seconds: int
    days: float
    ratings: Ratings
    totals: Totals
    with_storage: SiteFigures
    without_storage: SiteFigures
    billing_period: BillingPeriod = "horizon"
    billing_periods: list[BilledPeak] = Field(default_factory=list)
    """Empty if the horizon is one period."""
    initial_soc: float
    power_mw: list[float]
    soc: list[float]
    grid_mw: list[float]
    """Export is positive."""
    curtailed_mw: list[float]
    price_per_mwh: list[float] | None
    import_price: float | list[float] | None = None
    load_mw: list[float] | None
    renewable_mw: list[float] | None
    import_limit_mw: float | list[float] | None
    export_limit_mw: float | list[float] | None
    ageing: AgeingResult | None = None
    pumped_hydro: HydroState | None = None
    hydrogen: HydrogenState | None = None
    compressed_air: AirState | None = None
    warnings: list[Notice]
    violations: list[Notice]
