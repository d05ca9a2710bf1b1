"""A column of a file as a plain list of numbers, with one for each step of a study."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from app.errors import InvalidInput
from app.schema import Notice
from app.series.files import FileOptions, read_file, read_undated
from app.series.files.zones import zone_of
from app.series.grid import Floats, Ints, from_ms, in_zone
from app.series.intake import Expectation, take_in, usual_spacing
from app.series.kinds import SeriesKind
from app.series.resample import step_means, step_minima
from app.series.upload import Upload

_MAX_STEPS = 3_000_000
_LARGEST = 1e15
_ANY_KIND = SeriesKind.RENEWABLE_FORECAST
# One zone for each rule of summer time. A list needs only the order and the spacing of its rows.
_SUMMER_TIME_RULES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York", "Australia/Sydney"),
    *("Pacific/Auckland", "America/Santiago", "Asia/Jerusalem", "Africa/Cairo"),
)


@dataclass(frozen=True)
class Wanted:
    """What the list is to hold."""

    kind: SeriesKind | None
    """It settles the unit. With none, the numbers are taken as they are, and a percentage as a fraction."""
    step_seconds: float | None
    """None if the list is not by step."""
    currency: str | None = None
    name: str = "the list"
    """What messages call it."""


@dataclass(frozen=True)
class Column:
    values: list[float]
    start: datetime | None
    """It has a zone only if the file or the parameters settle one. None if the file has no dates."""
    warnings: list[Notice]


def read_column(content: bytes, options: FileOptions, wanted: Wanted) -> Column:
    def renamed(detail: str) -> str:
        """The reader speaks of the kind of series that stands in for the list."""
        kind = wanted.kind or _ANY_KIND
        return re.sub(rf"(?<= of ){kind}\b|^{kind}(?=:)", lambda _: wanted.name, detail)

    try:
        column = _read_column(content, options, wanted)
        return replace(
            column, warnings=[Notice(code=n.code, detail=renamed(n.detail)) for n in column.warnings]
        )
    except InvalidInput as error:
        if error.code != "currency_mismatch":
            raise InvalidInput(error.code, renamed(error.detail), error.context) from None
        detail = "The file names a currency, and the case has none. Set the case's currency."
        if currency := wanted.currency:
            detail = f"The prices are not in {currency}, the case's currency. Convert them, or set unit."
        raise InvalidInput(error.code, detail) from None


def _read_column(content: bytes, options: FileOptions, wanted: Wanted) -> Column:
    step_seconds = wanted.step_seconds or 3600
    expected = Expectation(
        wanted.kind or _ANY_KIND,
        *(-_LARGEST, _LARGEST),
        currency=wanted.currency or "",
        zone=zone_of("UTC"),
        step_seconds=round(step_seconds),
    )
    hints = expected if wanted.kind else None
    undated = read_undated(content, options, step_seconds, hints)
    upload = _without_empty_end(undated) if undated else _read_dated(content, options, hints)
    if wanted.kind is not SeriesKind.PRICE and any(n.code == "column_chosen" for n in upload.warnings):
        # A power may be any of several things. With no kind to go by, the reader asks which column.
        return _read_column(content, options, replace(wanted, kind=None))
    if wanted.kind is None:
        upload = replace(upload, value=upload.value / (100 if upload.unit == "%" else 1), unit=None)
    step_ms = upload.step_ms or usual_spacing(upload.time) or round(1000 * step_seconds)
    zone = zone_of(upload.timezone or "UTC")
    intake = take_in(replace(upload, step_ms=step_ms), replace(expected, zone=zone))

    def wall_clock(time_ms: int) -> datetime:
        return in_zone(from_ms(time_ms), zone).replace(tzinfo=None)

    spans, start = intake.samples, int(upload.time.min())
    end = max(int(spans.end[-1]), int(upload.time.max()) + 1)
    # Each span must begin where the one before it ends.
    if (holes := np.flatnonzero(np.append(spans.time, end) != np.append(start, spans.end))).size:
        at = int(np.append(start, spans.end)[holes[0]])
        place = f"number {(at - start) // step_ms + 1}" if undated else f"for {wall_clock(at):%Y-%m-%d %H:%M}"
        raise InvalidInput("missing_values", f"The value {place} is missing, and a list can have no gaps.")
    # A shift in time does not change a list.
    warnings = [n for n in intake.report.warnings if n.code not in ("timezone_assumed", "label_assumed")]
    values = spans.value
    if wanted.step_seconds and (spans.duration != round(1000 * step_seconds)).any():
        edges = _edges(start, end, step_ms, step_seconds)
        is_limit = expected.kind.is_limit
        values = step_minima(spans, edges, np.inf) if is_limit else step_means(spans, edges)
        warnings = [*warnings, _conversion_notice(spans.duration, step_seconds, is_limit)]
    is_placed = not upload.timezone or all(n.code != "timezone_assumed" for n in upload.warnings)
    first = in_zone(from_ms(start), zone) if is_placed else wall_clock(start)
    return Column(values.tolist(), None if undated else first, warnings)


def _read_dated(content: bytes, options: FileOptions, expected: Expectation | None) -> Upload:
    """With no zone given, a skipped or repeated hour is a clock change if some zone has one at that time."""

    def read_in(zone: str) -> Upload:
        try:
            return read_file(content, options, zone, expected=expected)
        except InvalidInput as error:
            if error.code != "ambiguous_label":
                raise
            return read_file(content, options.model_copy(update={"label": "start"}), zone, expected=expected)

    try:
        upload = read_in("UTC")
        if options.timezone or upload.timezone != "UTC" or _is_unbroken(upload):
            return upload
    except InvalidInput as error:
        if options.timezone or error.code not in ("conflicting_values", "nonexistent_time"):
            raise
    readable = []
    for zone in _SUMMER_TIME_RULES:
        with suppress(InvalidInput):
            readable.append(read_in(zone))
            if _is_unbroken(readable[-1]):
                return readable[-1]
    # The file has a true gap or clash. The reading with the fewest breaks names the right one.
    with suppress(InvalidInput):
        readable.insert(0, read_in("UTC"))
    return min(readable, key=_breaks) if readable else read_in("UTC")


def _breaks(upload: Upload) -> int:
    """How many values do not begin where the one before ends. An empty value is a break too."""
    order = np.argsort(upload.time, kind="stable")
    usual = upload.step_ms or usual_spacing(upload.time)
    lengths = usual if upload.duration is None else upload.duration[order][:-1]
    return int((np.diff(upload.time[order]) != lengths).sum() + np.isnan(upload.value).sum())


def _is_unbroken(upload: Upload) -> bool:
    return _breaks(upload) == 0


def _without_empty_end(upload: Upload) -> Upload:
    """A column may be shorter than those beside it."""
    filled = np.flatnonzero(~np.isnan(upload.value))
    if not filled.size or (count := int(filled[-1]) + 1) == len(upload.value):
        return upload
    detail = f"The column ends after {count} of the table's {len(upload.value)} rows."
    values: Floats = upload.value[:count]
    return replace(
        upload,
        time=upload.time[:count],
        value=values,
        step_ms=usual_spacing(upload.time),
        warnings=[*upload.warnings, Notice(code="short_column", detail=detail)],
    )


def _edges(start_ms: int, end_ms: int, file_step_ms: int, step_seconds: float) -> Ints:
    step_ms = round(1000 * step_seconds)
    count, rest = divmod(end_ms - start_ms, step_ms)
    if rest or count > _MAX_STEPS:
        fault = "not a whole number of" if rest else f"more than {_MAX_STEPS:,} of"
        raise InvalidInput(
            "step_mismatch",
            f"The file covers {(end_ms - start_ms) / 3.6e6:g} hours in steps of {file_step_ms / 1000:g} s. "
            f"That is {fault} the case's steps of {step_seconds:g} s.",
        )
    return start_ms + step_ms * np.arange(count + 1, dtype=np.int64)


def _conversion_notice(durations_ms: Ints, step_seconds: float, is_limit: bool) -> Notice:
    steps = " and ".join(f"{length / 1000:g}" for length in np.unique(durations_ms)[:5])
    detail = (
        f"The file has steps of {steps} s. Each of the case's steps of {step_seconds:g} s "
        f"takes the {'lowest value' if is_limit else 'mean'} over its time."
    )
    return Notice(code="step_converted", detail=detail)
