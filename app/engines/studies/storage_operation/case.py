"""What a `storage-operation` study is given."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from app.engines.components.storage.battery import require_soc_window
from app.engines.components.storage.profiles import Limit, MipGap, TimeLimit, require_length
from app.engines.components.storage.technologies import Asset
from app.schema import Currency, Fraction, Moment, NonNegative, Number, Schema, Text

MAX_STEPS = 110_000

Objective = Literal["revenue", "peak_shaving", "renewable_absorption"]
BillingPeriod = Literal["horizon", "month", "day"]
_Profile = Annotated[list[NonNegative], Field(min_length=1, max_length=MAX_STEPS)]
Prices = Annotated[list[Number], Field(min_length=1, max_length=MAX_STEPS)]
_NEEDS = {"revenue": "price_per_mwh", "peak_shaving": "load_mw", "renewable_absorption": "renewable_mw"}


class SiteCase(Schema):
    """A site's prices, output, load and connection, by step."""

    currency: Currency
    start: Moment | None = None
    """The start of the first step. It labels the result, and places the billing periods."""
    step_seconds: Annotated[int, Field(ge=60, le=86400)]
    price_per_mwh: Prices | None = None
    import_fee_per_mwh: NonNegative = 0.0
    """Added to the price of energy that is drawn from the grid."""
    import_price: Number | Prices | None = None
    """Per MWh drawn from the grid. It replaces the price plus the fee."""
    load_mw: _Profile | None = None
    renewable_mw: _Profile | None = None
    """Before curtailment."""
    curtailable: bool | None = None
    """Whether the plant curtails when its output would lose money. Left out, it does not, with a warning."""
    premium_per_mwh: NonNegative = 0.0
    """Paid on the plant's output, on top of the price."""
    import_limit_mw: Limit | None = None
    export_limit_mw: Limit | None = None
    max_curtailment_rate: Fraction | None = None
    """Curtailed energy over available renewable energy (Eq. 8)."""
    demand_charge_per_mw: NonNegative = 0.0
    """Paid on the highest import of each billing period."""
    billing_period: BillingPeriod = "horizon"
    """A day or a month that the horizon covers only in part pays that part of the charge."""

    def check_site(self, reference: str) -> None:
        """`reference` names the list whose length is the number of steps."""
        by_step = {name: getattr(self, name) for name in SiteCase.model_fields}
        require_length(len(by_step[reference]), reference, by_step)
        needs = {
            "renewable_mw": ("max_curtailment_rate", "curtailable", "premium_per_mwh"),
            "price_per_mwh": ("import_fee_per_mwh", "import_price", "curtailable", "premium_per_mwh"),
        }
        for needed, options in needs.items():
            for option in options if by_step[needed] is None else ():
                if by_step[option] != SiteCase.model_fields[option].default and by_step[option] is not False:
                    raise ValueError(f"{option} needs {needed}")
        if self.curtailable and self.max_curtailment_rate is not None:
            raise ValueError("a curtailable plant curtails as prices suggest: leave out max_curtailment_rate")
        if self.billing_period != "horizon" and self.start is None:
            raise ValueError(f"billing_period {self.billing_period} needs start")

    @property
    def hours(self) -> float:
        return self.step_seconds / 3600


class OperationCase(SiteCase):
    name: Text = "Storage operation"
    objective: Objective = "revenue"
    """The other two objectives first minimise the peak or the curtailment, and then maximise revenue."""
    asset: Asset
    final_soc: Fraction | None = None
    """By default the asset ends where it began."""
    heat_price_per_mwh: NonNegative = 0.0
    """For the heat that a hydrogen plant recovers."""
    mip_gap: MipGap | None = None
    """By default 0.0001 up to 200 steps, and 0.005 beyond."""
    time_limit_s: TimeLimit = 60.0
    """For the whole request. When it runs out, the best schedule so far is returned with its gap."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        needed = _NEEDS[self.objective]
        if getattr(self, needed) is None:
            raise ValueError(f"the objective {self.objective} needs {needed}")
        self.check_site(needed)
        if self.curtailable and self.objective == "renewable_absorption":
            raise ValueError("a curtailable plant curtails as prices suggest: use another objective")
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
