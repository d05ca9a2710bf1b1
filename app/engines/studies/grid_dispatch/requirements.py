"""The system's requirements, each under a name, so that an impossible case can say which one fails."""

from dataclasses import dataclass, field
from typing import Any, Literal

from pyomo.core import Block, ConstraintList, NonNegativeReals, VarList, quicksum

Elastic = Literal["system", "units"] | None
"""What may fall short: the system's requirements, or the units' own limits as well."""


@dataclass(frozen=True)
class Requirement:
    code: str
    shortfall: str
    """A phrase with a place for the amount in MW, and perhaps places for names."""
    weight: float = 1.0
    """The cost of a MW of shortfall. Of competing requirements, the lightest is reported as short."""


SUPPLY = Requirement("supply", "supply is short of load by {} MW", 1000)
SURPLUS = Requirement("surplus", "the least possible output is above load by {} MW", 1000)
SPINNING = Requirement("spinning_reserve", "spinning reserve is short by {} MW")
SFR = Requirement("sfr", "secondary reserve (SFR) is short by {} MW", 1.1)
WIND = Requirement("wind_reserve", "the reserve for low wind is short by {} MW", 0.9)
ROCOF = Requirement("rocof", "inertia and fast response are short of the RoCoF limit by {} MW", 2)
PRIMARY = Requirement("primary_reserve", "primary reserve is short by {} MW", 2)
NADIR = Requirement("nadir", "the loss is {} MW more than the nadir limit allows", 2)
LINE = Requirement("line_limit", "line {line} is {} MW above its limit", 5)
OUTAGE = Requirement("line_limit", "line {line} is {} MW above its limit after the outage of {outage}", 5)
FINAL_SOC = Requirement("final_soc", "battery {battery} misses its final SOC by {} MWh", 3)
# A unit's own limits are the lightest: they are let go only to find what causes the other shortfalls.
RAMP_UP = Requirement("ramp", "unit {unit} would have to ramp up {} MW more than its ramp limit allows", 0.05)
RAMP_DOWN = Requirement(
    "ramp", "unit {unit} would have to ramp down {} MW more than its ramp limit allows", 0.05
)
STARTUP = Requirement("ramp", "unit {unit} would have to start {} MW above its start-up ramp limit", 0.05)
SHUTDOWN = Requirement(
    "ramp", "unit {unit} would have to stop from {} MW above its shutdown ramp limit", 0.05
)
MINIMUM_UP = Requirement(
    "minimum_up_time", "unit {unit} would have to be off within its minimum up time", 0.1
)
MINIMUM_DOWN = Requirement(
    "minimum_down_time", "unit {unit} would have to be on within its minimum down time", 0.1
)
ENERGY = Requirement("daily_energy", "unit {unit} would need {} MWh more than its daily energy", 0.1)
# A shortfall weighs this much more in the first step than after the last. So one that could be moved to an
# earlier step is reported where it arises.
_EARLINESS = 0.05


@dataclass(frozen=True)
class Shortfall:
    requirement: Requirement
    step: int
    mw: float
    names: dict[str, str] = field(default_factory=dict)
    """What falls short, by kind: such as `unit` or `failure`."""

    def __str__(self) -> str:
        amount = f"{self.mw:,.1f}" if self.mw >= 1 else f"{self.mw:.2g}"
        phrase = self.requirement.shortfall
        unsaid = "".join(f" ({name})" for kind, name in self.names.items() if f"{{{kind}}}" not in phrase)
        return f"step {self.step}: {phrase.format(amount, **self.names)}{unsaid}"


class Requirements:
    """Hard constraints. When `elastic`, each gets a slack variable."""

    def __init__(self, block: Block, *, elastic: bool) -> None:
        block.rows = self._rows = ConstraintList()
        block.slack = self._slack = VarList(domain=NonNegativeReals)
        self._elastic = elastic
        self._slacks: list[tuple[Requirement, int, dict[str, str], Any]] = []

    def hold(self, requirement: Requirement, step: int, margin_mw: Any, **names: str) -> Any:
        """margin >= 0. Returns the row."""
        margin_mw = margin_mw + self._new_slack(requirement, step, names)
        return self._rows.add(self._with_a_variable(margin_mw) >= 0)

    def meet(
        self, short: Requirement, over: Requirement | None, step: int, margin_mw: Any, **names: str
    ) -> Any:
        """margin = 0"""
        margin_mw += self._new_slack(short, step, names) - (self._new_slack(over, step, names) if over else 0)
        return self._rows.add(self._with_a_variable(margin_mw) == 0)

    def weighted_slack(self, steps: int) -> Any:
        return quicksum(
            requirement.weight * (1 + _EARLINESS * (1 - step / steps)) * slack
            for requirement, step, _, slack in self._slacks
        )

    def shortfalls(self) -> list[Shortfall]:
        """Of the solution that the variables hold."""
        return [
            Shortfall(requirement, step, slack.value, names)
            for requirement, step, names, slack in self._slacks
            if slack.value > 1e-5
        ]

    def _new_slack(self, requirement: Requirement, step: int, names: dict[str, str]) -> Any:
        if not self._elastic:
            return 0
        self._slacks.append((requirement, step, names, self._slack.add()))
        return self._slacks[-1][-1]

    def _with_a_variable(self, margin_mw: Any) -> Any:
        """Pyomo refuses a row that has none, as when nothing in the case provides a reserve."""
        if not isinstance(margin_mw, int | float):
            return margin_mw
        zero = self._slack.add()
        zero.setub(0)
        return zero + margin_mw
