"""A synthetic station with two weeks of history, and a simulated plant that follows its setpoint."""

from datetime import datetime, timedelta

import numpy as np

from app.engines.station.scheduling.planner import make_schedule
from app.engines.station.scheduling.timetable import day_ahead_due
from app.engines.station.synthetic import FREQUENCY_STEP_SECONDS, SyntheticGrid, synthetic_station
from app.operations.access.callers import Caller
from app.operations.context import Context
from app.operations.plans.requests import DayAheadRequest, HourAheadOrder
from app.operations.plans.runs import new_version, prepare, put_in_force
from app.operations.plans.setpoint import get_setpoint
from app.operations.stations.ingest import ingest
from app.operations.stations.settings import StationBody, put_station
from app.series.grid import from_ms
from app.series.kinds import SeriesKind
from app.series.samples import Samples
from app.series.upload import Upload

DEMO_STATION_ID = "demo"
FEED_SECONDS = 2.0

_FEED = Caller("demo", "demo", "admin")
_HISTORY = timedelta(days=14)
_SAMPLE = timedelta(seconds=FREQUENCY_STEP_SECONDS)


class Demo:
    def __init__(self, context: Context, timezone: str = "Asia/Shanghai") -> None:
        self._context = context
        self._station, self._grid = synthetic_station(timezone), SyntheticGrid()
        self._soc = 0.5
        self._fed_until = self._station.day(self._station.date_of(context.clock())).start

    def seed(self) -> None:
        """Live today up to now, as the service would have."""
        now, midnight, station = self._context.clock(), self._fed_until, self._station
        put_station(self._context, _FEED, DEMO_STATION_ID, StationBody(**dict(station)))
        self._send(SeriesKind.FREQUENCY, self._grid.frequency(midnight - _HISTORY, midnight))
        self._send(SeriesKind.RENEWABLE_POWER, self._grid.renewable_power(midnight - _HISTORY, midnight))
        today = station.date_of(now)
        self._forecast(midnight - _HISTORY, now)
        self._plan(DayAheadRequest(date=today, initial_soc=self._soc), day_ahead_due(station, today))
        lead, hour = timedelta(minutes=station.schedule.lead_minutes), timedelta(hours=1)
        for start in (midnight + count * hour for count in range(1, 1 + (now - midnight) // hour)):
            self._run_plant(start - lead)
            self._plan(HourAheadOrder(start=start), start - lead)
        self._run_plant(now)

    def feed(self) -> None:
        now = self._context.clock()
        if self._station.date_of(now) != self._station.date_of(self._fed_until):
            self._forecast(now, now)
        self._run_plant(now)

    def _forecast(self, start: datetime, now: datetime) -> None:
        """Each day's forecast is issued at 11:00 the day before, or now if that is earlier."""
        station, day = self._station, self._station.date_of(start)
        while day <= station.date_of(now) + timedelta(days=2):
            grid = station.day(day)
            forecast = self._grid.renewable_forecast(grid.start, grid.end)
            self._send(SeriesKind.RENEWABLE_FORECAST, forecast, min(now, grid.start - timedelta(hours=13)))
            day += timedelta(days=1)

    def _plan(self, order: DayAheadRequest | HourAheadOrder, at: datetime) -> None:
        with self._context.database.writing() as connection:
            draft = prepare(connection, DEMO_STATION_ID, order, at)
            version = new_version(draft, make_schedule(draft.case), at, "timer", None)
            put_in_force(connection, version, draft.case, _FEED.label)

    def _run_plant(self, until: datetime) -> None:
        station, battery = self._station, self._station.battery
        frequency = self._grid.frequency(self._fed_until, until)
        if not len(frequency):
            return
        response = station.regulation.past_deadband(frequency.value - station.regulation.nominal_hz)
        hours, setpoint = FREQUENCY_STEP_SECONDS / 3600, None
        soc, power = np.empty(len(frequency)), np.empty(len(frequency))
        for index, at in enumerate(map(from_ms, frequency.time)):
            if setpoint is None or at >= setpoint.valid_until:
                setpoint = get_setpoint(self._context, _FEED, DEMO_STATION_ID, at)
            lowest = max(-battery.power_mw, battery.power_for(battery.soc_max - self._soc, hours))
            highest = min(battery.power_mw, battery.power_for(battery.soc_min - self._soc, hours))
            wanted = setpoint.power_mw - setpoint.gain_mw_per_hz * response[index]
            soc[index], power[index] = self._soc, min(max(wanted, lowest), highest)
            self._soc += battery.soc_change(power[index], hours)
        self._send(SeriesKind.FREQUENCY, frequency)
        output = self._grid.renewable_power(self._fed_until, until, FREQUENCY_STEP_SECONDS)
        self._send(SeriesKind.RENEWABLE_POWER, output)
        self._send(SeriesKind.BATTERY_POWER, Samples.of(frequency.time, power.round(4), frequency.duration))
        self._send(SeriesKind.SOC, Samples.of(frequency.time, soc.round(5), frequency.duration))
        self._fed_until = from_ms(frequency.time[-1]) + _SAMPLE

    def _send(self, kind: SeriesKind, samples: Samples, issued_at: datetime | None = None) -> None:
        upload = Upload(samples.time, samples.value, int(samples.duration[0]), issued_at=issued_at)
        ingest(self._context, _FEED, DEMO_STATION_ID, kind, upload)
