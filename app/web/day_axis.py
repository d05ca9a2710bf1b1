"""The time axis that a day's charts share, and the part of it that the reader has zoomed in on."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Self

import numpy as np

from app.engines.station.config import Station
from app.series.grid import Ints, Mask, TimeGrid, to_ms, with_nulls
from app.series.samples import Samples
from app.web.charts import Chart, Shade, Trace

_MOST_POINTS = 4000
"""Several for each pixel of a chart. More would only slow the page."""
_SHORTEST = timedelta(seconds=10)


@dataclass(frozen=True)
class DayAxis:
    """Times are drawn at the offset that the day ends in, so that a clock change folds no line back."""

    station: Station
    grid: TimeGrid
    start: datetime
    end: datetime
    now: datetime

    @classmethod
    def of(
        cls,
        station: Station,
        day: date,
        now: datetime,
        start: datetime | None = None,
        end: datetime | None = None,
    ) -> Self:
        """`start` and `end` are readings of the axis, with no zone."""
        grid = station.day(day)
        zone = station.local(grid.time(grid.count - 1)).tzinfo
        first = max(start.replace(tzinfo=zone), grid.start) if start else grid.start
        last = min(end.replace(tzinfo=zone), grid.end) if end else grid.end
        if last <= first:
            first, last = grid.start, grid.end
        return cls(station, grid, first.astimezone(zone), max(last, first + _SHORTEST).astimezone(zone), now)

    @property
    def is_zoomed(self) -> bool:
        return (self.start, self.end) != (self.grid.start, self.grid.end)

    @property
    def edges(self) -> list[str]:
        return self.labels(self.grid.edges_ms)

    def labels(self, times_ms: Ints) -> list[str]:
        shifted = times_ms + (self.start.utcoffset() or timedelta()) // timedelta(milliseconds=1)
        return list(
            np.datetime_as_string(
                shifted.astype("datetime64[ms]"), "ms" if (times_ms % 1000).any() else "s"
            ).tolist()
        )

    def label(self, moment: datetime) -> str:
        """Of the nearest moment in the day."""
        inside = min(max(moment, self.grid.start), self.grid.end).astimezone(self.start.tzinfo)
        return inside.replace(tzinfo=None).isoformat(timespec="seconds")

    def frame(self, shades: Sequence[Shade] = ()) -> Chart:
        grid, title = self.grid, f"Local time, {self.station.timezone}"
        if grid.end - grid.start != timedelta(days=1):
            title = f"Time in {self.start.tzname()}: the clocks change on this day"
        formats = [
            {"dtickrange": [None, 59_999], "value": "%H:%M:%S"},
            {"dtickrange": [60_000, None], "value": "%H:%M"},
        ]
        x_axis = {
            "type": "date",
            "range": [self.label(self.start), self.label(self.end)],
            "tickformatstops": formats,
            "tickangle": 0,
            "hoverformat": "%H:%M:%S" if self.is_zoomed else "%H:%M",
        }
        marker = ("Now", self.label(self.now)) if grid.start < self.now < grid.end else None
        whole = (self.label(grid.start), self.label(grid.end))
        return Chart("", self.edges, title, "", [], marker=marker, shades=shades, x_axis=x_axis, linked=whole)

    def measured(self, name: str, readings: Samples, colour: str, scale: float = 1.0) -> Trace:
        """Each reading at its own time. The line breaks where one has gone stale before the next."""
        spans = readings.held()
        spans = spans.where((spans.end > to_ms(self.start)) & (spans.time <= to_ms(min(self.end, self.now))))
        ends_a_run = np.append(spans.time[1:] > spans.end[:-1], True)[: len(spans)]
        shown = ends_a_run | np.roll(ends_a_run, 1) | _extremes(spans)
        time = np.concatenate([spans.time[shown], np.minimum(spans.end, to_ms(self.now))[ends_a_run]])
        value = np.concatenate([scale * spans.value[shown], np.full(ends_a_run.sum(), np.nan)])
        order = np.argsort(time, kind="stable")
        return Trace(
            name, with_nulls(value[order].round(6)), colour, "step", positions=self.labels(time[order])
        )


def _extremes(spans: Samples) -> Mask:
    """All readings, or of too many the lowest and the highest of each run, so that no peak is lost."""
    if len(spans) <= _MOST_POINTS:
        return np.ones(len(spans), dtype=bool)
    run = np.arange(len(spans)) * (_MOST_POINTS // 2) // len(spans)
    by_value, firsts = np.lexsort((spans.value, run)), np.flatnonzero(np.diff(run, prepend=-1))
    kept = np.zeros(len(spans), dtype=bool)
    kept[by_value[firsts]] = kept[by_value[firsts - 1]] = True
    return kept
