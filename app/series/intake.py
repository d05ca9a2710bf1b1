"""From an upload to samples that are fit to store, with a report of what was understood."""

from dataclasses import dataclass, replace
from datetime import datetime, tzinfo

import numpy as np

from app.errors import InvalidInput
from app.schema import Notice, Schema
from app.series.grid import HOUR_MS, Ints, from_ms, in_zone
from app.series.kinds import SeriesKind
from app.series.meters import energy_per_step
from app.series.samples import HOLD_MS, Samples
from app.series.units import (
    PRICE_PER_KWH_BELOW,
    Conversion,
    ask_unit,
    conversion,
    looks_per_kwh,
    stored_unit,
    tidied,
)
from app.series.upload import FileReading, Upload, ask_step
from app.series.versions import newest_spans

_GAPS_LISTED = 20
BAD_SHARE = 0.05
"""Of a log's rows, so many may be left out. More suggest that the file is misread."""
BAD_ROWS_SHOWN = 5


@dataclass(frozen=True)
class Expectation:
    """What a station can plausibly send for one kind."""

    kind: SeriesKind
    lowest: float
    highest: float
    currency: str
    zone: tzinfo
    step_seconds: int

    def show(self, time_ms: int | np.integer) -> datetime:
        return in_zone(from_ms(time_ms), self.zone)


class Gap(Schema):
    start: datetime
    end: datetime


class IntakeReport(Schema):
    kind: SeriesKind
    start: datetime
    end: datetime | None
    """Null when the last value is a limit that stands until it is changed."""
    step_seconds: float | None
    unit: str
    """The unit in which the values are stored."""
    source_unit: str | None
    timezone: str | None
    """The zone in which times without an offset were read."""
    column: str | None
    lowest: float
    highest: float
    accepted: int
    missing: int
    """Entries that had a time and no value."""
    duplicates: int
    rejected: int
    """Bad rows and implausible measurements that were left out."""
    gap_count: int
    gaps: list[Gap]
    """The first twenty."""
    file: FileReading | None
    """Null for a series that was sent in one of the two JSON forms."""
    warnings: list[Notice]


@dataclass(frozen=True)
class Intake:
    samples: Samples
    standing: bool
    """The values are limits, each of which holds until the next."""
    report: IntakeReport
    versions: Samples | None = None
    """Of a forecast whose rows have times of issue, every version. `samples` then holds the newest."""

    def parts(self) -> list["Intake"]:
        """Limits with ends may be followed by one that stands. The two sorts are stored apart."""
        if self.standing or not self.report.kind.is_limit or self.samples.duration[-1] > 0:
            return [self]
        return [
            replace(self, samples=self.samples[:-1]),
            replace(self, samples=self.samples[-1:], standing=True),
        ]


def take_in(upload: Upload, expected: Expectation) -> Intake:
    kind = expected.kind
    if upload.sigma is not None and kind is not SeriesKind.FREQUENCY_INTEGRAL_FORECAST:
        raise InvalidInput("invalid_input", f"sigma: only frequency_integral_forecast has one, not {kind}")
    if np.isnan(upload.value).all():
        place = f"The column {upload.column!r}" if upload.column else "The upload"
        raise InvalidInput("no_values", f"{place} holds no value of {kind}.")
    sent = Samples.of(
        upload.time,
        upload.value,
        0 if upload.duration is None else upload.duration,
        sigma=np.nan if upload.sigma is None else upload.sigma,
        issued=0 if upload.issued is None else upload.issued,
    )
    unique = _without_repeats(sent, expected)
    step_ms, duration = _durations(unique, upload.step_ms, expected)
    convert = conversion(kind, upload.unit, expected.currency)
    timed, remarks = energy_per_step(replace(unique, duration=duration), upload, convert, expected.highest)
    timed = _in_stored_unit(timed, convert, expected)
    present, cautions = _as_meant(timed.where(~np.isnan(timed.value)), upload, expected)
    accepted, warnings = _screened(present, upload, expected)
    samples = accepted if upload.issued is None else newest_spans(accepted[np.argsort(accepted.time)])

    open_ended = kind.is_limit and samples.duration[-1] == 0
    standing = kind.is_limit and not samples.duration.any()
    gaps = [] if standing else _gap_indices(samples, kind)
    report = IntakeReport(
        kind=kind,
        start=expected.show(samples.time[0]),
        end=None if open_ended else expected.show(samples.end[-1]),
        step_seconds=step_ms / 1000 if step_ms else None,
        unit=stored_unit(kind, expected.currency),
        source_unit=upload.unit,
        timezone=upload.timezone,
        column=upload.column,
        lowest=samples.value.min(),
        highest=samples.value.max(),
        accepted=len(accepted),
        missing=len(timed) - len(present),
        duplicates=len(sent) - len(unique),
        rejected=upload.rejected + len(present) - len(accepted),
        gap_count=len(gaps),
        gaps=[
            Gap(start=expected.show(samples.end[i]), end=expected.show(samples.time[i + 1]))
            for i in gaps[:_GAPS_LISTED]
        ],
        file=upload.file,
        warnings=upload.warnings + _milli_warning(upload.unit) + remarks + cautions + warnings,
    )
    # A time of issue that the sender states overrides the file's, so only the newest values are left.
    return Intake(samples, standing, report, None if upload.issued is None or upload.issued_at else accepted)


def commonest(lengths: Ints) -> int:
    """The shortest, in a tie."""
    distinct, counts = np.unique(lengths, return_counts=True)
    return int(distinct[np.argmax(counts)])


def usual_spacing(times: Ints) -> int | None:
    """Of times in any order. None if there is only one."""
    spacings = np.asarray(np.diff(np.sort(times)), np.int64)
    return commonest(spacings[spacings > 0]) if spacings.any() else None


def _without_repeats(sent: Samples, expected: Expectation) -> Samples:
    """In order of time, and within one time in order of issue."""
    if np.all(sent.time[1:] > sent.time[:-1]):
        return sent
    if np.all(sent.time[1:] < sent.time[:-1]):
        return sent[::-1]
    # NaN sorts last, so an empty repeat never hides a value.
    ordered = sent[np.lexsort((sent.value, sent.issued, sent.time))]
    repeat = np.append(False, (np.diff(ordered.time) == 0) & (np.diff(ordered.issued) == 0))
    differs = np.append(False, ordered.value[1:] > ordered.value[:-1])
    if (clash := np.flatnonzero(repeat & differs)).size:
        at = clash[0]
        raise InvalidInput(
            "conflicting_values",
            f"{expected.show(ordered.time[at]).isoformat()} appears twice, with the values "
            f"{ordered.value[at - 1]:g} and {ordered.value[at]:g}.",
        )
    return ordered[~repeat]


def _inferred_step_ms(time: Ints, expected: Expectation) -> int | None:
    """The commonest spacing, or None for readings at instants and limits that stand."""
    spacings = np.diff(time)
    kind = expected.kind
    even = len(time) >= 3 and np.ptp(spacings) == 0
    if kind.is_limit:
        # Closer points are a batch of readings. If they ended with the last, a derating would lapse at once.
        return int(spacings[0]) if even and spacings[0] >= HOLD_MS else None
    if not len(spacings):
        return None if kind.is_measured else expected.step_seconds * 1000
    usual = commonest(spacings)
    if kind.is_measured:
        return usual if usual <= HOLD_MS or (len(time) >= 3 and usual <= HOUR_MS) else None
    if usual > HOUR_MS and usual != expected.step_seconds * 1000:
        raise ask_step(f"The points are {usual / HOUR_MS:g} hours apart, which may be their step or a gap.")
    return usual


def _durations(samples: Samples, stated_ms: int | None, expected: Expectation) -> tuple[int | None, Ints]:
    """The step, and how long each value holds. None reaches past the next."""
    time = samples.time
    if samples.issued.any():
        # Each version has its own spacing, which the others' times do not cut short.
        order, duration = np.argsort(samples.issued, kind="stable"), np.zeros_like(time)
        for rows in np.split(order, np.flatnonzero(np.diff(samples.issued[order])) + 1):
            step_ms = stated_ms or (_inferred_step_ms(np.unique(time), expected) if len(rows) == 1 else None)
            duration[rows] = _durations(replace(samples[rows], issued=0 * rows), step_ms, expected)[1]
        return commonest(duration), duration
    if samples.duration.any():
        duration = np.minimum(np.diff(time, append=samples.end[-1]), samples.duration)
        return commonest(duration[duration > 0]), duration
    step_ms = stated_ms or _inferred_step_ms(time, expected)
    if step_ms is None:
        return None, np.zeros_like(time)
    return step_ms, np.minimum(np.diff(time, append=time[-1] + step_ms), step_ms)


def _in_stored_unit(samples: Samples, convert: Conversion, expected: Expectation) -> Samples:
    converted = replace(
        samples,
        value=convert.apply(samples.value, samples.duration),
        sigma=convert.apply(samples.sigma, samples.duration),
    )
    if expected.kind in (SeriesKind.FREQUENCY, SeriesKind.SOC):
        # These are readings, never means: a coarse step does not make one last longer.
        return replace(converted, duration=np.minimum(samples.duration, HOLD_MS))
    return converted


def _as_meant(samples: Samples, upload: Upload, expected: Expectation) -> tuple[Samples, list[Notice]]:
    """Two habits that are seldom declared: prices per kWh, and mHz from nominal."""
    if upload.file is None:
        return samples, _price_scale_warning(samples, upload, expected)
    convert, values = conversion(expected.kind, upload.unit, expected.currency), samples.value
    is_millihertz = expected.kind is SeriesKind.FREQUENCY and convert.divisor > 1
    if is_millihertz and 0 < np.abs(values).max() <= (expected.highest - expected.lowest) / 2:
        nominal = round((expected.lowest + expected.highest) / 2, 6)
        detail = f"The values were read as deviations from {nominal:g} Hz."
        return replace(samples, value=tidied(values + nominal)), [
            Notice(code="deviation_read", detail=detail)
        ]
    return samples, []


def _milli_warning(unit: str | None) -> list[Notice]:
    """Units are read in capitals or not, but a small m before a capital W is how milliwatts are written."""
    if not unit or "mW" not in unit:
        return []
    detail = f"{unit} was read as {unit.replace('mW', 'MW')}. If milliwatts are meant, set unit to 0.001 W."
    return [Notice(code="unit_assumed", detail=detail)]


def _price_scale_warning(samples: Samples, upload: Upload, expected: Expectation) -> list[Notice]:
    if (
        expected.kind not in (SeriesKind.PRICE, SeriesKind.IMPORT_PRICE)
        or upload.unit
        or not looks_per_kwh(samples.value)
    ):
        return []
    detail = (
        f"Every price is below {PRICE_PER_KWH_BELOW:g}, and was stored as {expected.currency}/MWh. "
        f'If they are per kWh, send them again with the unit "{expected.currency}/kWh".'
    )
    return [Notice(code="prices_look_per_kwh", detail=detail)]


def _screened(samples: Samples, upload: Upload, expected: Expectation) -> tuple[Samples, list[Notice]]:
    """Drop a frequency meter's dropouts, and a log's few spikes. More of them suggest a wrong unit."""
    kind, plausible = expected.kind, (samples.value >= expected.lowest) & (samples.value <= expected.highest)
    if plausible.all():
        return samples, []
    bad, stored = np.flatnonzero(~plausible), stored_unit(kind, expected.currency)
    shown = [
        f"{samples.value[i]:g} at {expected.show(samples.time[i]).isoformat()}" for i in bad[:BAD_ROWS_SHOWN]
    ]
    bounds = f"{expected.lowest:g} to {expected.highest:g} ({stored})"
    # Zero fits every unit, so a night of zeros does not vouch for the day.
    is_few = len(bad) <= BAD_SHARE * np.count_nonzero(samples.value)
    is_few &= len(bad) + upload.rejected <= BAD_SHARE * (len(samples) + upload.rejected)
    if (kind is SeriesKind.FREQUENCY and plausible.any()) or (kind.is_measured and upload.file and is_few):
        detail = f"{len(bad)} of {len(samples)} samples, outside {bounds}, were left out: {', '.join(shown)}."
        return samples[plausible], [Notice(code="samples_rejected", detail=detail)]
    if upload.unit is not None:
        advice = f"Check the value, and that its unit is {upload.unit}."
    elif kind is SeriesKind.SOC:
        advice = 'SOC is a fraction; for percent, send the unit "%".'
    else:
        advice = f"If the values are not in {stored}, send their unit."
    context = ask_unit("", "", kind, expected.currency).context
    raise InvalidInput("value_out_of_range", f"{kind}: {shown[0]} is outside {bounds}. {advice}", context)


def _gap_indices(samples: Samples, kind: SeriesKind) -> list[int]:
    before = np.flatnonzero(np.diff(samples.time) > samples.duration[:-1])
    duration = samples.duration[before]
    hole = samples.time[before + 1] - samples.time[before] - duration
    # Telemetry jitters, so a hole counts once half a step is missing.
    tolerance = np.where(duration > 0, duration // 2, HOLD_MS) if kind.is_measured else 0
    return list(map(int, before[hole > tolerance]))
