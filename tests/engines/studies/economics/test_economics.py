import json

import numpy as np
import numpy_financial as npf
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.engines.studies.economics.case import EconomicsCase
from app.engines.studies.economics.example import example_economics
from app.engines.studies.economics.finance import returns_of
from app.engines.studies.economics.imported import inline_results
from app.engines.studies.economics.run import run_economics
from app.engines.studies.economics.tables import economics_tables
from app.errors import InvalidInput
from app.schema import parse_data
from tests.engines.components.storage.assets import battery, operate

LEASE = {"leasing": {"capacity_mw": 1, "price_per_mw_year": 400}}
TRADE = {"arbitrage": {"cycles_per_year": 100, "discharge_price_per_mwh": 5, "charge_price_per_mwh": 1}}
STRATEGY = {
    **{"total_revenue": 54, "pfr_revenue": 40, "energy_revenue": 20, "penalty": 2, "wear_cost": 4},
    **{"failure_rate": 0, "mean_droop": 20, "equivalent_cycles": 10, "discharged_mwh": 16, "charged_mwh": 20},
}
BACKTEST = {
    "currency": "CNY",
    "days": 5,
    "strategies": {"paper": STRATEGY | {"pfr_revenue": 0}, "adaptive": STRATEGY},
}


def project(revenue=LEASE, costs=(), **fields):
    """1 MW and 2 MWh, built for 1,000 and run for 4 years."""
    plant = {"currency": "CNY", "power_mw": 1, "energy_mwh": 2, "round_trip_efficiency": 0.8}
    terms = {"life_years": 4, "discount_rate": 0.1, "sensitivity_changes": [], "revenue": revenue}
    return parse_data(
        EconomicsCase, plant | terms | {"costs": {"construction": {"fixed": 1000}, **dict(costs)}} | fields
    )


def appraise(*args, **fields):
    return run_economics(project(*args, **fields))


def cost(result, item):
    return [getattr(year.costs, item) for year in result.years]


def codes(result):
    return [warning.code for warning in result.warnings]


def test_both_shandong_figures_are_reproduced():
    prices = {"discharge_price_per_mwh": 700, "charge_price_per_mwh": 100, "charge_fees_per_mwh": 99 + 20}
    revenue = {
        "arbitrage": {"cycles_per_year": 330, **prices},
        "peak_shaving": {"price_per_mwh": 200, "hours_per_year": 1000},
    }
    result = appraise(revenue, power_mw=100, energy_mwh=200, round_trip_efficiency=0.85)
    assert result.margin_by_source == pytest.approx({"arbitrage": 24_816_000, "peak_shaving": 20_000_000})
    assert result.years[1].project_cash_flow == pytest.approx(44_816_000)


def test_regulation_pays_for_capacity_and_mileage_and_a_lease_ends():
    prices = {"capacity_price_per_mw_hour": 2, "mileage_per_mw_hour": 4, "mileage_price_per_mw": 3}
    regulation = {"capacity_mw": 0.5, "hours_per_year": 100, "performance_factor": 1.5, **prices}
    years = appraise(
        {"regulation": regulation, "leasing": LEASE["leasing"] | {"years": 2}, "growth_per_year": 0.1}
    ).years
    assert (years[1].revenue.regulation_capacity, years[1].revenue.regulation_mileage) == pytest.approx(
        (100, 900)
    )
    assert [year.revenue.leasing for year in years] == pytest.approx([0, 400, 440, 0, 0])


def test_every_cost_item_reaches_the_cash_flow_and_the_levelised_cost():
    costs = {
        "construction": {"per_mw": 300, "per_mwh": 250, "fixed": 200},
        "labour": {"per_year": 30, "per_mwh": 0.1},
        "maintenance": {"share_of_construction": 0.02},
        "auxiliary_power": {"mwh_per_year": 3, "price_per_mwh": 2},
        "assessment": {"mwh_per_year": 1, "price_per_mwh": 7},
        "disposal": {"per_mwh": 4, "residual_rate": 0.1},
        "other": {"per_year": 1},
    }
    result = appraise(TRADE, costs, degradation={"policy": "top_up", "cycle_life": 1000, "cost_per_mwh": 250})
    # Charging 200, labour 46, maintenance 20, own use 6, assessment 7, other 1, and 2% of 2 MWh for 10.
    spent = np.array([1000, 290, 290, 290, 290 + 8 - 100])
    assert [year.project_cash_flow for year in result.years] == pytest.approx([0, 800, 800, 800, 800] - spent)
    assert result.levelised_cost_per_mwh == pytest.approx(
        npf.npv(0.1, spent) / npf.npv(0.1, [0, 160, 160, 160, 160])
    )
    assert list(dict(result.annual_factors).values()) == pytest.approx([npf.pmt(0.1, 4, -1), 0.9 / 4, 0.066])


@pytest.mark.parametrize(
    ("cycle_life", "bought", "capacity"),
    [
        (200, [0, 1, 0, 0], [0.95, 0.85, 0.95, 0.85]),
        (250, [0, 0, 1, 0], [0.96, 0.88, 0.9, 0.92]),
        (50, [2, 2, 2, 1], [0.9] * 4),
    ],
)
def test_a_worn_store_earns_less_and_is_replaced(cycle_life, bought, capacity):
    result = appraise(
        TRADE | LEASE, degradation={"policy": "replace", "cycle_life": cycle_life, "cost_per_mwh": 50}
    )
    assert cost(result, "replacement")[1:] == pytest.approx(np.multiply(bought, 100))
    assert [year.revenue.arbitrage for year in result.years[1:]] == pytest.approx(np.multiply(capacity, 800))
    assert result.years[2].revenue.leasing == 400


def test_a_top_up_buys_the_fade_at_each_years_price():
    rule = {
        "policy": "top_up",
        "calendar_fade_per_year": 0.05,
        "cost_per_mwh": 100,
        "cost_growth_per_year": -0.5,
    }
    assert cost(appraise(degradation=rule), "replacement") == pytest.approx([0, 5, 2.5, 1.25, 0.625])


def test_a_loan_is_repaid_as_an_annuity_or_in_equal_parts():
    loan = {"share": 0.6, "interest_rate": 0.05, "years": 3}
    assert cost(appraise(loan=loan), "interest") == pytest.approx([0, *npf.ipmt(0.05, [1, 2, 3], 3, -600), 0])
    even = appraise(loan=loan | {"repayment": "equal_principal"}, tax={"income_tax_rate": 0.2})
    assert [year.loan_repayment for year in even.years] == pytest.approx([-600, 200, 200, 200, 0])
    # Profit is 400 - 250 of depreciation, less interest of 30, 20 and 10 for the owner.
    assert [year.equity_cash_flow for year in even.years] == pytest.approx([-400, 146, 154, 162, 370])
    assert [year.project_cash_flow for year in even.years] == pytest.approx([-1000, 370, 370, 370, 370])


@pytest.mark.parametrize(("carry", "taxed"), [(0, [400, 400, 400]), (1, [0, 400, 400]), (5, [0, 200, 400])])
def test_a_loss_offsets_later_profit_until_it_lapses(carry, taxed):
    result = appraise(tax={"income_tax_rate": 0.25, "depreciation_years": 1, "loss_carry_years": carry})
    assert cost(result, "income_tax") == pytest.approx(np.divide([0, 0, *taxed], 4))


def test_vat_on_construction_is_recovered_before_any_is_paid():
    result = appraise(tax={"vat_rate": 0.1, "surcharge_rate": 0.5})
    assert cost(result, "vat") == pytest.approx([100, -40, -40, -20, 0])
    assert cost(result, "surcharges") == pytest.approx([0, 0, 0, 10, 20])


def test_the_example_balances_and_agrees_with_numpy_financial():
    example = example_economics()
    assert EconomicsCase.model_validate_json(example.model_dump_json()) == example
    result = run_economics(example)
    for view in ("project", "equity"):
        flows, returns = [getattr(year, f"{view}_cash_flow") for year in result.years], getattr(result, view)
        assert (returns.npv, returns.irr) == pytest.approx((npf.npv(0.06, flows), npf.irr(flows)), rel=1e-9)
    for year in result.years:
        net = sum(dict(year.revenue).values()) - sum(dict(year.costs).values())
        assert year.equity_cash_flow == pytest.approx(net + year.residual_value - year.loan_repayment)
    written_off = sum(year.depreciation + year.residual_value for year in result.years)
    assert written_off == pytest.approx(sum(cost(result, "construction") + cost(result, "replacement")))
    assert all(len(row) == len(table.columns) for table in economics_tables(result) for row in table.rows)


@settings(max_examples=60)
@given(st.integers(1, 5000), st.lists(st.integers(1, 1000), min_size=1, max_size=60), st.floats(0, 1))
def test_npv_and_irr_agree_with_numpy_financial(outlay, income, rate):
    flows = np.array([-outlay, *income], dtype=float)
    returns = returns_of(flows, rate)
    assert (returns.npv, returns.irr) == pytest.approx((npf.npv(rate, flows), npf.irr(flows)), abs=1e-8)
    assert returns.irr_status == "unique"


def test_a_project_with_no_irr_says_so():
    result = appraise(costs={"labour": {"per_year": 500}})
    assert (result.project.irr, result.project.irr_status, result.project.payback_years) == (
        None,
        "none",
        None,
    )
    assert (
        result.warnings[0].detail
        == "The project cash flow has no IRR: its NPV is negative at every discount rate."
    )
    assert result.levelised_cost_per_mwh is None


def test_a_project_with_two_irrs_lists_both():
    lease = {"leasing": {"capacity_mw": 1, "price_per_mw_year": 2300}}
    result = appraise(lease, {"disposal": {"per_mwh": 1810}}, life_years=2)
    assert (result.project.irr, result.project.irr_status) == (pytest.approx(0.2), "several")
    assert "10.00%, 20.00%" in result.warnings[0].detail


def test_payback_is_the_last_time_that_the_total_turns_positive():
    assert appraise().project.payback_years == pytest.approx(2.5)
    assert appraise().project.discounted_payback_years == pytest.approx(3 + 5.259 / 273.2, abs=1e-4)
    assert returns_of(np.array([-100.0, 150, -100, 200]), 0).payback_years == pytest.approx(2.25)


def test_each_sensitivity_row_is_the_case_run_again_with_that_change():
    def varied(built=1000, sale=5, buy=1, wage=50, new=50, cycles=300, rate=0.1, **fields):
        trade = TRADE["arbitrage"] | {"discharge_price_per_mwh": sale, "charge_price_per_mwh": buy}
        costs = {"construction": {"fixed": built}, "labour": {"per_year": wage}}
        rule = {"policy": "replace", "cycle_life": cycles, "cost_per_mwh": new}
        return appraise(
            {"arbitrage": trade},
            costs,
            degradation=rule,
            discount_rate=rate,
            tax={"income_tax_rate": 0.2},
            **fields,
        )

    halved = {"built": 500, "sale": 2.5, "buy": 0.5, "wage": 25, "new": 25, "cycles": 150, "rate": 0.05}
    for row, (name, value) in zip(
        varied(sensitivity_changes=[-0.5]).sensitivity, halved.items(), strict=True
    ):
        again = varied(**{name: value})
        assert (row.npv, row.irr) == pytest.approx((again.project.npv, again.project.irr))
        assert row.levelised_cost_per_mwh == pytest.approx(again.levelised_cost_per_mwh)


def test_a_backtest_is_scaled_to_a_year_without_its_wear_cost():
    result = appraise({"backtest": {"result": BACKTEST | {"warnings": []}}})
    assert result.years[1].project_cash_flow == pytest.approx(73 * (40 + 20 - 2))
    assert (result.cycles_per_year, result.years[1].costs.assessment) == pytest.approx((730, 146))
    assert codes(result) == ["net_energy_revenue", "size_unchecked", "wear_left_out", "short_run"]
    chosen = appraise({"backtest": {"result": BACKTEST, "strategy": "paper", "days_per_year": 330}})
    assert chosen.margin_by_source == pytest.approx({"backtest": 66 * 20})


def test_a_short_run_says_what_it_would_gain_again_in_every_repeat():
    def caution(**fields):
        plant = battery(initial_soc=0.5, discharge_efficiency=0.8)
        run = operate(plant, [10] * 12 + [50] * 12, currency="CNY", **fields).model_dump(mode="json")
        [detail] = [
            w.detail
            for w in appraise({"operation": {"result": run}}, power_mw=10, energy_mwh=10).warnings
            if w.code == "short_run"
        ]
        return detail

    assert caution().endswith("may not be typical.")
    assert "discharges 8 MWh, and its charging returns 4 " in caution(final_soc=0)
    assert "counted 365 times a year" in caution(load_mw=[1] * 23 + [9], demand_charge_per_mw=1000)


def test_an_operation_result_in_a_file_brings_its_revenue_and_its_rainflow_count():
    curve = [{"depth": 0.5, "cycles": 7300}, {"depth": 1, "cycles": 2000}]
    plant = battery(energy_mwh=20, ageing={"cycle_life": curve, "replacement_cost_per_mwh": 1})
    files = {
        "day.json": operate(
            plant, [10, 50] + [30] * 21 + [31], currency="CNY", import_limit_mw=[10] + [0] * 23
        )
        .model_dump_json()
        .encode()
    }
    revenue = inline_results({"revenue": {"operation": {"result": "day.json"}}}, files.get)["revenue"]
    case = project(revenue, power_mw=10, energy_mwh=20, degradation={"policy": "top_up", "cost_per_mwh": 1})
    result = run_economics(EconomicsCase.model_validate_json(case.model_dump_json()))
    assert (result.years[1].revenue.arbitrage, result.years[1].costs.charging) == pytest.approx(
        (365 * 500, 365 * 100)
    )
    assert result.store_life_years == pytest.approx(20)


def test_a_file_that_is_not_json_is_named():
    with pytest.raises(InvalidInput, match=r"revenue\.backtest\.result, from 'run\.json'"):
        inline_results(
            {"revenue": {"backtest": {"result": "run.json"}}}, lambda _: json.dumps(BACKTEST).encode()[:-1]
        )


def test_duties_that_cannot_fit_in_a_year_are_flagged():
    assert "overcommitted" in codes(appraise({"peak_shaving": {"price_per_mwh": 1, "hours_per_year": 5000}}))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"discount_rate": 8}, "discount_rate"),
        ({"loan": {"share": 0.5, "interest_rate": 0, "years": 5}}, "loan.years is 5, beyond life_years 4"),
        ({"power_mw": 0.5}, "leasing.capacity_mw 1 is above"),
        ({"revenue": TRADE, "degradation": {"policy": "replace", "cost_per_mwh": 1}}, "cycle_life is needed"),
        (
            {"revenue": {"backtest": {"result": BACKTEST}}, "currency": "EUR"},
            "in CNY, and the case is in EUR",
        ),
        ({"revenue": {"backtest": {"result": BACKTEST, "strategy": "best"}}}, "paper, adaptive"),
        ({"revenue": {"backtest": {"result": "run.json"}}}, "only on the command line"),
        ({"revenue": {"operation": {"result": BACKTEST}}}, "revenue.operation.result.totals"),
    ],
)
def test_a_bad_case_is_refused_with_its_cause(fields, cause):
    with pytest.raises(InvalidInput, match=cause):
        project(**fields)
