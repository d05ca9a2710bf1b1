"""Cases small enough to work out by hand."""

import pytest

from app.engines.solver.highs import Infeasible
from app.engines.studies.grid_dispatch.case import GridCase
from app.engines.studies.grid_dispatch.example import hourly_fields, ten_unit_fields
from app.engines.studies.grid_dispatch.run import run_dispatch
from app.engines.studies.grid_dispatch.tables import result_tables
from app.errors import SolverFailure
from tests.engines.studies.grid_dispatch.systems import battery, hours, solve, system, unit

TIERS = [{"below_fraction": 0.5, "cost_per_mwh": 60}, {"below_fraction": 0.4, "cost_per_mwh": 150}]


def test_quadratic_costs_share_load_at_equal_marginal_cost():
    first = unit("A", 0, 300, 0, cost={"quadratic": 0.01, "linear": 10, "no_load": 50})
    second = unit("B", 0, 300, 0, cost={"quadratic": 0.02, "linear": 10, "no_load": 50})

    result = solve(system([300], first, second, step_seconds=600))

    assert result.total_cost == pytest.approx((400 + 200 + 3000 + 100) / 6, rel=2e-4)
    assert result.units["A"].power_mw == pytest.approx([200], abs=4)
    assert result.prices.energy_per_mwh == pytest.approx([14], abs=0.1)
    assert result.bound <= 3700 / 6 <= result.total_cost


def test_deep_peak_regulation_is_paid_by_tier_and_stops_where_curtailment_is_cheaper():
    wind = {"lower_mw": [100, 0], "upper_mw": [100, 0], "curtailment_cost_per_mwh": 80}
    generator = unit("A", 20, 100, 10, must_run=True)

    result = solve(system([110, 30], generator, wind=wind, deep_peak_regulation=TIERS))

    assert result.units["A"].power_mw == [40, 30]
    assert result.costs.deep_peak_regulation == pytest.approx(600 + 600 + 1500)
    assert result.costs.curtailment == pytest.approx(30 * 80)
    assert result.prices.energy_per_mwh == pytest.approx([-80, 10 - 150])


def test_minimum_times_and_the_initial_state_count_in_hours_at_any_step_length():
    dear = unit("dear", 10, 100, 50, min_up_hours=1, shutdown_cost=7, initial={"on": True, "hours": 0.5})
    cheap = unit("cheap", 10, 100, 5, min_down_hours=1, startup_cost=3, initial={"on": False, "hours": 0.75})

    result = solve(system([50] * 5, dear, cheap, step_seconds=600))

    assert result.units["dear"].on == [True, True, True, False, False]
    assert result.units["cheap"].power_mw == [0, 0, 40, 50, 50]
    assert (result.costs.startup, result.costs.shutdown) == (3, 7)


@pytest.mark.parametrize(("services", "power"), [(["peak"], [-50, 40]), (["ffr", "pfr", "sfr"], [0, 0])])
def test_the_battery_shifts_energy_only_if_it_offers_peak(services, power):
    store = battery(charge_efficiency=0.8, services=services, wear_cost_per_mwh=1)

    result = solve(system([20, 150], unit("A", 0, 100, 10), unit("B", 0, 100, 90), battery=store))

    assert result.battery.power_mw == power
    assert result.costs.battery_wear == sum(map(abs, power))


@pytest.mark.parametrize("service", ["ffr", "pfr", "sfr"])
def test_a_service_that_is_switched_off_is_not_given_and_costs_more(service):
    fields = hours(0, 3, model="paper", mip_gap=1e-4)
    full = solve(fields)
    fields["battery"]["services"].remove(service)

    reduced = solve(fields)

    assert any(getattr(full.battery, f"{service}_mw"))
    assert not any(getattr(reduced.battery, f"{service}_mw"))
    assert reduced.total_cost > full.total_cost


def test_the_energy_of_the_reserves_is_bought_back():
    limits = {"min_hz": 49.5, "max_rocof_hz_per_s": 0.5, "disturbance_mw": 10}
    store = battery(charge_efficiency=0.9, discharge_efficiency=0.8, services=["ffr", "pfr", "sfr"])
    store |= {"ffr_cost_per_mwh": 1, "pfr_cost_per_mwh": 1}
    reserves = {"sfr_load_fraction": 0.1, "sfr_cost_per_mwh": 9}

    result = solve(
        system(
            [100], unit("A", 0, 200, 10), model="paper", battery=store, frequency=limits, reserves=reserves
        )
    )

    used_mwh = (10 * 5 + 3 * 55) / 3600 / 0.8 + 10 / 0.8 - 10 * 0.9
    assert result.battery.power_mw == pytest.approx([-used_mwh / 0.9])
    assert result.prices.sfr_per_mwh == pytest.approx([18 + 10 * (1 / 0.8 - 0.9) / 0.9])


def test_a_battery_without_wear_does_not_burn_wind_by_charging_while_it_discharges():
    wind = {"lower_mw": [100], "upper_mw": [100], "curtailment_cost_per_mwh": 80}

    result = solve(system([60], unit("A", 0, 100, 10), wind=wind, battery=battery(charge_efficiency=0.5)))

    assert result.total_cost == pytest.approx(40 * 80)


def test_spinning_reserve_brings_a_unit_online():
    standby = unit("B", 0, 50, 0, cost={"linear": 20, "no_load": 100})
    result = solve(system([90, 95], unit("A", 0, 100, 10), standby, reserves={"spinning_fraction": 0.1}))
    assert result.units["B"].on == [False, True]


def test_a_very_short_time_limit_returns_the_first_schedule_with_its_gap(solver_clock):
    solver_clock.seconds_per_solve = 0.5
    result = solve(hourly_fields() | {"time_limit_s": 0.01, "mip_gap": 1e-6, "model": "paper"})

    assert result.status == "feasible"
    assert result.gap == pytest.approx(1 - result.bound / result.total_cost)
    assert 1e-6 < result.gap < 0.2
    assert "time_limit" in [warning.code for warning in result.warnings]


@pytest.mark.parametrize("limit_s", [0.01, 8])
def test_no_schedule_within_the_limit_and_its_grace_is_a_time_limit_error(solver_clock, limit_s):
    solver_clock.seconds_per_solve = 40

    with pytest.raises(SolverFailure, match="No schedule was found within time_limit_s") as failure:
        solve(system([50], unit("A", 0, 100, 20), time_limit_s=limit_s))

    assert failure.value.code == "time_limit"
    assert solver_clock.latest_end() == pytest.approx(limit_s + 30)


def test_a_slow_case_with_a_short_limit_still_gets_its_first_schedule(solver_clock):
    solver_clock.seconds_per_solve = 9

    assert solve(system([50], unit("A", 0, 100, 20), time_limit_s=1)).total_cost == 1000


def test_the_solves_of_a_request_share_one_time_limit(solver_clock):
    def report(progress):
        if progress.detail.endswith("prices"):
            solver_clock.now += 21

    asked = {"battery": battery(), "compare": ["no_battery", "no_battery_sfr"], "time_limit_s": 10}

    result = run_dispatch(GridCase.model_validate(system([50], unit("A", 0, 100, 20), **asked)), report)

    assert [variant.status for variant in result.comparisons.values()] == ["optimal", "unsolved"]
    assert "time_limit_s" in result.comparisons["no_battery_sfr"].detail


LIMITS = {"min_hz": 49.5, "max_rocof_hz_per_s": 0.5, "disturbance_mw": [0, 30]}


@pytest.mark.parametrize(
    ("changes", "requirement", "short_mw"),
    [
        ({"load_mw": [50, 131]}, "supply", 31),
        ({"load_mw": [50, 12]}, "surplus", 8),
        ({"reserves": {"spinning_mw": [0, 64]}}, "spinning_reserve", 14),
        ({"load_mw": [50, 90], "reserves": {"sfr_load_fraction": 0.2}}, "sfr", 8),
        (
            {"load_mw": [50, 120], "wind": {"lower_mw": [0, 5], "upper_mw": [0, 45], "budget": 1}},
            "wind_reserve",
            15,
        ),
        ({"frequency": LIMITS | {"max_rocof_hz_per_s": 0.25}}, "rocof", 10),
        (
            {"frequency": LIMITS | {"min_hz": 49.9, "full_droop_hz": 0.05}, "model": "paper"},
            "nadir",
            30 - 14.72,
        ),
    ],
)
def test_an_impossible_case_names_the_requirement_the_step_and_the_amount(changes, requirement, short_mw):
    dynamics = {"inertia_s": 20, "droop_gain_pu": 100, "governor_time_s": 0.1, "provides_sfr": True}
    with pytest.raises(Infeasible, match="step 1: ") as refusal:
        solve(system([50, 50], unit("A", 20, 100, 10, must_run=True, **dynamics)) | changes)

    (shortfall,) = refusal.value.context["shortfalls"]
    assert (shortfall["requirement"], shortfall["step"]) == (requirement, 1)
    assert shortfall["short_mw"] == pytest.approx(short_mw, abs=1e-3)


def test_a_nadir_that_only_the_simulation_rules_out_is_explained_by_the_loss_that_would_pass():
    slow = unit("A", 20, 100, 10, inertia_s=20, droop_gain_pu=100, governor_time_s=8)
    with pytest.raises(Infeasible, match="more than the nadir limit allows") as refusal:
        solve(system([50, 50], slow, frequency=LIMITS))

    passing_mw = 30 - refusal.value.context["shortfalls"][0]["short_mw"] - 0.1
    result = solve(system([50, 50], slow, frequency=LIMITS | {"disturbance_mw": [0, passing_mw]}))
    assert result.frequency.nadir_hz[1] == pytest.approx(49.5, abs=0.01)


def test_the_ten_unit_system_cannot_meet_its_peak_without_the_battery():
    with pytest.raises(Infeasible, match=r"At best, step 44: "):
        solve(ten_unit_fields() | {"model": "paper", "battery": None})


def test_an_impossible_comparison_is_reported_beside_the_schedule():
    result = solve(system([50, 120], unit("A", 0, 100, 10), battery=battery(), compare=["no_battery"]))

    assert result.total_cost == 1700
    assert result.comparisons["no_battery"].status == "infeasible"
    assert "step 1: supply is short of load by 20.0 MW" in result.comparisons["no_battery"].detail
    assert result_tables(result)[-1].rows[0][:3] == ["no_battery", "infeasible", None]
