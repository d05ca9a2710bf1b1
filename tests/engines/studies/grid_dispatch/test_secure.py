import numpy as np
import pytest

from app.engines.studies.grid_dispatch import tree_search
from app.engines.studies.grid_dispatch.case import GridCase
from app.engines.studies.grid_dispatch.example import example
from app.engines.studies.grid_dispatch.nadir_planes import MARGIN_HZ
from app.engines.studies.grid_dispatch.result import GridResult
from app.engines.studies.grid_dispatch.run import run_dispatch
from app.engines.studies.grid_dispatch.tables import result_tables
from tests.engines.studies.grid_dispatch.systems import battery, hours, nadir_by_scipy, solve, system, unit


@pytest.fixture(scope="module")
def day():
    progress = []
    result = run_dispatch(example(), progress.append)
    return example().model_dump(), result, progress


def assert_every_step_is_secure(fields, result, tripped=None):
    assert result.violations == result.frequency.insecure_steps == []
    assert max(result.frequency.rocof_hz_per_s) <= fields["frequency"]["max_rocof_hz_per_s"]
    nadirs = [nadir_by_scipy(fields, result, step, tripped) for step in range(len(result.load_mw))]
    assert result.frequency.nadir_hz == pytest.approx(nadirs, abs=2e-4)
    assert 49.5 <= min(nadirs) < 49.505


def test_every_step_passes_an_independent_simulation(day):
    assert_every_step_is_secure(*day[:2])


def test_slow_governors_are_secure_too_and_lean_on_the_battery():
    fields = hours(2, 8, mip_gap=0.01)
    quick = solve(fields)
    fields["units"] = [each | {"governor_time_s": 5} for each in fields["units"]]

    slow = solve(fields)

    assert_every_step_is_secure(fields, slow)
    assert sum(slow.battery.pfr_mw) > sum(quick.battery.pfr_mw) + 100


def test_a_system_of_many_units_is_secure():
    fields = hours(6, 8, mip_gap=0.01)
    fields["units"] = [each | {"name": each["name"] + copy} for copy in "abc" for each in fields["units"]]
    fields["load_mw"] = [2 * mw for mw in fields["load_mw"]]
    fields["frequency"]["disturbance_mw"] = 300

    result = solve(fields)

    assert result.status == "optimal"
    assert min(nadir_by_scipy(fields, result, step) for step in range(2)) >= 49.5


def test_a_unit_that_trips_takes_its_inertia_and_reserve_with_it():
    dynamics = {"inertia_s": 6, "droop_gain_pu": 25, "governor_time_s": 1, "must_run": True}
    limits = {"min_hz": 49.5, "max_rocof_hz_per_s": 1, "deadband_hz": 0.033}
    limits["failures"] = [{"name": "A trips", "unit": "A"}, {"name": "import", "loss_mw": [5, 10]}]
    units = unit("A", 20, 400, 10, **dynamics), unit("B", 50, 600, 30, **dynamics)
    fields = system([400, 500], *units, frequency=limits, battery=battery(pfr_cost_per_mwh=1))

    result = solve(fields)

    assert result.frequency.failure == ["A trips"] * 2
    assert result.frequency.loss_mw == result.units["A"].power_mw
    assert max(result.units["A"].power_mw) < 200
    assert_every_step_is_secure(fields, result, tripped="A")


def test_the_largest_stated_loss_of_each_step_sets_the_rocof():
    limits = {"min_hz": 49, "max_rocof_hz_per_s": 1, "disturbance_mw": [10, 40, 0]}
    limits["failures"] = [{"name": "cable", "loss_mw": [20, 20, 0]}]
    generator = unit("A", 0, 500, 10, inertia_s=5, droop_gain_pu=25, governor_time_s=0.5)

    frequency = solve(system([100] * 3, generator, frequency=limits)).frequency

    assert frequency.failure[:2] == ["cable", "disturbance"]
    assert frequency.rocof_hz_per_s == pytest.approx([0.2, 0.4, 0])


def replay_low_wind(fields, result, errors):
    """Call the wind reserves in proportion. Returns what is not covered, the units' output and the SOC."""
    wind, store, step_hours = result.wind, result.battery, result.step_seconds / 3600
    lower, upper = np.array(wind.lower_mw), np.array(wind.upper_mw)
    missing = np.maximum(wind.power_mw - ((lower + upper) / 2 - errors * (upper - lower) / 2), 0)
    held = np.array([each.wind_reserve_mw for each in (*result.units.values(), store)])
    called = held * np.minimum(missing / np.maximum(held.sum(axis=0), 1e-9), 1)
    drawn = np.cumsum(called[-1]) * step_hours / fields["battery"]["discharge_efficiency"]
    output = called[:-1] + [each.power_mw for each in result.units.values()]
    return missing - called.sum(axis=0), output, store.soc_end - drawn / fields["battery"]["energy_mwh"]


def test_sampled_wind_paths_within_the_budget_are_covered(day):
    fields, result, _ = day
    random, budget = np.random.default_rng(0), int(fields["wind"]["budget"])
    paths = [random.permutation(24) < budget for _ in range(200)]
    paths += [np.minimum(random.dirichlet(np.ones(24)) * budget, 1) for _ in range(200)]
    paths += [np.roll(np.arange(24) < budget, shift) for shift in range(24)]
    free = [
        np.array(each.on) * each.max_mw - each.pfr_mw - np.array(each.sfr_mw)
        for each in result.units.values()
    ]
    for errors in paths:
        uncovered, output, soc = replay_low_wind(fields, result, errors)
        assert uncovered.max() < 1e-4
        assert (output - free).max() < 1e-4
        assert soc.min() > 0.1 - 1e-6


@pytest.mark.parametrize(("budget", "covered_mw"), [(0.5, 10), (1, 20), (2, 15), (3, 10)])
def test_the_battery_covers_only_as_much_low_wind_as_it_has_energy_for(budget, covered_mw):
    wind = {"lower_mw": [80] * 3, "upper_mw": [120] * 3, "budget": budget}
    dear = unit("A", 0, 100, 50, ramp_mw_per_step=0, initial={"on": False, "hours": 9})
    fields = system([100] * 3, dear | {"max_mw": 20 - covered_mw if budget > 1 else 0}, wind=wind)
    fields["battery"] = battery(initial_soc=0.3, wear_cost_per_mwh=100)

    result = solve(fields)

    scheduled = np.array(result.wind.power_mw) - (100 - 20 * min(budget, 1))
    assert np.sort(scheduled)[-max(int(budget), 1) :].sum() == pytest.approx(covered_mw * max(budget, 1))
    assert replay_low_wind(fields, result, np.clip(budget - np.arange(3), 0, 1))[2].min() > -1e-6


def test_soc_limits_hold_when_sfr_is_never_called_or_called_one_way_in_one_step(day):
    _, result, _ = day
    power, sfr = np.array(result.battery.power_mw), np.array(result.battery.sfr_mw)
    assert sfr.max() > 50
    for call in [np.zeros(24), *np.diag(sfr), *-np.diag(sfr)]:
        net = power + call
        soc = 0.5 - np.cumsum(np.where(net > 0, net / 0.95, net * 0.95)) / 800
        assert 0.1 - 1e-6 <= soc.min() <= soc.max() <= 0.9 + 1e-6


def test_cost_never_falls_as_the_budget_rises_and_a_budget_that_is_out_of_reach_says_so():
    wind = {"lower_mw": [20] * 3, "upper_mw": [100] * 3, "budget": 0.5}
    standby = unit("B", 0, 10, 0, cost={"linear": 20, "no_load": 100})
    fields = system([160] * 3, unit("A", 0, 110, 10), standby, wind=wind, budget_sweep=[3, 0, 0.5, 1, 2])

    result = solve(fields | {"battery": battery(wear_cost_per_mwh=1)})

    # Low wind takes 40 MW. A spares 10, B costs 100 an hour for 10 more, and the battery holds 50 MWh.
    assert [variant.budget for variant in result.budget_sweep] == [0, 0.5, 1, 2, 3]
    totals = [variant.total_cost for variant in result.budget_sweep]
    assert totals[:3] == [3000] * 3
    assert 3000 < totals[3] <= 3300
    assert result.budget_sweep[4].status == "infeasible"
    assert "the reserve for low wind is short" in result.budget_sweep[4].detail


@pytest.mark.parametrize("first", [0, 17])
def test_the_two_searches_prove_the_same_optimum(first, monkeypatch):
    fields = hours(first, first + 4, mip_gap=1e-4)
    by_tree = solve(fields)
    monkeypatch.setattr(tree_search, "suits", lambda case: False)

    by_highs = solve(fields)

    assert max(by_tree.gap, by_highs.gap) <= 1e-4
    # Either may end anywhere within the cuts' margin, which is worth this much of the battery's PFR.
    margin_cost = MARGIN_HZ / 0.467 * 60 * sum(by_tree.battery.pfr_mw)
    assert by_tree.total_cost == pytest.approx(
        by_highs.total_cost, abs=margin_cost + 1e-4 * by_tree.total_cost
    )


def test_progress_shows_incumbent_bound_and_gap(day):
    _, result, progress = day
    last = progress[-1]
    assert (last.incumbent, last.bound, last.gap) == pytest.approx(
        (result.total_cost, result.bound, result.gap)
    )
    assert [each.fraction for each in progress] == sorted(each.fraction for each in progress)


def test_case_and_result_survive_json_and_the_tables_are_rectangular(day):
    _, result, _ = day
    assert GridCase.model_validate_json(example().model_dump_json()).model_dump() == example().model_dump()
    assert GridResult.model_validate_json(result.model_dump_json()) == result
    tables = {table.name: table for table in result_tables(result)}
    assert {name: len(table.rows) for name, table in tables.items()} == {
        "system": 24,
        "units": 8 * 24,
        "costs": 12,
        "battery": 24,
        "frequency": 24,
    }
    assert all(len(row) == len(table.columns) for table in tables.values() for row in table.rows)
