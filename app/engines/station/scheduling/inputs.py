"""Gather a planning case from a station's series and its earlier plans."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from app.engines.station.case import PlanCase, PlanKind
from app.engines.station.config import Station
from app.engines.station.forecast.frequency import forecast_frequency, history_warnings
from app.engines.station.forecast.history import read_history
from app.engines.station.orders.belief import Belief
from app.engines.station.orders.timeline import Timeline, Version
from app.engines.station.scheduling.limit_outlook import limit_outlook
from app.engines.station.scheduling.starting_point import Occasion, find_starting_point, present_output
from app.engines.station.tariff import tariff_prices
from app.errors import InvalidInput
from app.series.grid import Floats, TimeGrid
from app.series.kinds import SeriesKind
from app.series.resample import step_means
from app.series.view import SeriesView

_PERSISTENCE = timedelta(hours=2)


@dataclass(frozen=True)
class Briefing:
    """What a station knows when it plans. The live service and the backtest each make one."""

    station: Station
    series: SeriesView
    timeline: Timeline[Version]
    occasion: Occasion
    belief: Belief | None = None
    """At the occasion's `present`. The default follows the series and the timeline up to then."""

    def day_ahead(self, frozen_droop: float | None = None) -> PlanCase:
        return self._case("day_ahead", frozen_droop)

    def hour_ahead(self, droop_coefficient: float) -> PlanCase:
        """A correction of the newest day-ahead plan in the timeline, which must cover the same steps."""
        day_ahead = Timeline([v for v in self.timeline.versions if v.schedule.kind == "day_ahead"])
        grid = self.grid
        reference = [day_ahead.power_mw(grid.time(index)) for index in range(grid.count)]
        return self._case("hour_ahead", droop_coefficient).model_copy(
            update={"day_ahead_power_mw": reference}
        )

    def holding(self, droop_coefficient: float) -> PlanCase:
        return self._case("holding", droop_coefficient)

    @property
    def grid(self) -> TimeGrid:
        start = self.occasion.start
        return self.station.day(self.station.date_of(start)).since(start)

    def _case(self, kind: PlanKind, droop_coefficient: float | None) -> PlanCase:
        series, grid = self.series, self.grid
        outlook = limit_outlook(self.station, series, grid, self.occasion.present)
        station, limits = self.station.with_capacity(outlook.capacity_mwh), outlook.limits
        passing = droop_coefficient is None and not np.array_equal(outlook.lasting_mw, limits.available_mw)
        if kind == "holding":
            price, renewable = prices(station, series, grid), self._with_persistence(self._forecast())
        else:
            price, renewable = self.require_inputs()
        initial, warnings = find_starting_point(station, series, self.timeline, self.occasion, self.belief)
        history = read_history(station, series, self.occasion.measured_until)
        if station.pfr.droop_max > 0:
            warnings += history_warnings(station, history, self.occasion.present)
        current = self.timeline.governing(grid.start) if kind != "holding" else None
        return PlanCase(
            kind=kind,
            station=station,
            start=grid.start,
            measured_until=self.occasion.measured_until,
            initial=initial,
            droop_coefficient=droop_coefficient,
            droop_limited_by=current.schedule.droop_limited_by if current else "fallback",
            price=with_nulls(price),
            renewable_mw=with_nulls(renewable),
            available_power_mw=limits.available_mw.tolist(),
            charge_limit_mw=limits.charge_mw.tolist(),
            discharge_limit_mw=limits.discharge_mw.tolist(),
            export_limit_mw=limits.export_mw.tolist(),
            import_limit_mw=limits.import_mw.tolist(),
            lasting_power_mw=outlook.lasting_mw.tolist() if passing else None,
            frequency=forecast_frequency(station, series, history, grid, self.occasion.measured_until),
            warnings=warnings,
        )

    def _with_persistence(self, forecast: Floats) -> Floats:
        """With no forecast, present output is the best guess for the next two hours."""
        output = present_output(self.series, self.occasion.present, self.occasion.present)
        soon = np.arange(len(forecast)) < _PERSISTENCE // self.grid.step
        return forecast if output is None else np.where(np.isnan(forecast) & soon, output, forecast)

    def _forecast(self) -> Floats:
        grid = self.grid
        return step_means(
            self.series.read(SeriesKind.RENEWABLE_FORECAST, grid.start, grid.end), grid.edges_ms
        )

    def require_inputs(self) -> tuple[Floats, Floats]:
        """The price and the renewable forecast of each step."""
        price, forecast = prices(self.station, self.series, self.grid), self._forecast()
        inputs = {SeriesKind.PRICE: price, SeriesKind.RENEWABLE_FORECAST: forecast}
        gaps = [
            {
                "series": str(kind),
                "first_gap": self._show(self.grid.time(int(missing[0]))),
                "steps": len(missing),
            }
            for kind, values in inputs.items()
            if (missing := np.flatnonzero(np.isnan(values))).size
        ]
        if gaps:
            detail = " ".join(
                f"{gap['series']} is missing for {gap['steps']} of {self.grid.count} steps, "
                f"first at {gap['first_gap']}."
                for gap in gaps
            )
            raise InvalidInput("missing_input", detail, {"missing": gaps})
        return price, forecast

    def _show(self, moment: datetime) -> str:
        return self.station.local(moment).isoformat()


def prices(station: Station, series: SeriesView, grid: TimeGrid) -> Floats:
    """The price series where it has values, the tariff elsewhere, and NaN where neither does."""
    tariff = tariff_prices(station.tariff, grid, station.zone)
    return step_means(series.read(SeriesKind.PRICE, grid.start, grid.end), grid.edges_ms, fill=tariff)


def with_nulls(values: Floats) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]
