"""What a `fleet-dispatch` study gives. Lists have a value for each step, and discharge is positive."""

from datetime import datetime
from typing import Literal

from app.engines.components.storage.ratings import Ratings
from app.engines.studies.fleet_dispatch.case import Level, Side
from app.schema import Notice, Schema


class Flexibility(Schema):
    """What could be called at the start of each step, after the instructions before it."""

    discharge_mw: list[float]
    """Held for the whole step, within section limits."""
    charge_mw: list[float]
    discharge_mwh: list[float]
    """At the terminals, until every store is empty."""
    charge_mwh: list[float]


class CentreInstruction(Schema):
    level: Level
    parent: str | None
    power_mw: list[float]
    """The sum for its own assets and the centres below it."""
    own_assets_mw: list[float]
    cost: float
    flexibility: Flexibility
    export_limit_mw: float | list[float] | None
    import_limit_mw: float | list[float] | None


class AssetInstruction(Schema):
    centre: str
    """The centre that controls it."""
    level: Level
    side: Side
    technology: str
    ratings: Ratings
    power_mw: list[float]
    soc: list[float]
    """At the end of each step."""
    cost: float


class FleetResult(Schema):
    name: str
    currency: str
    status: Literal["optimal", "feasible"]
    gap: float
    start: datetime | None
    step_seconds: int
    target_centre: str
    target_mw: list[float]
    shortfall_mw: list[float]
    """The target less the instruction: negative where charging falls short."""
    shortfall_mwh: float
    """The shortfalls in charging and in discharging, added together."""
    shortfall_cost_per_mwh: float
    total_cost: float
    """The cost of the assets. It leaves out the cost of shortfall."""
    power_by_side_mw: dict[Side, list[float]]
    centres: dict[str, CentreInstruction]
    assets: dict[str, AssetInstruction]
    warnings: list[Notice]
    violations: list[Notice]
