from functools import cache

import pytest

from app.engines.studies.storage_planning.checker import plan_violations
from app.engines.studies.storage_planning.result import StoragePlan
from app.engines.studies.storage_planning.run import plan_storage
from tests.engines.studies.storage_planning.systems import tiny

FAULT = "days.0.standby_steps.0.faults.0"


@cache
def planned():
    return plan_storage(tiny(cases=["peak_shaving"])).cases["peak_shaving"]


def found(plan, case=None):
    case = case or tiny()
    return {notice.code for notice in plan_violations(case, case.typical_days, "peak_shaving", plan)}


def test_a_sound_plan_passes():
    assert found(planned()) == set()


@pytest.mark.parametrize(
    ("path", "change", "code"),
    [
        ("power_mw", 1, "size_step"),
        ("energy_mwh", 400, "site_limit"),
        ("total_cost", 1000, "cost"),
        ("costs.shedding", 100, "cost"),
        ("days.0.units.coal.power_mw.1", 1, "power_balance"),
        ("days.0.units.coal.power_mw.1", 90, "output_limit"),
        ("days.0.units.coal.reserve_mw.1", -1, "reserve"),
        ("days.0.units.coal.reserve_mw.1", 90, "reserve"),
        ("days.0.curtailed_mw.1", 21, "curtailment"),
        ("days.0.battery.power_mw.1", 1, "battery_power"),
        ("days.0.battery.stored_mwh.1", -1, "energy_balance"),
        ("days.0.battery.stored_mwh.1", 300, "battery_energy"),
        ("days.0.battery.emergency_mw.1", 1, "emergency_power"),
        ("days.0.standby_steps.0.expected_shed_mw", 0.1, "fault_list"),
        ("days.0.standby_steps.0.beyond_k_shed_mw", 0.1, "fault_list"),
        (f"{FAULT}.probability", 0.01, "fault_list"),
        (f"{FAULT}.loss_mw", 1, "fault_list"),
        (f"{FAULT}.shed_mw", -20, "nadir"),
        (f"{FAULT}.shed_mw", -0.01, "steady_frequency"),
        (f"{FAULT}.shed_mw", 0.01, "excess_shedding"),
    ],
)
def test_a_wrong_figure_is_caught(path, change, code):
    fields = holder = planned().model_dump()
    *parents, last = (int(key) if key.isdigit() else key for key in path.split("."))
    for key in parents:
        holder = holder[key]
    holder[last] += change
    assert code in found(StoragePlan.model_validate(fields))


def test_too_much_curtailment_is_caught():
    fields = planned().model_dump()
    fields["days"][0]["curtailed_mw"][0] += 30
    assert "curtailment_rate" in found(StoragePlan.model_validate(fields), tiny(max_curtailment_rate=0.05))
