"""Store an uploaded series."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from app.engines.station.commitments import award_kind, splits_a_block
from app.engines.station.config import Station
from app.operations.access.callers import Caller
from app.operations.context import Context, present
from app.operations.jobs.submission import Submissions
from app.operations.stations.recording import Recorder
from app.schema import Notice
from app.series.files import FileOptions
from app.series.files.apart import read_without_blocking
from app.series.grid import from_ms, to_ms
from app.series.intake import Intake, IntakeReport, take_in
from app.series.kinds import SeriesKind
from app.series.samples import OPEN_END_MS, Samples
from app.series.standing import doubt_ms, early_limit, overtaken, restates
from app.series.tracks import early_track, repeats_track, standing_track
from app.series.upload import Upload
from app.series.view import SeriesView
from app.store import audit, stations

_CLOCK_SKEW = timedelta(minutes=5)
_PROMPTLY = timedelta(seconds=30)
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
        station = stations.get_active(connection, station_id).config
    expected = station.expectation(kind)
    if isinstance(source, UploadedFile):
        source = read_without_blocking(source.content, source.options, station.timezone, expected)
    intake, ahead = _without_the_future(take_in(source, expected), now)

    transaction = context.database.reading if dry_run else context.database.writing
    with Submissions(context) as submissions, transaction() as connection:
        record = stations.get_active(connection, station_id, lock=not dry_run)
        recorder = Recorder(connection, submissions, record, now)
        sent = intake.samples if intake.versions is None else intake.versions
        issued_at = (source.issued_at or now) if intake.versions is None else from_ms(sent.issued.max())
        known, exact_issue = replace(recorder.series, as_of=issued_at), source.issued_at is not None
        parts = intake.parts() if len(intake.samples) else []
        changes = [_change(known, part, exact_issue=exact_issue) for part in parts]
        stored = sum(len(change.news) for change in changes if not change.only_repeats)
        readings = next((part.samples for part in parts if part.standing), None)
        if readings is not None:
            ahead = _limit_ahead(recorder.series, readings, now)
        cautions = [
            *ahead.warnings,
            *_lapse_warning(intake, now),
            *_award_warning(station, intake),
            *_issue_warnings(recorder.series, intake, issued_at, now),
        ]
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
    return report, _without_the_future(take_in(upload, expected), context.clock())[0].samples


def _needs_follow_up(series: SeriesView, intake: Intake) -> bool:
    """Of a feed that posts power or frequency each second, one post in ten seconds is enough to judge it."""
    kind, time = intake.report.kind, intake.samples.time
    if kind not in (SeriesKind.BATTERY_POWER, SeriesKind.FREQUENCY):
        return kind is SeriesKind.SOC
    last = series.last(kind, OPEN_END_MS).time
    return not (len(last) and last[0] < time[0] and last[0] // _JUDGED_MS == time[-1] // _JUDGED_MS)


class _Ahead(NamedTuple):
    seconds: float
    """How far readings were dated after their arrival, if that shows a wrong clock."""
    warnings: list[Notice]


def _without_the_future(intake: Intake, now: datetime) -> tuple[Intake, _Ahead]:
    """A measurement from well in the future is left out and counted. The rest of its request is kept."""
    report, lead = intake.report, from_ms(intake.samples.time[-1]) - now
    if not report.kind.is_measured or lead <= _PROMPTLY:
        return intake, _Ahead(0.0, [])
    kept = intake.samples.where(intake.samples.time <= to_ms(now + _CLOCK_SKEW))
    left_out = len(intake.samples) - len(kept)
    detail = f"Measurements are dated up to {timedelta(seconds=round(lead.total_seconds()))} in the future"
    if left_out:
        detail += f". {left_out} of {len(intake.samples)} were over five minutes ahead, and were left out"
        counts: dict[str, object] = {"accepted": len(kept), "rejected": report.rejected + left_out}
        if len(kept):
            end = from_ms(kept.end[-1]).astimezone(report.start.tzinfo)
            counts |= {"end": end, "lowest": float(kept.value.min()), "highest": float(kept.value.max())}
        intake = replace(intake, samples=kept, report=report.model_copy(update=counts))
    warning = Notice(code="future_measurement", detail=f"{detail}. Check the sender's clock and time zone.")
    return intake, _Ahead(lead.total_seconds(), [warning])


def _limit_ahead(series: SeriesView, readings: Samples, now: datetime) -> _Ahead:
    leads_ms = readings.time[readings.time > to_ms(now + _PROMPTLY)] - to_ms(now)
    doubtful_ms = leads_ms[leads_ms <= doubt_ms(series, to_ms(now))] if len(leads_ms) else leads_ms
    if not len(doubtful_ms):
        return _Ahead(0.0, [])
    detail = (
        "This limit is dated a little ahead, as a reading from a wrong clock would be. If it is lower, it "
        "applies from now. To announce a limit that starts soon, send it with step_seconds."
    )
    return _Ahead(float(doubtful_ms[-1]) / 1000, [Notice(code="early_limit", detail=detail)])


class _Change(NamedTuple):
    track: str
    news: Samples
    corrections: int
    """How many of the news replace another value."""
    only_repeats: bool


def _change(known: SeriesView, intake: Intake, *, exact_issue: bool) -> _Change:
    kind = intake.report.kind
    if intake.versions is not None:
        return _Change(kind, _new_versions(known, kind, intake.versions), 0, only_repeats=False)
    only_repeats = intake.standing and not exact_issue and restates(known, kind, intake.samples)
    track = repeats_track(kind) if only_repeats else _track(intake)
    return _Change(track, *_news(known, intake, track, exact_issue=exact_issue), only_repeats)


def _track(intake: Intake) -> str:
    return standing_track(intake.report.kind) if intake.standing else intake.report.kind


def _news(known: SeriesView, intake: Intake, track: str, *, exact_issue: bool) -> tuple[Samples, int]:
    """The samples that say something new, and how many of them replace another value.

    A repeat under a new `issued_at` is kept: a version that is back-filled later may lie between the two.
    """
    sent = intake.samples
    start, end = int(sent.time[0]), int(sent.end[-1]) + 1
    at_instants = intake.standing or intake.report.kind.is_measured
    stored = known.instants(track, start, end) if at_instants else known.spans(track, start, end)
    if not len(stored):
        return sent, 0
    match = stored[np.minimum(np.searchsorted(stored.time, sent.time), len(stored) - 1)]
    present = match.time == sent.time
    differs = (match.value != sent.value) | ~_same(match.sigma, sent.sigma)
    repeated = present & ~differs
    if not at_instants:
        repeated &= match.duration == sent.duration
    if exact_issue and known.as_of:
        repeated &= match.issued == to_ms(known.as_of)
    return sent.where(~repeated), int(np.count_nonzero(present & differs))


def _new_versions(known: SeriesView, kind: SeriesKind, sent: Samples) -> Samples:
    """Of rows that each have their time of issue, those that are not stored just so already."""
    stored = known.tracks.between(kind, int(sent.time[0]), int(sent.end.max()))
    both = Samples.join([stored, replace(sent, sequence=np.full(len(sent), OPEN_END_MS))])
    both = both[np.lexsort((both.sequence, both.issued, both.time))]
    repeats = np.logical_and.reduce([_same(column[1:], column[:-1]) for column in both.columns()[:-1]])
    return both[(both.sequence == OPEN_END_MS) & ~np.append(False, repeats)]


def _same(one: NDArray[np.float64], other: NDArray[np.float64]) -> NDArray[np.bool_]:
    return np.asarray((one == other) | (np.isnan(one) & np.isnan(other)))


def _award_warning(station: Station, intake: Intake) -> list[Notice]:
    kind = intake.report.kind
    product = next((one for one in station.reserves if kind == award_kind(one.name)), None)
    if product is None or (moment := splits_a_block(station, product, intake.samples)) is None:
        return []
    detail = (
        f"The award changes at {station.local(moment).isoformat()}, inside a block of {product.name}. "
        "Check the time zone and the step."
    )
    return [Notice(code="award_splits_block", detail=detail)]


def _lapse_warning(intake: Intake, now: datetime) -> list[Notice]:
    """Readings of a limit that are sent like other telemetry, with a step, are over as they arrive."""
    end = intake.report.end
    if not intake.report.kind.is_limit or end is None or not now - _CLOCK_SKEW <= end <= now + _PROMPTLY:
        return []
    detail = (
        f"This limit ends at {end.isoformat()}, and limits nothing after that. "
        "For one that stands until it is changed, send points with no step_seconds."
    )
    return [Notice(code="limit_lapses", detail=detail)]


def _issue_warnings(newest: SeriesView, intake: Intake, issued_at: datetime, now: datetime) -> list[Notice]:
    """The version issued last counts, so one that is dated ahead hides every correction until then."""
    notices = []
    if issued_at > now + _CLOCK_SKEW:
        detail = (
            "issued_at is in the future. These values count at once, and over all that are issued earlier."
        )
        notices.append(Notice(code="future_issue", detail=detail))
    if not intake.report.kind.is_measured:
        sent, track = intake.samples, _track(intake)
        read = newest.instants if intake.standing else newest.spans
        stored = read(track, int(sent.time[0]), int(sent.end[-1]) + intake.standing)
        later = stored.where(stored.issued > to_ms(issued_at))
        hides = np.isin(later.time, sent.time) if intake.standing else _overlaps(later, sent)
        if hides.any():
            last = from_ms(later.issued[hides].max()).isoformat()
            detail = f"Some of these times have a version issued later, at {last}. That one still counts."
            notices.append(Notice(code="later_issue_stands", detail=detail))
    return notices


def _overlaps(spans: Samples, others: Samples) -> NDArray[np.bool_]:
    begun = np.searchsorted(others.time, spans.end)
    return np.asarray(begun > np.searchsorted(others.end, spans.time, side="right"))


def _audit(
    connection: Connection, now: datetime, caller: Caller, station_id: str, report: IngestReport
) -> None:
    detail = report.model_dump(include={"kind", "start", "end", "issued_at", "stored"})
    audit.record(connection, now, caller.label, "series.stored", station_id, **detail)
