"""Gather a planning case from a station's series and its earlier plans."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np

from app.engines.station.case import FrequencyOutlook, Lookahead, PlanCase, PlanKind, StartingPoint
from app.engines.station.config import Station
from app.engines.station.forecast.frequency import forecast_frequency, history_warnings, no_outlook
from app.engines.station.forecast.history import read_history
from app.engines.station.forecast.summaries import Summary
from app.engines.station.orders.belief import Belief
from app.engines.station.orders.timeline import Timeline, Version
from app.engines.station.scheduling.lead_in import lead_in
from app.engines.station.scheduling.limit_outlook import limit_outlook
from app.engines.station.scheduling.market_inputs import (
    LONGEST_HORIZON,
    MarketInputs,
    corrected_forecast,
    stored_energy_value,
)
from app.engines.station.scheduling.reserve_inputs import Auctions, reserve_cases, sold_by_step
from app.engines.station.scheduling.starting_point import Occasion, find_starting_point, present_output
from app.schema import Notice
from app.series.grid import Floats, TimeGrid, with_nulls
from app.series.view import SeriesView

_PERSISTENCE = timedelta(hours=2)


@dataclass(frozen=True)
class PlanInputs:
    """What a station knows when it plans. The live service and the backtest each make one."""

    station: Station
    series: SeriesView
    timeline: Timeline[Version]
    occasion: Occasion
    belief: Belief | None = None
    """At the occasion's `present`. The default follows the series and the timeline up to then."""
    summaries: Sequence[Summary] = ()
    """Of the frequency. The samples of whatever they lack are read."""

    def day_ahead(self, frozen_droop: float | None = None) -> PlanCase:
        case = self._case("day_ahead", frozen_droop)
        if not case.reserves:
            return case
        before = lead_in(case, self.series, self.timeline, self.occasion.present)
        if before and case.initial.source == "given" and case.initial.known_at == case.start:
            before = before.model_copy(update=dict.fromkeys(("lowest_soc", "highest_soc"), case.initial.soc))
        return case.model_copy(update={"lead_in": before})

    def hour_ahead(self, droop_coefficient: float) -> PlanCase:
        """A correction of the newest day-ahead plan in the timeline, which must cover the same steps."""
        return self._case("hour_ahead", droop_coefficient)

    def holding(self, droop_coefficient: float) -> PlanCase:
        return self._case("holding", droop_coefficient)

    @property
    def grid(self) -> TimeGrid:
        start = self.occasion.start
        return self.station.day(self.station.date_of(start)).since(start)

    def _case(self, kind: PlanKind, droop_coefficient: float | None) -> PlanCase:
        series, occasion, today = self.series, self.occasion, self.grid.count
        market, warnings = self._market(kind)
        outlook = limit_outlook(self.station, series, market.grid, occasion.present)
        station, limits = self.station.with_capacity(outlook.capacity_mwh), outlook.limits
        initial, soc_warnings = find_starting_point(station, series, self.timeline, occasion, self.belief)
        services, service_warnings = self._services(kind, market.grid, initial, droop_coefficient)
        output, as_sent = self._output(kind, market)
        reference, later_droop = self._day_ahead_plans(market.grid)
        current = self.timeline.governing(occasion.start) if kind != "holding" else None
        lasting, available = outlook.lasting_mw[:today], limits.available_mw[:today]
        columns = {
            "price": market.price,
            "import_price": market.import_price,
            "renewable_mw": output,
            "charge_limit_mw": limits.charge_mw,
            "discharge_limit_mw": limits.discharge_mw,
            "export_limit_mw": limits.export_mw,
            "import_limit_mw": limits.import_mw,
            "day_ahead_power_mw": reference,
        }
        later = {
            name: with_nulls(column[today:])
            for name, column in {**columns, "droop_coefficient": later_droop}.items()
        }
        lists: dict[str, Any] = {name: with_nulls(column[:today]) for name, column in columns.items()}
        looks_ahead = kind != "holding" and station.strategy == "adaptive"
        return PlanCase(
            kind=kind,
            station=station,
            start=occasion.start,
            measured_until=occasion.measured_until,
            droop_coefficient=droop_coefficient,
            droop_limited_by=current.schedule.droop_limited_by if current else "fallback",
            **{**lists, "day_ahead_power_mw": lists["day_ahead_power_mw"] if kind == "hour_ahead" else None},
            forecast_mw=as_sent,
            available_power_mw=available.tolist(),
            lasting_power_mw=lasting.tolist()
            if droop_coefficient is None and (lasting != available).any()
            else None,
            lookahead=Lookahead.model_validate(later) if market.grid.count > today else None,
            stored_energy_value_per_mwh=stored_energy_value(station, series, market) if looks_ahead else 0.0,
            initial=initial,
            **services,
            warnings=warnings + soc_warnings + service_warnings,
        )

    def _market(self, kind: PlanKind) -> tuple[MarketInputs, list[Notice]]:
        """To the end of the day. `adaptive` looks on to the end of what is known."""
        station, grid = self.station, self.grid
        if kind == "holding":
            return MarketInputs.read(station, self.series, grid), []
        most = LONGEST_HORIZON // grid.step if station.strategy == "adaptive" else grid.count
        market, warnings = MarketInputs.read(station, self.series, replace(grid, count=most)), list[Notice]()
        if station.reserves:
            is_sold = sold_by_step(station, self.series, market.grid).any(axis=1)
            needed = max(grid.count, int(np.flatnonzero(is_sold).max(initial=0)) + 1)
            market, warnings = market.borrowing(station, self.series, needed)
        market = market.first(max(market.known_steps, grid.count))
        market.require(station)
        return market, warnings

    def _output(self, kind: PlanKind, market: MarketInputs) -> tuple[Floats, list[float] | None]:
        """The output to plan on, and the first steps of the forecast if they were corrected."""
        station, forecast = self.station, market.forecast_mw
        needed_at = self.occasion.present if kind == "holding" else self.occasion.start
        measured = present_output(
            station, self.series, self.timeline, self.occasion.measured_until, needed_at
        )
        if measured and kind == "holding":
            # With no forecast, present output is the best guess for the next two hours.
            soon = np.arange(len(forecast)) < _PERSISTENCE // market.grid.step
            return np.where(np.isnan(forecast) & soon, measured[0], forecast), None
        if measured and station.strategy == "adaptive":
            corrected = corrected_forecast(station, self.series, market, measured)
            return np.append(corrected, forecast[len(corrected) :]), forecast[
                : len(corrected)
            ].tolist() or None
        return forecast, None

    def _day_ahead_plans(self, grid: TimeGrid) -> tuple[Floats, Floats]:
        """The power and the droop coefficient of each step's newest day-ahead plan, or NaN."""
        power, droop = np.full(grid.count, np.nan), np.full(grid.count, np.nan)
        for schedule in (version.schedule for version in self.timeline.versions):
            if schedule.kind == "day_ahead" and schedule.step_seconds == grid.step_seconds:
                first = grid.index(schedule.effective_from)
                steps = schedule.steps[max(-first, 0) : max(grid.count - first, 0)]
                where = slice(max(first, 0), max(first, 0) + len(steps))
                power[where], droop[where] = [step.power_mw for step in steps], schedule.droop_coefficient
        return power, droop

    def _services(
        self, kind: PlanKind, grid: TimeGrid, initial: StartingPoint, droop_coefficient: float | None
    ) -> tuple[dict[str, Any], list[Notice]]:
        """The fields of the case that are about droop and reserves."""
        station, series, occasion = self.station, self.series, self.occasion
        fields: dict[str, Any] = {"frequency": no_outlook(self.grid.count)}
        if not station.answers_frequency:
            return fields, []
        history, warnings = read_history(station, series, occasion.measured_until, self.summaries), []
        if station.regulation.droop_max > 0 or station.reserves:
            warnings += history_warnings(station, history, occasion.present)
        if station.pfr:
            outlook = forecast_frequency(station, series, history, self.grid, occasion.measured_until)
            fields["frequency"] = outlook if droop_coefficient is None else self._as_promised(outlook)
        if not station.reserves:
            return fields, warnings
        day = station.date_of(occasion.start)
        auctions = (
            Auctions.at(station, day, None if occasion.is_over else occasion.present)
            if kind == "day_ahead"
            else None
        )
        uncorrected = (
            station.step_seconds // 60 if initial.soc_is_reported else station.schedule.replan_minutes
        )
        fields["reserves"], found = reserve_cases(
            station, series, grid, history, uncorrected + station.schedule.lead_minutes, auctions
        )
        return fields, warnings + found

    def _as_promised(self, outlook: FrequencyOutlook) -> FrequencyOutlook:
        """Under `adaptive`, the deviation that the day's droop was sized for is frozen with it."""
        current = self.timeline.governing(self.occasion.start)
        is_estimate = self.station.strategy == "adaptive" and self.station.regulation.max_deviation_hz is None
        if current is None or not is_estimate or not current.schedule.gain_mw_per_hz:
            return outlook
        return outlook.model_copy(update={"max_response_hz": current.schedule.max_response_hz})
