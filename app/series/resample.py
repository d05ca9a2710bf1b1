"""Put spans of any length on a grid of steps. What is not covered comes out as NaN, never as zero."""

import numpy as np

from app.series.grid import Floats, Ints
from app.series.samples import Samples


def integrals(spans: Samples, edges_ms: Ints, *columns: Floats) -> list[Floats]:
    """The integral of each column, in value-seconds, between each pair of edges. Gaps add nothing."""
    if not len(spans):
        return [np.zeros(len(edges_ms) - 1) for _ in columns]
    # `np.clip` and `np.diff` would cost more than the sums on the short ranges that telemetry has.
    starts = np.minimum(np.maximum(spans.time, edges_ms[0]), edges_ms[-1])
    lengths = np.minimum(np.maximum(spans.end, edges_ms[0]), edges_ms[-1]) - starts
    index = np.maximum(starts.searchsorted(edges_ms, side="right") - 1, 0)
    begun_ms = np.minimum(np.maximum(edges_ms - starts[index], 0), lengths[index])
    before = np.zeros(len(spans) + 1)

    def integral(values: Floats) -> Floats:
        (values * lengths).cumsum(out=before[1:])
        running = before[index] + values[index] * begun_ms
        return np.asarray((running[1:] - running[:-1]) / 1000)

    return [integral(values) for values in columns]


def step_means(spans: Samples, edges_ms: Ints, *, fill: Floats | None = None) -> Floats:
    """The mean over each step, weighted by time. `fill` gives each step's value for what is uncovered."""
    if np.array_equal(spans.time, edges_ms[: len(spans)]) and np.array_equal(
        spans.end, edges_ms[1 : len(spans) + 1]
    ):
        # One value for each of the first steps, which is the usual case.
        rest = np.full(len(edges_ms) - 1, np.nan) if fill is None else fill
        return np.concatenate([spans.value, rest[len(spans) :]]).round(9)
    seconds = np.diff(edges_ms) / 1000
    covered, total = integrals(spans, edges_ms, np.ones(len(spans)), spans.value)
    uncovered = seconds - covered
    rest = np.where(uncovered > 1e-6, uncovered * (np.nan if fill is None else fill), 0.0)
    # Rounding removes the noise of the running sum, so that equal prices stay equal.
    return np.round((total + rest) / seconds, 9)


def values_at(spans: Samples, times_ms: Ints) -> Floats:
    if not len(spans):
        return np.full(len(times_ms), np.nan)
    return np.append(spans.value, np.nan)[spans.covering(times_ms)]


def step_minima(spans: Samples, edges_ms: Ints, ceiling: float) -> Floats:
    """The lowest value that touches each step: a limit holds for all of a step or it is broken."""
    minima = np.full(len(edges_ms) - 1, ceiling)
    first = np.maximum(np.searchsorted(edges_ms, spans.time, side="right") - 1, 0)
    last = np.searchsorted(edges_ms, spans.end)
    for start, end, value in zip(first, last, spans.value, strict=True):
        minima[start:end] = np.minimum(minima[start:end], value)
    return minima
