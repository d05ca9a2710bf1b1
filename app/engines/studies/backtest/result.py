"""The result of a backtest."""

from datetime import date, datetime

from pydantic import Field

from app.engines.station.accounts.ledger import Accounts
from app.engines.station.case import DroopLimit
from app.engines.studies.backtest.case import Strategy
from app.schema import Notice, Schema


class DayAccounts(Accounts):
    date: date
    droop_coefficient: float
    droop_limited_by: DroopLimit
    soc_end: float


class ForecastQuality(Schema):
    """Of the forecast that governed each step, over the steps with a droop and known frequency."""

    steps: int
    rmse_hz_s: float
    zero_forecast_rmse_hz_s: float
    skill: float | None
    """1 - rmse / zero_forecast_rmse. Above zero, the forecast beats assuming nothing."""
    margin_held_rate: float
    """The share of steps that ended with SOC between the plan's `soc_low` and `soc_high`."""


class StrategyTraces(Schema):
    day_ahead_power_mw: list[float | None]
    ordered_power_mw: list[float]
    battery_power_mw: list[float]
    """The mean of economic plus droop power, as delivered."""
    soc_end: list[float]
    failed_seconds: list[float]
    renewable_used_mw: list[float] = Field(default_factory=list)
    """The plant's output after curtailment."""
    reserves_mw: dict[str, list[float]] = Field(default_factory=dict)
    """What was sold of each product."""


class StrategyResult(Accounts):
    share_of_foresight: float | None
    """Of `battery_value`."""
    forecast: ForecastQuality | None
    by_day: list[DayAccounts]
    traces: StrategyTraces


class Traces(Schema):
    """One entry for each step, as in every strategy's traces."""

    start: list[datetime]
    price: list[float]
    renewable_mw: list[float]
    frequency_integral_hz_s: list[float | None]


class BacktestResult(Schema):
    name: str
    currency: str
    first_day: date
    last_day: date
    days: int
    step_seconds: int
    power_mw: float | None = None
    """With `energy_mwh`, the battery's ratings."""
    energy_mwh: float | None = None
    soc_min: float
    soc_max: float
    initial_soc: float
    frequency_gap_hours: float
    """Time with no sample for over five minutes. It counts toward neither failures nor PFR revenue."""
    strategies: dict[Strategy, StrategyResult]
    traces: Traces
    warnings: list[Notice]
    violations: list[Notice]
    """What the checker found in any of the plans."""
