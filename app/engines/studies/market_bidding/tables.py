"""The result as tables. The first is the bids, ready to submit."""

from app.engines.studies.market_bidding.offers import Bid
from app.engines.studies.market_bidding.result import MarketResult, Profit
from app.series.table import Columns, Table, list_fields


def market_tables(result: MarketResult) -> list[Table]:
    timing: Columns = {field: [getattr(bid, field) for bid in result.bids] for field in ("period", "start")}
    prices = {name.replace("_per_", "_price_per_"): values for name, values in result.prices}
    scenarios: dict[str, Columns] = {
        name: {
            **timing,
            "real_time_price_per_mwh": scenario.real_time_price_per_mwh,
            "call_mw": scenario.call_mw,
            "power_mw": scenario.power_mw,
            "soc_end": scenario.soc_end or [None] * len(result.bids),
        }
        for name, scenario in result.scenarios.items()
    }
    profits = [
        dict(s.profit, scenario=name, probability=s.probability) for name, s in result.scenarios.items()
    ]
    profits.append(dict(result.profit, scenario="(expected)", probability=None))
    tables = [
        bids_table(result),
        Table.from_columns("awards", timing | dict(result.awards) | prices),
        Table.from_groups("scenarios", "scenario", scenarios),
        Table.from_records("profit", ["scenario", "probability", *Profit.model_fields], profits),
    ]
    if system := result.system:
        units = {name: timing | dict(unit) for name, unit in system.units.items()}
        balancing = {name: timing | list_fields(scenario) for name, scenario in system.balancing.items()}
        tables += [
            Table.from_columns("system", timing | list_fields(system)),
            Table.from_groups("units", "unit", units),
            Table.from_groups("balancing", "scenario", balancing),
        ]
    if result.load_scenarios or result.load_sensitivity:
        tables.append(loads_table(result))
    return tables


def bids_table(result: MarketResult) -> Table:
    return Table.from_records("bids", Bid.model_fields, result.bids)


def loads_table(result: MarketResult) -> Table:
    loads = [*result.load_scenarios, *result.load_sensitivity]
    rows = [(load.name, load.probability, load.profit, len(load.violations)) for load in loads]
    return Table("loads", ["load", "probability", "profit", "violations"], rows)
