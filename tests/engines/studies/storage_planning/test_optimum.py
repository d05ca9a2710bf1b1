from contextlib import suppress
from functools import cache
from itertools import product

import pytest

from app.engines.solver.budget import TimeBudget
from app.engines.solver.highs import Infeasible
from app.engines.studies.storage_planning.case import Size
from app.engines.studies.storage_planning.evaluator import System
from app.engines.studies.storage_planning.run import plan_storage
from app.engines.studies.storage_planning.search import search_sizes
from app.engines.studies.storage_planning.sizes import SizeGrid
from app.engines.studies.storage_planning.sizing_model import Goal
from tests.engines.studies.storage_planning.bilevel import Bilevel
from tests.engines.studies.storage_planning.systems import one_day, tiny

SIZES = list(product(range(0, 121, 40), range(0, 201, 40)))
CLOSE = 1e-4


@cache
def planned(name):
    return plan_storage(tiny(cases=[name])).cases[name]


@cache
def brute_force(name):
    """Each size solved on its own, with no search over sizes."""
    case, costs = tiny(), {}
    system = System(case, case.typical_days)
    for power_mw, energy_mwh in SIZES:
        grid = SizeGrid.single(Size(power_mw=power_mw, energy_mwh=energy_mwh))
        search = search_sizes(Goal(system, grid, joint=name == "joint"), TimeBudget(900).next_search(1e-5))
        costs[power_mw, energy_mwh] = search.best.cost
    return costs


@pytest.mark.parametrize("name", ["peak_shaving", "joint"])
def test_the_search_equals_brute_force_over_sizes(name):
    plan, costs = planned(name), brute_force(name)
    best = min(costs, key=costs.get)
    assert best not in (SIZES[0], SIZES[-1])
    assert (plan.power_mw, plan.energy_mwh) == best
    assert plan.proof.objective == pytest.approx(costs[best], rel=CLOSE)
    assert plan.status == "optimal"


@pytest.mark.parametrize("mip_gap", [0.002, 0.05])
def test_the_bound_of_a_loose_search_is_below_the_true_optimum(mip_gap):
    plan = plan_storage(tiny(mip_gap=mip_gap)).cases["joint"]
    assert (
        plan.proof.bound <= min(brute_force("joint").values()) * (1 + 1e-9) <= plan.total_cost * (1 + CLOSE)
    )
    assert plan.gap == pytest.approx(1 - plan.proof.bound / plan.total_cost, abs=1e-9)
    assert plan.gap <= mip_gap


def test_the_sizes_around_the_best_cost_what_they_cost_when_given():
    plan, costs = plan_storage(tiny(similar_cost_fraction=0.015)).cases["joint"], brute_force("joint")
    listed = {(size.power_mw, size.energy_mwh): size.total_cost for size in plan.sizes}
    assert len(listed) >= 5
    assert listed == pytest.approx({size: costs[size] for size in listed}, rel=0.001)
    power, energy = zip(*(size for size in SIZES if costs[size] <= 1.015 * plan.total_cost), strict=True)
    assert len(power) > 1
    assert tuple(plan.similar_sizes.model_dump().values()) == (
        min(power),
        max(power),
        min(energy),
        max(energy),
    )


def test_the_emergency_size_equals_brute_force_when_the_hold_time_sets_the_energy():
    changes = {"cases": ["emergency"], "storage": {"emergency_hold_hours": 3, "cost_per_mwh": 10_000}}
    costs = {
        (mw, mwh): plan_storage(tiny(**changes, given_size={"power_mw": mw, "energy_mwh": mwh})).cases[
            "emergency"
        ]
        for mw, mwh in SIZES
        if mwh >= 2 * mw
    }
    plan, best = (
        plan_storage(tiny(**changes)).cases["emergency"],
        min(costs, key=lambda s: costs[s].total_cost),
    )
    assert (plan.power_mw, plan.energy_mwh) == best
    assert plan.energy_mwh > 2 * plan.power_mw > 0


@pytest.mark.parametrize("most_mw", [120, 0])
def test_the_joint_form_equals_the_kkt_and_big_m_form_over_every_commitment(most_mw):
    case = tiny(
        typical_days=one_day([120, 190, 235, 170], [60, 20, 10, 30]), storage={"max_power_mw": most_mw}
    )
    found = {}
    for gas_on in product((0, 1), repeat=4):
        relaxed = Bilevel(case, case.typical_days, [gas_on], kkt=False)
        with suppress(Infeasible):
            found[gas_on] = (*relaxed.solve(), relaxed.tangents)
    gas_on = min(found, key=lambda on: found[on][0])
    # Dropping the KKT conditions can only lower a cost, so no other commitment can beat this one with them.
    bilevel = Bilevel(case, case.typical_days, [gas_on], kkt=True)
    bilevel.tangents = found[gas_on][2]
    cost, size = bilevel.solve()
    plan = plan_storage(case).cases["joint"]
    assert cost == pytest.approx(found[gas_on][0], rel=CLOSE)
    assert plan.total_cost == pytest.approx(cost, rel=CLOSE)
    assert (plan.power_mw, plan.energy_mwh) == size
    assert plan.costs.shedding > 0
