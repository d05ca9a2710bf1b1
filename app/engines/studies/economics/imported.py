"""The parts of a backtest or operation result that economics reads. A whole result can be pasted in."""

from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, model_validator

from app.engines.studies.study import ReadFile
from app.errors import InvalidInput
from app.schema import Currency, NonNegative, Notice, Number, Schema, Text
from app.series.json_text import load_json

_PREFERRED_STRATEGY = "adaptive"


class _Excerpt(Schema):
    model_config = ConfigDict(extra="ignore")


class _Run(_Excerpt):
    currency: Currency
    days: Annotated[float, Field(ge=1e-4, le=1e6)]

    @model_validator(mode="before")
    @classmethod
    def _is_not_a_file_name(cls, data: Any) -> Any:
        if isinstance(data, str):
            raise ValueError("a file can be named only on the command line; paste the result here instead")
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


class OperationTotals(_Cycling):
    energy_revenue: Number | None
    charging_cost: Number | None
    demand_charge_saving: Number
    heat_revenue: NonNegative
    ageing_cost: NonNegative


class CountedAgeing(_Excerpt):
    life_used: NonNegative


class OperationRun(_Run):
    totals: OperationTotals
    ageing: CountedAgeing | None = None
    violations: list[Notice] = Field(default_factory=list)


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


def inline_results(fields: Any, read_file: ReadFile) -> Any:
    """Replace a `result` that is a file's name by the JSON in that file."""
    revenue = fields.get("revenue") if isinstance(fields, dict) else None
    if not isinstance(revenue, dict):
        return fields
    inlined = {}
    for kind in ("backtest", "operation"):
        source = revenue.get(kind)
        if isinstance(source, dict) and isinstance(name := source.get("result"), str):
            try:
                inlined[kind] = {**source, "result": load_json(read_file(name))}
            except InvalidInput as error:
                raise InvalidInput(error.code, f"revenue.{kind}.result {name!r}: {error.detail}") from None
    return {**fields, "revenue": {**revenue, **inlined}}
