"""Follow a station's stored telemetry and orders up to a moment, from the last checkpoint."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import partial

from sqlalchemy import Connection

from app.engines.station.orders.belief import WARM_UP_MS, Belief, Followed, follow, starting_belief
from app.engines.station.orders.clamps import fit_new_ratings, mw_per_droop
from app.engines.station.orders.intervals import LOOK_BACK_MS
from app.engines.station.orders.order import Order
from app.engines.station.orders.timeline import Timeline
from app.operations.plans.in_force import fallback_droop, load_timeline
from app.series.grid import DAY_MS, HOUR_MS, MINUTE_MS, from_ms, to_ms
from app.series.samples import HOLD_MS
from app.series.view import SeriesView
from app.store import beliefs, plans
from app.store.plans import PlanRecord
from app.store.series import StoredTracks
from app.store.stations import StationRecord

_LONGEST_MS = 3 * DAY_MS
"""Of a longer silence, only this much at the end is followed."""
_MINUTES_KEPT = 10


@dataclass(frozen=True)
class StationState:
    at: datetime
    followed: Followed
    timeline: Timeline[PlanRecord]
    series: SeriesView
    since_ms: int
    """Where following began."""


def follow_station(
    connection: Connection,
    record: StationRecord,
    at: datetime,
    *,
    checkpoints: bool = False,
    since: datetime | None = None,
) -> StationState:
    """Ask for `checkpoints` only up to the present, because later orders can still change.

    Following begins no later than `since`, which is at most a day or so before `at`.
    """
    at_ms, since_ms = to_ms(at), to_ms(since or at)
    belief = beliefs.latest(connection, record.id, since_ms)
    if belief is None or belief.time_ms < since_ms - WARM_UP_MS:
        belief = starting_belief(SeriesView(StoredTracks(connection, record.id)), since_ms, belief)
    if at_ms - belief.time_ms <= 2 * WARM_UP_MS + _LONGEST_MS:
        return _follow(connection, record, belief, at, checkpoints)
    heard = _follow(connection, record, belief, from_ms(belief.time_ms + 2 * WARM_UP_MS), checkpoints)
    silent = _follow(
        connection, record, replace(heard.followed.belief, time_ms=at_ms - _LONGEST_MS), at, checkpoints
    )
    both = replace(
        silent.followed,
        sightings=heard.followed.sightings + silent.followed.sightings,
        checkpoints=heard.followed.checkpoints + silent.followed.checkpoints,
    )
    return replace(silent, followed=both, since_ms=heard.since_ms)


def keep_checkpoints(connection: Connection, record: StationRecord, state: StationState) -> None:
    """The caller holds the station's lock."""
    if state.followed.checkpoints:
        beliefs.add(connection, record.id, state.followed.checkpoints, state.since_ms)


def _follow(
    connection: Connection, record: StationRecord, belief: Belief, at: datetime, checkpoints: bool
) -> StationState:
    at_ms, since_ms = to_ms(at), belief.time_ms
    timeline = load_timeline(connection, record.id, from_ms(since_ms), record.config.step_end(at))
    loaded = StoredTracks(connection, record.id).loaded(since_ms - LOOK_BACK_MS, at_ms + HOLD_MS + 1)
    unplanned = timeline.governing(at) is None or timeline.governing(from_ms(since_ms)) is None
    fallback = fallback_droop(connection, record, record.config.date_of(at)) if unplanned else 0.0
    followed = follow(
        record.config,
        SeriesView(loaded),
        timeline,
        belief,
        at,
        fallback,
        _checkpoint_times(since_ms, at_ms) if checkpoints else (),
        new_ratings(connection, record, record.config.date_of(at)),
    )
    return StationState(at, followed, timeline, SeriesView(loaded), since_ms)


def _checkpoint_times(since_ms: int, at_ms: int) -> set[int]:
    """Each hour, and each of the last minutes, where late telemetry will most likely fall."""
    minute = at_ms - at_ms % MINUTE_MS
    recent = range(minute, max(since_ms, minute - _MINUTES_KEPT * MINUTE_MS), -MINUTE_MS)
    return {*recent, *range(at_ms - at_ms % HOUR_MS, since_ms, -HOUR_MS)}


def new_ratings(connection: Connection, record: StationRecord, day: date) -> Callable[[Order], None] | None:
    if record.config_version == 1:
        return None
    station = record.config
    cuts: dict[float, Callable[[Order], None] | None] = {}

    def cut_for(droop: float) -> Callable[[Order], None] | None:
        last = plans.last_planned(connection, record.id, day)
        versions = plans.of_day(connection, record.id, last.date) if last else []
        first = next((version for version in versions if version.droop_coefficient == droop), None)
        if first is None:
            return None
        return partial(
            fit_new_ratings, station=station, chosen_for=plans.load_inputs(connection, first).station
        )

    def adjust(order: Order) -> None:
        droop = order.droop_coefficient
        if droop * mw_per_droop(station, order.max_response_hz) > station.battery.power_mw * (1 + 1e-9):
            if droop not in cuts:
                cuts[droop] = cut_for(droop)
            if cut := cuts[droop]:
                cut(order)

    return adjust
