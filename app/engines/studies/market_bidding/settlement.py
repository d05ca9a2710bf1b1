"""Turn awards, calls and prices into the plant's power, SOC and money."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from app.engines.studies.market_bidding.case import MarketCase, probabilities
from app.engines.studies.market_bidding.clearing import Cleared
from app.engines.studies.market_bidding.day_ahead import tidy
from app.engines.studies.market_bidding.offers import Market, Scenario, at
from app.engines.studies.market_bidding.result import (
    Awards,
    DayAheadPrices,
    Position,
    Profit,
    ScenarioResult,
    System,
    SystemBalancing,
    UnitAwards,
)


def settle(
    case: MarketCase,
    awards: Awards,
    prices: DayAheadPrices,
    scenarios: Sequence[Scenario],
    real_time_prices: Sequence[list[float]],
    calls_mw: Sequence[list[float]],
) -> Position:
    """Awards are paid the day-ahead prices, and calls the real-time price."""
    plant, hours = case.plant, case.hours
    scheduled_mw = np.subtract(awards.discharge_mw, awards.charge_mw)
    results = {}
    for scenario, probability, real_time, call_mw in zip(
        scenarios, probabilities(scenarios), real_time_prices, calls_mw, strict=True
    ):
        power_mw = scheduled_mw + call_mw
        income = {
            "energy": hours * scheduled_mw @ prices.energy_per_mwh,
            "up_reserve": hours * np.dot(awards.up_mw, prices.up_per_mwh),
            "down_reserve": hours * np.dot(awards.down_mw, prices.down_per_mwh),
            "balancing": hours * np.dot(call_mw, real_time),
        }
        wear, fees, soc_end = 0.0, 0.0, None
        if plant:
            wear = hours * plant.wear_cost_per_mwh * np.abs(power_mw).sum()
            fees = hours * plant.charging_fee_per_mwh * np.maximum(-power_mw, 0).sum()
            changes = (plant.soc_change(power, hours) for power in power_mw)
            soc_end = [tidy(plant.initial_soc + change) for change in accumulate(changes)]
        money = income | {
            "wear_cost": wear,
            "charging_fees": fees,
            "total": sum(income.values()) - wear - fees,
        }
        results[scenario.name] = ScenarioResult(
            probability=probability,
            real_time_price_per_mwh=real_time,
            call_mw=call_mw,
            power_mw=[tidy(power) for power in power_mw],
            soc_end=soc_end,
            profit=Profit(**{name: tidy(amount) for name, amount in money.items()}),
        )
    expected = {
        name: tidy(sum(result.probability * getattr(result.profit, name) for result in results.values()))
        for name in Profit.model_fields
    }
    return Position(awards=awards, prices=prices, scenarios=results, profit=Profit(**expected))


def settle_cleared(case: MarketCase, market: Market, cleared: Sequence[Cleared]) -> Position:
    won = [period.day_ahead.plant for period in cleared]
    prices = [period.day_ahead.prices for period in cleared]
    by_scenario = list(zip(*(period.balancing for period in cleared), strict=True))
    return settle(
        case,
        Awards(**{name: [getattr(award, name) for award in won] for name in Awards.model_fields}),
        DayAheadPrices(
            energy_per_mwh=[price.energy for price in prices],
            up_per_mwh=[price.up for price in prices],
            down_per_mwh=[price.down for price in prices],
        ),
        market.scenarios,
        [[period.price for period in day] for day in by_scenario],
        [[period.plant_call_mw for period in day] for day in by_scenario],
    )


def describe_system(case: MarketCase, market: Market, cleared: Sequence[Cleared]) -> System:
    auctions, periods = [period.day_ahead for period in cleared], range(market.periods)
    units = {
        unit.name: UnitAwards(
            power_mw=[tidy(at(unit.must_run_mw, t) + auctions[t].output_mw[i]) for t in periods],
            up_mw=[auction.up_mw[i] for auction in auctions],
            down_mw=[auction.down_mw[i] for auction in auctions],
        )
        for i, unit in enumerate(market.units)
    }
    balancing = {}
    for s, scenario in enumerate(market.scenarios):
        day = [period.balancing[s] for period in cleared]
        balancing[scenario.name] = SystemBalancing(
            deviation_mw=[at(scenario.deviation_mw, t) for t in periods],
            unit_call_mw={name: [period.unit_call_mw[i] for period in day] for i, name in enumerate(units)},
            curtailed_mw=[period.curtailed_mw for period in day],
            shed_mw=[period.shed_mw for period in day],
        )
    return System(
        load_mw=market.load_mw,
        wind_mw=[at(market.wind_mw, t) for t in periods],
        units=units,
        flexible_demand_mw=[auction.flexible_demand_mw for auction in auctions],
        curtailed_mw=[auction.curtailed_mw for auction in auctions],
        shed_mw=[auction.shed_mw for auction in auctions],
        up_short_mw=[auction.up_short_mw for auction in auctions],
        down_short_mw=[auction.down_short_mw for auction in auctions],
        welfare=tidy(case.hours * sum(auction.welfare_per_hour for auction in auctions)),
        balancing=balancing,
    )
