"""A station's day in charts, after Figs. 4 and 5 of Hu et al."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from textwrap import shorten

import numpy as np

from app.engines.station.orders.timeline import Hold, Timeline
from app.operations.plans.versions import Plan
from app.operations.stations.settlement import StationDay
from app.series.grid import Ints, from_ms, to_ms, with_nulls
from app.series.kinds import SeriesKind
from app.series.resample import step_means
from app.series.samples import Samples
from app.web import charts
from app.web.charts import Chart, Shade, Trace, Values, limit, percents, step
from app.web.day_axis import DayAxis

_PRODUCT_COLOURS = (charts.BLUE, charts.ORANGE, charts.GREEN, charts.PURPLE, charts.INK, charts.SKY)


def kinds_to_draw(axis: DayAxis) -> list[SeriesKind]:
    """The whole day is drawn in steps, and a part of it from the measurements themselves."""
    finer = [SeriesKind.BATTERY_POWER, SeriesKind.SOC, SeriesKind.RENEWABLE_POWER] if axis.is_zoomed else []
    return [SeriesKind.FREQUENCY, SeriesKind.RENEWABLE_FORECAST, *finer]


@dataclass(frozen=True)
class DayCharts:
    axis: DayAxis
    day: StationDay
    plan: Plan | None
    series: Mapping[SeriesKind, Samples]

    def all(self) -> list[Chart]:
        station = self.day.station
        drawn = [self._power(), self._soc(), self._price()]
        drawn += [self._plant()] if station.renewable else []
        drawn += [self._reserves()] if station.reserves else []
        return drawn + ([self._frequency()] if station.answers_frequency else [])

    def _chart(self, title: str, unit: str, traces: Sequence[Trace], decimals: int = 2) -> Chart:
        shown = [
            hold for hold in self.day.holds if hold.since < self.axis.end and hold.until > self.axis.start
        ]
        shades = [self._shade(hold, labelled=title == "Battery power") for hold in shown]
        return replace(self.axis.frame(shades), title=title, y_title=unit, traces=traces, decimals=decimals)

    def _shade(self, hold: Hold, *, labelled: bool) -> Shade:
        said = (hold.reason, hold.placed_by and f"by {hold.placed_by}")
        label = "\n".join(shorten(text, 32, placeholder="…") for text in said if text)
        axis = self.axis
        since, until = axis.label(max(hold.since, axis.start)), axis.label(min(hold.until, axis.end))
        is_late = hold.since - axis.start > axis.end - hold.until
        return Shade(
            "Hold", since, until, charts.ORANGE, label if labelled else "", "right" if is_late else "left"
        )

    def _settled(self, name: str) -> Values:
        return [getattr(one, name) for one in self.day.settlement.steps]

    def _planned(self, name: str) -> Values:
        by_start = {one.start: one for one in self.plan.steps} if self.plan else {}
        return [getattr(by_start.get(one.start), name, None) for one in self.day.settlement.steps]

    def _measured(self, kind: SeriesKind, by_step: Trace, scale: float = 1.0) -> Trace:
        if not self.axis.is_zoomed:
            return by_step
        return self.axis.measured(by_step.name, self.series[kind], by_step.colour, scale)

    def _in_force(self) -> Trace:
        """The plan, and over it each hold from its own first to its last second."""
        grid, holds, planned = self.axis.grid, self.day.holds, self._settled("planned_power_mw")
        ends = [to_ms(moment) for hold in holds for moment in (hold.since, hold.until)]
        edges = np.unique(np.clip([*grid.edges_ms, *ends], grid.edges_ms[0], grid.edges_ms[-1]))
        middles = map(from_ms, (edges[:-1] + edges[1:]) // 2)
        power = [
            hold.power_mw if (hold := Timeline([], holds).hold(at)) else planned[grid.index(at)]
            for at in middles
        ]
        return Trace("In force", power, charts.PLAN, "step", positions=self.axis.labels(edges))

    def _power(self) -> Chart:
        traces = [
            self._measured(
                SeriesKind.BATTERY_POWER, step("Measured", self._settled("actual_power_mw"), charts.ACTUAL)
            ),
            step("Day-ahead", self._settled("day_ahead_power_mw"), charts.DAY_AHEAD),
            self._in_force(),
        ]
        return self._chart("Battery power", "MW, discharge positive", traces)

    def _soc(self) -> Chart:
        battery = self.day.station.battery
        planned = percents([self._planned("soc_start")[0], *self._settled("planned_soc_end")])
        measured = Trace("Measured", percents([None, *self._settled("actual_soc_end")]), charts.ACTUAL)
        low, high = (percents([None, *self._planned(name)]) for name in ("soc_low", "soc_high"))
        traces = [
            Trace("Margin", high, charts.PLAN, down_to=low, width=1000 * self.axis.grid.step_seconds),
            Trace("Planned", planned, charts.PLAN),
            self._measured(SeriesKind.SOC, measured, 100),
            limit("Limits", 100 * battery.soc_max),
            limit("Limits", 100 * battery.soc_min, in_legend=False),
        ]
        return replace(self._chart("State of charge", "%", traces, 1), y_range=(0, 100))

    def _price(self) -> Chart:
        unit = f"{self.day.settlement.currency}/MWh"
        return self._chart("Price", unit, [step("Price", self._settled("price"), charts.PRICE)], 1)

    def _plant(self) -> Chart:
        station, edges = self.day.station, self.axis.grid.edges_ms
        forecast = with_nulls(step_means(self.series[SeriesKind.RENEWABLE_FORECAST], edges))
        output = step("Output", self._settled("renewable_mw"), charts.ACTUAL)
        traces = [
            step("Forecast", forecast, charts.RENEWABLE),
            self._measured(SeriesKind.RENEWABLE_POWER, output),
        ]
        if station.is_curtailable:
            traces.append(step("Limit", self._planned("renewable_limit_mw"), charts.PLAN))
        is_wind = station.renewable and station.renewable.kind == "wind"
        return self._chart("Wind power" if is_wind else "PV power", "MW", traces)

    def _reserves(self) -> Chart:
        steps = self.day.settlement.steps
        traces = [
            step(product.name, [one.reserves.get(product.name) for one in steps], colour)
            for product, colour in zip(self.day.station.reserves, cycle(_PRODUCT_COLOURS))
        ]
        most = max(mw for one in steps for mw in one.reserves.values()) or self.day.station.battery.power_mw
        return replace(self._chart("Reserves sold", "MW", traces, 1), y_range=(-0.05 * most, 1.1 * most))

    def _frequency(self) -> Chart:
        station, grid, readings = self.day.station, self.axis.grid, self.series[SeriesKind.FREQUENCY]
        nominal, deadband = station.regulation.nominal_hz, station.regulation.deadband_hz
        if self.axis.is_zoomed:
            traces = [self.axis.measured("Frequency", readings, charts.ACTUAL)]
        else:
            low, mean, high = _by_step(readings, grid.edges_ms)
            middles = self.axis.labels(grid.edges_ms[:-1] + 500 * grid.step_seconds)
            band = Trace("Range", high, charts.PURPLE, down_to=low, width=1000 * grid.step_seconds)
            traces = [replace(band, positions=middles), step("Mean", mean, charts.ACTUAL)]
        if deadband:
            edge = Trace("Deadband", nominal + deadband, charts.GREY, dashed=True)
            traces += [edge, replace(edge, values=nominal - deadband, in_legend=False)]
        reach = 1.1 * float(np.abs(readings.value - nominal).max(initial=max(deadband, 0.05)))
        return replace(
            self._chart("Grid frequency", "Hz", traces, 3), y_range=(nominal - reach, nominal + reach)
        )


def _by_step(readings: Samples, edges_ms: Ints) -> tuple[Values, Values, Values]:
    """The lowest, the mean and the highest."""
    readings, count = readings.where(readings.time >= edges_ms[0]), len(edges_ms) - 1
    index = np.searchsorted(edges_ms, readings.time, side="right") - 1
    low, high = np.full(count, np.nan), np.full(count, np.nan)
    np.fmin.at(low, index, readings.value)
    np.fmax.at(high, index, readings.value)
    counts = np.bincount(index, minlength=count)
    mean = np.bincount(index, readings.value, count) / np.where(counts, counts, np.nan)
    return with_nulls(low), with_nulls(mean), with_nulls(high)
