"""A station's telemetry and limits, cut into the intervals over which its orders are followed."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from app.engines.station.commitments import sold
from app.engines.station.config import Station
from app.engines.station.forecast.screening import FROZEN_MS, frozen, spikes
from app.engines.station.limits import ReportedLimits
from app.engines.station.orders.order import Surroundings
from app.series.grid import MINUTE_MS, Floats, Ints, filled
from app.series.kinds import SeriesKind
from app.series.resample import integrals, values_at
from app.series.samples import HOLD_MS, OPEN_END_MS, Samples
from app.series.view import SeriesView

LOOK_BACK_MS = FROZEN_MS + HOLD_MS
"""How far before its start a range is read."""

_AWAITED_MS = 15 * MINUTE_MS
_LEAST_COVERAGE = 0.9
_MOST_READINGS, _THINNED_MS = 2000, 10_000
_SURROUNDINGS = (
    SeriesKind.BATTERY_AVAILABLE_POWER,
    SeriesKind.BATTERY_CHARGE_LIMIT,
    SeriesKind.BATTERY_DISCHARGE_LIMIT,
    SeriesKind.EXPORT_LIMIT,
    SeriesKind.IMPORT_LIMIT,
)


class Interval(NamedTuple):
    """The means over one interval. NaN stands for what is not reported."""

    start_ms: int
    end_ms: int
    soc_reading: float
    """Taken at the start."""
    capacity_mwh: float
    charge_mw: float
    discharge_mw: float
    response_hz: float
    response_size_hz: float
    around: Surroundings
    reserves_mw: list[float]
    """What is sold of each product."""
    activation: list[float]
    """The response of each product, per MW."""


@dataclass(frozen=True)
class Telemetry:
    intervals: list[Interval]
    """The last one ends where the range does, and may have no length."""
    frequency_spikes: Samples
    frequency_frozen: Samples
    frequency_awaited_ms: range
    """The time just after the last frequency sample, for which a batch is probably still on its way."""


def read_telemetry(
    station: Station, series: SeriesView, start_ms: int, end_ms: int, cuts_ms: list[int]
) -> Telemetry:
    """Only what was measured by `end_ms`. An interval begins at each SOC reading and at each cut."""
    soc = _soc_readings(series, start_ms, end_ms)
    power = _until_next(series.from_last(SeriesKind.BATTERY_POWER, start_ms, end_ms + 1))
    frequency = _until_next(series.instants(SeriesKind.FREQUENCY, start_ms - LOOK_BACK_MS, end_ms + 1))
    spiking = spikes(frequency, station.regulation.nominal_hz)
    output = series.from_last(SeriesKind.RENEWABLE_POWER, start_ms, end_ms + 1).held()
    forecast = series.spans(SeriesKind.RENEWABLE_FORECAST, start_ms, end_ms + 1)
    limits = ReportedLimits.read(station, series, start_ms, end_ms + 1)

    committed = [sold(series, product.name, start_ms, end_ms + 1) for product in station.reserves]

    changes = [
        *(edge for spans in committed for edge in (spans.time, spans.end)),
        soc.time,
        limits.edges_ms,
        forecast.time,
        forecast.end,
        *map(_coarse_edges, (power, frequency, output)),
    ]
    starts = np.unique(np.concatenate([np.array([start_ms, *cuts_ms], dtype=np.int64), *changes]))
    starts = starts[(starts >= start_ms) & (starts <= end_ms)]
    edges = np.append(starts, end_ms)

    readings = np.full(len(starts), np.nan)
    readings[np.searchsorted(starts, soc.time)] = soc.value
    (output_mw,) = _means(output, edges, output.value)
    output_mw[-1] = values_at(output, edges[-1:])[0]
    output_mw = np.where(np.isnan(output_mw), values_at(forecast, starts), output_mw)
    believed = frequency.where(~spiking)
    deviation = believed.value - station.regulation.nominal_hz
    response = station.regulation.past_deadband(deviation)
    activation = _means(believed, edges, *(product.response(deviation) for product in station.reserves))
    by_product = ([filled(values_at(spans, starts)) for spans in committed], activation)
    columns = (
        starts,
        edges[1:],
        readings,
        filled(values_at(limits.spans[SeriesKind.BATTERY_CAPACITY], starts), station.battery.energy_mwh),
        *_means(power, edges, np.maximum(-power.value, 0.0), np.maximum(power.value, 0.0)),
        *_means(believed, edges, response, np.abs(response)),
    )
    around = np.column_stack([*(values_at(limits.spans[kind], starts) for kind in _SURROUNDINGS), output_mw])
    rows = zip(
        *(column.tolist() for column in columns),
        map(Surroundings._make, around.tolist()),
        *(np.array(one).reshape(-1, len(starts)).T.tolist() for one in by_product),
        strict=True,
    )
    recent = frequency.time >= start_ms
    awaited = (
        range(int(frequency.end[-1]), int(frequency.end[-1]) + _AWAITED_MS) if len(frequency) else range(0)
    )
    return Telemetry(
        list(map(Interval._make, rows)),
        frequency[spiking & recent],
        frequency[frozen(frequency, spiking) & recent],
        awaited,
    )


def _soc_readings(series: SeriesView, start_ms: int, end_ms: int) -> Samples:
    """A reading that is dated a little after its own arrival was taken by the time that it arrived."""
    readings = series.instants(SeriesKind.SOC, start_ms, end_ms + 1 + HOLD_MS)
    early = (readings.issued < readings.time) & (readings.time <= readings.issued + HOLD_MS)
    readings = replace(readings, time=np.where(early, readings.issued, readings.time))
    readings = readings[np.argsort(readings.time, kind="stable")]
    readings = readings.where((readings.time >= start_ms) & (readings.time <= end_ms))
    # A backlog is followed at one reading in ten seconds, which is ample to see every fault that lasts.
    slot = readings.time
    if len(readings) > _MOST_READINGS:
        slot = np.where(slot < slot[-1] - HOLD_MS, slot - slot % _THINNED_MS, slot)
    return readings.where(np.diff(slot, append=OPEN_END_MS) > 0)


def _until_next(readings: Samples) -> Samples:
    """Each lasts until the next. Before a gap, it lasts only for its own step: the order may have changed."""
    until_next = np.diff(readings.time, append=OPEN_END_MS)
    bridged = until_next <= np.maximum(readings.duration, HOLD_MS)
    return replace(readings, duration=np.where(bridged, until_next, readings.duration))


def _coarse_edges(spans: Samples) -> Ints:
    """Each minute with a sample, both sides of each gap, and the last sample."""
    time, end = spans.time, spans.end
    if not len(time):
        return time
    gap = np.flatnonzero(time[1:] > end[:-1])
    return np.concatenate([time - time % MINUTE_MS, end[gap], time[gap + 1], time[:1], time[-1:], end[-1:]])


def _means(spans: Samples, edges_ms: Ints, *columns: Floats) -> list[Floats]:
    if not len(spans) or not columns:
        return [np.full(len(edges_ms) - 1, np.nan) for _ in columns]
    seconds, *totals = integrals(spans, edges_ms, np.ones(len(spans)), *columns)
    seconds[(seconds <= 0) | (seconds < _LEAST_COVERAGE * np.diff(edges_ms) / 1000)] = np.nan
    return [total / seconds for total in totals]
