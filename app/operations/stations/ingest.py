"""Store an uploaded series."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
from sqlalchemy import Connection

from app.clock import lead_of
from app.operations.access.callers import Caller
from app.operations.context import Context, present
from app.operations.jobs.submission import Submissions
from app.operations.stations.dated_ahead import limit_ahead, without_the_future
from app.operations.stations.dated_behind import in_present_time, is_dated_behind
from app.operations.stations.recording import Recorder
from app.operations.stations.upload_warnings import upload_warnings
from app.series.changes import find_change
from app.series.files import FileOptions
from app.series.files.apart import read_without_blocking
from app.series.grid import from_ms, to_ms
from app.series.intake import Intake, IntakeReport, take_in
from app.series.kinds import SeriesKind
from app.series.samples import OPEN_END_MS, Samples
from app.series.standing import early_limit, overtaken
from app.series.tracks import early_track, standing_track
from app.series.upload import Upload
from app.series.view import SeriesView
from app.store import audit, stations
from app.store.series import StoredTracks

_JUDGED_MS = 10_000


class IngestReport(IntakeReport):
    issued_at: datetime
    """Of a file with several versions of a forecast, the latest."""
    versions: int
    """How many times of issue the upload had."""
    stored: int
    """Values that were new or had changed. With `dry_run`, those that would be stored."""
    unchanged: int
    dry_run: bool


@dataclass(frozen=True)
class UploadedFile:
    content: bytes
    options: FileOptions


def ingest(
    context: Context,
    caller: Caller,
    station_id: str,
    kind: SeriesKind,
    source: Upload | UploadedFile,
    *,
    dry_run: bool = False,
) -> IngestReport:
    caller.require("operate", station_id)
    with context.database.reading() as connection:
        now = present(context, connection, station_id)
        station, lead = stations.get_active(connection, station_id).config, lead_of(context.clock)
    expected = station.expectation(kind)
    if isinstance(source, UploadedFile):
        source = read_without_blocking(source.content, source.options, station.timezone, expected)
    intake = take_in(source, expected)
    if is_dated_behind(intake, now, lead):
        raises_limit = _raises_limit(context, station_id, intake, now)
        intake = take_in(in_present_time(source, lead, raises_limit=raises_limit), expected)
    intake, ahead = without_the_future(intake, now)

    transaction = context.database.reading if dry_run else context.database.writing
    with Submissions(context) as submissions, transaction() as connection:
        record = stations.get_active(connection, station_id, lock=not dry_run)
        recorder = Recorder(connection, submissions, record, now)
        sent = intake.samples if intake.versions is None else intake.versions
        issued_at = (source.issued_at or now) if intake.versions is None else from_ms(sent.issued.max())
        known, exact_issue = replace(recorder.series, as_of=issued_at), source.issued_at is not None
        parts = intake.parts() if len(intake.samples) else []
        changes = [find_change(known, part, exact_issue=exact_issue) for part in parts]
        stored = sum(len(change.news) for change in changes if not change.only_repeats)
        readings = next((part.samples for part in parts if part.standing), None)
        if readings is not None:
            ahead = limit_ahead(recorder.series, readings, now)
        cautions = ahead.warnings + upload_warnings(station, recorder.series, intake, issued_at, now)
        report = IngestReport(
            **{**dict(intake.report), "warnings": intake.report.warnings + cautions},
            issued_at=station.local(issued_at),
            versions=1 if intake.versions is None else len(np.unique(sent.issued)),
            stored=stored,
            unchanged=len(sent) - stored,
            dry_run=dry_run,
        )
        if dry_run:
            return report
        needs_follow_up = ahead.seconds or (stored and _needs_follow_up(recorder.series, intake))
        versions = [(change.track, change.news) for change in changes]
        if readings is not None:
            versions.append((early_track(kind), early_limit(recorder.series, kind, readings, to_ms(now))))
            versions.append((standing_track(kind), overtaken(recorder.series, kind, readings, to_ms(now))))
        if intake.versions is None:
            versions = [(t, replace(new, issued=np.full(len(new), to_ms(issued_at)))) for t, new in versions]
        recorder.write(kind, versions)
        # Telemetry arrives every second and carries its own time of arrival. Only rewriting it is audited.
        if stored and (not kind.is_measured or any(change.corrections for change in changes)):
            _audit(connection, now, caller, station_id, report)
        if ahead.seconds:
            recorder.note_clock_lead(ahead.seconds)
        if needs_follow_up:
            recorder.follow_up(kind)
    return report


def preview(
    context: Context, caller: Caller, station_id: str, kind: SeriesKind, file: UploadedFile
) -> tuple[IngestReport, Samples]:
    """The report of a dry run, and the values that it is about."""
    caller.require("operate", station_id)
    with context.database.reading() as connection:
        station = stations.get_active(connection, station_id).config
    expected = station.expectation(kind)
    upload = read_without_blocking(file.content, file.options, station.timezone, expected)
    report = ingest(context, caller, station_id, kind, upload, dry_run=True)
    return report, without_the_future(take_in(upload, expected), context.clock())[0].samples


def _raises_limit(context: Context, station_id: str, intake: Intake, now: datetime) -> bool:
    if not intake.standing:
        return False
    with context.database.reading() as connection:
        series = SeriesView(StoredTracks(connection, station_id))
        standing = series.last(standing_track(intake.report.kind), to_ms(now))
    return bool(len(standing) and intake.samples.value[-1] >= standing.value[0])


def _needs_follow_up(series: SeriesView, intake: Intake) -> bool:
    """Of a feed that posts power or frequency each second, one post in ten seconds is enough to judge it."""
    kind, time = intake.report.kind, intake.samples.time
    if kind not in (SeriesKind.BATTERY_POWER, SeriesKind.FREQUENCY):
        return kind is SeriesKind.SOC
    last = series.last(kind, OPEN_END_MS).time
    return not (len(last) and last[0] < time[0] and last[0] // _JUDGED_MS == time[-1] // _JUDGED_MS)


def _audit(
    connection: Connection, now: datetime, caller: Caller, station_id: str, report: IngestReport
) -> None:
    detail = report.model_dump(include={"kind", "start", "end", "issued_at", "stored"})
    audit.record(connection, now, caller.label, "series.stored", station_id, **detail)
