"""Which version of a value counts: the one issued last."""

from dataclasses import replace

import numpy as np

from app.series.grid import Ints
from app.series.samples import OPEN_END_MS, Samples


def newest_samples(versions: Samples) -> Samples:
    """For each instant, the reading issued last, in order of time."""
    if (versions.time[1:] > versions.time[:-1]).all():
        return versions
    ordered = versions[np.lexsort((versions.sequence, versions.issued, versions.time))]
    return ordered[np.append(ordered.time[1:] != ordered.time[:-1], True)]


def newest_spans(versions: Samples) -> Samples:
    """Spans that do not overlap, in order of time. A later issue covers what lies under it."""
    if (versions.time[1:] >= versions.end[:-1]).all():
        return versions
    return _painted(versions[np.lexsort((versions.sequence, versions.issued))])


def lowest_spans(spans: Samples) -> Samples:
    """Spans that do not overlap, in order of time. Where several apply, the lowest value counts."""
    if np.all(spans.time[1:] >= spans.end[:-1]):
        return spans
    return _painted(spans[np.argsort(-spans.value, kind="stable")])


def unretracted(newest: Samples) -> Samples:
    return newest.where(~np.isnan(newest.value))


def as_spans(standing: Samples) -> Samples:
    """Each limit lasts until the next, and the last one has no end."""
    return (
        replace(standing, duration=np.diff(standing.time, append=OPEN_END_MS)) if len(standing) else standing
    )


def _painted(ordered: Samples) -> Samples:
    """Each span covers those that come before it in the list."""
    edges = np.union1d(ordered.time, ordered.end)
    first = np.searchsorted(edges, ordered.time)
    pieces = np.searchsorted(edges, ordered.end) - first
    span_of_piece = np.repeat(np.arange(len(ordered)), pieces)
    piece = np.arange(pieces.sum()) + np.repeat(first - (np.cumsum(pieces) - pieces), pieces)
    winner = np.full(len(edges) - 1, -1)
    np.maximum.at(winner, piece, span_of_piece)
    return _assemble(ordered, edges, winner)


def _assemble(source: Samples, edges: Ints, winner: Ints) -> Samples:
    """One span for each run of pieces that the same source entry wins. -1 marks a gap."""
    starts = np.flatnonzero(np.diff(winner, prepend=-2))
    ends = np.append(starts[1:], len(winner))
    filled = winner[starts] >= 0
    starts, ends = starts[filled], ends[filled]
    return replace(source[winner[starts]], time=edges[starts], duration=edges[ends] - edges[starts])
