"""Loans, depreciation, tax and measures of return. Arrays are by year, from year 0."""

import numpy as np

from app.engines.studies.economics.case import Loan, Tax
from app.engines.studies.economics.result import Returns
from app.series.grid import Floats


def capital_recovery(rate: float, years: int) -> float:
    """rate / (1 - (1 + rate)^-years), of Eq. 12, in a form that holds at a rate of 0."""
    return 1 / sum((1 + rate) ** -year for year in range(1, years + 1))


def present_values(flows: Floats, rate: float) -> Floats:
    return flows / (1 + rate) ** np.arange(len(flows))


def loan_balance(loan: Loan | None, construction_cost: float, years: int) -> Floats:
    balance = np.zeros(years + 1)
    if loan:
        # An annuity's balance is the present value of the payments left. At a rate of 0 that falls evenly.
        rate = loan.interest_rate if loan.repayment == "annuity" else 0.0
        payment = loan.share * construction_cost * capital_recovery(rate, loan.years)
        balance[: loan.years] = [payment / capital_recovery(rate, left) for left in range(loan.years, 0, -1)]
    return balance


def depreciation(purchases: Floats, period: int) -> Floats:
    """In a straight line from the year after purchase, and always in full by the project's end."""
    charges, last = np.zeros(len(purchases)), len(purchases) - 1
    for year, amount in enumerate(purchases):
        first, final = min(year + 1, last), min(year + period, last)
        charges[first : final + 1] += amount / (final + 1 - first)
    return charges


def value_added_tax(sales: Floats, purchases: Floats, rate: float) -> tuple[Floats, Floats]:
    """What is paid to the state, and what VAT costs the project: the rise in its unused credit."""
    owed_so_far = rate * np.cumsum(sales - purchases)
    paid_so_far = np.maximum.accumulate(np.maximum(owed_so_far, 0.0))
    return np.diff(paid_so_far, prepend=0.0), np.diff(paid_so_far - owed_so_far, prepend=0.0)


def income_tax(profit: Floats, tax: Tax) -> Floats:
    """A loss is set against the profits that follow, oldest first, until it expires."""
    losses, taxable = np.maximum(-profit, 0.0), np.maximum(profit, 0.0)
    for year in range(len(profit)):
        for earlier in range(max(year - tax.loss_carry_years, 0), year):
            used = min(losses[earlier], taxable[year])
            losses[earlier] -= used
            taxable[year] -= used
    return tax.income_tax_rate * taxable


def internal_rates(flows: Floats) -> list[float]:
    """Every rate above -100% at which NPV is zero, nearest to zero first."""
    # A rounding error at either end would otherwise give a root of its own.
    flows = np.where(np.abs(flows) > 1e-12 * np.abs(flows).max(), flows, 0.0)
    growth = np.roots(flows)
    return sorted((float(root.real) - 1 for root in growth if root.imag == 0 and root.real > 0), key=abs)


def payback_years(flows: Floats) -> float | None:
    """When the running total turns positive and stays so. A year's flow is spread evenly over that year."""
    total = np.cumsum(flows)
    negative = np.flatnonzero(total < -1e-12 * np.abs(flows).max())
    if not negative.size:
        return 0.0
    year = int(negative[-1])
    return None if year == len(flows) - 1 else year - float(total[year] / flows[year + 1])


def returns_of(flows: Floats, discount_rate: float) -> Returns:
    rates, discounted = internal_rates(flows), present_values(flows, discount_rate)
    return Returns(
        npv=float(discounted.sum()),
        irr=rates[0] if rates else None,
        irr_status="several" if len(rates) > 1 else "unique" if rates else "none",
        payback_years=payback_years(flows),
        discounted_payback_years=payback_years(discounted),
    )
