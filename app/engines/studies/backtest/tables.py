"""The result as tables."""

from app.engines.station.accounts.ledger import Accounts
from app.engines.studies.backtest.result import BacktestResult, DayAccounts
from app.series.table import Table


def tables(result: BacktestResult) -> list[Table]:
    strategies = result.strategies.items()
    daily = ["strategy", "date", *(name for name in DayAccounts.model_fields if name != "date")]
    days = [dict(day, strategy=name) for name, one in strategies for day in one.by_day]
    traces: dict[str, list[float | None]] = {}
    for name, one in strategies:
        columns = {field: values for field, values in one.traces if field != "reserves_mw" and values}
        columns |= {f"reserves_mw.{product}": values for product, values in one.traces.reserves_mw.items()}
        traces |= {f"{name}.{field}": values for field, values in columns.items()}
    return [
        strategies_table(result),
        Table.from_records("days", daily, days),
        Table.from_columns("steps", dict(result.traces) | traces),
    ]


def strategies_table(result: BacktestResult) -> Table:
    columns = ["strategy", *Accounts.model_fields, "share_of_foresight", "forecast_skill", "margin_held_rate"]
    records = [
        dict(
            one,
            strategy=name,
            forecast_skill=one.forecast and one.forecast.skill,
            margin_held_rate=one.forecast and one.forecast.margin_held_rate,
        )
        for name, one in result.strategies.items()
    ]
    return Table.from_records("strategies", columns, records)
