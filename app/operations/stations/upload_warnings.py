"""Warn of an upload that is stored as sent, but will probably not do what its sender meant."""

from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from app.engines.station.commitments import award_kind, splits_a_block
from app.engines.station.config import Station
from app.operations.stations.dated_ahead import CLOCK_SKEW, PROMPTLY
from app.schema import Notice
from app.series.changes import track_of
from app.series.grid import from_ms, to_ms
from app.series.intake import Intake
from app.series.samples import Samples
from app.series.standing import DOUBT_MS, overruling
from app.series.view import SeriesView


def upload_warnings(
    station: Station, newest: SeriesView, intake: Intake, issued_at: datetime, now: datetime
) -> list[Notice]:
    return [
        *_lapse_warning(intake, now),
        *(_overruled_warning(station, newest, intake, now) if issued_at == now else ()),
        *_award_warning(station, intake),
        *_issue_warnings(newest, intake, issued_at, now),
    ]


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
    if not intake.report.kind.is_limit or end is None or not now - CLOCK_SKEW <= end <= now + PROMPTLY:
        return []
    detail = (
        f"This limit ends at {end.isoformat()}, and limits nothing after that. "
        "For one that stands until it is changed, send points with no step_seconds."
    )
    return [Notice(code="limit_lapses", detail=detail)]


def _overruled_warning(station: Station, newest: SeriesView, intake: Intake, now: datetime) -> list[Notice]:
    """A live reading of a limit that changes nothing now, because of the time on it or on another."""
    sent, now_ms = intake.samples, to_ms(now)
    if not (intake.standing and len(sent) and now_ms - DOUBT_MS <= sent.time[-1] <= to_ms(now + PROMPTLY)):
        return []
    if (other := overruling(newest, intake.report.kind, sent, now_ms)) is None:
        return []
    detail = (
        f"This does not change the present limit, because a reading of {other[1]:g} is dated "
        f"{station.local(from_ms(other[0])).isoformat()}. If that one is wrong, retract it with DELETE."
    )
    return [Notice(code="limit_overruled", detail=detail)]


def _issue_warnings(newest: SeriesView, intake: Intake, issued_at: datetime, now: datetime) -> list[Notice]:
    """The version issued last counts, so one that is dated ahead hides every correction until then."""
    notices = []
    if issued_at > now + CLOCK_SKEW:
        detail = (
            "issued_at is in the future. These values count at once, and over all that are issued earlier."
        )
        notices.append(Notice(code="future_issue", detail=detail))
    if not intake.report.kind.is_measured:
        sent, track = intake.samples, track_of(intake)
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
