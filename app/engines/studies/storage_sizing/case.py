"""What a `storage-sizing` study is given."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from app.engines.components.storage.ageing import Ageing
from app.engines.components.storage.battery import require_soc_window
from app.engines.components.storage.profiles import MipGap
from app.engines.components.storage.ratings import Size
from app.engines.components.storage.technologies import BatteryAsset
from app.engines.studies.economics import Costs, Degradation, EconomicsCase, Growth, Loan, Tax, Years
from app.engines.studies.storage_operation import OperationCase, Prices, SiteCase
from app.errors import InvalidInput
from app.schema import Efficiency, Fraction, NonNegative, Schema, Text, parse_data

_Sizes = Annotated[list[Size], Field(min_length=1, max_length=20)]
_YEAR_SECONDS, _MOST_REPEATED_STEPS = 365 * 86_400, 35_040
_TERMS = ("name", "currency", "life_years", "discount_rate", "costs", "degradation", "loan", "tax")


class BatteryDesign(Schema):
    """A battery of any size. It starts and ends the year in the middle of its SOC limits."""

    soc_min: Fraction
    soc_max: Fraction
    charge_efficiency: Efficiency
    discharge_efficiency: Efficiency
    wear_cost_per_mwh: NonNegative = 0.0
    """It steers the schedule, as `ageing` does. The cash flow pays for wear through `degradation`."""
    self_discharge_per_day: Annotated[float, Field(ge=0, le=0.9)] = 0.0
    ageing: Ageing | None = None

    @model_validator(mode="after")
    def _has_a_window(self) -> Self:
        require_soc_window(self.soc_min, self.soc_max)
        return self


class SizingCase(SiteCase):
    name: Text = "Storage sizing"
    price_per_mwh: Prices
    power_mw: _Sizes
    """Each is tried with each of `energy_mwh`."""
    energy_mwh: _Sizes
    battery: BatteryDesign
    life_years: Years
    discount_rate: Fraction
    costs: Costs
    revenue_growth_per_year: Growth = 0.0
    degradation: Degradation | None = None
    loan: Loan | None = None
    tax: Tax = Tax()
    mip_gap: MipGap | None = None
    """For each size's operation. By default 0.0001 up to 200 steps, and 0.005 beyond."""
    time_limit_s: Annotated[float, Field(ge=1, le=86_400)] = 900.0
    """For the whole request. Sizes that are not reached by then are listed as unsolved."""

    @model_validator(mode="after")
    def _can_be_run_and_appraised(self) -> Self:
        self.check_site("price_per_mwh")
        for field, sizes in (("power_mw", self.power_mw), ("energy_mwh", self.energy_mwh)):
            if len(set(sizes)) < len(sizes):
                raise ValueError(f"{field} has a size twice")
        if self.degradation and self.degradation.cycle_life is None and self.battery.ageing is None:
            raise ValueError("degradation.cycle_life is needed, unless the battery has ageing")
        try:
            self.appraisal(self.power_mw[0], self.energy_mwh[0], {})
        except InvalidInput as error:
            raise ValueError(error.detail) from None
        return self

    def over_a_year(self) -> Self:
        """With its lists repeated as often as they fit into a year, so that energy can carry over."""
        repeats = min(_YEAR_SECONDS // self.step_seconds, _MOST_REPEATED_STEPS) // len(self.price_per_mwh)
        if repeats < 2:
            return self
        site = {field: getattr(self, field) for field in SiteCase.model_fields}
        changes: dict[str, Any] = {
            k: values * repeats for k, values in site.items() if isinstance(values, list)
        }
        if self.billing_period == "horizon":
            # The charge is for the time that the given lists cover.
            changes["demand_charge_per_mw"] = self.demand_charge_per_mw * repeats
        return self.model_copy(update=changes)

    @property
    def days(self) -> float:
        return len(self.price_per_mwh) * self.hours / 24

    def operation(self, power_mw: float, energy_mwh: float, time_limit_s: float) -> OperationCase:
        asset = BatteryAsset(
            technology="battery",
            power_mw=power_mw,
            energy_mwh=energy_mwh,
            initial_soc=(self.battery.soc_min + self.battery.soc_max) / 2,
            **dict(self.battery),
        )
        site = {field: getattr(self, field) for field in SiteCase.model_fields}
        return OperationCase(
            **site, asset=asset, mip_gap=self.mip_gap, time_limit_s=min(max(time_limit_s, 1), 3600)
        )

    def appraisal(self, power_mw: float, energy_mwh: float, revenue: dict[str, Any]) -> EconomicsCase:
        fields = {
            "power_mw": power_mw,
            "energy_mwh": energy_mwh,
            "round_trip_efficiency": max(
                self.battery.charge_efficiency * self.battery.discharge_efficiency, 0.01
            ),
            "revenue": revenue | {"growth_per_year": self.revenue_growth_per_year},
        }
        return parse_data(EconomicsCase, fields | {field: getattr(self, field) for field in _TERMS})
