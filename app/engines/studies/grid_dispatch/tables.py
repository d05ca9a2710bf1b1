"""The result as tables."""

from app.engines.studies.grid_dispatch.result import Costs, GridResult, Variant
from app.series.table import Cell, Columns, Table, list_fields

_UNIT = ("on", "power_mw", "pfr_mw", "sfr_mw", "sfr_factor", "wind_reserve_mw")
_VARIANT = ("status", "total_cost", "gap", *Costs.model_fields, "detail", "extra_cost", "insecure_steps")


def result_tables(result: GridResult) -> list[Table]:
    steps = range(len(result.load_mw))
    timing: Columns = {"step": steps}
    units = {name: timing | {f: getattr(unit, f) for f in _UNIT} for name, unit in result.units.items()}
    tables = [
        Table.from_columns("system", timing | _system(result)),
        Table.from_groups("units", "unit", units),
        costs_table(result),
    ]
    if result.battery:
        tables.append(Table.from_columns("battery", timing | list_fields(result.battery)))
    if frequency := result.frequency:
        columns = timing | list_fields(frequency, "insecure_steps", "collapsed_steps")
        columns["secure"] = [step not in frequency.insecure_steps for step in steps]
        tables.append(Table.from_columns("frequency", columns))
    return tables + variant_tables(result)


def costs_table(result: GridResult) -> Table:
    rows = [*result.costs, ("total", result.total_cost)]
    return Table("costs", ["item", f"cost_{result.currency.lower()}"], rows)


def variant_tables(result: GridResult) -> list[Table]:
    """`extra_cost` is against the main schedule, and `insecure_steps` is a count."""

    def cells(variant: Variant) -> list[Cell]:
        costs = [getattr(variant.costs, item, None) for item in Costs.model_fields]
        extra_cost = None if variant.total_cost is None else variant.total_cost - result.total_cost
        insecure = None if variant.insecure_steps is None else len(variant.insecure_steps)
        return [variant.status, variant.total_cost, variant.gap, *costs, variant.detail, extra_cost, insecure]

    comparisons = [[name, *cells(variant)] for name, variant in result.comparisons.items()]
    sweep = [[variant.budget, *cells(variant)] for variant in result.budget_sweep]
    tables = [
        Table("comparisons", ["comparison", *_VARIANT], comparisons),
        Table("budget_sweep", ["budget", *_VARIANT], sweep),
    ]
    return [table for table in tables if table.rows]


def _system(result: GridResult) -> Columns:
    outputs = zip(*(unit.power_mw for unit in result.units.values()), strict=True)
    columns: Columns = {
        "start_hour": [step * result.step_seconds / 3600 for step in range(len(result.load_mw))],
        "load_mw": result.load_mw,
        "thermal_mw": [round(sum(output), 6) for output in outputs],
    }
    if result.battery:
        columns["battery_mw"] = result.battery.power_mw
    if result.wind:
        columns |= {f"wind_{field}": values for field, values in list_fields(result.wind).items()}
    if result.renewable_mw:
        columns["renewable_mw"] = result.renewable_mw
    return columns | {f"price_{field}": values for field, values in result.prices}
