"""Why a plan version was made, and how its inputs differ from those of the version before."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from app.engines.station.case import PlanCase
from app.operations.access.callers import Caller
from app.operations.context import Context
from app.operations.plans.versions import PlanWithInputs, get_plan_version, list_plans
from app.store import jobs, keys
from app.store.plans import PlanSummary

_BY_STEP = (
    "price",
    "import_price",
    "renewable_mw",
    "available_power_mw",
    "charge_limit_mw",
    "discharge_limit_mw",
    "export_limit_mw",
    "import_limit_mw",
)


@dataclass(frozen=True)
class ChangedInput:
    name: str
    steps: int
    at: datetime
    """With `before` and `after`, the step that changed most."""
    before: float | None
    after: float | None


@dataclass(frozen=True)
class ExplainedPlan:
    plan: PlanWithInputs
    previous: PlanWithInputs | None
    versions: list[PlanSummary]
    """All of its day, oldest first."""
    asked_by: str | None
    """For a request, while its job is kept."""
    changed_inputs: list[ChangedInput]
    changed_settings: list[tuple[str, Any, Any]]


def explain_plan(context: Context, caller: Caller, station_id: str, plan_id: str) -> ExplainedPlan:
    plan = get_plan_version(context, caller, station_id, plan_id)
    versions = list_plans(context, caller, station_id, plan.date)
    index, asked_by = next(n for n, one in enumerate(versions) if one.id == plan_id), None
    if plan.trigger == "request" and (job_id := versions[index].job_id):
        with context.database.reading() as connection:
            if job := jobs.find(connection, job_id):
                asked_by = next(
                    (key.name for key in keys.list_all(connection) if key.id == job.owner), job.owner
                )
    if not index:
        return ExplainedPlan(plan, None, versions, asked_by, [], [])
    previous = get_plan_version(context, caller, station_id, versions[index - 1].id)
    old, new = (one.inputs.station.model_dump(mode="json") for one in (previous, plan))
    inputs = list(_changed_inputs(previous.inputs, plan.inputs))
    return ExplainedPlan(plan, previous, versions, asked_by, inputs, list(differences(old, new)))


def differences(before: Any, after: Any, path: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Of two pieces of JSON data: the path of each value that differs, and both values."""
    if isinstance(before, list | dict) or isinstance(after, list | dict):
        old, new = _by_key(before), _by_key(after)
        for key in {**old, **new}:
            yield from differences(old.get(key), new.get(key), f"{path}.{key}" if path else key)
    elif before != after:
        yield path, before, after


def _by_key(part: Any) -> Mapping[str, Any]:
    if isinstance(part, list):
        return {str(index + 1): value for index, value in enumerate(part)}
    return part if isinstance(part, dict) else {}


def _changed_inputs(before: PlanCase, after: PlanCase) -> Iterator[ChangedInput]:
    old, new = _by_start(before), _by_start(after)
    for name, values in new.items():
        pairs = [(at, old[name][at], value) for at, value in values.items() if at in old.get(name, {})]
        if changed := [pair for pair in pairs if pair[1] != pair[2]]:
            at, was, now = max(changed, key=lambda pair: abs((pair[1] or 0.0) - (pair[2] or 0.0)))
            yield ChangedInput(name, len(changed), after.station.local(at), was, now)


def _by_start(case: PlanCase) -> dict[str, dict[datetime, float | None]]:
    columns = {name: getattr(case, name) or [] for name in _BY_STEP}
    for name, reserve in case.reserves.items():
        columns |= {f"reserve_price.{name}": reserve.price, f"reserve_sold.{name}": reserve.sold_mw}
    starts = [case.grid.time(step) for step in range(case.grid.count)]
    return {name: dict(zip(starts, values, strict=False)) for name, values in columns.items()}
