"""How long storage planning takes on the system of Chen et al., and whether its findings hold."""

import time
from collections.abc import Generator, Iterator

from app.engines.studies.storage_planning.case import PlanningCase
from app.engines.studies.storage_planning.result import PlanningResult
from app.engines.studies.storage_planning.run import plan_storage
from benchmarks.support import Figure
from tests.engines.studies.storage_planning.swing import simulate
from tests.engines.studies.storage_planning.systems import rts_24, synthetic_year, tiny


def run() -> Iterator[Figure]:
    # The first solve pays for imports, which a warm worker has behind it.
    plan_storage(tiny(cases=["no_storage"]))
    yield from timed("joint alone", rts_24(cases=["joint"]), at_most_s=60)
    case = rts_24()
    result = yield from timed("all four cases", case, at_most_s=180)
    yield from findings(case, result)
    for count in (4, 8, 12):
        year = synthetic_year(case) | {"typical_day_count": count}
        yield from timed(
            f"joint, {count} days of a synthetic year", rts_24(cases=["joint"], typical_days=[], year=year)
        )


def timed(
    name: str, case: PlanningCase, at_most_s: float | None = None
) -> Generator[Figure, None, PlanningResult]:
    """A request for `joint` includes the sizes around its best, and `joint_without_storage`."""
    started, cpu_started = time.perf_counter(), time.process_time()
    result = plan_storage(case)
    taken_s, cpu_s = time.perf_counter() - started, time.process_time() - cpu_started
    plans = [*result.cases.values(), result.joint_without_storage]
    yield Figure(f"Planning, {name}", taken_s, "s", at_most=at_most_s)
    yield Figure(f"Planning, {name}: CPU time", cpu_s, "s")
    yield Figure(
        f"Planning, {name}: widest gap", 100 * max(plan.gap for plan in plans if plan), "%", at_most=1
    )
    faults = len(result.violations) + len(result.unsolved)
    yield Figure(f"Planning, {name}: violations, unsolved", faults, "", at_most=0)
    return result


def findings(case: PlanningCase, result: PlanningResult) -> Iterator[Figure]:
    plans = {**result.cases, "joint_without_storage": result.joint_without_storage}
    for name, plan in plans.items():
        label = f"{name}, {plan.power_mw:g} MW / {plan.energy_mwh:g} MWh"
        yield Figure(f"{label}: total cost", plan.total_cost / 1e6, "M USD")
        yield Figure(f"{label}: shedding", plan.costs.shedding / 1e6, "M USD")
    joint = plans.pop("joint")
    saved = min(plan.total_cost for plan in plans.values()) - joint.total_cost
    yield Figure("joint saves on the next cheapest case", saved / 1e6, "M USD", at_least=0)
    for name in ("no_storage", "peak_shaving"):
        spared_mw = plans[name].expected_shed_mw - joint.expected_shed_mw
        yield Figure(f"joint sheds less than {name} by", spared_mw, "MW", at_least=0)
    runs = [simulate(case, result.typical_days, plan) for plan in (joint, *plans.values())]
    yield Figure("Faults simulated", sum(len(shed_mw) for shed_mw, *_ in runs), "")
    # Each limit has a millihertz for the simulation's time step.
    yield Figure("Deepest simulated fall", max(run[1].max() for run in runs), "Hz", at_most=2.501)
    yield Figure("Largest simulated steady deviation", max(run[2].max() for run in runs), "Hz", at_most=0.201)
