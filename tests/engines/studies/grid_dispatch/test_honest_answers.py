"""Cases that invite an answer that looks good and is wrong."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.engines.solver.highs import Infeasible
from tests.engines.studies.grid_dispatch.networks import triangle
from tests.engines.studies.grid_dispatch.systems import battery, nadir_by_scipy, solve, system, unit

OFF = {"on": False, "hours": 100}
LOCKED_OUT = unit("idle", 1, 2, 1, initial={"on": False, "hours": 0}, min_down_hours=100, droop_gain_pu=20)
# Rating, marginal cost, no-load cost, inertia, droop gain and governor time.
TEN_UNITS = [
    (100, 51, 1167, 3, 25, 5),
    (150, 43, 783, 6, 20, 5),
    (150, 16, 1155, 6, 25, 8),
    (100, 59, 756, 5, 20, 8),
    (100, 35, 331, 3, 20, 8),
    (200, 15, 690, 4, 25, 8),
    (100, 48, 527, 6, 25, 8),
    (100, 37, 536, 4, 25, 6),
    (100, 41, 1157, 3, 20, 8),
    (200, 33, 423, 5, 25, 8),
]


def governed(load_mw, loss_mw, rows, **fields):
    units = [
        unit(f"G{k}", 40, mw, 0, cost={"linear": linear, "no_load": no_load})
        | {"inertia_s": inertia, "droop_gain_pu": gain, "governor_time_s": lag}
        for k, (mw, linear, no_load, inertia, gain, lag) in enumerate(rows)
    ]
    limits = {"min_hz": 49.2, "max_rocof_hz_per_s": 1, "deadband_hz": 0.033, "disturbance_mw": loss_mw}
    return system(load_mw, *units, frequency=limits, **{"mip_gap": 0.001, **fields})


def outcome(fields):
    try:
        return solve(fields)
    except Infeasible:
        return None


def refusal(fields):
    with pytest.raises(Infeasible) as raised:
        solve(fields)
    return raised.value


def test_an_eleventh_governor_that_cannot_start_leaves_the_cost_and_the_bound_as_they_were():
    fields = governed([1082], 82, TEN_UNITS)
    ten = solve(fields)
    fields["units"].append(LOCKED_OUT)

    eleven = solve(fields)

    assert nadir_by_scipy(fields, eleven, 0) >= 49.2
    assert eleven.status == "optimal"
    assert [ten.total_cost, eleven.total_cost] == pytest.approx([43_530] * 2, rel=1e-3)
    assert eleven.bound <= ten.total_cost * (1 + 1e-4)


def test_a_bound_that_rests_on_nadir_cuts_says_so_and_gives_the_bound_without_them():
    result = solve(governed([1082], 82, TEN_UNITS))

    (warning,) = result.warnings
    without_nadir = solve(governed([1082], 82, [(*row[:5], 0.01) for row in TEN_UNITS]))
    assert warning.code == "approximate_bound"
    assert float(warning.detail.split()[-2].replace(",", "")) <= without_nadir.total_cost < result.bound


def test_a_comparison_whose_gap_rests_on_nadir_cuts_says_so_too():
    idle = battery(services=["sfr"])

    result = solve(governed([1082], 82, TEN_UNITS, battery=idle, compare=["no_battery"]))

    assert "Without them, it is proven" in result.comparisons["no_battery"].detail


def test_infeasible_is_called_proven_only_if_no_nadir_cut_was_needed():
    assert refusal(governed([300], 1, TEN_UNITS[:2])).context["proven"]
    by_cuts = refusal(governed([150], 30, TEN_UNITS[:2]))
    assert not by_cuts.context["proven"]
    assert "tangent planes" in by_cuts.detail


@pytest.mark.parametrize("model", ["paper", "secure"])
def test_a_battery_gives_frequency_reserve_only_from_energy_that_it_has_as_the_step_starts(model):
    generator = unit("A", 100, 400, 20, inertia_s=5, droop_gain_pu=20)
    limits = {"min_hz": 49.5, "max_rocof_hz_per_s": 0.5, "disturbance_mw": 60}
    store = battery(power_mw=100, initial_soc=0, ffr_cost_per_mwh=5, pfr_cost_per_mwh=5)
    fields = system([300] * 3, generator, frequency=limits, battery=store, model=model)
    assert {each["step"] for each in refusal(fields).context["shortfalls"]} == {0}

    limits["disturbance_mw"] = [0, 60, 60]
    held = solve(fields).battery

    burst_mwh = (5 * np.array(held.ffr_mw) + 55 * np.array(held.pfr_mw)) / 3600
    assert min(held.ffr_mw[1:]) >= 20 - 1e-6
    assert (100 * np.array([0, *held.soc_end[:-1]]) >= burst_mwh - 1e-4).all()


@pytest.mark.parametrize(
    ("soc", "duration_s", "model", "needs_the_unit"),
    [
        (0, 3600, "secure", True),
        (0.55, 3600, "secure", True),
        (0.56, 3600, "secure", False),
        (0.28, 1800, "secure", False),
        (0, 3600, "paper", False),
    ],
)
def test_spinning_reserve_from_a_battery_has_to_last(soc, duration_s, model, needs_the_unit):
    standby = unit("B", 10, 100, 0, cost={"linear": 50, "no_load": 500}, initial=OFF)
    store = battery(initial_soc=soc, charge_efficiency=0.9, discharge_efficiency=0.9)
    reserves = {"spinning_mw": 50, "spinning_duration_s": duration_s}

    result = solve(
        system([100], unit("A", 0, 100, 10), standby, battery=store, reserves=reserves, model=model)
    )

    assert result.total_cost == (1900 if needs_the_unit else 1000)


RUNNING = {"on": True, "hours": 100, "power_mw": 20}


@pytest.mark.parametrize(
    ("load_mw", "limits", "requirement", "words"),
    [
        ([20, 100], {"ramp_mw_per_step": 10, "initial": RUNNING}, "ramp", "ramp up 70.0 MW more"),
        ([90, 20], {"ramp_down_mw_per_step": 30}, "ramp", "ramp down 40.0 MW more"),
        ([0, 80], {"startup_limit_mw": 30, "initial": OFF}, "ramp", "start 50.0 MW above"),
        ([80, 0], {"shutdown_limit_mw": 30}, "ramp", "stop from 50.0 MW above"),
        ([50, 0], {"min_up_hours": 3, "initial": OFF}, "minimum_up_time", "minimum up time"),
        ([50, 0], {"min_up_hours": 26}, "minimum_up_time", "minimum up time"),
        ([0, 50], {"min_down_hours": 2}, "minimum_down_time", "minimum down time"),
    ],
)
def test_an_impossible_case_names_the_unit_its_limit_and_the_step(load_mw, limits, requirement, words):
    error = refusal(system(load_mw, unit("A", 20, 100, 10, **limits)))

    (shortfall,) = error.context["shortfalls"]
    assert (shortfall["unit"], shortfall["requirement"], shortfall["step"]) == ("A", requirement, 1)
    assert "step 1: unit A would have to " in error.detail
    assert words in error.detail


def test_a_reserve_that_a_minimum_time_rules_out_is_named_with_it():
    error = refusal(system([99], unit("A", 0, 100, 10), LOCKED_OUT, reserves={"spinning_mw": 2.5}))
    assert [each["requirement"] for each in error.context["shortfalls"]] == [
        "minimum_down_time",
        "spinning_reserve",
    ]


def surplus(wind_mw):
    return {"lower_mw": wind_mw, "upper_mw": wind_mw, "curtailment_cost_per_mwh": 100}


LOSSY = battery(power_mw=100, energy_mwh=190, charge_efficiency=0.8, discharge_efficiency=0.9)


@pytest.mark.parametrize("model", ["paper", "secure"])
@pytest.mark.parametrize("wind_mw", [200, 102])
def test_a_battery_neither_cycles_nor_holds_idle_reserve_to_waste_surplus_wind(model, wind_mw):
    generator = unit("A", 0, 100, 50, must_run=True, inertia_s=9, droop_gain_pu=50, governor_time_s=0.1)
    limits = {"min_hz": 49.5, "max_rocof_hz_per_s": 1, "disturbance_mw": 1}
    fields = system([100] * 6, generator, wind=surplus([wind_mw] * 6), frequency=limits, model=model)

    result = solve(fields | {"battery": LOSSY})

    assert result.total_cost == pytest.approx(6 * (wind_mw - 100) * 100)
    assert not any(result.battery.power_mw + result.battery.ffr_mw + result.battery.pfr_mw)


def test_wind_is_not_wasted_in_storage_when_a_ramp_keeps_a_unit_high():
    stuck = unit("A", 0, 100, 0, must_run=True, ramp_mw_per_step=0, initial=RUNNING | {"power_mw": 90})

    result = solve(system([100] * 4, stuck, wind=surplus([200] * 4), battery=LOSSY))

    assert result.total_cost == pytest.approx(4 * 190 * 100)


def test_stored_wind_saves_curtailment_only_for_the_energy_that_comes_back():
    result = solve(system([100, 100], unit("A", 0, 100, 50), wind=surplus([150, 0]), battery=LOSSY))

    assert result.battery.power_mw == pytest.approx([-50, 36])
    assert (result.costs.curtailment, result.costs.fuel) == pytest.approx((14 * 100, 64 * 50))


def test_losses_that_fuel_feeds_pay_no_curtailment_cost():
    units = unit("A", 0, 200, 10), unit("B", 0, 100, 90)

    result = solve(system([100, 246], *units, wind=surplus([10, 10]), battery=LOSSY))

    assert result.battery.power_mw == pytest.approx([-50, 36])
    assert result.costs.curtailment == 0


UNUSABLE = {
    "units that cannot start": lambda fields: {
        "units": fields["units"] + [LOCKED_OUT | {"name": f"idle {k}"} for k in range(9)]
    },
    "many units that cannot start": lambda fields: {
        "units": fields["units"] + [LOCKED_OUT | {"name": f"idle {k}"} for k in range(20)]
    },
    "a unit out of service": lambda fields: {
        "units": [*fields["units"], unit("out", 0, 500, 1, inertia_s=9, droop_gain_pu=25, available_mw=0)]
    },
    "a closed interconnector": lambda fields: {
        "interconnectors": [{"name": "tie", "import_limit_mw": 0, "price_per_mwh": 1}]
    },
    "a network with no limits": lambda fields: {
        "units": [each | {"bus": "ABC"[k % 3]} for k, each in enumerate(fields["units"])],
        "network": triangle([], None, line_outages="all")["network"],
    },
    "a battery with no service": lambda fields: {"battery": battery(services=[])},
    "wind that never blows": lambda fields: {"wind": surplus([0] * len(fields["load_mw"])) | {"budget": 1}},
    "a renewable with no output": lambda fields: {
        "renewables": [{"name": "dark"} | dict.fromkeys(("min_mw", "max_mw"), [0] * len(fields["load_mw"]))]
    },
}


def random_system(seed):
    random = np.random.default_rng(seed)
    rows = [TEN_UNITS[k] for k in random.choice(10, random.integers(3, 7))]
    rated_mw = sum(row[0] for row in rows)
    load_mw = (rated_mw * random.uniform(0.55, 0.9, random.integers(1, 3))).round().tolist()
    return governed(load_mw, round(rated_mw * random.uniform(0.02, 0.075)), rows)


def assert_changes_nothing(fields, addition):
    plain, extended = outcome(fields), outcome(fields | UNUSABLE[addition](fields))
    assert (plain is None) == (extended is None)
    if plain:
        assert extended.total_cost == pytest.approx(plain.total_cost, rel=fields["mip_gap"])
        assert max(plain.bound, extended.bound) <= min(plain.total_cost, extended.total_cost) * (1 + 2e-4)


@pytest.mark.parametrize("addition", UNUSABLE)
def test_what_cannot_be_used_changes_neither_feasibility_nor_cost(addition):
    assert_changes_nothing(random_system(len(addition)), addition)


@pytest.mark.slow
@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from(list(UNUSABLE)))
def test_what_cannot_be_used_changes_nothing_in_any_system(seed, addition):
    assert_changes_nothing(random_system(seed), addition)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_no_commitment_is_cheaper_than_the_bound(seed):
    fields = governed([330], 45 + 5 * seed, TEN_UNITS[seed : seed + 4])
    fields["battery"] = battery(pfr_cost_per_mwh=60, ffr_cost_per_mwh=20)
    costs = []
    for count in (2, 3, 4):
        for online in itertools.combinations(fields["units"], count):
            if result := outcome(fields | {"units": [each | {"must_run": True} for each in online]}):
                costs.append(result.total_cost)

    assert solve(fields).bound <= min(costs) * (1 + 2e-4)


@pytest.mark.parametrize("services", [["pfr", "peak"], ["peak"]])
def test_a_step_with_no_reserve_and_nothing_to_lose_does_not_devalue_the_governors(services):
    dynamics = {"inertia_s": 5, "droop_gain_pu": 20, "governor_time_s": 3}
    units = unit("cheap", 10, 200, 10, **dynamics), unit("dear", 10, 200, 30, **dynamics)
    stores = [battery(name="trips", power_mw=20, services=["peak"])]
    stores.append(battery(name="other", power_mw=1, pfr_cost_per_mwh=100, services=services))
    limits = {"min_hz": 49.2, "max_rocof_hz_per_s": 1, "failures": [{"name": "trip", "battery": "trips"}]}

    result = solve(system([179, 300, 200], *units, batteries=stores, frequency=limits))

    # The governors withstand the trip unaided, so 21 MW move from the dear unit to the cheap one.
    assert result.total_cost == pytest.approx(600 * 10 + 79 * 30)
