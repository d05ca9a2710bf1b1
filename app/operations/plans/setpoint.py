"""The two questions that SCADA polls: what power now, and what droop coefficient?"""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from sqlalchemy import Connection

from app.engines.station.forecast.frequency import CAUTIOUS_MAX_RESPONSE_HZ
from app.engines.station.orders.clamps import Limit, Order, clamp
from app.operations.access.callers import Caller
from app.operations.context import Context
from app.operations.plans.in_force import fallback_droop, load_timeline
from app.schema import Schema
from app.series.grid import from_ms, to_ms
from app.series.view import SeriesView, WatchedTracks
from app.store import plans, stations
from app.store.series import StoredTracks
from app.store.stations import StationRecord

Source = Literal["hour_ahead", "day_ahead", "fallback", "hold"]

_SHORTEST_STEP_MS = 300_000


class Droop(Schema):
    at: datetime
    droop_coefficient: float
    gain_mw_per_hz: float
    deadband_hz: float
    deadband_mode: Literal["offset", "step"]
    nominal_hz: float
    valid_until: datetime
    """With no newer answer by then, go to zero power and keep the droop."""
    source: Source
    limited_by: list[Limit]
    """The limits that cut the power or the gain below the plan's or the hold's."""
    plan_id: str | None


class Setpoint(Droop):
    power_mw: float
    """Economic power, with discharge positive. Droop power comes on top."""


@dataclass(frozen=True)
class _Answer:
    """A setpoint, and for how long it stays the same if nothing more is stored for the station."""

    setpoint: Setpoint
    revision: int
    since: datetime
    until: datetime


def get_setpoint(context: Context, caller: Caller, station_id: str, at: datetime | None) -> Setpoint:
    caller.require("read", station_id)
    with context.database.reading() as connection:
        record, at = stations.get(connection, station_id), at or context.clock()
        last: _Answer | None = context.last_setpoints.get(station_id)
        if last and last.revision == record.revision and last.since <= at < last.until:
            return last.setpoint.model_copy(update={"at": record.config.local(at)})
        answer = context.last_setpoints[station_id] = _work_out(connection, record, at)
    return answer.setpoint


def get_droop(context: Context, caller: Caller, station_id: str, at: datetime | None) -> Droop:
    return Droop(**get_setpoint(context, caller, station_id, at).model_dump(exclude={"power_mw"}))


def setpoint_at(connection: Connection, record: StationRecord, at: datetime) -> Setpoint:
    return _work_out(connection, record, at).setpoint


def _work_out(connection: Connection, record: StationRecord, at: datetime) -> _Answer:
    station = record.config
    # Every step and every block of samples begins on this grid, so nothing left unread matters sooner.
    horizon = from_ms((to_ms(at) // _SHORTEST_STEP_MS + 1) * _SHORTEST_STEP_MS)
    timeline = load_timeline(connection, record.id, at, horizon)
    plan, step, hold = timeline.governing(at), timeline.step(at), timeline.hold(at)
    valid_until = station.step_end(at)
    source: Source = "fallback"
    if hold:
        order, source = Order(hold.power_mw, hold.droop_coefficient), "hold"
        valid_until = min(valid_until, hold.until)
    elif plan and step:
        order = Order(step.power_mw, plan.schedule.droop_coefficient)
        source = "fallback" if plan.schedule.kind == "holding" else plan.schedule.kind
        # The plan's steps are not the station's if its zone or step length has just changed.
        valid_until = min(valid_until, from_ms(to_ms(step.start) + 1000 * plan.schedule.step_seconds))
    else:
        order = Order(0.0, fallback_droop(connection, record, station.date_of(at)))
    tracks = WatchedTracks(StoredTracks(connection, record.id), to_ms(at), to_ms(horizon))
    series = SeriesView(tracks)
    max_response_hz = plan.schedule.max_response_hz if plan else CAUTIOUS_MAX_RESPONSE_HZ
    _fit_new_ratings(connection, record, order, at, max_response_hz)
    clamp(order, station, series, at, max_response_hz)
    setpoint = Setpoint(
        at=station.local(at),
        power_mw=order.power_mw,
        droop_coefficient=abs(order.droop_coefficient),  # A clamp can leave -0.0.
        gain_mw_per_hz=station.gain(abs(order.droop_coefficient)),
        deadband_hz=station.pfr.deadband_hz,
        deadband_mode=station.pfr.deadband_mode,
        nominal_hz=station.pfr.nominal_hz,
        valid_until=station.local(valid_until),
        source=source,
        limited_by=order.limited_by,
        plan_id=plan.summary.id if plan and not hold else None,
    )
    changes = [moment for one in timeline.holds for moment in (one.since, one.until) if moment > at]
    return _Answer(setpoint, record.revision, at, min(valid_until, from_ms(tracks.next_change_ms), *changes))


def _fit_new_ratings(
    connection: Connection, record: StationRecord, order: Order, at: datetime, max_response_hz: float
) -> None:
    """A coefficient outlives the settings that it was chosen for. New ratings cut it as a derating does."""
    station, droop = record.config, order.droop_coefficient
    mw_per_droop = station.gain(1.0) * max_response_hz
    if droop * mw_per_droop <= station.battery.power_mw * (1 + 1e-9):
        return
    last = plans.last_planned(connection, record.id, station.date_of(at))
    versions = plans.of_day(connection, record.id, last.date) if last else []
    if first := next((version for version in versions if version.droop_coefficient == droop), None):
        then = plans.load_inputs(connection, first).station
        share = station.battery.power_mw / then.battery.power_mw * then.gain(1.0) / station.gain(1.0)
        fitting = station.battery.power_mw / mw_per_droop
        order.limit_droop(max(fitting, droop * share), "battery_available_power")
