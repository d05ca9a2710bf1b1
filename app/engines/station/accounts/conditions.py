"""What really happened around the battery, cut into intervals within which nothing changes."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from app.engines.station.config import Station
from app.engines.station.forecast.history import LEAST_COVERAGE
from app.engines.station.limits import ReportedLimits
from app.engines.station.scheduling.inputs import prices
from app.series.grid import Floats, Ints, TimeGrid, to_ms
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
    response_hz: Floats
    """The deviation past the deadband. In a gap it is zero, and `observed` is false."""
    observed: NDArray[np.bool_]
    renewable_mw: Floats
    """Measured output, or the forecast where there is none, or NaN."""
    metered: NDArray[np.bool_]
    converter_charge_mw: Floats
    converter_discharge_mw: Floats
    charge_limit_mw: Floats
    """With `discharge_limit_mw`, the limits of economic power, which must also fit the connection."""
    discharge_limit_mw: Floats

    @property
    def available_mw(self) -> Floats:
        return np.minimum(self.converter_charge_mw, self.converter_discharge_mw)

    @property
    def counts(self) -> NDArray[np.bool_]:
        """Whether regulation can be judged: frequency is known and the battery is in service."""
        return self.observed & (self.available_mw > 0)

    def __getitem__(self, part: slice | NDArray[np.bool_]) -> "Conditions":
        return Conditions(*(getattr(self, field.name)[part] for field in fields(self)))

    def by_step(self, per_hour: Floats | NDArray[np.bool_], steps: int) -> Floats:
        """The integral over each step, in value-hours."""
        return np.bincount(self.step, per_hour * self.hours, steps).astype(np.float64)

    def step_means(self, values: Floats, day: TimeGrid) -> Floats:
        """The mean of each step's known values. NaN where over a tenth of the step is unknown."""
        hours = self.by_step(~np.isnan(values), day.count)
        hours[hours < LEAST_COVERAGE * day.step_hours] = np.nan
        return self.by_step(np.nan_to_num(values), day.count) / hours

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

    deviation, measured = values_at(frequency, time) - station.pfr.nominal_hz, values_at(output, time)
    renewable = np.where(np.isnan(measured), values_at(forecast, time), measured)
    limits = reported.at(time)
    step = np.searchsorted(steps, time, side="right") - 1
    return Conditions(
        time,
        np.diff(edges) / 3.6e6,
        step,
        prices(station, series, day)[step],
        station.pfr.past_deadband(np.nan_to_num(deviation)),
        ~np.isnan(deviation),
        renewable,
        ~np.isnan(measured),
        limits.charge_mw,
        limits.discharge_mw,
        *limits.economic(station, renewable),
    )
