"""The headline figures must not turn on an accident of timing, of root finding or of size."""

import numpy as np
import numpy_financial as npf
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.engines.studies.economics.finance import returns_of
from app.errors import InvalidInput
from tests.engines.components.storage.assets import battery, hydro, operate
from tests.engines.studies.economics.test_economics import BACKTEST, TRADE, appraise, codes, project


def shandong(cycles, costs=(), **fields):
    """The store lasts 6,000 cycles, so at 300 a year it wears out on the project's last day."""
    trade = {"cycles_per_year": cycles, "discharge_price_per_mwh": 700, "charge_price_per_mwh": 100}
    return appraise(
        {"arbitrage": trade},
        {"construction": {"per_mwh": 1e6}, **dict(costs)},
        **{"power_mw": 100, "energy_mwh": 200, "round_trip_efficiency": 0.85},
        **{"life_years": 20, "discount_rate": 0.06},
        degradation={"policy": "replace", "cost_per_mwh": 600_000, "cycle_life": 6000},
        **fields,
    )


def test_a_store_bought_24_days_before_the_end_is_credited_with_its_unused_life():
    before, after = shandong(300), shandong(301)
    assert after.years[20].costs.replacement == pytest.approx(120e6)
    assert after.years[20].residual_value == pytest.approx(120e6 * (1 - 20 / 6000))
    assert [round(result.project.npv / 1e6) for result in (before, after)] == [113, 114]


@pytest.mark.parametrize("cycles", [300, 600, 900])
def test_npv_has_no_step_where_one_more_replacement_is_needed(cycles):
    fields = {"costs": {"disposal": {"per_mwh": 50_000}}, "tax": {"income_tax_rate": 0.25, "vat_rate": 0.13}}
    fewer, more = (shandong(cycles + change, **fields).project.npv for change in (1e-6, 0))
    assert fewer == pytest.approx(more, rel=1e-6)


def test_the_unused_life_of_a_replacement_is_not_depreciated():
    result = appraise(TRADE, degradation={"policy": "replace", "cycle_life": 250, "cost_per_mwh": 50})
    # The second store has done 150 of its 250 cycles.
    assert result.years[4].residual_value == pytest.approx(40)
    assert sum(year.depreciation for year in result.years) == pytest.approx(1000 + 60)


def test_the_irr_beside_a_positive_npv_is_where_npv_falls_through_zero():
    loan = {"share": 0.7, "interest_rate": 0.04, "years": 15}
    result = shandong(301, {"disposal": {"per_mwh": 600_000}}, loan=loan)
    flows = [year.equity_cash_flow for year in result.years]
    assert (result.equity.irr_status, result.equity.npv > 0) == ("several", True)
    assert result.equity.irr > 0.06
    assert npf.npv(result.equity.irr - 1e-6, flows) > 0 > npf.npv(result.equity.irr + 1e-6, flows)
    plain = shandong(301, loan=loan)
    assert plain.equity.irr == pytest.approx(npf.irr([year.equity_cash_flow for year in plain.years]))
    assert round(plain.equity.irr, 2) == 0.27


def test_a_cost_of_borrowing_is_not_given_as_a_return():
    loan = {"share": 1, "interest_rate": 0, "years": 4}
    result = appraise(costs={"disposal": {"per_mwh": 200}}, loan=loan)
    assert [year.equity_cash_flow for year in result.years] == pytest.approx([0, 150, 150, 150, -250])
    assert (result.equity.irr, result.equity.irr_status) == (None, "none")
    assert "only rises through zero" in result.warnings[-1].detail


@settings(max_examples=100)
@given(st.integers(1, 3000), st.lists(st.integers(-1000, 1000), min_size=1, max_size=12))
def test_an_investment_with_a_positive_npv_has_an_irr_above_its_discount_rate(outlay, later):
    returns = returns_of(np.array([-outlay, *later], dtype=float), 0.0731)
    assert returns.npv <= 0 or returns.irr > 0.0731


def imported(asset):
    return {"operation": {"result": operate(asset, [20, 100], currency="CNY").model_dump(mode="json")}}


@pytest.mark.parametrize(("power_mw", "energy_mwh"), [(10, 10), (5, 40), (20, 40), (10, 44)])
def test_an_operation_of_another_size_is_refused_with_both_sizes(power_mw, energy_mwh):
    both = f"result is for 10 MW / 40 MWh, and the case is for {power_mw} MW / {energy_mwh} MWh"
    with pytest.raises(InvalidInput, match=both):
        project(imported(battery(energy_mwh=40)), power_mw=power_mw, energy_mwh=energy_mwh)


def test_a_reservoir_may_be_rated_by_the_energy_that_it_delivers():
    assert "size_unchecked" not in codes(appraise(imported(hydro()), power_mw=100, energy_mwh=157))
    with pytest.raises(InvalidInput, match=r"100 MW / 196\.2 MWh"):
        project(imported(hydro()), power_mw=100, energy_mwh=100)


@pytest.mark.parametrize(
    ("facts", "size"),
    [({"power_mw": 2, "energy_mwh": 2}, "2 MW / 2 MWh"), ({"soc_min": 0.4, "soc_max": 0.6}, "about 8 MWh")],
)
def test_a_backtest_of_another_size_is_refused(facts, size):
    with pytest.raises(InvalidInput, match=f"result is for {size}, and the case is for 1 MW / 2 MWh"):
        project({"backtest": {"result": BACKTEST | facts}})
