import json
import re
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from app.engines.solver.highs import Infeasible
from app.engines.studies.storage_operation.checker import check_operation
from app.engines.studies.storage_operation.example import example_operation
from app.engines.studies.storage_operation.run import run_operation
from app.engines.studies.storage_operation.tables import operation_tables
from app.errors import InvalidInput
from tests.engines.components.storage.assets import (
    ASSETS,
    air,
    battery,
    case_of,
    hydro,
    hydrogen,
    machine,
    operate,
)

PV = {"renewable_mw": [0, 18, 16, 6], "export_limit_mw": 10}


def test_a_load_is_shaved_to_the_level_that_the_energy_allows():
    result = operate(battery(), objective="peak_shaving", load_mw=[10, 10, 30, 26, 10])
    assert (result.without_storage.peak_import_mw, result.with_storage.peak_import_mw) == pytest.approx(
        (30, 23)
    )
    assert result.totals.discharged_mwh == pytest.approx(10)
    assert result.totals.energy_revenue is None


def test_shaving_comes_first_and_prices_choose_among_the_ways_to_do_it():
    result = operate(battery(), [60, 50, 1], objective="peak_shaving", load_mw=[5, 5, 30])
    assert result.power_mw == pytest.approx([0, -10, 10], abs=1e-5)


@pytest.mark.parametrize(("charge", "peak"), [(40, 30), (60, 20)])
def test_a_demand_charge_is_weighed_against_prices(charge, peak):
    result = operate(battery(), [50, 0], load_mw=[5, 30], demand_charge_per_mw=charge)
    assert result.with_storage.peak_import_mw == pytest.approx(peak)
    assert result.totals.total_revenue == pytest.approx((30 - peak) * (charge - 50))


def test_absorption_is_bounded_by_the_room_to_export_it_later():
    plant = battery(discharge_efficiency=0.5)
    result = operate(plant, objective="renewable_absorption", **PV)
    # 4 MW of room in the last hour empties 8 MWh.
    assert (result.without_storage.curtailed_mwh, result.with_storage.curtailed_mwh) == pytest.approx((14, 6))
    assert result.with_storage.curtailment_rate == pytest.approx(6 / 40)


def test_a_curtailment_limit_forces_cycling_that_does_not_pay():
    plant = battery(wear_cost_per_mwh=10)
    assert operate(plant, [5] * 4, **PV).totals.charged_mwh == 0
    limited = operate(plant, [5] * 4, max_curtailment_rate=0.3, **PV)
    assert limited.totals.total_revenue == pytest.approx(2 * (5 - 20))
    assert limited.totals.charging_cost == pytest.approx(0)


def test_negative_prices_do_not_make_it_run_both_ways():
    result = operate(battery(charge_efficiency=0.5, initial_soc=1), [-100, -100])
    assert result.power_mw == pytest.approx([5, -10])


@settings(max_examples=4)
@given(st.lists(st.integers(-50, 100), min_size=4, max_size=4))
def test_the_schedule_is_the_best_of_every_sequence_of_modes(prices):
    modes = [((0, 0), 0), ((-100, -70), 0.9), ((40, 100), 1 / 0.8)]
    best = 0
    for chosen in product(modes, repeat=4):
        bounds, factors = zip(*chosen, strict=True)
        drawn = np.tril(np.ones((4, 4))) * factors
        found = linprog(np.negative(prices), np.vstack([drawn, -drawn]), [98.1] * 8, drawn[-1:], [0], bounds)
        best = max(best, -found.fun) if found.success else best
    plant = hydro(pump=machine(100, 0.9, 70), turbine=machine(100, 0.8, 40), initial_soc=0.5)
    assert operate(plant, prices, mip_gap=0).totals.total_revenue == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize(
    ("asset", "fields", "cause"),
    [
        (battery(), {"load_mw": [0, 0, 25, 0], "import_limit_mw": 12}, "step 2: import is 3 MW above"),
        (battery(), {**PV, "max_curtailment_rate": 0.05}, "rate is 10.00%, above max_curtailment_rate 0.05"),
        (battery(power_mw=2), {"final_soc": 1}, "ends 2 MWh below final_soc"),
        (
            hydro(pump=machine(100, 0.9, 100), turbine=machine(100, 0.8, 100)),
            {"final_soc": 0.01},
            "final_soc",
        ),
        (
            battery(power_mw=0.01, soc_min=0.5, initial_soc=0.5, self_discharge_per_day=0.9),
            {},
            "Self-discharge",
        ),
        (
            battery(soc_min=0.1, initial_soc=0.1, self_discharge_per_day=0.001),
            {"renewable_mw": [0, 9, 9, 0], "import_limit_mw": 0},
            "step 0: import .* The cause is self_discharge_per_day",
        ),
        (battery(power_mw=2, self_discharge_per_day=0.001), {"final_soc": 1}, r"its initial_soc\)\.$"),
    ],
)
def test_an_impossible_case_names_the_limit(asset, fields, cause):
    with pytest.raises(Infeasible, match=cause):
        operate(asset, [1] * 4, **fields)


@pytest.mark.parametrize(
    ("asset", "fields", "cause"),
    [
        (battery(soc_min=0.2), {}, "initial_soc 0 is outside"),
        (hydro(soc_max=0.9), {"final_soc": 1}, "final_soc 1 is outside"),
        (battery(), {"load_mw": [1]}, "load_mw has 1 values, and price_per_mwh has 2"),
        (battery(), {"import_limit_mw": [1, None]}, "import_limit_mw.by_step.1"),
        (battery(), {"objective": "peak_shaving"}, "needs load_mw"),
        (battery(), {"max_curtailment_rate": 0.1}, "needs renewable_mw"),
        (battery(), {"heat_price_per_mwh": 5}, "needs a hydrogen asset"),
        (hydro(pump=machine(10, 0.9, 20)), {}, "pump: min_power_mw 20 is above"),
        (air({"wall_temperature_k": 35}), {}, "wall_temperature_k"),
        (air({"min_pressure_bar": 30}), {}, "expansion ratios need 47.27 bar"),
        (air({"max_pressure_bar": 50.5}), {}, "must be above 50.86"),
        (air(compressor={**machine(60, 1), "stages": 12, "intake_temperature_k": 250}), {}, "burns fuel"),
    ],
)
def test_a_bad_case_is_refused_with_its_cause(asset, fields, cause):
    with pytest.raises(InvalidInput, match=cause):
        case_of(asset, [1, 2], **fields)


def test_power_far_beyond_the_store_does_not_drown_small_flows():
    result = operate(hydro(pump=machine(1e12, 0.9, 10), turbine=machine(1e12, 0.8)), [1, 100])
    assert result.power_mw == pytest.approx([-196.2 / 0.9, 196.2 * 0.8])


def test_a_plant_too_small_for_its_minimum_power_says_so():
    result = operate(hydro(reservoir_m3=1000, pump=machine(100, 0.9, 50)), [1, 100])
    assert (result.power_mw, [warning.code for warning in result.warnings]) == ([0, 0], ["cannot_run"])


@pytest.mark.parametrize(
    ("asset", "fields", "code"),
    [
        (battery(power_mw=3), {}, "power"),
        (battery(charge_efficiency=0.99), {}, "energy_balance"),
        (battery(soc_max=0.3), {}, "soc"),
        (battery(), {"final_soc": 0.5}, "final_soc"),
        (battery(), {"export_limit_mw": 9}, "connection"),
        (battery(), {"load_mw": [1] * 4}, "power_balance"),
        (battery(), {"renewable_mw": [0, 1, 1, 0]}, "curtailment"),
        (battery(), {"max_curtailment_rate": 0.2}, "curtailment_rate"),
        (battery(wear_cost_per_mwh=1), {}, "money"),
    ],
)
def test_the_checker_finds_a_schedule_that_breaks_its_case(asset, fields, code):
    result = operate(battery(), [1, 2, 3, 50], **PV)
    assert code in {
        found.code for found in check_operation(case_of(asset, [1, 2, 3, 50], **PV | fields), result)
    }


def test_the_checker_simulates_the_cavern_for_itself():
    prices = [1] * 9 + [100] * 7
    result = operate(air(initial_soc=0), prices)
    insulated = case_of(air({"heat_transfer_w_per_m2_k": 0}, initial_soc=0), prices)
    assert {found.code for found in check_operation(insulated, result)} == {"pressure", "cavern"}


def test_the_example_survives_a_round_trip_and_cuts_curtailment():
    example = example_operation()
    assert type(example).model_validate_json(example.model_dump_json()) == example
    result = run_operation(example)
    assert result.violations == result.warnings == []
    assert result.with_storage.curtailment_rate <= 0.05 < result.without_storage.curtailment_rate


@pytest.mark.parametrize(
    ("asset", "column"), [(hydro(), "volume_m3"), (hydrogen(), "heat_mw"), (air(), "pressure_bar")]
)
def test_the_schedule_table_has_times_and_the_technologys_own_state(asset, column):
    schedule = operation_tables(operate(asset, [1, 100], start="2026-01-01T00:00+08:00"))[0]
    assert column in schedule.columns
    assert schedule.rows[1][1].isoformat() == "2026-01-01T01:00:00+08:00"


@settings(max_examples=30)
@given(
    st.one_of(*ASSETS.values()),
    st.lists(
        st.tuples(st.integers(-50, 200), st.integers(0, 150), st.integers(0, 250)), min_size=2, max_size=8
    ),
    st.sampled_from([("peak_shaving", "peak_import_mw"), ("renewable_absorption", "curtailed_mwh")]),
)
def test_a_goal_that_comes_before_revenue_is_met_at_least_as_well_and_earns_no_more(asset, steps, goal):
    prices, load, renewable = map(list, zip(*steps, strict=True))
    # A battery that leaks could not always end where it began.
    asset = {field: value for field, value in asset.items() if field != "self_discharge_per_day"}
    site = {
        "load_mw": load,
        "renewable_mw": renewable,
        "export_limit_mw": 60,
        "demand_charge_per_mw": 5,
        "mip_gap": 0,
    }
    richest, aimed = operate(asset, prices, **site), operate(asset, prices, objective=goal[0], **site)
    rivals = (richest.with_storage, aimed.without_storage)
    assert getattr(aimed.with_storage, goal[1]) <= min(getattr(rival, goal[1]) for rival in rivals) + 1e-3
    assert aimed.totals.total_revenue <= richest.totals.total_revenue + 0.1


def test_the_assets_in_the_manual_run():
    manual = (Path(__file__).resolve().parents[4] / "docs/models/storage-operation.md").read_text()
    assets = [json.loads(block) for block in re.findall(r"```json\n(.*?)```", manual, re.DOTALL)]
    assert [asset["technology"] for asset in assets] == list(ASSETS)
    for asset in assets:
        result = operate(asset, [10, 10, 1000, 1000])
        assert (result.totals.total_revenue > 0, result.warnings) == (True, [])
