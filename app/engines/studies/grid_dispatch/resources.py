"""What supplies a grid, as a case describes it. A `bus` counts only in a case with a network."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.engines.components.levels import LevelOf, ProfileOf
from app.engines.components.network.network import Name
from app.engines.components.storage.battery import Battery, require_soc_window
from app.engines.components.thermal.unit import Group, Horizon, InitialState, Megawatts, ThermalUnit
from app.schema import Fraction, NonNegative, Number, Schema, Text
from app.series.grid import Floats

Service = Literal["ffr", "pfr", "sfr", "peak"]
Profile = ProfileOf[Megawatts]
Level = LevelOf[Megawatts]
Budget = Annotated[float, Field(ge=0, le=1e6)]
Seconds = Annotated[float, Field(ge=0, le=3600)]


class GridUnit(ThermalUnit):
    initial: InitialState
    droop_gain_pu: Annotated[float, Field(ge=0, le=200)] = 0.0
    """1 / droop, on `max_mw`: 25 is a 4% droop. With 0 the unit gives no primary response."""
    governor_time_s: Annotated[float, Field(ge=0.01, le=100)] = 6.0
    provides_sfr: bool = False
    bus: Name | None = None
    available_mw: Level | None = None
    """The most that it can give, with its reserves. At 0, or below `min_mw`, the unit is out of service."""
    fixed_on: LevelOf[bool | None] = None
    """True if it must be on, false if off, and null if the study decides: one value, or one for each step."""
    daily_energy_mwh: LevelOf[NonNegative] | None = None
    """The most that it gives from midnight to midnight: one number, or one for each day."""

    def contradictions(self) -> Iterator[str]:
        yield from super().contradictions()
        if self.min_mw <= self.max_mw:
            yield from self.initial_contradictions(self.initial)

    def capacity_mw(self, steps: int) -> Floats:
        available = self.max_mw if self.available_mw is None else self.available_mw
        capacity: Floats = np.minimum(np.broadcast_to(available, steps), self.max_mw)
        return capacity

    def is_out(self, steps: int) -> list[bool]:
        if self.available_mw is None:
            return [False] * steps
        return [not mw or mw < self.min_mw for mw in self.capacity_mw(steps).tolist()]

    def stated_states(self, steps: int) -> list[bool | None]:
        return self.fixed_on if isinstance(self.fixed_on, list) else [self.fixed_on] * steps

    def forced_states(self, steps: int) -> list[bool | None]:
        """A unit that must run does so whenever it is in service, and not fixed off."""
        stated = self.stated_states(steps)
        free = True if self.must_run else None
        return [
            False if out else free if on is None else on
            for out, on in zip(self.is_out(steps), stated, strict=True)
        ]

    def group(self, horizon: Horizon, *, reserve_uses_ramp: bool = False) -> Group:
        """The unit for the thermal model and its checker, apart from `forced_states`.

        An outage ends the minimum up time that is left from before. In the first step it is a trip, which
        needs no ramp down.
        """
        unit, initial, out = self, self.initial, self.is_out(horizon.steps)
        if initial.on and any(out):
            hours = max(initial.hours, self.min_up_hours - out.index(True) * horizon.step_hours)
            initial = (
                InitialState(on=False, hours=0) if out[0] else initial.model_copy(update={"hours": hours})
            )
        if self.must_run and False in self.forced_states(horizon.steps):
            unit = self.model_copy(update={"must_run": False})
        return Group(unit, initial=initial, reserve_uses_ramp=reserve_uses_ramp)

    def inertia_mws_per_hz(self, nominal_hz: float) -> float:
        return 2 * self.inertia_s * self.max_mw / nominal_hz

    def gain_mw_per_hz(self, nominal_hz: float) -> float:
        return self.droop_gain_pu * self.max_mw / nominal_hz


def _require_ordered(low_field: str, low: Sequence[float], high_field: str, high: Sequence[float]) -> None:
    for step, (low_mw, high_mw) in enumerate(zip(low, high, strict=False)):
        if low_mw > high_mw:
            raise ValueError(f"step {step}: {low_field} {low_mw:g} is above {high_field} {high_mw:g}")


class Wind(Schema):
    """The forecast is the middle of the interval."""

    lower_mw: Profile
    upper_mw: Profile
    budget: Budget = 0.0
    """The paper's Gamma: how many steps' worth of full forecast error the schedule allows for."""
    curtailment_cost_per_mwh: NonNegative = 0.0
    bus: Name | None = None

    @model_validator(mode="after")
    def _is_an_interval(self) -> Self:
        _require_ordered("lower_mw", self.lower_mw, "upper_mw", self.upper_mw)
        return self

    @property
    def forecast_mw(self) -> list[float]:
        return [(low + high) / 2 for low, high in zip(self.lower_mw, self.upper_mw, strict=True)]

    @property
    def half_width_mw(self) -> list[float]:
        return [(high - low) / 2 for low, high in zip(self.lower_mw, self.upper_mw, strict=True)]


class Renewable(Schema):
    """Output that is known in advance, costs nothing, and can be set anywhere between two limits."""

    name: Text
    min_mw: Profile
    max_mw: Profile
    bus: Name | None = None

    @model_validator(mode="after")
    def _is_an_interval(self) -> Self:
        _require_ordered(f"min_mw of {self.name}", self.min_mw, "its max_mw", self.max_mw)
        return self


class DeepPeakTier(Schema):
    below_fraction: Fraction
    """Of a unit's `max_mw`."""
    cost_per_mwh: NonNegative
    """Paid on the depth below this tier's threshold, down to the next tier's."""


class GridBattery(Battery):
    name: Text = "battery"
    bus: Name | None = None
    initial_soc: Fraction
    final_soc: Fraction | None = None
    """At the end of the horizon. By default, `initial_soc`."""
    services: list[Service] = Field(default=["ffr", "pfr", "sfr", "peak"], max_length=4)
    ffr_cost_per_mwh: NonNegative = 0.0
    pfr_cost_per_mwh: NonNegative = 0.0
    ffr_duration_s: Seconds = 5.0
    pfr_duration_s: Seconds = 55.0

    @model_validator(mode="after")
    def _starts_within_its_window(self) -> Self:
        require_soc_window(self.soc_min, self.soc_max, initial_soc=self.initial_soc, final_soc=self.end_soc)
        return self

    @property
    def end_soc(self) -> float:
        return self.initial_soc if self.final_soc is None else self.final_soc


class Interconnector(Schema):
    """Trade with a neighbour at a price. It holds no reserve."""

    name: Text
    bus: Name | None = None
    import_limit_mw: Level = 0.0
    export_limit_mw: Level = 0.0
    price_per_mwh: LevelOf[Number]
    export_price_per_mwh: LevelOf[Number] | None = None
    """What exports earn, if that is less than `price_per_mwh`."""

    @property
    def earned_per_mwh(self) -> float | list[float]:
        return self.price_per_mwh if self.export_price_per_mwh is None else self.export_price_per_mwh


Located = GridUnit | GridBattery | Wind | Renewable | Interconnector
