from functools import cache

import numpy as np
import pytest

from app.engines.solver.highs import Infeasible
from app.engines.studies.storage_planning import run as planner
from app.engines.studies.storage_planning.evaluator import System
from app.engines.studies.storage_planning.example import example
from app.engines.studies.storage_planning.result import PlanningResult
from app.engines.studies.storage_planning.run import plan_storage
from app.engines.studies.storage_planning.tables import tables
from app.errors import SolverFailure
from tests.engines.studies.storage_planning.swing import simulate
from tests.engines.studies.storage_planning.systems import (
    ALL_CASES,
    one_day,
    rts_24,
    synthetic_year,
    tiny,
    tiny_units,
)

SPILLING = one_day([100, 190, 200, 170], [60, 20, 10, 30])


@cache
def planned_example():
    reports = []
    return plan_storage(example(), reports.append), reports


def checked(case):
    result = plan_storage(case)
    assert result.violations == []
    return result


def codes(result):
    return [warning.code for warning in result.warnings]


def test_joint_is_cheapest_and_sheds_less_than_the_cases_that_ignore_faults():
    result, _ = planned_example()
    joint, others = result.cases["joint"], [result.cases[name] for name in ALL_CASES[:3]]
    assert (result.status, result.violations, result.warnings) == ("optimal", [], [])
    assert list(result.cases) == ALL_CASES
    assert joint.total_cost < min(plan.total_cost for plan in [*others, result.joint_without_storage])
    assert joint.costs.shedding < min(plan.costs.shedding for plan in others[:2])
    assert result.joint_without_storage.total_cost <= others[0].total_cost


def test_emergency_keeps_the_dispatch_of_no_storage_and_two_hours_of_energy():
    cases = planned_example()[0].cases
    emergency = cases["emergency"]
    assert [day.units for day in emergency.days] == [day.units for day in cases["no_storage"].days]
    assert emergency.energy_mwh == 2 * emergency.power_mw > 0
    assert emergency.costs.shedding < cases["no_storage"].costs.shedding


def test_simulated_faults_keep_both_limits_and_shedding_just_holds_the_nadir():
    result, _ = planned_example()
    runs = [simulate(example(), result.typical_days, plan) for plan in result.cases.values()]
    shed_mw, nadir_hz, steady_hz, turned = map(np.concatenate, zip(*runs, strict=True))
    assert nadir_hz.max() <= 2.5 + 1e-3
    assert steady_hz.max() <= 0.2 + 1e-3
    # Where the fall outlasts the ramp, Eq. 10 asks for a little more shedding than the simulation needs.
    tight = (shed_mw > 0) & turned
    assert tight.sum() > 10
    assert nadir_hz[tight] == pytest.approx(2.5, abs=1e-3)


def test_progress_rises_and_carries_the_gap():
    _, reports = planned_example()
    fractions = [report.fraction for report in reports]
    assert fractions == sorted(fractions)
    assert reports[0].detail == "no_storage: finding a first plan"
    assert any(report.gap is not None and report.bound <= report.incumbent for report in reports)


def test_the_case_and_the_result_survive_json_and_the_tables_hold_every_step():
    result, case = planned_example()[0], example()
    assert type(case).model_validate_json(case.model_dump_json()) == case
    assert PlanningResult.model_validate_json(result.model_dump_json()) == result
    by_name = {table.name: table for table in tables(result)}
    assert all(len(row) == len(table.columns) for table in by_name.values() for row in table.rows)
    assert [len(by_name[name].rows) for name in ("cases", "typical_days", "schedule", "units")] == [
        5,
        10,
        80,
        160,
    ]
    joint = dict(zip(by_name["cases"].columns, by_name["cases"].rows[3], strict=True))
    assert (joint["case"], joint["shedding_cost"]) == ("joint", result.cases["joint"].costs.shedding)


def test_a_day_without_storage_costed_by_hand():
    plan = checked(tiny(cases=["no_storage"], typical_days=SPILLING)).cases["no_storage"]
    day = plan.days[0]
    # Coal cannot go below 80 MW at night, and covers the rest of the day with its reserve.
    assert day.net_load_mw == pytest.approx([80, 170, 190, 140])
    assert day.peak_valley_ratio == pytest.approx(110 / 190)
    assert plan.costs.generation == pytest.approx(360 * 6 * (20 * 580 + 8 * 500))
    assert plan.costs.curtailment == pytest.approx(360 * 6 * 40 * 100)
    assert plan.costs.reserve == pytest.approx(360 * 6 * 5 * (5 + 19 + 10 + 17))
    assert plan.curtailment_rate == pytest.approx(40 / 120)
    one_unit = [85 - (0.02 * 400 * 9.5) ** 0.5, 70 - (0.02 * 400 * 8.5) ** 0.5]
    assert plan.expected_shed_mw == pytest.approx((0.0768 * sum(one_unit) + 0.0016 * (170 + 140)) / 2)
    assert plan.costs.shedding == pytest.approx(1e6 * plan.expected_shed_mw)


def test_a_given_size_is_costed_as_it_is_and_its_energy_limits_its_emergency_power():
    size = {"power_mw": 55.5, "energy_mwh": 12}
    result = checked(tiny(cases=ALL_CASES, given_size=size, storage={"discharge_efficiency": 0.9}))
    for name in ALL_CASES[1:]:
        assert result.cases[name].model_dump(include={*size, "sizes"}) == {**size, "sizes": []}
    assert result.cases["no_storage"].power_mw == 0
    assert result.cases["emergency"].days[0].battery.emergency_mw == pytest.approx([12 * 0.9 / 0.25] * 4)
    assert codes(result) == ["given_size_short"]


def test_without_windows_the_battery_shaves_and_stands_by_in_the_same_step():
    result = checked(tiny(cases=ALL_CASES, mip_gap=0.002, storage={"peak_shaving_windows": []}))
    day = result.cases["joint"].days[0]
    assert [faults.step for faults in day.standby_steps] == [0, 1, 2, 3]
    assert any(
        mw > 1 and ready > 1 for mw, ready in zip(day.battery.power_mw, day.battery.emergency_mw, strict=True)
    )


def test_a_lossy_battery_does_not_burn_wind():
    storage = {"charge_efficiency": 0.8, "discharge_efficiency": 0.8}
    size = {"power_mw": 120, "energy_mwh": 48}
    case = tiny(
        cases=["peak_shaving"],
        typical_days=SPILLING,
        storage=storage,
        given_size=size,
        min_reserve_fraction=0,
    )
    day = checked(case).cases["peak_shaving"].days[0]
    assert day.battery.power_mw == pytest.approx([-10, 0, 6.4, 0], abs=1e-4)
    assert day.curtailed_mw[0] == pytest.approx(30)


def test_a_limit_on_curtailment_is_for_the_year_and_buys_the_energy_that_it_needs():
    days = [{**SPILLING[0], "days_per_year": 180}]
    days.append({"name": "calm", "days_per_year": 180, "load_mw": [130, 190, 200, 170], "wind_mw": [30] * 4})
    changes = {"cases": ALL_CASES, "typical_days": days, "curtailment_cost_per_mwh": 0}
    free = checked(tiny(**changes)).cases["joint"]
    result = checked(tiny(**changes, max_curtailment_rate=0.06))
    # Of 1,440 MWh of wind over the two days, 240 are spilt and 86.4 may be, so 153.6 must be stored.
    assert result.cases["peak_shaving"].energy_mwh == 160
    assert result.cases["joint"].curtailment_rate <= 0.06 + 1e-6 < free.curtailment_rate
    assert result.cases["joint"].status == "optimal"
    assert sum(result.cases["joint"].days[0].curtailed_mw) / 120 > 0.06
    assert list(result.unsolved) == ["no_storage", "emergency", "joint_without_storage"]
    assert result.unsolved["no_storage"].detail == (
        "No plan exists without storage: at least 16.667% of the wind is curtailed, "
        "and max_curtailment_rate allows 6.000%."
    )


def test_a_site_limit_is_kept_and_pointed_out():
    result = checked(tiny(storage={"max_power_mw": 50}))
    assert result.cases["joint"].power_mw == 40
    assert "site_limit_binds" in codes(result)


def test_sampled_faults_give_nearly_the_enumerated_plan():
    exact = checked(tiny()).cases["joint"]
    sampled = checked(tiny(faults={"sampling": {"samples": 20_000, "seed": 3}})).cases["joint"]
    assert (sampled.power_mw, sampled.energy_mwh, sampled.status) == (
        exact.power_mw,
        exact.energy_mwh,
        "optimal",
    )
    assert sampled.costs.shedding != exact.costs.shedding
    assert sampled.total_cost == pytest.approx(exact.total_cost, rel=0.003)


def test_a_year_is_planned_on_days_picked_from_it():
    year = synthetic_year(tiny()) | {"typical_day_count": 3}
    result = checked(tiny(typical_days=[], year=year, mip_gap=0.01))
    assert [day.name for day in result.cases["joint"].days] == [day.name for day in result.typical_days]
    assert set(result.selection.stood_for_by) == {day.name for day in result.typical_days}
    assert result.status == "optimal"


def test_a_peak_that_only_storage_can_serve_leaves_the_other_cases_explained():
    result = checked(tiny(cases=ALL_CASES, typical_days=one_day([120, 190, 270, 170], [60, 20, 5, 30])))
    assert list(result.cases) == ["peak_shaving", "joint"]
    assert result.unsolved["no_storage"].detail == (
        "No plan exists without storage: only, step 2 (12:00): supply is short of the load by 5 MW; "
        "only, step 2 (12:00): upward reserve is short by 13.5 MW."
    )
    assert codes(result).count("case_unsolved") == 3


@pytest.mark.parametrize(
    ("load_mw", "cause"),
    [
        ([120, 290, 200, 170], "step 1 (06:00): supply is short of the load by 30 MW"),
        ([120, 190, 200, 60], "step 3 (18:00): the units' least output is 20 MW more than can be used"),
    ],
)
def test_when_no_case_has_a_plan_the_error_names_the_step(load_mw, cause):
    with pytest.raises(Infeasible) as refusal:
        plan_storage(tiny(typical_days=one_day(load_mw, [0] * 4)))
    assert (
        refusal.value.detail
        == f"joint: No plan exists even with the largest battery, 120 MW / 200 MWh: only, {cause}."
    )
    assert [(each["case"], each["day"]) for each in refusal.value.context["shortfalls"]] == [
        ("joint", "only")
    ]


def test_units_that_never_trip_shed_nothing():
    units = tiny_units(coal={"forced_outage_rate": 0}, gas={"forced_outage_rate": 0})
    result = checked(tiny(cases=ALL_CASES, units=units))
    assert [plan.costs.shedding for plan in result.cases.values()] == [0] * 4
    assert result.cases["emergency"].power_mw == 0


def test_a_short_year_is_pointed_out():
    day = {**SPILLING[0], "days_per_year": 1}
    assert codes(checked(tiny(cases=["no_storage"], typical_days=[day]))) == ["short_year"]


def test_the_time_limit_returns_the_best_plan_so_far_with_its_true_gap(solver_clock):
    def report(progress):
        if progress.detail.startswith("joint: costing"):
            solver_clock.now += 1000

    result = plan_storage(tiny(time_limit_s=900), report)
    plan = result.cases["joint"]
    assert (result.status, plan.status, result.violations) == ("feasible", "feasible", [])
    assert plan.proof.bound < plan_storage(tiny()).cases["joint"].total_cost <= plan.total_cost
    assert "gap_not_reached" in codes(result)


def test_no_plan_within_the_time_limit_is_an_error_that_names_the_limit():
    with pytest.raises(SolverFailure, match="No plan was found within time_limit_s") as failure:
        plan_storage(rts_24(time_limit_s=0.001, cases=["peak_shaving"]))
    assert failure.value.code == "time_limit"


@pytest.mark.parametrize("limit_s", [45, 125, 305])
def test_no_solve_starts_after_the_time_limit_or_may_run_past_it(solver_clock, limit_s):
    solver_clock.seconds_per_solve = 10
    result = checked(tiny(cases=["peak_shaving", "joint"], time_limit_s=limit_s))
    assert result.status == "feasible"
    assert solver_clock.latest_end() <= limit_s + 1e-6


def test_the_study_runs_as_a_job(api):
    result = api.result("/studies/storage-planning", tiny(cases=["emergency"]).model_dump(mode="json"))
    assert result["violations"] == []
    assert result["cases"]["emergency"]["total_cost"] == pytest.approx(
        checked(tiny(cases=["emergency"])).cases["emergency"].total_cost
    )


def test_a_case_whose_share_of_the_time_is_gone_still_gets_a_plan_while_the_request_has_time(monkeypatch):
    monkeypatch.setitem(planner._WEIGHTS, "peak_shaving", 1e-12)
    result = checked(tiny(cases=["peak_shaving", "joint"], mip_gap=0.01))
    assert result.unsolved == {}
    assert result.cases["joint"].status == "optimal"


@pytest.mark.slow
@pytest.mark.parametrize("limit_s", [300, 700])
def test_costing_faults_and_checking_plans_are_within_the_time_limit_too(solver_clock, monkeypatch, limit_s):
    """With many kinds of unit they take longer than the solves. Here each step's faults take a second."""
    post_fault = System.post_fault

    def slowly(system, state):
        solver_clock.now += 1
        return post_fault(system, state)

    monkeypatch.setattr(System, "post_fault", slowly)
    result = checked(tiny(cases=ALL_CASES, storage={"size_step": 2}, time_limit_s=limit_s))
    assert result.status == "feasible"
    assert solver_clock.now <= limit_s


def test_an_emergency_size_that_the_time_limit_cuts_short_says_so(solver_clock, monkeypatch):
    on_standby = System.on_standby

    def slowly(*arguments):
        solver_clock.now += 10
        return on_standby(*arguments)

    monkeypatch.setattr(System, "on_standby", slowly)
    result = checked(tiny(cases=["emergency"], storage={"size_step": 1}, time_limit_s=100))
    assert (result.status, len(result.cases["emergency"].sizes)) == ("feasible", 5)
    assert result.warnings[0].detail == "emergency: time ran out before every size was costed."
