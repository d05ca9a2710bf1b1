"""The two questions that SCADA polls: what power now, and what droop coefficient?"""

from datetime import datetime
from typing import Annotated, Literal

from app.engines.station.orders.clamps import plant_limit
from app.engines.station.orders.order import Limit, Order
from app.engines.station.orders.response_curve import response_curve
from app.operations.access.callers import Caller
from app.operations.context import Context
from app.operations.plans.following import StationState, follow_station
from app.schema import PAIR, Schema
from app.series.grid import from_ms, to_ms
from app.store import stations
from app.store.stations import StationRecord

Source = Literal["hour_ahead", "day_ahead", "fallback", "hold"]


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
    degraded: bool = False
    """The database could not be read, so this follows from what the process last knew."""


class Setpoint(Droop):
    power_mw: float
    """Economic power, with discharge positive. The response comes on top."""
    renewable_limit_mw: float | None
    """The most that a curtailable plant may make. Null for no order."""
    reserves: dict[str, float]
    """The MW to deliver of each reserve product."""
    response_curve: list[Annotated[tuple[float, float], PAIR]]
    """[deviation in Hz, MW]: the sum of the droop and the reserves, joined by straight lines."""


def get_setpoint(context: Context, caller: Caller, station_id: str, at: datetime | None) -> Setpoint:
    """Straight from the database. `polls` gives the same answer from memory."""
    caller.require("read", station_id)
    with context.database.reading() as connection:
        record = stations.get(connection, station_id)
        return setpoint_of(record, follow_station(connection, record, at or context.clock()))


def droop_of(setpoint: Setpoint) -> Droop:
    return Droop.model_construct(**{name: getattr(setpoint, name) for name in Droop.model_fields})


def setpoint_of(record: StationRecord, state: StationState) -> Setpoint:
    station, at, timeline, order = record.config, state.at, state.timeline, state.followed.order
    plan, step, hold = timeline.governing(at), timeline.step(at), timeline.hold(at)
    if record.archived_at and at >= record.archived_at:
        plan, step, hold, order = None, None, None, Order(0.0, 0.0, 0.0, [0.0] * len(station.reserves))
    ends = [station.step_end(at), *(later.since for later in timeline.holds if later.since > at)]
    source: Source = "fallback"
    if hold:
        source = "hold"
        ends.append(hold.until)
    elif plan and step:
        source = "fallback" if plan.schedule.kind == "holding" else plan.schedule.kind
        # The plan's steps are not the station's if its zone or step length has just changed.
        ends.append(from_ms(to_ms(step.start) + 1000 * plan.schedule.step_seconds))
    return Setpoint(
        at=station.local(at),
        power_mw=round(order.power_mw, 9) + 0.0,
        renewable_limit_mw=plant_limit(order, station, state.followed.around, step),
        reserves={
            product.name: round(mw, 9)
            for product, mw in zip(station.reserves, order.reserves_mw, strict=True)
        },
        response_curve=response_curve(station, order),
        droop_coefficient=order.droop_coefficient,
        gain_mw_per_hz=station.gain(order.droop_coefficient),
        deadband_hz=station.regulation.deadband_hz,
        deadband_mode=station.regulation.deadband_mode,
        nominal_hz=station.regulation.nominal_hz,
        valid_until=station.local(min(ends)),
        source=source,
        limited_by=order.limited_by,
        plan_id=plan.summary.id if plan and not hold else None,
    )
