"""The result as tables."""

from collections.abc import Iterator

from app.engines.studies.grid_dispatch.result import BindingLimit, Costs, GridResult, NetworkResult, Variant
from app.series.table import Cell, Columns, Table, list_fields

_UNIT = ("on", "power_mw", "pfr_mw", "sfr_mw", "sfr_factor", "wind_reserve_mw")
# Items that most cases cannot have. The tables hold them only where there is such a cost.
_OCCASIONAL_COSTS = [item for item, field in Costs.model_fields.items() if not field.is_required()]
_USUAL_COSTS = [item for item in Costs.model_fields if item not in _OCCASIONAL_COSTS]
_VARIANT = ("status", "total_cost", "gap", *_USUAL_COSTS, "detail", "extra_cost", "insecure_steps")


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
    for name, label, parts in (
        ("batteries", "battery", result.batteries),
        ("interconnectors", "interconnector", result.interconnectors),
    ):
        if groups := {key: timing | list_fields(part) for key, part in parts.items()}:
            tables.append(Table.from_groups(name, label, groups))
    if frequency := result.frequency:
        columns = timing | list_fields(frequency, "insecure_steps", "collapsed_steps")
        columns["secure"] = [step not in frequency.insecure_steps for step in steps]
        tables.append(Table.from_columns("frequency", columns))
    if result.network:
        tables += _network_tables(result.network, timing)
    return tables + variant_tables(result)


def costs_table(result: GridResult) -> Table:
    items = [(item, cost) for item, cost in result.costs if cost or item in _USUAL_COSTS]
    return Table("costs", ["item", f"cost_{result.currency.lower()}"], [*items, ("total", result.total_cost)])


def battery_power_mw(result: GridResult) -> list[float]:
    """Of all batteries together. Empty if there is none."""
    return _total(battery.power_mw for battery in result.all_batteries.values())


def import_mw(result: GridResult) -> list[float]:
    """Over all interconnectors together. Empty if there is none."""
    return _total(link.import_mw for link in result.interconnectors.values())


def _total(series: Iterator[list[float]]) -> list[float]:
    return [round(sum(step), 6) for step in zip(*series, strict=True)]


def _network_tables(network: NetworkResult, timing: Columns) -> Iterator[Table]:
    yield Table.from_groups(
        "buses", "bus", {name: timing | list_fields(bus) for name, bus in network.buses.items()}
    )
    lines = {}
    for name, line in network.lines.items():
        given = {
            field: getattr(line, field) for field in ("from_bus", "to_bus", "limit_mw", "emergency_limit_mw")
        }
        repeated: Columns = {field: [value] * len(line.flow_mw) for field, value in given.items()}
        lines[name] = timing | repeated | list_fields(line) | {"loading": line.loading}
        if line.outage_flow_mw:
            lines[name]["outage_loading"] = line.outage_loading
    if lines:
        yield Table.from_groups("lines", "line", lines)
    yield Table.from_records("binding", BindingLimit.model_fields, network.binding)


def variant_tables(result: GridResult) -> list[Table]:
    """`extra_cost` is against the main schedule, and `insecure_steps` is a count."""

    variants = (*result.comparisons.values(), *result.budget_sweep)
    occasional = [item for item in _OCCASIONAL_COSTS if any(getattr(v.costs, item, 0) for v in variants)]

    def cells(variant: Variant) -> list[Cell]:
        costs = [getattr(variant.costs, item, None) for item in _USUAL_COSTS]
        more = [getattr(variant.costs, item, None) for item in occasional]
        extra_cost = None if variant.total_cost is None else variant.total_cost - result.total_cost
        insecure = None if variant.insecure_steps is None else len(variant.insecure_steps)
        outcome: list[Cell] = [variant.status, variant.total_cost, variant.gap]
        return [*outcome, *costs, variant.detail, extra_cost, insecure, *more]

    comparisons = [[name, *cells(variant)] for name, variant in result.comparisons.items()]
    sweep = [[variant.budget, *cells(variant)] for variant in result.budget_sweep]
    tables = [
        Table("comparisons", ["comparison", *_VARIANT, *occasional], comparisons),
        Table("budget_sweep", ["budget", *_VARIANT, *occasional], sweep),
    ]
    return [table for table in tables if table.rows]


def _system(result: GridResult) -> Columns:
    columns: Columns = {
        "start_hour": [step * result.step_seconds / 3600 for step in range(len(result.load_mw))],
        "load_mw": result.load_mw,
        "thermal_mw": _total(unit.power_mw for unit in result.units.values()),
    }
    if result.all_batteries:
        columns["battery_mw"] = battery_power_mw(result)
    if result.wind:
        columns |= {f"wind_{field}": values for field, values in list_fields(result.wind).items()}
    if result.renewable_mw:
        columns["renewable_mw"] = result.renewable_mw
    if result.interconnectors:
        columns["import_mw"] = import_mw(result)
    if result.unserved_mw:
        columns["unserved_mw"] = result.unserved_mw
    return columns | {f"price_{field}": values for field, values in result.prices}
