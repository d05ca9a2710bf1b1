"""Bids, awards, prices and profit."""

from app.engines.studies.market_bidding.result import MarketResult
from app.engines.studies.market_bidding.tables import bids_table, loads_table
from app.series.table import Table
from app.web import charts
from app.web.charts import Chart, Trace, colour, limit, negated, percents
from app.web.formatting import money, number, words
from app.web.reports.report import Column, Figure, Report, as_number, as_percent, gap_figure, page_table


def describe(result: MarketResult) -> Report:
    currency, profit = result.currency, result.profit
    expected = result.replayed_profit if result.load_scenarios else profit.total
    answer = f"The bids are expected to earn {money(expected, currency)}"
    if result.mode == "strategic" and result.price_taker_profit is not None:
        answer += (
            f", against {money(result.price_taker_profit, currency)} for a price-taker's bids in this market"
        )
    figures = [
        Figure("Energy", money(profit.energy, currency)),
        Figure("Reserve", money(profit.up_reserve + profit.down_reserve, currency), "up and down"),
        Figure("Balancing", money(profit.balancing, currency), "expected"),
        Figure("Wear and fees", money(-profit.wear_cost - profit.charging_fees, currency)),
    ]
    if result.replayed_profit is not None:
        replayed = money(result.replayed_profit, currency)
        figures.append(Figure("Replayed profit", replayed, "in the stand-alone clearing"))
    for load in result.load_sensitivity:
        broken = f"limits broken: {len(load.violations)}" if load.violations else "within every limit"
        figures.append(Figure(f"With load {load.name}", money(load.profit, currency), broken))
    if result.search:
        figures.append(gap_figure(result.search.status, result.search.gap))
    if result.system and not _has_bids(result):
        energy = result.prices.energy_per_mwh
        highest = number(max(energy), 2, currency or "")
        answer = f"The market clears at {number(min(energy), 2)} to {highest} per MWh"
        figures = [Figure("Day-ahead welfare", money(result.system.welfare, currency))]
    return Report(
        result.name or "",
        f"{answer}.",
        figures,
        _charts(result),
        [_bids(result), *_loads(result)] if _has_bids(result) else [],
        result.warnings,
        result.violations,
    )


def _has_bids(result: MarketResult) -> bool:
    """A clearing lists a bid for every period, even when it was given none."""
    return result.mode != "clearing" or not all(bid.is_empty for bid in result.bids)


def _charts(result: MarketResult) -> list[Chart]:
    awards, prices, plant = result.awards, result.prices, result.plant
    periods = list(range(1, len(prices.energy_per_mwh) + 1))
    axis, per_mwh = f"Period of {result.step_minutes} minutes", f"{result.currency or 'Money'}/MWh"
    scenarios = list(result.scenarios.items())
    awarded = [
        Trace("Discharge", awards.discharge_mw, charts.BATTERY, "bar"),
        Trace("Charge", negated(awards.charge_mw), charts.SKY, "bar"),
        Trace("Up reserve", awards.up_mw, charts.GREEN, "bar"),
        Trace("Down reserve", negated(awards.down_mw), charts.PURPLE, "bar"),
    ]
    energy = [Trace("Cleared", prices.energy_per_mwh, charts.PRICE, "dots")]
    if result.prices_without_plant:
        energy.append(
            Trace("Without the plant", result.prices_without_plant.energy_per_mwh, charts.GREY, dashed=True)
        )
    reserve = [
        Trace("Up", prices.up_per_mwh, charts.GREEN, "dots"),
        Trace("Down", prices.down_per_mwh, charts.PURPLE, "dots"),
    ]
    real_time = [
        Trace(name, one.real_time_price_per_mwh, colour(k)) for k, (name, one) in enumerate(scenarios)
    ]
    drawn = [
        Chart("Day-ahead energy price", periods, axis, per_mwh, energy),
        Chart("Reserve prices", periods, axis, f"{per_mwh} held", reserve),
        Chart("Real-time price by scenario", periods, axis, per_mwh, real_time),
    ]
    if not _has_bids(result):
        return drawn
    if plant:
        soc = [
            Trace(name, percents([plant.initial_soc, *(one.soc_end or [])]), colour(k))
            for k, (name, one) in enumerate(scenarios)
        ]
        soc += [limit("Limits", 100 * plant.soc_max), limit("Limits", 100 * plant.soc_min, in_legend=False)]
        drawn.append(
            Chart("State of charge by scenario", [0, *periods], axis, "%", soc, decimals=1, y_range=(0, 100))
        )
    items = {
        name: -value if name in ("wear_cost", "charging_fees") else value for name, value in result.profit
    }
    by_market = [Trace("Expected", list(items.values()), charts.BLUE, "bar")]
    return [
        Chart("Awards", periods, axis, "MW", awarded, decimals=1),
        *drawn,
        Chart(
            "Profit by market",
            [words(n) for n in items],
            "",
            result.currency or "Money",
            by_market,
            decimals=0,
        ),
    ]


def _bids(result: MarketResult) -> Table:
    bids, products = bids_table(result).records(), ("charge", "discharge", "up", "down")
    quantities = [bid[f"{product}_mw"] for bid in bids for product in products]
    decimals = next((k for k in range(2, 6) if all(round(mw, k) == mw for mw in quantities)), 6)
    columns = [Column("Period", str, "period")]
    for product in products:
        columns.append(Column(f"{product.title()}, MW", as_number(decimals), f"{product}_mw"))
        columns.append(Column("at price", as_number(2), f"{product}_price_per_mwh"))
    return page_table("Bids", bids, columns)


def _loads(result: MarketResult) -> list[Table]:
    columns = [
        Column("Load", str, "load"),
        Column("Probability", as_percent(1), "probability"),
        Column("Profit", number, "profit"),
        Column("Limits broken", number, "violations"),
    ]
    title = "By day-ahead load. The other figures and the charts are for the forecast"
    return [page_table(title, loads_table(result).records(), columns)] if result.load_scenarios else []
