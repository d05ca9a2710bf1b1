"""When a station's runs are due. The live timers and the backtest both keep to it."""

from datetime import date, datetime, time, timedelta

from app.engines.station.config import Station
from app.series.grid import local_moment


def day_ahead_due(station: Station, day: date) -> datetime:
    clock_time = time.fromisoformat(station.schedule.day_ahead_at)
    return local_moment(day - timedelta(days=1), clock_time, station.zone)


def latest_replan_start(station: Station, now: datetime) -> datetime:
    """The start of the latest re-plan whose time has come. Periods are counted from local midnight."""
    ahead = now + station.schedule.lead
    midnight, period = station.day(station.date_of(ahead)).start, station.schedule.period
    return midnight + (ahead - midnight) // period * period


def next_runs(station: Station, now: datetime) -> tuple[datetime, datetime]:
    """When the next day-ahead run and the next re-plan are due."""
    tomorrow = station.date_of(now) + timedelta(days=1)
    due = day_ahead_due(station, tomorrow)
    return (
        due if due > now else day_ahead_due(station, tomorrow + timedelta(days=1)),
        latest_replan_start(station, now) + station.schedule.period - station.schedule.lead,
    )
