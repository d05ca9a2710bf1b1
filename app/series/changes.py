"""What an upload says that is not stored already."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.series.grid import to_ms
from app.series.intake import Intake
from app.series.kinds import SeriesKind
from app.series.samples import OPEN_END_MS, Samples
from app.series.standing import lifting_retries, restates
from app.series.tracks import repeats_track, standing_track
from app.series.view import SeriesView


class Change(NamedTuple):
    track: str
    news: Samples
    corrections: int
    """How many of the news replace another value."""
    only_repeats: bool


def find_change(known: SeriesView, intake: Intake, *, exact_issue: bool) -> Change:
    kind = intake.report.kind
    if intake.versions is not None:
        return Change(kind, _new_versions(known, kind, intake.versions), 0, only_repeats=False)
    only_repeats = intake.standing and not exact_issue and restates(known, kind, intake.samples)
    track = repeats_track(kind) if only_repeats else track_of(intake)
    news, corrections = _news(known, intake, track, exact_issue=exact_issue)
    if intake.standing and corrections and not exact_issue:
        retries = lifting_retries(known, kind, news)
        news, corrections = news.where(~retries), corrections - int(retries.sum())
    return Change(track, news, corrections, only_repeats)


def track_of(intake: Intake) -> str:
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
