import json

import numpy_financial as npf
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.engines.studies.registry import STUDIES
from app.engines.studies.storage_operation.run import run_operation
from app.engines.studies.storage_operation.sweep import SizeSweep
from app.engines.studies.storage_sizing.case import SizingCase
from app.engines.studies.storage_sizing.example import example_sizing
from app.engines.studies.storage_sizing.run import run_sizing
from app.engines.studies.storage_sizing.tables import sizing_tables
from app.errors import InvalidInput, SolverFailure
from app.schema import parse_data
from app.web.reports import describe

LOSSLESS = {"soc_min": 0, "soc_max": 1, "charge_efficiency": 1, "discharge_efficiency": 1}
# Steps of 6 hours. Only the middle two differ in price, and the site can export 2 MW.
DAY = {
    "currency": "EUR",
    "step_seconds": 21_600,
    "price_per_mwh": [100, 20, 100, 100],
    "export_limit_mw": 2,
    "import_limit_mw": 2,
    "power_mw": [1, 2, 3],
    "energy_mwh": [6, 12, 18],
    "battery": LOSSLESS,
    "life_years": 10,
    "discount_rate": 0.08,
    "costs": {"construction": {"per_mw": 100_000, "per_mwh": 100_000}},
}


def case(**changes):
    return parse_data(SizingCase, DAY | changes)


def sized(**changes):
    result = run_sizing(case(**changes))
    assert result.violations == []
    return result


def codes(result):
    return [warning.code for warning in result.warnings]


def test_every_size_has_the_npv_of_a_hand_calculation_and_they_are_ranked():
    result = sized()
    by_hand = {
        (mw, mwh): npf.npv(0.08, [-100_000 * (mw + mwh), *[365 * 80 * min(6 * mw, mwh, 12)] * 10])
        for mw in DAY["power_mw"]
        for mwh in DAY["energy_mwh"]
    }
    assert {(size.power_mw, size.energy_mwh): size.npv for size in result.sizes} == pytest.approx(by_hand)
    assert [size.npv for size in result.sizes] == pytest.approx(sorted(by_hand.values(), reverse=True))
    assert (result.best.power_mw, result.best.energy_mwh, result.status) == (2, 12, "optimal")
    assert result.best == result.sizes[0]
    assert result.economics.project.npv == result.best.npv
    assert codes(result) == ["known_prices", "short_run"]
    assert "upper bound" in result.warnings[0].detail


def test_short_lists_are_repeated_so_that_a_full_battery_carries_over():
    site = {"price_per_mwh": [20, 20, 100, 100], "power_mw": [1], "energy_mwh": [6], "mip_gap": 0}
    result = sized(**site)
    # The first day starts half full, and the last must end so.
    assert result.best.margin_per_year == pytest.approx(364.5 * 6 * 80)
    assert (result.days, codes(result).count("short_run")) == (1, 1)


_steps = st.lists(
    st.tuples(st.integers(-60, 150), st.integers(0, 9), st.integers(0, 4)), min_size=3, max_size=6
)
_AGEING = {
    "cycle_life": [{"depth": 0.4, "cycles": 20_000}, {"depth": 1, "cycles": 3000}],
    "replacement_cost_per_mwh": 100_000,
}


@settings(max_examples=15)
@given(
    _steps,
    st.sampled_from([{}, {"ageing": _AGEING}, {"self_discharge_per_day": 0.2}]),
    st.sampled_from([{}, {"curtailable": True, "import_fee_per_mwh": 9}, {"import_price": 40}]),
    st.permutations([(1, 2), (4, 2), (2, 11), (6, 12)]),
)
def test_a_size_earns_in_the_shared_model_what_it_earns_in_its_own(steps, design, tariff, sizes):
    prices, renewable, load = map(list, zip(*steps, strict=True))
    battery = {"soc_min": 0.1, "soc_max": 0.9, "charge_efficiency": 0.9, "discharge_efficiency": 0.8} | design
    site = {"step_seconds": 3600, "price_per_mwh": prices, "renewable_mw": renewable, "load_mw": load}
    sizing = case(**site, **tariff, battery=battery, import_limit_mw=None, demand_charge_per_mw=30, mip_gap=0)
    sweep = SizeSweep(sizing.operation(6, 12, 60))
    for size in sizes:
        shared, own = (run(sizing.operation(*size, 60)) for run in (sweep.run, run_operation))
        assert shared.violations == []
        assert shared.totals.total_revenue == pytest.approx(own.totals.total_revenue, abs=0.01)


def test_it_says_when_no_size_pays_and_when_the_best_is_at_the_edge():
    assert "no_size_pays" in codes(sized(costs={"construction": {"per_mwh": 1e6}}))
    [edge] = [warning for warning in sized(energy_mwh=[3, 6, 12]).warnings if warning.code == "best_at_edge"]
    assert "largest energy_mwh" in edge.detail


@pytest.mark.slow
def test_a_size_that_cannot_meet_the_sites_limits_is_listed_and_left_blank():
    result = sized(load_mw=[0, 0, 3.5, 0])
    assert {(size.power_mw, size.energy_mwh) for size in result.sizes} == {(2, 12), (2, 18), (3, 12), (3, 18)}
    assert (len(result.unsolved), result.status) == (5, "optimal")
    assert "1 MW / 6 MWh: No schedule meets every limit" in result.warnings[1].detail
    assert all(len(row) == len(table.columns) for table in sizing_tables(result) for row in table.rows)
    report = describe(STUDIES["storage-sizing"], result)
    [cells] = json.loads(report.charts[0].to_json())["data"]
    assert (cells["type"], cells["x"], cells["y"]) == ("heatmap", ["6", "12", "18"], ["1", "2", "3"])
    npv = {(size.power_mw, size.energy_mwh): size.npv / 1e3 for size in result.sizes}
    assert cells["z"][:2] == [[None] * 3, [None, npv[2, 12], npv[2, 18]]]
    with pytest.raises(SolverFailure, match=r"3 MW / 18 MWh: .*step 2: import is") as failure:
        sized(load_mw=[0, 0, 9, 0])
    assert failure.value.code == "infeasible"


def test_sizes_that_the_time_limit_does_not_reach_are_listed(solver_clock):
    solver_clock.seconds_per_solve = 10
    result = sized(time_limit_s=35)
    assert (len(result.sizes), result.status) == (4, "feasible")
    assert [size.code for size in result.unsolved] == ["time_limit"] * 5


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"power_mw": [1, 1]}, "power_mw has a size twice"),
        ({"energy_mwh": [0]}, "energy_mwh.0"),
        ({"load_mw": [1]}, "load_mw has 1 values"),
        ({"battery": LOSSLESS | {"soc_min": 1}}, "soc_min 1 must be below"),
        ({"loan": {"share": 1, "interest_rate": 0, "years": 11}}, "loan.years is 11, beyond life_years 10"),
        ({"degradation": {"policy": "replace", "cost_per_mwh": 1}}, "cycle_life is needed"),
    ],
)
def test_a_bad_case_is_refused_before_anything_is_solved(changes, cause):
    with pytest.raises(InvalidInput, match=cause):
        case(**changes)


def test_the_example_has_25_sizes_and_a_year_of_hours():
    example = example_sizing()
    assert (len(example.power_mw) * len(example.energy_mwh), len(example.price_per_mwh)) == (25, 8760)
    assert SizingCase.model_validate_json(example.model_dump_json()) == example


def test_the_study_runs_as_a_job(api):
    result = api.result("/studies/storage-sizing", DAY)
    assert (result["best"]["power_mw"], result["best"]["energy_mwh"], len(result["sizes"])) == (2, 12, 9)
