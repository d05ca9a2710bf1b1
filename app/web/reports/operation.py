"""One asset's schedule, and the state of its plant."""

from collections.abc import Iterator

from app.engines.studies.storage_operation.result import OperationResult, Totals
from app.engines.studies.storage_operation.tables import summary_table
from app.series.table import Table
from app.web import charts
from app.web.charts import Chart, Trace, limit, percents
from app.web.formatting import cell, money, number, percent, words
from app.web.reports.report import (
    Column,
    Figure,
    Report,
    gap_figure,
    page_table,
    time_axis,
)

_MONEY = {
    "energy_revenue": "Energy, net of charging",
    "demand_charge_saving": "+ Demand charge saved",
    "heat_revenue": "+ Heat",
    "wear_cost": "− Wear",
    "ageing_cost": "− Ageing",
    "total_revenue": "= Revenue",
}


def describe(result: OperationResult) -> Report:
    totals, after, before, currency = (
        result.totals,
        result.with_storage,
        result.without_storage,
        result.currency,
    )
    # A plant behind a meter is rated in kW.
    decimals = 1 if result.ratings.max_discharge_mw >= 10 else 3
    peaks = [number(site.peak_import_mw, decimals, "MW") for site in (before, after)]
    rates = [percent(site.curtailment_rate or 0.0, 1) for site in (before, after)]
    achievement = {
        "revenue": f"earns {money(totals.total_revenue, currency)}",
        "peak_shaving": _change("the peak", *peaks),
        "renewable_absorption": _change("curtailment", *rates),
    }[result.objective]
    answer = f"The {words(result.technology).lower()} plant {achievement} in {_span(result)}."
    figures = [
        Figure("Revenue", money(totals.total_revenue, currency), "after wear and ageing"),
        Figure(
            "Discharged",
            number(totals.discharged_mwh, decimals, "MWh"),
            f"{number(totals.charged_mwh, decimals)} charged",
        ),
        Figure("Equivalent cycles", number(totals.equivalent_cycles, 1)),
        *(
            [Figure("Life at this use", number(result.ageing.life_years, 1, "years"))]
            if result.ageing
            else []
        ),
        gap_figure(result.status, result.gap),
    ]
    drawn = [*_schedule_charts(result), *_plant_charts(result)]
    return Report(result.name, answer, figures, drawn, _tables(result), result.warnings, result.violations)


def _tables(result: OperationResult) -> list[Table]:
    by_figure = {row["figure"]: row for row in summary_table(result).records()}
    earned = [Column("Item", lambda name: _MONEY[name], "figure"), Column(result.currency, number, "value")]
    others = [by_figure[name] for name in Totals.model_fields if name not in _MONEY]
    return [
        page_table("Gain over the site with no storage", [by_figure[name] for name in _MONEY], earned),
        page_table(
            "Other totals", others, [Column("Item", words, "figure"), Column("Amount", cell, "value")]
        ),
    ]


def _change(what: str, before: str, after: str) -> str:
    """Charging to reach a higher `final_soc` can raise the peak."""
    return f"leaves {what} at {after}" if before == after else f"takes {what} from {before} to {after}"


def _span(result: OperationResult) -> str:
    seconds = len(result.power_mw) * result.step_seconds
    count, unit = (seconds / 60, "minute") if seconds % 3600 else (seconds / 3600, "hour")
    return number(count, 0, unit if round(count) == 1 else f"{unit}s")


def _schedule_charts(result: OperationResult) -> Iterator[Chart]:
    time, ratings = time_axis(len(result.power_mw), result.step_seconds, result.start), result.ratings
    yield Chart(
        "Power",
        *time,
        "MW, discharge positive",
        [Trace("Power", result.power_mw, charts.BATTERY, "step")],
    )
    soc = [
        Trace("SOC", percents([result.initial_soc, *result.soc]), charts.PLAN),
        limit("Limits", 100 * ratings.soc_max),
        limit("Limits", 100 * ratings.soc_min, in_legend=False),
    ]
    yield Chart("State of charge", *time, "%", soc, decimals=1, y_range=(-2, 102))
    if result.price_per_mwh:
        prices = [Trace("Price", result.price_per_mwh, charts.PRICE, "step")]
        if result.import_price is not None:
            prices.append(Trace("Import price", result.import_price, charts.PURPLE, "step"))
        yield Chart("Price", *time, f"{result.currency}/MWh", prices)
    if bills := result.billing_periods:
        peaks = [
            Trace("Without storage", [bill.peak_without_storage_mw for bill in bills], charts.GREY, "bar"),
            Trace("With storage", [bill.peak_with_storage_mw for bill in bills], charts.BATTERY, "bar"),
        ]
        starts = [f"{bill.start:%Y-%m-%d}" for bill in bills]
        yield Chart("Peak import by billing period", starts, "", "MW", peaks, decimals=3, stacked=False)
    if result.load_mw or result.renewable_mw:
        flows = (
            ("Load", result.load_mw, charts.INK),
            ("Renewable output", result.renewable_mw, charts.RENEWABLE),
            ("Curtailed", result.curtailed_mw if result.renewable_mw else None, charts.RED),
            ("Export to the grid", result.grid_mw, charts.PURPLE),
        )
        yield Chart("The site", *time, "MW", [Trace(n, mw, c, "step") for n, mw, c in flows if mw])


def _plant_charts(result: OperationResult) -> Iterator[Chart]:
    edges, title = time_axis(len(result.power_mw), result.step_seconds, result.start)

    def state(name: str, unit: str, values: list[float]) -> Chart:
        return Chart(name, edges[1:], title, unit, [Trace(name, values, charts.GREEN)])

    def response(name: str, unit: str, seconds: list[float], values: list[float]) -> Chart:
        return Chart(name, seconds, "Seconds after the step", unit, [Trace(name, values, charts.PURPLE)])

    if ageing := result.ageing:
        depths = [f"≤ {percent(one.depth_up_to)}" for one in ageing.cycles_by_depth]
        cycles = Trace("Cycles", [one.cycles for one in ageing.cycles_by_depth], charts.GREEN, "bar")
        yield Chart("Cycles by depth", depths, "Depth", "Cycles", [cycles], decimals=1)
    if hydro := result.pumped_hydro:
        yield state("Upper reservoir", "m³", hydro.volume_m3)
        if hydro.step_response:
            yield response(
                "Water column", "Head, per unit", hydro.step_response.time_s, hydro.step_response.head_pu
            )
    if hydrogen := result.hydrogen:
        yield state("Hydrogen in the tank", "kg", hydrogen.stored_kg)
        yield state("Recovered heat", "MW", hydrogen.heat_mw)
    if air := result.compressed_air:
        yield state("Cavern pressure", "bar", air.pressure_bar)
        yield state("Cavern temperature", "K", air.temperature_k)
        yield response("Air valve", "Turbine power, MW", air.step_response.time_s, air.step_response.power_mw)
