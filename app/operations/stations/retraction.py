"""Take values back. A retraction is a new version, so `as_of` still shows what was known before it."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from app.errors import InvalidInput
from app.operations.access.callers import Caller
from app.operations.context import Context
from app.operations.jobs.submission import Submissions
from app.operations.stations.findings import JUDGED_BY
from app.operations.stations.recording import Recorder
from app.operations.stations.review import clear_alarms
from app.operations.stations.series import read_range
from app.schema import Schema
from app.series.grid import to_ms
from app.series.kinds import SeriesKind
from app.series.samples import Samples
from app.series.tracks import early_track, repeats_track, standing_track
from app.series.view import SeriesView
from app.store import audit, stations
from app.store.alarms import AlarmRecord


class Retraction(Schema):
    kind: SeriesKind
    start: datetime
    end: datetime
    retracted: int
    """How many values were taken back, in whole or in part."""


def retract(
    context: Context, caller: Caller, station_id: str, kind: SeriesKind, start: datetime, end: datetime
) -> Retraction:
    caller.require("operate", station_id)
    if end <= start:
        raise InvalidInput("invalid_input", "end must be after start.")
    now = context.clock()

    def rests_on_these(alarm: AlarmRecord) -> bool:
        return JUDGED_BY.get(alarm.code) == kind and start <= alarm.raised_at and alarm.last_seen_at < end

    with Submissions(context) as submissions, context.database.writing() as connection:
        record = stations.get_active(connection, station_id, lock=True)
        recorder = Recorder(connection, submissions, record, now)
        found = _values_in(recorder.series, kind, start, end)
        count = sum(len(found.get(track, ())) for track in (kind, standing_track(kind), repeats_track(kind)))
        retraction = Retraction(
            kind=kind, start=record.config.local(start), end=record.config.local(end), retracted=count
        )
        if count:
            recorder.write(kind, [(track, _blank(samples, to_ms(now))) for track, samples in found.items()])
            audit.record(connection, now, caller.label, "series.retracted", station_id, **dict(retraction))
            if kind.is_measured:
                clear_alarms(connection, record, now, rests_on_these)
                recorder.follow_up(kind)
    return retraction


def _values_in(series: SeriesView, kind: SeriesKind, start: datetime, end: datetime) -> dict[str, Samples]:
    """By track. A standing limit is in the range if it begins there, and the one before it then stands on."""
    if kind.is_measured:
        return {kind: read_range(series, kind, start, end)}
    start_ms, end_ms = to_ms(start), to_ms(end)
    spans = series.spans(kind, start_ms, end_ms)
    time = np.maximum(spans.time, start_ms)
    found: dict[str, Samples] = {
        kind: replace(spans, time=time, duration=np.minimum(spans.end, end_ms) - time)
    }
    if kind.is_limit:
        for track in (standing_track(kind), repeats_track(kind)):
            found[track] = series.instants(track, start_ms, end_ms)
        early = series.tracks.between(early_track(kind), start_ms, end_ms)
        found[early_track(kind)] = early[(early.end >= start_ms) & (early.end < end_ms)]
    return found


def _blank(samples: Samples, now_ms: int) -> Samples:
    """Issued no earlier than the values, which may have been dated ahead."""
    nothing = np.full(len(samples), np.nan)
    return replace(samples, value=nothing, sigma=nothing, issued=np.maximum(samples.issued, now_ms))
