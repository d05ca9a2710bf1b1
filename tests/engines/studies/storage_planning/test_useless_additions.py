"""A plan gains nothing from wasting wind, or from units and options that are of no use."""

from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.engines.solver.highs import Infeasible
from app.engines.studies.storage_planning.run import plan_storage
from tests.engines.studies.storage_planning.systems import one_day, tiny, tiny_units

LOSSY = {"charge_efficiency": 0.85, "discharge_efficiency": 0.85, "peak_shaving_windows": []}
NO_RESERVE = {"fixed_reserve_fraction": 0, "min_reserve_fraction": 0}


def planned(name, **changes):
    result = plan_storage(tiny(cases=[name], **changes))
    assert result.violations == []
    return result.cases[name]


def unit(name, min_mw, max_mw, linear, no_load, rate, **more):
    cost = {"linear": linear, "no_load": no_load}
    return {"name": name, "min_mw": min_mw, "max_mw": max_mw, "cost": cost, "forced_outage_rate": rate} | more


def windy(min_mw, **changes):
    """Wind is 100 MW above the load in every hour."""
    return {
        "step_seconds": 3600,
        "mip_gap": 0.01,
        "typical_days": one_day([100] * 24, [200] * 24),
        "units": [unit("g", min_mw, 100, 50, 0, 0.02, inertia_s=5, must_run=bool(min_mw))],
        "storage": LOSSY | {"size_step": 10, "max_power_mw": 200, "max_energy_mwh": 400},
        "faults": {"shedding_cost_per_mw": 0},
        **NO_RESERVE,
    } | changes


@pytest.mark.parametrize("must_run_mw", [0, 80])
def test_no_battery_is_bought_to_waste_surplus_wind(must_run_mw):
    plan = planned("peak_shaving", **windy(must_run_mw))
    assert (plan.power_mw, plan.energy_mwh) == (0, 0)
    assert plan.costs.curtailment == pytest.approx(360 * 24 * (100 + must_run_mw) * 100)


def test_wasting_wind_does_not_meet_a_limit_on_curtailment():
    day = {"step_seconds": 21_600, "typical_days": one_day([100] * 4, [200] * 4)}
    with pytest.raises(Infeasible, match=r"at least 50\.000% of the wind is curtailed"):
        planned("peak_shaving", **windy(0, max_curtailment_rate=0.49, **day))


@pytest.mark.parametrize(
    ("load_mw", "wind_mw", "lost_mw"),
    [
        ([100, 200], [30, 0], 2.775),  # All 10 MW of charge are surplus wind.
        ([75, 200], [5, 0], 2.775 / 2),  # Half is coal that cannot back down.
        ([100, 208], [15, 0], 0),  # Coal runs above its minimum to charge, which spares the gas.
    ],
)
def test_only_the_loss_on_surplus_wind_is_costed_as_curtailment(load_mw, wind_mw, lost_mw):
    coal, gas = tiny_units()
    plan = planned(
        "peak_shaving",
        step_seconds=43_200,
        typical_days=one_day(load_mw, wind_mw),
        units=[coal, gas],
        storage=LOSSY,
        given_size={"power_mw": 12, "energy_mwh": 120},
        **NO_RESERVE,
    )
    day = plan.days[0]
    if lost_mw:
        assert day.battery.power_mw[0] == pytest.approx(-10)
        assert plan.costs.curtailment == pytest.approx(360 * 12 * 100 * lost_mw)
    else:
        # 11.07 MW of charge give the 8 MW, and the first 5 MW of output above minimum serve the load.
        assert day.battery.power_mw == pytest.approx([-8 / 0.85**2, 8])
        assert plan.costs.curtailment == pytest.approx(0, abs=0.01)
    assert day.wind_lost_mw == pytest.approx([lost_mw, 0], abs=1e-6)


@pytest.mark.parametrize("must_run", [False, True])
def test_tiny_units_do_not_hide_the_risk_beyond_k(must_run):
    def plan(*more):
        return planned(
            "joint",
            step_seconds=43_200,
            mip_gap=0.001,
            typical_days=one_day([400, 400], [0, 0]),
            units=[unit("big", 50, 150, 20, 500, 0.05, inertia_s=5, count=3), *more],
            storage={"size_step": 10, "max_power_mw": 200, "cost_per_mwh": 100_000, "inertia_s": 0}
            | {"om_cost_per_mw_day": 0, "peak_shaving_windows": []},
            faults={"max_simultaneous": 1},
            **NO_RESERVE,
        )

    alone = plan()
    beside = plan(unit("tiny", 0, 0.001, 500, 2, 0.1, inertia_s=0, count=20, must_run=must_run))
    assert alone.power_mw == beside.power_mw == 130
    assert beside.costs.shedding == pytest.approx(alone.costs.shedding, rel=0.02)
    # Two or three of the big units trip, and the battery covers 130 MW of what they lose.
    beyond_k_mw = 3 * 0.05**2 * 0.95 * (800 / 3 - 130) + 0.05**3 * (400 - 130)
    assert alone.days[0].standby_steps[0].beyond_k_shed_mw == pytest.approx(beyond_k_mw, rel=0.05)


def test_one_size_gives_no_range_of_similar_sizes():
    plan = planned("emergency", storage={"cost_per_mw": 1e9})
    assert (len(plan.sizes), plan.similar_sizes) == (1, None)


GAP = 0.002
_rates, _counts = st.sampled_from([0, 0.1, 0.5]), st.integers(1, 12)
USELESS_UNITS = st.one_of(
    # One that cannot run below the load and the largest battery together, and one of 1 kW.
    st.builds(unit, st.just("x"), st.just(900), st.just(1000), st.just(0), st.just(0), _rates, count=_counts),
    st.builds(unit, st.just("x"), st.just(0), st.just(1e-3), st.just(500), st.just(0), _rates, count=_counts),
)
USELESS_OPTIONS = [{}, {"max_curtailment_rate": 1}, {"similar_cost_fraction": 0.05}]


def outcome(name, peak_mw, sampled, *more_units, k=2, **options):
    faults = {"max_simultaneous": k, "sampling": {"samples": 200} if sampled else None}
    try:
        return planned(
            name,
            mip_gap=GAP,
            typical_days=one_day([90, 190, peak_mw, 170], [60, 20, 10, 30]),
            units=[*({"inertia_s": 0} | more for more in more_units), *tiny_units()],
            storage={"charge_efficiency": 0.9},
            faults=faults,
            **options,
        ).proof.objective
    except Infeasible:
        return None


@pytest.mark.slow
@settings(max_examples=20)
@given(
    st.tuples(
        st.sampled_from(["joint", "peak_shaving", "no_storage"]),
        st.sampled_from([235, 280, 420]),
        st.booleans(),
    ),
    USELESS_UNITS,
    st.sampled_from(USELESS_OPTIONS),
    st.integers(1, 3),
)
def test_what_cannot_be_used_changes_neither_feasibility_nor_cost(system, useless, options, k):
    before, after = _without(system), outcome(*system, useless, k=k, **options)
    assert after == (None if before is None else pytest.approx(before, rel=GAP))


@cache
def _without(system):
    return outcome(*system)
