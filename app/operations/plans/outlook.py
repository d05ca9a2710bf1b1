"""All that a station's orders depend on for some minutes ahead, held in memory.

While nothing more is stored for the station, following it gives what following the database would.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date, datetime
from typing import Self

import numpy as np
from sqlalchemy import Connection

from app.engines.station.commitments import award_kind
from app.engines.station.forecast.frequency import CAUTIOUS_MAX_RESPONSE_HZ
from app.engines.station.orders.belief import REVIEW_MS, Belief, follow
from app.engines.station.orders.intervals import LOOK_BACK_MS
from app.engines.station.orders.order import Order
from app.engines.station.orders.timeline import Timeline
from app.operations.plans.following import StationState, follow_station, new_ratings
from app.operations.plans.in_force import fallback_droop, load_timeline
from app.series.grid import HOUR_MS, Ints, from_ms, to_ms
from app.series.kinds import LIMITS, MEASURED
from app.series.samples import HOLD_MS, OPEN_END_MS, Samples
from app.series.tracks import offer_track, standing_track
from app.series.versions import newest_samples, unretracted
from app.series.view import SeriesView
from app.store import beliefs
from app.store.plans import PlanRecord
from app.store.series import StoredTracks
from app.store.stations import StationRecord

_LASTING = {*MEASURED, *map(standing_track, LIMITS)}
"""The tracks whose last value counts, however old it is."""


@dataclass(frozen=True)
class _KeptTracks:
    tracks: Mapping[str, Samples]

    def between(self, track: str, start_ms: int, end_ms: int) -> Samples:
        return self.tracks[track]

    def backwards(self, track: str, at_ms: int) -> Iterator[Samples]:
        return iter([samples] if len(samples := self.tracks[track]) else [])


@dataclass(frozen=True)
class _Day:
    fallback_droop: float
    adjust: Callable[[Order], None] | None


@dataclass(frozen=True)
class Outlook:
    record: StationRecord
    until: datetime
    timeline: Timeline[PlanRecord]
    _belief: Belief
    _tracks: _KeptTracks
    _days: Mapping[date, _Day]

    @classmethod
    def read(
        cls, connection: Connection, record: StationRecord, at: datetime, until: datetime, last: Self | None
    ) -> Self:
        """From `at` to `until`, at most some hours on. Plans that `last` holds are not read again."""
        station, belief = record.config, _recent_belief(connection, record, at)
        since, known = from_ms(belief.time_ms), last.timeline.versions if last else ()
        timeline = load_timeline(connection, record.id, since, station.step_end(until), known=known)
        ends = [v.schedule.effective_until for v in timeline.versions if v.schedule.effective_until <= until]
        has_gap = any(timeline.governing(moment) is None for moment in (since, *ends))
        days = {}
        for day in {station.date_of(moment) for moment in (since, at, until)}:
            droop = fallback_droop(connection, record, day) if has_gap else 0.0
            days[day] = _Day(droop, _settled_ratings(connection, record, day, timeline, droop))
        tracks = _keep(connection, record, belief.time_ms - LOOK_BACK_MS, to_ms(until) + HOLD_MS + 1)
        return cls(record, until, timeline, belief, tracks, days)

    def covers(self, at: datetime) -> bool:
        return self._belief.time_ms <= to_ms(at) and at < self.until

    def follow(self, at: datetime) -> StationState:
        station, series = self.record.config, SeriesView(self._tracks)
        day = self._days[station.date_of(at)]
        followed = follow(
            station, series, self.timeline, self._belief, at, day.fallback_droop, (), day.adjust
        )
        return StationState(at, followed, self.timeline, series, self._belief.time_ms)

    def next_change(self, at: datetime) -> datetime:
        """The next review of the order, or sooner if a hold ends, or a value begins, ends or goes stale."""
        review_ms = (to_ms(at) // REVIEW_MS + 1) * REVIEW_MS
        edges = np.concatenate([[review_ms], *(_edges_ms(*one) for one in self._tracks.tracks.items())])
        first_ms = int(edges[edges > to_ms(at)].min(initial=to_ms(self.until) + 1))
        moments = (self.record.archived_at, *(hold.until for hold in self.timeline.holds))
        return min(from_ms(first_ms), self.until, *(moment for moment in moments if moment and moment > at))


def _recent_belief(connection: Connection, record: StationRecord, at: datetime) -> Belief:
    stored = beliefs.latest(connection, record.id, to_ms(at))
    if stored and stored.time_ms >= to_ms(at) - HOUR_MS:
        return stored
    state = follow_station(connection, record, at, checkpoints=True)
    return state.followed.checkpoints[-1] if state.followed.checkpoints else Belief(state.since_ms)


def _settled_ratings(
    connection: Connection, record: StationRecord, day: date, timeline: Timeline[PlanRecord], fallback: float
) -> Callable[[Order], None] | None:
    """The cut for new ratings reads what it needs when it first meets a droop, so it meets them all now."""
    if adjust := new_ratings(connection, record, day):
        schedules = [version.schedule for version in timeline.versions]
        largest_hz = max([CAUTIOUS_MAX_RESPONSE_HZ, *(schedule.max_response_hz for schedule in schedules)])
        droops = [s.droop_coefficient for s in schedules] + [h.droop_coefficient for h in timeline.holds]
        for droop in {fallback, *droops}:
            adjust(Order(0.0, droop, largest_hz))
    return adjust


def _keep(connection: Connection, record: StationRecord, start_ms: int, end_ms: int) -> _KeptTracks:
    loaded, kept = StoredTracks(connection, record.id).loaded(start_ms, end_ms), {}
    of_reserves = [name(one.name) for one in record.config.reserves for name in (offer_track, award_kind)]
    for track in (*loaded.blocks, *of_reserves):
        samples = loaded.between(track, start_ms, end_ms)
        # Every version of an instant is kept, or a retraction could be lost.
        first_ms = samples.time[samples.end >= start_ms].min(initial=start_ms)
        samples = (
            samples.where((samples.time >= first_ms) & (samples.time < end_ms)) if len(samples) else samples
        )
        if track in _LASTING and len(before := SeriesView(loaded).last(track, start_ms)):
            # Unlike a slice, this selection does not keep the whole block in memory.
            samples = Samples.join([before[before.time < first_ms], samples])
        kept[track] = samples
    return _KeptTracks(kept)


def _edges_ms(track: str, samples: Samples) -> Ints:
    if not len(samples):
        return samples.time
    edges = [samples.time, samples.end, samples.issued]
    if track in MEASURED:
        # Only a reading that no other follows in time goes stale.
        time = unretracted(newest_samples(samples)).time
        edges.append(time[np.diff(time, append=OPEN_END_MS) > HOLD_MS] + HOLD_MS)
    return np.concatenate(edges)
