"""What to store so that standing limits count by their time of measurement, whenever they arrive."""

from dataclasses import replace

import numpy as np

from app.series.grid import Mask, from_ms
from app.series.kinds import SeriesKind
from app.series.resample import step_minima
from app.series.samples import OPEN_END_MS, Samples
from app.series.tracks import CLOCK_LEAD, early_track, repeats_track, standing_track
from app.series.versions import newest_samples, unretracted
from app.series.view import SeriesView

DOUBT_MS = 900_000
"""A limit that is dated up to this far ahead may be a reading from a clock that is wrong."""

_LONGEST_LEAD_MS = 15 * 3_600_000
"""A wrong time zone explains no more."""


def doubt_ms(series: SeriesView, at_ms: int) -> int:
    """The doubt reaches further while the station's measurements are dated further ahead."""
    leads = series.instants(CLOCK_LEAD, at_ms - DOUBT_MS, at_ms + 1).value
    return DOUBT_MS + min(int(1000 * leads.max(initial=0.0)), _LONGEST_LEAD_MS)


def restates(known: SeriesView, kind: SeriesKind, sent: Samples) -> bool:
    """SCADA may send the same limit every second, singly or in batches. Only the first is news."""
    standing = known.standing(kind, int(sent.time[0]), int(sent.time[-1]) + 1)
    covers = len(standing) and standing.time[0] <= sent.time[0]
    return bool(covers and (np.append(standing.value, sent.value) == sent.value[0]).all())


def lifting_retries(series: SeriesView, kind: SeriesKind, sent: Samples) -> Mask:
    """Which readings were sent before, and have since been replaced by a lower one with the same time."""
    start_ms, end_ms = int(sent.time[0]), int(sent.time[-1]) + 1
    stored = series.instants(standing_track(kind), start_ms, end_ms)
    if not len(stored):
        return np.zeros(len(sent), bool)
    match = stored[np.minimum(np.searchsorted(stored.time, sent.time), len(stored) - 1)]
    lifts = (match.time == sent.time) & (match.value < sent.value)
    if lifts.any():
        tracks = (standing_track(kind), repeats_track(kind))
        versions = Samples.join([series.tracks.between(track, start_ms, end_ms) for track in tracks])
        before = set(zip(versions.time.tolist(), versions.value.tolist(), strict=True))
        lifts &= [pair in before for pair in zip(sent.time.tolist(), sent.value.tolist(), strict=True)]
    return np.asarray(lifts)


def overruling(series: SeriesView, kind: SeriesKind, sent: Samples, now_ms: int) -> tuple[int, float] | None:
    """The time and value of a stored reading that keeps the last of these from being the limit now."""
    last = sent[-1:]
    time_ms, value = int(last.time[0]), float(last.value[0])
    early = unretracted(newest_samples(series.tracks.between(early_track(kind), now_ms, now_ms + 1)))
    if len(lower := early.where((early.time <= now_ms) & (early.end > now_ms) & (early.value < value))):
        return int(lower.end[-1]), float(lower.value[-1])
    since_ms = time_ms if lifting_retries(series, kind, last)[0] else time_ms + 1
    tracks = (repeats_track(kind), standing_track(kind))
    later = Samples.join([series.instants(track, since_ms, max(now_ms, time_ms) + 1) for track in tracks])
    newest = later[np.argsort(later.time, kind="stable")][-1:]
    return (int(newest.time[0]), float(newest.value[0])) if (newest.value != value).any() else None


def repeats_that_now_count(series: SeriesView, kind: SeriesKind, start_ms: int) -> Samples:
    """After a change from `start_ms` on: the repeats that no longer repeat the value before them."""
    repeats = series.instants(repeats_track(kind), start_ms, OPEN_END_MS)
    if not len(repeats):
        return repeats
    standing = series.standing(kind, start_ms - 1, int(repeats.time[-1]) + 1)
    repeats = repeats.where(~np.isin(repeats.time, standing.time))
    merged = newest_samples(Samples.join([standing, repeats]))
    differs = np.diff(merged.value, prepend=np.nan) != 0
    return merged[differs & np.isin(merged.time, repeats.time)]


def early_limit(series: SeriesView, kind: SeriesKind, sent: Samples, now_ms: int) -> Samples:
    """The lowest of the values whose time is in doubt, from now until that time, if it lowers anything."""
    ahead = sent[sent.time > now_ms]
    doubtful = ahead[ahead.time <= now_ms + doubt_ms(series, now_ms)] if len(ahead) else ahead
    if not len(doubtful):
        return doubtful
    lowest = int(np.argmin(doubtful.value))
    value, until_ms = float(doubtful.value[lowest]), int(doubtful.time[lowest])
    spans = series.read(kind, from_ms(now_ms), from_ms(until_ms))
    edges = np.unique(np.clip(np.concatenate([[now_ms, until_ms], spans.time, spans.end]), now_ms, until_ms))
    if step_minima(spans, edges, np.inf).max() <= value:
        return doubtful[:0]
    return Samples.of([now_ms], value, until_ms - now_ms)


def early_limit_that_now_counts(series: SeriesView, kind: SeriesKind, now_ms: int) -> Samples:
    """After a change: a reading that was dated ahead, and lowered nothing when it arrived, may do so now."""
    ahead = series.instants(standing_track(kind), now_ms + 1, now_ms + DOUBT_MS + _LONGEST_LEAD_MS)
    early = early_limit(series, kind, _dated_by_a_wrong_clock(series, ahead), now_ms)
    return replace(early, issued=np.full(len(early), now_ms))


def overtaken(series: SeriesView, kind: SeriesKind, sent: Samples, now_ms: int) -> Samples:
    """Retractions of higher readings that were dated ahead of these, and had arrived before these were taken.

    Left in place, such a reading would lift a trip that happened after it.
    """
    time_ms, value = int(sent.time[-1]), float(sent.value[-1])
    if time_ms > now_ms + DOUBT_MS:
        return sent[:0]
    later = series.instants(standing_track(kind), time_ms + 1, now_ms + DOUBT_MS + _LONGEST_LEAD_MS)
    later = _dated_by_a_wrong_clock(series, later.where((later.issued <= time_ms) & (later.value > value)))
    return replace(later, value=np.full(len(later), np.nan))


def _dated_by_a_wrong_clock(series: SeriesView, readings: Samples) -> Samples:
    """Those whose time was in doubt when they arrived. The others announce a later limit."""
    doubt = np.array([doubt_ms(series, issued) for issued in readings.issued.tolist()], dtype=np.int64)
    return readings.where(readings.time <= readings.issued + doubt)
