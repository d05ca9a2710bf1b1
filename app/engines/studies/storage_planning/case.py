"""What a storage-planning study is given."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from app.engines.components.thermal.unit import Megawatts, ThermalUnit, require_distinct_names
from app.schema import ClockTimeOrEnd, Currency, Efficiency, Fraction, NonNegative, Schema, Text

CaseName = Literal["no_storage", "peak_shaving", "emergency", "joint"]
DAY_SECONDS = 86_400
MAX_TYPICAL_DAYS = 36
_MAX_UNITS = 200
_MAX_SIZE_STEPS = 1000
_MAX_ENUMERATED_FAULTS = 25_000

_DayCurve = Annotated[list[Megawatts], Field(min_length=2, max_length=96)]
_YearCurve = Annotated[list[Megawatts], Field(max_length=366 * 96)]


class TypicalDay(Schema):
    name: Text
    days_per_year: Annotated[float, Field(gt=0, le=366)]
    load_mw: _DayCurve
    wind_mw: _DayCurve
    """Available, before any curtailment."""


class Year(Schema):
    """Whole days from midnight, in steps of `step_seconds`."""

    load_mw: _YearCurve
    wind_mw: _YearCurve
    typical_day_count: Annotated[int, Field(ge=2, le=MAX_TYPICAL_DAYS)] = 6
    """How many days to pick, the peak day included."""


class PlanningUnit(ThermalUnit):
    count: Annotated[int, Field(ge=1, le=50)] = 1
    """How many identical units there are."""
    forced_outage_rate: Annotated[float, Field(ge=0, le=0.5)]
    """The chance that an online unit trips in one draw."""


class Window(Schema):
    """From a time of day up to, but not including, another. It may run through midnight."""

    start: ClockTimeOrEnd = Field(alias="from")
    end: ClockTimeOrEnd = Field(alias="to")

    @property
    def seconds(self) -> tuple[int, int]:
        start, end = (3600 * int(clock[:2]) + 60 * int(clock[3:]) for clock in (self.start, self.end))
        return start, end

    def holds(self, second: int) -> bool:
        start, end = self.seconds
        return start <= second < end if start <= end else not end <= second < start


class Size(Schema):
    power_mw: Megawatts
    energy_mwh: Megawatts


class Storage(Schema):
    cost_per_mw: NonNegative
    cost_per_mwh: NonNegative
    om_cost_per_mw_day: NonNegative = 0.0
    discount_rate: Fraction
    life_years: Annotated[float, Field(ge=1, le=100)]
    size_step: Annotated[float, Field(ge=0.001, le=1e7)] = 10.0
    """Power in MW and energy in MWh are both multiples of this."""
    max_power_mw: Megawatts
    max_energy_mwh: Megawatts
    inertia_s: Annotated[float, Field(ge=0, le=100)] = 0.0
    """The virtual inertia constant, on the rated power."""
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    emergency_hold_hours: Annotated[float, Field(ge=0, le=24)] = 0.25
    """How long the stored energy must sustain the power that is held ready."""
    peak_shaving_windows: list[Window] = Field(default=[], max_length=24)
    """Outside them the battery stands by for faults. With none, it does both in every step."""

    @property
    def round_trip_loss(self) -> float:
        return 1 - self.charge_efficiency * self.discharge_efficiency

    @model_validator(mode="after")
    def _has_a_workable_step(self) -> Self:
        for field in ("max_power_mw", "max_energy_mwh"):
            if (most := getattr(self, field)) > _MAX_SIZE_STEPS * self.size_step:
                raise ValueError(
                    f"{field} {most:g} is more than {_MAX_SIZE_STEPS} steps of {self.size_step:g}: "
                    f"raise size_step to {most / _MAX_SIZE_STEPS:g} or more"
                )
        return self


class Frequency(Schema):
    nominal_hz: Annotated[float, Field(ge=10, le=400)] = 50.0
    max_deviation_hz: Annotated[float, Field(ge=0.01, le=10)]
    """At the nadir."""
    max_steady_deviation_hz: Annotated[float, Field(ge=0, le=5)]
    load_damping_per_hz: Annotated[float, Field(ge=0, le=0.1)]
    """The fraction of the load that drops away for each Hz."""
    primary_response_time_s: Annotated[float, Field(ge=0.1, le=300)]

    @model_validator(mode="after")
    def _recovers_from_the_nadir(self) -> Self:
        if self.max_steady_deviation_hz > self.max_deviation_hz:
            raise ValueError("max_steady_deviation_hz must not be above max_deviation_hz")
        return self


class Sampling(Schema):
    samples: Annotated[int, Field(ge=1, le=100_000)]
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0


class Faults(Schema):
    max_simultaneous: Annotated[int, Field(ge=1, le=10)] = 2
    """The k of N-k. Faults of up to k units are listed one by one, and larger ones are costed together."""
    draws_per_year: Annotated[float, Field(ge=0, le=1e6)] = 1.0
    """How often in a year the units face their forced outage rates."""
    shedding_cost_per_mw: NonNegative
    sampling: Sampling | None = None
    """Draw the faults at random. Without it, every fault is enumerated."""


class PlanningCase(Schema):
    name: Text = "Storage plan"
    currency: Currency = "USD"
    step_seconds: Annotated[int, Field(ge=900, le=43_200)] = 3600
    mip_gap: Annotated[float, Field(ge=0, le=0.5)] = 0.01
    time_limit_s: Annotated[float, Field(gt=0, le=86_400)] = 900.0
    """For the whole request. When it runs out, the best plans so far are returned with their gaps."""
    cases: list[CaseName] = Field(
        default=["no_storage", "peak_shaving", "emergency", "joint"], min_length=1, max_length=4
    )
    typical_days: list[TypicalDay] = Field(default=[], max_length=MAX_TYPICAL_DAYS)
    year: Year | None = None
    """In place of `typical_days`, which are then picked from it."""
    units: list[PlanningUnit] = Field(min_length=1, max_length=_MAX_UNITS)
    storage: Storage
    given_size: Size | None = None
    """Cost this size in every case that has storage, with no search for a better one."""
    frequency: Frequency
    faults: Faults
    curtailment_cost_per_mwh: NonNegative = 0.0
    max_curtailment_rate: Fraction | None = None
    """Of the wind energy available over the year."""
    reserve_cost_per_mwh: NonNegative = 0.0
    """Per MW that the units hold for an hour."""
    fixed_reserve_fraction: Fraction = 0.1
    """Of load, held by the units in standby steps. In `joint` it is a decision instead."""
    min_reserve_fraction: Fraction = 0.0
    """Of load, held by the units and the battery together in peak-shaving steps."""
    similar_cost_fraction: Annotated[float, Field(ge=0, le=0.1)] = 0.0025
    """A size costs about the same as the best if it is within this fraction of it."""

    @property
    def steps(self) -> int:
        return DAY_SECONDS // self.step_seconds

    @property
    def step_hours(self) -> float:
        return self.step_seconds / 3600

    @property
    def shaving(self) -> list[bool]:
        """Whether the battery may charge and discharge, in each step of a day."""
        windows = self.storage.peak_shaving_windows
        return [
            not windows or any(window.holds(t * self.step_seconds) for window in windows)
            for t in range(self.steps)
        ]

    @property
    def standby(self) -> list[bool]:
        """Whether faults count, in each step of a day."""
        return [not (shaving and self.storage.peak_shaving_windows) for shaving in self.shaving]

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if DAY_SECONDS % self.step_seconds:
            raise ValueError(f"step_seconds {self.step_seconds} does not divide a day")
        if len(set(self.cases)) < len(self.cases):
            raise ValueError("cases names a case twice")
        if bool(self.typical_days) == (self.year is not None):
            raise ValueError("give either typical_days or year")
        require_distinct_names(self.units)
        self._check_typical_days()
        self._check_year()
        self._check_windows()
        self._check_fleet()
        self._check_given_size()
        return self

    def _check_typical_days(self) -> None:
        names = [day.name for day in self.typical_days]
        for index, day in enumerate(self.typical_days):
            if day.name in names[:index]:
                raise ValueError(f"more than one typical day is named {day.name}")
            for field, values in (("load_mw", day.load_mw), ("wind_mw", day.wind_mw)):
                if len(values) != self.steps:
                    raise ValueError(
                        f"typical_days.{index}.{field} has {len(values)} values, "
                        f"but a day has {self.steps} steps of {self.step_seconds} s"
                    )
            if 0 in day.load_mw:
                raise ValueError(f"typical_days.{index}.load_mw is 0 in step {day.load_mw.index(0)}")
        if (total := sum(day.days_per_year for day in self.typical_days)) > 366 + 1e-6:
            raise ValueError(f"the typical days' days_per_year add up to {total:g}, which is over a year")

    def _check_year(self) -> None:
        if (year := self.year) is None:
            return
        if len(year.load_mw) != len(year.wind_mw):
            raise ValueError(
                f"year.load_mw has {len(year.load_mw)} values, but year.wind_mw has {len(year.wind_mw)}"
            )
        days, rest = divmod(len(year.load_mw), self.steps)
        if rest or not 360 <= days <= 366:
            raise ValueError(
                f"year has {len(year.load_mw)} values, but needs 360 to 366 whole days "
                f"of {self.steps} steps: {365 * self.steps} for 365 days"
            )
        if 0 in year.load_mw:
            raise ValueError(f"year.load_mw.{year.load_mw.index(0)} is 0, which looks like missing data")

    def _check_windows(self) -> None:
        for index, window in enumerate(self.storage.peak_shaving_windows):
            named = f"storage.peak_shaving_windows.{index} ({window.start} to {window.end})"
            if any(second % self.step_seconds for second in window.seconds):
                raise ValueError(f"{named} does not start and end on steps of {self.step_seconds} s")
            if not any(window.holds(second) for second in range(0, DAY_SECONDS, self.step_seconds)):
                raise ValueError(f"{named} is empty")
        if not any(self.standby):
            raise ValueError(
                "storage.peak_shaving_windows cover the whole day, so no fault would count: "
                "leave them out to let the battery serve both uses in every step"
            )

    def _check_fleet(self) -> None:
        count, most = sum(unit.count for unit in self.units), self.faults.max_simultaneous
        if count > _MAX_UNITS:
            raise ValueError(f"the units' counts add up to {count}, and the most is {_MAX_UNITS}")
        faults = sum(math.comb(count, k) for k in range(1, most + 1))
        if self.faults.sampling is None and faults > _MAX_ENUMERATED_FAULTS:
            raise ValueError(
                f"{count} units have {faults:,} faults of up to {most} at once, and at most "
                f"{_MAX_ENUMERATED_FAULTS:,} are enumerated: set faults.sampling"
            )

    def _check_given_size(self) -> None:
        for field in ("power_mw", "energy_mwh") if self.given_size else ():
            given, most = getattr(self.given_size, field), getattr(self.storage, f"max_{field}")
            if given > most:
                raise ValueError(f"given_size.{field} {given:g} is above storage.max_{field} {most:g}")
