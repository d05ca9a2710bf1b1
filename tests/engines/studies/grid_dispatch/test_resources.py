"""Availability, energy budgets, trade, unserved load and several batteries, each worked out by hand."""

import pytest

from app.engines.solver.highs import Infeasible
from app.engines.studies.grid_dispatch.case import GridCase
from app.engines.studies.grid_dispatch.tables import result_tables
from app.errors import InvalidInput
from app.schema import parse_data
from tests.engines.studies.grid_dispatch.systems import battery, solve, system, unit

DEAR = unit("dear", 0, 300, 50)


def test_a_unit_follows_its_derating_and_is_off_when_out_of_service():
    cheap = unit("cheap", 20, 100, 10, must_run=True, available_mw=[100, 60, 0, 10, 500])

    result = solve(system([150] * 5, cheap, DEAR))

    assert result.units["cheap"].power_mw == [100, 60, 0, 0, 100]
    assert result.units["cheap"].on == [True, True, False, False, True]


@pytest.mark.parametrize("uses_ramp", [False, True])
def test_capacity_that_is_derated_is_no_reserve(uses_ramp):
    standby = unit("standby", 0, 100, 0, cost={"linear": 50, "no_load": 100})
    derated = unit("A", 0, 100, 10, available_mw=[100, 70], ramp_mw_per_step=50)

    result = solve(system([50, 50], derated, standby, reserves={"spinning_mw": 30, "uses_ramp": uses_ramp}))

    assert result.units["standby"].on == [False, True]


@pytest.mark.parametrize(("available_mw", "power_mw"), [([0, 0, 0], [0, 0, 0]), ([100, 100, 0], [60, 30, 0])])
def test_an_outage_ends_the_minimum_up_time_and_in_the_first_step_needs_no_ramp(available_mw, power_mw):
    limits = {"min_up_hours": 8, "ramp_mw_per_step": 30, "shutdown_limit_mw": 30}
    running = {"on": True, "hours": 1, "power_mw": 90}
    failing = unit("A", 20, 100, 10, available_mw=available_mw, initial=running, **limits)

    assert solve(system([150] * 3, failing, DEAR)).units["A"].power_mw == power_mw


def test_a_fixed_commitment_is_kept_and_the_other_steps_are_free():
    cheap = unit("cheap", 0, 100, 10, fixed_on=[None, False, None])
    dear = unit("dear", 20, 100, 50, fixed_on=[True, None, None])

    assert solve(system([50] * 3, cheap, dear)).units["dear"].power_mw == [20, 50, 0]


def test_a_fixed_commitment_against_a_minimum_time_is_explained():
    fixed = unit("A", 0, 100, 10, min_down_hours=3, fixed_on=[False, True])
    with pytest.raises(Infeasible, match="step 1: unit A would have to be on within its minimum down time"):
        solve(system([50, 50], fixed, DEAR))


def test_hydro_spends_each_days_energy_where_it_saves_most():
    hydro = unit("hydro", 0, 100, 0, daily_energy_mwh=[600, 240])

    result = solve(system([100, 150, 130, 100], hydro, unit("base", 0, 100, 10), DEAR, step_seconds=43_200))

    assert result.units["hydro"].power_mw == pytest.approx([0, 50, 20, 0])


@pytest.mark.parametrize(
    ("start_hour", "hydro_mw"),
    # From 23:00 the first step lies half in each day, so its 30 MW take 30 MWh from both.
    [(22, [15, 25]), (23, [30, 10])],
)
def test_hydros_days_end_at_midnight_also_within_a_step(start_hour, hydro_mw):
    hydro = unit("hydro", 0, 100, 0, daily_energy_mwh=[30, 50])
    fields = system([100, 100], hydro, DEAR, step_seconds=7200, start_hour=start_hour)

    assert solve(fields).units["hydro"].power_mw == pytest.approx(hydro_mw)


def test_one_value_fixes_the_commitment_in_every_step():
    result = solve(system([50, 50], unit("cheap", 0, 100, 10, fixed_on=False), DEAR))

    assert result.units["cheap"].on == [False, False]


@pytest.mark.parametrize(("model", "hydro_mw"), [("secure", 20), ("paper", 50)])
def test_under_secure_hydro_keeps_the_water_for_its_reserve(model, hydro_mw):
    hydro = unit("hydro", 0, 100, 0, daily_energy_mwh=50)
    flat = unit("flat", 0, 100, 10, ramp_mw_per_step=0, initial={"on": True, "hours": 9, "power_mw": 0})
    link = {"name": "tie", "import_limit_mw": 100, "price_per_mwh": 10}
    reserves = {"spinning_mw": 30, "uses_ramp": True}

    result = solve(system([80], hydro, flat, interconnectors=[link], reserves=reserves, model=model))

    assert result.units["hydro"].power_mw == [hydro_mw]


def test_a_budget_that_is_too_small_is_named():
    with pytest.raises(
        Infeasible, match=r"step 1: unit hydro would need 30\.0 MWh more than its daily energy"
    ):
        solve(system([50, 50], unit("hydro", 0, 100, 0, daily_energy_mwh=70)))


def test_trade_follows_its_prices_and_limits():
    link = {
        "name": "tie",
        "import_limit_mw": 30,
        "export_limit_mw": [0, 20, 20],
        "price_per_mwh": [-5, 40, 25],
    }
    link["export_price_per_mwh"] = [-5, 35, 15]

    result = solve(system([50] * 3, unit("A", 0, 100, 20), interconnectors=[link], step_seconds=1800))

    assert result.interconnectors["tie"].import_mw == [30, -20, 0]
    assert (result.costs.imports, result.costs.exports, result.total_cost) == (-75, -350, 1400 - 425)
    costs = next(table for table in result_tables(result) if table.name == "costs")
    assert costs.rows[-3:] == [("imports", -75), ("exports", -350), ("total", 975)]


def test_load_goes_unserved_only_where_supply_runs_out():
    result = solve(system([50, 130], unit("A", 0, 100, 10), unserved_load_cost_per_mwh=1000))

    assert (result.unserved_mw, result.prices.energy_per_mwh) == ([0, 30], [10, 1000])
    assert [warning.code for warning in result.warnings] == ["unserved_load"]


def test_each_battery_ends_at_its_own_soc():
    stores = [battery(name="fill", final_soc=0.9), battery(name="drain", final_soc=0.2)]

    result = solve(system([50, 50], unit("A", 0, 200, 10), batteries=stores, compare=["no_battery"]))

    assert [each.soc_end[-1] for each in result.batteries.values()] == [0.9, 0.2]
    assert (result.total_cost, result.comparisons["no_battery"].total_cost) == (1100, 1000)


def test_a_final_soc_that_is_out_of_reach_is_named():
    with pytest.raises(Infeasible, match=r"battery S misses its final SOC by 40\.0 MWh"):
        solve(system([50], DEAR, batteries=[battery(name="S", power_mw=10, final_soc=1)]))


def test_a_battery_that_trips_takes_its_reserve_with_it():
    limits = {"min_hz": 49.5, "max_rocof_hz_per_s": 1, "failures": [{"name": "trip", "battery": "big"}]}
    stores = [battery(name="big", power_mw=100), battery(name="small", power_mw=20, services=["ffr", "pfr"])]
    stores[1] |= {"ffr_duration_s": 0, "pfr_duration_s": 0}
    units = unit("A", 0, 100, 10, inertia_s=50, must_run=True), DEAR
    fields = system([20, 200], *units, batteries=stores, frequency=limits)

    result = solve(fields | {"compare": ["no_battery"]})

    # Only the small battery can answer the trip, and with no governor it has to match the whole loss.
    assert result.batteries["big"].power_mw[1] == pytest.approx(20, abs=0.05)
    assert result.frequency.loss_mw[1] == result.batteries["big"].power_mw[1]
    assert result.frequency.nadir_hz[1] == pytest.approx(49.5, abs=0.03)
    assert result.comparisons["no_battery"].total_cost == 6200


@pytest.mark.parametrize(
    ("of_unit", "of_case", "message"),
    [
        ({"available_mw": [1]}, {}, "available_mw of A has 1 values"),
        ({"available_mw": [9, 0], "fixed_on": [None, True]}, {}, "step 1: unit A is fixed on, but"),
        ({"daily_energy_mwh": [1, 2]}, {}, "daily_energy_mwh of A has 2 values, and needs 1"),
        ({}, {"battery": battery(), "batteries": [battery()]}, "give battery or batteries"),
        ({"daily_energy_mwh": [1]}, {"start_hour": 23}, "daily_energy_mwh of A has 1 values, and needs 2"),
        (
            {},
            {"interconnectors": [{"name": "T", "price_per_mwh": 1}]},
            "T needs import_limit_mw, export_limit",
        ),
        ({}, {"batteries": [battery(name="S")] * 2}, "more than one battery is named S"),
        ({}, {"battery": battery(soc_max=0.8, final_soc=0.9)}, "final_soc 0.9 is outside"),
        ({}, {"interconnectors": [{"name": "T", "price_per_mwh": [1]}]}, "price_per_mwh of T has 1 values"),
        (
            {},
            {"interconnectors": [{"name": "T", "price_per_mwh": [9, 1], "export_price_per_mwh": 2}]},
            "step 1: export_price_per_mwh of T is above",
        ),
        (
            {},
            {
                "frequency": {
                    "min_hz": 49,
                    "max_rocof_hz_per_s": 1,
                    "failures": [{"name": "F", "battery": "S"}],
                }
            },
            "trips S, but there is no such battery",
        ),
    ],
)
def test_contradictory_resources_are_refused_by_name(of_unit, of_case, message):
    with pytest.raises(InvalidInput, match=message):
        parse_data(GridCase, system([5, 5], unit("A", 0, 100, 10, **of_unit), **of_case))
