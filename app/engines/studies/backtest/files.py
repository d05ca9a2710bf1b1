"""Replace the files that a case names by their values."""

from typing import Any

import numpy as np

from app.engines.station.config import Station
from app.engines.studies.backtest.case import kind_of
from app.engines.studies.case_files import FileReference, from_file, reading
from app.engines.studies.study import ReadFile, Warn, unwarned
from app.errors import InvalidInput
from app.schema import Notice, Schema, names_a_file, parse_data
from app.series.files import FileOptions, read_file
from app.series.grid import from_ms, with_nulls
from app.series.intake import take_in
from app.series.kinds import SeriesKind
from app.series.samples import Samples

_MOST_PIECES = 1_000_000
FILE_FIELDS = {"series.*": FileOptions.model_fields.keys() - {"positive"}}


class _WithStation(Schema):
    station: Station


def inline_files(fields: Any, read: ReadFile, warn: Warn = unwarned) -> Any:
    """Whatever is malformed is passed on, for the case's own validation to name."""
    series = fields.get("series") if isinstance(fields, dict) else None
    if not isinstance(series, dict):
        return fields
    named = {name: body for name, body in series.items() if names_a_file(body)}
    if not named:
        return fields
    station = parse_data(_WithStation, {"station": fields.get("station")}).station
    inlined = {}
    for name, body in named.items():
        with reading(f"series.{name}", body["file"]):
            inlined[name], warnings = _values(station, name, parse_data(FileReference, body), read)
        for warning in warnings:
            warn(from_file(f"series.{name}", body["file"], warning))
    return {**fields, "series": {**series, **inlined}}


def _values(
    station: Station, name: str, source: FileReference, read: ReadFile
) -> tuple[dict[str, Any], list[Notice]]:
    try:
        expected = station.expectation(kind_of(name))
    except ValueError:
        raise InvalidInput("invalid_input", "not a kind of series.") from None
    intake = take_in(read_file(read(source.file), source, station.timezone, expected=expected), expected)
    if intake.versions is not None and np.unique(intake.versions.time).size < len(intake.versions):
        detail = "the file has several issues for one time, and the newest may be from too late. Set where."
        raise InvalidInput("conflicting_values", detail)
    samples, step_seconds = intake.samples, intake.report.step_seconds
    # An integral is a total for its own interval, and cannot simply be repeated.
    if step_seconds and not expected.kind.is_measured and name != SeriesKind.FREQUENCY_INTEGRAL_FORECAST:
        samples, step_seconds = _in_equal_spans(samples)
    return {"issued_at": source.issued_at, **_as_body(samples, step_seconds)}, intake.report.warnings


def _in_equal_spans(spans: Samples) -> tuple[Samples, float]:
    """A body has one step, and a file may have several, as when a market goes from hours to quarters."""
    step_ms = int(np.gcd.reduce(spans.duration))
    pieces = spans.duration // step_ms
    if not pieces.all() or pieces.sum() > _MOST_PIECES:
        raise InvalidInput("invalid_input", "the intervals have no usable common step. Give step_seconds.")
    within = np.arange(pieces.sum()) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    return Samples.of(
        np.repeat(spans.time, pieces) + within * step_ms, np.repeat(spans.value, pieces)
    ), step_ms / 1000


def _as_body(samples: Samples, step_seconds: float | None) -> dict[str, Any]:
    step_ms, offsets = round((step_seconds or 0) * 1000), samples.time - samples.time[0]
    if step_ms and not (offsets % step_ms).any() and offsets[-1] // step_ms < 10 * len(samples):
        values = np.full(offsets[-1] // step_ms + 1, np.nan)
        values[offsets // step_ms] = samples.value
        return {"start": from_ms(samples.time[0]), "step_seconds": step_seconds, "values": with_nulls(values)}
    pairs = zip(samples.time.tolist(), samples.value.tolist(), strict=True)
    return {
        "step_seconds": step_seconds,
        "points": [{"time": from_ms(t), "value": value} for t, value in pairs],
    }
