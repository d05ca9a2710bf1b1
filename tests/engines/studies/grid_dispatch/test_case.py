import json

import pytest

from app.engines.studies.grid_dispatch.case import GridCase
from app.engines.studies.grid_dispatch.example import hourly_fields
from app.errors import InvalidInput
from app.schema import parse_data, parse_json
from tests.engines.studies.grid_dispatch.systems import solve
from tests.support.shared_data import shared_data


def curve(*points):
    return {"points": [{"power_mw": mw, "cost_per_hour": cost} for mw, cost in points]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"min_mw": 140}, "min_mw 140 is above max_mw 130"),
        ({"startup_limit_mw": 10}, "startup_limit_mw 10 is below min_mw 20, so it could never start"),
        ({"shutdown_limit_mw": 10}, "so it could never stop"),
        ({"initial": {"on": True, "hours": 1, "power_mw": 131}}, "starts online at 131 MW"),
        ({"initial": {"on": False, "hours": 1, "power_mw": 30}}, "starts offline but at 30 MW"),
        (
            {"must_run": True, "initial": {"on": False, "hours": 1}},
            "must run, but has been off for 1 h of its 5 h",
        ),
        ({"cold_starts": [{"after_hours": 9, "cost": 1}]}, "a colder start must not cost less"),
        ({"cost": curve((20, 0), (100, 9))}, "covers 20 to 100 MW"),
        ({"cost": curve((20, 0), (20, 1), (130, 9))}, "rising order of power"),
        ({"cost": curve((20, 0), (30, 500), (130, 600))}, "falls from 50 to 1 at 30 MW"),
        ({"min_mw": 125}, "hold 8.684 MW of primary reserve"),
    ],
)
def test_contradictory_unit_data_is_refused_by_name(changes, message):
    fields = hourly_fields() | {"model": "paper"}
    fields["units"][2] |= changes
    with pytest.raises(InvalidInput, match=f"unit U3: .*{message}"):
        parse_data(GridCase, fields)


@pytest.mark.parametrize(
    ("part", "changes", "message"),
    [
        ("wind", {"upper_mw": [900] * 23}, "wind.upper_mw has 23 values, but load_mw has 24"),
        ("wind", {"lower_mw": [0, 900] * 12}, "step 1: lower_mw 900 is above upper_mw"),
        ("battery", {"initial_soc": 0.95}, "initial_soc 0.95 is outside"),
        ("frequency", {"disturbance_mw": [162]}, "frequency.disturbance_mw has 1 values"),
        ("frequency", {"disturbance_mw": None}, "give disturbance_mw, failures or both"),
        ("frequency", {"min_hz": 50.5}, "min_hz 50.5 must be"),
        ("frequency", {"failures": [{"name": "F", "unit": "U99"}]}, "trips U99, but there is no such unit"),
        ("frequency", {"failures": [{"name": "F"}]}, "needs either loss_mw or unit"),
        (None, {"battery": None, "compare": ["no_battery"]}, "compare needs a battery"),
        (None, {"wind": None, "budget_sweep": [1]}, "budget_sweep needs wind"),
        (None, {"units": hourly_fields()["units"][:1] * 2}, "more than one unit is named U1"),
        (None, {"deep_peak_regulation": hourly_fields()["deep_peak_regulation"][::-1]}, "must lie below"),
    ],
)
def test_an_inconsistent_case_is_refused(part, changes, message):
    fields = hourly_fields()
    (fields[part] if part else fields).update(changes)
    with pytest.raises(InvalidInput, match=message):
        parse_data(GridCase, fields)


def pglib_unit(low, high, cost_per_mwh, **changes):
    points = [{"mw": mw, "cost": cost_per_mwh * mw} for mw in sorted({low, high})]
    ramps = dict.fromkeys(
        ["ramp_up_limit", "ramp_down_limit", "ramp_startup_limit", "ramp_shutdown_limit"], high
    )
    state = {"unit_on_t0": 1, "power_output_t0": low, "time_up_t0": 1, "time_down_t0": 0}
    limits = {
        "power_output_minimum": low,
        "power_output_maximum": high,
        "time_up_minimum": 1,
        "time_down_minimum": 1,
    }
    return {**limits, **ramps, **state, "startup": [], "piecewise_production": points, **changes}


def pglib_file():
    starts = [{"lag": 1, "cost": 5}, {"lag": 3, "cost": 50}, {"lag": 4, "cost": 500}]
    off = {"unit_on_t0": 0, "power_output_t0": 0, "time_up_t0": 0, "time_down_t0": 2}
    return {
        "time_periods": 2,
        "demand": [60, 75],
        "reserves": [0, 10],
        "thermal_generators": {
            "slow": pglib_unit(20, 100, 10, ramp_up_limit=20),
            "block": pglib_unit(15, 15, 1, time_up_minimum=99),
            "peaker": pglib_unit(5, 50, 40, startup=starts, **off),
        },
        "renewable_generators": {"sun": {"power_output_minimum": [0, 0], "power_output_maximum": [5, 0]}},
        "mip_gap": 0,
    }


def test_a_pglib_file_is_a_case_in_which_reserve_uses_up_ramp():
    result = solve(pglib_file())

    # The slow unit alone could reach its 60 MW, but would have no ramp left for the reserve.
    assert result.units["slow"].power_mw == [40, 55]
    assert result.units["peaker"].power_mw == [0, 5]
    assert result.total_cost == 950 + 30 + 200 + 50
    assert result.renewable_mw == [5, 0]


def test_a_pglib_case_survives_being_stored():
    case = parse_json(GridCase, json.dumps(pglib_file() | {"time_limit_s": 7}))
    assert parse_json(GridCase, case.model_dump_json()).model_dump() == case.model_dump()
    assert case.time_limit_s == 7


def test_faults_in_a_pglib_file_are_named():
    file = pglib_file()
    with pytest.raises(InvalidInput, match="demand has 2 values, but time_periods is 3"):
        parse_data(GridCase, file | {"time_periods": 3})
    file["thermal_generators"]["slow"]["ramp_startup_limit"] = 1
    with pytest.raises(InvalidInput, match=r"unit slow: .* could never start"):
        parse_data(GridCase, file)
    del file["thermal_generators"]["slow"]["ramp_up_limit"]
    with pytest.raises(InvalidInput, match=r"thermal_generators\.slow\.ramp_up_limit: Field required"):
        parse_data(GridCase, file)


@pytest.mark.parametrize(
    ("name", "known"),
    [
        ("egret-1", 4_201_915.017),
        ("egret-2", 5_454_367.767),
        ("egret-3", 5_999_272.361),
        ("kazarlis-10", 563_938.17),
    ],
)
def test_published_cases_come_within_the_gap_of_their_known_values(name, known):
    result = solve(json.loads(shared_data(f"unit-commitment/{name}.json").read_text()))

    assert result.bound - 0.01 <= known <= result.total_cost + 0.01
    assert result.total_cost <= 1.001 * known
    assert result.gap <= 0.001
