"""When a station's runs are due. The live timers and the backtest both keep to it."""

from datetime import date, datetime, time, timedelta

from app.engines.station.config import Station
from app.series.grid import local_moment


def day_ahead_due(station: Station, day: date) -> datetime:
    clock_time = time.fromisoformat(station.schedule.day_ahead_at)
    return local_moment(day - timedelta(days=1), clock_time, station.zone)


def day_ahead_runs(station: Station, day: date) -> list[datetime]:
    """When a day is planned, in order: before each reserve gate, and at the day-ahead time."""
    lead = timedelta(minutes=station.schedule.gate_lead_minutes)
    evening_before = station.day(day - timedelta(days=1)).start
    gates = (max(product.gate_of(day, station.zone) - lead, evening_before) for product in station.reserves)
    return sorted({day_ahead_due(station, day), *gates})


def is_replan_start(station: Station, moment: datetime) -> bool:
    return (moment - station.day(station.date_of(moment)).start) % station.schedule.period == timedelta()


def decision_times(station: Station, day: date) -> list[datetime]:
    """The moments in this day at which the timetable has a run."""
    grid, timetable = station.day(day), station.schedule
    replans = (
        grid.start + n * timetable.period for n in range(1, 1 + (grid.end - grid.start) // timetable.period)
    )
    return sorted(
        {*(start - timetable.lead for start in replans), *day_ahead_runs(station, day + timedelta(days=1))}
    )


def latest_replan_start(station: Station, now: datetime) -> datetime:
    """The start of the latest re-plan whose time has come. Periods are counted from local midnight."""
    ahead = now + station.schedule.lead
    midnight, period = station.day(station.date_of(ahead)).start, station.schedule.period
    return midnight + (ahead - midnight) // period * period


def next_runs(station: Station, now: datetime) -> tuple[datetime, datetime]:
    """When the next day-ahead run and the next re-plan are due."""
    tomorrow = station.date_of(now) + timedelta(days=1)
    runs = [*day_ahead_runs(station, tomorrow), *day_ahead_runs(station, tomorrow + timedelta(days=1))]
    return (
        next(due for due in runs if due > now),
        latest_replan_start(station, now) + station.schedule.period - station.schedule.lead,
    )
