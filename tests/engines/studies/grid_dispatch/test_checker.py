"""Each rule of the checker fires on a schedule that is spoilt in that one way."""

from copy import deepcopy

import pytest

from app.engines.components.network.checker import power_flow
from app.engines.solver.budget import TimeBudget
from app.engines.studies.grid_dispatch.case import GridCase
from app.engines.studies.grid_dispatch.checker import violations
from app.engines.studies.grid_dispatch.dispatch import dispatch
from app.engines.studies.grid_dispatch.frequency import simulate_failures
from tests.engines.studies.grid_dispatch.networks import triangle
from tests.engines.studies.grid_dispatch.systems import hours

U1, U2 = 0, 1


@pytest.fixture(scope="module")
def solved():
    case = GridCase.model_validate(hours(0, 3, mip_gap=0.01))
    return case, dispatch(case, TimeBudget(60).next_search(case.mip_gap)).schedule


def codes(case, schedule):
    return {
        fault.code for fault in violations(case, schedule, simulate_failures(case, case.frequency, schedule))
    }


def test_the_solved_schedule_passes(solved):
    assert codes(*solved) == set()


@pytest.mark.parametrize(
    ("array", "change", "expected"),
    [
        (lambda s: s.power_mw[U2], 500, {"power_balance", "output_limit", "unit_reserve"}),
        (lambda s: s.sfr_mw[U1], 1, {"sfr", "unit_reserve"}),
        (lambda s: s.pfr_mw[U2], 60, {"unit_reserve"}),
        (lambda s: s.pfr_mw[U2], -60, {"nadir"}),
        (lambda s: s.wind_mw, 300, {"wind_limit", "wind_reserve"}),
        (lambda s: s.renewable_mw[0], 1, {"renewable_limit"}),
        (lambda s: s.batteries[0].ffr_mw, -10, {"rocof", "battery_end_soc"}),
        (lambda s: s.batteries[0].ffr_mw, 400, {"battery_power"}),
        (lambda s: s.batteries[0].discharge_mw, 600, {"battery_soc", "spinning_reserve"}),
        (lambda s: s.batteries[0].charge_mw, 600, {"battery_soc", "battery_power"}),
        (lambda s: s.batteries[0].wind_reserve_mw, 600, {"battery_soc"}),
    ],
)
def test_a_spoilt_schedule_is_caught(solved, array, change, expected):
    case, schedule = solved[0], deepcopy(solved[1])
    array(schedule)[0] += change
    assert expected <= codes(case, schedule)


def test_a_service_that_is_switched_off_is_caught(solved):
    case, schedule = solved
    case = case.model_copy(update={"battery": case.battery.model_copy(update={"services": ["peak"]})})
    assert codes(case, schedule) == {"battery_service"}


def test_a_wind_reserve_that_the_ramp_cannot_deliver_is_caught(solved):
    case, schedule = solved[0], deepcopy(solved[1])
    schedule.power_mw[U2], schedule.wind_reserve_mw[U2] = 200, 100
    units = [unit.model_copy(update={"ramp_mw_per_step": 99}) for unit in case.units]
    found = violations(case.model_copy(update={"units": units}), schedule, None)
    assert any("U2 goes from 200.000 to 300.000 MW" in fault.detail for fault in found)


@pytest.mark.parametrize(
    ("part", "changes", "expected"),
    [
        (lambda f: f["network"]["lines"][2], {"limit_mw": 59}, "step 0: line AC carries 60.000 MW, above"),
        (lambda f: f["network"], {"line_outages": ["BC"]}, "carries 110.000 MW after the outage of BC"),
        (lambda f: f["units"][0], {"available_mw": 59}, "cheap gives more than is available by 11.000"),
        (lambda f: f["units"][0], {"fixed_on": [False]}, "cheap has to be off"),
        (lambda f: f["units"][0], {"daily_energy_mwh": 50}, "cheap is past its daily energy by 20.000"),
        (lambda f: f["interconnectors"][0], {"import_limit_mw": 4}, "tie is past its limit by 6.000"),
    ],
)
def test_a_schedule_is_caught_under_tighter_limits_than_it_was_made_for(part, changes, expected):
    link = {"name": "tie", "bus": "C", "import_limit_mw": 10, "price_per_mwh": 1}
    fields = triangle([120]) | {"interconnectors": [link]}
    schedule = dispatch(GridCase.model_validate(fields), TimeBudget(60).next_search(0)).schedule
    part(fields).update(changes)
    case = GridCase.model_validate(fields)

    (fault,) = violations(case, schedule, None, power_flow(case.network, schedule.injection_mw(case)))

    assert expected in fault.detail
