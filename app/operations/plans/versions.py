"""Read plans: the one in force for a day, and each version with its inputs."""

from datetime import date, datetime

from sqlalchemy import Connection

from app.engines.station.case import PlanCase, PlanKind
from app.engines.station.schedule import Expected, Schedule, Step
from app.errors import NotFound
from app.operations.access.callers import Caller
from app.operations.context import Context
from app.operations.plans.in_force import governing_versions
from app.store import plans, stations
from app.store.plans import PlanRecord, PlanSummary


class PlanStep(Step):
    plan_id: str | None
    """The version that governs the step."""
    kind: PlanKind


class Plan(Schedule):
    id: str | None
    """Null for a dry run."""
    station_id: str
    version: int | None
    trigger: str
    created_at: datetime
    steps: list[PlanStep]  # type: ignore[assignment]


class PlanWithInputs(Plan):
    inputs: PlanCase


def as_plan(record: PlanRecord, *, stored: bool = True) -> Plan:
    summary, schedule = record.summary, record.schedule
    plan_id = summary.id if stored else None
    steps = [_plan_step(step, schedule, plan_id) for step in schedule.steps]
    return Plan(
        **{**dict(schedule), "steps": steps},
        id=plan_id,
        station_id=summary.station_id,
        version=summary.version if stored else None,
        trigger=summary.trigger,
        created_at=summary.created_at,
    )


def _plan_step(step: Step, schedule: Schedule, plan_id: str | None) -> PlanStep:
    return PlanStep(**vars(step), plan_id=plan_id, kind=schedule.kind)


def plan_in_force(connection: Connection, station_id: str, day: date) -> Plan | None:
    """The newest version, with the earlier steps as the versions before it left them."""
    versions = plans.of_day(connection, station_id, day)
    if not versions:
        return None
    newest = versions[-1]
    alike = [v for v in versions if (v.timezone, v.step_seconds) == (newest.timezone, newest.step_seconds)]
    governing = governing_versions(alike, min(v.effective_from for v in alike), newest.effective_until)
    records = [plans.load(connection, version) for version in governing]
    by_start = {step.start: (step, record) for record in records for step in record.schedule.steps}
    steps = [_plan_step(step, record.schedule, record.summary.id) for step, record in by_start.values()]
    whole = {
        "steps": steps,
        "effective_from": steps[0].start,
        "initial_soc": steps[0].soc_start,
        "expected": Expected.of(steps, newest.step_seconds),
    }
    return as_plan(records[-1]).model_copy(update=whole)


def get_plan(context: Context, caller: Caller, station_id: str, day: date | None) -> Plan:
    caller.require("read", station_id)
    with context.database.reading() as connection:
        station = stations.get(connection, station_id).config
        day = day or station.date_of(context.clock())
        plan = plan_in_force(connection, station_id, day)
    if plan is None:
        raise NotFound("no_plan", f"The station {station_id!r} has no plan for {day}.")
    return plan


def list_plans(context: Context, caller: Caller, station_id: str, day: date | None) -> list[PlanSummary]:
    caller.require("read", station_id)
    with context.database.reading() as connection:
        station = stations.get(connection, station_id).config
        return plans.of_day(connection, station_id, day or station.date_of(context.clock()))


def get_plan_version(context: Context, caller: Caller, station_id: str, plan_id: str) -> PlanWithInputs:
    caller.require("read", station_id)
    with context.database.reading() as connection:
        summary = plans.find(connection, station_id, plan_id)
        if summary is None:
            raise NotFound("no_plan", f"The station {station_id!r} has no plan {plan_id!r}.")
        plan = as_plan(plans.load(connection, summary))
        return PlanWithInputs(**dict(plan), inputs=plans.load_inputs(connection, summary))
