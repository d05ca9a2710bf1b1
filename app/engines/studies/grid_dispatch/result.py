"""The outcome of a grid dispatch. Every list has an entry per step, and steps count from 0."""

from typing import Literal

from pydantic import Field

from app.schema import Notice, Schema


class Costs(Schema):
    fuel: float
    """At the true quadratic or curve, with the no-load cost."""
    startup: float
    shutdown: float
    deep_peak_regulation: float
    unit_sfr: float
    battery_ffr: float
    battery_pfr: float
    battery_sfr: float
    battery_wear: float
    curtailment: float
    """Of the forecast, and of the wind that is lost in storage."""
    wind_uncertainty: float
    """The further curtailment if the wind is as high as the budget allows."""
    imports: float = 0.0
    exports: float = 0.0
    """What they earn, as a negative cost."""
    unserved_load: float = 0.0
    overload: float = 0.0

    @property
    def total(self) -> float:
        return float(round(sum(self.model_dump().values()), 6))


class Reserved(Schema):
    pfr_mw: list[float]
    sfr_mw: list[float]
    """Upward, and as much again downward."""
    sfr_factor: list[float]
    """The commitment factor: this provider's share of the SFR requirement."""
    wind_reserve_mw: list[float]
    """Held for wind below its schedule."""


class UnitResult(Reserved):
    on: list[bool]
    power_mw: list[float]
    min_mw: float
    max_mw: float


class BatteryResult(Reserved):
    power_mw: list[float]
    """Discharge is positive."""
    soc_end: list[float]
    """With every reserve called, as in the paper."""
    soc_end_uncalled: list[float]
    """With none called."""
    ffr_mw: list[float]
    virtual_inertia_s: list[float]
    """On the rated power."""
    virtual_inertia_mws_per_hz: list[float]
    droop_gain_mw_per_hz: list[float]
    rated_power_mw: float
    soc_min: float
    soc_max: float


class WindResult(Schema):
    lower_mw: list[float]
    upper_mw: list[float]
    power_mw: list[float]
    curtailed_mw: list[float]
    """Of the forecast."""
    budget: float


class FrequencyResult(Schema):
    """Simulated, and the worst over the failures."""

    rocof_hz_per_s: list[float]
    nadir_hz: list[float]
    formula_nadir_hz: list[float] | None
    """What the `paper` model believes the nadir to be (Eq. 9)."""
    failure: list[str]
    """The one with the lowest nadir."""
    loss_mw: list[float]
    insecure_steps: list[int]
    collapsed_steps: list[int]
    """The frequency fell 5 Hz, where the simulation stops."""
    nominal_hz: float
    min_hz: float
    max_rocof_hz_per_s: float


class InterconnectorResult(Schema):
    import_mw: list[float]
    """An export is negative."""


class BusResult(Schema):
    price_per_mwh: list[float]
    """The nodal price: what one MW more of load here for an hour would cost, with the commitment as it is."""
    load_mw: list[float]
    unserved_mw: list[float]
    renewable_mw: list[float]
    injection_mw: list[float]
    """Into the lines: all supply at the bus, less the load that is served."""


class LineResult(Schema):
    """Flows are positive from `from_bus` to `to_bus`. The lists for outages are null if none is studied."""

    from_bus: str
    to_bus: str
    limit_mw: float | None
    emergency_limit_mw: float | None
    flow_mw: list[float]
    overload_mw: list[float]
    worst_outage: list[str | None] | None
    """The one that loads this line most."""
    outage_flow_mw: list[float] | None
    outage_overload_mw: list[float] | None

    @property
    def loading(self) -> list[float | None]:
        """The flow as a share of the limit."""
        return [abs(mw) / self.limit_mw if self.limit_mw else None for mw in self.flow_mw]

    @property
    def outage_loading(self) -> list[float | None]:
        limit_mw = self.emergency_limit_mw
        return [abs(mw) / limit_mw if limit_mw else None for mw in self.outage_flow_mw or ()]


class BindingLimit(Schema):
    """A line that is at its limit, or beyond it."""

    step: int
    line: str
    outage: str | None
    """Null for the intact network."""
    flow_mw: float
    limit_mw: float
    shadow_price_per_mwh: float
    """What one MW more of the limit for an hour would save."""


class NetworkResult(Schema):
    buses: dict[str, BusResult]
    lines: dict[str, LineResult]
    binding: list[BindingLimit]
    skipped_outages: list[str]
    """Each would split the network, so the schedule is not secured against it."""


class Prices(Schema):
    """What one MW more for an hour would cost, with the commitment as it is."""

    energy_per_mwh: list[float]
    """With a network, the mean of the nodal prices, weighted by load."""
    spinning_per_mwh: list[float]
    sfr_per_mwh: list[float]
    """For a MW upward and a MW downward together."""


class Variant(Schema):
    """The same system with one thing changed."""

    status: Literal["optimal", "feasible", "infeasible", "unsolved"]
    total_cost: float | None = None
    gap: float | None = None
    costs: Costs | None = None
    insecure_steps: list[int] | None = None
    detail: str | None = None
    """Why there is no schedule, or what is proven if the gap rests on nadir cuts."""


class BudgetVariant(Variant):
    budget: float


class GridResult(Schema):
    name: str
    currency: str
    model: Literal["paper", "secure"]
    step_seconds: int
    status: Literal["optimal", "feasible"]
    """`feasible` if the gap that was asked for is not proven; a warning says why."""
    total_cost: float
    bound: float
    gap: float
    costs: Costs
    load_mw: list[float]
    units: dict[str, UnitResult]
    battery: BatteryResult | None
    batteries: dict[str, BatteryResult] = Field(default={})
    wind: WindResult | None
    renewable_mw: list[float] | None
    interconnectors: dict[str, InterconnectorResult] = Field(default={})
    unserved_mw: list[float] | None = None
    """Null unless the case has a price for it."""
    network: NetworkResult | None = None
    frequency: FrequencyResult | None
    prices: Prices
    comparisons: dict[str, Variant]
    budget_sweep: list[BudgetVariant]
    warnings: list[Notice]
    violations: list[Notice]

    @property
    def all_batteries(self) -> dict[str, BatteryResult]:
        return {"battery": self.battery} if self.battery else self.batteries
