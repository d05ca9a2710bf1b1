"""The result of a `market-bidding` study. A list of numbers has one value for each period."""

from typing import Literal

from pydantic import Field

from app.engines.studies.market_bidding.case import Mode, Plant
from app.engines.studies.market_bidding.offers import Bid
from app.schema import Notice, Schema


class Awards(Schema):
    charge_mw: list[float]
    discharge_mw: list[float]
    up_mw: list[float]
    down_mw: list[float]


class DayAheadPrices(Schema):
    energy_per_mwh: list[float]
    up_per_mwh: list[float]
    """Per MW held for an hour."""
    down_per_mwh: list[float]


class Profit(Schema):
    """`total` is the four markets less the two costs."""

    energy: float
    up_reserve: float
    down_reserve: float
    balancing: float
    wear_cost: float
    charging_fees: float
    total: float


class ScenarioResult(Schema):
    probability: float
    real_time_price_per_mwh: list[float]
    call_mw: list[float]
    """The plant's reserve that is called. Up is positive."""
    power_mw: list[float]
    """Its day-ahead award plus the call. Discharge is positive."""
    soc_end: list[float] | None
    """Null when the case has no plant."""
    profit: Profit


class Position(Schema):
    """What a set of bids wins and earns."""

    awards: Awards
    prices: DayAheadPrices
    scenarios: dict[str, ScenarioResult]
    profit: Profit
    """The expectation over the scenarios."""


class UnitAwards(Schema):
    power_mw: list[float]
    """Must-run output included."""
    up_mw: list[float]
    down_mw: list[float]


class SystemBalancing(Schema):
    deviation_mw: list[float]
    unit_call_mw: dict[str, list[float]]
    curtailed_mw: list[float]
    """In all: the day-ahead market's is included, as in `shed_mw`."""
    shed_mw: list[float]


class System(Schema):
    """The rest of the market, as cleared with the plant's bids."""

    load_mw: list[float]
    wind_mw: list[float]
    units: dict[str, UnitAwards]
    flexible_demand_mw: list[float]
    curtailed_mw: list[float]
    shed_mw: list[float]
    up_short_mw: list[float]
    down_short_mw: list[float]
    welfare: float
    """Of the day-ahead market, at the prices bid."""
    balancing: dict[str, SystemBalancing]


class SearchSummary(Schema):
    status: Literal["optimal", "feasible"]
    """`optimal` when `gap` is within the one asked for."""
    gap: float
    bound: float
    """No deliverable choice among the bids that were searched is expected to earn more."""
    lot_mw: float
    grid_step_mw: float | None = None
    """Strategic: every quantity was tried in these steps, and the best were refined down to `lot_mw`."""
    candidates: int | None = None
    """Strategic: the bids that were evaluated, over all periods."""


class LoadOutcome(Schema):
    """The same bids, cleared on another day-ahead load."""

    name: str
    probability: float | None
    """Null for a load that is only a test of the bids."""
    profit: float
    violations: list[Notice]
    """Where the plant could not deliver its awards."""


class MarketResult(Position):
    mode: Mode
    name: str | None
    currency: str | None
    step_minutes: int
    plant: Plant | None
    bids: list[Bid]
    claimed_profit: float | None
    """What the bidder expects. Null in `clearing`."""
    replayed_profit: float | None
    """What the bids earn in the stand-alone clearing. Null without a market."""
    price_taker_profit: float | None
    """What a price-taker's bids earn there, or on the forecast without a market. Null in `clearing`."""
    price_taker_bids: list[Bid] | None
    """Strategic: the bids behind `price_taker_profit`."""
    load_scenarios: list[LoadOutcome] = Field(default_factory=list)
    """If the case has any, with the forecast first. The three profits above are then their expectation."""
    load_sensitivity: list[LoadOutcome] = Field(default_factory=list)
    """Strategic: with load 1% lower and 1% higher in every period."""
    prices_without_plant: DayAheadPrices | None
    system: System | None
    search: SearchSummary | None
    warnings: list[Notice]
    violations: list[Notice]
