"""Times of day that are given as numbers: hour 1 to 24, settlement period 1 to 48, or 0015 for 00:15."""

import re

import numpy as np

from app.series.files import words
from app.series.files.clocks import Placed, days_in_zone, place
from app.series.files.scan import Scan
from app.series.files.sheet import unreadable
from app.series.files.stamps import NO_FOLD, NO_OFFSET, days_in_ms, read_stamps
from app.series.files.zones import ask_timezone, may_be_clock_change
from app.series.grid import DAY_MS, HOUR_MS, MINUTE_MS, Floats, Ints
from app.series.upload import LABELS, ask, ask_step, quoted


def read_as_clock(scan: Scan, period: Floats) -> bool:
    """Numbers that are clock times, and do not count periods, become the stamps' times of day."""
    first, count, part = period[:, 0], period[:, 0].astype(np.int64), period[:, -1].astype(np.int64)
    # One odd number, such as a total, does not turn the others into clock times.
    high = np.sort(count)[-2 if len(count) > 10 else -1]
    if (first % 1 > 0).any():
        clock, is_valid = days_in_ms(first, 5).astype(np.int64), first <= 1
    elif any(column.is_called(words.MINUTE) for column in scan.times.period[1:]):
        clock, is_valid = (count * 60 + part) * MINUTE_MS, part < 60
    elif high > 2400 or (high >= 100 and (count % 100 < 60).all()):
        digits = count if high > 2400 else count * 100
        hour, minute, second = digits // 10_000, digits // 100 % 100, digits % 100
        clock, is_valid = ((hour * 60 + minute) * 60 + second) * 1000, (minute < 60) & (second < 60)
    else:
        return False
    if (is_bad := ~is_valid | (clock > DAY_MS)).any():
        raise unreadable(f"Row {scan.first_row(is_bad)}: the time of day does not exist.")
    scan.start["clock"] = clock
    return True


def place_periods(scan: Scan, period: Floats) -> Placed:
    count, part = period[:, 0].astype(np.int64), period[:, -1].astype(np.int64)
    header = scan.times.period[0].header
    base = _first_number(scan, count, header)
    scan.label = "end" if base else "start"
    if parts := scan.times.period[1:]:
        if part.min() != 1 or part.max() not in (1, 2, 4, 6, 12):
            raise unreadable(f"The column {parts[0]} does not divide the hour into 2, 4, 6 or 12.")
        scan.step_ms = HOUR_MS // int(part.max())
        return _place(scan, (count - base) * HOUR_MS + (part - 1) * scan.step_ms)
    most = int(count.max()) - base + 1
    scan.step_ms = step_ms = scan.step_ms or _step_ms(scan, most, header)
    return _place(scan, _origin(scan, most, step_ms, header) + (count - base) * step_ms)


def _first_number(scan: Scan, count: Ints, header: str) -> int:
    low, high, label = count.min(), count.max(), scan.options.label
    if low == 0 or (low == 1 and high >= 24):
        return int(low)
    if label:
        return int(label == "end")
    if words.END.occur_in(header) or words.START.occur_in(header):
        return int(words.END.occur_in(header))
    cause = f"The periods run from {low} to {high}, so it is not clear how they are numbered."
    advice = "Set label to start if a day's first is 0, or to end if it is 1."
    if low != 1 and high not in (24, 48, 96):
        raise ask("ambiguous_label", cause, "label", LABELS, advice)
    has_23_hours = high == 23 and may_be_clock_change(scan.day * DAY_MS).all()
    if high < 24 and not has_23_hours and words.HOUR.occur_in(header):
        scan.reading.warn("label_assumed", f"{cause} Hour 1 was read as the first of the day. {advice}")
    return 1


def _step_ms(scan: Scan, most: int, header: str) -> int:
    """From the header if it can be. A count alone cannot tell a whole day from half of one."""
    if minutes := re.search(r"(?i)\b([1-9]\d?)[ -]?min", words.apart(header)):
        return int(minutes[1]) * MINUTE_MS
    for kind, parts in ((words.HALF, 2), (words.QUARTER, 4), (words.HOUR, 1)):
        if kind.occur_in(header) and most <= 25 * parts:
            return HOUR_MS // parts
    cause = f"A day has up to {most} numbered periods, and {quoted(header)} does not say how long they are."
    for a_day in (24, 48, 96, 144, 288, 1440):
        is_unlikely = a_day == 24 and np.ptp(scan.day) == 0 and words.SETTLEMENT.occur_in(header)
        is_unlikely |= not scan.times.date and words.HOUR.occur_in(header)
        if most in (a_day, a_day * 23 // 24, a_day * 25 // 24) and not is_unlikely:
            detail = f"{cause} They were read as a whole day, of {1440 // a_day} minutes each."
            scan.reading.warn("step_assumed", detail, "step_seconds")
            return DAY_MS // a_day
    raise ask_step(cause)


def _origin(scan: Scan, most: int, step_ms: int, header: str) -> int:
    """Where the count starts, if the title has a time of day. That may also be the time of printing."""
    if (clock := int(read_stamps([scan.times.title_clock])["clock"][0])) <= 0:
        return 0
    is_whole_day = abs(most * step_ms - DAY_MS) <= HOUR_MS
    if is_whole_day or words.HOUR.occur_in(header) or clock == step_ms:
        origin = 0
    else:
        origin = clock - step_ms if scan.options.label == "end" else clock
    first = "it" if origin else "midnight"
    detail = f"The title has the time {scan.times.title_clock}, and the periods were counted from {first}."
    scan.reading.warn("start_assumed", f"{detail} If that is wrong, give each row its time.")
    return origin


def _place(scan: Scan, clock: Ints) -> Placed:
    """When the clocks change, some publishers count the hours to 23 or 25, and others keep to the clock."""
    midnight, length = days_in_zone(scan.day, scan.zone)
    is_counted = np.zeros(len(clock), bool)
    if not scan.times.date and clock.max() >= DAY_MS + HOUR_MS:
        # Under one date in a title, the count may go on over several days.
        return Placed(scan.day * DAY_MS + clock, midnight + clock, is_counted, is_counted)
    placed = place(scan, scan.day * DAY_MS + np.minimum(clock, 2 * DAY_MS))
    for rows in (scan.day == day for day in np.unique(scan.day[length != DAY_MS])):
        filled, day_ms = clock[rows & scan.has_value], length[rows][0]
        if day_ms < DAY_MS:
            skips_an_hour = (np.diff(np.unique(filled[filled <= 4 * HOUR_MS])) > HOUR_MS).any()
            is_counted[rows] = (filled < day_ms).all() and not (skips_an_hour and filled.max() < 22 * HOUR_MS)
        else:
            is_counted[rows] = (filled >= DAY_MS).any() and (scan.start["fold"][rows] == NO_FOLD).all()
    beyond = clock >= np.where(is_counted, length, DAY_MS)
    if (extra := beyond & scan.has_value).any():
        cause = f"Row {scan.first_row(extra)} has more periods than its day has in {scan.zone}."
        if clock[extra].max() < DAY_MS + HOUR_MS and may_be_clock_change(scan.day[extra] * DAY_MS).all():
            raise ask_timezone("nonexistent_time", cause, scan.zone)
        raise ask_step(f"{cause} They may be shorter than they were read.", "nonexistent_time")
    is_counted &= scan.start["offset"] == NO_OFFSET
    time = np.where(is_counted, midnight + clock, placed.time)
    return Placed(placed.wall, time, (placed.skipped & ~is_counted) | beyond, placed.unsure & ~is_counted)
