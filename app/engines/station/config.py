"""A station: its plant, its contract with the grid, and its timetable."""

from datetime import date, datetime, timedelta
from functools import cache
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field, model_validator

from app.engines.components.storage.battery import Battery
from app.engines.station.reserves import Reserve
from app.engines.station.tariff import Tariff
from app.errors import InvalidInput
from app.schema import ClockTime, Currency, Fraction, NonNegative, Number, Positive, Schema, Text
from app.series.grid import Floats, TimeGrid, ZoneName, in_zone
from app.series.intake import Expectation
from app.series.kinds import RESERVE_AWARD, RESERVE_PRICE, SeriesKind

Confidence = Annotated[float, Field(ge=0.5, lt=1)]


class Renewable(Schema):
    kind: Literal["wind", "pv"]
    rated_power_mw: Positive
    curtailable: bool = False
    """The plant follows the setpoint's `renewable_limit_mw`."""
    premium_per_mwh: Number = 0.0
    """Paid on the plant's output, on top of the price."""


class StationBattery(Battery):
    ramp_mw_per_step: Positive | None = None
    """The most that planned power may change from one step to the next."""
    max_cycles_per_day: Positive | None = None
    """A warranty's cap on equivalent cycles."""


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


@cache
def _no_droop(nominal_hz: float) -> Pfr:
    return Pfr(nominal_hz=nominal_hz, droop_max=0.0, revenue_per_droop_day=0.0)


class Timetable(Schema):
    day_ahead_at: ClockTime = "16:00"
    """The local time at which tomorrow is planned."""
    replan_minutes: Literal[15, 30, 60] = 60
    lead_minutes: int = Field(default=5, ge=1, le=30)
    """How long before it takes effect a re-plan is made."""
    gate_lead_minutes: int = Field(default=30, ge=5, le=720)
    """How long before a reserve product's gate its offers are chosen."""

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
    renewable: Renewable | None = None
    """Left out for a battery alone."""
    export_limit_mw: NonNegative
    import_limit_mw: NonNegative = 0.0
    import_fee_per_mwh: NonNegative = 0.0
    """Added to the price of energy that is drawn from the grid."""
    battery: StationBattery
    pfr: Pfr | None = None
    """Left out for a station with no droop service."""
    nominal_hz: float | None = Field(default=None, ge=10, le=400)
    """The default is that of `pfr`, or 50."""
    reserves: list[Reserve] = Field(default_factory=list, max_length=12)
    deviation_cost_per_mwh: NonNegative = 0.0
    """What a re-plan pays for leaving the day-ahead plan."""
    end_of_day_soc: Fraction | None = None
    """The least SOC at each midnight, if it can be reached."""
    tariff: Tariff = Field(default_factory=list)
    """Prices by local time of day. The `price` series overrides them."""
    strategy: Literal["adaptive", "paper"] = "adaptive"
    schedule: Timetable = Timetable()
    weights: Weights = Weights()

    @model_validator(mode="before")
    @classmethod
    def _one_nominal_frequency(cls, fields: Any) -> Any:
        if isinstance(fields, dict) and fields.get("nominal_hz") and isinstance(fields.get("pfr"), dict):
            return {**fields, "pfr": {"nominal_hz": fields["nominal_hz"], **fields["pfr"]}}
        return fields

    @model_validator(mode="after")
    def _can_sell_its_reserves(self) -> Self:
        names = [product.name for product in self.reserves]
        for product in self.reserves:
            if fault := "the name is used twice" if names.count(product.name) > 1 else self._misfit(product):
                raise ValueError(f"reserves: {product.name}: {fault}")
        return self

    def _misfit(self, product: Reserve) -> str | None:
        battery, step_minutes = self.battery, self.step_seconds // 60
        if self.strategy != "adaptive":
            return "only the strategy adaptive sells reserves"
        if product.block_minutes % step_minutes or int(product.block_start[3:]) % step_minutes:
            return f"its blocks must be made of whole steps of {step_minutes} minutes"
        power_mw = product.lot_mw * max(product.power_up_per_mw, product.power_down_per_mw)
        if power_mw > battery.power_mw:
            return f"one lot needs {power_mw:g} MW, and the battery has {battery.power_mw:g}"
        energy_mwh = product.lot_mw * (product.endurance_up_minutes + product.endurance_down_minutes) / 60
        if energy_mwh > battery.usable_mwh:
            return f"one lot needs {energy_mwh:g} MWh, and the battery can use {battery.usable_mwh:g}"
        return None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        battery, pfr = self.battery, self.regulation
        if self.nominal_hz not in (None, pfr.nominal_hz):
            raise ValueError(f"nominal_hz is {self.nominal_hz:g}, and pfr.nominal_hz is {pfr.nominal_hz:g}")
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
    def regulation(self) -> Pfr:
        """The droop service. A station without one has a cap of zero."""
        return self.pfr or _no_droop(self.nominal_hz or 50.0)

    @property
    def answers_frequency(self) -> bool:
        return self.pfr is not None or bool(self.reserves)

    @property
    def plant_mw(self) -> float:
        return self.renewable.rated_power_mw if self.renewable else 0.0

    @property
    def is_curtailable(self) -> bool:
        return self.renewable is not None and self.renewable.curtailable

    @property
    def premium_per_mwh(self) -> float:
        return self.renewable.premium_per_mwh if self.renewable else 0.0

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
        pfr = self.regulation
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
        """MW per Hz: droop_coefficient * rated_power / nominal_hz (Eq. 3). With no plant, the battery's."""
        return droop_coefficient * (self.plant_mw or self.battery.power_mw) / self.regulation.nominal_hz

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
        rated, power, nominal_hz = self.plant_mw, self.battery.power_mw, self.regulation.nominal_hz
        self._require_use_for(kind)
        lowest, highest = {
            **dict.fromkeys((SeriesKind.PRICE, SeriesKind.IMPORT_PRICE, RESERVE_PRICE), (-1e9, 1e9)),
            RESERVE_AWARD: (0.0, 10 * power),
            SeriesKind.RENEWABLE_FORECAST: (-0.1 * rated, 1.5 * rated),
            SeriesKind.RENEWABLE_POWER: (-0.1 * rated, 1.5 * rated),
            SeriesKind.FREQUENCY: (0.9 * nominal_hz, 1.1 * nominal_hz),
            SeriesKind.FREQUENCY_INTEGRAL_FORECAST: (-1e5, 1e5),
            SeriesKind.SOC: (0.0, 1.0),
            SeriesKind.BATTERY_POWER: (-2 * power, 2 * power),
            SeriesKind.BATTERY_AVAILABLE_POWER: (0.0, 10 * power),
            SeriesKind.BATTERY_CHARGE_LIMIT: (0.0, 10 * power),
            SeriesKind.BATTERY_DISCHARGE_LIMIT: (0.0, 10 * power),
            SeriesKind.BATTERY_CAPACITY: (0.01 * self.battery.energy_mwh, 2 * self.battery.energy_mwh),
            SeriesKind.EXPORT_LIMIT: (0.0, 10 * max(self.export_limit_mw, rated + power)),
            SeriesKind.IMPORT_LIMIT: (0.0, 10 * max(self.import_limit_mw, rated + power)),
        }[kind.family]
        step_seconds = next(
            (60 * p.block_minutes for p in self.reserves if p.name == kind.product), self.step_seconds
        )
        return Expectation(kind, lowest, highest, self.currency, self.zone, step_seconds)

    def _require_use_for(self, kind: SeriesKind) -> None:
        names = [product.name for product in self.reserves]
        if kind.product and kind.product not in names:
            detail = (
                f"The station has no reserve product {kind.product!r}. It has: {', '.join(names) or 'none'}."
            )
            raise InvalidInput("unknown_product", detail)
        if self.renewable is None and kind in (SeriesKind.RENEWABLE_FORECAST, SeriesKind.RENEWABLE_POWER):
            raise InvalidInput("no_plant", f"The station has no renewable plant, so it takes no {kind}.")
