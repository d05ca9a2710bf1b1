"""What a `storage-operation` study is given."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from app.engines.components.storage.battery import require_soc_window
from app.engines.components.storage.profiles import Limit, MipGap, TimeLimit, require_length
from app.engines.components.storage.technologies import Asset
from app.schema import Currency, Fraction, Moment, NonNegative, Number, Schema, Text

MAX_STEPS = 110_000

Objective = Literal["revenue", "peak_shaving", "renewable_absorption"]
_Profile = Annotated[list[NonNegative], Field(min_length=1, max_length=MAX_STEPS)]
_NEEDS = {"revenue": "price_per_mwh", "peak_shaving": "load_mw", "renewable_absorption": "renewable_mw"}


class OperationCase(Schema):
    name: Text = "Storage operation"
    currency: Currency
    start: Moment | None = None
    """The start of the first step. It only labels the result."""
    step_seconds: Annotated[int, Field(ge=60, le=86400)]
    objective: Objective = "revenue"
    """The other two objectives first minimise the peak or the curtailment, and then maximise revenue."""
    asset: Asset
    final_soc: Fraction | None = None
    """By default the asset ends where it began."""
    price_per_mwh: Annotated[list[Number], Field(min_length=1, max_length=MAX_STEPS)] | None = None
    load_mw: _Profile | None = None
    renewable_mw: _Profile | None = None
    """Before curtailment."""
    import_limit_mw: Limit | None = None
    export_limit_mw: Limit | None = None
    max_curtailment_rate: Fraction | None = None
    """Curtailed energy over available renewable energy (Eq. 8)."""
    demand_charge_per_mw: NonNegative = 0.0
    """Paid once, on the highest import of the whole horizon."""
    heat_price_per_mwh: NonNegative = 0.0
    """For the heat that a hydrogen plant recovers."""
    mip_gap: MipGap | None = None
    """By default 0.0001 up to 200 steps, and 0.005 beyond."""
    time_limit_s: TimeLimit = 60.0
    """For the whole request. When it runs out, the best schedule so far is returned with its gap."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        needed = _NEEDS[self.objective]
        if (reference := getattr(self, needed)) is None:
            raise ValueError(f"the objective {self.objective} needs {needed}")
        require_length(len(reference), needed, dict(self))
        if self.max_curtailment_rate is not None and self.renewable_mw is None:
            raise ValueError("max_curtailment_rate needs renewable_mw")
        if self.objective == "renewable_absorption" and self.export_limit_mw is None:
            raise ValueError(
                "the objective renewable_absorption needs export_limit_mw, or nothing is curtailed"
            )
        if self.heat_price_per_mwh and self.asset.technology != "hydrogen":
            raise ValueError("heat_price_per_mwh needs a hydrogen asset: no other recovers heat")
        if self.final_soc is not None and self.asset.technology != "compressed_air":
            require_soc_window(self.asset.soc_min, self.asset.soc_max, final_soc=self.final_soc)
        return self

    @property
    def steps(self) -> int:
        return len(getattr(self, _NEEDS[self.objective]))

    @property
    def hours(self) -> float:
        return self.step_seconds / 3600
