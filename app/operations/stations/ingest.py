"""Store an uploaded series."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from app.operations.access.callers import Caller
from app.operations.context import Context
from app.operations.jobs.submission import Submissions
from app.operations.plans.events import replan_after_change, replan_if_soc_strays
from app.schema import Notice
from app.series.files import FileOptions
from app.series.files.apart import read_without_blocking
from app.series.grid import from_ms, to_ms
from app.series.intake import Intake, IntakeReport, take_in
from app.series.kinds import SeriesKind
from app.series.samples import Samples
from app.series.upload import Upload
from app.series.view import SeriesView, standing_track
from app.store import audit, stations
from app.store.series import DAY_MS, HOUR_MS, StoredTracks

_CLOCK_SKEW = timedelta(minutes=5)
_PROMPTLY = timedelta(seconds=30)
_DAY_AHEAD_INPUTS = (SeriesKind.PRICE, SeriesKind.RENEWABLE_FORECAST)


class IngestReport(IntakeReport):
    issued_at: datetime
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
    now = context.clock()
    with context.database.reading() as connection:
        station = stations.get(connection, station_id).config
    expected = station.expectation(kind)
    if isinstance(source, UploadedFile):
        source = read_without_blocking(source.content, source.options, station.timezone, expected)
    intake = take_in(source, expected)

    transaction = context.database.reading if dry_run else context.database.writing
    with Submissions(context) as submissions, transaction() as connection:
        record = stations.get(connection, station_id, lock=not dry_run)
        tracks = StoredTracks(connection, station_id)
        issued_at = source.issued_at or now
        known, exact_issue = SeriesView(tracks, issued_at), source.issued_at is not None
        changes = [(part, *_news(known, part, exact_issue=exact_issue)) for part in intake.parts()]
        stored = sum(len(news) for _, news, _ in changes)
        cautions = [
            *_future_warning(intake, now),
            *_lapse_warning(intake, now),
            *_issue_warnings(SeriesView(tracks), intake, issued_at, now),
        ]
        report = IngestReport(
            **{**dict(intake.report), "warnings": intake.report.warnings + cautions},
            issued_at=station.local(issued_at),
            stored=stored,
            unchanged=len(intake.samples) - stored,
            dry_run=dry_run,
        )
        if dry_run or not stored:
            return report
        changes = [change for change in changes if len(change[1])]
        stamps = {"issued": to_ms(issued_at), "sequence": record.revision + 1}
        for part, news, _ in changes:
            stamped = replace(news, **{name: np.full(len(news), stamp) for name, stamp in stamps.items()})
            tracks.append(_track(part), stamped, HOUR_MS if kind.is_measured or part.standing else DAY_MS)
        stations.touch(connection, station_id, inputs=kind in _DAY_AHEAD_INPUTS)
        # Telemetry arrives every second and carries its own time of arrival. Only rewriting it is audited.
        if not kind.is_measured or any(corrections for _, _, corrections in changes):
            _audit(connection, now, caller, station_id, report)
        if kind.is_limit:
            (_, first, _), (part, last, _) = changes[0], changes[-1]
            changed = from_ms(first.time[0]), None if part.standing else from_ms(last.end[-1])
            replan_after_change(connection, submissions, record, now, "limit", changed)
        elif kind is SeriesKind.SOC:
            replan_if_soc_strays(connection, submissions, record, now)
    return report


def _track(intake: Intake) -> str:
    return standing_track(intake.report.kind) if intake.standing else intake.report.kind


def _news(known: SeriesView, intake: Intake, *, exact_issue: bool) -> tuple[Samples, int]:
    """The samples that say something new, and how many of them replace another value.

    A repeat under a new `issued_at` is kept: a version that is back-filled later may lie between the two.
    """
    sent, track = intake.samples, _track(intake)
    if not exact_issue and _restates_limit(known, intake):
        return sent[:0], 0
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


def _restates_limit(known: SeriesView, intake: Intake) -> bool:
    """SCADA may send the same standing limit every second, singly or in batches. Only the first is news."""
    sent = intake.samples
    if not intake.standing or np.ptp(sent.value):
        return False
    first, end = int(sent.time[0]), int(sent.time[-1]) + 1
    standing = known.last(_track(intake), first)
    in_force = known.read(intake.report.kind, from_ms(first), from_ms(end))
    return bool(len(standing) and (np.append(standing.value, in_force.value) == sent.value[0]).all())


def _same(one: NDArray[np.float64], other: NDArray[np.float64]) -> NDArray[np.bool_]:
    return np.asarray((one == other) | (np.isnan(one) & np.isnan(other)))


def _future_warning(intake: Intake, now: datetime) -> list[Notice]:
    if not intake.report.kind.is_measured or from_ms(intake.samples.time[-1]) <= now + _CLOCK_SKEW:
        return []
    detail = "Some measurements are dated in the future. Check the sender's clock and time zone."
    return [Notice(code="future_measurement", detail=detail)]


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
