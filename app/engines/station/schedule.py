"""The result of a planning run."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Literal

from pydantic import Field

from app.engines.station.case import DroopLimit, PlanKind, SocSource
from app.schema import Notice, Schema


class Step(Schema):
    start: datetime
    power_mw: float
    """Economic power, with discharge positive. Droop power comes on top."""
    soc_start: float
    soc_end: float
    soc_low: float
    """With `soc_high`, the margin: where regulation may have taken SOC by the end of the step."""
    soc_high: float
    price: float | None
    renewable_mw: float | None
    pfr_energy_mwh: float
    """The stored energy that droop and reserves are expected to add."""
    pfr_revenue: float
    wear_cost: float
    import_price: float | None = None
    import_fee: float = 0.0
    """What the battery's energy from the grid costs beyond the price."""
    renewable_limit_mw: float | None = None
    """The order to a curtailable plant. Null for none."""
    reserves: dict[str, float] = Field(default_factory=dict)
    """The MW sold of each product."""
    reserve_revenue: float = 0.0
    station_revenue: float | None = None
    battery_value: float | None = None
    """`station_revenue` less that of the same station with no battery."""


class Offer(Schema):
    product: str
    start: datetime
    end: datetime
    mw: float
    min_price: float | None
    """The least price, per MW and hour, at which it is worth selling. Null for an offer of nothing."""


class Expected(Schema):
    pfr_revenue: float
    energy_revenue: float | None
    """Price times economic energy, less import fees. Null when a step has no price."""
    wear_cost: float
    total_revenue: float | None
    reserve_revenue: float = 0.0
    station_revenue: float | None = None
    battery_value: float | None = None

    @classmethod
    def of(cls, steps: Sequence[Step], step_seconds: int) -> "Expected":
        pfr, wear = sum(step.pfr_revenue for step in steps), sum(step.wear_cost for step in steps)
        sales = [step.price * step.power_mw * step_seconds / 3600 for step in steps if step.price is not None]
        energy = sum(sales) - sum(step.import_fee for step in steps) if len(sales) == len(steps) else None
        reserve = sum(step.reserve_revenue for step in steps)
        return cls(
            pfr_revenue=round(pfr, 4),
            energy_revenue=None if energy is None else round(energy, 4),
            wear_cost=round(wear, 4),
            total_revenue=None if energy is None else round(pfr + reserve + energy - wear, 4),
            reserve_revenue=round(reserve, 4),
            station_revenue=_total([step.station_revenue for step in steps]),
            battery_value=_total([step.battery_value for step in steps]),
        )


def _total(amounts: list[float | None]) -> float | None:
    return None if None in amounts else round(sum(filter(None, amounts)), 4)


class Schedule(Schema):
    kind: PlanKind
    date: date
    strategy: str
    currency: str
    step_seconds: int
    effective_from: datetime
    effective_until: datetime
    droop_coefficient: float
    gain_mw_per_hz: float
    droop_limited_by: DroopLimit
    """What kept the coefficient from being higher when it was chosen."""
    max_response_hz: float
    """The deviation past the deadband at which droop power fits the converter."""
    initial_soc: float
    initial_soc_source: SocSource | None = None
    expected: Expected
    status: Literal["optimal", "feasible"]
    gap: float
    warnings: list[Notice]
    violations: list[Notice]
    """What the independent checker found. A plan with any is never put in force."""
    steps: list[Step]
    offers: list[Offer] = Field(default_factory=list)
    """The reserve offers that this version chose."""
