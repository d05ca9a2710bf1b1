"""What an `economics` study gives."""

from typing import Literal

from app.schema import Notice, Schema

Factor = Literal[
    "construction_cost",
    "revenue",
    "charging_cost",
    "operating_cost",
    "replacement_cost",
    "cycle_life",
    "discount_rate",
]


class RevenueItems(Schema):
    arbitrage: float = 0.0
    """Sales, before the cost of charging. A backtest gives only the net of the two."""
    peak_shaving: float = 0.0
    regulation_capacity: float = 0.0
    regulation_mileage: float = 0.0
    leasing: float = 0.0
    heat: float = 0.0


class CostItems(Schema):
    """The nine items of section 3.1.1. The ninth is `other` and the four after it."""

    construction: float = 0.0
    charging: float = 0.0
    labour: float = 0.0
    maintenance: float = 0.0
    auxiliary_power: float = 0.0
    replacement: float = 0.0
    assessment: float = 0.0
    disposal: float = 0.0
    other: float = 0.0
    interest: float = 0.0
    vat: float = 0.0
    """Paid on purchases and not yet set against VAT on sales. Negative while it is recovered."""
    surcharges: float = 0.0
    income_tax: float = 0.0


class Year(Schema):
    year: int
    """0 is construction. Money moves at the end of a year."""
    capacity: float
    """The year's mean, as a share of new."""
    discharged_mwh: float
    revenue: RevenueItems
    costs: CostItems
    residual_value: float
    """Of the construction, and of the last replacement's unused life."""
    depreciation: float
    loan_repayment: float
    """The principal that is repaid. Negative when the loan is drawn."""
    loan_balance: float
    project_cash_flow: float
    """After tax, as if there were no loan."""
    equity_cash_flow: float


class Returns(Schema):
    npv: float
    irr: float | None
    """The rate at which NPV falls through zero. None if it never does."""
    irr_status: Literal["unique", "several", "none"]
    payback_years: float | None
    """None if the project ends before it pays back."""
    discounted_payback_years: float | None


class AnnualFactors(Schema):
    """Eq. 12: yearly amounts for each unit of construction cost."""

    capital_recovery: float
    depreciation: float
    operation_and_maintenance: float | None


class Sensitivity(Schema):
    factor: Factor
    change: float
    npv: float
    irr: float | None
    levelised_cost_per_mwh: float | None


class EconomicsResult(Schema):
    name: str
    currency: str
    discount_rate: float
    project: Returns
    equity: Returns
    levelised_cost_per_mwh: float | None
    """None if nothing is discharged."""
    margin_by_source: dict[str, float]
    """A year's revenue less its charging cost, with the store as new."""
    cycles_per_year: float
    store_life_years: float | None
    annual_factors: AnnualFactors
    years: list[Year]
    sensitivity: list[Sensitivity]
    warnings: list[Notice]
