"""Stations and planning cases, built from the synthetic station with a few changes."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np

from app.engines.station.config import Station
from app.engines.station.orders.timeline import Timeline
from app.engines.station.schedule import Schedule
from app.engines.station.scheduling.inputs import PlanInputs
from app.engines.station.scheduling.planner import make_schedule
from app.engines.station.scheduling.starting_point import Occasion
from app.engines.station.synthetic import SyntheticGrid, synthetic_station
from app.series.samples import Samples
from app.series.tracks import MemoryTracks
from app.series.view import SeriesView

DAY = date(2025, 3, 10)


def station_json(**changes):
    """A change to `battery`, `pfr` or another group is merged into the group."""
    fields = synthetic_station("UTC").model_dump(mode="json")
    for name, value in changes.items():
        fields[name] = {**(fields[name] or {}), **value} if isinstance(value, dict) else value
    return fields


def station(**changes):
    return Station.model_validate(station_json(**changes))


def spans(grid, values):
    return Samples.of(grid.edges_ms[:-1], np.broadcast_to(values, grid.count), grid.step_seconds * 1000)


@dataclass
class Made:
    schedule: Schedule
    measured_until: datetime


def plan_inputs(config, *, day=DAY, step=0, soc=0.5, earlier=(), history_days=3, **series):
    """`series` gives each kind's values for the day's steps, or `Samples`. Wind is ample by default."""
    grid = config.day(day)
    start = grid.time(step)
    tracks = {"frequency": SyntheticGrid().frequency(grid.start - timedelta(days=history_days), start)}
    for kind, values in {"renewable_forecast": 8.0, **series}.items():
        tracks[kind.removesuffix("_readings")] = (
            values if isinstance(values, Samples) else spans(grid, values)
        )
    timeline = Timeline([Made(schedule, schedule.effective_from) for schedule in earlier])
    occasion = Occasion(start, start, start, None if soc is None else (soc, start))
    return PlanInputs(config, SeriesView(MemoryTracks(tracks)), timeline, occasion)


def checked(case):
    schedule = make_schedule(case)
    assert schedule.violations == []
    return schedule


def day_ahead(config, **circumstances):
    return checked(plan_inputs(config, **circumstances).day_ahead())


def hour_ahead(config, plan, **circumstances):
    return checked(plan_inputs(config, earlier=[plan], **circumstances).hour_ahead(plan.droop_coefficient))


def column(schedule, name):
    return np.array([getattr(step, name) for step in schedule.steps])


def codes(schedule):
    return {warning.code for warning in schedule.warnings}
