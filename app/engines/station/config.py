"""A station: its plant, its contract with the grid, and its timetable."""

from datetime import date, datetime, timedelta
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field, model_validator

from app.engines.components.storage.battery import Battery
from app.engines.station.tariff import Tariff
from app.schema import ClockTime, Currency, Fraction, NonNegative, Positive, Schema, Text
from app.series.grid import Floats, TimeGrid, ZoneName, in_zone
from app.series.intake import Expectation
from app.series.kinds import SeriesKind

Confidence = Annotated[float, Field(ge=0.5, lt=1)]


class Renewable(Schema):
    kind: Literal["wind", "pv"]
    rated_power_mw: Positive


class StationBattery(Battery):
    ramp_mw_per_step: Positive | None = None
    """The most that planned power may change from one step to the next."""


class Pfr(Schema):
    """Primary frequency regulation."""

    nominal_hz: float = Field(default=50.0, ge=10, le=400)
    deadband_hz: float = Field(default=0.0, ge=0, le=1)
    deadband_mode: Literal["offset", "step"] = "offset"
    """Outside the band, `offset` responds to the excess and `step` to the whole deviation."""
    droop_min: NonNegative = 0.0
    """The droop coefficient that the grid requires whatever it costs."""
    droop_max: NonNegative
    fallback_droop: NonNegative | None = None
    """Used on a day with no plan. The default is the last planned coefficient, or else `droop_min`."""
    max_deviation_hz: float | None = Field(default=None, gt=0, le=5)
    """The deviation at which droop power must still fit the converter. The default comes from history."""
    revenue_per_droop_day: NonNegative
    failure_penalty_per_hour: NonNegative = 0.0
    confidence: Confidence = 0.95
    """The probability with which `paper` keeps a step's SOC within its limits."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.droop_min > self.droop_max:
            raise ValueError(f"droop_min {self.droop_min:g} is above droop_max {self.droop_max:g}")
        if self.fallback_droop is not None and not self.droop_min <= self.fallback_droop <= self.droop_max:
            raise ValueError(f"fallback_droop must be from {self.droop_min:g} to {self.droop_max:g}")
        if self.max_deviation_hz is not None and self.max_deviation_hz <= self.deadband_hz:
            raise ValueError("max_deviation_hz must be above deadband_hz")
        return self

    def past_deadband(self, deviation_hz: Floats) -> Floats:
        """The part of a deviation that the droop responds to, with its sign."""
        if self.deadband_mode == "offset":
            return deviation_hz - np.clip(deviation_hz, -self.deadband_hz, self.deadband_hz)
        # 50.033 - 50 is a hair above 0.033 in binary, and must still count as inside the band.
        return np.where(np.abs(deviation_hz) > self.deadband_hz + 1e-9, deviation_hz, 0.0)

    def response_hz(self, deviation_hz: float) -> float:
        return float(self.past_deadband(np.array([deviation_hz]))[0])


class Timetable(Schema):
    day_ahead_at: ClockTime = "16:00"
    """The local time at which tomorrow is planned."""
    replan_minutes: Literal[15, 30, 60] = 60
    lead_minutes: int = Field(default=5, ge=1, le=30)
    """How long before it takes effect a re-plan is made."""

    @model_validator(mode="after")
    def _lead_fits(self) -> Self:
        if self.lead_minutes >= self.replan_minutes:
            raise ValueError("lead_minutes must be less than replan_minutes")
        return self

    @property
    def period(self) -> timedelta:
        return timedelta(minutes=self.replan_minutes)

    @property
    def lead(self) -> timedelta:
        return timedelta(minutes=self.lead_minutes)


class Weights(Schema):
    """The weights that Hu et al. leave open."""

    smoothing: float = Field(default=1e-4, ge=0, le=1)
    """Eq. 7's quadratic term: the cost of a MWh at full power, as a share of the day's price range."""
    coming_hour: NonNegative = 100.0
    """α_c of Eq. 26: money per standard deviation of margin until the next re-plan."""
    rest_of_day: NonNegative = 10.0
    """α_r of Eq. 26: the same for the rest of the day."""
    max_confidence: Confidence = 0.99
    """The probability that gives μ_max in Eqs. 28 and 30."""


class Station(Schema):
    name: Text
    timezone: ZoneName
    currency: Currency
    step_seconds: Literal[300, 600, 900, 1800, 3600] = 900
    renewable: Renewable
    export_limit_mw: NonNegative
    import_limit_mw: NonNegative = 0.0
    battery: StationBattery
    pfr: Pfr
    deviation_cost_per_mwh: NonNegative = 0.0
    """What a re-plan under `paper` pays for leaving the day-ahead plan."""
    end_of_day_soc: Fraction | None = None
    """The least SOC to end the day with, if it can be reached."""
    tariff: Tariff = Field(default_factory=list)
    """Prices by local time of day. The `price` series overrides them."""
    strategy: Literal["adaptive", "paper"] = "adaptive"
    schedule: Timetable = Timetable()
    weights: Weights = Weights()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        battery, pfr = self.battery, self.pfr
        if self.end_of_day_soc is not None and not battery.soc_min <= self.end_of_day_soc <= battery.soc_max:
            raise ValueError(f"end_of_day_soc must be from {battery.soc_min:g} to {battery.soc_max:g}")
        if self.schedule.replan_minutes * 60 % self.step_seconds:
            raise ValueError("schedule.replan_minutes must be a whole number of steps")
        if pfr.max_deviation_hz is not None:
            needed_mw = self.gain(pfr.droop_min) * pfr.response_hz(pfr.max_deviation_hz)
            if needed_mw > battery.power_mw * (1 + 1e-9):
                raise ValueError(
                    f"pfr.droop_min needs {needed_mw:.3g} MW at pfr.max_deviation_hz, "
                    f"and battery.power_mw is {battery.power_mw:g}"
                )
        return self

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def resting_soc(self) -> float:
        """Where SOC is best left when nothing else is known."""
        return (self.battery.soc_min + self.battery.soc_max) / 2

    @property
    def assumed_soc(self) -> float:
        return self.resting_soc if self.end_of_day_soc is None else self.end_of_day_soc

    def fallback_droop(self, last_planned: float) -> float:
        pfr = self.pfr
        if pfr.fallback_droop is not None:
            return pfr.fallback_droop
        return min(max(last_planned, pfr.droop_min), pfr.droop_max)

    def with_capacity(self, capacity_mwh: float) -> Self:
        """SOC is a share of the capacity that the battery reports."""
        if capacity_mwh == self.battery.energy_mwh:
            return self
        return self.model_copy(
            update={"battery": self.battery.model_copy(update={"energy_mwh": capacity_mwh})}
        )

    def gain(self, droop_coefficient: float) -> float:
        """MW per Hz: droop_coefficient * rated_power / nominal_hz (Eq. 3)."""
        return droop_coefficient * self.renewable.rated_power_mw / self.pfr.nominal_hz

    def local(self, moment: datetime) -> datetime:
        return in_zone(moment, self.zone)

    def date_of(self, moment: datetime) -> date:
        return moment.astimezone(self.zone).date()

    def day(self, day: date) -> TimeGrid:
        return TimeGrid.local_day(day, self.zone, self.step_seconds)

    def next_boundary(self, moment: datetime) -> datetime:
        """The start of the first step that has not begun."""
        return self.day(self.date_of(moment)).ceiling(moment)

    def step_end(self, moment: datetime) -> datetime:
        day = self.day(self.date_of(moment))
        return day.time(day.index(moment) + 1)

    def expectation(self, kind: SeriesKind) -> Expectation:
        """The range of a series is wide enough for overload and metering error, and catches kW sent as MW."""
        rated, power = self.renewable.rated_power_mw, self.battery.power_mw
        lowest, highest = {
            SeriesKind.PRICE: (-1e9, 1e9),
            SeriesKind.RENEWABLE_FORECAST: (-0.1 * rated, 1.5 * rated),
            SeriesKind.RENEWABLE_POWER: (-0.1 * rated, 1.5 * rated),
            SeriesKind.FREQUENCY: (0.9 * self.pfr.nominal_hz, 1.1 * self.pfr.nominal_hz),
            SeriesKind.FREQUENCY_INTEGRAL_FORECAST: (-1e5, 1e5),
            SeriesKind.SOC: (0.0, 1.0),
            SeriesKind.BATTERY_POWER: (-2 * power, 2 * power),
            SeriesKind.BATTERY_AVAILABLE_POWER: (0.0, 10 * power),
            SeriesKind.BATTERY_CHARGE_LIMIT: (0.0, 10 * power),
            SeriesKind.BATTERY_DISCHARGE_LIMIT: (0.0, 10 * power),
            SeriesKind.BATTERY_CAPACITY: (0.01 * self.battery.energy_mwh, 2 * self.battery.energy_mwh),
            SeriesKind.EXPORT_LIMIT: (0.0, 10 * max(self.export_limit_mw, rated + power)),
            SeriesKind.IMPORT_LIMIT: (0.0, 10 * max(self.import_limit_mw, rated + power)),
        }[kind]
        return Expectation(kind, lowest, highest, self.currency, self.zone, self.step_seconds)
