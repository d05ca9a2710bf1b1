"""Reads the format of pglib-uc, the IEEE PES library of unit commitment cases."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from app.engines.components.thermal.unit import Hours, Megawatts
from app.schema import NonNegative, Number, Schema, Text

_PASSED_ON = ("mip_gap", "time_limit_s")


class _Start(Schema):
    lag: Hours
    cost: NonNegative


class _Point(Schema):
    mw: Megawatts
    cost: Number


class _Thermal(Schema):
    name: Text | None = None
    must_run: bool = False
    power_output_minimum: Megawatts
    power_output_maximum: Megawatts
    ramp_up_limit: Megawatts
    ramp_down_limit: Megawatts
    ramp_startup_limit: Megawatts
    ramp_shutdown_limit: Megawatts
    time_up_minimum: Hours
    time_down_minimum: Hours
    power_output_t0: Megawatts
    unit_on_t0: bool
    time_up_t0: Hours
    time_down_t0: Hours
    startup: list[_Start]
    piecewise_production: list[_Point]

    def fields(self, name: str) -> dict[str, Any]:
        starts = sorted(self.startup, key=lambda start: start.lag)
        # Some files repeat the single point of a unit whose minimum is its maximum.
        points = dict.fromkeys((point.mw, point.cost) for point in self.piecewise_production)
        return {
            "name": name,
            "min_mw": self.power_output_minimum,
            "max_mw": self.power_output_maximum,
            "ramp_mw_per_step": self.ramp_up_limit,
            "ramp_down_mw_per_step": self.ramp_down_limit,
            "startup_limit_mw": self.ramp_startup_limit,
            "shutdown_limit_mw": self.ramp_shutdown_limit,
            "min_up_hours": self.time_up_minimum,
            "min_down_hours": self.time_down_minimum,
            "must_run": self.must_run,
            "cost": {"points": [{"power_mw": mw, "cost_per_hour": cost} for mw, cost in points]},
            "startup_cost": starts[0].cost if starts else 0.0,
            "cold_starts": [{"after_hours": start.lag, "cost": start.cost} for start in starts[1:]],
            "initial": {
                "on": self.unit_on_t0,
                "hours": self.time_up_t0 if self.unit_on_t0 else self.time_down_t0,
                "power_mw": self.power_output_t0,
            },
        }


class _Renewable(Schema):
    name: Text | None = None
    power_output_minimum: list[Megawatts]
    power_output_maximum: list[Megawatts]


class _File(Schema):
    time_periods: Annotated[int, Field(ge=1)]
    demand: list[Megawatts]
    reserves: list[Megawatts] | None = None
    thermal_generators: dict[Text, _Thermal]
    renewable_generators: dict[Text, _Renewable] = Field(default={})

    @model_validator(mode="after")
    def _covers_its_periods(self) -> Self:
        for field, values in (("demand", self.demand), ("reserves", self.reserves)):
            if values is not None and len(values) != self.time_periods:
                raise ValueError(f"{field} has {len(values)} values, but time_periods is {self.time_periods}")
        return self


def is_pglib(fields: Any) -> bool:
    return isinstance(fields, dict) and ("thermal_generators" in fields or "time_periods" in fields)


def pglib_fields(fields: dict[str, Any]) -> dict[str, Any]:
    """The same system as the fields of a grid case. A period is an hour."""
    file = _File.model_validate({key: value for key, value in fields.items() if key not in _PASSED_ON})
    return {
        "name": "pglib-uc case",
        "step_seconds": 3600,
        "load_mw": file.demand,
        "units": [unit.fields(name) for name, unit in file.thermal_generators.items()],
        "renewables": [
            {"name": name, "min_mw": source.power_output_minimum, "max_mw": source.power_output_maximum}
            for name, source in file.renewable_generators.items()
        ],
        "reserves": {"spinning_mw": file.reserves or 0.0, "uses_ramp": True},
        **{key: fields[key] for key in _PASSED_ON if key in fields},
    }
