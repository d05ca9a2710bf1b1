"""Two synthetic stations with a week of history, each with a simulated plant that follows its orders."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np

from app.engines.station.commitments import price_kind
from app.engines.station.config import Station
from app.engines.station.scheduling.planner import make_schedule
from app.engines.station.scheduling.timetable import day_ahead_runs
from app.engines.station.synthetic import FREQUENCY_STEP_SECONDS, SyntheticGrid, synthetic_station
from app.operations.access.callers import SERVICE, Caller
from app.operations.context import Context
from app.operations.jobs.submission import Submissions
from app.operations.plans.drafts import gather_case
from app.operations.plans.following import follow_station, keep_checkpoints
from app.operations.plans.holds import HoldRequest, put_hold
from app.operations.plans.in_force import load_timeline
from app.operations.plans.requests import DayAheadRequest, HourAheadOrder
from app.operations.plans.runs import new_version, prepare, put_in_force
from app.operations.plans.setpoint import get_setpoint
from app.operations.stations.ingest import ingest
from app.operations.stations.recording import Recorder
from app.operations.stations.review import review_station
from app.operations.stations.settings import StationBody, put_station
from app.series.grid import from_ms, to_ms
from app.series.kinds import SeriesKind
from app.series.samples import Samples
from app.series.upload import Upload
from app.store import stations

DEMO_STATION_ID, RESERVE_STATION_ID = "demo", "demo-reserve"
FEED_SECONDS = 2.0

_FEED = Caller("demo", "demo", "admin")
_DAYS_LIVED, _DAYS_TO_LEARN_FROM = 7, 2
_DAY, _HOUR = timedelta(days=1), timedelta(hours=1)
_SAMPLE = timedelta(seconds=FREQUENCY_STEP_SECONDS)
_SOC_HISTORY_MS = 120_000
"""Each reading of SOC is followed by itself, so a finer history would slow the start."""
_PRICE_BY_HOUR = {0: 85, 4: 70, 8: 125, 13: 45, 19: 150, 24: 85}
"""EUR per MWh, with peaks in the morning and the evening."""

_Series = dict[SeriesKind, Samples]


def demo_stations(context: Context) -> list["DemoStation"]:
    battery = {"power_mw": 10, "energy_mwh": 20, "soc_min": 0.05, "soc_max": 0.95, "wear_cost_per_mwh": 5}
    sells_reserve = Station.model_validate(
        {
            "name": "Synthetic 10 MW battery selling reserve",
            "timezone": "Europe/Berlin",
            "currency": "EUR",
            "export_limit_mw": 10,
            "import_limit_mw": 10,
            "battery": {**battery, "charge_efficiency": 0.95, "discharge_efficiency": 0.95},
            "reserves": [{"name": "fcr", "preset": "continental-fcr"}],
        }
    )
    calm = SyntheticGrid(seed=2, frequency_std_hz=0.018)
    return [
        DemoStation(context, DEMO_STATION_ID, synthetic_station(), SyntheticGrid(), replan_hours=4),
        DemoStation(context, RESERVE_STATION_ID, sells_reserve, calm, replan_hours=12),
    ]


class _Order(NamedTuple):
    power_mw: float
    droop_coefficient: float
    reserves: Mapping[str, float]
    until: datetime


@dataclass
class DemoStation:
    context: Context
    id: str
    station: Station
    grid: SyntheticGrid
    replan_hours: int
    """Of the history. The service re-plans every hour, which would keep the demo's user waiting."""

    def __post_init__(self) -> None:
        self._first_day = self.station.date_of(self.context.clock()) - _DAYS_LIVED * _DAY
        self._soc, self._fed_until = 0.5, self.station.day(self._first_day).start

    def seed(self) -> None:
        """Live the last week, up to now."""
        now, start, station = self.context.clock(), self._fed_until, self.station
        founded, today = start - _DAYS_TO_LEARN_FROM * _DAY, station.date_of(now)
        put_station(self._at(founded), _FEED, self.id, StationBody(**dict(station)))
        for ahead in range((today - self._first_day).days + 3):
            self._store(self._market(self._first_day + ahead * _DAY), founded)
        self._store({SeriesKind.FREQUENCY: self.grid.frequency(founded, start)})
        for at, act in sorted(self._history(today, now), key=lambda event: event[0]):
            if at <= now:
                self._catch_up(at)
                act(at)
        self._catch_up(now)

    def feed(self) -> None:
        """As SCADA would: poll the setpoint, and send what was measured."""
        now, today = self.context.clock(), self.station.date_of(self.context.clock())
        news = self._market(today + 2 * _DAY) if today != self.station.date_of(self._fed_until) else {}
        for kind, samples in (news | self._run_plant(now, self._polled)).items():
            upload = Upload(samples.time, samples.value, int(samples.duration[0]))
            ingest(self.context, _FEED, self.id, kind, upload)

    def _history(self, today: date, now: datetime) -> list[tuple[datetime, Callable[[datetime], None]]]:
        station, start, lead = self.station, self._fed_until, self.station.schedule.lead
        hours = 1 + (now - start) // _HOUR
        replans = {start + n * _HOUR for n in (*range(0, hours, self.replan_hours), hours - 1) if n}
        events = [(begins - lead, self._replan) for begins in replans]
        for ahead in range(_DAYS_LIVED + 2):
            events.append((day_ahead_runs(station, self._first_day + ahead * _DAY)[0], self._plan_tomorrow))
        if not station.reserves:
            inspection = station.day(today - _DAY).start + 7 * _HOUR
            events += [(inspection, self._hold), (inspection + _HOUR, self._review)]
        return list(events)

    def _at(self, moment: datetime) -> Context:
        return replace(self.context, clock=lambda: moment)

    def _market(self, day: date) -> _Series:
        """The day's forecast, or its prices."""
        grid = self.station.day(day)
        if self.station.renewable:
            return {SeriesKind.RENEWABLE_FORECAST: self.grid.renewable_forecast(grid.start, grid.end)}
        random, hours = np.random.default_rng(day.toordinal()), grid.edges_ms[:-1:4]
        shape = np.interp(np.arange(len(hours)), list(_PRICE_BY_HOUR), list(_PRICE_BY_HOUR.values()))
        price = 90 + random.uniform(0.6, 1.3) * (shape - 90) + random.normal(0, 5, len(hours))
        series = {SeriesKind.PRICE: Samples.of(hours, price.round(2), 3_600_000)}
        for product in self.station.reserves:
            starts, ends = np.array(
                [list(map(to_ms, block)) for block in product.blocks(day, self.station.zone)]
            ).T
            series[price_kind(product.name)] = Samples.of(
                starts, random.uniform(5, 22, len(starts)).round(2), ends - starts
            )
        return series

    def _plan_tomorrow(self, at: datetime) -> None:
        day = self.station.date_of(at) + _DAY
        self._plan(DayAheadRequest(date=day, initial_soc=self._soc if day == self._first_day else None), at)

    def _replan(self, at: datetime) -> None:
        self._plan(HourAheadOrder(start=at + self.station.schedule.lead), at)

    def _plan(self, order: DayAheadRequest | HourAheadOrder, at: datetime) -> None:
        with self.context.database.writing() as connection:
            draft = prepare(connection, stations.get(connection, self.id), order, at)
            case = gather_case(connection, draft)
            version = new_version(draft, make_schedule(case), at, "timer", None)
            put_in_force(connection, version, case, SERVICE.label)

    def _hold(self, at: datetime) -> None:
        request = HoldRequest(
            power_mw=0, droop_coefficient=0, until=at + _HOUR, reason="Synthetic inspection"
        )
        put_hold(self._at(at), _FEED, self.id, request)
        self._review(at)

    def _review(self, at: datetime) -> None:
        review_station(self._at(at), self.id)

    def _catch_up(self, until: datetime) -> None:
        """The plant follows the plans as they stand, which is far quicker than a poll for each step."""
        if until <= self._fed_until:
            return
        with self.context.database.reading() as connection:
            timeline = load_timeline(connection, self.id, self._fed_until, until)

        def planned(at: datetime) -> _Order:
            plan, step, hold = timeline.governing(at), timeline.step(at), timeline.hold(at)
            if plan is None or step is None:
                raise LookupError(f"the demo has no plan for {at}")
            droop = (hold or plan.schedule).droop_coefficient
            return _Order((hold or step).power_mw, droop, step.reserves, self.station.step_end(at))

        measured = self._run_plant(until, planned)
        if soc := measured.get(SeriesKind.SOC):
            measured[SeriesKind.SOC] = soc[(soc.time % _SOC_HISTORY_MS == 0) | (soc.time == soc.time[-1])]
        self._store(measured)
        with self.context.database.writing() as connection:
            record = stations.get(connection, self.id, lock=True)
            keep_checkpoints(connection, record, follow_station(connection, record, until, checkpoints=True))

    def _polled(self, at: datetime) -> _Order:
        setpoint = get_setpoint(self.context, _FEED, self.id, at)
        return _Order(setpoint.power_mw, setpoint.droop_coefficient, setpoint.reserves, setpoint.valid_until)

    def _run_plant(self, until: datetime, order_at: Callable[[datetime], _Order]) -> _Series:
        station, battery, hours = self.station, self.station.battery, _SAMPLE / _HOUR
        frequency = self.grid.frequency(self._fed_until, until)
        if not len(frequency):
            return {}
        deviation, wanted = frequency.value - station.regulation.nominal_hz, list[float]()
        while len(wanted) < len(frequency):
            order = order_at(from_ms(frequency.time[len(wanted)]))
            part = deviation[len(wanted) : int(np.searchsorted(frequency.time, to_ms(order.until)))]
            droop = station.gain(order.droop_coefficient) * station.regulation.past_deadband(part)
            reserves = sum(order.reserves.get(one.name, 0.0) * one.response(part) for one in station.reserves)
            wanted += np.clip(order.power_mw - droop + reserves, -battery.power_mw, battery.power_mw).tolist()
        soc, power = [], []
        for mw in wanted:
            soc.append(self._soc)
            self._soc += battery.soc_change(mw, hours)
            if not battery.soc_min <= self._soc <= battery.soc_max:
                self._soc = min(max(self._soc, battery.soc_min), battery.soc_max)
                mw = battery.power_for(self._soc - soc[-1], hours)
            power.append(mw)
        series = {SeriesKind.FREQUENCY: frequency}
        if station.renewable:
            series[SeriesKind.RENEWABLE_POWER] = self.grid.renewable_power(
                self._fed_until, until, FREQUENCY_STEP_SECONDS
            )
        self._fed_until = from_ms(frequency.time[-1]) + _SAMPLE
        return series | {
            SeriesKind.BATTERY_POWER: Samples.of(frequency.time, np.round(power, 4), frequency.duration),
            SeriesKind.SOC: Samples.of(frequency.time, np.round(soc, 5), frequency.duration),
        }

    def _store(self, series: _Series, issued_at: datetime | None = None) -> None:
        """Measurements are issued as they are taken."""
        with Submissions(self.context) as submissions, self.context.database.writing() as connection:
            for kind, samples in series.items():
                issued = np.full(len(samples), to_ms(issued_at)) if issued_at else samples.time
                record = stations.get(connection, self.id, lock=True)
                recorder = Recorder(connection, submissions, record, from_ms(issued[-1]))
                recorder.write(kind, [(kind, replace(samples, issued=issued))])
