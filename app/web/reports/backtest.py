"""Strategies compared, after Table 2 and Figs. 4 and 5 of Hu et al."""

from app.engines.station.accounts.ledger import Accounts
from app.engines.studies.backtest.case import Strategy
from app.engines.studies.backtest.result import BacktestResult
from app.engines.studies.backtest.tables import strategies_table
from app.series.table import Table
from app.web import charts
from app.web.charts import Chart, Trace, limit, percents
from app.web.formatting import money, number, percent
from app.web.reports.report import Column, Figure, Report, as_number, as_percent, page_table

_STRATEGIES: dict[Strategy, tuple[str, str]] = {
    "pfr_only": ("Regulation only", charts.PURPLE),
    "arbitrage_only": ("Arbitrage only", charts.ORANGE),
    "paper_das": ("Paper, day-ahead", charts.SKY),
    "paper": ("Paper, with hour-ahead", charts.GREEN),
    "adaptive": ("Adaptive", charts.BLUE),
    "perfect_foresight": ("Perfect foresight", charts.GREY),
}


def describe(result: BacktestResult) -> Report:
    strategies, currency = result.strategies, result.currency
    usable = [name for name in strategies if name != "perfect_foresight" or len(strategies) == 1]
    winner = max(usable, key=lambda name: _value(strategies[name]))
    best, label = strategies[winner], _STRATEGIES[winner][0]
    answer = (
        f"{label} would have earned {money(_value(best) / result.days, currency)} a day with the battery"
        f"{', the most of the strategies that a station can run' if len(usable) > 1 else ''}, "
        f"and failed to give its frequency response for {percent(best.failure_rate, 3)} of the time."
    )
    figures = [
        Figure("Battery's value", money(_value(best), currency), f"{result.first_day} to {result.last_day}"),
        Figure("Share of foresight", percent(best.share_of_foresight)),
        Figure(
            "Time failed", number(best.failed_hours * 60, 1, "min"), f"of {number(best.regulated_hours)} h"
        ),
        Figure("Mean droop", number(best.mean_droop, 1)),
        Figure("Cycles a day", number(best.equivalent_cycles / result.days, 1)),
    ]
    return Report(
        result.name,
        answer,
        figures,
        _charts(result, winner),
        _tables(result),
        result.warnings,
        result.violations,
    )


def _value(accounts: Accounts) -> float:
    """A stored result may be from before the station's meter was counted."""
    return accounts.total_revenue if accounts.battery_value is None else accounts.battery_value


def _charts(result: BacktestResult, winner: Strategy) -> list[Chart]:
    strategies, traces, (label, _) = result.strategies, result.strategies[winner].traces, _STRATEGIES[winner]
    names, each = [_STRATEGIES[name][0] for name in strategies], strategies.values()
    revenue = [
        Trace("Regulation", [one.pfr_revenue / result.days for one in each], charts.BLUE, "bar"),
        Trace("Reserves", [one.reserve_revenue / result.days for one in each], charts.GREEN, "bar"),
        Trace(
            "Energy",
            [(one.energy_revenue + _value(one) - one.total_revenue) / result.days for one in each],
            charts.ORANGE,
            "bar",
        ),
        Trace(
            "Penalty and wear", [-(s.penalty + s.wear_cost) / result.days for s in each], charts.RED, "bar"
        ),
    ]
    daily = [
        Trace(_STRATEGIES[name][0], list(map(_value, one.by_day)), _STRATEGIES[name][1], "bar")
        for name, one in strategies.items()
    ]
    dates = [f"{day.date}" for day in strategies[winner].by_day]
    power = [
        Trace("Day-ahead", traces.day_ahead_power_mw, charts.DAY_AHEAD, "step"),
        Trace("Ordered", traces.ordered_power_mw, charts.PLAN, "step"),
        Trace("Actual, with droop", traces.battery_power_mw, charts.ACTUAL, "step"),
    ]
    shown = dict.fromkeys(name for name in (winner, "paper", "paper_das") if name in strategies)
    soc = [Trace(_STRATEGIES[n][0], percents(strategies[n].traces.soc_end), _STRATEGIES[n][1]) for n in shown]
    soc += [limit("Limits", 100 * result.soc_max), limit("Limits", 100 * result.soc_min, in_legend=False)]
    price = [Trace("Price", result.traces.price, charts.PRICE, "step")]
    asked = [Trace("Integral", result.traces.frequency_integral_hz_s, charts.PURPLE, "step")]
    start, time = result.traces.start, "Local time"
    return [
        Chart("Revenue by strategy", names, "", f"{result.currency} a day", revenue, decimals=0),
        Chart("Revenue by day", dates, "", result.currency, daily, decimals=0, stacked=False),
        Chart(f"Battery power: {label}", start, time, "MW, discharge positive", power, wide=True),
        Chart("State of charge", start, time, "%", soc, decimals=1, y_range=(0, 100), wide=True),
        Chart("Price", start, time, f"{result.currency}/MWh", price),
        Chart("Frequency past the deadband", start, time, "Hz·s per step", asked),
    ]


def _tables(result: BacktestResult) -> list[Table]:
    strategy = Column("Strategy", lambda name: _STRATEGIES[name][0], "strategy")
    earned = [
        strategy,
        Column("Regulation", number, "pfr_revenue"),
        Column("+ Reserves", number, "reserve_revenue"),
        Column("+ Energy", number, "energy_revenue"),
        Column("− Penalty", number, "penalty"),
        Column("− Wear", number, "wear_cost"),
        Column("= Total", number, "total_revenue"),
        Column("Net of deviation", number, "net_revenue"),
        Column("Battery's value", number, "battery_value"),
    ]
    service = [
        strategy,
        Column("Failed", as_percent(3), "failure_rate"),
        Column("Short of endurance", as_percent(2), "endurance_short_rate"),
        Column("Droop", as_number(1), "mean_droop"),
        Column("Cycles", as_number(1), "equivalent_cycles"),
        Column("Forecast skill", as_percent(1), "forecast_skill"),
        Column("Margins held", as_percent(1), "margin_held_rate"),
    ]
    records = strategies_table(result).records()
    return [
        page_table(f"Money over the whole run, {result.currency}", records, earned),
        page_table("Service and forecasts", records, service),
    ]
