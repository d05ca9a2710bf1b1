"""One period of the market as plain numbers. Periods clear independently."""

from dataclasses import dataclass
from typing import NamedTuple

from app.engines.studies.market_bidding.offers import EnergyBlock, Market, ReserveBlock, at


class Step(NamedTuple):
    quantity_mw: float
    price: float


class Block(NamedTuple):
    unit: int
    from_mw: float
    """Where it starts in its unit's output above must-run."""
    quantity_mw: float
    price: float


@dataclass(frozen=True)
class Book:
    load_mw: float
    wind_mw: float
    floor: float
    cap: float
    must_run_mw: list[float]
    blocks: list[Block]
    up: list[Step]
    """One for each unit, as are `down` and `must_run_mw`."""
    down: list[Step]
    flexible_demand: list[Step]
    up_demand: list[Step]
    down_demand: list[Step]
    deviation_mw: list[float]
    """One for each scenario."""

    @property
    def most_injected_mw(self) -> float:
        """With all wind curtailed and every unit at must-run."""
        return self.load_mw + sum(step.quantity_mw for step in self.flexible_demand) - sum(self.must_run_mw)

    @property
    def most_withdrawn_mw(self) -> float:
        """With all load shed and every unit at full output."""
        return self.wind_mw + sum(self.must_run_mw) + sum(block.quantity_mw for block in self.blocks)


def open_book(market: Market, t: int) -> Book:
    def step(block: EnergyBlock | ReserveBlock | None) -> Step:
        return Step(at(block.quantity_mw, t), at(block.price_per_mwh, t)) if block else Step(0.0, 0.0)

    blocks = []
    for index, unit in enumerate(market.units):
        from_mw = 0.0
        for quantity_mw, price in map(step, unit.energy):
            blocks.append(Block(index, from_mw, quantity_mw, price))
            from_mw += quantity_mw
    return Book(
        load_mw=market.load_mw[t],
        wind_mw=at(market.wind_mw, t),
        floor=market.price_floor_per_mwh,
        cap=market.price_cap_per_mwh,
        must_run_mw=[at(unit.must_run_mw, t) for unit in market.units],
        blocks=blocks,
        up=[step(unit.up) for unit in market.units],
        down=[step(unit.down) for unit in market.units],
        flexible_demand=[step(block) for block in market.flexible_demand],
        up_demand=[step(block) for block in market.up_demand],
        down_demand=[step(block) for block in market.down_demand],
        deviation_mw=[at(scenario.deviation_mw, t) for scenario in market.scenarios],
    )
