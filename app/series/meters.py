"""A meter's running total, turned into the energy of each step."""

import re

import numpy as np

from app.errors import InvalidInput
from app.schema import Notice
from app.series.grid import DAY_MS, HOUR_MS, from_ms
from app.series.samples import Samples
from app.series.units import Conversion
from app.series.upload import Upload, ask_step

_SAYS_TOTAL = re.compile(
    r"(?i)cumul|kumul|running|lifetime|counter|register|reading|z(?:ä|ae)hler|累计|累積|積算|示[数值]|表底"
)


def energy_per_step(
    samples: Samples, upload: Upload, convert: Conversion, highest_mw: float
) -> tuple[Samples, list[Notice]]:
    per_step, notices = _from_total(samples, upload, convert, highest_mw)
    if convert.energy_per_step and per_step is samples and upload.duration is None:
        notices += _check_spacing(samples, upload)
    return per_step, notices


def _check_spacing(samples: Samples, upload: Upload) -> list[Notice]:
    """Energy is divided by the step, so a run of rows at another spacing may give the wrong power."""
    time, step_ms = np.unique(samples.time), samples.duration.max()
    spacing = np.diff(time)
    if len(spacing) < 3 or not step_ms:
        return []
    is_alike = np.abs(np.diff(spacing)) <= 0.1 * spacing[1:]
    # Two gaps of one length may meet by chance. Three seldom do.
    runs = np.flatnonzero(is_alike[:-1] & is_alike[1:] & (np.abs(spacing[:-2] - step_ms) > 0.25 * step_ms))
    if not runs.size:
        return []
    at = runs[np.argmax(spacing[runs] > step_ms)]
    cause = (
        f"The energy is per step of {step_ms / 1000:g} s, but from {from_ms(time[at]):%Y-%m-%d %H:%M} UTC "
        f"the rows are {spacing[at] / 1000:g} s apart. If the step changes there, send each part by itself."
    )
    if spacing[at] > step_ms and not upload.step_ms:
        raise ask_step(f"{cause} Otherwise rows are missing.")
    return [Notice(code="step_changes", detail=cause)]


def _from_total(
    samples: Samples, upload: Upload, convert: Conversion, highest_mw: float
) -> tuple[Samples, list[Notice]]:
    """A total is known by its unit, or else in a file by its header or by how it rises."""
    if not convert.energy_per_step or upload.issued is not None or convert.is_total is False:
        return samples, []
    if not convert.is_total and upload.file is None:
        return samples, []
    readings = _without_dropouts(samples.where(~np.isnan(samples.value)))
    if convert.is_total:
        return _differences(readings, upload), []
    value, moves = readings.value, np.diff(readings.value)
    rises, span_ms = (moves > 0).sum(), np.ptp(readings.time) if len(value) else 0
    # A total falls only when it is reset, which a day's counter is each night.
    resets = (moves < 0) & (value[1:] < value[:-1] / 2)
    never_falls = (moves < 0).sum() == resets.sum() <= min(span_ms // DAY_MS + 1, rises / 4)
    if not rises or not never_falls or len(readings) < 0.95 * np.count_nonzero(~np.isnan(samples.value)):
        return samples, []
    too_high = value / convert.divisor > highest_mw * np.median(np.diff(readings.time)) / HOUR_MS
    is_sure = _SAYS_TOTAL.search(upload.column or "") or (too_high.all() and len(value) > 2)
    # The output of PV rises all morning too, but it does not stay up, or dwarf its own changes.
    stays_up = span_ms >= 20 * HOUR_MS or value.min() > 100 * moves.max()
    if is_sure or (rises >= 8 and (too_high.any() or stays_up)):
        detail = "The energy was read as a meter's running total, and its differences were stored."
        advice = f"Set unit to '{upload.unit} per step' if that is wrong."
        return _differences(readings, upload), [
            Notice(code="running_total_read", detail=f"{detail} {advice}")
        ]
    detail = "The energy never falls, and was read per step. "
    detail += f"If it is a running total, set unit to '{upload.unit} total'."
    return samples, [Notice(code="looks_cumulative", detail=detail)] * bool(rises >= 3)


def _without_dropouts(readings: Samples) -> Samples:
    """A meter that does not answer is logged as zero, and then goes on from where it was."""
    value = readings.value
    falls = np.flatnonzero(value[1:] < value[:-1] / 2) + 1
    keep = np.ones(len(value), bool)
    for first in falls[:10_000].tolist():
        after = first + int(np.argmax(value[first : first + 1000] != value[first]))
        keep[first:after] &= value[after] < value[first - 1]
    spikes = (value[1:-1] > 2 * value[2:]) & (value[2:] >= value[:-2]) & (value[:-2] > 0)
    keep[1:-1] &= ~spikes
    return readings.where(keep)


def _differences(readings: Samples, upload: Upload) -> Samples:
    """What happened during a reset, or in each step of a gap, is not known."""
    energy, spacing = np.round(np.diff(readings.value), 9), np.diff(readings.time)
    if not (energy >= 0).any():
        raise InvalidInput("no_values", "A running total needs two readings, of which the later is no lower.")
    is_known = (energy >= 0) & (spacing <= 1.5 * max(np.median(spacing), upload.step_ms or 0))
    # The reading of an interval is taken at its end.
    is_at_end = upload.duration is not None or (upload.file is not None and upload.file.label == "end")
    time = readings.end if is_at_end else readings.time
    return Samples.of(time[:-1], np.where(is_known, energy, np.nan), spacing)
