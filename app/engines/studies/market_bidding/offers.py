"""What is submitted to the market: the units' offers, the demand, and the plant's bids."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import Discriminator, Field, Tag, model_validator

from app.schema import Moment, Positive, Schema, Text

MAX_PERIODS = 400
MAX_SCENARIOS = 30
MAX_LOAD_SCENARIOS = 10
FORECAST_LOAD = "forecast"
_MAX_MW = 1e6
PRICE_TICK = 0.01
"""The least difference between two prices that is not a tie."""

# Ties are broken by amounts far below a tick or a kilowatt, which larger numbers would drown.
Price = Annotated[float, Field(ge=-1e8, le=1e8)]
ReservePrice = Annotated[float, Field(ge=0, le=1e8)]
Power = Annotated[float, Field(ge=0, le=_MAX_MW)]
SignedPower = Annotated[float, Field(ge=-_MAX_MW, le=_MAX_MW)]


def _shape(value: Any) -> str:
    return "list" if isinstance(value, list) else "number"


_Day = Field(min_length=1, max_length=MAX_PERIODS)
_Number, _List, _Either = Tag("number"), Tag("list"), Discriminator(_shape)
PriceList = Annotated[list[Price], _Day]
Prices = Annotated[Annotated[Price, _Number] | Annotated[PriceList, _List], _Either]
ReservePrices = Annotated[
    Annotated[ReservePrice, _Number] | Annotated[list[ReservePrice], _Day, _List], _Either
]
Powers = Annotated[Annotated[Power, _Number] | Annotated[list[Power], _Day, _List], _Either]
SignedPowers = Annotated[Annotated[SignedPower, _Number] | Annotated[list[SignedPower], _Day, _List], _Either]


def at(values: float | list[float], t: int) -> float:
    """A number holds all day, and a list has a value for each period."""
    return values[t] if isinstance(values, list) else values


def require_periods(part: Schema, periods: int, path: str = "") -> None:
    """Every list of numbers in `part`, at any depth, has one value a period."""
    for name, value in part:
        if isinstance(value, Schema):
            require_periods(value, periods, f"{path}{name}.")
        elif isinstance(value, list) and value and isinstance(value[0], Schema):
            for index, item in enumerate(value):
                require_periods(item, periods, f"{path}{name}.{index}.")
        elif isinstance(value, list) and value and len(value) != periods:
            raise ValueError(f"{path}{name} has {len(value)} values, but there are {periods} periods")


def require_distinct(field: str, names: Sequence[object]) -> None:
    for index, name in enumerate(names):
        if name in names[:index]:
            raise ValueError(f"{field} has {name!r} twice")


def require_price_range(floor: float, cap: float) -> None:
    if cap - floor < 1:
        raise ValueError(f"price_cap_per_mwh {cap:g} must be at least 1 above price_floor_per_mwh {floor:g}")


class EnergyBlock(Schema):
    quantity_mw: Powers
    price_per_mwh: Prices


class ReserveBlock(Schema):
    quantity_mw: Powers
    price_per_mwh: ReservePrices
    """Per MW held for an hour."""


class Unit(Schema):
    name: Text
    must_run_mw: Powers = 0.0
    """Produced at any price."""
    energy: list[EnergyBlock] = Field(default=[], max_length=10)
    """Output above `must_run_mw`, cheapest first. Reserve is called at these prices too."""
    up: ReserveBlock | None = None
    down: ReserveBlock | None = None


class Scenario(Schema):
    name: Text
    weight: Positive = 1.0
    """Its probability is its share of all the weights."""


class NetLoadScenario(Scenario):
    deviation_mw: SignedPowers
    """Real-time net load less its day-ahead forecast. Positive means that the system is short."""


class LoadScenario(Scenario):
    """Another load that the day-ahead market may clear on: `load_mw` * `factor` + `change_mw`."""

    factor: Annotated[float, Field(ge=0, le=10)] = 1.0
    change_mw: SignedPowers = 0.0

    def applied_to(self, load_mw: Sequence[float]) -> list[float]:
        return [round(self.factor * mw + at(self.change_mw, t), 9) for t, mw in enumerate(load_mw)]


class Market(Schema):
    load_mw: Annotated[list[Power], _Day]
    """Its length is the number of periods."""
    wind_mw: Powers = 0.0
    """The forecast, taken as negative load."""
    price_floor_per_mwh: Price
    """The price at which wind is curtailed."""
    price_cap_per_mwh: Price
    """The price at which load is shed."""
    units: list[Unit] = Field(min_length=1, max_length=200)
    flexible_demand: list[EnergyBlock] = Field(default=[], max_length=50)
    """Load beyond `load_mw` that buys only up to its price."""
    up_demand: list[ReserveBlock] = Field(default=[], max_length=10)
    """The reserve that the system operator wants, and the most that it pays."""
    down_demand: list[ReserveBlock] = Field(default=[], max_length=10)
    scenarios: list[NetLoadScenario] = Field(
        default=[NetLoadScenario(name="forecast", deviation_mw=0.0)], min_length=1, max_length=MAX_SCENARIOS
    )

    load_scenarios: list[LoadScenario] = Field(default=[], max_length=MAX_LOAD_SCENARIOS)
    """In addition to `load_mw` itself, which has a weight of 1. Each meets all the real-time `scenarios`."""

    @property
    def periods(self) -> int:
        return len(self.load_mw)

    @property
    def loads(self) -> list[LoadScenario]:
        """The forecast comes first."""
        return [LoadScenario(name=FORECAST_LOAD), *self.load_scenarios]

    def with_load(self, scenario: LoadScenario) -> Self:
        """Load stays at or above the units' must-run output, or the market could not clear."""
        load_mw = [max(mw, self._must_run_mw(t)) for t, mw in enumerate(scenario.applied_to(self.load_mw))]
        return self.model_copy(update={"load_mw": load_mw, "load_scenarios": []})

    def _must_run_mw(self, t: int) -> float:
        return sum(at(unit.must_run_mw, t) for unit in self.units)

    @model_validator(mode="after")
    def _can_be_cleared(self) -> Self:
        require_price_range(self.price_floor_per_mwh, self.price_cap_per_mwh)
        require_periods(self, self.periods)
        require_distinct("units", [unit.name for unit in self.units])
        require_distinct("scenarios", [scenario.name for scenario in self.scenarios])
        require_distinct("load_scenarios, with the forecast,", [load.name for load in self.loads])
        for t in range(self.periods):
            for fault in self._faults(t):
                raise ValueError(f"period {t + 1}: {fault}")
        for load in self.load_scenarios:
            for t, mw in enumerate(load.applied_to(self.load_mw)):
                if not self._must_run_mw(t) - 1e-9 <= mw <= _MAX_MW:
                    raise ValueError(
                        f"period {t + 1}: load scenario {load.name!r} has {mw:g} MW, outside the units' "
                        f"must_run_mw of {self._must_run_mw(t):g} MW to {_MAX_MW:g} MW"
                    )
        return self

    def _faults(self, t: int) -> Iterator[str]:
        must_run = self._must_run_mw(t)
        if must_run > self.load_mw[t] + 1e-9:
            yield f"the units' must_run_mw of {must_run:g} MW is above the load of {self.load_mw[t]:g} MW"
        for block in self.flexible_demand:
            yield from self.outside_limits("a price in flexible_demand", at(block.price_per_mwh, t))
        for unit in self.units:
            prices = [at(block.price_per_mwh, t) for block in unit.energy]
            for price in prices:
                yield from self.outside_limits(f"an energy price of unit {unit.name!r}", price)
            if any(later < earlier for earlier, later in pairwise(prices)):
                yield f"the energy blocks of unit {unit.name!r} must be listed cheapest first"

    def outside_limits(self, what: str, price: float | None) -> Iterator[str]:
        floor, cap = self.price_floor_per_mwh, self.price_cap_per_mwh
        if price is not None and not floor <= price <= cap:
            yield f"{what} is {price:g}, outside the price floor {floor:g} and cap {cap:g}"


class Bid(Schema):
    """The plant's four bids for one period. A price is null where nothing rests on it."""

    period: int = Field(ge=1, le=MAX_PERIODS)
    """Counted from 1."""
    start: Moment | None = None
    """A label. The clearing goes by `period`."""
    charge_mw: Power = 0.0
    charge_price_per_mwh: Price | None = None
    """The most that the plant pays to charge. Its down reserve is called at this price too."""
    discharge_mw: Power = 0.0
    discharge_price_per_mwh: Price | None = None
    """The least that the plant takes to discharge. Its up reserve is called at this price too."""
    up_mw: Power = 0.0
    up_price_per_mwh: ReservePrice | None = None
    """Per MW held for an hour."""
    down_mw: Power = 0.0
    down_price_per_mwh: ReservePrice | None = None

    @property
    def is_empty(self) -> bool:
        return not (self.charge_mw or self.discharge_mw or self.up_mw or self.down_mw)

    @model_validator(mode="after")
    def _is_priced(self) -> Self:
        needs = {
            "charge": ["charge"],
            "discharge": ["discharge"],
            "up": ["up", "discharge"],
            "down": ["down", "charge"],
        }
        for product, prices in needs.items():
            for price in prices:
                if getattr(self, f"{product}_mw") and getattr(self, f"{price}_price_per_mwh") is None:
                    why = "" if price == product else ", at which it is called"
                    raise ValueError(f"period {self.period}: {product}_mw needs {price}_price_per_mwh{why}")
        return self
