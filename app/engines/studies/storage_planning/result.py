"""What a storage-planning study answers. Money is for a year, and lists have one entry per step."""

from typing import Literal

from pydantic import Field

from app.engines.studies.storage_planning.case import CaseName, TypicalDay
from app.schema import Notice, Schema

Status = Literal["optimal", "feasible"]


class OperatingCosts(Schema):
    generation: float
    startup_shutdown: float
    curtailment: float
    reserve: float
    shedding: float


class PlanCosts(OperatingCosts):
    storage: float
    """The annualised investment, with O&M."""


class GroupSchedule(Schema):
    """Totals over a unit's `count`."""

    on: list[int]
    starts: list[int]
    power_mw: list[float]
    reserve_mw: list[float]


class StorageSchedule(Schema):
    power_mw: list[float]
    """Discharge is positive."""
    stored_mwh: list[float]
    """At the end of the step."""
    emergency_mw: list[float]
    """What it could add, and sustain for `emergency_hold_hours`."""


class FaultOutcome(Schema):
    tripped: dict[str, int]
    """How many units of each name."""
    probability: float
    loss_mw: float
    inertia_mws: float
    """What is left after the fault, the battery's included."""
    reserve_mw: float
    """What is left on the units after the fault."""
    shed_mw: float


class StepFaults(Schema):
    step: int
    expected_shed_mw: float
    beyond_k_shed_mw: float = 0.0
    """The part of it from faults of more than `max_simultaneous` units, which are not listed."""
    fault_count: int
    faults: list[FaultOutcome]
    """In falling order of expected shedding. Past the first 200, faults count but are not listed."""


class DayResult(Schema):
    name: str
    costs: OperatingCosts
    """Over all the days that this one represents."""
    peak_valley_ratio: float
    """(highest - lowest) / highest, of `net_load_mw`."""
    net_load_mw: list[float]
    """What the units serve: the load, less the wind used and the battery's power."""
    curtailed_mw: list[float]
    wind_lost_mw: list[float] = Field(default_factory=list)
    """Surplus wind that is charged and never comes back. It counts as curtailed, in cost and in rate."""
    units: dict[str, GroupSchedule]
    battery: StorageSchedule
    standby_steps: list[StepFaults]


class GapProof(Schema):
    covers: str
    """In words, what `objective` is and which plans `bound` holds for."""
    objective: float
    bound: float


class SizeCost(Schema):
    power_mw: float
    energy_mwh: float
    objective: float
    """What the case minimises over sizes, for the best dispatch found at this one."""
    total_cost: float


class SizeRange(Schema):
    min_power_mw: float
    max_power_mw: float
    min_energy_mwh: float
    max_energy_mwh: float


class StoragePlan(Schema):
    status: Status
    """`optimal` if `gap` is within `mip_gap`."""
    power_mw: float
    energy_mwh: float
    total_cost: float
    costs: PlanCosts
    gap: float
    proof: GapProof
    expected_shed_mw: float
    """In one draw, at a standby step taken at random from the year."""
    curtailment_rate: float
    sizes: list[SizeCost]
    """The best size and those around it. Empty if the size was not searched for."""
    similar_sizes: SizeRange | None
    """Spans those of `sizes` that are within `similar_cost_fraction` of the best. None if it has only one."""
    days: list[DayResult]


class DaySelection(Schema):
    stood_for_by: list[str]
    """For each day of the year, the name of its typical day."""
    load_energy_error: float
    """The typical days' annual energy over the year's, less 1."""
    wind_energy_error: float


class PlanningResult(Schema):
    name: str
    currency: str
    status: Status
    """`optimal` if every plan is, and none ran out of time."""
    step_seconds: int
    standby: list[bool]
    """The steps in which faults count."""
    typical_days: list[TypicalDay]
    selection: DaySelection | None
    """Present if the typical days were picked from a year."""
    cases: dict[CaseName, StoragePlan]
    joint_without_storage: StoragePlan | None
    """`joint` with no battery. The difference between their costs is what the battery saves."""
    unsolved: dict[str, Notice]
    """Why a case has no plan, by its name."""
    warnings: list[Notice]
    violations: list[Notice]
