"""A project's revenue, costs and cash flow, year by year."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import get_args

import numpy as np

from app.engines.studies.economics import finance
from app.engines.studies.economics.case import EconomicsCase
from app.engines.studies.economics.degradation import Fade, fade_of
from app.engines.studies.economics.result import Factor, RevenueItems
from app.engines.studies.economics.revenue_streams import RevenueStream
from app.series.grid import Floats

_CAPITAL = ("construction", "replacement")
_SUBJECT_TO_VAT = (*_CAPITAL, "charging", "maintenance", "auxiliary_power", "disposal")


@dataclass(frozen=True)
class Accounts:
    fade: Fade
    discharged_mwh: Floats
    revenue: dict[str, Floats]
    costs: dict[str, Floats]
    residual_value: Floats
    depreciation: Floats
    loan_balance: Floats
    project_cash_flow: Floats
    equity_cash_flow: Floats
    discount_rate: float
    levelised_cost_per_mwh: float | None


def build_accounts(
    case: EconomicsCase, streams: Collection[RevenueStream], changes: Mapping[Factor, float]
) -> Accounts:
    """`changes` are relative, for the sensitivity table."""
    scale = {factor: 1 + changes.get(factor, 0.0) for factor in get_args(Factor)}
    year = np.arange(case.life_years + 1)
    fade = fade_of(case.degradation, streams, case.life_years, scale["cycle_life"])
    discharged = sum(stream.discharged_mwh for stream in streams) * fade.capacity * (year > 0)
    revenue = {item: scale["revenue"] * amounts for item, amounts in _revenue(case, streams, fade).items()}
    costs = _costs(case, streams, fade, discharged, scale)
    built = float(costs["construction"][0])
    # What is recovered at the end, by the year in which it was bought. It is not depreciated.
    recovered = case.costs.disposal.residual_rate * built * (year == 0)
    if fade.unused:
        last = np.flatnonzero(fade.bought)[-1]
        recovered[last] += fade.unused * costs["replacement"][last] / fade.bought[last]
    residual = recovered.sum() * (year == case.life_years)
    sales, spent = _total(revenue, revenue), _total(costs, costs)

    depreciation = finance.depreciation(
        _total(costs, _CAPITAL) - recovered, case.tax.depreciation_years or case.life_years
    )
    vat_paid, vat_cost = finance.value_added_tax(
        sales + residual, _total(costs, _SUBJECT_TO_VAT), case.tax.vat_rate
    )
    surcharges = case.tax.surcharge_rate * vat_paid
    profit = sales - (spent - _total(costs, _CAPITAL)) - surcharges - depreciation
    before_income_tax = sales + residual - spent - vat_cost - surcharges

    balance = finance.loan_balance(case.loan, built, case.life_years)
    opening = np.concatenate(([0.0], balance[:-1]))
    interest = opening * (case.loan.interest_rate if case.loan else 0.0)
    income_tax = finance.income_tax(profit - interest, case.tax)

    rate = case.discount_rate * scale["discount_rate"]
    energy = float(finance.present_values(discharged, rate).sum())
    lifetime_cost = float(finance.present_values(spent - residual, rate).sum())
    return Accounts(
        fade=fade,
        discharged_mwh=discharged,
        revenue=revenue,
        costs=costs
        | {"interest": interest, "vat": vat_cost, "surcharges": surcharges, "income_tax": income_tax},
        residual_value=residual,
        depreciation=depreciation,
        loan_balance=balance,
        project_cash_flow=before_income_tax - finance.income_tax(profit, case.tax),
        equity_cash_flow=before_income_tax - income_tax - interest + balance - opening,
        discount_rate=rate,
        levelised_cost_per_mwh=lifetime_cost / energy if energy > 1e-9 else None,
    )


def _total(items: Mapping[str, Floats], names: Collection[str]) -> Floats:
    total: Floats = np.sum([items[name] for name in names], axis=0)
    return total


def _price_index(growth: float, years: int) -> Floats:
    """0 in the year of construction, then 1, and growing from there."""
    return np.concatenate(([0.0], (1 + growth) ** np.arange(years)))


def _revenue(case: EconomicsCase, streams: Collection[RevenueStream], fade: Fade) -> dict[str, Floats]:
    prices = _price_index(case.revenue.growth_per_year, case.life_years)
    items = {item: np.zeros_like(prices) for item in RevenueItems.model_fields}
    for stream in streams:
        in_force = prices * (np.arange(len(prices)) <= (stream.years or case.life_years))
        for amounts, share in ((stream.by_energy, in_force * fade.capacity), (stream.by_power, in_force)):
            for item, amount in amounts.items():
                items[item] += amount * share
    return items


def _costs(
    case: EconomicsCase,
    streams: Collection[RevenueStream],
    fade: Fade,
    discharged: Floats,
    scale: Mapping[str, float],
) -> dict[str, Floats]:
    """Every cost except interest and tax."""
    given, rule, year = case.costs, case.degradation, np.arange(case.life_years + 1)
    built = case.construction_cost * scale["construction_cost"]
    inflation, prices = (
        _price_index(part.growth_per_year, case.life_years) for part in (given, case.revenue)
    )
    operating = inflation * scale["operating_cost"]
    new_store = rule.cost_per_mwh * (1 + rule.cost_growth_per_year) ** year if rule else 0.0
    charging = sum(stream.charging_cost for stream in streams) * scale["charging_cost"]
    # Whoever takes over the rest of a replacement's life takes that share of its disposal too.
    scrapped = fade.scrapped + (1 - fade.unused) * (year == case.life_years)
    costs = {
        "construction": built * (year == 0),
        "charging": charging * prices * fade.capacity,
        "replacement": fade.bought * case.energy_mwh * new_store * scale["replacement_cost"],
        "disposal": given.disposal.per_mwh * case.energy_mwh * inflation * scrapped,
    }
    for item in ("labour", "maintenance", "other"):
        running = getattr(given, item)
        costs[item] = operating * (
            running.per_year + running.share_of_construction * built + running.per_mwh * discharged
        )
    for item, metered in (("auxiliary_power", given.auxiliary_power), ("assessment", given.assessment)):
        costs[item] = operating * (metered.mwh_per_year * metered.price_per_mwh if metered else 0.0)
    costs["assessment"] += operating * sum(stream.penalty for stream in streams)
    return costs
