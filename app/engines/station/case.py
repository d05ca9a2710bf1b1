"""Everything that one planning run is given. It is stored with the plan, which can be made again from it."""

from datetime import datetime
from typing import Literal

import numpy as np
from pydantic import Field

from app.engines.station.config import Station
from app.engines.station.limits import Limits
from app.schema import Notice, Schema
from app.series.grid import Floats, TimeGrid

PlanKind = Literal["day_ahead", "hour_ahead", "holding"]
SocSource = Literal["given", "measured", "planned", "assumed"]
DroopLimit = Literal["converter_power", "energy_margin", "operator_cap", "grid_obligation", "fallback"]


class Reach(Schema):
    """How far the integral may stray from its forecast, by the time that it has to build up."""

    minutes: list[int]
    hz_s: list[float]
    sigma_hz_s: float
    """The one-step σ that this goes with. A step with another σ scales it."""
    daily_pattern: list[float]
    """For each step, how lively its time of day has been, relative to the mean."""
    mean_response_hz: float
    """The mean size of the deviation past the deadband, on which losses depend."""


class FrequencyOutlook(Schema):
    integral_hz_s: list[float]
    """The expected integral of the deviation past the deadband. Positive for over-frequency."""
    sigma_hz_s: list[float]
    """The standard deviation of a forecast made one step ahead."""
    spread_hz_s: list[float]
    """The standard deviation of this forecast, which grows with its lead."""
    max_response_hz: float
    """The deviation past the deadband at which droop power must fit the converter. Under `adaptive` it must
    fit on top of the economic power."""
    rare_response_hz: float | None = None
    """A larger one, at which droop power alone must fit. It caps the coefficient."""
    reach: Reach | None = None
    """For the `adaptive` strategy."""
    ar_coefficients: list[float]
    history_hours: float
    operator_steps: int
    """How many steps use the grid operator's forecast."""


class StartingPoint(Schema):
    soc: float
    source: SocSource
    known_at: datetime | None = None
    """When the SOC from which this one was projected held."""
    previous_power_mw: float | None = None
    renewable_mw: float | None = None
    """Measured output, if it is fresh and the plan starts soon."""
    soc_is_reported: bool = False
    """Believable readings come often enough for a correction before every step."""
    cycles_used: float = 0.0
    """Equivalent cycles of the day before `start`. They are counted only under a cap."""


class Lookahead(Schema):
    """The steps after midnight that a plan looks at, and gives no orders for."""

    price: list[float]
    import_price: list[float]
    renewable_mw: list[float]
    charge_limit_mw: list[float]
    discharge_limit_mw: list[float]
    export_limit_mw: list[float]
    import_limit_mw: list[float]
    day_ahead_power_mw: list[float | None]
    droop_coefficient: list[float | None]
    """Null for a day that has no plan yet."""


class Activation(Schema):
    """What a reserve product has asked of each MW sold."""

    mean_up: float
    mean_down: float
    margin_up_hours: float
    """How far the energy given may pass its mean before the next correction, in MWh per MW."""
    margin_down_hours: float


class OpenBlock(Schema):
    start: datetime
    end: datetime
    price: float


class ReserveCase(Schema):
    """The lists run on through the lookahead."""

    sold_mw: list[float]
    """Offers whose gate has closed, and awards."""
    price: list[float | None]
    gate_is_open: bool
    open_blocks: list[OpenBlock]
    """Those for which this run chooses the offer."""
    activation: Activation


class LeadIn(Schema):
    """What a run that chooses offers may expect of the hours before its day."""

    lowest_soc: float
    """With `highest_soc`, what can be reached by the first block. The run chooses its start in it."""
    highest_soc: float
    up_mw: float
    """With `down_mw`, the power that is free for a block that starts on the evening before."""
    down_mw: float
    price: float
    """Of energy in the last steps in which the battery can still trade."""


class PlanCase(Schema):
    """Each list has one entry per step, from `start` to the end of its local day."""

    kind: PlanKind
    station: Station
    start: datetime
    measured_until: datetime
    initial: StartingPoint
    droop_coefficient: float | None
    """Set when the day's coefficient is already decided."""
    droop_limited_by: DroopLimit = "fallback"
    """What decided it, in that case."""
    price: list[float | None]
    """Only a holding plan has steps without a price."""
    import_price: list[float | None] | None = None
    """The default is `price`."""
    renewable_mw: list[float | None]
    forecast_mw: list[float] | None = None
    """The first steps of the forecast as it was sent, if fresh measurements have corrected them."""
    available_power_mw: list[float]
    """What the battery can deliver in both directions."""
    charge_limit_mw: list[float] | None = None
    """With `discharge_limit_mw`, what it can deliver in one. The default is `available_power_mw`."""
    discharge_limit_mw: list[float] | None = None
    export_limit_mw: list[float]
    import_limit_mw: list[float] | None = None
    """The default is the station's."""
    lasting_power_mw: list[float] | None = None
    """`available_power_mw` without the trips and recent deratings, if there are any. The day's droop
    coefficient is chosen for this power, because it cannot be raised again when they end."""
    frequency: FrequencyOutlook
    day_ahead_power_mw: list[float] | None = None
    lookahead: Lookahead | None = None
    stored_energy_value_per_mwh: float = 0.0
    """What energy in store is worth at the end of the lookahead."""
    reserves: dict[str, ReserveCase] = Field(default_factory=dict)
    lead_in: LeadIn | None = None
    trades: bool = True
    """False only for the backtest's `pfr_only`, which has no economic power."""
    warnings: list[Notice]

    @property
    def grid(self) -> TimeGrid:
        return TimeGrid(self.start, self.station.step_seconds, len(self.price))

    @property
    def day(self) -> TimeGrid:
        return self.station.day(self.station.date_of(self.start))

    @property
    def in_service(self) -> Floats:
        """1 for each step in which the battery can regulate, and 0 during an outage."""
        return (np.array(self.available_power_mw) > 0).astype(np.float64)

    @property
    def limits(self) -> Limits:
        return Limits(
            charge_mw=np.array(self.charge_limit_mw or self.available_power_mw),
            discharge_mw=np.array(self.discharge_limit_mw or self.available_power_mw),
            export_mw=np.array(self.export_limit_mw),
            import_mw=np.array(self.import_limit_mw or [self.station.import_limit_mw] * len(self.price)),
        )

    def show(self, step: int) -> str:
        return self.station.local(self.grid.time(step)).isoformat()
