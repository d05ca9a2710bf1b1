"""The result of a planning run."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Literal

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
    """The stored energy that regulation is expected to add."""
    pfr_revenue: float
    wear_cost: float


class Expected(Schema):
    pfr_revenue: float
    energy_revenue: float | None
    """Price times economic energy. Null when a step has no price."""
    wear_cost: float
    total_revenue: float | None

    @classmethod
    def of(cls, steps: Sequence[Step], step_seconds: int) -> "Expected":
        pfr, wear = sum(step.pfr_revenue for step in steps), sum(step.wear_cost for step in steps)
        sales = [step.price * step.power_mw * step_seconds / 3600 for step in steps if step.price is not None]
        energy = sum(sales) if len(sales) == len(steps) else None
        return cls(
            pfr_revenue=round(pfr, 4),
            energy_revenue=None if energy is None else round(energy, 4),
            wear_cost=round(wear, 4),
            total_revenue=None if energy is None else round(pfr + energy - wear, 4),
        )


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
