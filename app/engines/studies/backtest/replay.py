"""Live through the days with one strategy: plan on the station's timetable, and let the plant follow."""

from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from app.engines.station.accounts.conditions import Conditions, read_conditions
from app.engines.station.accounts.ledger import Ledger
from app.engines.station.accounts.plant import Operation, at_soc_limit, operate
from app.engines.station.case import DroopLimit, PlanCase
from app.engines.station.config import Station
from app.engines.station.orders.timeline import Timeline
from app.engines.station.schedule import Schedule
from app.engines.station.scheduling.inputs import Briefing
from app.engines.station.scheduling.planner import make_schedule
from app.engines.station.scheduling.starting_point import Occasion
from app.engines.station.scheduling.timetable import day_ahead_due
from app.engines.studies.backtest.case import Strategy
from app.engines.studies.backtest.record import Record
from app.errors import InvalidInput
from app.schema import Notice
from app.series.grid import Floats, TimeGrid, from_ms, to_ms

_CORRECTED = ("paper", "adaptive")


@dataclass(frozen=True)
class Decision:
    case: PlanCase
    schedule: Schedule

    @property
    def measured_until(self) -> datetime:
        return self.case.measured_until


@dataclass(frozen=True)
class LivedDay:
    """The arrays have one entry for each step."""

    ledger: Ledger
    droop_coefficient: float
    droop_limited_by: DroopLimit
    day_ahead_mw: Floats
    ordered_mw: Floats
    battery_mw: Floats
    soc_end: Floats
    failed_hours: Floats
    soc_stopped: NDArray[np.bool_]
    governing: list[Decision] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    violations: list[Notice] = field(default_factory=list)


def decision_times(station: Station, day: date) -> list[datetime]:
    """The moments in this day at which a plan may be made."""
    grid, timetable = station.day(day), station.schedule
    replans = (
        grid.start + n * timetable.period for n in range(1, 1 + (grid.end - grid.start) // timetable.period)
    )
    return sorted(
        {*(start - timetable.lead for start in replans), day_ahead_due(station, day + timedelta(days=1))}
    )


def day_conditions(record: Record, day: date) -> Conditions:
    """Cut at each minute, which is where decisions fall."""
    grid = record.station.day(day)
    minutes = TimeGrid(grid.start, 60, grid.count * grid.step_seconds // 60)
    return read_conditions(record.station, record.hindsight, grid, [minutes.edges_ms])


class Replay:
    def __init__(self, record: Record, strategy: Strategy, days: list[date], soc: float) -> None:
        self._record, self._strategy, self._days, self._soc = record, strategy, days, soc
        self._station = _station_under(record.station, strategy)
        self._decisions: list[Decision] = []
        self._notices: list[Notice] = []
        self._violations: list[Notice] = []
        self._last_droop = 0.0
        first = self._station.day(days[0]).start
        for moment in sorted({day_ahead_due(self._station, days[0]), first - self._station.schedule.lead}):
            self._decide(moment, soc_at=first)

    def live(self, day: date, conditions: Conditions) -> LivedDay:
        station, grid = self._station, self._station.day(day)
        self._decisions = [d for d in self._decisions if d.schedule.effective_until >= grid.start]
        moments = [to_ms(moment) for moment in decision_times(station, day)]
        cuts = sorted({0, *np.searchsorted(conditions.time_ms, moments).tolist(), len(conditions.hours)})
        stretches: list[Operation] = []
        for first, last in pairwise(cuts):
            if conditions.time_ms[first] in moments:
                self._decide(from_ms(conditions.time_ms[first]))
            part = conditions[first:last]
            steps = range(part.step[0], part.step[-1] + 1)
            power, droop = (column[part.step - steps[0]] for column in self._orders(grid, steps))
            stretches.append(operate(station.battery, part, self._soc, power, station.gain(1.0) * droop))
            self._soc = float(stretches[-1].soc_end[-1])
        return self._close(grid, conditions, Operation.join(stretches))

    def _orders(self, grid: TimeGrid, steps: range) -> tuple[Floats, Floats]:
        timeline = Timeline(self._decisions)
        power = [timeline.power_mw(grid.time(k)) for k in steps]
        return np.array(power), np.array([d.schedule.droop_coefficient for d in self._governing(grid, steps)])

    def _governing(self, grid: TimeGrid, steps: range) -> list[Decision]:
        timeline = Timeline(self._decisions)
        return [decision for k in steps if (decision := timeline.governing(grid.time(k)))]

    def _decide(self, now: datetime, soc_at: datetime | None = None) -> None:
        """What the live timers would do at this moment."""
        station = self._station
        coming = now + station.schedule.lead
        replan_due = (
            coming - station.day(station.date_of(coming)).start
        ) % station.schedule.period == timedelta()
        start = coming if replan_due else station.next_boundary(now)
        for day in {station.date_of(start), station.date_of(now) + timedelta(days=1)} & set(self._days):
            if now >= day_ahead_due(station, day) and not self._has_day_ahead(day):
                self._plan_day(self._briefing(max(start, station.day(day).start), now, soc_at))
        day = station.date_of(start)
        if not replan_due or day not in self._days:
            return
        briefing = self._briefing(start, now, soc_at)
        if not self._has_day_ahead(day):
            self._adopt(briefing.holding(station.fallback_droop(self._last_droop)))
        elif self._strategy in _CORRECTED and (current := briefing.timeline.governing(start)):
            self._adopt(briefing.hour_ahead(current.schedule.droop_coefficient))

    def _plan_day(self, briefing: Briefing) -> None:
        start = briefing.occasion.start
        holding = briefing.timeline.governing(start)
        started = start > briefing.station.day(briefing.station.date_of(start)).start
        try:
            case = briefing.day_ahead(
                (holding.schedule.droop_coefficient or None) if holding and started else None
            )
        except InvalidInput as error:
            self._notices.append(Notice(code=error.code, detail=error.detail))
        else:
            self._adopt(case.model_copy(update={"trades": self._strategy != "pfr_only"}))

    def _briefing(self, start: datetime, now: datetime, soc_at: datetime | None) -> Briefing:
        occasion = Occasion(start, now, now, (self._soc, soc_at or now))
        return Briefing(self._station, self._record.known_at(now), Timeline(self._decisions), occasion)

    def _adopt(self, case: PlanCase) -> None:
        schedule = make_schedule(case)
        self._decisions.append(Decision(case, schedule))
        self._notices += case.warnings
        self._violations += schedule.violations
        if schedule.kind != "holding":
            self._last_droop = schedule.droop_coefficient

    def _has_day_ahead(self, day: date) -> bool:
        return any(d.schedule.kind == "day_ahead" and d.schedule.date == day for d in self._decisions)

    def _close(self, grid: TimeGrid, conditions: Conditions, done: Operation) -> LivedDay:
        steps = range(grid.count)
        ordered, droop = self._orders(grid, steps)
        governing = self._governing(grid, steps)
        day_aheads = Timeline([d for d in self._decisions if d.schedule.kind == "day_ahead"])
        planned = np.array([day_aheads.power_mw(grid.time(k)) for k in steps], dtype=np.float64)
        deviation = conditions.by_step(done.economic_mw, grid.count) - planned * grid.step_hours
        battery_mw = done.economic_mw + done.droop_mw
        decided = (day_aheads.governing(grid.time(grid.count - 1)) or governing[-1]).schedule
        notices, violations, self._notices, self._violations = self._notices, self._violations, [], []
        return LivedDay(
            ledger=Ledger.of(
                self._station,
                grid,
                conditions,
                droop_coefficient=droop[conditions.step],
                battery_mw=battery_mw,
                failed=done.failed,
                deviation_mwh=float(np.nansum(np.abs(deviation))),
            ),
            droop_coefficient=decided.droop_coefficient,
            droop_limited_by=decided.droop_limited_by,
            day_ahead_mw=planned,
            ordered_mw=ordered,
            battery_mw=conditions.step_means(battery_mw, grid),
            soc_end=done.soc_end[np.searchsorted(conditions.step, steps, side="right") - 1],
            failed_hours=conditions.by_step(done.failed, grid.count),
            soc_stopped=conditions.by_step(at_soc_limit(self._station.battery, done.soc_end), grid.count) > 0,
            governing=governing,
            notices=notices,
            violations=violations,
        )


def _station_under(station: Station, strategy: Strategy) -> Station:
    pfr = station.pfr
    if strategy == "arbitrage_only":
        pfr = pfr.model_copy(update={"droop_min": 0.0, "droop_max": 0.0, "fallback_droop": None})
    # With no economic power, an end-of-day target could only be chased by bending the droop.
    end_of_day_soc = None if strategy == "pfr_only" else station.end_of_day_soc
    name = "adaptive" if strategy == "adaptive" else "paper"
    return station.model_copy(update={"strategy": name, "pfr": pfr, "end_of_day_soc": end_of_day_soc})
