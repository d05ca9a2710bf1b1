"""What an `economics` study is given. Amounts exclude VAT, and are those of the first year."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from app.engines.components.storage.ratings import Size
from app.engines.studies.economics.imported import FromBacktest, FromOperation
from app.schema import Currency, Efficiency, Fraction, NonNegative, Number, Schema, Text

Years = Annotated[int, Field(ge=1, le=100)]
Hours = Annotated[float, Field(ge=0, le=8784)]
Cycles = Annotated[float, Field(ge=0, le=1e5)]
Growth = Annotated[float, Field(ge=-0.5, le=0.5)]


class Arbitrage(Schema):
    cycles_per_year: Cycles
    """Each buys `energy_mwh`, and sells that times the round-trip efficiency."""
    discharge_price_per_mwh: Number
    charge_price_per_mwh: Number
    charge_fees_per_mwh: NonNegative = 0.0
    """Tariffs and market charges on the energy bought."""


class PeakShaving(Schema):
    price_per_mwh: NonNegative
    """Paid on the energy absorbed."""
    hours_per_year: Hours
    """The hours for which it is called, at full power."""
    loss_price_per_mwh: NonNegative = 0.0
    """What the plant pays for the energy that it loses on the round trip."""


class Regulation(Schema):
    capacity_mw: NonNegative
    hours_per_year: Hours
    capacity_price_per_mw_hour: NonNegative = 0.0
    mileage_per_mw_hour: NonNegative = 0.0
    """MW of movement in an hour, for each MW held."""
    mileage_price_per_mw: NonNegative = 0.0
    performance_factor: Annotated[float, Field(ge=0, le=20)] = 1.0
    """Multiplies the mileage payment."""
    cycles_per_year: Cycles = 0.0
    """The full cycles that the service adds up to."""
    loss_price_per_mwh: NonNegative = 0.0


class Leasing(Schema):
    capacity_mw: NonNegative
    price_per_mw_year: NonNegative
    years: Years | None = None
    """By default the project's life."""


class Revenue(Schema):
    """The sources that are given are added together."""

    arbitrage: Arbitrage | None = None
    peak_shaving: PeakShaving | None = None
    regulation: Regulation | None = None
    leasing: Leasing | None = None
    backtest: FromBacktest | None = None
    operation: FromOperation | None = None
    growth_per_year: Growth = 0.0
    """The yearly growth of every price above, including the price of charging."""


class Construction(Schema):
    per_mw: NonNegative = 0.0
    per_mwh: NonNegative = 0.0
    fixed: NonNegative = 0.0


class Running(Schema):
    per_year: NonNegative = 0.0
    share_of_construction: Fraction = 0.0
    """Paid each year."""
    per_mwh: NonNegative = 0.0
    """Paid on the energy discharged."""


class Metered(Schema):
    mwh_per_year: NonNegative
    price_per_mwh: NonNegative


class Disposal(Schema):
    per_mwh: NonNegative = 0.0
    """Per MWh of capacity. It is paid at the end of the project, and at each replacement."""
    residual_rate: Fraction = 0.0
    """The share of the construction cost that is recovered at the end."""


class Costs(Schema):
    construction: Construction
    labour: Running = Running()
    maintenance: Running = Running()
    auxiliary_power: Metered | None = None
    """The station's own use."""
    assessment: Metered | None = None
    """Penalties for deviating from the dispatch curve."""
    disposal: Disposal = Disposal()
    other: Running = Running()
    """Insurance, land and the like. Interest and tax have their own sections."""
    growth_per_year: Growth = 0.0
    """The yearly growth of every cost here except construction."""


class Degradation(Schema):
    policy: Literal["replace", "top_up"]
    """Replace the store when it is worn out, or add each year what has faded."""
    cost_per_mwh: NonNegative
    """The price of new capacity, at the time of construction."""
    cost_growth_per_year: Growth = 0.0
    cycle_life: Annotated[float, Field(ge=10, le=1e9)] | None = None
    """Full cycles to the end of life. An operation result's rainflow count is used for its own cycling."""
    calendar_fade_per_year: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    end_of_life_capacity: Annotated[float, Field(ge=0, le=0.99)] = 0.8


class Loan(Schema):
    share: Fraction
    """The share of the construction cost that is borrowed."""
    interest_rate: Fraction
    years: Years
    repayment: Literal["annuity", "equal_principal"] = "annuity"


class Tax(Schema):
    income_tax_rate: Fraction = 0.0
    loss_carry_years: Annotated[int, Field(ge=0, le=100)] = 5
    vat_rate: Fraction = 0.0
    surcharge_rate: Fraction = 0.0
    """City and education surcharges, as a share of the VAT paid."""
    depreciation_years: Years | None = None
    """By default the project's life."""


class EconomicsCase(Schema):
    name: Text = "Storage economics"
    currency: Currency
    power_mw: Size
    energy_mwh: Size
    round_trip_efficiency: Efficiency
    life_years: Years
    discount_rate: Fraction
    revenue: Revenue
    costs: Costs
    degradation: Degradation | None = None
    loan: Loan | None = None
    tax: Tax = Tax()
    sensitivity_changes: Annotated[list[Annotated[float, Field(gt=-1, le=10)]], Field(max_length=20)] = Field(
        default_factory=lambda: [-0.2, -0.1, 0.1, 0.2]
    )
    """Relative changes, applied to one factor at a time."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        revenue = self.revenue
        terms = {
            "loan.years": self.loan and self.loan.years,
            "tax.depreciation_years": self.tax.depreciation_years,
        }
        for field, years in terms.items():
            if years and years > self.life_years:
                raise ValueError(f"{field} is {years}, beyond life_years {self.life_years}")
        for field, service in (("regulation", revenue.regulation), ("leasing", revenue.leasing)):
            if service and service.capacity_mw > self.power_mw:
                raise ValueError(
                    f"revenue.{field}.capacity_mw {service.capacity_mw:g} is above power_mw {self.power_mw:g}"
                )
        if revenue.backtest and revenue.operation:
            raise ValueError(
                "give revenue.backtest or revenue.operation, not both: each uses the whole asset"
            )
        if (source := revenue.backtest or revenue.operation) and source.result.currency != self.currency:
            raise ValueError(f"the result is in {source.result.currency}, and the case is in {self.currency}")
        if source and (size := source.result.other_size(self.power_mw, self.energy_mwh)):
            raise ValueError(
                f"the result is for {size}, and the case is for {self.power_mw:g} MW / "
                f"{self.energy_mwh:g} MWh. Its revenue cannot be scaled: run it again at the case's size"
            )
        counted = revenue.operation and revenue.operation.result.ageing
        cycled = revenue.arbitrage or revenue.peak_shaving or revenue.regulation or (source and not counted)
        if self.degradation and self.degradation.cycle_life is None and cycled:
            raise ValueError("degradation.cycle_life is needed, unless all cycling is from a rainflow count")
        return self

    @property
    def construction_cost(self) -> float:
        construction = self.costs.construction
        return (
            construction.fixed + construction.per_mw * self.power_mw + construction.per_mwh * self.energy_mwh
        )
