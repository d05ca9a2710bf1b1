from itertools import product

import numpy as np
import pytest

from app.engines.studies.storage_planning.evaluator import System
from app.engines.studies.storage_planning.faults import FaultList
from app.engines.studies.storage_planning.shedding import PostFault, PreFault
from app.engines.studies.storage_planning.sizes import annual_storage_cost
from tests.engines.studies.storage_planning.systems import rts_24, tiny, tiny_units


def system(case):
    return System(case, case.typical_days)


@pytest.mark.parametrize(
    ("power_mw", "energy_mwh", "millions", "total", "other_costs"),
    [
        (120, 260, 8.32, 5.1109e8, [4.62e8, 3.24e7, 4.41e5, 4.57e6, 3.31e6]),
        (160, 320, 10.69, 5.3386e8, [4.73e8, 4e7, 4.24e6, 2.56e6, 3.31e6]),
        (180, 530, 14.56, 5.098e8, [4.56e8, 3.55e7, 0, 1.89e6, 1.77e6]),
    ],
)
def test_the_annual_storage_cost_is_what_the_papers_table_4_leaves(
    power_mw, energy_mwh, millions, total, other_costs
):
    cost = annual_storage_cost(rts_24().storage, power_mw, energy_mwh, 360)
    assert round(cost / 1e6, 2) == millions
    assert cost == pytest.approx(total - sum(other_costs), rel=0.01)


def test_with_no_discount_the_investment_is_spread_evenly():
    storage = rts_24(storage={"discount_rate": 0}).storage
    assert annual_storage_cost(storage, 10, 20, 365) == pytest.approx(4_000_000 / 10 + 73_000)


def test_only_units_that_are_online_can_trip():
    fleet = system(tiny()).fleet
    faults = fleet.faults(fleet.online([2, 0]))
    assert faults.tripped[:, :2].tolist() == [[0.5, 0.5], [1, 1]]
    assert faults.probability == pytest.approx([2 * 0.04 * 0.96, 0.04**2])
    all_online = fleet.faults(fleet.online([2, 1]))
    assert all_online.probability[~all_online.is_within_k] == pytest.approx([0.04**2 * 0.1])


def test_shedding_by_hand():
    grid = system(tiny())
    state = PreFault(200, np.ones(3, bool), np.array([70.0, 70, 20]), np.array([30.0, 30, 0]), 10, 50)
    shed_mw = dict(
        zip(map(tuple, grid.fleet.faults(state.online).tripped), grid.post_fault(state).shed_mw, strict=True)
    )
    # 630 MW s and 30 MW are left, and Eq. 10 lets them hold sqrt(4 * 2.5 * 630 * 30 / (50 * 10)) MW.
    assert shed_mw[0.5, 0.5, 0] == pytest.approx(70 - 10 - 378**0.5)
    assert shed_mw[0, 0, 1] == 0
    # With no reserve left nothing stops the fall, so the whole deficit goes.
    assert shed_mw[1, 1, 0] == pytest.approx(140 - 10)
    thin = PreFault(200, state.online, state.output_mw, np.array([2.0, 2, 0]), 10, 50)
    # Eq. 9 binds: 70 - 10 - 2 - shed = 0.03 * 0.2 * (200 - shed).
    assert grid.post_fault(thin).shed_mw[0] == pytest.approx((58 - 1.2) / 0.994)


def random_moment(grid, generator):
    units, fleet = grid.case.units, grid.fleet
    online = fleet.online([generator.integers(0, unit.count + 1) for unit in units])
    output_mw = fleet.spread([generator.uniform(unit.min_mw, unit.max_mw) for unit in units]) * online
    reserve_mw = (fleet.max_mw - output_mw) * fleet.spread(generator.choice([0, 0.5, 1], len(units))) * online
    power_mw = generator.choice([0, 50, 300])
    return PreFault(1800, online, output_mw, reserve_mw, generator.uniform(0, power_mw), 5 * power_mw)


@pytest.mark.parametrize("sampling", [None, {"samples": 300, "seed": 4}])
def test_a_plane_touches_its_own_moment_and_is_below_every_other(sampling):
    """The proof of the gap rests on this."""
    grid, generator = system(rts_24(faults={"sampling": sampling})), np.random.default_rng(0)
    states = [random_moment(grid, generator) for _ in range(120)]
    expected_mw = np.array([grid.post_fault(state).expected_mw for state in states])
    for state, own_mw in zip(states, expected_mw, strict=True):
        exact = grid.post_fault(state).plane()
        assert exact(state) == pytest.approx(own_mw, abs=0.02)
        assert np.all([exact(other) for other in states] <= expected_mw + 1e-9)


def test_sampling_follows_its_seed_and_approaches_enumeration():
    def expected_mw(sampling):
        grid = system(rts_24(faults={"sampling": sampling}))
        online = grid.fleet.online([1, 3, 1, 2])
        state = PreFault(
            1800, online, 0.9 * grid.fleet.max_mw * online, 0.1 * grid.fleet.max_mw * online, 50, 250
        )
        return grid.post_fault(state).expected_mw

    drawn = [expected_mw({"samples": 40_000, "seed": seed}) for seed in (1, 1, 2)]
    assert drawn[0] == drawn[1] != drawn[2]
    assert drawn == pytest.approx([expected_mw(None)] * 3, rel=0.04)


def over_every_outage(grid, state):
    """Brute force: each unit in or out, one by one."""
    rates = grid.fleet.spread([unit.forced_outage_rate for unit in grid.case.units])
    out = np.array(list(product((0.0, 1.0), repeat=len(rates))))
    faults = FaultList(out, np.where(out, rates, 1 - rates).prod(axis=1), np.ones(len(out), bool))
    return PostFault(grid.case.frequency, grid.fleet, state, faults).expected_mw


@pytest.mark.parametrize("k", [1, 2, 4])
def test_expected_shedding_counts_every_fault_whatever_k_is(k):
    grid, generator = system(rts_24(faults={"max_simultaneous": k})), np.random.default_rng(k)
    for state in (random_moment(grid, generator) for _ in range(10)):
        assert grid.post_fault(state).expected_mw == pytest.approx(over_every_outage(grid, state))


def test_merged_faults_of_many_kinds_of_unit_understate_shedding_only_a_little():
    generator = np.random.default_rng(2)
    sizes = generator.uniform(20, 400, 15)
    unit = tiny_units()[1]
    units = [unit | {"name": f"u{n}", "max_mw": mw, "forced_outage_rate": 0.08} for n, mw in enumerate(sizes)]
    grid = system(tiny(units=units, faults={"max_simultaneous": 1}))
    assert len(grid.fleet.faults(np.ones(15, bool)).probability) < 2**15 / 20
    for emergency_mw in (0, 200, 400):
        output_mw = sizes * generator.uniform(0.5, 1, 15)
        state = PreFault(output_mw.sum(), np.ones(15, bool), output_mw, sizes - output_mw, emergency_mw, 0)
        missed_mw = over_every_outage(grid, state) - grid.post_fault(state).expected_mw
        assert 0 <= missed_mw < 0.002 * 0.08 * output_mw.sum()
