"""The result as tables: the ranking, and then the appraisal of the best size."""

from app.engines.studies.economics import economics_tables
from app.engines.studies.storage_sizing.result import AppraisedSize, SizingResult
from app.series.table import Table


def sizing_tables(result: SizingResult) -> list[Table]:
    tables = [sizes_table(result)]
    if result.unsolved:
        tables.append(
            Table.from_records("unsolved", ["power_mw", "energy_mwh", "code", "detail"], result.unsolved)
        )
    return tables + economics_tables(result.economics)


def sizes_table(result: SizingResult) -> Table:
    ranked = [dict(size, rank=rank) for rank, size in enumerate(result.sizes, 1)]
    return Table.from_records("sizes", ["rank", *AppraisedSize.model_fields], ranked)
