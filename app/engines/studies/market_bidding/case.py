"""The case of a `market-bidding` study."""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from app.engines.components.storage.battery import Battery, require_soc_window
from app.engines.studies.market_bidding.offers import (
    MAX_PERIODS,
    MAX_SCENARIOS,
    PRICE_TICK,
    Bid,
    Market,
    Price,
    PriceList,
    Prices,
    ReservePrice,
    ReservePrices,
    Scenario,
    require_distinct,
    require_periods,
    require_price_range,
)
from app.schema import Currency, Fraction, Moment, Schema, Text

Mode = Literal["strategic", "price_taker", "clearing"]
Size = Annotated[float, Field(ge=0.001, le=1e6)]


class Plant(Battery):
    power_mw: Size
    energy_mwh: Size
    initial_soc: Fraction
    final_soc: Fraction | None = None
    """The least SOC at the end, in every scenario. By default, `initial_soc`."""
    charging_fee_per_mwh: ReservePrice = 0.0
    """Network and capacity charges, paid on the energy charged."""
    reserve_both_ways: bool = False
    """Whether a call may turn charging into discharging, or back. An idle plant can then sell both ways."""

    @model_validator(mode="after")
    def _starts_and_ends_within_limits(self) -> Self:
        socs = self.model_dump(include={"initial_soc", "final_soc"}, exclude_none=True)
        require_soc_window(self.soc_min, self.soc_max, **socs)
        return self

    @property
    def initial_mwh(self) -> float:
        return self.initial_soc * self.energy_mwh

    @property
    def final_mwh(self) -> float:
        return self.initial_mwh if self.final_soc is None else self.final_soc * self.energy_mwh


class PriceScenario(Scenario):
    real_time_price_per_mwh: Prices


class Forecast(Schema):
    energy_price_per_mwh: PriceList
    """Its length is the number of periods."""
    up_price_per_mwh: ReservePrices = 0.0
    """Per MW held for an hour. No reserve is offered where it is 0."""
    down_price_per_mwh: ReservePrices = 0.0
    scenarios: list[PriceScenario] = Field(default=[], max_length=MAX_SCENARIOS)
    """With none, the real-time price is the day-ahead price."""
    called_share: Fraction = 1.0
    """The most of a reserve award that is called, period after period."""
    price_floor_per_mwh: Price = -1e8
    """The lowest price that the market lets the plant bid."""
    price_cap_per_mwh: Price = 1e8

    @property
    def periods(self) -> int:
        return len(self.energy_price_per_mwh)

    @property
    def futures(self) -> list[PriceScenario]:
        return self.scenarios or [
            PriceScenario(name="forecast", real_time_price_per_mwh=self.energy_price_per_mwh)
        ]

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        floor, cap = self.price_floor_per_mwh, self.price_cap_per_mwh
        require_price_range(floor, cap)
        require_periods(self, self.periods)
        require_distinct("scenarios", [scenario.name for scenario in self.scenarios])
        for t, price in enumerate(self.energy_price_per_mwh):
            if not floor <= price <= cap:
                raise ValueError(
                    f"period {t + 1}: energy_price_per_mwh is {price:g}, "
                    f"outside the price floor {floor:g} and cap {cap:g}"
                )
        return self


class Bidding(Schema):
    lot_mw: Annotated[float, Field(ge=1e-6, le=1e6)] | None = None
    """Every quantity is a multiple of it. By default, the power of ten at or below a thousandth of power."""
    price_margin_per_mwh: Annotated[float, Field(ge=PRICE_TICK, le=1e8)] | None = None
    """How far a price may move against a bid before it is lost. By default, half the day's spread."""
    grid_steps: int = Field(default=20, ge=1, le=40)
    """The strategic search first tries every quantity in steps of rated power over this number."""
    gap: Annotated[float, Field(ge=0, le=0.5)] | None = None
    """The relative gap that counts as optimal. By default, 0.01 if strategic, and otherwise 0.005."""
    time_limit_s: float = Field(default=120, ge=1, le=3600)
    """For each mixed-integer solve."""


class MarketCase(Schema):
    mode: Mode = "strategic"
    name: Text | None = None
    currency: Currency | None = None
    start: Moment | None = None
    """Of the first period. It only labels the result."""
    step_minutes: int = Field(default=60, ge=1, le=240)
    plant: Plant | None = None
    market: Market | None = None
    forecast: Forecast | None = None
    bids: list[Bid] = Field(default=[], max_length=MAX_PERIODS)
    """The plant's bids, for `clearing`. In a period that is left out, it bids nothing."""
    bidding: Bidding = Bidding()

    @model_validator(mode="after")
    def _has_what_its_mode_needs(self) -> Self:
        if self.bids and self.mode != "clearing":
            raise ValueError(f"mode {self.mode} makes its own bids: set mode to clearing, or remove bids")
        if self.forecast and self.mode != "price_taker":
            raise ValueError(f"mode {self.mode} uses no forecast: set mode to price_taker, or remove it")
        if not self.plant and self.mode != "clearing":
            raise ValueError(f"mode {self.mode} needs plant")
        if not self.market and not self.forecast:
            raise ValueError(
                f"mode {self.mode} needs {'forecast or market' if self.mode == 'price_taker' else 'market'}"
            )
        if self.market and self.forecast and self.market.periods != self.forecast.periods:
            raise ValueError(
                f"forecast has {self.forecast.periods} periods, but market has {self.market.periods}"
            )
        if self.plant and (self.bidding.lot_mw or 0) > self.plant.power_mw:
            raise ValueError(f"bidding.lot_mw is above the plant's power_mw of {self.plant.power_mw:g}")
        return self

    @model_validator(mode="after")
    def _bids_fit_the_market(self) -> Self:
        require_distinct("bids", [f"period {bid.period}" for bid in self.bids])
        if not self.market:
            return self
        for bid in self.bids:
            if bid.period > self.market.periods:
                raise ValueError(f"bids has period {bid.period}, but the market has {self.market.periods}")
            for name in ("charge_price_per_mwh", "discharge_price_per_mwh"):
                for fault in self.market.outside_limits(name, getattr(bid, name)):
                    raise ValueError(f"bids, period {bid.period}: {fault}")
        return self

    @property
    def hours(self) -> float:
        return self.step_minutes / 60

    def start_of(self, period: int) -> datetime | None:
        return self.start and self.start + (period - 1) * timedelta(minutes=self.step_minutes)


def lot_mw(plant: Plant, bidding: Bidding) -> float:
    return bidding.lot_mw or 10.0 ** (math.floor(math.log10(plant.power_mw)) - 3)


def rated_lots(plant: Plant, bidding: Bidding) -> int:
    return math.floor(plant.power_mw / lot_mw(plant, bidding) + 1e-6)


def probabilities(scenarios: Sequence[Scenario]) -> list[float]:
    total = sum(scenario.weight for scenario in scenarios)
    return [scenario.weight / total for scenario in scenarios]
