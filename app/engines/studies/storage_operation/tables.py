"""An operation result as tables."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta

from app.engines.studies.storage_operation.result import OperationResult
from app.schema import Schema
from app.series.table import Cell, Table


def column_table(name: str, columns: Mapping[str, Sequence[Cell]]) -> Table:
    return Table(name, list(columns), list(zip(*columns.values(), strict=True)))


def step_columns(start: datetime | None, step_seconds: int, steps: int) -> dict[str, Sequence[Cell]]:
    columns: dict[str, Sequence[Cell]] = {"step": range(steps)}
    if start:
        first = start.astimezone(UTC)
        columns["start"] = [
            (first + timedelta(seconds=step * step_seconds)).astimezone(start.tzinfo) for step in range(steps)
        ]
    return columns


def operation_tables(result: OperationResult) -> list[Table]:
    columns = step_columns(result.start, result.step_seconds, len(result.power_mw))
    plant = result.pumped_hydro or result.hydrogen or result.compressed_air
    for part in (result, plant) if plant else (result,):
        columns |= _series(part)
    summary: list[Sequence[Cell]] = [("currency", result.currency), ("days", result.days), *result.totals]
    for site in ("with_storage", "without_storage"):
        summary += [(f"{figure}_{site}", value) for figure, value in getattr(result, site)]
    tables = [column_table("schedule", columns)]
    if ageing := result.ageing:
        summary += [(figure, value) for figure, value in ageing if figure != "cycles_by_depth"]
        rows = [(depth.depth_up_to, depth.cycles, depth.life_used) for depth in ageing.cycles_by_depth]
        tables.append(Table("cycles_by_depth", ["depth_up_to", "cycles", "life_used"], rows))
    if response := getattr(plant, "step_response", None):
        tables.append(column_table("step_response", _series(response)))
    return [*tables, Table("summary", ["figure", "value"], summary)]


def _series(part: Schema) -> dict[str, Sequence[Cell]]:
    return {
        name: values
        for name, values in part
        if isinstance(values, list) and values and not isinstance(values[0], Schema)
    }
