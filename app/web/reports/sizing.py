"""The best size, NPV over the grid of sizes, and the best size's cash flow."""

from app.engines.studies.storage_sizing.result import AppraisedSize, SizingResult, UnsolvedSize
from app.engines.studies.storage_sizing.tables import sizes_table
from app.series.table import Table
from app.web.charts import Chart
from app.web.formatting import money, number, percent
from app.web.heat_map import HeatMap
from app.web.reports.economics import appraisal_charts
from app.web.reports.report import Column, Figure, Report, as_number, as_percent, gap_figure, page_table


def describe(result: SizingResult) -> Report:
    best, currency = result.best, result.currency
    size, npv = f"{best.power_mw:g} MW / {best.energy_mwh:g} MWh", money(best.npv, currency)
    answer = f"The best size is {size}, with a net present value of at most {npv}."
    if best.npv < 0:
        answer = (
            f"No size pays. The one that loses least is {size}, with a net present value of at most {npv}."
        )
    payback = "never" if best.payback_years is None else number(best.payback_years, 1, "years")
    figures = [
        Figure("Construction", money(best.construction_cost, currency)),
        Figure("Adds to revenue", money(best.margin_per_year, currency), "a year, with prices known"),
        Figure("Project IRR", percent(best.irr, 1)),
        Figure("Payback", payback, "undiscounted"),
        gap_figure(result.status, max(each.gap for each in result.sizes)),
    ]
    drawn: list[Chart | HeatMap] = [_heat_map(result), *appraisal_charts(result.economics)]
    return Report(result.name, answer, figures, drawn, [_ranking(result)], result.warnings, result.violations)


def _heat_map(result: SizingResult) -> HeatMap:
    tried: list[AppraisedSize | UnsolvedSize] = [*result.sizes, *result.unsolved]
    powers, energies = sorted({size.power_mw for size in tried}), sorted({size.energy_mwh for size in tried})
    scale, unit = (
        (1e6, "million") if max(abs(size.npv) for size in result.sizes) >= 1e6 else (1e3, "thousand")
    )
    npv = {(size.power_mw, size.energy_mwh): size.npv / scale for size in result.sizes}
    return HeatMap(
        f"Net present value by size, {unit} {result.currency}",
        *(energies, "Energy, MWh"),
        *(powers, "Power, MW"),
        values=[[npv.get((mw, mwh)) for mwh in energies] for mw in powers],
        framed=(powers.index(result.best.power_mw), energies.index(result.best.energy_mwh)),
        note="The best size has a frame. The other charts are for that size.",
        decimals=2,
    )


def _ranking(result: SizingResult) -> Table:
    columns = [
        Column("Rank", str, "rank"),
        Column("MW", "{:g}".format, "power_mw"),
        Column("MWh", "{:g}".format, "energy_mwh"),
        Column("NPV", number, "npv"),
        Column("IRR", as_percent(1), "irr"),
        Column("Payback, years", as_number(1), "payback_years"),
        Column("Construction", number, "construction_cost"),
        Column("Revenue a year", number, "margin_per_year"),
        Column("Cycles a year", number, "cycles_per_year"),
    ]
    return page_table(
        f"Sizes by NPV, with money in {result.currency}", sizes_table(result).records(), columns
    )
