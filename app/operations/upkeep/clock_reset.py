"""Take ISDC's time back to the machine's, once an administrator says that the machine is right."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
from sqlalchemy import Connection

from app.errors import Conflict
from app.operations.access.callers import COMMAND_LINE
from app.operations.context import Context
from app.operations.jobs.submission import Submissions
from app.operations.stations.findings import MACHINE_BEHIND
from app.operations.stations.recording import Recorder
from app.operations.stations.review import clear_alarms
from app.operations.upkeep.presence import live_workers
from app.series.grid import HOUR_MS, to_ms
from app.series.kinds import LIMITS, MEASURED, SeriesKind
from app.series.samples import Samples
from app.series.standing import DOUBT_MS
from app.series.tracks import repeats_track, standing_track
from app.store import alarms, audit, beliefs, holds, stations
from app.store.series import StoredTracks


def reset_clock(context: Context, now: datetime) -> timedelta:
    """Returns how far the time went back. The hold, the standing limits and the last SOC stay in force."""
    then = context.clock()
    if then - now < timedelta(seconds=1):
        return timedelta(0)
    context = replace(context, clock=lambda: now)
    with Submissions(context) as submissions, context.database.writing(patient=True) as connection:
        if running := live_workers(connection, context.settings):
            raise Conflict("service_running", f"Stop the service first: {running[0].id} is running.")
        for station_id in stations.revisions(connection):
            beliefs.forget_after(connection, station_id, to_ms(now))
            _carry_hold(connection, station_id, then, now)
            for kind in (*MEASURED, *LIMITS):
                record = stations.get(connection, station_id, lock=True)
                _carry_readings(Recorder(connection, submissions, record, now), kind, then)
            recorder = Recorder(connection, submissions, stations.get(connection, station_id), now)
            _forget_alarms(recorder, then)
            stations.touch(connection, station_id)
            audit.record(connection, now, COMMAND_LINE.label, "clock.reset", station_id, was=then)
        audit.record(connection, now, COMMAND_LINE.label, "clock.reset", None, was=then)
    return then - now


def _carry_hold(connection: Connection, station_id: str, then: datetime, now: datetime) -> None:
    """If no hold was set or lifted under the wrong time, all of them have the right times already."""
    if not audit.has_since(connection, station_id, "hold.", now):
        return
    running = holds.overlapping(connection, station_id, then, then)[-1:]
    for hold in holds.overlapping(connection, station_id, now, then):
        holds.lift(connection, station_id, now, hold.since if hold.since > now else None)
    for hold in running:
        until = hold.until if hold.since <= now else now + (hold.until - then)
        holds.add(connection, station_id, hold.model_copy(update={"since": now, "until": until}))


def _carry_readings(recorder: Recorder, kind: SeriesKind, then: datetime) -> None:
    """Left in the future, an old reading would count again when its time came, and could lift a trip."""
    track, now_ms = standing_track(kind) if kind.is_limit else kind, to_ms(recorder.now)
    ahead = _stamped_ahead(recorder, track, then)
    versions = [(track, _retracted(ahead))]
    if kind.is_limit:
        versions.append(
            (repeats_track(kind), _retracted(_stamped_ahead(recorder, repeats_track(kind), then)))
        )
    if len(ahead) and (kind.is_limit or kind is SeriesKind.SOC):
        last = max(0, int(np.searchsorted(ahead.time, to_ms(then), side="right")) - 1)
        value = ahead.value[last:].min() if kind.is_limit else ahead.value[-1]
        versions.insert(0, (track, Samples.of([now_ms], value, issued=now_ms)))
    recorder.write(kind, versions)


def _forget_alarms(recorder: Recorder, then: datetime) -> None:
    """An alarm that was last seen in the future would keep the same fault from being raised."""
    connection, record, now = recorder.connection, recorder.record, recorder.now
    notes = _retracted(_stamped_ahead(recorder, MACHINE_BEHIND, then))
    if len(notes):
        StoredTracks(connection, record.id).append(
            MACHINE_BEHIND, replace(notes, sequence=notes.sequence + 1), HOUR_MS
        )
    clear_alarms(connection, record, now, lambda alarm: alarm.last_seen_at > now)
    for alarm in alarms.cleared_since(connection, record.id, now - timedelta(seconds=1)):
        times = {name: min(value, now) for name, value in alarm if isinstance(value, datetime)}
        alarms.replace(connection, alarm.model_copy(update=times))


def _stamped_ahead(recorder: Recorder, track: str, then: datetime) -> Samples:
    now_ms = to_ms(recorder.now)
    found = recorder.series.instants(track, now_ms + 1, to_ms(then) + DOUBT_MS)
    return found.where(found.issued > now_ms)


def _retracted(samples: Samples) -> Samples:
    return replace(samples, value=np.full(len(samples), np.nan))
