"""The result as tables."""

from collections.abc import Sequence

from app.engines.components.storage.ageing import DepthBin
from app.engines.studies.storage_operation.result import BilledPeak, OperationResult
from app.series.table import Cell, Table, list_fields, step_columns


def operation_tables(result: OperationResult) -> list[Table]:
    columns = step_columns(result.start, result.step_seconds, len(result.power_mw)) | list_fields(result)
    if plant := result.pumped_hydro or result.hydrogen or result.compressed_air:
        columns |= list_fields(plant)
    tables = [Table.from_columns("schedule", columns)]
    if result.billing_periods:
        tables.append(Table.from_records("billing_periods", BilledPeak.model_fields, result.billing_periods))
    if ageing := result.ageing:
        tables.append(Table.from_records("cycles_by_depth", DepthBin.model_fields, ageing.cycles_by_depth))
    if response := getattr(plant, "step_response", None):
        tables.append(Table.from_columns("step_response", list_fields(response)))
    return [*tables, summary_table(result)]


def summary_table(result: OperationResult) -> Table:
    rows: list[Sequence[Cell]] = [("currency", result.currency), ("days", result.days), *result.totals]
    for site in ("with_storage", "without_storage"):
        rows += [(f"{figure}_{site}", value) for figure, value in getattr(result, site)]
    rows += [(figure, value) for figure, value in result.ageing or () if figure != "cycles_by_depth"]
    return Table("summary", ["figure", "value"], rows)
