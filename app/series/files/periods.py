"""Times of day that are given as numbers: hour 1 to 24, settlement period 1 to 48, or 0015 for 00:15."""

import re
from dataclasses import dataclass

import numpy as np

from app.series.files import words
from app.series.files.frame import Frame
from app.series.files.reading import Reading
from app.series.files.scan import Mask, Scan
from app.series.files.sheet import unreadable
from app.series.files.stamps import Stamps, day_fractions, read_stamps
from app.series.files.time_columns import TimeColumns
from app.series.grid import DAY_MS, HOUR_MS, MINUTE_MS, Ints
from app.series.upload import LABELS, Label, ask, ask_step, quoted


@dataclass(frozen=True)
class Periods:
    clock: Ints
    """Milliseconds into the day."""
    step_ms: int | None = None
    """Set if the numbers count periods. `clock` is then each one's start."""
    label: Label = "start"


def read_periods(frame: Frame, columns: TimeColumns, scan: Scan, start: Stamps, reading: Reading) -> Periods:
    if scan.period is None:
        return Periods(np.maximum(start["clock"], 0).astype(np.int64))
    names, first, rows = [frame.names[i] for i in columns.period], scan.period[:, 0], scan.row
    count, part = first.astype(np.int64), scan.period[:, -1].astype(np.int64)
    if (first % 1 > 0).any():
        return _as_clock(day_fractions(first), first <= 1, rows)
    if len(names) == 2 and words.MINUTE.make_up(names[1]):
        return _as_clock((count * 60 + part) * MINUTE_MS, part < 60, rows)
    # One odd number, such as a total, does not turn the others into clock times.
    high = np.sort(count)[-2 if len(count) > 10 else -1]
    if high > 2400:
        seconds = count // 10_000 * 3600 + count // 100 % 100 * 60 + count % 100
        return _as_clock(seconds * 1000, (count // 100 % 100 < 60) & (count % 100 < 60), rows)
    if high >= 100 and (count % 100 < 60).all():
        return _as_clock((count // 100 * 60 + count % 100) * MINUTE_MS, count >= 0, rows)
    base = _first_number(count, names[0], reading)
    label: Label = "end" if base else "start"
    if len(names) == 2:
        if part.min() != 1 or part.max() not in (1, 2, 4, 6, 12):
            raise unreadable(f"The column {names[1]!r} does not divide the hour into 2, 4, 6 or 12.")
        step_ms = HOUR_MS // int(part.max())
        return Periods((count - base) * HOUR_MS + (part - 1) * step_ms, step_ms, label)
    most = int(count.max()) - base + 1
    step_ms = _step_ms(most, names[0], len(np.unique(start["date"], axis=0)), not columns.date, reading)
    origin = _origin(columns.title_clock, most, step_ms, names[0], reading)
    return Periods(origin + (count - base) * step_ms, step_ms, label)


def _as_clock(clock: Ints, valid: Mask, rows: Ints) -> Periods:
    if not (valid := valid & (clock <= DAY_MS)).all():
        raise unreadable(f"Row {rows[np.argmin(valid)]}: the time of day does not exist.")
    return Periods(clock)


def _first_number(count: Ints, name: str, reading: Reading) -> int:
    low, high, label = count.min(), count.max(), reading.options.label
    if low == 0 or (low == 1 and high >= 24):
        return int(low)
    if label or words.END.occur_in(name) or words.START.occur_in(name):
        return int(label == "end" if label else words.END.occur_in(name))
    cause = f"The periods run from {low} to {high}, so it is not clear how they are numbered."
    advice = "Set label to start if a day's first is 0, or to end if it is 1."
    if low != 1 and high not in (24, 48, 96):
        raise ask("ambiguous_label", cause, "label", LABELS, advice)
    if high < 23 and words.HOUR.occur_in(name):
        reading.warn("label_assumed", f"{cause} Hour 1 was read as the first of the day. {advice}")
    return 1


def _step_ms(most: int, name: str, days: int, runs_on: bool, reading: Reading) -> int:
    """From the parameter or the header. A count alone cannot tell a whole day from half of one."""
    if reading.options.step_seconds:
        return round(reading.options.step_seconds * 1000)
    if minutes := re.search(r"(?i)\b([1-9]\d?)[ -]?min", words.apart(name)):
        return int(minutes[1]) * MINUTE_MS
    for kind, parts in ((words.HALF, 2), (words.QUARTER, 4), (words.HOUR, 1)):
        if kind.occur_in(name) and most <= 25 * parts:
            return HOUR_MS // parts
    cause = f"A day has up to {most} numbered periods, and {quoted(name)} does not say how long they are."
    for a_day in (24, 48, 96, 144, 288, 1440):
        is_unlikely = a_day == 24 and days == 1 and words.SETTLEMENT.occur_in(name)
        is_unlikely |= runs_on and words.HOUR.occur_in(name)
        if most in (a_day, a_day * 23 // 24, a_day * 25 // 24) and not is_unlikely:
            detail = f"{cause} They were read as a whole day, of {1440 // a_day} minutes each."
            reading.warn("step_assumed", f"{detail} Give step_seconds if that is wrong.")
            return DAY_MS // a_day
    raise ask_step(cause)


def _origin(written: str, most: int, step_ms: int, name: str, reading: Reading) -> int:
    """Where the count starts, if the title has a time of day. That may also be the time of printing."""
    clock = int(read_stamps([written])["clock"][0])
    if clock <= 0:
        return 0
    is_first = abs(most * step_ms - DAY_MS) > HOUR_MS and not words.HOUR.occur_in(name) and clock != step_ms
    origin = clock - step_ms * (reading.options.label == "end") if is_first else 0
    first = "it" if origin else "midnight"
    detail = f"The title has the time {written}, and the periods were counted from {first}."
    reading.warn("start_assumed", f"{detail} If that is wrong, give each row its time.")
    return origin
