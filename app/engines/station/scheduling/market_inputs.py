"""The prices and the renewable forecast of each step, as far as they are known."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Self

import numpy as np

from app.engines.station.config import Station
from app.engines.station.tariff import tariff_prices
from app.errors import InvalidInput
from app.schema import Notice
from app.series.grid import Floats, TimeGrid
from app.series.kinds import SeriesKind
from app.series.resample import step_means
from app.series.view import SeriesView

LONGEST_HORIZON = timedelta(hours=48)

_MOST_DAYS_BORROWED = 14
_ERROR_FADES_HOURS = 1.5
"""The time in which a forecast's present error falls to a third. Longer would make too much of a cloud."""
_CORRECTED_HOURS = 4


def prices(station: Station, series: SeriesView, grid: TimeGrid) -> Floats:
    """The price series where it has values, the tariff elsewhere, and NaN where neither does."""
    tariff = tariff_prices(station.tariff, grid, station.zone) if station.tariff else None
    return means(series, SeriesKind.PRICE, grid, tariff)


def import_prices(station: Station, series: SeriesView, grid: TimeGrid, price: Floats) -> Floats:
    return means(series, SeriesKind.IMPORT_PRICE, grid, price + station.import_fee_per_mwh)


def means(series: SeriesView, kind: SeriesKind, grid: TimeGrid, fill: Floats | None = None) -> Floats:
    spans = series.read(kind, grid.start, grid.end)
    if not len(spans):
        return np.full(grid.count, np.nan) if fill is None else fill
    return step_means(spans, grid.edges_ms, fill=fill)


@dataclass(frozen=True)
class MarketInputs:
    """NaN where a value is not known."""

    grid: TimeGrid
    price: Floats
    import_price: Floats
    forecast_mw: Floats

    @classmethod
    def read(cls, station: Station, series: SeriesView, grid: TimeGrid) -> Self:
        price = prices(station, series, grid)
        forecast = (
            means(series, SeriesKind.RENEWABLE_FORECAST, grid) if station.renewable else np.zeros(grid.count)
        )
        return cls(grid, price, import_prices(station, series, grid, price), forecast)

    @property
    def known_steps(self) -> int:
        """Until the first gap."""
        return int(np.argmax(np.append(np.isnan(self.price + self.forecast_mw), True)))

    def first(self, steps: int) -> Self:
        grid = replace(self.grid, count=steps)
        return type(self)(grid, self.price[:steps], self.import_price[:steps], self.forecast_mw[:steps])

    def require(self, station: Station) -> None:
        inputs = {SeriesKind.PRICE: self.price, SeriesKind.RENEWABLE_FORECAST: self.forecast_mw}
        gaps = [
            {"series": str(kind), "first_gap": self._show(station, int(missing[0])), "steps": len(missing)}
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

    def borrowing(self, station: Station, series: SeriesView, steps: int) -> tuple[Self, list[Notice]]:
        """Fill the gaps in the first steps from the latest day that has values for the same time.

        Reserve gates close before the energy auction, and what is sold must be planned for in any case.
        """
        filled, wanted = self, np.arange(self.grid.count) < steps
        for days in range(1, _MOST_DAYS_BORROWED + 1):
            if filled.known_steps >= steps:
                break
            earlier = self.read(
                station, series, replace(self.grid, start=self.grid.start - timedelta(days=days))
            )
            columns = {
                name: np.where(
                    np.isnan(getattr(filled, name)) & wanted, getattr(earlier, name), getattr(filled, name)
                )
                for name in ("price", "import_price", "forecast_mw")
            }
            filled = replace(filled, **columns)
        warnings = []
        for kind, before, after in (
            ("price", self.price, filled.price),
            ("renewable_forecast", self.forecast_mw, filled.forecast_mw),
        ):
            if (borrowed := np.flatnonzero(np.isnan(before) & ~np.isnan(after))).size:
                detail = (
                    f"{kind} is missing for {len(borrowed)} steps, "
                    f"first at {self._show(station, int(borrowed[0]))}. "
                    "The latest known day's values stand in for it."
                )
                warnings.append(Notice(code=f"{kind}_borrowed", detail=detail))
        return filled, warnings

    def _show(self, station: Station, step: int) -> str:
        return station.local(self.grid.time(step)).isoformat()


def corrected_forecast(
    station: Station, series: SeriesView, inputs: MarketInputs, measured: tuple[float, datetime]
) -> Floats:
    """The first steps of the forecast, moved by its present error, which fades.

    The error of PV is a share of the forecast, so that a bright evening puts no output into the night.
    """
    grid, (output_mw, measured_at) = inputs.grid, measured
    expected = series.value_at(SeriesKind.RENEWABLE_FORECAST, measured_at)
    lead_hours = (grid.start - measured_at) / timedelta(hours=1) + (
        np.arange(grid.count) + 0.5
    ) * grid.step_hours
    forecast = inputs.forecast_mw[lead_hours < _CORRECTED_HOURS]
    if expected is None or station.renewable is None:
        return forecast[:0]
    error = np.full(len(forecast), output_mw - expected)
    if station.renewable.kind == "pv":
        error *= np.minimum(forecast / max(expected, 0.1 * station.plant_mw), 1.5)
    fading = np.exp(-lead_hours[: len(forecast)] / _ERROR_FADES_HOURS)
    return np.asarray(
        np.clip(
            forecast + error * fading, np.minimum(forecast, 0), np.maximum(forecast, station.plant_mw)
        ).round(6)
    )


def stored_energy_value(station: Station, series: SeriesView, inputs: MarketInputs) -> float:
    """What a stored MWh is worth when the known prices end: the median price of their last day."""
    grid, per_day = inputs.grid, 86_400 // inputs.grid.step_seconds
    if station.end_of_day_soc is not None:
        return 0.0
    last_day = inputs.price[-per_day:]
    if (earlier := per_day - grid.count) > 0:
        before = TimeGrid(grid.time(-earlier), grid.step_seconds, earlier)
        last_day = np.append(prices(station, series, before), last_day)
    return max(float(np.median(last_day[~np.isnan(last_day)])), 0.0)
