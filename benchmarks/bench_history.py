"""Whether a long history of telemetry slows plans and polls."""

import contextlib
import statistics
import tempfile
from collections.abc import Iterator
from datetime import timedelta

import numpy as np

from benchmarks.support import Figure, seconds
from tests.support.service import MIDNIGHT, Site, at, server_process
from tests.support.stations import DAY


def run() -> Iterator[Figure]:
    """Two servers, asked in turn so that both meet the same machine. No poll repeats another's moment."""
    with contextlib.ExitStack() as stack:
        sites = []
        for days in (30, 365):
            api = stack.enter_context(server_process(stack.enter_context(tempfile.TemporaryDirectory())))[0]
            sites.append(with_telemetry(api.station().with_forecast(), days))
        actions = {
            "plan": (30, lambda site, _: site.hour_ahead(at("01:00"))),
            "poll": (500, lambda site, k: site.setpoint(at("00:50") + timedelta(seconds=k))),
        }
        for name, (count, action) in actions.items():
            pairs = [[seconds(lambda: action(site, k)) for site in sites] for k in range(count)]  # noqa: B023
            month, year = (statistics.median(times) for times in zip(*pairs, strict=True))
            yield Figure(f"A {name} with a month of telemetry stored", month * 1000, "ms")
            yield Figure("  slower with a year by", (year / month - 1) * 100, "%", at_most=20)


def with_telemetry(site: Site, days: int) -> Site:
    """Frequency each second, and SOC and both powers each minute, up to 01:00 on the day."""
    random = np.random.default_rng(1)
    for back in range(days, 0, -1):
        start = MIDNIGHT + timedelta(days=-back, hours=1)
        wander = 0.05 * np.sin(np.arange(86400) / 700 + back)
        site.send("frequency", start, np.round(50 + wander + random.normal(0, 0.02, 86400), 4).tolist(), 1)
        # SOC comes last, because it brings the estimate up to date, as a live feed does every few seconds.
        for kind, mean in (("renewable_power", 8.0), ("battery_power", 0.0), ("soc", 0.5)):
            site.send(kind, start, np.round(random.normal(mean, 0.01, 1440), 3).tolist(), 60)
    site.day_ahead(DAY, initial_soc=0.5)
    return site
