"""The one place that decides what is believed about the battery.

`follow` walks through time by the time of measurement. In each interval it works out the order as it
was clamped, compares it with the power meter, and carries the SOC estimate on. The setpoint is the
order of the last interval, and a plan starts from the estimate, so the two cannot disagree.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Collection
from copy import copy
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

from app.engines.components.storage.battery import Battery
from app.engines.station.config import Station
from app.engines.station.forecast.frequency import CAUTIOUS_MAX_RESPONSE_HZ
from app.engines.station.orders.clamps import clamp
from app.engines.station.orders.intervals import Interval, read_telemetry
from app.engines.station.orders.order import Order, Surroundings
from app.engines.station.orders.soc_estimate import SocEstimate
from app.engines.station.orders.timeline import Timeline, Version
from app.series.grid import from_ms, to_ms
from app.series.kinds import SeriesKind
from app.series.samples import HOLD_MS, Samples
from app.series.view import SeriesView

WARM_UP_MS = 24 * 3_600_000
"""With no earlier belief to go on from, this much telemetry before the last SOC reading is followed."""
REVIEW_MS = 300_000
"""With no telemetry, an order is clamped anew at each multiple of this."""
NOT_FOLLOWING_S = 300.0
"""The net time away from the order that raises the alarm. An EMS needs far less to poll and to ramp."""

_POWER_TOLERANCE = 0.05
"""Of the battery's rating."""
_DROOP_TOLERANCE = 0.5
"""Of the droop power, because the power and frequency meters are not read at the same instants."""
_USUAL_RESPONSE = 1 / 8
"""The share of its largest response that the droop may hold for minutes while frequency is unknown."""
_USUAL_ACTIVATION = 0.5
"""The same for the reserves."""
_REST_OF_MILLISECOND = timedelta(microseconds=999)
"""Intervals begin on whole milliseconds. A hold that begins or ends within that one counts for it."""
_NEAR_LIMIT = 0.02
_METER_OFFSET = 0.005
"""Measured power below this share of the rating is taken for an idle battery and its meter's offset."""

Fault = Literal[
    "soc_jumped", "soc_stuck", "soc_stale", "not_following", "frequency_spike", "frequency_frozen"
]


class Sighting(NamedTuple):
    """One moment at which a fault showed."""

    fault: Fault
    time_ms: int
    reported: float
    expected: float


@dataclass(slots=True)
class Belief:
    """All that `follow` needs to go on from a moment. It has not yet seen a reading of that very moment."""

    time_ms: int
    soc: SocEstimate | None = None
    astray_s: float = 0.0
    """The time that measured power was away from the order, less the time that it kept to it."""

    def copied(self) -> "Belief":
        return Belief(self.time_ms, self.soc and replace(self.soc, run=copy(self.soc.run)), self.astray_s)


@dataclass(frozen=True)
class Followed:
    belief: Belief
    """At the end, with any reading of that moment."""
    order: Order
    """With `around`, at the end."""
    around: Surroundings
    powers_mw: list[tuple[int, float]]
    """The economic power that was ordered, from each of these times on."""
    sightings: list[Sighting]
    checkpoints: list[Belief] = field(default_factory=list)


def starting_belief(series: SeriesView, at_ms: int, checkpoint: Belief | None = None) -> Belief:
    """The checkpoint, unless it is so far behind the readings that it no longer matters."""
    last = [
        series.last(kind, at_ms + HOLD_MS).time
        for kind in (SeriesKind.SOC, SeriesKind.BATTERY_POWER, SeriesKind.FREQUENCY)
    ]
    warm_up_ms = next((int(time[0]) - WARM_UP_MS for time in last if len(time)), at_ms)
    return checkpoint if checkpoint and checkpoint.time_ms >= warm_up_ms else Belief(warm_up_ms)


def follow(
    station: Station,
    series: SeriesView,
    timeline: Timeline[Version],
    since: Belief,
    until: datetime,
    fallback_droop: float = 0.0,
    checkpoints_ms: Collection[int] = (),
    adjust: Callable[[Order], None] | None = None,
) -> Followed:
    """`timeline` holds what was in force over the range. `adjust` may cut each order before the clamps.

    A checkpoint is taken where the next interval begins, so that asking for one changes no order.
    """
    belief, until_ms = since.copied(), to_ms(until)
    last_step_ms = to_ms(station.step_end(until)) - 1000 * station.step_seconds
    changes = {belief.time_ms, last_step_ms, *timeline.changes_ms()}
    reviews = range(until_ms - until_ms % REVIEW_MS, belief.time_ms, -REVIEW_MS)
    telemetry = read_telemetry(station, series, belief.time_ms, until_ms, [*changes, *reviews])
    nominal, battery = station.regulation.nominal_hz, station.battery
    sightings = _sighted("frequency_spike", telemetry.frequency_spikes, nominal)
    sightings += _sighted("frequency_frozen", telemetry.frequency_frozen, nominal)
    checkpoints, powers, wanted_ms = [], [], sorted(checkpoints_ms)
    for interval in telemetry.intervals:
        if wanted_ms and interval.start_ms >= wanted_ms[0]:
            del wanted_ms[: bisect_right(wanted_ms, interval.start_ms)]
            checkpoints.append(belief.copied())
        if interval.start_ms in changes:
            given = _given(
                station, timeline, from_ms(interval.start_ms) + _REST_OF_MILLISECOND, fallback_droop
            )
        if interval.capacity_mwh != battery.energy_mwh:
            battery = station.with_capacity(interval.capacity_mwh).battery
        sightings += _read_soc(belief, interval)
        order = Order(
            given.power_mw,
            given.droop_coefficient,
            given.max_response_hz,
            interval.reserves_mw,
            given.leaves_room,
        )
        if adjust:
            adjust(order)
        hours = (_step_end_ms(given, station, interval) - interval.start_ms) / 3.6e6
        clamp(
            order,
            station,
            interval.around,
            (battery, belief.soc.lowest, belief.soc.highest, hours) if belief.soc else None,
        )
        powers.append((interval.start_ms, order.power_mw))
        responds = order.droop_coefficient > 0 or any(order.reserves_mw)
        if not (responds and interval.start_ms in telemetry.frequency_awaited_ms):
            sightings += _compare_power(belief, station, order, interval)
        _carry_soc(belief, station, battery, order, given.drift_mw, interval)
        belief.time_ms = interval.end_ms
    return Followed(belief, order, interval.around, powers, sightings, checkpoints)


class _Given(NamedTuple):
    """The plan's or the hold's order, before any clamp."""

    power_mw: float
    droop_coefficient: float
    max_response_hz: float
    drift_mw: float
    """The stored power that the plan expects regulation to add."""
    step_end_ms: int
    leaves_room: bool = False


def _given(station: Station, timeline: Timeline[Version], at: datetime, fallback_droop: float) -> _Given:
    plan, step, hold = timeline.governing(at), timeline.step(at), timeline.hold(at)
    given = _Given(0.0, fallback_droop, CAUTIOUS_MAX_RESPONSE_HZ, 0.0, to_ms(station.step_end(at)))
    if plan and step:
        schedule = plan.schedule
        drift_mw = step.pfr_energy_mwh * 3600 / schedule.step_seconds
        given = _Given(
            step.power_mw,
            schedule.droop_coefficient,
            schedule.max_response_hz,
            drift_mw,
            given.step_end_ms,
            schedule.strategy == "adaptive",
        )
    if hold:
        given = given._replace(
            power_mw=hold.power_mw, droop_coefficient=hold.droop_coefficient, drift_mw=0.0, leaves_room=False
        )
    return given


def _step_end_ms(given: _Given, station: Station, interval: Interval) -> int:
    """The end of the step in which the interval ends. A hold on a day with no plan spans many steps."""
    step_ms, last_ms = 1000 * station.step_seconds, max(interval.end_ms - 1, interval.start_ms)
    return given.step_end_ms + ((last_ms - given.step_end_ms) // step_ms + 1) * step_ms


def _sighted(fault: Fault, readings: Samples, expected: float) -> list[Sighting]:
    pairs = zip(readings.time.tolist(), readings.value.tolist(), strict=True)
    return [Sighting(fault, time_ms, value, expected) for time_ms, value in pairs]


def _read_soc(belief: Belief, interval: Interval) -> list[Sighting]:
    value, time_ms = interval.soc_reading, interval.start_ms
    if math.isnan(value):
        return []
    if belief.soc is None:
        belief.soc = SocEstimate.from_reading(value, time_ms)
        return []
    expected = belief.soc.soc
    match belief.soc.take(value, time_ms):
        case "jumped":
            return [Sighting("soc_jumped", time_ms, value, expected)]
        case "stuck":
            return [Sighting("soc_stuck", time_ms, value, belief.soc.soc)]
        case "stale":
            return [Sighting("soc_stale", time_ms, value, belief.soc.soc + belief.soc.run.discarded)]
    return []


def _compare_power(belief: Belief, station: Station, order: Order, interval: Interval) -> list[Sighting]:
    measured = interval.discharge_mw - interval.charge_mw
    if math.isnan(measured):
        return []
    battery, gain = station.battery, station.gain(order.droop_coefficient)
    expected, tolerance = _expected_mw(station, order, interval), _POWER_TOLERANCE * battery.power_mw
    if math.isnan(interval.response_hz):
        tolerance += _USUAL_RESPONSE * gain * order.max_response_hz + _USUAL_ACTIVATION * sum(
            order.reserves_mw
        )
    else:
        tolerance += _DROOP_TOLERANCE * (gain * interval.response_size_hz + abs(_reserve_mw(order, interval)))
    # Near an SOC limit the battery's own protection may stop it.
    empty = belief.soc and belief.soc.soc < battery.soc_min + _NEAR_LIMIT
    full = belief.soc and belief.soc.soc > battery.soc_max - _NEAR_LIMIT
    least, most = min(expected, 0.0) if empty else expected, max(expected, 0.0) if full else expected
    seconds = (interval.end_ms - interval.start_ms) / 1000
    if least - tolerance <= measured <= most + tolerance:
        belief.astray_s = max(belief.astray_s - seconds, 0.0)
        return []
    belief.astray_s = min(belief.astray_s + seconds, NOT_FOLLOWING_S)
    if belief.astray_s < NOT_FOLLOWING_S:
        return []
    return [Sighting("not_following", interval.end_ms, measured, expected)]


def _expected_mw(station: Station, order: Order, interval: Interval) -> float:
    response_hz = 0.0 if math.isnan(interval.response_hz) else interval.response_hz
    around, rated = interval.around, station.battery.power_mw
    # min() keeps its first argument when the others are NaN.
    charge, discharge = (
        min(rated, around.available, one) for one in (around.charge_limit, around.discharge_limit)
    )
    response_mw = _reserve_mw(order, interval) - station.gain(order.droop_coefficient) * response_hz
    return min(max(order.power_mw + response_mw, -charge), discharge)


def _reserve_mw(order: Order, interval: Interval) -> float:
    if math.isnan(interval.response_hz):
        return 0.0
    return sum(mw * share for mw, share in zip(order.reserves_mw, interval.activation, strict=True))


def _carry_soc(
    belief: Belief, station: Station, battery: Battery, order: Order, drift_mw: float, interval: Interval
) -> None:
    estimate, hours = belief.soc, (interval.end_ms - interval.start_ms) / 3.6e6
    if estimate is None or not hours:
        return
    ordered = battery.soc_change(_expected_mw(station, order, interval), hours)
    if math.isnan(interval.response_hz) and not order.limited_by:
        # What regulation is only expected to do must not carry the estimate past a limit.
        soc, drift = estimate.by_orders + ordered, drift_mw * hours / battery.energy_mwh
        ordered += min(max(drift, min(battery.soc_min - soc, 0.0)), max(battery.soc_max - soc, 0.0))
    metered = None
    if not math.isnan(interval.charge_mw):
        flowing = interval.charge_mw + interval.discharge_mw > _METER_OFFSET * battery.power_mw
        metered = (
            flowing
            * battery.stored_change_mwh(interval.charge_mw, interval.discharge_mw, hours)
            / battery.energy_mwh
        )
    estimate.carry(metered, ordered, -battery.soc_change(battery.power_mw, hours))
