"""One day of one strategy: its conditions, and what came of it."""

from dataclasses import dataclass, field
from datetime import date, datetime

import numpy as np
from numpy.typing import NDArray

from app.engines.station.accounts.conditions import Conditions, read_conditions
from app.engines.station.accounts.ledger import Ledger, failures
from app.engines.station.accounts.plant import Operation, at_soc_limit, output_cap
from app.engines.station.case import DroopLimit, PlanCase
from app.engines.station.config import Station
from app.engines.station.schedule import Schedule
from app.engines.station.scheduling.timetable import decision_times
from app.engines.studies.backtest.record import Record
from app.schema import Notice
from app.series.grid import Floats, TimeGrid, to_ms

READING_SECONDS = 300
"""How often the replayed station reports its SOC and polls its setpoint."""


@dataclass(frozen=True)
class Decision:
    case: PlanCase
    schedule: Schedule

    @property
    def measured_until(self) -> datetime:
        return self.case.measured_until


@dataclass(frozen=True)
class ReplayedDay:
    """The arrays have one entry for each step."""

    ledger: Ledger
    droop_coefficient: float
    droop_limited_by: DroopLimit
    day_ahead_mw: Floats
    ordered_mw: Floats
    battery_mw: Floats
    used_mw: Floats
    reserves_mw: Floats
    """With a column for each product."""
    soc_end: Floats
    failed_hours: Floats
    soc_stopped: NDArray[np.bool_]
    governing: list[Decision] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    violations: list[Notice] = field(default_factory=list)


def day_conditions(record: Record, day: date) -> Conditions:
    """An interval begins at each reading and each run, and at each minute if frequency matters."""
    station, grid = record.station, record.station.day(day)
    seconds = 60 if station.answers_frequency else READING_SECONDS
    marks = TimeGrid(grid.start, seconds, grid.count * grid.step_seconds // seconds).edges_ms
    return read_conditions(
        station, record.hindsight, grid, [marks, np.array(list(map(to_ms, decision_times(station, day))))]
    )


def close_day(
    station: Station,
    grid: TimeGrid,
    conditions: Conditions,
    done: Operation,
    *,
    droop: tuple[float, DroopLimit],
    day_ahead_mw: Floats,
    ordered_mw: Floats,
    soc_end: Floats | None = None,
    flows_mwh: tuple[float, float] | None = None,
) -> ReplayedDay:
    used = np.minimum(conditions.renewable_mw, output_cap(station, conditions, done))
    deviation = conditions.by_step(done.economic_mw, grid.count) - day_ahead_mw * grid.step_hours
    last = np.searchsorted(conditions.step, range(grid.count), side="right") - 1
    return ReplayedDay(
        ledger=Ledger.of(
            station, grid, conditions, done, used, float(np.nansum(np.abs(deviation))), flows_mwh
        ),
        droop_coefficient=droop[0],
        droop_limited_by=droop[1],
        day_ahead_mw=day_ahead_mw,
        ordered_mw=ordered_mw,
        battery_mw=conditions.step_means(done.battery_mw, grid),
        used_mw=conditions.step_means(used, grid),
        reserves_mw=done.reserves_mw[last],
        soc_end=done.soc_end[last] if soc_end is None else soc_end,
        failed_hours=conditions.by_step(np.logical_or(*failures(station, conditions, done)), grid.count),
        soc_stopped=conditions.by_step(at_soc_limit(station.battery, done.soc_end), grid.count) > 0,
    )
