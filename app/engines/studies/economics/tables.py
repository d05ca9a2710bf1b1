"""The result as tables, for download."""

from app.engines.studies.economics.result import EconomicsResult, Returns, Sensitivity, Year
from app.series.table import Cell, Table

_HEADLINE = ("currency", "discount_rate", "levelised_cost_per_mwh", "cycles_per_year", "store_life_years")


def economics_tables(result: EconomicsResult) -> list[Table]:
    years = [_flattened(year) for year in result.years]
    summary: list[tuple[str, Cell]] = [
        *((field, getattr(result, field)) for field in _HEADLINE),
        *((f"{source}_margin", margin) for source, margin in result.margin_by_source.items()),
        *((f"{name}_factor", value) for name, value in result.annual_factors),
    ]
    returns = [(view, *dict(getattr(result, view)).values()) for view in ("project", "equity")]
    return [
        Table("cash_flow", list(years[0]), [list(year.values()) for year in years]),
        Table("returns", ["cash_flow", *Returns.model_fields], returns),
        Table(
            "sensitivity",
            list(Sensitivity.model_fields),
            [list(dict(row).values()) for row in result.sensitivity],
        ),
        Table("summary", ["figure", "value"], summary),
    ]


def _flattened(year: Year) -> dict[str, Cell]:
    cells: dict[str, Cell] = {}
    for field, value in year:
        suffix = {"revenue": "revenue", "costs": "cost"}.get(field)
        cells |= {f"{item}_{suffix}": amount for item, amount in value} if suffix else {field: value}
    return cells
