"""A result as tables. The first is the bids, ready to submit."""

from collections.abc import Mapping, Sequence

from app.engines.studies.market_bidding.offers import Bid
from app.engines.studies.market_bidding.result import MarketResult, Profit, System
from app.series.table import Cell, Table

_Columns = Mapping[str, Sequence[Cell]]


def market_tables(result: MarketResult) -> list[Table]:
    bid_columns = list(Bid.model_fields)
    prices = {name.replace("_per_", "_price_per_"): values for name, values in result.prices}
    scenarios: dict[str, _Columns] = {
        name: {
            "real_time_price_per_mwh": scenario.real_time_price_per_mwh,
            "call_mw": scenario.call_mw,
            "power_mw": scenario.power_mw,
            "soc_end": scenario.soc_end or [None] * len(result.bids),
        }
        for name, scenario in result.scenarios.items()
    }
    tables = [
        Table("bids", bid_columns, [[getattr(bid, name) for name in bid_columns] for bid in result.bids]),
        _by_period("awards", result, dict(result.awards) | prices),
        _by_name("scenarios", result, "scenario", scenarios),
        _profit(result),
    ]
    return tables + (_system(result, result.system) if result.system else [])


def _by_period(name: str, result: MarketResult, columns: _Columns) -> Table:
    rows = [
        [bid.period, bid.start, *cells] for bid, *cells in zip(result.bids, *columns.values(), strict=True)
    ]
    return Table(name, ["period", "start", *columns], rows)


def _by_name(name: str, result: MarketResult, label: str, groups: Mapping[str, _Columns]) -> Table:
    parts = {key: _by_period(name, result, columns) for key, columns in groups.items()}
    rows = [[key, *row] for key, part in parts.items() for row in part.rows]
    return Table(name, [label, *next(iter(parts.values())).columns], rows)


def _profit(result: MarketResult) -> Table:
    rows: list[list[Cell]] = [
        [name, scenario.probability, *dict(scenario.profit).values()]
        for name, scenario in result.scenarios.items()
    ]
    rows.append(["(expected)", None, *dict(result.profit).values()])
    return Table("profit", ["scenario", "probability", *Profit.model_fields], rows)


def _system(result: MarketResult, system: System) -> list[Table]:
    totals = {name: values for name, values in system if isinstance(values, list)}
    balancing = {
        name: {column: values for column, values in scenario if isinstance(values, list)}
        for name, scenario in system.balancing.items()
    }
    return [
        _by_period("system", result, totals),
        _by_name("units", result, "unit", {name: dict(unit) for name, unit in system.units.items()}),
        _by_name("balancing", result, "scenario", balancing),
    ]
