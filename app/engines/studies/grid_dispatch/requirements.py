"""The system's requirements, each under a name, so that an impossible case can say which one fails."""

from dataclasses import dataclass
from typing import Any

from pyomo.core import Block, ConstraintList, NonNegativeReals, VarList


@dataclass(frozen=True)
class Requirement:
    code: str
    shortfall: str
    """A phrase with a place for the amount in MW."""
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


@dataclass(frozen=True)
class Shortfall:
    requirement: Requirement
    step: int
    subject: str
    mw: Any

    def __str__(self) -> str:
        amount = f"{self.mw:,.1f}" if self.mw >= 1 else f"{self.mw:.2g}"
        subject = f" ({self.subject})" if self.subject else ""
        return f"step {self.step}: {self.requirement.shortfall.format(amount)}{subject}"


class Requirements:
    """Hard constraints. When `elastic`, each gets a slack variable."""

    def __init__(self, block: Block, *, elastic: bool) -> None:
        block.rows = self._rows = ConstraintList()
        block.slack = self._slack = VarList(domain=NonNegativeReals)
        self._elastic = elastic
        self._slacks: dict[tuple[Requirement, int, str], Any] = {}

    def hold(self, requirement: Requirement, step: int, margin_mw: Any, subject: str = "") -> Any:
        """margin >= 0. Returns the row."""
        margin_mw += self._slack_of(requirement, step, subject)
        return self._rows.add(self._with_a_variable(margin_mw) >= 0)

    def meet(self, short: Requirement, over: Requirement | None, step: int, margin_mw: Any) -> Any:
        """margin = 0"""
        margin_mw += self._slack_of(short, step, "") - (self._slack_of(over, step, "") if over else 0)
        return self._rows.add(self._with_a_variable(margin_mw) == 0)

    def weighted_slack(self) -> Any:
        return sum(requirement.weight * slack for (requirement, _, _), slack in self._slacks.items())

    def shortfalls(self) -> list[Shortfall]:
        """Of the solution that the variables hold, in order of step."""
        found = [Shortfall(*key, slack.value) for key, slack in self._slacks.items() if slack.value > 1e-5]
        return sorted(found, key=lambda shortfall: (shortfall.step, -shortfall.requirement.weight))

    def _slack_of(self, requirement: Requirement, step: int, subject: str) -> Any:
        if not self._elastic:
            return 0
        if (key := (requirement, step, subject)) not in self._slacks:
            self._slacks[key] = self._slack.add()
        return self._slacks[key]

    def _with_a_variable(self, margin_mw: Any) -> Any:
        """Pyomo refuses a row that has none, as when nothing in the case provides a reserve."""
        if not isinstance(margin_mw, int | float):
            return margin_mw
        zero = self._slack.add()
        zero.setub(0)
        return zero + margin_mw
