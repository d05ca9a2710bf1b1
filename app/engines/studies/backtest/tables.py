"""The result as tables, for download."""

from app.engines.station.accounts.ledger import Accounts
from app.engines.studies.backtest.result import BacktestResult, DayAccounts, StrategyTraces, Traces
from app.series.table import Table


def tables(result: BacktestResult) -> list[Table]:
    totals = [*Accounts.model_fields, "share_of_foresight"]
    daily = ["date", *(name for name in DayAccounts.model_fields if name != "date")]
    strategies = result.strategies.items()
    traces = {name: getattr(result.traces, name) for name in Traces.model_fields}
    traces |= {
        f"{name}.{t}": getattr(one.traces, t) for name, one in strategies for t in StrategyTraces.model_fields
    }
    return [
        Table(
            "strategies",
            ["strategy", *totals],
            [[name, *(getattr(one, f) for f in totals)] for name, one in strategies],
        ),
        Table(
            "days",
            ["strategy", *daily],
            [[name, *(getattr(day, f) for f in daily)] for name, one in strategies for day in one.by_day],
        ),
        Table("steps", list(traces), list(zip(*traces.values(), strict=True))),
    ]
