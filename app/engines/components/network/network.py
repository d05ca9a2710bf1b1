"""Buses, lines and the outages to withstand, as a case describes them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from app.engines.components.levels import LevelOf
from app.engines.components.network.topology import bridges, islands
from app.schema import Positive, Schema, Text
from app.series.grid import Floats

MAX_BUSES, MAX_LINES = 5000, 8000
MAX_LINE_OUTAGES = 25_000_000
# Published shares and loads are rounded, so their sum may be off by this share.
_ROUNDING = 1e-3
_LEAST_REACTANCE_PU = 1e-8
_LARGEST_SHARE = 10
_MOST_NAMED = 5


def _number_as_name(name: Any) -> Any:
    return str(name) if type(name) is int else name


def _loosely(name: str) -> str:
    return "".join(name.casefold().split()).removesuffix(".0").lstrip("0")


def _all_or_a_list(outages: Any) -> Any:
    if outages != "all" and not isinstance(outages, list):
        raise ValueError('give "all", or a list of the names of lines')
    return outages


Name = Annotated[Text, BeforeValidator(_number_as_name)]
"""Buses and lines are often known by their numbers."""
SignedMegawatts = Annotated[float, Field(ge=-1e7, le=1e7)]
_Rating = Annotated[float, Field(ge=0, le=1e7)]
_Outages = Annotated[
    Annotated[Literal["all"], Tag("all")] | Annotated[list[Name], Field(max_length=MAX_LINES), Tag("listed")],
    Discriminator(lambda outages: "listed" if isinstance(outages, list) else "all"),
    BeforeValidator(_all_or_a_list),
]


class Bus(Schema):
    name: Name
    load_share: Annotated[float, Field(ge=-1e7, le=1e7)] = 0.0
    """Of the system's load, after the buses with a load of their own have taken theirs."""
    load_mw: LevelOf[SignedMegawatts] | None = None
    """A load of its own, which is a part of the system's load."""

    @model_validator(mode="after")
    def _has_one_kind_of_load(self) -> Self:
        if self.load_share and self.load_mw:
            raise ValueError(f"bus {self.name}: give load_share or load_mw, not both")
        return self


class Line(Schema):
    """A line or a transformer. Its flow is positive from `from_bus` to `to_bus`."""

    name: Name
    from_bus: Name
    to_bus: Name
    reactance_pu: Annotated[float, Field(ge=-1e6, le=1e6)]
    """On any base that all lines share. A series capacitor's is negative."""
    limit_mw: _Rating | None = None
    """In either direction. Absent means no limit."""
    emergency_limit_mw: _Rating | None = None
    """After an outage. By default, `limit_mw`."""

    @model_validator(mode="after")
    def _can_carry_power(self) -> Self:
        if abs(self.reactance_pu) < _LEAST_REACTANCE_PU:
            raise ValueError(f"line {self.name} has zero reactance. Give it a small one, or merge its buses")
        if self.from_bus == self.to_bus:
            raise ValueError(f"line {self.name} has both ends at bus {self.from_bus}")
        if 0 in (self.limit_mw, self.emergency_limit_mw):
            raise ValueError(f"line {self.name} has a limit of 0 MW. For no limit, leave the field out")
        return self

    @property
    def outage_limit_mw(self) -> float | None:
        return self.emergency_limit_mw or self.limit_mw


class Network(Schema):
    buses: list[Bus] = Field(min_length=1, max_length=MAX_BUSES)
    lines: list[Line] = Field(default=[], max_length=MAX_LINES)
    line_outages: _Outages = Field(default=[])
    """The lines whose loss, one at a time, the others must carry with no redispatch."""
    overload_cost_per_mwh: Positive | None = None
    """With it, a line may pass its limits at this price."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for fault in self._faults():
            raise ValueError(fault)
        return self

    @property
    def places(self) -> dict[str, int]:
        """Of the buses, by name."""
        return {bus.name: place for place, bus in enumerate(self.buses)}

    @property
    def ends(self) -> list[tuple[int, int]]:
        places = self.places
        return [(places[line.from_bus], places[line.to_bus]) for line in self.lines]

    def unknown_bus(self, name: str) -> str:
        """A phrase for an error. Spreadsheets turn 01 into 1, and 1 into 1.0."""
        alike = [bus.name for bus in self.buses if _loosely(bus.name) == _loosely(name)]
        hint = f". Names must match exactly, and there is a bus {alike[0]!r}" if alike else ""
        return f"bus {name}, but there is no such bus{hint}"

    def outages(self) -> tuple[list[int], list[int]]:
        """The places of the lines whose outage is studied, and of those whose outage splits the network."""
        listed, splitting = set(self.line_outages), bridges(len(self.buses), self.ends)
        asked = [k for k, line in enumerate(self.lines) if self.line_outages == "all" or line.name in listed]
        return [k for k in asked if k not in splitting], [k for k in asked if k in splitting]

    def bus_load_mw(self, load_mw: Sequence[float]) -> Floats:
        """The system's load by bus and step. What rounding leaves over is spread in proportion."""
        own = self._own_load_mw(len(load_mw))
        shares = np.array([[bus.load_share] for bus in self.buses])
        weights = shares if shares.any() else np.abs(own) + 1e-12
        by_bus: Floats = own + (load_mw - own.sum(axis=0)) * weights / weights.sum(axis=0)
        return by_bus

    def total_load_mw(self) -> list[float] | None:
        """The sum of the buses' own loads. None if some bus has a share, or they have no common length."""
        lengths = {len(bus.load_mw) for bus in self.buses if isinstance(bus.load_mw, list)}
        if any(bus.load_share for bus in self.buses) or len(lengths) != 1:
            return None
        total: list[float] = self._own_load_mw(lengths.pop()).sum(axis=0).tolist()
        return total

    def load_faults(self, load_mw: Sequence[float]) -> Iterator[str]:
        """Why the buses' loads cannot make up this load of the system."""
        is_shared = any(bus.load_share for bus in self.buses)
        for step, (own, total) in enumerate(
            zip(self._own_load_mw(len(load_mw)).sum(axis=0), load_mw, strict=True)
        ):
            if (own - total if is_shared else abs(own - total)) > _ROUNDING * max(total, 1.0):
                yield (
                    f"step {step}: the buses' own loads add up to {own:g} MW, but load_mw, the load of the "
                    f"whole system, is {total:g} MW{'' if is_shared else ', and no bus has a load_share'}"
                )

    def _own_load_mw(self, steps: int) -> Floats:
        return np.array([np.broadcast_to(bus.load_mw or 0.0, steps) for bus in self.buses])

    def _faults(self) -> Iterator[str]:
        """Only the first is asked for, so each check may rely on those before it."""
        buses, lines = Counter(bus.name for bus in self.buses), Counter(line.name for line in self.lines)
        for kind, uses in (("bus", buses), ("line", lines)):
            yield from (f"more than one {kind} is named {name}" for name in uses if uses[name] > 1)
        for line in self.lines:
            for end in (line.from_bus, line.to_bus):
                if end not in buses:
                    yield f"line {line.name} ends at {self.unknown_bus(end)}"
        outages = lines if self.line_outages == "all" else set(self.line_outages)
        for name in sorted(set(outages) - set(lines)):
            yield f"line_outages names {name}, but there is no such line"
        if (size := len(lines) * len(outages)) > MAX_LINE_OUTAGES:
            yield f"lines × outages is {size:,}, and the most is {MAX_LINE_OUTAGES:,}"
        yield from self._share_faults()
        main, *others = islands(len(buses), self.ends)
        for island in others:
            named = ", ".join(self.buses[place].name for place in island[:_MOST_NAMED])
            more = f" and {len(island) - _MOST_NAMED} more" if len(island) > _MOST_NAMED else ""
            yield (
                f"the network has an island: no line joins {'bus' if len(island) == 1 else 'buses'} "
                f"{named}{more} to bus {self.buses[main[0]].name}"
            )

    def _share_faults(self) -> Iterator[str]:
        shares = [bus.load_share for bus in self.buses]
        if any(shares) and abs(sum(shares) - 1) > _ROUNDING:
            hint = ". A share is a fraction: 25% is 0.25" if sum(shares) > 2 else ""
            yield f"the buses' load_share adds up to {sum(shares):g}, not 1{hint}"
        for bus in self.buses:
            if abs(bus.load_share) > _LARGEST_SHARE:
                yield f"bus {bus.name} has a load_share of {bus.load_share:g}, far more than the whole load"
