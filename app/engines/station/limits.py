"""What the battery and the connection allow: the station's ratings, lowered by the limits reported since."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from app.engines.station.config import Station
from app.series.grid import Floats, Ints, TimeGrid, filled
from app.series.kinds import LIMITS, SeriesKind
from app.series.resample import step_minima, values_at
from app.series.samples import Samples
from app.series.view import SeriesView


@dataclass(frozen=True)
class Limits:
    """One entry for each step or interval, in MW."""

    charge_mw: Floats
    discharge_mw: Floats
    export_mw: Floats
    import_mw: Floats

    @property
    def available_mw(self) -> Floats:
        """In both directions, as a droop needs it."""
        return np.minimum(self.charge_mw, self.discharge_mw)

    def economic(self, station: Station, renewable_mw: Floats) -> tuple[Floats, Floats]:
        """The most that economic power may charge and discharge (Hu 2024, Eqs. 21 and 25).

        Output above the export limit is curtailed by the plant: it stops the battery from discharging,
        and does not force it to charge. Unknown output could be anything from zero to the rating.
        """
        least = filled(renewable_mw)
        most = filled(renewable_mw, station.plant_mw)
        charge = np.minimum(np.maximum(least + self.import_mw, 0.0), self.charge_mw)
        return charge, np.minimum(np.maximum(self.export_mw - most, 0.0), self.discharge_mw)


@dataclass(frozen=True)
class ReportedLimits:
    station: Station
    spans: dict[SeriesKind, Samples]

    @classmethod
    def read(cls, station: Station, series: SeriesView, start_ms: int, end_ms: int) -> Self:
        standing = {kind: series.standing(kind, start_ms, end_ms) for kind in LIMITS}
        return cls(station, {kind: series.limit(kind, start_ms, end_ms, standing[kind]) for kind in LIMITS})

    @property
    def edges_ms(self) -> Ints:
        return np.concatenate([edge for spans in self.spans.values() for edge in (spans.time, spans.end)])

    def at(self, times_ms: Ints) -> Limits:
        return self._within_ratings(lambda spans: values_at(spans, times_ms))

    def by_step(self, grid: TimeGrid) -> Limits:
        edges_ms = grid.edges_ms
        return self._within_ratings(lambda spans: step_minima(spans, edges_ms, np.inf))

    def capacity_mwh(self) -> float:
        """The lowest in the range, which may be above the rating."""
        reported = self.spans[SeriesKind.BATTERY_CAPACITY].value
        return float(reported.min()) if len(reported) else self.station.battery.energy_mwh

    def _within_ratings(self, values: Callable[[Samples], Floats]) -> Limits:
        unreported = values(Samples.join([]))

        def limit(kind: SeriesKind, rating: float | Floats) -> Floats:
            return np.fmin(values(spans) if len(spans := self.spans[kind]) else unreported, rating)

        available = limit(SeriesKind.BATTERY_AVAILABLE_POWER, self.station.battery.power_mw)
        return Limits(
            charge_mw=limit(SeriesKind.BATTERY_CHARGE_LIMIT, available),
            discharge_mw=limit(SeriesKind.BATTERY_DISCHARGE_LIMIT, available),
            export_mw=limit(SeriesKind.EXPORT_LIMIT, self.station.export_limit_mw),
            import_mw=limit(SeriesKind.IMPORT_LIMIT, self.station.import_limit_mw),
        )
