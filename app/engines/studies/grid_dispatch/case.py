"""The input of a grid dispatch."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from app.engines.components.storage.battery import Battery, require_soc_window
from app.engines.components.thermal.unit import (
    Horizon,
    InitialState,
    Megawatts,
    ThermalUnit,
    require_distinct_names,
)
from app.engines.studies.grid_dispatch.pglib import is_pglib, pglib_fields
from app.schema import Currency, Fraction, NonNegative, Schema, Text

MAX_STEPS = 2016
MAX_UNITS = 2000
MAX_UNIT_STEPS = 200_000
MAX_TRIP_UNIT_STEPS = 1_000_000

Service = Literal["ffr", "pfr", "sfr", "peak"]
Comparison = Literal["no_battery", "no_battery_sfr"]
Profile = Annotated[list[Megawatts], Field(min_length=1, max_length=MAX_STEPS)]
Budget = Annotated[float, Field(ge=0, le=1e6)]
Seconds = Annotated[float, Field(ge=0, le=3600)]


def _level_form(level: Any) -> str:
    return "per_step" if isinstance(level, list) else "constant"


Level = Annotated[
    Annotated[Megawatts, Tag("constant")] | Annotated[Profile, Tag("per_step")], Discriminator(_level_form)
]


class GridUnit(ThermalUnit):
    initial: InitialState
    droop_gain_pu: Annotated[float, Field(ge=0, le=200)] = 0.0
    """1 / droop, on `max_mw`: 25 is a 4% droop. With 0 the unit gives no primary response."""
    governor_time_s: Annotated[float, Field(ge=0.01, le=100)] = 6.0
    provides_sfr: bool = False

    def contradictions(self) -> Iterator[str]:
        yield from super().contradictions()
        if self.min_mw <= self.max_mw:
            yield from self.initial_contradictions(self.initial)

    def inertia_mws_per_hz(self, nominal_hz: float) -> float:
        return 2 * self.inertia_s * self.max_mw / nominal_hz

    def gain_mw_per_hz(self, nominal_hz: float) -> float:
        return self.droop_gain_pu * self.max_mw / nominal_hz


def _require_ordered(low_field: str, low: Sequence[float], high_field: str, high: Sequence[float]) -> None:
    for step, (low_mw, high_mw) in enumerate(zip(low, high, strict=False)):
        if low_mw > high_mw:
            raise ValueError(f"step {step}: {low_field} {low_mw:g} is above {high_field} {high_mw:g}")


class Wind(Schema):
    """The forecast is the middle of the interval."""

    lower_mw: Profile
    upper_mw: Profile
    budget: Budget = 0.0
    """The paper's Gamma: how many steps' worth of full forecast error the schedule allows for."""
    curtailment_cost_per_mwh: NonNegative = 0.0

    @model_validator(mode="after")
    def _is_an_interval(self) -> Self:
        _require_ordered("lower_mw", self.lower_mw, "upper_mw", self.upper_mw)
        return self

    @property
    def forecast_mw(self) -> list[float]:
        return [(low + high) / 2 for low, high in zip(self.lower_mw, self.upper_mw, strict=True)]

    @property
    def half_width_mw(self) -> list[float]:
        return [(high - low) / 2 for low, high in zip(self.lower_mw, self.upper_mw, strict=True)]


class Renewable(Schema):
    """Output that is known in advance, costs nothing, and can be set anywhere between two limits."""

    name: Text
    min_mw: Profile
    max_mw: Profile

    @model_validator(mode="after")
    def _is_an_interval(self) -> Self:
        _require_ordered(f"min_mw of {self.name}", self.min_mw, "its max_mw", self.max_mw)
        return self


class DeepPeakTier(Schema):
    below_fraction: Fraction
    """Of a unit's `max_mw`."""
    cost_per_mwh: NonNegative
    """Paid on the depth below this tier's threshold, down to the next tier's."""


class GridBattery(Battery):
    initial_soc: Fraction
    """Also the SOC at the end of the horizon."""
    services: list[Service] = Field(default=["ffr", "pfr", "sfr", "peak"], max_length=4)
    ffr_cost_per_mwh: NonNegative = 0.0
    pfr_cost_per_mwh: NonNegative = 0.0
    ffr_duration_s: Seconds = 5.0
    pfr_duration_s: Seconds = 55.0

    @model_validator(mode="after")
    def _starts_within_its_window(self) -> Self:
        require_soc_window(self.soc_min, self.soc_max, initial_soc=self.initial_soc)
        return self


class Failure(Schema):
    """A credible loss of supply: a stated one, or the trip of one of the case's units."""

    name: Text
    loss_mw: Level | None = None
    unit: Text | None = None
    """Its scheduled output is lost, and so are its inertia and its reserve."""

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if (self.loss_mw is None) == (self.unit is None):
            raise ValueError(f"failure {self.name} needs either loss_mw or unit, and not both")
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
    model: Literal["paper", "secure"] = "secure"
    mip_gap: Annotated[float, Field(ge=0, le=0.5)] = 0.001
    time_limit_s: Annotated[float, Field(gt=0, le=86_400)] = 600.0
    """For the whole request. When it runs out, the best schedule so far is returned with its gap."""
    load_mw: Profile
    wind: Wind | None = None
    renewables: list[Renewable] = Field(default=[], max_length=MAX_UNITS)
    units: list[GridUnit] = Field(min_length=1, max_length=MAX_UNITS)
    deep_peak_regulation: list[DeepPeakTier] = Field(default=[], max_length=5)
    battery: GridBattery | None = None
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

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        require_distinct_names(self.units)
        require_distinct_names(self.replacement_units)
        for field, profile in self._profiles():
            if isinstance(profile, list) and len(profile) != self.steps:
                raise ValueError(f"{field} has {len(profile)} values, but load_mw has {self.steps}")
        for fault in (*self._size_faults(), *self._request_faults(), *self._frequency_faults()):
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

    def per_step(self, level: float | list[float]) -> list[float]:
        return level if isinstance(level, list) else [level] * self.steps

    def _profiles(self) -> Iterator[tuple[str, float | list[float] | None]]:
        yield "reserves.spinning_mw", self.reserves.spinning_mw
        if self.wind:
            yield "wind.lower_mw", self.wind.lower_mw
            yield "wind.upper_mw", self.wind.upper_mw
        for source in self.renewables:
            yield f"min_mw of {source.name}", source.min_mw
            yield f"max_mw of {source.name}", source.max_mw
        if self.frequency:
            yield "frequency.disturbance_mw", self.frequency.disturbance_mw
            for failure in self.frequency.failures:
                yield f"loss_mw of failure {failure.name}", failure.loss_mw

    def _size_faults(self) -> Iterator[str]:
        size = (len(self.units) + len(self.replacement_units)) * self.steps
        if size > MAX_UNIT_STEPS:
            yield f"units × steps is {size:,}, and the most is {MAX_UNIT_STEPS:,}"
        trips = sum(failure.unit is not None for failure in self.frequency.failures) if self.frequency else 0
        if trips * size > MAX_TRIP_UNIT_STEPS:
            yield f"trips × units × steps is {trips * size:,}, and the most is {MAX_TRIP_UNIT_STEPS:,}"

    def _request_faults(self) -> Iterator[str]:
        for upper, lower in pairwise(self.deep_peak_regulation):
            if lower.below_fraction >= upper.below_fraction or lower.cost_per_mwh < upper.cost_per_mwh:
                yield "each tier of deep_peak_regulation must lie below the one before, and cost no less"
        if self.compare and not self.battery:
            yield "compare needs a battery"
        if self.replacement_units and "no_battery" not in self.compare:
            yield "replacement_units are used only when compare holds no_battery"
        if self.budget_sweep and not self.wind:
            yield "budget_sweep needs wind"

    def _frequency_faults(self) -> Iterator[str]:
        if not (frequency := self.frequency):
            return
        names = {unit.name for unit in self.units}
        for failure in frequency.failures:
            if failure.unit is not None and failure.unit not in names:
                yield f"failure {failure.name} trips {failure.unit}, but there is no such unit"
        if self.model != "paper":
            return
        if not frequency.deadband_hz <= frequency.full_droop_hz < frequency.allowed_drop_hz - 1e-6:
            yield f"full_droop_hz {frequency.full_droop_hz:g} must lie from the deadband to the allowed drop"
        for unit in (*self.units, *self.replacement_units):
            held = unit.gain_mw_per_hz(frequency.nominal_hz) * (
                frequency.full_droop_hz - frequency.deadband_hz
            )
            if held > unit.max_mw - unit.min_mw + 1e-9:
                yield (
                    f"unit {unit.name}: the paper model makes it hold {held:.4g} MW of primary reserve, "
                    f"but it has only {unit.max_mw - unit.min_mw:g} MW between min_mw and max_mw"
                )
