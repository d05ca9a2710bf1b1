"""What really happened around the battery, cut into intervals within which nothing changes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from app.engines.station.commitments import price_kind
from app.engines.station.config import Station
from app.engines.station.forecast.history import LEAST_COVERAGE
from app.engines.station.limits import Limits, ReportedLimits
from app.engines.station.scheduling.market_inputs import import_prices, means, prices
from app.series.grid import Floats, Ints, TimeGrid, filled, to_ms
from app.series.kinds import SeriesKind
from app.series.resample import values_at
from app.series.view import SeriesView


@dataclass(frozen=True)
class Conditions:
    time_ms: Ints
    hours: Floats
    step: Ints
    """The step of the day in which each interval lies."""
    price: Floats
    import_price: Floats
    response_hz: Floats
    """The deviation past the deadband. In a gap it is zero, and `observed` is false."""
    observed: NDArray[np.bool_]
    activation: Floats
    """The response per MW, with a column for each reserve product."""
    reserve_price: Floats
    renewable_mw: Floats
    """Measured output, or the forecast where there is none, or NaN."""
    metered: NDArray[np.bool_]
    forecast_mw: Floats
    charge_mw: Floats
    """With the next three, the limits of the converter and the connection."""
    discharge_mw: Floats
    export_mw: Floats
    import_mw: Floats

    @property
    def limits(self) -> Limits:
        return Limits(self.charge_mw, self.discharge_mw, self.export_mw, self.import_mw)

    @property
    def available_mw(self) -> Floats:
        return np.minimum(self.charge_mw, self.discharge_mw)

    @property
    def counts(self) -> NDArray[np.bool_]:
        """Whether the droop can be judged: frequency is known and the battery is in service."""
        return self.observed & (self.available_mw > 0)

    def __getitem__(self, part: slice | NDArray[np.bool_]) -> "Conditions":
        return Conditions(*(column[part] for column in vars(self).values()))

    def by_step(self, per_hour: Floats | NDArray[np.bool_], steps: int) -> Floats:
        """The integral over each step, in value-hours."""
        return np.bincount(self.step, per_hour * self.hours, steps).astype(np.float64)

    def step_means(self, values: Floats, day: TimeGrid) -> Floats:
        """The mean of each step's known values. NaN where over a tenth of the step is unknown."""
        hours = self.by_step(~np.isnan(values), day.count)
        hours[hours < LEAST_COVERAGE * day.step_hours] = np.nan
        return self.by_step(filled(values), day.count) / hours

    def step_integrals(self, day: TimeGrid) -> Floats:
        """W for each step, in Hz·s."""
        return self.step_means(np.where(self.observed, self.response_hz, np.nan), day) * day.step_seconds


def read_conditions(
    station: Station, series: SeriesView, day: TimeGrid, cuts: Sequence[Ints] = ()
) -> Conditions:
    """`cuts` are further instants at which an interval must begin."""
    frequency, output = (
        series.held(k, day.start, day.end) for k in (SeriesKind.FREQUENCY, SeriesKind.RENEWABLE_POWER)
    )
    forecast = series.read(SeriesKind.RENEWABLE_FORECAST, day.start, day.end)
    reported = ReportedLimits.read(station, series, to_ms(day.start), to_ms(day.end))
    steps = day.edges_ms
    changes = [edge for spans in (frequency, output, forecast) for edge in (spans.time, spans.end)]
    edges = np.unique(
        np.clip(np.concatenate([steps, *changes, reported.edges_ms, *cuts]), steps[0], steps[-1])
    )
    time = edges[:-1]

    deviation = values_at(frequency, time) - station.regulation.nominal_hz
    known = filled(deviation)
    measured, expected = (
        values_at(one, time) if station.renewable else np.zeros(len(time)) for one in (output, forecast)
    )
    limits, step, price = (
        reported.at(time),
        np.searchsorted(steps, time, side="right") - 1,
        prices(station, series, day),
    )

    def by_product(columns: list[Floats]) -> Floats:
        return np.array(columns).reshape(len(columns), len(time)).T

    return Conditions(
        time_ms=time,
        hours=np.diff(edges) / 3.6e6,
        step=step,
        price=price[step],
        import_price=import_prices(station, series, day, price)[step],
        response_hz=station.regulation.past_deadband(known),
        observed=~np.isnan(deviation),
        activation=by_product(
            [product.response(known) * ~np.isnan(deviation) for product in station.reserves]
        ),
        reserve_price=by_product(
            [means(series, price_kind(product.name), day)[step] for product in station.reserves]
        ),
        renewable_mw=np.where(np.isnan(measured), expected, measured),
        metered=~np.isnan(measured),
        forecast_mw=expected,
        **vars(limits),
    )
