"""Where a station's values are kept. A track holds every version of every value, unresolved.

Most values go on the track that is named as their kind. A version whose value is NaN retracts
what lies under it.
"""

from collections.abc import Iterator, Mapping
from typing import Protocol

import numpy as np

from app.series.kinds import SeriesKind
from app.series.samples import Samples

CLOCK_LEAD = "clock_lead"
"""At each arrival of readings that were dated in the future: how far, in seconds."""


def standing_track(kind: SeriesKind) -> str:
    """A limit's open-ended values."""
    return f"{kind}.standing"


def repeats_track(kind: SeriesKind) -> str:
    """Readings that only restated the standing limit. They matter once an older reading arrives late."""
    return f"{kind}.repeats"


def early_track(kind: SeriesKind) -> str:
    """Lower limits that were dated a little ahead, each from its arrival until its own time."""
    return f"{kind}.early"


def offer_track(product: str) -> str:
    """The MW that plans offered of a reserve product. `sigma` holds the least price worth selling at."""
    return f"reserve_offer.{product}"


class Tracks(Protocol):
    def between(self, track: str, start_ms: int, end_ms: int) -> Samples:
        """At least the entries that touch this range."""

    def backwards(self, track: str, at_ms: int) -> Iterator[Samples]:
        """At least the entries up to this time, in blocks, the latest block first."""


class MemoryTracks:
    def __init__(self, tracks: Mapping[str, Samples]) -> None:
        self._tracks = {name: s[np.argsort(s.time, kind="stable")] for name, s in tracks.items() if len(s)}
        self._longest_ms = {name: int(s.duration.max()) for name, s in self._tracks.items()}

    def with_more(self, tracks: Mapping[str, Samples]) -> "MemoryTracks":
        more = MemoryTracks(tracks)
        more._tracks, more._longest_ms = self._tracks | more._tracks, self._longest_ms | more._longest_ms
        return more

    def between(self, track: str, start_ms: int, end_ms: int) -> Samples:
        if track not in self._tracks:
            return Samples.join([])
        samples = self._tracks[track]
        first, last = np.searchsorted(samples.time, [start_ms - self._longest_ms[track], end_ms])
        return samples[first:last]

    def backwards(self, track: str, at_ms: int) -> Iterator[Samples]:
        if (samples := self._tracks.get(track)) is None:
            return
        last = int(np.searchsorted(samples.time, at_ms, side="right"))
        while last:
            first = int(np.searchsorted(samples.time, samples.time[max(0, last - 16)]))
            yield samples[first:last]
            last = first
