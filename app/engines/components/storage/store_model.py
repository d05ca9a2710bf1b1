"""One asset's variables and limits in a Pyomo model, whatever its technology."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyomo.core import Binary, Block, ConstraintList, Var, quicksum

from app.engines.components.storage.battery import stored_change
from app.engines.components.storage.ratings import Ratings

Array = NDArray[np.float64]

# Far below any real price. It stops pointless cycling where nothing else has a cost.
TIE_BREAK_PER_MWH = 1e-4
_NOISE = 1e-7


@dataclass(frozen=True)
class Direction:
    """Charging or discharging. A step in which it is ruled out has no variable."""

    power: Any
    min_mw: float
    max_mw: float
    steps: int
    running: dict[int, Any] = field(default_factory=dict)
    """A binary, in the steps that need one."""

    def __getitem__(self, step: int) -> Any:
        return self.power.get(step, 0.0)

    def values(self) -> Array:
        values = np.zeros(self.steps)
        for step, variable in self.power.items():
            values[step] = variable.value
        return np.where(values > _NOISE * self.max_mw, values, 0.0)

    def too_low(self, values: Array) -> NDArray[np.bool_]:
        return (values > 0) & (values < self.min_mw - _NOISE * self.max_mw)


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
    leak_floor_mwh: float

    def power_mw(self) -> Array:
        return self.discharge.values() - self.charge.values()

    def soc(self) -> Array:
        ratings, floor = self.ratings, self.leak_floor_mwh
        efficiencies, retention = (
            (ratings.charge_efficiency, ratings.discharge_efficiency),
            ratings.retention(self.hours),
        )
        changes = stored_change(self.charge.values(), self.discharge.values(), self.hours, *efficiencies)
        levels = accumulate(
            changes.tolist(),
            lambda level, change: retention * level + change,
            initial=self.initial_mwh - floor,
        )
        stored: Array = floor + np.array(list(levels)[1:])
        return np.clip(stored / self.ratings.energy_mwh, self.ratings.soc_min, self.ratings.soc_max)

    def modes(self, steps: Iterable[int]) -> list[tuple[Any, float]]:
        """The binaries that the powers in the model imply, in these steps."""
        directions = [(direction.running, direction.values()) for direction in (self.charge, self.discharge)]
        return [
            (on[step], float(power[step] > 0)) for step in steps for on, power in directions if step in on
        ]

    def unworkable_steps(self) -> NDArray[np.bool_]:
        """Where a relaxed solution runs both ways at once, or below a minimum power."""
        charge, discharge = self.charge.values(), self.discharge.values()
        both = (charge > 0) & (discharge > 0)
        return both | self.charge.too_low(charge) | self.discharge.too_low(discharge)


def add_store(
    block: Block,
    ratings: Ratings,
    initial_soc: float,
    hours: float,
    charge_room_mw: Sequence[float],
    discharge_room_mw: Sequence[float],
    *,
    leak_floor_mwh: float = 0.0,
    spans: Sequence[range] | None = None,
) -> Store:
    """Power limits, SOC limits and the energy balance (Eqs. 1-3, 5, 7, 15-19, 22-23, 27-28).

    stored[t] = retention * stored[t-1] + hours * (efficiency_in * charge - discharge / efficiency_out)

    The rooms are what the surroundings allow in each step. Only energy above `leak_floor_mwh` leaks.
    `spans` groups steps in which power can go only one way. SOC is then at its extreme at a span's end,
    so one balance serves them all.
    """
    spans = spans or [range(step, step + 1) for step in range(len(charge_room_mw))]
    # No step can move more than the store holds. That keeps the modes' bounds and the noise floor to scale.
    most_in = min(ratings.max_charge_mw, ratings.max_mwh / hours / ratings.charge_efficiency)
    most_out = min(ratings.max_discharge_mw, ratings.max_mwh / hours * ratings.discharge_efficiency)
    charge = _add_direction(block, "charge", ratings.min_charge_mw, most_in, charge_room_mw)
    discharge = _add_direction(block, "discharge", ratings.min_discharge_mw, most_out, discharge_room_mw)
    block.stored = Var([span[-1] for span in spans], bounds=(ratings.min_mwh, ratings.max_mwh))
    block.balance = ConstraintList()
    initial_mwh, retention = initial_soc * ratings.energy_mwh, ratings.retention(hours)
    efficiencies = ratings.charge_efficiency, ratings.discharge_efficiency
    gain, loss = stored_change(1.0, 0.0, hours, *efficiencies), stored_change(0.0, 1.0, hours, *efficiencies)
    before: Any = initial_mwh
    for span in spans:
        change = quicksum(
            per_mw * retention ** (span[-1] - step) * direction.power[step]
            for per_mw, direction in ((gain, charge), (loss, discharge))
            for step in span
            if step in direction.power
        )
        kept = retention ** len(span)
        block.balance.add(block.stored[span[-1]] == kept * before + change + (1 - kept) * leak_floor_mwh)
        if retention < 1 and len(span) > 1 and any(step in charge.power for step in span):
            # A leaking store could overfill early in the span and be back within its limit by the end.
            block.balance.add(before + quicksum(gain * charge[step] for step in span) <= ratings.max_mwh)
        before = block.stored[span[-1]]
    return Store(block, ratings, charge, discharge, block.stored, initial_mwh, hours, leak_floor_mwh)


def _add_direction(block: Block, name: str, min_mw: float, max_mw: float, room: Sequence[float]) -> Direction:
    open_steps = [step for step, mw in enumerate(room) if mw > 0 and mw >= min_mw * (1 - 1e-12)]
    power = Var(open_steps, bounds=lambda _, step: (0.0, min(max_mw, room[step])))
    block.add_component(name, power)
    return Direction(dict(power.items()), min_mw, max_mw, len(room))


def add_modes(store: Store, exclusive_steps: Iterable[int]) -> None:
    """A machine is off or above its minimum (Eqs. 24-25), and one runs at a time (Eqs. 4, 20).

    `exclusive_steps` are those in which running both ways could pay. The others need no binary for it.
    """
    block, charge, discharge = store.block, store.charge, store.discharge
    exclusive = {step for step in exclusive_steps if step in charge.power and step in discharge.power}
    block.modes = ConstraintList()
    for name, direction in (("charging", charge), ("discharging", discharge)):
        running = Var(list(direction.power) if direction.min_mw > 0 else sorted(exclusive), domain=Binary)
        block.add_component(name, running)
        direction.running.update(running.items())
        for step, on in running.items():
            power = direction.power[step]
            block.modes.add(power <= power.ub * on)
            if direction.min_mw > 0:
                block.modes.add(power >= direction.min_mw * on)
    for step in sorted(exclusive):
        block.modes.add(charge.running[step] + discharge.running[step] <= 1)
