"""A result as tables: the paper's Table 4, its Tables 5 to 7, and what lies behind its figures."""

from collections.abc import Iterator, Sequence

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
_FAULT = ("probability", "loss_mw", "inertia_mws", "reserve_mw", "shed_mw")
_SIZE = ("power_mw", "energy_mwh", "objective", "total_cost")


def tables(result: PlanningResult) -> list[Table]:
    plans: dict[str, StoragePlan] = {str(name): plan for name, plan in result.cases.items()}
    if result.joint_without_storage:
        plans["joint_without_storage"] = result.joint_without_storage
    days = [
        (name, typical, day)
        for name, plan in plans.items()
        for typical, day in zip(result.typical_days, plan.days, strict=True)
    ]
    by_day = {
        "typical_days": (["days_per_year", *_money(OperatingCosts), "peak_valley_ratio"], _summary),
        "schedule": (
            [
                *("step", "standby", "load_mw", "wind_mw", "curtailed_mw", "net_load_mw"),
                *("battery_power_mw", "stored_mwh", "emergency_mw"),
            ],
            _schedule,
        ),
        "units": (["step", "unit", "on", "starts", "power_mw", "reserve_mw"], _units),
        "faults": (["step", "tripped", *_FAULT], _faults),
    }
    cases = [[name, *_cells(plan, _PLAN), *plan.costs.model_dump().values()] for name, plan in plans.items()]
    sizes = [[name, *_cells(size, _SIZE)] for name, plan in plans.items() for size in plan.sizes]
    return [
        Table("cases", ["case", *_PLAN, *_money(PlanCosts)], cases),
        Table("sizes", ["case", *_SIZE], sizes),
        *(
            Table(
                table,
                ["case", "day", *columns],
                [[name, day.name, *row] for name, typical, day in days for row in rows(typical, day)],
            )
            for table, (columns, rows) in by_day.items()
        ),
    ]


def _money(costs: type[OperatingCosts]) -> list[str]:
    return [f"{item}_cost" for item in costs.model_fields]


def _cells(source: object, fields: Sequence[str]) -> list[Cell]:
    return [getattr(source, field) for field in fields]


def _summary(typical: TypicalDay, day: DayResult) -> _Rows:
    yield [typical.days_per_year, *day.costs.model_dump().values(), day.peak_valley_ratio]


def _schedule(typical: TypicalDay, day: DayResult) -> _Rows:
    standby, battery = {faults.step for faults in day.standby_steps}, day.battery
    series = [typical.load_mw, typical.wind_mw, day.curtailed_mw, day.net_load_mw]
    series += [battery.power_mw, battery.stored_mwh, battery.emergency_mw]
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
            yield [step.step, tripped, *_cells(fault, _FAULT)]
