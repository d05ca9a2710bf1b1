"""How long it takes to run and appraise 25 sizes of battery over a year of hours."""

import time
from collections.abc import Iterator

from app.engines.studies.storage_sizing.case import SizingCase
from app.engines.studies.storage_sizing.example import example_sizing
from app.engines.studies.storage_sizing.run import run_sizing
from benchmarks.bench_technologies import YEAR, german_prices
from benchmarks.support import Figure


def run() -> Iterator[Figure]:
    example = example_sizing()
    yield from timed("the example", example)
    yield from timed(
        f"the same plant on SMARD {YEAR}",
        example.model_copy(update={"price_per_mwh": german_prices()[:8760]}),
    )


def timed(name: str, case: SizingCase) -> Iterator[Figure]:
    started, cpu_started = time.perf_counter(), time.process_time()
    result = run_sizing(case)
    best = result.best
    yield Figure(f"Sizing, {name}", time.perf_counter() - started, "s", at_most=60)
    yield Figure("  CPU time", time.process_time() - cpu_started, "s")
    yield Figure("  sizes appraised", len(result.sizes), "", at_least=25)
    yield Figure(
        f"  NPV of the best, {best.power_mw:g} MW / {best.energy_mwh:g} MWh", best.npv, case.currency
    )
    yield Figure("  widest gap", 100 * max(size.gap for size in result.sizes), "%", at_most=0.5)
    yield Figure("  violations", len(result.violations), "", at_most=0)
