"""Grid dispatch: the ten-unit system, known optima, races with Egret, large systems and networks."""

import json
import logging
import multiprocessing
import resource
import statistics
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from app.engines.studies.grid_dispatch.case import GridCase
from app.engines.studies.grid_dispatch.example import example, ten_unit_fields
from app.engines.studies.grid_dispatch.result import GridResult
from app.engines.studies.grid_dispatch.run import run_dispatch
from benchmarks.egret_network import solve_with_egret
from benchmarks.support import Figure, public_data
from tests.engines.studies.grid_dispatch.systems import without_battery_units

KNOWN = {
    "egret-1": 4_201_915.017,
    "egret-2": 5_454_367.767,
    "egret-3": 5_999_272.361,
    "kazarlis-10": 563_938.17,
}
NETWORKS = {"pjm-5-outages": 22_869.60, "ieee-118": 93_152.38}
SITUATIONS = {"no_battery_sfr": 502_100, "no_battery": 559_100}
PROPOSED = 487_900


def run() -> Iterator[Figure]:
    # The service keeps its solver processes warm, so imports are not timed, for Egret either.
    run_dispatch(example())
    yield from ten_unit_system()
    yield from known_optima()
    yield from large_systems()
    yield from networks()


def ten_unit_system() -> Iterator[Figure]:
    result, seconds = _timed(ten_unit_fields() | {"model": "paper"})
    yield from _solved("Ten units, paper", result, seconds, 20, 0.1)
    yield _near("Ten units, paper: cost", result.total_cost, PROPOSED)
    yield Figure("Ten units, paper: steps that would shed load", _insecure(result), "steps")
    request = {"model": "paper", "compare": list(SITUATIONS), "replacement_units": without_battery_units()}
    for name, variant in _timed(ten_unit_fields() | request | {"mip_gap": 0.005})[0].comparisons.items():
        yield _near(f"Ten units, paper, {name}: cost", variant.total_cost or 0.0, SITUATIONS[name])
    slow = ten_unit_fields() | {"mip_gap": 0.005}
    slow["units"] = [unit | {"governor_time_s": 5} for unit in slow["units"]]
    for name, fields, limit_s in (("secure", ten_unit_fields(), 45), ("secure, 5 s governors", slow, None)):
        result, seconds = _timed(fields)
        yield from _solved(f"Ten units, {name}", result, seconds, limit_s, 100 * fields["mip_gap"])
        yield Figure(f"Ten units, {name}: cost", result.total_cost, "USD")
        yield Figure(f"Ten units, {name}: steps that would shed load", _insecure(result), "steps", at_most=0)


def known_optima() -> Iterator[Figure]:
    ratios = []
    for name, known in KNOWN.items():
        result, seconds = _timed(_pglib(name, 0.001))
        yield from _solved(name, result, seconds, None, 0.1)
        excess = 100 * round(result.total_cost / known - 1, 7)
        yield Figure(f"{name}: cost above the known value", excess, "%", at_least=0, at_most=0.1)
        if name.startswith("egret"):
            cost, their_seconds = _egret(_path(name))
            yield Figure(f"{name}: Egret's tight model with HiGHS", their_seconds, "s")
            yield Figure(f"{name}: Egret's cost above the known value", 100 * (cost / known - 1), "%")
            ratios.append(their_seconds / seconds)
    yield Figure("Speed over Egret's, geometric mean", statistics.geometric_mean(ratios), "times", at_least=2)


def large_systems() -> Iterator[Figure]:
    for name in ("rts-gmlc-2020-01-27", "rts-gmlc-2020-07-06"):
        yield from _solved(name, *_timed(_pglib(name, 0.01)), 60, 1)
    # A fresh process, so that the peak memory is this case's own.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        result, seconds, gigabytes = pool.submit(_with_memory, _pglib("california-2014-09-01", 0.01)).result()
    yield from _solved("California, 610 units", result, seconds, 300, 1)
    yield Figure("California, 610 units: peak memory", gigabytes, "GB", at_most=4)


def networks() -> Iterator[Figure]:
    for name, known in NETWORKS.items():
        result, seconds = _timed(_network(name))
        yield from _solved(name, result, seconds, None, 0.01)
        yield Figure(
            f"{name}: cost off the known value", 100 * abs(result.total_cost / known - 1), "%", at_most=0.01
        )
    fields = _network("rts-gmlc")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        result, seconds, gigabytes = pool.submit(_with_memory, fields).result()
    yield from _solved("RTS-GMLC network, secure", result, seconds, 120, 1)
    yield Figure("RTS-GMLC network, secure: peak memory", gigabytes, "GB", at_most=2)
    yield Figure("RTS-GMLC network, secure: cost", result.total_cost, "USD")
    # Egret's rules for spinning reserve differ, so the race is run without any.
    del fields["frequency"], fields["reserves"]
    result, seconds = _timed(fields)
    yield from _solved("RTS-GMLC network, lines only", result, seconds, None, 1)
    started = time.perf_counter()
    cost = solve_with_egret(GridCase.model_validate(fields))
    their_seconds = time.perf_counter() - started
    yield Figure("RTS-GMLC network, lines only: Egret", their_seconds, "s")
    above_bound = 100 * (cost / result.bound - 1)
    yield Figure("RTS-GMLC network: Egret's cost above ISDC's bound", above_bound, "%", at_least=0, at_most=2)
    yield Figure("RTS-GMLC network: speed over Egret's", their_seconds / seconds, "times", at_least=3)


def _solved(
    name: str, result: GridResult, seconds: float, limit_s: float | None, gap: float
) -> Iterator[Figure]:
    yield Figure(f"{name}: time", seconds, "s", at_most=limit_s)
    yield Figure(f"{name}: proven gap", 100 * result.gap, "%", at_most=gap)
    yield Figure(f"{name}: violations", len(result.violations), "", at_most=0)


def _near(name: str, cost: float, reference: float) -> Figure:
    return Figure(name, cost, "USD", at_least=0.98 * reference, at_most=1.02 * reference)


def _insecure(result: GridResult) -> int:
    assert result.frequency is not None
    return len(result.frequency.insecure_steps)


def _path(name: str) -> Path:
    return public_data(f"unit-commitment/{name}.json")


def _network(name: str) -> dict[str, Any]:
    fields: dict[str, Any] = json.loads(public_data(f"networks/{name}.json").read_text())
    return fields


def _pglib(name: str, gap: float) -> dict[str, Any]:
    return {**json.loads(_path(name).read_text()), "mip_gap": gap}


def _timed(fields: dict[str, Any]) -> tuple[GridResult, float]:
    """From the case's fields to the checked result."""
    started = time.perf_counter()
    result = run_dispatch(GridCase.model_validate(fields))
    return result, time.perf_counter() - started


def _with_memory(fields: dict[str, Any]) -> tuple[GridResult, float, float]:
    return *_timed(fields), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def _egret(path: Path) -> tuple[float, float]:
    """Its cost and seconds: read, build and solve to the same gap, with HiGHS's defaults."""
    from egret.models.unit_commitment import create_tight_unit_commitment_model
    from egret.parsers.pglib_uc_parser import create_ModelData
    from pyomo.environ import SolverFactory, value

    for chatty in ("egret", "pyomo"):
        logging.getLogger(chatty).setLevel(logging.ERROR)
    started = time.perf_counter()
    model = create_tight_unit_commitment_model(create_ModelData(str(path)))
    SolverFactory("highs").solve(model, options={"mip_rel_gap": 0.001})
    return value(model.TotalCostObjective), time.perf_counter() - started
