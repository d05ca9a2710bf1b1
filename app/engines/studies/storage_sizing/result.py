"""What a `storage-sizing` study gives."""

from typing import Literal

from app.engines.studies.economics import EconomicsResult
from app.schema import Notice, Schema


class AppraisedSize(Schema):
    power_mw: float
    energy_mwh: float
    npv: float
    """Of the project, after tax and as if there were no loan."""
    irr: float | None
    payback_years: float | None
    construction_cost: float
    margin_per_year: float
    """What it adds to the site's revenue while it is new, after the cost of charging."""
    cycles_per_year: float
    gap: float
    """Of its operation, as a share of what that earns."""


class UnsolvedSize(Notice):
    power_mw: float
    energy_mwh: float


class SizingResult(Schema):
    name: str
    currency: str
    status: Literal["optimal", "feasible"]
    """`optimal` if every size's operation reached `mip_gap`, or is proven to be impossible."""
    days: float
    """How much time the site's lists cover."""
    best: AppraisedSize
    """The size with the highest NPV, even if that is negative."""
    sizes: list[AppraisedSize]
    """In falling order of NPV."""
    unsolved: list[UnsolvedSize]
    economics: EconomicsResult
    """The whole appraisal of the best size."""
    warnings: list[Notice]
    violations: list[Notice]
    """What the operation study's checker found in any size's schedule."""
