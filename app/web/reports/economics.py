"""Cash flow, returns and what they are sensitive to."""

from itertools import accumulate

from app.engines.studies.economics.result import CostItems, EconomicsResult, Returns
from app.engines.studies.economics.tables import cash_flow_table
from app.series.table import Table
from app.web import charts
from app.web.charts import Chart, Trace, colour
from app.web.formatting import money, number, percent, words
from app.web.reports.report import Column, Figure, Report, page_table


def describe(result: EconomicsResult) -> Report:
    project, currency = result.project, result.currency
    verdict = "earns more than" if project.npv >= 0 else "does not earn"
    answer = (
        f"The project {verdict} its {percent(result.discount_rate, 1)} cost of capital: "
        f"its net present value is {money(project.npv, currency)}."
    )
    payback = "never" if project.payback_years is None else number(project.payback_years, 1, "years")
    figures = [
        _irr("Project IRR", project),
        _irr("Equity IRR", result.equity),
        Figure("Payback", payback, "undiscounted"),
        Figure("Levelised cost", number(result.levelised_cost_per_mwh, 0, f"{currency}/MWh")),
        Figure("Cycles a year", number(result.cycles_per_year)),
    ]
    return Report(result.name, answer, figures, appraisal_charts(result), _tables(result), result.warnings)


def _irr(label: str, returns: Returns) -> Figure:
    remark = {"unique": "", "several": "one of several", "none": "NPV never falls through zero"}[
        returns.irr_status
    ]
    return Figure(label, percent(returns.irr, 1), remark)


def appraisal_charts(result: EconomicsResult) -> list[Chart]:
    years, unit = [year.year for year in result.years], f"Million {result.currency}"
    flow = [year.project_cash_flow / 1e6 for year in result.years]
    cash = [
        Trace("Project cash flow", flow, charts.BLUE, "bar"),
        Trace("Cumulative", list(accumulate(flow)), charts.INK, "dots"),
    ]
    totals = {
        name: sum(getattr(year.costs, name) for year in result.years) / 1e6 for name in CostItems.model_fields
    }
    totals = dict(
        sorted(((name, total) for name, total in totals.items() if abs(total) > 1e-9), key=lambda t: -t[1])
    )
    costs = [Trace("Cost", list(totals.values()), charts.ORANGE, "bar")]
    changes = sorted({row.change for row in result.sensitivity} | {0.0})
    by_factor: dict[str, dict[float, float]] = {}
    for row in result.sensitivity:
        by_factor.setdefault(row.factor, {0.0: result.project.npv / 1e6})[row.change] = row.npv / 1e6
    sensitivity = [
        Trace(words(factor), [npv.get(change) for change in changes], colour(k), "dots")
        for k, (factor, npv) in enumerate(by_factor.items())
    ]
    capacity = [Trace("Capacity", [100 * year.capacity for year in result.years[1:]], charts.GREEN, "dots")]
    return [
        Chart("Cash flow", years, "Year", unit, cash),
        Chart("Lifetime costs, undiscounted", [words(name) for name in totals], "", unit, costs),
        Chart(
            "Sensitivity of NPV",
            [100 * change for change in changes],
            "Change in the factor, %",
            unit,
            sensitivity,
        ),
        Chart("Usable capacity", years[1:], "Year", "% of new", capacity, decimals=1, y_range=(0, 105)),
    ]


def _tables(result: EconomicsResult) -> list[Table]:
    year, records = Column("Year", str, "year"), cash_flow_table(result).records()
    project = [
        year,
        Column("Discharged, MWh", number, "discharged_mwh"),
        Column("Revenue", number, "revenue"),
        Column("− Costs and tax", number, "costs_without_loan"),
        Column("+ Residual value", number, "residual_value"),
        Column("= Project cash flow", number, "project_cash_flow"),
    ]
    equity = [
        year,
        Column("Project cash flow", number, "project_cash_flow"),
        Column("+ Loan drawn", lambda repaid: number(max(-repaid, 0)), "loan_repayment"),
        Column("− Loan repaid", lambda repaid: number(max(repaid, 0)), "loan_repayment"),
        Column("− Interest", number, "interest_cost"),
        Column("+ Tax saved by interest", number, "tax_saved_by_interest"),
        Column("= Equity cash flow", number, "equity_cash_flow"),
        Column("Loan balance", number, "loan_balance"),
    ]
    tables = [page_table(f"The project with no loan, {result.currency}", records, project)]
    if any(one.loan_balance for one in result.years):
        tables.append(page_table(f"The owner's cash flow with the loan, {result.currency}", records, equity))
    return tables
