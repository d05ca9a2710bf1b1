"""A station's series as they were known at a moment, whether they live in SQL or in memory."""

from dataclasses import dataclass
from datetime import datetime

from app.series.grid import from_ms, to_ms
from app.series.kinds import SeriesKind
from app.series.samples import HOLD_MS, Samples
from app.series.tracks import Tracks, early_track, standing_track
from app.series.versions import as_spans, lowest_spans, newest_samples, newest_spans, unretracted


@dataclass(frozen=True)
class Reading:
    time: datetime
    value: float
    holds_until: datetime


@dataclass(frozen=True)
class SeriesView:
    tracks: Tracks
    as_of: datetime | None = None
    """Versions issued after this are not seen. None sees the newest."""

    def read(self, kind: SeriesKind, start: datetime, end: datetime) -> Samples:
        """Measurements taken in the range, or spans that overlap it."""
        start_ms, end_ms = to_ms(start), to_ms(end)
        if kind.is_measured:
            return self.instants(kind, start_ms, end_ms)
        if kind.is_limit:
            return self.limit(kind, start_ms, end_ms, self.standing(kind, start_ms, end_ms))
        return self.spans(kind, start_ms, end_ms)

    def standing(self, kind: SeriesKind, start_ms: int, end_ms: int) -> Samples:
        """A limit's open-ended values, from the one that stands at the start."""
        return self.from_last(standing_track(kind), start_ms, end_ms)

    def limit(
        self, kind: SeriesKind, start_ms: int, end_ms: int, standing: Samples, *, early: bool = True
    ) -> Samples:
        """The lowest of what applies. So "2 MW available now" cannot erase tomorrow's planned outage,
        and a schedule cannot lift a trip."""
        parts = [self.spans(kind, start_ms, end_ms), as_spans(standing)]
        if early and len(ahead := self._known(self.tracks.between(early_track(kind), start_ms, end_ms))):
            parts.append(unretracted(newest_samples(ahead)))
        if not len(spans := Samples.join(parts)):
            return spans
        spans = lowest_spans(spans)
        return spans.where((spans.end > start_ms) & (spans.time < end_ms))

    def held(self, kind: SeriesKind, start: datetime, end: datetime) -> Samples:
        """Measurements as spans, with the one that is in force at the start."""
        return self.from_last(kind, to_ms(start), to_ms(end)).held()

    def from_last(self, track: str, start_ms: int, end_ms: int) -> Samples:
        """The last value at or before the start, and those that follow it."""
        return Samples.join([self.last(track, start_ms), self.instants(track, start_ms + 1, end_ms)])

    def latest(self, kind: SeriesKind, at: datetime) -> Reading | None:
        """The last measurement at or before a moment, however old."""
        last = self.last(kind, to_ms(at))
        if not len(last):
            return None
        holds_until = last.time[0] + max(last.duration[0], HOLD_MS)
        return Reading(from_ms(last.time[0]), float(last.value[0]), from_ms(holds_until))

    def value_at(self, kind: SeriesKind, at: datetime) -> float | None:
        """The value in force at a moment. A measurement counts only while it is fresh."""
        if kind.is_measured:
            reading = self.latest(kind, at)
            return reading.value if reading and at < reading.holds_until else None
        spans = self.read(kind, at, from_ms(to_ms(at) + 1))
        return float(spans.value[0]) if len(spans) else None

    def instants(self, track: str, start_ms: int, end_ms: int) -> Samples:
        if not len(known := self._known(self.tracks.between(track, start_ms, end_ms))):
            return known
        return unretracted(newest_samples(known.where((known.time >= start_ms) & (known.time < end_ms))))

    def spans(self, track: str, start_ms: int, end_ms: int) -> Samples:
        if not len(known := self._known(self.tracks.between(track, start_ms, end_ms))):
            return known
        spans = unretracted(newest_spans(known.where((known.end > start_ms) & (known.time < end_ms))))
        return spans.where((spans.end > start_ms) & (spans.time < end_ms))

    def last(self, track: str, at_ms: int) -> Samples:
        for block in self.tracks.backwards(track, at_ms):
            known = unretracted(newest_samples(self._known(block.where(block.time <= at_ms))))
            if len(known):
                return known[-1:]
        return Samples.join([])

    def _known(self, samples: Samples) -> Samples:
        return (
            samples
            if self.as_of is None or not len(samples)
            else samples.where(samples.issued <= to_ms(self.as_of))
        )
