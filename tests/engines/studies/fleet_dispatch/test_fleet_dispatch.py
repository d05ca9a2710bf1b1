import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from app.engines.studies.fleet_dispatch.case import FleetCase
from app.engines.studies.fleet_dispatch.checker import check_fleet
from app.engines.studies.fleet_dispatch.example import example_fleet
from app.engines.studies.fleet_dispatch.run import run_fleet
from app.engines.studies.fleet_dispatch.tables import fleet_tables
from app.errors import InvalidInput
from app.schema import parse_data
from tests.engines.components.storage.assets import ASSETS, battery, hydro, machine

TREE = {
    "N": ("national", None),
    "R": ("regional", "N"),
    "P": ("provincial", "R"),
    "L1": ("local", "P"),
    "L2": ("local", "P"),
}


def member(name, asset, cost=0, area="L1", voltage_kv=110):
    offers = {"charge_cost_per_mwh": cost, "discharge_cost_per_mwh": cost}
    return {"name": name, "area": area, "voltage_kv": voltage_kv, "side": "grid", "asset": asset, **offers}


def fleet(assets, target, limits=None, centre="N", tree=TREE, **fields):
    limits = limits or {}
    centres = [
        {"name": name, "level": level, "parent": parent}
        | dict.fromkeys(["export_limit_mw", "import_limit_mw"], limits.get(name))
        for name, (level, parent) in tree.items()
    ]
    case = {"currency": "CNY", "step_seconds": 3600, "centres": centres, "assets": assets}
    return parse_data(FleetCase, case | {"target": {"centre": centre, "power_mw": target}} | fields)


def dispatch(*args, **fields):
    result = run_fleet(fleet(*args, **fields))
    assert result.violations == []
    return result


FULL = battery(initial_soc=1)
PAIR = [member("cheap", FULL, 10), member("dear", FULL, 50, area="L2")]


@pytest.mark.parametrize(
    ("levels", "centres"),
    [
        ({}, ["N", "R", "R", "P", "P", "L1", "L1"]),
        ({"regional_kv": 330, "provincial_kv": 110}, ["N", "R", "R", "R", "P", "P", "L1"]),
    ],
)
def test_voltage_decides_who_controls_an_asset(levels, centres):
    assets = [member(f"{kv} kV", FULL, voltage_kv=kv) for kv in (1000, 750, 500, 330, 220, 110, 10)]
    assert [asset.centre for asset in dispatch(assets, [1], voltage_levels=levels).assets.values()] == centres


def test_the_cheap_asset_runs_until_its_section_binds():
    result = dispatch(PAIR, [8, 3], {"L1": [5, 20]})
    assert result.assets["cheap"].power_mw == pytest.approx([5, 3])
    assert result.centres["L2"].power_mw == pytest.approx([3, 0])
    assert result.total_cost == result.centres["N"].cost == pytest.approx(80 + 150)


def test_cheap_energy_is_saved_for_the_step_that_needs_both_assets():
    assets = [PAIR[0], member("dear", battery(initial_soc=1, energy_mwh=100), 50)]
    assert dispatch(assets, [10, 20]).assets["cheap"].power_mw == pytest.approx([0, 10])


def test_shortfall_is_given_per_step_and_comes_as_late_as_it_can():
    result = dispatch(PAIR[:1], [-4, 6, 6, -15])
    assert result.shortfall_mw == pytest.approx([-4, 0, 2, -5])
    assert result.shortfall_mwh == pytest.approx(11)
    assert "3 of 4 steps, first in step 0, and by most in step 3: 5 MW" in result.warnings[0].detail


def test_an_asset_dearer_than_the_shortfall_is_not_called():
    assert dispatch(PAIR, [15], shortfall_cost_per_mwh=30).shortfall_mw == pytest.approx([5])


def test_flexibility_is_summed_upward_through_section_limits():
    assets = [*PAIR, member("big", battery(initial_soc=0.5, discharge_efficiency=0.8), 99, voltage_kv=500)]
    centres = dispatch(assets, [2, 0], {"L1": 3, "P": 12}).centres
    assert [centres[name].flexibility.discharge_mw[0] for name in TREE] == pytest.approx([16, 16, 12, 3, 10])
    assert centres["N"].flexibility.discharge_mwh == pytest.approx([24, 22])
    assert centres["N"].flexibility.charge_mw == pytest.approx([5, 7])


def test_a_lower_centres_target_uses_only_its_own_assets_and_keeps_the_sections_above():
    result = dispatch(PAIR, [9], {"R": 7}, centre="L2")
    assert [centre.power_mw[0] for centre in result.centres.values()] == pytest.approx([7, 7, 7, 0, 7])
    assert [warning.code for warning in result.warnings] == ["shortfall", "assets_not_called"]


@pytest.mark.parametrize(("counterflow", "powers"), [(False, [0, 0]), (True, [40, -10])])
def test_a_call_below_a_minimum_power_is_met_only_by_counterflow(counterflow, powers):
    assets = [member("lake", hydro(initial_soc=1, turbine=machine(100, 0.8, 40))), member("empty", battery())]
    result = dispatch(assets, [30], allow_counterflow=counterflow)
    assert [asset.power_mw[0] for asset in result.assets.values()] == pytest.approx(powers)


def test_ageing_is_priced_at_the_rate_of_a_whole_cycle():
    ageing = {"cycle_life": [{"depth": 1, "cycles": 5000}], "replacement_cost_per_mwh": 100_000}
    assert dispatch([member("b", battery(initial_soc=1, ageing=ageing))], [4]).total_cost == pytest.approx(
        4 * 20
    )


@pytest.mark.parametrize(("seconds", "steps"), [(300, 288), (900, 768), (3600, 8784)])
def test_each_time_scale_runs_to_its_longest_horizon(seconds, steps):
    target = [(-1) ** (step // 12) / 2 for step in range(steps)]
    assets, tree = [member("b", FULL)], {"L1": ("local", None)}
    result = dispatch(assets, target, centre="L1", tree=tree, step_seconds=seconds)
    assert result.assets["b"].soc[11] == pytest.approx(1 - 0.6 * seconds / 3600)
    assert result.shortfall_mwh == 0
    with pytest.raises(InvalidInput, match=f"at most .* \\({steps}\\)"):
        fleet(assets, [*target, 0], step_seconds=seconds)


_places = st.tuples(st.integers(0, 100), st.sampled_from(["L1", "L2"]), st.sampled_from([10, 220, 500, 1000]))
_limits = st.dictionaries(st.sampled_from(list(TREE)), st.integers(0, 80))
_target = st.lists(st.integers(-150, 150), min_size=1, max_size=6)


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.one_of(*ASSETS.values()), _places), min_size=1, max_size=4),
    _target,
    _limits,
    st.booleans(),
)
def test_instructions_add_up_at_every_level(assets, target, limits, counterflow):
    members = [member(f"a{k}", asset, *place) for k, (asset, place) in enumerate(assets)]
    result = dispatch(members, target, limits, allow_counterflow=counterflow, mip_gap=0.2)
    for name, centre in result.centres.items():
        parts = [asset.power_mw for asset in result.assets.values() if asset.centre == name]
        parts += [result.centres[child].power_mw for child, (_, parent) in TREE.items() if parent == name]
        assert centre.power_mw == pytest.approx(np.sum([[0] * len(target), *parts], axis=0), abs=1e-9)
        assert max(map(abs, centre.power_mw)) <= limits.get(name, np.inf) + 1e-4
    assert np.add(result.centres["N"].power_mw, result.shortfall_mw) == pytest.approx(target, abs=1e-5)
    assert np.sum(list(result.power_by_side_mw.values()), axis=0) == pytest.approx(
        result.centres["N"].power_mw, abs=1e-9
    )


@settings(max_examples=20)
@given(st.lists(st.tuples(ASSETS["battery"], st.integers(1, 100)), min_size=1, max_size=3), _target)
def test_the_cost_is_that_of_a_linear_program_with_a_balance_for_every_step(assets, target):
    steps, sign = len(target), np.sign(target)
    lag = np.subtract.outer(range(steps), range(steps))
    rows, limits = [np.tile(np.eye(steps), len(assets))], [np.abs(target)]
    for k, (asset, _) in enumerate(assets):
        kept = (1 - asset["self_discharge_per_day"]) ** (1 / 24)
        gain = np.where(sign > 0, -1 / asset["discharge_efficiency"], asset["charge_efficiency"])
        moved = np.kron(np.eye(len(assets))[k], np.tril(kept**lag) * gain)
        idle = (
            (asset["initial_soc"] - asset["soc_min"]) * asset["energy_mwh"] * kept ** np.arange(1, steps + 1)
        )
        rows += [moved, -moved]
        limits += [(asset["soc_max"] - asset["soc_min"]) * asset["energy_mwh"] - idle, idle]
    bounds = [(0, asset["power_mw"]) for asset, _ in assets for _ in target]
    costs = np.repeat([cost - 500 for _, cost in assets], steps)
    best = linprog(costs, np.vstack(rows), np.concatenate(limits), bounds=bounds).fun
    result = dispatch(
        [member(f"b{k}", *asset) for k, asset in enumerate(assets)], target, shortfall_cost_per_mwh=500
    )
    assert result.total_cost + 500 * (result.shortfall_mwh - sum(np.abs(target))) == pytest.approx(
        best, rel=5e-4, abs=1e-3
    )


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"assets": PAIR * 2}, "2 assets are named 'cheap'"),
        ({"assets": [member("b", FULL, area="X")]}, "its area 'X' is not a centre"),
        ({"assets": [member("b", FULL, area="P")]}, "110 kV belongs to a local centre"),
        ({"centre": "X"}, "target.centre 'X'"),
        ({"tree": TREE | {"N": ("national", "L1")}}, "parent cannot be local"),
        ({"tree": TREE | {"P": ("provincial", "X")}}, "parent 'X' is not a centre"),
        ({"tree": TREE | {"P": ("provincial", None)}}, "'N' and 'P' have none"),
        ({"limits": {"P": [1, 2]}}, "export_limit_mw of centre 'P' has 2 values"),
        ({"voltage_levels": {"provincial_kv": 600}}, "regional_kv"),
        ({"step_seconds": 60}, "step_seconds"),
        ({"assets": PAIR * 60, "target": [1] * 8760}, "above 1,000,000"),
        ({"assets": PAIR * 2, "target": [1] * 8760, "allow_counterflow": True}, "at most 20,000"),
    ],
)
def test_a_bad_case_is_refused_with_its_cause(changes, cause):
    with pytest.raises(InvalidInput, match=cause):
        fleet(**{"assets": PAIR, "target": [1]} | changes)


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"limits": {"P": 14}}, "section"),
        ({"target": [14]}, "target"),
        ({"target": [16]}, "shortfall"),
        ({"target": [-15]}, "counterflow"),
        ({"target": [15, 0]}, "incomplete"),
        ({"centre": "L1"}, "control"),
        ({"voltage_levels": {"provincial_kv": 110}}, "control"),
        ({"tree": TREE | {"L2": ("local", "R")}}, "sum"),
        ({"assets": [member("cheap", FULL, 11), PAIR[1]]}, "money"),
        ({"assets": [member("cheap", battery(initial_soc=0.9), 10), PAIR[1]]}, "energy_balance"),
    ],
)
def test_the_checker_finds_instructions_that_break_their_case(changes, code):
    other = fleet(**{"assets": PAIR, "target": [15]} | changes)
    assert code in {found.code for found in check_fleet(other, dispatch(PAIR, [15]))}


def test_the_example_survives_a_round_trip_and_fills_its_tables():
    example = example_fleet()
    assert FleetCase.model_validate_json(example.model_dump_json()) == example
    result = run_fleet(example)
    assert result.violations == result.warnings == []
    tables = fleet_tables(result)
    assert [len(table.rows) for table in tables] == [96, 6 * 96, 6 * 96, 6, 12]
    assert all(len(row) == len(table.columns) for table in tables for row in table.rows)
