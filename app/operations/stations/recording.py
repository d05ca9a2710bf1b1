"""Write new versions of a station's series, and set off what follows from them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
from sqlalchemy import Connection

from app.operations.jobs.submission import Submissions
from app.operations.plans.events import replan_if_outdated, replan_if_soc_strays
from app.operations.plans.following import follow_station, keep_checkpoints
from app.operations.plans.frequency_history import note_new_samples
from app.operations.stations.review import review, store_review
from app.series.grid import DAY_MS, HOUR_MS, to_ms
from app.series.kinds import RESERVE_AWARD, RESERVE_PRICE, SeriesKind
from app.series.samples import HOLD_MS, Samples
from app.series.standing import early_limit_that_now_counts, repeats_that_now_count
from app.series.tracks import CLOCK_LEAD, early_track, repeats_track, standing_track
from app.series.view import SeriesView
from app.store import beliefs, stations
from app.store.series import StoredTracks
from app.store.stations import StationRecord

_DAY_AHEAD_INPUTS = (SeriesKind.PRICE, SeriesKind.RENEWABLE_FORECAST)
_TRIGGERS: dict[str, str] = {
    **dict.fromkeys((SeriesKind.PRICE, SeriesKind.IMPORT_PRICE), "price"),
    **dict.fromkeys((RESERVE_PRICE, RESERVE_AWARD), "reserve"),
    SeriesKind.RENEWABLE_FORECAST: "forecast",
}


@dataclass(frozen=True)
class Recorder:
    """Works inside a transaction that holds the station's lock."""

    connection: Connection
    submissions: Submissions
    record: StationRecord
    now: datetime

    @property
    def series(self) -> SeriesView:
        return SeriesView(StoredTracks(self.connection, self.record.id))

    def note_clock_lead(self, seconds: float) -> None:
        self._append(CLOCK_LEAD, Samples.of([to_ms(self.now)], seconds, issued=to_ms(self.now)), HOUR_MS)

    def write(self, kind: SeriesKind, versions: Sequence[tuple[str, Samples]]) -> None:
        """Each entry is a track of this kind and its new versions, which carry their time of issue."""
        versions = [(track, samples) for track, samples in versions if len(samples)]
        changes = [samples for track, samples in versions if track != repeats_track(kind)]
        first_ms = min((int(samples.time[0]) for samples in changes), default=None)
        for track, samples in versions:
            self._append(track, samples, DAY_MS if track == kind and not kind.is_measured else HOUR_MS)
        if first_ms is None:
            return
        if kind is SeriesKind.FREQUENCY:
            note_new_samples(self.connection, self.record, Samples.join(changes))
        if kind.is_limit:
            revived = repeats_that_now_count(self.series, kind, first_ms)
            self._append(standing_track(kind), revived, HOUR_MS)
            early = early_limit_that_now_counts(self.series, kind, to_ms(self.now))
            self._append(early_track(kind), early, HOUR_MS)
        if kind.is_limit or kind.is_measured or kind.family == RESERVE_AWARD:
            beliefs.forget_after(self.connection, self.record.id, self._first_affected_ms(kind, first_ms))
        stations.touch(self.connection, self.record.id, inputs=kind in _DAY_AHEAD_INPUTS)
        if trigger := "limit" if kind.is_limit else _TRIGGERS.get(kind.family):
            replan_if_outdated(self.connection, self.submissions, self.record, self.now, trigger)

    def follow_up(self, kind: SeriesKind) -> None:
        """Bring the SOC estimate and the alarms up to date, and re-plan if SOC has left the plan."""
        connection, record = self.connection, self.record
        state = follow_station(connection, record, self.now, checkpoints=True)
        keep_checkpoints(connection, record, state)
        store_review(connection, record, review(connection, record, state, plans_too=False), self.now)
        if kind is SeriesKind.SOC:
            replan_if_soc_strays(connection, self.submissions, record, state)

    def _first_affected_ms(self, kind: SeriesKind, first_ms: int) -> int:
        """A reading also settles how long the one before it lasted."""
        if kind in (SeriesKind.BATTERY_POWER, SeriesKind.FREQUENCY):
            before = self.series.last(kind, first_ms - 1).time
            first_ms = int(before[before >= first_ms - HOLD_MS].min(initial=first_ms))
        return min(first_ms, to_ms(self.now))

    def _append(self, track: str, samples: Samples, period_ms: int) -> None:
        if len(samples):
            stamped = replace(samples, sequence=np.full(len(samples), self.record.revision + 1))
            StoredTracks(self.connection, self.record.id).append(track, stamped, period_ms)
