"""The result as tables: the paper's Table 4, its Tables 5 to 7, and the data of its figures."""

from collections.abc import Callable, Iterator, Sequence

from app.engines.studies.storage_planning.case import TypicalDay
from app.engines.studies.storage_planning.result import (
    DayResult,
    OperatingCosts,
    PlanCosts,
    PlanningResult,
    StoragePlan,
)
from app.series.table import Cell, Table

_Rows = Iterator[Sequence[Cell]]
_PLAN = ("status", "power_mw", "energy_mwh", "total_cost", "gap", "expected_shed_mw", "curtailment_rate")
_SIZE = ("power_mw", "energy_mwh", "objective", "total_cost")
_SYSTEM = ("load_mw", "wind_mw", "curtailed_mw", "net_load_mw")
_BATTERY = ("battery_power_mw", "stored_mwh", "emergency_mw", "wind_lost_mw")
_FAULT = ("probability", "loss_mw", "inertia_mws", "reserve_mw", "shed_mw")


def tables(result: PlanningResult) -> list[Table]:
    sizes = [dict(size, case=name) for name, plan in plans_of(result).items() for size in plan.sizes]
    return [
        cases_table(result),
        Table.from_records("sizes", ["case", *_SIZE], sizes),
        days_table(result),
        _by_day(result, "schedule", ["step", "standby", *_SYSTEM, *_BATTERY], _schedule),
        _by_day(result, "units", ["step", "unit", "on", "starts", "power_mw", "reserve_mw"], _units),
        _by_day(result, "faults", ["step", "tripped", *_FAULT], _faults),
    ]


def plans_of(result: PlanningResult) -> dict[str, StoragePlan]:
    plans: dict[str, StoragePlan] = {str(name): plan for name, plan in result.cases.items()}
    if result.joint_without_storage:
        plans["joint_without_storage"] = result.joint_without_storage
    return plans


def cases_table(result: PlanningResult) -> Table:
    rows = [
        [name, *(getattr(plan, field) for field in _PLAN), *dict(plan.costs).values()]
        for name, plan in plans_of(result).items()
    ]
    return Table("cases", ["case", *_PLAN, *(f"{item}_cost" for item in PlanCosts.model_fields)], rows)


def days_table(result: PlanningResult) -> Table:
    costs = [f"{item}_cost" for item in OperatingCosts.model_fields]
    return _by_day(result, "typical_days", ["days_per_year", *costs, "peak_valley_ratio"], _summary)


def _by_day(
    result: PlanningResult, name: str, columns: list[str], rows_of: Callable[[TypicalDay, DayResult], _Rows]
) -> Table:
    rows = [
        [case, day.name, *row]
        for case, plan in plans_of(result).items()
        for typical, day in zip(result.typical_days, plan.days, strict=True)
        for row in rows_of(typical, day)
    ]
    return Table(name, ["case", "day", *columns], rows)


def _summary(typical: TypicalDay, day: DayResult) -> _Rows:
    yield [typical.days_per_year, *day.costs.model_dump().values(), day.peak_valley_ratio]


def _schedule(typical: TypicalDay, day: DayResult) -> _Rows:
    standby, battery = {faults.step for faults in day.standby_steps}, day.battery
    series = [typical.load_mw, typical.wind_mw, day.curtailed_mw, day.net_load_mw]
    series += [battery.power_mw, battery.stored_mwh, battery.emergency_mw]
    series.append(day.wind_lost_mw or [0.0] * len(typical.load_mw))
    for t, values in enumerate(zip(*series, strict=True)):
        yield [t, t in standby, *values]


def _units(_: TypicalDay, day: DayResult) -> _Rows:
    for name, unit in day.units.items():
        for t, on in enumerate(unit.on):
            yield [t, name, on, unit.starts[t], unit.power_mw[t], unit.reserve_mw[t]]


def _faults(_: TypicalDay, day: DayResult) -> _Rows:
    for step in day.standby_steps:
        for fault in step.faults:
            tripped = " + ".join(f"{count} × {name}" for name, count in fault.tripped.items())
            yield [step.step, tripped, *(getattr(fault, field) for field in _FAULT)]
