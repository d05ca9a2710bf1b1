"""Live through the days with one strategy: plan as the service would, and let the plant follow.

Every strategy keeps the station's timetable. `adaptive` also has the service's events and clamps. The paper's
strategies have neither, as published.
"""

from dataclasses import replace
from datetime import date, datetime, timedelta
from itertools import pairwise

import numpy as np

from app.engines.station.accounts.conditions import Conditions
from app.engines.station.accounts.plant import Instruction, Operation, operate
from app.engines.station.case import PlanCase
from app.engines.station.config import Station
from app.engines.station.forecast.history import settled_range
from app.engines.station.forecast.summaries import Summary, summaries_until
from app.engines.station.orders.clamps import clamp
from app.engines.station.orders.order import Order, Surroundings
from app.engines.station.orders.soc_estimate import SocEstimate
from app.engines.station.orders.timeline import Timeline
from app.engines.station.schedule import Schedule
from app.engines.station.scheduling.inputs import PlanInputs
from app.engines.station.scheduling.planner import make_schedule
from app.engines.station.scheduling.reserve_inputs import offer_versions, sold_by_step
from app.engines.station.scheduling.starting_point import Occasion
from app.engines.station.scheduling.timetable import day_ahead_runs, decision_times, is_replan_start
from app.engines.station.scheduling.triggers import limits_changed, market_changed, soc_departure
from app.engines.studies.backtest.case import Strategy
from app.engines.studies.backtest.record import Record
from app.engines.studies.backtest.replayed_day import READING_SECONDS, Decision, ReplayedDay, close_day
from app.errors import InvalidInput
from app.schema import Notice
from app.series.grid import TimeGrid, from_ms, to_ms
from app.series.samples import Samples
from app.series.tracks import MemoryTracks
from app.series.view import SeriesView

_REACTION_MS = 1000
"""News that arrives on a step's boundary is too late for that step."""


class Replay:
    def __init__(self, record: Record, strategy: Strategy, days: list[date], soc: float) -> None:
        self._record, self._strategy, self._days, self._soc = record, strategy, set(days), soc
        self._station = station = _station_under(record.station, strategy)
        self._is_live = strategy == "adaptive"
        self._decisions: list[Decision] = []
        self._offers: dict[str, list[Samples]] = {}
        self._tracks: MemoryTracks = record.tracks
        self._summaries: list[Summary] = []
        self._notices: list[Notice] = []
        self._violations: list[Notice] = []
        self._last_droop, self._drawn_mwh = 0.0, 0.0
        self._read_at = first = station.day(days[0]).start
        for moment in sorted({*day_ahead_runs(station, days[0]), first - station.schedule.lead}):
            self._run_timers(moment)

    def live(self, day: date, conditions: Conditions) -> ReplayedDay:
        station, grid = self._station, self._station.day(day)
        self._drawn_mwh, governing = 0.0, {}
        if not station.reserves:
            conditions = replace(
                conditions,
                activation=conditions.activation[:, :0],
                reserve_price=conditions.reserve_price[:, :0],
            )
        timers, time_ms = set(map(to_ms, decision_times(station, day))), conditions.time_ms
        readings = range(
            time_ms[0], time_ms[-1] + 1, 1000 * (READING_SECONDS if self._is_live else grid.step_seconds)
        )
        cuts = np.unique(np.searchsorted(time_ms, [*timers, *readings, to_ms(grid.end)])).tolist()
        news = self._record.news(to_ms(grid.start), to_ms(grid.end)) if self._is_live else []
        self._sold = sold_by_step(station, SeriesView(self._tracks), grid)
        stretches: list[Operation] = []
        for first, last in pairwise(cuts):
            part = conditions[first:last]
            self._read_at = now = from_ms(part.time_ms[0])
            if part.time_ms[0] in timers:
                self._run_timers(now)
            if self._is_live:
                self._correct_soc(now)
            while news and (last == len(time_ms) or news[0][0] < time_ms[last]):
                issued_ms, is_limit = news.pop(0)
                self._answer_news(from_ms(issued_ms + _REACTION_MS), is_limit=is_limit)
            decision = governing[part.step[0]] = self._governing(now)
            stretches.append(self._operate(grid, part, decision.schedule, now))
        return self._close(grid, conditions, Operation.join(stretches), list(governing.values()))

    def _operate(self, grid: TimeGrid, part: Conditions, schedule: Schedule, now: datetime) -> Operation:
        station, battery, k = self._station, self._station.battery, int(part.step[0])
        power_mw = schedule.steps[k - grid.count].power_mw
        told = promise = Instruction(power_mw, schedule.droop_coefficient, self._sold[k])
        if self._is_live:
            order = Order(
                power_mw,
                schedule.droop_coefficient,
                schedule.max_response_hz,
                self._sold[k].tolist(),
                leaves_room=True,
            )
            # The plant keeps to the connection from moment to moment, as an EMS that polls often does.
            around = Surroundings(
                np.nan, float(part.charge_mw[0]), float(part.discharge_mw[0]), *[np.nan] * 3
            )
            hours = (grid.time(k + 1) - now) / timedelta(hours=1)
            clamp(order, station, around, (battery, self._soc, self._soc, hours), connection=False)
            if order.limited_by:
                told = Instruction(order.power_mw, order.droop_coefficient, np.array(order.reserves_mw))
        done = operate(station, part, self._soc, told, promise)
        self._soc = float(done.soc_end[-1])
        if battery.max_cycles_per_day is not None:
            self._drawn_mwh += (
                float(part.hours @ np.maximum(done.battery_mw, 0.0)) / battery.discharge_efficiency
            )
        return done

    def _governing(self, moment: datetime) -> Decision:
        decision = Timeline(self._decisions).governing(moment)
        assert decision is not None, "the timers leave at least a holding plan"
        return decision

    def _run_timers(self, now: datetime) -> None:
        station = self._station
        coming = now + station.schedule.lead
        replan_due = is_replan_start(station, coming)
        start = coming if replan_due else station.next_boundary(now)
        for day in sorted({station.date_of(start), station.date_of(now) + timedelta(days=1)} & self._days):
            due = [moment for moment in day_ahead_runs(station, day) if moment <= now]
            planned = self._day_ahead(day)
            if due and (
                planned is None or (day != station.date_of(now) and planned.measured_until < due[-1])
            ):
                self._plan_day(max(start, station.day(day).start), now)
        if replan_due and station.date_of(start) in self._days:
            self._replan(start, now, corrects=self._strategy in ("paper", "adaptive"))

    def _correct_soc(self, now: datetime) -> None:
        station, estimate = self._station, SocEstimate.from_reading(self._soc, to_ms(now))
        # The reading comes as its interval begins, so a step that begins then has begun.
        after = now + timedelta(milliseconds=1)
        start = station.next_boundary(after)
        if station.date_of(start) in self._days and soc_departure(
            station, Timeline(self._decisions), estimate, after
        ):
            self._replan(start, after)

    def _answer_news(self, now: datetime, *, is_limit: bool) -> None:
        station, series = self._station, SeriesView(self._tracks, now)
        has_changed, today = limits_changed if is_limit else market_changed, station.date_of(now)
        for day in (today, today + timedelta(days=1)):
            start = max(station.day(day).start, station.next_boundary(now))
            newest = next((d for d in reversed(self._decisions) if d.schedule.date == day), None)
            if (
                newest
                and start < newest.schedule.effective_until
                and has_changed(station, series, newest.case, start, now)
            ):
                if day == today:
                    self._replan(start, now)
                elif self._day_ahead(day):
                    self._plan_day(start, now)

    def _replan(self, start: datetime, now: datetime, *, corrects: bool = True) -> None:
        planned, inputs = self._day_ahead(self._station.date_of(start)), self._inputs(start, now)
        if planned is None:
            self._adopt(inputs.holding(self._station.fallback_droop(self._last_droop)))
        elif corrects:
            self._adopt(inputs.hour_ahead(planned.schedule.droop_coefficient))

    def _plan_day(self, start: datetime, now: datetime) -> None:
        station, inputs = self._station, self._inputs(start, now)
        holding = (
            inputs.timeline.governing(start) if start > station.day(station.date_of(start)).start else None
        )
        try:
            case = inputs.day_ahead((holding.schedule.droop_coefficient or None) if holding else None)
        except InvalidInput as error:
            self._notices.append(Notice(code=error.code, detail=error.detail))
            return
        decision = self._adopt(case.model_copy(update={"trades": self._strategy != "pfr_only"}))
        if offers := offer_versions(decision.case, decision.schedule):
            self._store_offers(offers, now)

    def _store_offers(self, offers: dict[str, Samples], now: datetime) -> None:
        """Every offer is taken to be accepted. Today's plan then prepares for them."""
        station, today = self._station, self._station.date_of(now)
        for track, samples in offers.items():
            recent = [earlier for earlier in self._offers.get(track, []) if earlier.end[-1] > to_ms(now)]
            self._offers[track] = [*recent, replace(samples, issued=np.full(len(samples), to_ms(now)))]
        self._tracks = self._record.tracks.with_more(
            {track: Samples.join(parts) for track, parts in self._offers.items()}
        )
        start = station.next_boundary(now + timedelta(milliseconds=1))
        if today in self._days:
            self._sold = sold_by_step(station, SeriesView(self._tracks), station.day(today))
            if station.date_of(start) == today:
                self._replan(start, now)

    def _inputs(self, start: datetime, now: datetime) -> PlanInputs:
        station = self._station
        drawn_mwh = self._drawn_mwh if station.date_of(start) == station.date_of(now) else 0.0
        occasion = Occasion(
            start, now, now, (self._soc, self._read_at), soc_is_reported=self._is_live, drawn_mwh=drawn_mwh
        )
        series = SeriesView(self._tracks, now)
        settled = settled_range(station, series, now)
        self._summaries = list(summaries_until(station, series, *settled, self._summaries))
        return PlanInputs(station, series, Timeline(self._decisions), occasion, summaries=self._summaries)

    def _adopt(self, case: PlanCase) -> Decision:
        schedule = make_schedule(case)
        self._decisions = [*self._still_needed(), Decision(case, schedule)]
        self._notices += case.warnings
        self._violations += schedule.violations
        if schedule.kind != "holding":
            self._last_droop = schedule.droop_coefficient
        return self._decisions[-1]

    def _still_needed(self) -> list[Decision]:
        """The day-ahead plans, and those that governed in the last hour or will."""
        since = self._read_at - timedelta(hours=1)
        oldest = Timeline(self._decisions).governing(since)
        return [
            decision
            for decision in self._decisions
            if decision.schedule.effective_until > since
            and (decision is oldest or decision.case.kind == "day_ahead" or decision.case.start >= since)
        ]

    def _day_ahead(self, day: date) -> Decision | None:
        return next(
            (d for d in reversed(self._decisions) if d.case.kind == "day_ahead" and d.schedule.date == day),
            None,
        )

    def _close(
        self, grid: TimeGrid, conditions: Conditions, done: Operation, governing: list[Decision]
    ) -> ReplayedDay:
        starts = [grid.time(k) for k in range(grid.count)]
        day_aheads = Timeline([d for d in self._decisions if d.schedule.kind == "day_ahead"])
        decided = (day_aheads.governing(starts[-1]) or governing[-1]).schedule
        day = close_day(
            self._station,
            grid,
            conditions,
            done,
            droop=(decided.droop_coefficient, decided.droop_limited_by),
            day_ahead_mw=np.array(list(map(day_aheads.power_mw, starts)), dtype=np.float64),
            ordered_mw=np.array([d.schedule.steps[k - grid.count].power_mw for k, d in enumerate(governing)]),
        )
        notices, violations, self._notices, self._violations = self._notices, self._violations, [], []
        return replace(day, governing=governing, notices=notices, violations=violations)


def _station_under(station: Station, strategy: Strategy) -> Station:
    """Only `adaptive` sells reserves."""
    if strategy == "adaptive":
        return station.model_copy(update={"strategy": "adaptive"})
    pfr = station.pfr
    if pfr and strategy == "arbitrage_only":
        pfr = pfr.model_copy(update={"droop_min": 0.0, "droop_max": 0.0, "fallback_droop": None})
    # With no economic power, an end-of-day target could only be chased by bending the droop.
    end_of_day_soc = None if strategy == "pfr_only" else station.end_of_day_soc
    return station.model_copy(
        update={"strategy": "paper", "pfr": pfr, "reserves": [], "end_of_day_soc": end_of_day_soc}
    )
