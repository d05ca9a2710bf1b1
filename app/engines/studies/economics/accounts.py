"""A project's revenue, costs and cash flow, year by year."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import get_args

import numpy as np

from app.engines.studies.economics import finance
from app.engines.studies.economics.case import EconomicsCase
from app.engines.studies.economics.degradation import Fade, fade_of
from app.engines.studies.economics.duties import Duty
from app.engines.studies.economics.finance import Yearly
from app.engines.studies.economics.result import Factor, RevenueItems

_CAPITAL = ("construction", "replacement")
_BEARS_VAT = (*_CAPITAL, "charging", "maintenance", "auxiliary_power", "disposal")


@dataclass(frozen=True)
class Accounts:
    fade: Fade
    discharged_mwh: Yearly
    revenue: dict[str, Yearly]
    costs: dict[str, Yearly]
    residual_value: Yearly
    depreciation: Yearly
    loan_balance: Yearly
    project_cash_flow: Yearly
    equity_cash_flow: Yearly
    discount_rate: float
    levelised_cost_per_mwh: float | None


def draw_up(case: EconomicsCase, duties: Collection[Duty], changes: Mapping[Factor, float]) -> Accounts:
    """`changes` are relative, for the sensitivity table."""
    scale = {factor: 1 + changes.get(factor, 0.0) for factor in get_args(Factor)}
    year = np.arange(case.life_years + 1)
    fade = fade_of(case.degradation, duties, case.life_years, scale["cycle_life"])
    discharged = sum(duty.discharged_mwh for duty in duties) * fade.capacity * (year > 0)
    revenue = {item: scale["revenue"] * amounts for item, amounts in _revenue(case, duties, fade).items()}
    costs = _costs(case, duties, fade, discharged, scale)
    built = float(costs["construction"][0])
    residual = case.costs.disposal.residual_rate * built * (year == case.life_years)
    sales, spent = _total(revenue, revenue), _total(costs, costs)

    depreciation = finance.depreciation(
        _total(costs, _CAPITAL) - residual[-1] * (year == 0), case.tax.depreciation_years or case.life_years
    )
    vat_paid, vat_cost = finance.value_added_tax(
        sales + residual, _total(costs, _BEARS_VAT), case.tax.vat_rate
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


def _total(items: Mapping[str, Yearly], names: Collection[str]) -> Yearly:
    total: Yearly = np.sum([items[name] for name in names], axis=0)
    return total


def _index(growth: float, years: int) -> Yearly:
    """0 in the year of construction, then 1, and growing from there."""
    return np.concatenate(([0.0], (1 + growth) ** np.arange(years)))


def _revenue(case: EconomicsCase, duties: Collection[Duty], fade: Fade) -> dict[str, Yearly]:
    prices = _index(case.revenue.growth_per_year, case.life_years)
    items = {item: np.zeros_like(prices) for item in RevenueItems.model_fields}
    for duty in duties:
        in_force = prices * (np.arange(len(prices)) <= (duty.years or case.life_years))
        for amounts, share in ((duty.by_energy, in_force * fade.capacity), (duty.by_power, in_force)):
            for item, amount in amounts.items():
                items[item] += amount * share
    return items


def _costs(
    case: EconomicsCase, duties: Collection[Duty], fade: Fade, discharged: Yearly, scale: Mapping[str, float]
) -> dict[str, Yearly]:
    """All but interest and tax."""
    given, rule, year = case.costs, case.degradation, np.arange(case.life_years + 1)
    built = case.construction_cost * scale["construction_cost"]
    wages, prices = (_index(part.growth_per_year, case.life_years) for part in (given, case.revenue))
    operating = wages * scale["operating_cost"]
    new_store = rule.cost_per_mwh * (1 + rule.cost_growth_per_year) ** year if rule else 0.0
    charging = sum(duty.charging_cost for duty in duties) * scale["charging_cost"]
    costs = {
        "construction": built * (year == 0),
        "charging": charging * prices * fade.capacity,
        "replacement": fade.bought * case.energy_mwh * new_store * scale["replacement_cost"],
        "disposal": given.disposal.per_mwh
        * case.energy_mwh
        * wages
        * (fade.scrapped + (year == case.life_years)),
    }
    for item, running in (
        ("labour", given.labour),
        ("maintenance", given.maintenance),
        ("other", given.other),
    ):
        costs[item] = operating * (
            running.per_year + running.share_of_construction * built + running.per_mwh * discharged
        )
    for item, metered in (("auxiliary_power", given.auxiliary_power), ("assessment", given.assessment)):
        costs[item] = operating * (metered.mwh_per_year * metered.price_per_mwh if metered else 0.0)
    costs["assessment"] += operating * sum(duty.penalty for duty in duties)
    return costs
