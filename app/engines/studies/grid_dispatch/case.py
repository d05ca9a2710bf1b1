"""The input of a grid dispatch."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationError, model_validator

from app.engines.components.network.network import Network
from app.engines.components.thermal.unit import Group, Horizon, require_distinct_names
from app.engines.studies.grid_dispatch.consistency import faults
from app.engines.studies.grid_dispatch.pglib import is_pglib, pglib_fields
from app.engines.studies.grid_dispatch.resources import (
    Budget,
    DeepPeakTier,
    GridBattery,
    GridUnit,
    Interconnector,
    Level,
    Located,
    Profile,
    Renewable,
    Wind,
)
from app.schema import Currency, Fraction, NonNegative, Positive, Schema, Text
from app.series.grid import Floats

MAX_UNITS = 2000
DAY_S = 86_400

Comparison = Literal["no_battery", "no_battery_sfr"]


class Failure(Schema):
    """A credible loss of supply: a stated one, or the trip of one of the case's units or batteries."""

    name: Text
    loss_mw: Level | None = None
    unit: Text | None = None
    """Its scheduled output is lost, and so are its inertia and its reserve."""
    battery: Text | None = None
    """Its scheduled discharge is lost, and so are its FFR and PFR."""

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if [self.loss_mw, self.unit, self.battery].count(None) != 2:
            raise ValueError(
                f"failure {self.name} needs either loss_mw or unit or battery, and only one of them"
            )
        return self


class Frequency(Schema):
    nominal_hz: Annotated[float, Field(ge=10, le=1000)] = 50.0
    min_hz: NonNegative
    """Where load shedding starts."""
    max_rocof_hz_per_s: Annotated[float, Field(ge=0.001, le=100)]
    deadband_hz: NonNegative = 0.033
    disturbance_mw: Level | None = None
    failures: list[Failure] = Field(default=[], max_length=200)
    full_droop_hz: NonNegative = 0.2
    """The deviation that sizes the primary reserves of the `paper` model (Eqs. 8 and 10)."""
    ramp_gain_ratio: Fraction = 0.368
    """A unit's ramp gain over its droop gain, in the nadir formula of the `paper` model (Eq. 9)."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.disturbance_mw is None and not self.failures:
            raise ValueError("give disturbance_mw, failures or both")
        if not self.deadband_hz + 0.01 <= self.allowed_drop_hz + 1e-9 < 5:
            raise ValueError(
                f"min_hz {self.min_hz:g} must be at least 0.01 Hz below the deadband, "
                f"and less than 5 Hz below nominal_hz {self.nominal_hz:g}"
            )
        return self

    @property
    def allowed_drop_hz(self) -> float:
        return self.nominal_hz - self.min_hz


class Reserves(Schema):
    spinning_fraction: Fraction = 0.0
    """Of load."""
    spinning_mw: Level = 0.0
    """On top of `spinning_fraction`."""
    spinning_duration_s: Annotated[float, Field(ge=0, le=86_400)] = 3600.0
    """Under `secure`, stored energy counts as spinning reserve only if it lasts this long."""
    uses_ramp: bool = False
    """As in pglib-uc: a unit's reserve counts against its ramp, start-up and shutdown limits."""
    sfr_load_fraction: Fraction = 0.0
    sfr_wind_fraction: Fraction = 0.0
    sfr_cost_per_mwh: NonNegative = 0.0
    """Paid on the upward plus the downward reserve."""


class GridCase(Schema):
    """A system to dispatch. A pglib-uc file is accepted too, with optional `mip_gap` and `time_limit_s`."""

    name: Text = "Grid dispatch"
    currency: Currency = "USD"
    step_seconds: Annotated[int, Field(ge=1, le=86_400)]
    start_hour: Annotated[float, Field(ge=0, lt=24)] = 0.0
    """The time of day at which the first step begins. It places the midnights for `daily_energy_mwh`."""
    model: Literal["paper", "secure"] = "secure"
    mip_gap: Annotated[float, Field(ge=0, le=0.5)] = 0.001
    time_limit_s: Annotated[float, Field(gt=0, le=86_400)] = 600.0
    """For the whole request. When it runs out, the best schedule so far is returned with its gap."""
    load_mw: Profile
    """Of the whole system. It may be left out if the buses' own loads make it up, and one is a list."""
    wind: Wind | None = None
    renewables: list[Renewable] = Field(default=[], max_length=MAX_UNITS)
    units: list[GridUnit] = Field(min_length=1, max_length=MAX_UNITS)
    deep_peak_regulation: list[DeepPeakTier] = Field(default=[], max_length=5)
    battery: GridBattery | None = None
    batteries: list[GridBattery] = Field(default=[], max_length=100)
    """In place of `battery`, each with a name."""
    interconnectors: list[Interconnector] = Field(default=[], max_length=200)
    network: Network | None = None
    """Without it, everything is at one bus."""
    unserved_load_cost_per_mwh: Positive | None = None
    """With it, load may go unserved at this price."""
    frequency: Frequency | None = None
    reserves: Reserves = Reserves()
    compare: list[Comparison] = Field(default=[], max_length=2)
    replacement_units: list[GridUnit] = Field(default=[], max_length=100)
    """Join the system in the `no_battery` comparison. One that has a unit's name takes its place."""
    budget_sweep: list[Budget] = Field(default=[], max_length=50)

    @model_validator(mode="before")
    @classmethod
    def _from_pglib(cls, fields: Any) -> Any:
        return pglib_fields(fields) if is_pglib(fields) else fields

    @model_validator(mode="before")
    @classmethod
    def _load_from_buses(cls, fields: Any) -> Any:
        if isinstance(fields, dict) and "load_mw" not in fields:
            # A faulty network is refused later, under its own name.
            with suppress(ValidationError):
                if total := Network.model_validate(fields.get("network")).total_load_mw():
                    return fields | {"load_mw": total}
        return fields

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        require_distinct_names(self.units)
        require_distinct_names(self.replacement_units)
        for fault in faults(self):
            raise ValueError(fault)
        return self

    @property
    def steps(self) -> int:
        return len(self.load_mw)

    @property
    def step_hours(self) -> float:
        return self.step_seconds / 3600

    @property
    def horizon(self) -> Horizon:
        return Horizon(self.steps, self.step_hours)

    @property
    def spinning_required_mw(self) -> list[float]:
        stated = self.per_step(self.reserves.spinning_mw)
        return [
            mw + self.reserves.spinning_fraction * load for mw, load in zip(stated, self.load_mw, strict=True)
        ]

    @property
    def sfr_required_mw(self) -> list[float]:
        """Upward, and as much again downward."""
        wind = self.wind.forecast_mw if self.wind else self.per_step(0.0)
        return [
            self.reserves.sfr_load_fraction * load + self.reserves.sfr_wind_fraction * forecast
            for load, forecast in zip(self.load_mw, wind, strict=True)
        ]

    @property
    def all_batteries(self) -> list[GridBattery]:
        return [self.battery] if self.battery else self.batteries

    @property
    def edges_s(self) -> list[int]:
        """When each step starts, and the last one ends, from the midnight before the first."""
        return [
            round(3600 * self.start_hour) % DAY_S + step * self.step_seconds for step in range(self.steps + 1)
        ]

    @property
    def days(self) -> int:
        """How many the horizon touches."""
        return (self.edges_s[-1] - 1) // DAY_S + 1

    @property
    def bus_load_mw(self) -> Floats:
        """By bus and step."""
        return self.network.bus_load_mw(self.load_mw) if self.network else np.array([self.load_mw])

    def buses_of(self, parts: Sequence[Located]) -> list[int]:
        """The place of each one's bus."""
        places = self.network.places if self.network else {}
        return [places.get(part.bus or "", 0) for part in parts]

    def by_bus(self, parts: Sequence[Located], values: Iterable[Any]) -> Floats:
        """Adds up a value for each part and step, to one for each bus and step."""
        total = np.zeros((len(self.network.buses) if self.network else 1, self.steps))
        for bus, row in zip(self.buses_of(parts), values, strict=True):
            total[bus] += row
        return total

    def group(self, unit: GridUnit) -> Group:
        return unit.group(self.horizon, reserve_uses_ramp=self.reserves.uses_ramp)

    def per_step(self, level: float | list[float]) -> list[float]:
        return level if isinstance(level, list) else [level] * self.steps
