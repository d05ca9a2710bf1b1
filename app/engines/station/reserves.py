"""Frequency reserve products, as markets buy them: MW by the block, under rules for power and endurance."""

import json
from datetime import date, datetime, time, timedelta, tzinfo
from functools import cache
from importlib.resources import files
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.schema import PAIR, ClockTime, NonNegative, Positive, ProductName, Schema
from app.series.grid import Floats, local_moment

Preset = Literal[
    "continental-fcr",
    "nordic-fcr-n",
    "nordic-fcr-d-up",
    "nordic-fcr-d-down",
    "gb-dc-low",
    "gb-dc-high",
    "gb-dm-low",
    "gb-dm-high",
    "gb-dr-low",
    "gb-dr-high",
]
_Point = tuple[Annotated[float, Field(ge=-5, le=5)], Annotated[float, Field(ge=-1, le=1)]]
Curve = tuple[Annotated[_Point, PAIR], ...]

JUMP_HZ = 1e-6
"""A jump in a response curve is drawn as a slope of this width, on the side away from nominal."""
_DAY_MINUTES = 1440


@cache
def _presets() -> dict[str, dict[str, Any]]:
    presets: dict[str, dict[str, Any]] = json.loads(
        files(__package__).joinpath("reserve_presets.json").read_text()
    )
    return presets


class Reserve(Schema):
    """Up means discharge, which answers low frequency. A preset fills in every field that is left out."""

    name: ProductName
    preset: Preset | None = Field(default=None, json_schema_extra={"x-presets": dict(_presets())})
    response_curve: Curve = Field(min_length=2, max_length=40)
    """[deviation in Hz, share of the MW sold], with discharge positive. It is flat beyond its ends."""
    block_minutes: int = Field(ge=5, le=_DAY_MINUTES)
    block_start: ClockTime = "00:00"
    """The local start of a day's first block. A time after noon is on the evening before."""
    gate: ClockTime
    """The local time, on the day before, at which offers close."""
    lot_mw: Positive
    max_mw: Positive | None = None
    """The most to offer, such as the prequalified power."""
    power_up_per_mw: NonNegative
    power_down_per_mw: NonNegative
    endurance_up_minutes: NonNegative
    endurance_down_minutes: NonNegative
    energy_settled: bool = True
    """Whether the energy of the response is paid and charged at the price."""
    failure_penalty_per_mw_hour: NonNegative = 0.0

    @model_validator(mode="before")
    @classmethod
    def _from_preset(cls, fields: Any) -> Any:
        if not isinstance(fields, dict):
            return fields
        if (preset := fields.get("preset")) is None:
            if fields.keys() <= {"name", "preset"}:
                raise ValueError("preset is needed, unless the product's own fields are given")
            return fields
        if not isinstance(preset, str) or preset not in _presets():
            raise ValueError(f"{fields.get('name')}: preset must be one of {', '.join(_presets())}")
        return {**_presets()[preset], **fields}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if fault := self._contradiction():
            raise ValueError(f"{self.name}: {fault}")
        return self

    def _contradiction(self) -> str | None:
        curve = self.response_curve
        if any(x > next_x or y < next_y for (x, y), (next_x, next_y) in pairwise(curve)):
            return "response_curve must go from low to high frequency, and its share must never rise"
        if abs(self.response(np.zeros(1))[0]) > 1e-9 or not (self.full_up or self.full_down):
            return "response_curve must be zero at nominal frequency, and not zero everywhere"
        for way, power, full in (
            ("up", self.power_up_per_mw, self.full_up),
            ("down", self.power_down_per_mw, self.full_down),
        ):
            if power < full:
                return f"power_{way}_per_mw is {power:g}, and the response needs {full:g}"
        if _DAY_MINUTES % self.block_minutes:
            return "block_minutes must divide the day"
        if self.block_start > "12:00" and self.gate >= self.block_start:
            return f"the gate at {self.gate} must close before the first block starts at {self.block_start}"
        if self.max_mw is not None and self.max_mw < self.lot_mw:
            return "max_mw is less than one lot"
        return None

    @property
    def full_up(self) -> float:
        """The discharge of a full response, per MW sold."""
        return self.response_curve[0][1]

    @property
    def full_down(self) -> float:
        return -self.response_curve[-1][1] + 0.0

    @property
    def points(self) -> tuple[Floats, Floats]:
        """The curve's deviations, strictly rising, and its shares."""
        return _points(self.response_curve)

    def response(self, deviation_hz: Floats) -> Floats:
        """Per MW sold. Rounding keeps a reading on the edge of a deadband inside it."""
        return np.asarray(np.interp(np.round(deviation_hz, 9), *self.points))

    def gate_of(self, day: date, zone: tzinfo) -> datetime:
        return local_moment(day - timedelta(days=1), time.fromisoformat(self.gate), zone)

    def blocks(self, day: date, zone: tzinfo) -> list[tuple[datetime, datetime]]:
        """Those of one auction. Long blocks keep to the local clock, and a long day has more short ones."""
        first = datetime.combine(
            day - timedelta(days=self.block_start > "12:00"), time.fromisoformat(self.block_start)
        )
        length = timedelta(minutes=self.block_minutes)
        by_clock = (first + n * length for n in range(_DAY_MINUTES // self.block_minutes + 1))
        edges = sorted({local_moment(edge.date(), edge.time(), zone) for edge in by_clock})
        if 60 % self.block_minutes == 0:
            edges = [edges[0] + n * length for n in range((edges[-1] - edges[0]) // length + 1)]
        return list(pairwise(edges))


@cache
def _points(curve: Curve) -> tuple[Floats, Floats]:
    deviation, share = np.array(curve).T
    jumps = np.flatnonzero(np.diff(deviation) == 0)
    outer = np.where(np.abs(share[jumps]) > np.abs(share[jumps + 1]), jumps, jumps + 1)
    moved = deviation[outer] - JUMP_HZ * np.sign(share[outer])
    deviation[outer], share[outer] = moved, np.interp(moved, deviation, share)
    return deviation, share
