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
    """Every rate above -100% at which NPV is zero, in rising order."""
    # A rounding error at either end would otherwise give a root of its own.
    flows = np.where(np.abs(flows) > 1e-12 * np.abs(flows).max(), flows, 0.0)
    growth = np.roots(flows)
    return sorted(float(root.real) - 1 for root in growth if root.imag == 0 and root.real > 0)


def rate_of_return(flows: Floats, discount_rate: float) -> float | None:
    """A rate at which NPV falls through zero. Where NPV rises, the rate is a cost of borrowing, not a return.

    Of several, it is the nearest one above the discount rate if NPV is positive there, and otherwise the
    nearest one below. So the IRR and the NPV give the same verdict wherever they can.
    """
    years = np.arange(len(flows))
    with np.errstate(all="ignore"):
        # NPV's slope has the opposite sign to this sum. The scale keeps rates near -100% from overflowing.
        falling = [
            rate
            for rate in internal_rates(flows)
            if (years * flows) @ (1 + rate) ** ((years[-1] if rate < 0 else 0) - years) > 0
        ]
    pays = present_values(flows, discount_rate).sum() >= 0
    agreeing = [
        rate for rate in falling if (rate >= discount_rate) == pays or np.isclose(rate, discount_rate)
    ]
    return min(agreeing or falling, key=lambda rate: abs(rate - discount_rate), default=None)


def payback_years(flows: Floats) -> float | None:
    """When the running total turns positive and stays so. A year's flow is spread evenly over that year."""
    total = np.cumsum(flows)
    negative = np.flatnonzero(total < -1e-12 * np.abs(flows).max())
    if not negative.size:
        return 0.0
    year = int(negative[-1])
    return None if year == len(flows) - 1 else year - float(total[year] / flows[year + 1])


def returns_of(flows: Floats, discount_rate: float) -> Returns:
    irr, discounted = rate_of_return(flows, discount_rate), present_values(flows, discount_rate)
    return Returns(
        npv=float(discounted.sum()),
        irr=irr,
        irr_status="none" if irr is None else "several" if len(internal_rates(flows)) > 1 else "unique",
        payback_years=payback_years(flows),
        discounted_payback_years=payback_years(discounted),
    )
