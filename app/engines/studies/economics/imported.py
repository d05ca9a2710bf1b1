"""The parts of a backtest or operation result that economics reads. A whole result can be pasted in."""

from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, model_validator

from app.engines.studies.case_files import reading
from app.engines.studies.study import ReadFile, Warn, unwarned
from app.schema import Currency, Fraction, NonNegative, Notice, Number, Positive, Schema, Text
from app.series.json_text import load_json

_PREFERRED_STRATEGY = "adaptive"
_ROUNDING = 1.01
_LOWEST_DISCHARGE_EFFICIENCY = 0.7


def _about(size: float, *ratings: float) -> bool:
    """Whether the size is from the least of these to the greatest, but for rounding."""
    return min(ratings) / _ROUNDING <= size <= max(ratings) * _ROUNDING


class _Excerpt(Schema):
    model_config = ConfigDict(extra="ignore")


class _Run(_Excerpt):
    currency: Currency
    days: Annotated[float, Field(ge=1e-4, le=1e6)]

    @model_validator(mode="before")
    @classmethod
    def _is_not_a_file_name(cls, data: Any) -> Any:
        if isinstance(data, str):
            raise ValueError(
                "a file can be named only on the command line or in the console; paste the result"
            )
        return data


class _Cycling(_Excerpt):
    wear_cost: NonNegative
    equivalent_cycles: NonNegative
    charged_mwh: NonNegative
    discharged_mwh: NonNegative


class StrategyTotals(_Cycling):
    pfr_revenue: Number
    energy_revenue: Number
    penalty: NonNegative


class BacktestRun(_Run):
    strategies: Annotated[dict[Text, StrategyTotals], Field(min_length=1, max_length=100)]
    power_mw: Positive | None = None
    energy_mwh: Positive | None = None
    soc_min: Fraction | None = None
    soc_max: Fraction | None = None

    @property
    def tells_its_size(self) -> bool:
        return bool(self.power_mw and self.energy_mwh)

    def other_size(self, power_mw: float, energy_mwh: float) -> str | None:
        """The battery's size in words, if it is not this one."""
        if self.power_mw and self.energy_mwh:
            is_same = _about(power_mw, self.power_mw) and _about(energy_mwh, self.energy_mwh)
            return None if is_same else f"{self.power_mw:g} MW / {self.energy_mwh:g} MWh"
        # With no size given, its cycles still show its energy, less the loss in discharging.
        busiest = max(self.strategies.values(), key=lambda totals: totals.equivalent_cycles)
        window = 0.0 if self.soc_max is None else self.soc_max - (self.soc_min or 0.0)
        if window <= 0 or busiest.equivalent_cycles < 0.01:
            return None
        delivered_mwh = busiest.discharged_mwh / busiest.equivalent_cycles / window
        is_same = _about(energy_mwh, delivered_mwh, delivered_mwh / _LOWEST_DISCHARGE_EFFICIENCY)
        return None if is_same else f"about {delivered_mwh:.3g} MWh"


class OperationTotals(_Cycling):
    energy_revenue: Number | None
    charging_cost: Number | None
    demand_charge_saving: Number
    heat_revenue: NonNegative
    ageing_cost: NonNegative


class CountedAgeing(_Excerpt):
    life_used: NonNegative


class OperationRatings(_Excerpt):
    max_charge_mw: Positive
    max_discharge_mw: Positive
    energy_mwh: Positive
    soc_min: Fraction = 0.0
    soc_max: Fraction = 1.0
    charge_efficiency: Positive = 1.0
    discharge_efficiency: Positive = 1.0


class OperationRun(_Run):
    technology: Text = "battery"
    ratings: OperationRatings | None = None
    billing_period: Text = "horizon"
    totals: OperationTotals
    ageing: CountedAgeing | None = None
    violations: list[Notice] = Field(default_factory=list)

    @property
    def tells_its_size(self) -> bool:
        return self.ratings is not None

    def other_size(self, power_mw: float, energy_mwh: float) -> str | None:
        """The asset's size in words, if it is not this one.

        A plant that is no battery may be rated by either machine, and by energy taken, held or delivered.
        """
        if (rated := self.ratings) is None:
            return None
        energies = [rated.energy_mwh]
        if self.technology != "battery":
            delivered = rated.energy_mwh * (rated.soc_max - rated.soc_min) * rated.discharge_efficiency
            energies += [delivered, rated.energy_mwh / rated.charge_efficiency]
        if _about(power_mw, rated.max_charge_mw, rated.max_discharge_mw) and _about(energy_mwh, *energies):
            return None
        return f"{rated.max_discharge_mw:g} MW / {rated.energy_mwh:g} MWh"


class _Source(Schema):
    days_per_year: Annotated[float, Field(gt=0, le=366)] = 365.0
    """The run's daily mean is earned on this many days."""


class FromBacktest(_Source):
    result: BacktestRun
    strategy: Text | None = None
    """By default `adaptive`, or the only one."""

    @model_validator(mode="after")
    def _names_a_strategy(self) -> Self:
        if self.chosen not in self.result.strategies:
            raise ValueError(f"strategy must be one of the result's: {', '.join(self.result.strategies)}")
        return self

    @property
    def chosen(self) -> str:
        names = list(self.result.strategies)
        return self.strategy or (names[0] if len(names) == 1 else _PREFERRED_STRATEGY)


class FromOperation(_Source):
    result: OperationRun


FILE_FIELDS = dict.fromkeys(("revenue.backtest.result", "revenue.operation.result"), ())


def inline_results(fields: Any, read_file: ReadFile, _: Warn = unwarned) -> Any:
    """Replace a `result` that is a file's name, or `{"file": name}`, by the JSON in that file."""
    revenue = fields.get("revenue") if isinstance(fields, dict) else None
    if not isinstance(revenue, dict):
        return fields
    inlined = {}
    for kind in ("backtest", "operation"):
        source = revenue.get(kind)
        given = source.get("result") if isinstance(source, dict) else None
        name = given["file"] if isinstance(given, dict) and given.keys() == {"file"} else given
        if isinstance(name, str):
            with reading(f"revenue.{kind}.result", name):
                inlined[kind] = {**revenue[kind], "result": load_json(read_file(name))}
    return {**fields, "revenue": {**revenue, **inlined}}
