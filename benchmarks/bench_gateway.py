"""How soon a trip that is written to the gateway shows in its order, and in the service's."""

import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta

from benchmarks.support import Figure, resident_mb
from tests.support.gateway import AVAILABLE, POWER, SOC, Plc, gateway_process
from tests.support.service import Site, eventually, server_process

TRIPS = 20


def run() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder, server_process(folder) as (api, server, _):
        site = api.station(battery={"energy_mwh": 20})
        site.hold(1.0, datetime.now(UTC) + timedelta(hours=1), droop_coefficient=10)
        with gateway_process(folder, api.http.base_url, site.name) as gateway, Plc(gateway.modbus) as plc:
            served, stored = zip(*(trip(plc, site) for _ in range(TRIPS)), strict=True)
            yield Figure("A trip shows in the gateway's order, median", statistics.median(served), "ms")
            yield Figure(f"The same, slowest of {TRIPS}", max(served), "ms", at_most=1000)
            yield Figure(
                f"It shows in the service's setpoint, slowest of {TRIPS}", max(stored), "ms", at_most=1000
            )
            plc.write(AVAILABLE, 2)
            eventually(lambda: plc.floats(POWER, 2) == [1, 3])
            server.kill()
            eventually(lambda: "service_lost" in plc.flags())
            alone = [trip(plc, None)[0] for _ in range(TRIPS)]
            yield Figure(
                f"In the gateway's order with no service, slowest of {TRIPS}", max(alone), "ms", at_most=1000
            )
            yield Figure("Memory of the gateway", resident_mb(gateway.process.pid), "MB")


def trip(plc: Plc, site: Site | None) -> tuple[float, float]:
    """Milliseconds from the start of the write until the gateway, and then the service, gives no power."""
    plc.write(SOC, 0.5, 50, 1, 8, 2)
    eventually(lambda: plc.floats(POWER, 2)[1] == 3 and (site is None or site.setpoint()["gain_mw_per_hz"]))
    started = time.perf_counter()

    def until(condition: Callable[[], object]) -> float:
        eventually(condition)
        return 1000 * (time.perf_counter() - started)

    plc.write(AVAILABLE, 0)
    served = until(lambda: plc.floats(POWER, 2) == [0, 0])
    stored = until(lambda: site is None or site.setpoint()["gain_mw_per_hz"] == 0)
    return served, stored
