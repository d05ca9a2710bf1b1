"""One asset's variables and limits in a Pyomo model, whatever its technology."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyomo.core import Block, ConstraintList, Var, quicksum

from app.engines.components.storage.constraints import Expression, Mode, add_exclusive_modes, add_soc_balance
from app.engines.components.storage.ratings import Ratings
from app.series.grid import Floats

# A tie-break cost, far below any real price. It stops needless cycling where nothing else has a cost.
TIE_BREAK_PER_MWH = 1e-4
_NOISE = 1e-7


@dataclass(frozen=True, kw_only=True)
class Direction(Mode):
    """Charging or discharging. A step in which it is ruled out has no variable."""

    steps: int
    noise_mw: float
    """A smaller power in a solution counts as zero."""

    def __getitem__(self, step: int) -> Any:
        return self.power.get(step, 0.0)

    def values(self) -> Floats:
        values = np.zeros(self.steps)
        for step, variable in self.power.items():
            values[step] = variable.value
        return np.where(values > self.noise_mw, values, 0.0)

    def below_minimum(self, values: Floats) -> NDArray[np.bool_]:
        return (values > 0) & (values < self.min_power - self.noise_mw)


@dataclass(frozen=True)
class Store:
    block: Any
    ratings: Ratings
    charge: Direction
    discharge: Direction
    stored: Any
    """MWh at the end of each span."""
    initial_mwh: float
    hours: float
    held_mwh: float

    def power_mw(self) -> Floats:
        return self.discharge.values() - self.charge.values()

    def soc(self) -> Floats:
        ratings, floor = self.ratings, self.held_mwh
        retention = ratings.retention(self.hours)
        changes = ratings.stored_change_mwh(self.charge.values(), self.discharge.values(), self.hours)
        levels = accumulate(
            changes.tolist(),
            lambda level, change: retention * level + change,
            initial=self.initial_mwh - floor,
        )
        stored: Floats = floor + np.array(list(levels)[1:])
        return np.clip(stored / ratings.energy_mwh, ratings.soc_min, ratings.soc_max)

    def add_modes(self, steps: Iterable[int]) -> None:
        """One machine runs at a time (Eqs. 4, 20), and it is off or above its minimum (Eqs. 24-25)."""
        add_exclusive_modes(self.block, [self.charge, self.discharge], steps)

    def modes(self, steps: Iterable[int]) -> list[tuple[Any, float]]:
        """The binaries that the powers in the model imply, in these steps."""
        directions = [(direction.running, direction.values()) for direction in (self.charge, self.discharge)]
        return [
            (on[step], float(power[step] > 0)) for step in steps for on, power in directions if step in on
        ]

    def infeasible_steps(self) -> NDArray[np.bool_]:
        """Where a relaxed solution charges and discharges at once, or runs below a minimum power."""
        charge, discharge = self.charge.values(), self.discharge.values()
        both = (charge > 0) & (discharge > 0)
        return both | self.charge.below_minimum(charge) | self.discharge.below_minimum(discharge)


def add_store(
    block: Block,
    ratings: Ratings,
    initial_soc: float,
    hours: float,
    charge_limit_mw: Sequence[float],
    discharge_limit_mw: Sequence[float],
    *,
    held_mwh: float = 0.0,
    spans: Sequence[range] | None = None,
) -> Store:
    """Power limits, SOC limits and the energy balance (Eqs. 1-3, 5, 7, 15-19, 22-23, 27-28).

    stored[t] = retention * stored[t-1] + hours * (efficiency_in * charge - discharge / efficiency_out)

    The two limits are what the site allows in each step. Only the energy above `held_mwh` self-discharges.
    A span is a run of steps in which power can flow only one way. SOC is then highest or lowest at the
    end of the span, so the span needs only one balance.
    """
    spans = spans or [range(step, step + 1) for step in range(len(charge_limit_mw))]
    # No step can move more than the store holds. This keeps the big-M bounds and `noise_mw` small.
    max_charge = min(ratings.max_charge_mw, ratings.max_mwh / hours / ratings.charge_efficiency)
    max_discharge = min(ratings.max_discharge_mw, ratings.max_mwh / hours * ratings.discharge_efficiency)
    charge = _add_direction(block, "charge", ratings.min_charge_mw, max_charge, charge_limit_mw)
    discharge = _add_direction(
        block, "discharge", ratings.min_discharge_mw, max_discharge, discharge_limit_mw
    )
    block.stored = Var([span[-1] for span in spans], bounds=(ratings.min_mwh, ratings.max_mwh))
    initial_mwh, retention = initial_soc * ratings.energy_mwh, ratings.retention(hours)
    gain, loss = ratings.stored_change_mwh(1.0, 0.0, hours), ratings.stored_change_mwh(0.0, 1.0, hours)

    def change(span: range) -> Expression:
        return (1 - retention ** len(span)) * held_mwh + quicksum(
            per_mw * retention ** (span[-1] - step) * direction.power[step]
            for per_mw, direction in ((gain, charge), (loss, discharge))
            for step in span
            if step in direction.power
        )

    kept = [retention ** len(span) for span in spans]
    starts = add_soc_balance(block, block.stored.values(), initial_mwh, map(change, spans), kept)
    block.no_overfill = ConstraintList()
    for span, start in zip(spans, starts, strict=True):
        if retention < 1 and len(span) > 1 and any(step in charge.power for step in span):
            # With self-discharge, a store could overfill early in a span and still end within its limit.
            block.no_overfill.add(start + quicksum(gain * charge[step] for step in span) <= ratings.max_mwh)
    return Store(block, ratings, charge, discharge, block.stored, initial_mwh, hours, held_mwh)


def _add_direction(
    block: Block, name: str, min_mw: float, max_mw: float, limits: Sequence[float]
) -> Direction:
    open_steps = [step for step, mw in enumerate(limits) if mw > 0 and mw >= min_mw * (1 - 1e-12)]
    power = Var(open_steps, bounds=lambda _, step: (0.0, min(max_mw, limits[step])))
    block.add_component(name, power)
    return Direction(dict(power.items()), min_mw, steps=len(limits), noise_mw=_NOISE * max_mw)
