"""Series, stored as one compressed block per station, track and period.

A block holds every version of every value that starts in its period, and only ever gains entries.
A feed that posts each second therefore takes no more rows than a file of the same data.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from operator import itemgetter

import numpy as np
from sqlalchemy import Connection, bindparam, delete, func, insert, literal, select, union_all, update

from app.series.kinds import LIMITS, MEASURED, SeriesKind
from app.series.samples import OPEN_END_MS, Samples
from app.series.tracks import CLOCK_LEAD, early_track, standing_track
from app.store import blocks, settled_days
from app.store.tables import series_blocks as table

_OF_TRACK = (table.c.station_id == bindparam("station")) & (table.c.track == bindparam("track"))
# "+ 0" keeps the planner on the index of ends, where recent data is a short range however long the history.
_TOUCHING = select(table.c.start_ms, table.c.data).where(
    _OF_TRACK, table.c.end_ms >= bindparam("start"), table.c.start_ms + 0 < bindparam("end")
)
_PREVIOUS = (
    select(table.c.start_ms, table.c.data)
    .where(_OF_TRACK, table.c.start_ms <= bindparam("at"))
    .order_by(table.c.start_ms.desc())
    .limit(1)
)
_STARTING = select(table.c.start_ms, table.c.data).where(
    _OF_TRACK, table.c.start_ms.between(bindparam("first"), bindparam("last"))
)
_ADD = insert(table)
_REPLACE = update(table).where(
    table.c.station_id == bindparam("station"),
    table.c.track == bindparam("of"),
    table.c.start_ms == bindparam("start"),
)

# All that an order depends on, in one statement. Of an open-ended track, also the block before the range.
_OPEN_ENDED: tuple[str, ...] = (*map(str, MEASURED), *map(standing_track, LIMITS))
_OF_ORDERS = (
    *_OPEN_ENDED,
    *map(str, LIMITS),
    *map(early_track, LIMITS),
    str(SeriesKind.RENEWABLE_FORECAST),
    CLOCK_LEAD,
)
_BLOCKS = select(table.c.track, table.c.start_ms, table.c.end_ms, table.c.data).where(
    table.c.station_id == bindparam("station")
)
_AROUND = union_all(
    _BLOCKS.where(
        table.c.track.in_([literal(track) for track in _OF_ORDERS]),
        table.c.end_ms >= bindparam("start"),
        table.c.start_ms + 0 < bindparam("end"),
    ),
    *(
        _BLOCKS.where(table.c.track == track, table.c.start_ms <= bindparam("start"))
        .order_by(table.c.start_ms.desc())
        .limit(1)
        .subquery()
        .select()
        for track in _OPEN_ENDED
    ),
)


@dataclass(frozen=True)
class StoredTracks:
    connection: Connection
    station_id: str

    def between(self, track: str, start_ms: int, end_ms: int) -> Samples:
        where = {"station": self.station_id, "track": track, "start": start_ms, "end": end_ms}
        rows = sorted(self.connection.execute(_TOUCHING, where).all(), key=itemgetter(0))
        return blocks.decode(*(data for _, data in rows))

    def backwards(self, track: str, at_ms: int) -> Iterator[Samples]:
        where = {"station": self.station_id, "track": track}
        while row := self.connection.execute(_PREVIOUS, {**where, "at": at_ms}).first():
            yield blocks.decode(row.data)
            at_ms = row.start_ms - 1

    def block_starts(self, track: str) -> list[int]:
        query = select(table.c.start_ms).where(_OF_TRACK).order_by(table.c.start_ms)
        return list(self.connection.execute(query, {"station": self.station_id, "track": track}).scalars())

    def loaded(self, start_ms: int, end_ms: int) -> "LoadedTracks":
        found: dict[str, dict[int, _Block]] = {track: {} for track in _OF_ORDERS}
        for row in self.connection.execute(
            _AROUND, {"station": self.station_id, "start": start_ms, "end": end_ms}
        ):
            found[row.track][row.start_ms] = _Block(row.start_ms, row.end_ms, row.data)
        in_order = {
            track: [by_start[start] for start in sorted(by_start)] for track, by_start in found.items()
        }
        return LoadedTracks(self, start_ms, end_ms, in_order)

    def append(self, track: str, samples: Samples, period_ms: int) -> None:
        """Add samples, which are in order of time. The caller holds the station's lock."""
        periods = samples.time - samples.time % period_ms
        where = {"station": self.station_id, "track": track}
        span = {**where, "first": int(periods[0]), "last": int(periods[-1])}
        existing = {row.start_ms: row.data for row in self.connection.execute(_STARTING, span)}
        added, replaced = [], []
        for first, last in pairwise([0, *(np.flatnonzero(np.diff(periods)) + 1), len(samples)]):
            start, block = int(periods[first]), samples[first:last]
            if start in existing:
                block = Samples.join([blocks.decode(existing[start]), block])
            contents = {"end_ms": int(block.end.max()), "data": blocks.encode(block)}
            if start in existing:
                replaced.append({"station": self.station_id, "of": track, "start": start, **contents})
            else:
                added.append({"station_id": self.station_id, "track": track, "start_ms": start, **contents})
        for statement, rows in ((_REPLACE, replaced), (_ADD, added)):
            if rows:
                self.connection.execute(statement, rows)
        last_ms = OPEN_END_MS if track in map(standing_track, LIMITS) else int(samples.end.max())
        settled_days.outdate(self.connection, self.station_id, int(samples.time[0]), last_ms)

    def extent(self, track: str) -> tuple[int, int] | None:
        """From the start of the first block to the end of the last value."""
        where = {"station": self.station_id, "track": track}
        first, last = (
            self.connection.execute(select(edge).where(_OF_TRACK), where).scalar()
            for edge in (func.min(table.c.start_ms), func.max(table.c.end_ms))
        )
        return None if first is None or last is None else (first, last)

    def remove_before(self, track: str, before_ms: int) -> int:
        """Whole blocks only. Returns how many."""
        query = delete(table).where(_OF_TRACK, table.c.end_ms < before_ms)
        return self.connection.execute(query, {"station": self.station_id, "track": track}).rowcount


@dataclass(frozen=True)
class _Block:
    start_ms: int
    end_ms: int
    data: bytes

    @cached_property
    def samples(self) -> Samples:
        return blocks.decode(self.data)


@dataclass(frozen=True)
class LoadedTracks:
    """A range of the tracks that orders depend on, read at once. The rest is read when it is asked for."""

    stored: StoredTracks
    start_ms: int
    end_ms: int
    blocks: dict[str, list[_Block]]

    def between(self, track: str, start_ms: int, end_ms: int) -> Samples:
        if track not in self.blocks or start_ms < self.start_ms or end_ms > self.end_ms:
            return self.stored.between(track, start_ms, end_ms)
        return Samples.join(
            [b.samples for b in self.blocks[track] if b.end_ms >= start_ms and b.start_ms < end_ms]
        )

    def backwards(self, track: str, at_ms: int) -> Iterator[Samples]:
        if track not in _OPEN_ENDED or not self.start_ms <= at_ms < self.end_ms:
            yield from self.stored.backwards(track, at_ms)
            return
        for block in reversed(self.blocks[track]):
            if block.start_ms <= at_ms:
                yield block.samples
            if block.start_ms <= self.start_ms:
                yield from self.stored.backwards(track, block.start_ms - 1)
                return
