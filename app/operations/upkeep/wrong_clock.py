"""While the machine's clock is behind ISDC's time: raise an alarm, and place what is dated by that clock."""

from dataclasses import replace
from datetime import timedelta

from app.clock import SteadyClock, lead_of
from app.operations.access.callers import Caller
from app.operations.context import Context
from app.operations.stations.findings import MACHINE_BEHIND
from app.operations.stations.ingest import IngestReport, UploadedFile, ingest
from app.operations.stations.review import review_station
from app.schema import Notice
from app.series.files.apart import read_without_blocking
from app.series.grid import HOUR_MS, to_ms
from app.series.intake import Intake, take_in
from app.series.kinds import SeriesKind
from app.series.samples import Samples
from app.series.standing import DOUBT_MS
from app.series.tracks import standing_track
from app.series.view import SeriesView
from app.store import audit, stations
from app.store.series import StoredTracks

MATERIAL_LEAD = timedelta(seconds=30)
_NOTICEABLE_LEAD = timedelta(seconds=1)
_NOTE_EVERY_MS = 30_000
_LIVE_MS = 60_000
"""A measurement this near to the machine's time is live. More would take a backlog for live data."""


def note_lead(context: Context) -> None:
    """It is stored with each station, so that processes whose clocks are right keep the alarm standing."""
    if not isinstance(context.clock, SteadyClock):
        return
    with context.database.reading() as connection:
        # A process whose clock is far ahead is not followed, and what it has stored is not yet in force here.
        stamped, now = audit.last_time(connection), context.clock()
        now_ms, lead = to_ms(now), context.clock.lead + max(stamped - now, timedelta(0))
        if lead <= MATERIAL_LEAD:
            return
        due = [
            record.id
            for record in stations.list_all(connection)
            if not SeriesView(StoredTracks(connection, record.id))
            .instants(MACHINE_BEHIND, now_ms - _NOTE_EVERY_MS, now_ms + 1)
            .time.size
        ]
    note = Samples.of([now_ms], lead.total_seconds(), issued=now_ms)
    for station_id in due:
        with context.database.writing() as connection:
            stations.get(connection, station_id, lock=True)
            StoredTracks(connection, station_id).append(MACHINE_BEHIND, note, HOUR_MS)
        review_station(context, station_id)


def ingest_live(
    context: Context, caller: Caller, station_id: str, kind: SeriesKind, file: UploadedFile, *, dry_run: bool
) -> IngestReport:
    """Store an upload whose sender may share the machine's clock.

    After a step back, its new readings would sort before its older ones, and a trip would change nothing.
    """
    now_ms, lead = to_ms(context.clock()), lead_of(context.clock)
    if not ((kind.is_limit and lead > _NOTICEABLE_LEAD) or (kind.is_measured and lead > MATERIAL_LEAD)):
        return ingest(context, caller, station_id, kind, file, dry_run=dry_run)
    caller.require("operate", station_id)
    with context.database.reading() as connection:
        station = stations.get_active(connection, station_id).config
        standing = SeriesView(StoredTracks(connection, station_id)).last(standing_track(kind), now_ms)
    expected, lead_ms = station.expectation(kind), round(lead.total_seconds() * 1000)
    upload = read_without_blocking(file.content, file.options, station.timezone, expected)
    intake = take_in(upload, expected)
    if _is_dated_by_the_machine(intake, now_ms - lead_ms, lead_ms):
        detail = f"This is dated by a clock that is {lead.total_seconds():.0f} s behind ISDC's time. "
        if kind.is_measured or not len(standing) or intake.samples.value[-1] < standing.value[0]:
            upload = replace(upload, time=upload.time + lead_ms)
            detail += "Its times were moved forward by that much."
        else:
            # It may be an old reading that arrives late, and that must not lift a trip.
            detail += "To raise a limit now, date it by the `at` of the setpoint."
        upload = replace(upload, warnings=[*upload.warnings, Notice(code="clock_behind", detail=detail)])
    return ingest(context, caller, station_id, kind, upload, dry_run=dry_run)


def _is_dated_by_the_machine(intake: Intake, machine_ms: int, lead_ms: int) -> bool:
    ahead_ms = int(intake.samples.time[-1]) - machine_ms
    if intake.standing:
        return abs(ahead_ms) < min(lead_ms / 2, DOUBT_MS)
    return intake.report.kind.is_measured and abs(ahead_ms) < min(lead_ms / 2, _LIVE_MS)
