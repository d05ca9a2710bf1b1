"""The result as tables, for download."""

from collections.abc import Sequence

from app.engines.studies.grid_dispatch.result import Costs, GridResult, Variant
from app.schema import Schema
from app.series.table import Cell, Table


def result_tables(result: GridResult) -> list[Table]:
    costs = [*result.costs.model_dump().items(), ("total", result.total_cost)]
    tables = [
        _system(result),
        _units(result),
        Table("costs", ["item", f"cost_{result.currency.lower()}"], costs),
    ]
    if result.battery:
        tables.append(_by_step("battery", _series(result.battery)))
    if frequency := result.frequency:
        columns = _series(frequency, "insecure_steps", "collapsed_steps")
        columns["secure"] = [step not in frequency.insecure_steps for step in range(len(result.load_mw))]
        tables.append(_by_step("frequency", columns))
    if result.comparisons:
        tables.append(_variants("comparisons", "comparison", list(result.comparisons.items())))
    if result.budget_sweep:
        tables.append(
            _variants("budget_sweep", "budget", [(each.budget, each) for each in result.budget_sweep])
        )
    return tables


def _series(part: Schema, *left_out: str) -> dict[str, Sequence[Cell]]:
    return {field: values for field, values in part if isinstance(values, list) and field not in left_out}


def _by_step(name: str, columns: dict[str, Sequence[Cell]]) -> Table:
    rows = [[step, *row] for step, row in enumerate(zip(*columns.values(), strict=True))]
    return Table(name, ["step", *columns], rows)


def _system(result: GridResult) -> Table:
    outputs = zip(*(unit.power_mw for unit in result.units.values()), strict=True)
    columns: dict[str, Sequence[Cell]] = {
        "start_hour": [step * result.step_seconds / 3600 for step in range(len(result.load_mw))],
        "load_mw": result.load_mw,
        "thermal_mw": [round(sum(output), 6) for output in outputs],
    }
    if result.battery:
        columns["battery_mw"] = result.battery.power_mw
    if result.wind:
        columns |= {f"wind_{field}": values for field, values in _series(result.wind).items()}
    if result.renewable_mw:
        columns["renewable_mw"] = result.renewable_mw
    return _by_step("system", columns | {f"price_{field}": values for field, values in result.prices})


def _units(result: GridResult) -> Table:
    fields = ["on", "power_mw", "pfr_mw", "sfr_mw", "sfr_factor", "wind_reserve_mw"]
    rows: list[list[Cell]] = [
        [name, step, *row]
        for name, unit in result.units.items()
        for step, row in enumerate(zip(*(getattr(unit, field) for field in fields), strict=True))
    ]
    return Table("units", ["unit", "step", *fields], rows)


def _variants(name: str, label: str, variants: Sequence[tuple[Cell, Variant]]) -> Table:
    items = list(Costs.model_fields)
    rows: list[list[Cell]] = [
        [
            key,
            each.status,
            each.total_cost,
            each.gap,
            *(getattr(each.costs, item, None) for item in items),
            each.detail,
        ]
        for key, each in variants
    ]
    return Table(name, [label, "status", "total_cost", "gap", *items, "detail"], rows)
