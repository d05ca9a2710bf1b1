"""A month of synthetic 1 s frequency, imported by a real server that is polled for its setpoint meanwhile."""

import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.support import Figure, resident_mb, seconds
from tests.support.service import server_process

ROWS = 30 * 86400
FORMS = {
    "ISO CSV": ("time,frequency_hz\n", "{0}T{1}Z,{2}\n", "UTC"),
    "local times, decimal commas": ("Zeit;Frequenz [Hz];\r\n", "{3} {1};{4};\r\n", "Europe/Berlin"),
}


def run() -> Iterator[Figure]:
    for name, (header, row, zone) in FORMS.items():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "frequency.csv"
            write_month(path, header, row)
            yield from imported(f"Month of 1 s frequency, {name}", path, zone)


def write_month(path: Path, header: str, row: str) -> None:
    random = np.random.default_rng(1)
    clock = [f"{s // 3600:02}:{s // 60 % 60:02}:{s % 60:02}" for s in range(86400)]
    with path.open("w", newline="") as file:
        file.write(header)
        for day in range(1, 31):
            iso, dotted = f"2025-06-{day:02}", f"{day:02}.06.2025"
            values = map(str, np.round(random.normal(50, 0.02, 86400), 4).tolist())
            file.writelines(
                row.format(iso, at, value, dotted, value.replace(".", ","))
                for at, value in zip(clock, values, strict=True)
            )


def imported(name: str, path: Path, zone: str) -> Iterator[Figure]:
    with server_process(path.parent) as (api, server, _), ThreadPoolExecutor(2) as pool:
        site = api.station()
        site.setpoint()

        def upload() -> None:
            # Given the bytes whole, the client copies them at every send, and stalls the polls itself.
            with path.open("rb") as file:
                report = api.call(
                    "POST", f"{site.path}/series/frequency", content=file, params={"timezone": zone}
                )
            assert (report["stored"], report["gap_count"]) == (ROWS, 0), report

        def peak_memory() -> float:
            peak = 0.0
            while not importing.done():
                peak = max(peak, resident_mb(server.pid))
                time.sleep(0.05)
            return peak

        importing = pool.submit(seconds, upload)
        memory, setpoints, telemetry = pool.submit(peak_memory), [], []
        while not importing.done():
            setpoints.append(seconds(site.setpoint))
            moment = np.datetime64("2025-07-01T00:00:00") + len(telemetry)
            body = {"points": [{"time": f"{moment}Z", "value": 0.5}]}
            telemetry.append(
                seconds(lambda body=body: api.call("POST", f"{site.path}/series/soc", json=body))
            )
            time.sleep(0.05)
        yield Figure(f"{name}: imported in", importing.result(), "s", at_most=15)
        yield Figure("  peak memory of the server and all its processes", memory.result(), "MB", at_most=1000)
        yield Figure("  setpoint meanwhile, median", float(np.median(setpoints)) * 1000, "ms")
        yield Figure("  setpoint meanwhile, slowest", max(setpoints) * 1000, "ms", at_most=1000)
        yield Figure("  a telemetry point stored meanwhile, slowest", max(telemetry) * 1000, "ms")
