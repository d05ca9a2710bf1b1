"""The result as tables."""

from app.engines.studies.economics.result import EconomicsResult, Returns, Sensitivity, Year
from app.series.table import Cell, Record, Table

_HEADLINE = ("currency", "discount_rate", "levelised_cost_per_mwh", "cycles_per_year", "store_life_years")
_ITEM_SUFFIXES = {"revenue": "revenue", "costs": "cost"}


def economics_tables(result: EconomicsResult) -> list[Table]:
    summary: list[tuple[str, Cell]] = [
        *((field, getattr(result, field)) for field in _HEADLINE),
        *((f"{source}_margin", margin) for source, margin in result.margin_by_source.items()),
        *((f"{name}_factor", value) for name, value in result.annual_factors),
    ]
    returns = [dict(result.project, cash_flow="project"), dict(result.equity, cash_flow="equity")]
    return [
        cash_flow_table(result),
        Table.from_records("returns", ["cash_flow", *Returns.model_fields], returns),
        Table.from_records("sensitivity", Sensitivity.model_fields, result.sensitivity),
        Table("summary", ["figure", "value"], summary),
    ]


def cash_flow_table(result: EconomicsResult) -> Table:
    years = [_flattened(year) for year in result.years]
    return Table.from_records("cash_flow", years[0], years)


def _flattened(year: Year) -> Record:
    """Each item of revenue and of cost has a column, and the totals come last."""
    cells: dict[str, Cell] = {}
    for field, value in year:
        suffix = _ITEM_SUFFIXES.get(field)
        cells |= {f"{item}_{suffix}": amount for item, amount in value} if suffix else {field: value}
    revenue, costs = (sum(dict(items).values()) for items in (year.revenue, year.costs))
    # The costs are the owner's, with the loan. The project has no interest, and so pays more income tax.
    tax_saved = year.equity_cash_flow - year.project_cash_flow + year.costs.interest + year.loan_repayment
    return cells | {
        "revenue": revenue,
        "costs": costs,
        "tax_saved_by_interest": tax_saved,
        "costs_without_loan": costs - year.costs.interest + tax_saved,
    }
