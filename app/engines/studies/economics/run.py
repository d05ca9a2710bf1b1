"""Appraise a storage project over its life."""

from collections.abc import Iterator
from typing import get_args

from app.engines.solver.progress import Progress, Report, unreported
from app.engines.studies.economics import finance
from app.engines.studies.economics.accounts import Accounts, build_accounts
from app.engines.studies.economics.case import EconomicsCase
from app.engines.studies.economics.result import (
    AnnualFactors,
    CostItems,
    EconomicsResult,
    Factor,
    RevenueItems,
    Sensitivity,
    Year,
)
from app.engines.studies.economics.revenue_streams import RevenueStream, revenue_streams
from app.schema import Notice

_SHORT_RUN_DAYS = 360
_HOURS_PER_YEAR = 8784
_EFFICIENCY_TOLERANCE = 1.05


def run_economics(case: EconomicsCase, report: Report = unreported) -> EconomicsResult:
    report(Progress(detail="Calculating the cash flow"))
    streams = revenue_streams(case)
    accounts = build_accounts(case, streams.values(), {})
    return EconomicsResult(
        name=case.name,
        currency=case.currency,
        discount_rate=case.discount_rate,
        project=finance.returns_of(accounts.project_cash_flow, case.discount_rate),
        equity=finance.returns_of(accounts.equity_cash_flow, case.discount_rate),
        levelised_cost_per_mwh=accounts.levelised_cost_per_mwh,
        margin_by_source={name: stream.margin for name, stream in streams.items()},
        cycles_per_year=sum(stream.cycles for stream in streams.values()),
        store_life_years=accounts.fade.life_years,
        annual_factors=_annual_factors(case, accounts),
        years=[_year(accounts, year) for year in range(case.life_years + 1)],
        sensitivity=[
            _sensitivity(case, streams, factor, change)
            for factor in get_args(Factor)
            for change in case.sensitivity_changes
        ],
        warnings=[
            Notice(code=code, detail=detail)
            for code, detail in (
                *_irr_warnings(case, accounts),
                *_overcommitment_warnings(case, streams),
                *_imported_result_warnings(case),
            )
        ],
    )


def _year(accounts: Accounts, year: int) -> Year:
    balance = accounts.loan_balance
    return Year(
        year=year,
        capacity=accounts.fade.capacity[year],
        discharged_mwh=accounts.discharged_mwh[year],
        revenue=RevenueItems(**{item: amounts[year] for item, amounts in accounts.revenue.items()}),
        costs=CostItems(**{item: amounts[year] for item, amounts in accounts.costs.items()}),
        residual_value=accounts.residual_value[year],
        depreciation=accounts.depreciation[year],
        loan_repayment=(balance[year - 1] if year else 0.0) - balance[year],
        loan_balance=balance[year],
        project_cash_flow=accounts.project_cash_flow[year],
        equity_cash_flow=accounts.equity_cash_flow[year],
    )


def _annual_factors(case: EconomicsCase, accounts: Accounts) -> AnnualFactors:
    running_cost, built = (
        accounts.costs["labour"][1] + accounts.costs["maintenance"][1],
        case.construction_cost,
    )
    return AnnualFactors(
        capital_recovery=finance.capital_recovery(case.discount_rate, case.life_years),
        depreciation=(1 - case.costs.disposal.residual_rate)
        / (case.tax.depreciation_years or case.life_years),
        operation_and_maintenance=running_cost / built if built > 1e-9 else None,
    )


def _sensitivity(
    case: EconomicsCase, streams: dict[str, RevenueStream], factor: Factor, change: float
) -> Sensitivity:
    accounts = build_accounts(case, streams.values(), {factor: change})
    returns = finance.returns_of(accounts.project_cash_flow, accounts.discount_rate)
    return Sensitivity(
        factor=factor,
        change=change,
        npv=returns.npv,
        irr=returns.irr,
        levelised_cost_per_mwh=accounts.levelised_cost_per_mwh,
    )


_Warnings = Iterator[tuple[str, str]]


def _irr_warnings(case: EconomicsCase, accounts: Accounts) -> _Warnings:
    views = {"project": accounts.project_cash_flow} | (
        {"equity": accounts.equity_cash_flow} if case.loan else {}
    )
    for view, flows in views.items():
        rates, irr = finance.internal_rates(flows), finance.rate_of_return(flows, case.discount_rate)
        listed = ", ".join(f"{rate:.2%}" for rate in rates)
        if not rates:
            sign = "negative" if flows.sum() < 0 else "positive" if flows.sum() > 0 else "zero"
            yield "no_irr", f"The {view} cash flow has no IRR: its NPV is {sign} at every discount rate."
        elif irr is None:
            yield "no_irr", f"The {view} cash flow has no IRR: its NPV only rises through zero, at {listed}."
        elif len(rates) > 1:
            yield (
                "several_irrs",
                f"The {view} NPV is zero at each of {listed}. The IRR given is {irr:.2%}. Judge by NPV.",
            )


def _overcommitment_warnings(case: EconomicsCase, streams: dict[str, RevenueStream]) -> _Warnings:
    regulation = case.revenue.regulation
    busy = sum(
        stream.charged_mwh + stream.discharged_mwh for name, stream in streams.items() if name != "regulation"
    )
    hours = (
        busy + (regulation.capacity_mw * regulation.hours_per_year if regulation else 0.0)
    ) / case.power_mw
    if hours > _HOURS_PER_YEAR:
        yield (
            "overcommitted",
            f"The sources of revenue need {hours:,.0f} hours at full power: more than a year has.",
        )


def _imported_result_warnings(case: EconomicsCase) -> _Warnings:
    backtest, operation = case.revenue.backtest, case.revenue.operation
    wear = 0.0
    if backtest:
        wear = backtest.result.strategies[backtest.chosen].wear_cost
        yield (
            "net_energy_revenue",
            "A backtest gives sales net of charging, so the levelised cost has no charging for it.",
        )
    if operation:
        run = operation.result
        wear = run.totals.wear_cost + run.totals.ageing_cost
        if run.totals.energy_revenue is None:
            yield (
                "no_prices",
                "The operation result has no prices, so its energy is neither paid for nor sold.",
            )
        if run.violations:
            yield "result_has_violations", f"The operation result breaks a limit: {run.violations[0].detail}"
    if (source := backtest or operation) and not source.result.tells_its_size:
        yield "size_unchecked", "The result does not give its plant's size. Make sure that it is the case's."
    if wear:
        detail = "The result's wear cost is left out. Give it as degradation or costs.maintenance."
        yield (
            "wear_left_out",
            detail if case.degradation is None else "Degradation stands in for the result's wear cost.",
        )
    if (source := backtest or operation) and source.result.days < _SHORT_RUN_DAYS:
        days = source.result.days
        lead = f"A {days:.4g}-day run stands for {source.days_per_year:g} days, and may not be typical."
        yield "short_run", " ".join([lead, *_repeated_gains(case, source.days_per_year / days)])


def _repeated_gains(case: EconomicsCase, runs: float) -> Iterator[str]:
    """Gains that an operation result has once, and that are counted again each time it is repeated."""
    if not case.revenue.operation:
        return
    totals = case.revenue.operation.result.totals
    if totals.demand_charge_saving > 0 and case.revenue.operation.result.billing_period == "horizon":
        yield (
            f"Its demand charge saving is counted {runs:,.4g} times a year, "
            "so give it a billing_period, or the tariff for that short a time."
        )
    returned_mwh = case.round_trip_efficiency * totals.charged_mwh
    if totals.discharged_mwh > _EFFICIENCY_TOLERANCE * returned_mwh + 1e-6:
        yield (
            f"It discharges {totals.discharged_mwh:,.6g} MWh, and its charging returns {returned_mwh:,.6g} "
            "at round_trip_efficiency. If it ends emptier than it began, each repeat sells that again."
        )
