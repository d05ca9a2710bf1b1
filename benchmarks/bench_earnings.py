"""A year of earnings, for a station that sends its telemetry every second."""

import tempfile
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta

import numpy as np

from app.operations.stations.earnings import Settler
from app.operations.stations.review import review_station
from app.series.grid import HOUR_MS, to_ms
from app.series.kinds import SeriesKind
from app.series.samples import Samples
from app.store import settled_days
from app.store.series import StoredTracks
from benchmarks.support import Figure, seconds
from tests.support.service import MIDNIGHT, Api, ManualClock, running_service
from tests.support.stations import DAY
from tests.support.visitor import SignedIn

DAYS, DAYS_OF_FINE_SOC = 365, 3
"""Earlier days have an SOC reading in five minutes. That only shortens the wait for the background."""


def run() -> Iterator[Figure]:
    """The last day is running and almost over, so each opening also settles it."""
    warnings.filterwarnings("ignore", "Using `httpx`")
    clock = ManualClock(MIDNIGHT + timedelta(hours=23, minutes=59))
    span = {"first_day": str(DAY - timedelta(days=DAYS - 1)), "last_day": str(DAY)}
    with tempfile.TemporaryDirectory() as folder, running_service(folder, clock) as api:
        site = api.station(pfr={"droop_min": 20, "droop_max": 20})
        store_telemetry(api, site.name)
        review_station(api.service.context, site.name)
        settler, started = Settler(api.service.context), time.process_time()
        while settled(api, site.name) < DAYS - 1:
            settler.tick()
        yield Figure(
            "Processor time to settle the year in the background", time.process_time() - started, "s"
        )
        admin, path, answers = SignedIn(api), f"{site.path}/earnings", []
        for name, opening in (
            ("The page, opened for the first time", lambda: admin.get(path, params=span)),
            ("GET /earnings", lambda: api.http.get(f"/api/v1{path}", params=span)),
            ("As a workbook", lambda: api.http.get(f"/api/v1{path}", params={**span, "format": "xlsx"})),
        ):
            taken = seconds(lambda opening=opening: answers.append(opening().raise_for_status()))
            yield Figure(f"A year of earnings with 1 s telemetry. {name}", taken, "s", at_most=2)
        assert "eing settled" not in answers[0].text
        assert answers[1].json()["total"]["settled_hours"] > 24 * DAYS - 1


def store_telemetry(api: Api, station_id: str) -> None:
    """Straight into the store, which is far quicker than a year of requests."""
    time_ms = np.arange(86_400) * 1000
    wave, random = np.sin(time_ms / 86_400_000 * 2 * np.pi * 20), np.random.default_rng(1)
    deviation = (0.05 * wave + random.normal(0, 0.005, len(wave))).round(3)
    power = -6 * (deviation - np.clip(deviation, -0.033, 0.033))
    day = {
        SeriesKind.FREQUENCY: 50 + deviation,
        SeriesKind.BATTERY_POWER: power.round(3),
        SeriesKind.SOC: (0.5 - np.cumsum(power - power.mean()) / 7200).round(4),
        SeriesKind.RENEWABLE_POWER: (8 + wave).round(2),
    }
    for back in range(DAYS):
        times = to_ms(MIDNIGHT - timedelta(days=back)) + time_ms
        with api.service.context.database.writing() as connection:
            for kind, values in day.items():
                samples = replace(Samples.of(times, values), issued=times)
                every = 300 if kind is SeriesKind.SOC and back >= DAYS_OF_FINE_SOC else 1
                StoredTracks(connection, station_id).append(kind, samples[::every], HOUR_MS)


def settled(api: Api, station_id: str) -> int:
    with api.service.context.database.reading() as connection:
        return len(settled_days.current_dates(connection, station_id))
