"""What benchmarks share. Each `bench_*` module has a `run()` that yields figures."""

import os
import statistics
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

DATA = Path(os.environ.get("ISDC_TEST_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


class DataAbsent(Exception):
    pass


def public_data(name: str) -> Path:
    if not (DATA / name).exists():
        raise DataAbsent(
            f"the public data set {name} is absent; set ISDC_TEST_DATA to the folder that holds it"
        )
    return DATA / name


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None

    @property
    def misses(self) -> bool:
        too_high = self.at_most is not None and not self.value <= self.at_most
        return too_high or (self.at_least is not None and not self.value >= self.at_least)

    def __str__(self) -> str:
        limits = [
            f"{sign} {limit:g}"
            for sign, limit in (("<=", self.at_most), (">=", self.at_least))
            if limit is not None
        ]
        verdict = f"target {', '.join(limits)}: {'MISSED' if self.misses else 'met'}" if limits else ""
        value = f"{self.value:,.0f}" if abs(self.value) >= 1000 else f"{self.value:.3g}"
        return f"{self.name:<68} {value:>11} {self.unit:<6} {verdict}".rstrip()


def seconds(action: Callable[[], object]) -> float:
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def median_seconds(action: Callable[[], object], repeats: int) -> float:
    """Warm: a first call is not counted."""
    action()
    return statistics.median(seconds(action) for _ in range(repeats))


def resident_mb(pid: int) -> float:
    """Of a process and all its descendants. Pages that they share count once for each."""
    table = subprocess.run(["ps", "-A", "-o", "pid=,ppid=,rss="], capture_output=True, text=True, check=True)
    processes = [tuple(map(int, line.split())) for line in table.stdout.splitlines()]
    family = {pid}
    while more := {child for child, parent, _ in processes if parent in family} - family:
        family |= more
    return sum(kib for member, _, kib in processes if member in family) * 1024 / 1e6


def cpu_seconds(pid: int) -> float:
    """Of one process so far, without its children. Linux only."""
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")
