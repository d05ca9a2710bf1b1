"""The two rules that every model with storage adds: the SOC balance, and one operating mode at a time."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pyomo.core import Binary, Block, ConstraintList, VarList

Expression = Any
"""A number, a Pyomo variable or parameter, or a linear expression of those."""


def add_soc_balance(
    block: Block,
    stored_mwh: Iterable[Expression],
    initial_mwh: Expression,
    changes_mwh: Iterable[Expression],
    retention: Sequence[float] | None = None,
) -> list[Expression]:
    """stored[t] = retention[t] * stored[t - 1] + change[t]

    Returns the energy at the start of each step. A change is `stored_change` of the step's powers, plus
    any other inflow. For a day that repeats, give the last stored energy as the initial one.
    A block may hold several balances, such as one for each scenario.
    """
    if block.component("soc_balance") is None:
        block.soc_balance = ConstraintList()
    rows, levels = block.soc_balance, [initial_mwh]
    for step, (stored, change) in enumerate(zip(stored_mwh, changes_mwh, strict=True)):
        kept = retention[step] * levels[-1] if retention else levels[-1]
        rows.add(kept + change - stored == 0)
        levels.append(stored)
    return levels[:-1]


@dataclass(frozen=True)
class Mode:
    """One way to run, such as charging."""

    power: Mapping[int, Expression]
    """By step. The mode cannot run in a step that is left out."""
    min_power: float = 0.0
    """While it runs."""
    max_power: Expression = None
    """By default, the upper bound of each step's variable."""
    running: dict[int, Any] = field(default_factory=dict)
    """Filled by `add_exclusive_modes`: a binary variable, in the steps that need one."""


def add_exclusive_modes(block: Block, modes: Sequence[Mode], steps: Iterable[int]) -> None:
    """In these steps at most one mode runs, so a store never charges and discharges at once.

    min_power * running <= power <= max_power * running, and the sum of running <= 1

    The last mode needs no binary unless it has a minimum power: it may run whenever the others do not.
    """
    block.running, block.exclusive_modes = VarList(domain=Binary), ConstraintList()
    rows = block.exclusive_modes
    for step in steps:
        possible = [mode for mode in modes if step in mode.power]
        binaries = []
        for mode in possible:
            power = mode.power[step]
            max_power = power.ub if mode.max_power is None else mode.max_power
            if mode.min_power > 0 or mode is not possible[-1]:
                running = mode.running[step] = block.running.add()
                binaries.append(running)
                rows.add(power <= max_power * running)
                if mode.min_power > 0:
                    rows.add(power >= mode.min_power * running)
            elif binaries:
                rows.add(power <= max_power * (1 - sum(binaries)))
        if len(binaries) > 1:
            rows.add(sum(binaries) <= 1)
