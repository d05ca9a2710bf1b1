"""A series as it arrives: the two JSON forms, and the arrays that every reader produces."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from itertools import islice
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.errors import InvalidInput
from app.schema import LAST_YEAR, Moment, Notice, Schema, Text
from app.series.grid import Floats, Ints, to_ms

MAX_VALUES = 10_000_000

_END_OF_CALENDAR_MS = int(np.datetime64(f"{LAST_YEAR + 1}-01-01", "ms").astype(np.int64))

StepSeconds = Annotated[float, Field(ge=0.001, le=366 * 86400)]
_Value = Annotated[float, Field(strict=True, ge=-1e15, le=1e15)]
_Sigma = Annotated[float, Field(strict=True, ge=0, le=1e15)]

FileFormat = Literal["text", "xlsx", "xls", "json", "markup"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]
MARKS: tuple[DecimalMark, DecimalMark] = ("point", "comma")
Label = Literal["start", "end"]
LABELS = ("start", "end")


def quoted(text: str) -> str:
    return repr(text.strip().removesuffix("e0")[:80])


def listed(names: Iterable[str], most: int = 30) -> str:
    shown = [quoted(name) for name in islice(names, most + 1)]
    return ", ".join(shown[:most]) + (" and more" if len(shown) > most else "")


def ask(code: str, cause: str, parameter: str, choices: Iterable[str], advice: str = "") -> InvalidInput:
    """A refusal that a parameter can settle. Each choice is a whole value of it, to be sent as it is."""
    offered = list(islice(choices, 200))
    advice = advice or (
        f"Set {parameter} to one of: {listed(offered)}." if offered else f"Leave {parameter} out."
    )
    return InvalidInput(code, f"{cause} {advice}", {"parameter": parameter, "choices": offered})


def ask_step(cause: str, code: str = "ambiguous_step") -> InvalidInput:
    return ask(code, cause, "step_seconds", ("300", "900", "1800", "3600"), "Give step_seconds.")


class FileReading(Schema):
    """How a file was read."""

    format: FileFormat
    encoding: str | None
    separator: str | None
    sheet: str | None
    time_column: str
    issue_column: str | None = None
    """The column that says when each row of a forecast was issued."""
    date_order: DateOrder
    decimal: DecimalMark
    label: Label
    """Whether the file's times mark the start or the end of their intervals."""
    skipped_rows: int
    """Titles, footers, totals and notes."""


@dataclass(frozen=True)
class Upload:
    """Times in any order, and values in the sender's unit with NaN where one is missing."""

    time: Ints
    value: Floats
    step_ms: int | None = None
    """The length of each value's interval, if the sender stated it."""
    sigma: Floats | None = None
    unit: str | None = None
    issued_at: datetime | None = None
    timezone: str | None = None
    """The zone in which times without an offset were read."""
    column: str | None = None
    warnings: list[Notice] = field(default_factory=list)
    duration: Ints | None = None
    """Each value's own interval, if the sender gave its end. Zero for a limit that stands."""
    file: FileReading | None = None
    issued: Ints | None = None
    """Each value's own time of issue, if the upload holds versions of a forecast."""
    rejected: int = 0
    """Bad rows that the reader has left out."""


class Point(Schema):
    time: Moment
    value: _Value | None
    sigma: _Sigma | None = None


class SeriesBody(Schema):
    """Either `start`, `step_seconds` and `values`, or `points`. A null value is a gap."""

    start: Moment | None = None
    step_seconds: StepSeconds | None = None
    """With `points`, how long each value holds; it is otherwise inferred from their spacing."""
    values: list[_Value | None] | None = Field(default=None, min_length=1, max_length=MAX_VALUES)
    points: Annotated[list[Point], Field(fail_fast=True)] | None = Field(
        default=None, min_length=1, max_length=MAX_VALUES
    )
    sigma: _Sigma | list[_Sigma] | None = None
    """For `frequency_integral_forecast`: its standard deviation, one for all values or one each."""
    unit: Text | None = None
    issued_at: Moment | None = None
    """When this version became known. The default is the time of arrival."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.points is None:
            missing = [name for name in ("start", "step_seconds", "values") if getattr(self, name) is None]
            if missing:
                raise ValueError(f"give points, or start, step_seconds and values: {missing[0]} is missing")
        elif self.start is not None or self.values is not None:
            raise ValueError("give points, or start and values, but not both")
        count = len(self.points or self.values or [])
        if isinstance(self.sigma, list) and len(self.sigma) != count:
            raise ValueError(f"sigma has {len(self.sigma)} entries for {count} values")
        return self

    def to_upload(self) -> Upload:
        step_ms = None if self.step_seconds is None else round(self.step_seconds * 1000)
        if self.start and self.step_seconds and self.values:
            value = np.array(self.values, dtype=np.float64)
            offsets = np.arange(len(value)) * (self.step_seconds * 1000)
            if to_ms(self.start) + offsets[-1] >= _END_OF_CALENDAR_MS:
                raise InvalidInput("invalid_input", f"values: the series runs past the year {LAST_YEAR}")
            time = to_ms(self.start) + np.round(offsets).astype(np.int64)
            sigma = np.full(len(value), np.nan)
        else:
            points = self.points or []
            time = np.array([to_ms(point.time) for point in points], dtype=np.int64)
            value = np.array([point.value for point in points], dtype=np.float64)
            sigma = np.array([point.sigma for point in points], dtype=np.float64)
        if self.sigma is not None:
            sigma = np.where(np.isnan(sigma), self.sigma, sigma)
        given_sigma = None if np.isnan(sigma).all() else sigma
        return Upload(time, value, step_ms, given_sigma, self.unit, self.issued_at)
