"""From the fields of times to instants: when a value starts, how long it holds, and when it was issued."""

import re

import numpy as np

from app.series.files import clocks, words
from app.series.files.dates import NO_DAY, day_numbers
from app.series.files.periods import place_periods, read_as_clock
from app.series.files.scan import Scan
from app.series.files.sheet import unreadable
from app.series.files.stamps import NO_CLOCK, NO_DATE, NO_OFFSET, Stamps
from app.series.files.zones import both_passes, zones_named_in
from app.series.grid import DAY_MS, HOUR_MS, MINUTE_MS, Ints
from app.series.intake import usual_spacing
from app.series.kinds import SeriesKind
from app.series.upload import LABELS, Label, ask, ask_step, quoted

# With a date after it, such a phrase is about the report's own period.
_SAYS_ENDS = re.compile(
    r"(?:(?:hour|interval|period)s?[- ]end(?:ing|ed)?\b|end of (?:the |each )?(?:hour|interval|period)|"
    r"intervall ?ende|ende des intervalls|时段 ?结束)(?!\W*(?:\w+ )?\d)",
    re.IGNORECASE,
)
# In the same line as a word for a time. With a date after it, it is about the report's own period.
_HINTS_AT_ENDS = re.compile(
    r"(?i)^(?=.*(?:stamp|stempel|horodat|\btimes?\b|zeit|p[eé]riod|interval|label|时间|时刻|时段))"
    r".*?(\b(?:ends?|ending|ended|ende|fin|fine|final|fim|einde?|right|rechts)\b|结束|截止|末)(?!.{0,20}\d{4})"
)
_LOOKS_BACK = re.compile(
    r"(?i)(?:preceding|previous|past|prior)[ _](?:\d+[ _-]?)?(?:half[ _-]|quarter[ _-])?"
    r"(?:hour(?!s)|interval|period|min(?:utes?)?\b)"
)


def resolve_times(scan: Scan) -> None:
    """An empty row at a time that never was is dropped."""
    _take_ends_as_offsets(scan)
    if (scan.start["offset"] == NO_OFFSET).any():
        scan.timezone = clocks.choose_zone(scan)
    if scan.period is None or read_as_clock(scan, scan.period):
        placed = _place_stamps(scan)
    else:
        placed = place_periods(scan, scan.period)
    clocks.check_placed(scan, placed)
    header = scan.times.header
    if scan.reading.is_forecast and words.ISSUE.occur_in(header) and not scan.options.time_column:
        detail = f"{quoted(header)} may be a time of issue, and was read as the time of the values."
        scan.reading.warn("start_assumed", detail)
    scan.time, scan.issued = placed.time, None if scan.issue is None else _issued(scan, scan.issue)
    scan.keep(~placed.skipped)


def _take_ends_as_offsets(scan: Scan) -> None:
    """In "2025-01-31 10:00-05:00", what looks like an end is an offset if every row has the same one."""
    if scan.end is None or (scan.end["form"] != NO_DATE).any():
        return
    starts, ends = np.unique(scan.start["clock"]), np.unique(scan.end["clock"])
    if 0 < ends[0] <= ends[-1] <= min(12 * HOUR_MS, ends[0] + HOUR_MS) and len(ends) < min(len(starts), 3):
        scan.start["offset"], scan.end = -(scan.end["clock"] // MINUTE_MS), None


def _place_stamps(scan: Scan) -> clocks.Placed:
    if scan.fraction_ms is not None:
        scan.start["clock"] = np.maximum(scan.start["clock"], 0) + np.rint(scan.fraction_ms)
    if scan.end is None:
        _close_days(scan)
    wall = clocks.wall_time(scan.day, scan.start)
    _check_dates_turn(scan, wall)
    lengths = None if scan.end is None else _lengths(scan, wall, scan.end)
    if lengths is not None and _are_intervals(scan, wall, lengths):
        placed = clocks.place(scan, wall)
        scan.duration = None if scan.step_ms else _durations(scan, placed, lengths)
        return placed
    # Two times that are no interval are one instant, and one of them is headed as an end.
    is_end = lengths is not None and not words.START.occur_in(scan.times.header)
    scan.label = scan.options.label or ("end" if is_end else _label(scan, wall))
    if scan.label == "start":
        # A date lasts for its day. With another spacing than a day, it does not say how long its value holds.
        if not scan.step_ms and (scan.start["clock"] == NO_CLOCK).all() and usual_spacing(scan.day) == 1:
            scan.duration = clocks.days_in_zone(scan.day, scan.zone)[1]
        return clocks.place(scan, wall)
    scan.step_ms = scan.step_ms or usual_spacing(wall)
    if scan.step_ms is None:
        raise ask_step("The time marks the end of an interval whose length is not known.")
    return clocks.place_ends(scan, wall, scan.step_ms)


def _close_days(scan: Scan) -> None:
    """A 0:00 that follows 23:45 under the same date is that day's 24:00."""
    order = clocks.order_of(scan.start["clock"])
    day, clock = scan.day[order], scan.start["clock"][order]
    closes = (clock[2:] == 0) & (day[2:] == day[1:-1]) & (2 * clock[1:-1] - clock[:-2] == DAY_MS)
    if closes.sum() == (clock <= 0).sum():
        clock[2:][closes] = DAY_MS


def _check_dates_turn(scan: Scan, wall: Ints) -> None:
    """A night shift or a trading day under one date would put its small hours on the wrong day."""
    is_leap = np.abs(np.diff(scan.start["clock"])) >= DAY_MS - HOUR_MS
    leaps = np.flatnonzero(is_leap & (scan.day[1:] == scan.day[:-1]))
    if not leaps.size or len(wall) < 3 or len(np.unique(wall)) < len(wall):
        return
    moves = np.diff(wall)
    for at in leaps.tolist():
        beside = moves[at - 1 if at else 1]
        if moves[at] == beside - np.sign(beside) * DAY_MS:
            cause = f"Row {scan.row[at + 1]}: the time passes midnight and the date does not change."
            raise unreadable(f"{cause} Give each row its calendar date.")


def _label(scan: Scan, wall: Ints) -> Label:
    header, clock = scan.times.header, scan.start["clock"]
    if words.is_end(header) or (clock.max() == DAY_MS and clock.min() > 0):
        return "end"
    if scan.reading.kind in (SeriesKind.FREQUENCY, SeriesKind.SOC) or words.START.occur_in(header):
        return "start"
    step, first, last = usual_spacing(wall) or 0, int(wall.min()), int(wall.max())
    is_local = (scan.start["offset"] == NO_OFFSET).all()
    starts_late = is_local and first % DAY_MS == step and 5 * MINUTE_MS <= step <= HOUR_MS
    cause = next((said[0] for line in scan.titles if (said := _SAYS_ENDS.search(words.apart(line)))), None)
    if cause:
        cause = f"The file says {quoted(cause)}, so its times seem to mark interval ends."
    elif starts_late and not last % DAY_MS and len(wall) >= 23:
        span = f"from {clocks.shown(first)} to {clocks.shown(last)}"
        cause = f"The times {span} are whole days if they mark interval ends."
        if step == HOUR_MS:
            # Whole days in UTC look just the same in Central European Time.
            raise ask("ambiguous_label", cause, "label", LABELS)
    if cause:
        scan.reading.warn("label_inferred", f"{cause} They were read so.", "label")
        return "end"
    unknown = words.left_over(zones_named_in(header)[1], *words.ABOUT_TIME)
    unknown += _LOOKS_BACK.findall(" ".join([*scan.frame.headers, *scan.titles]))
    unknown += [line for line in scan.titles if _HINTS_AT_ENDS.search(words.apart(line))]
    if unknown or starts_late:
        cause = (
            f"The file says {quoted(unknown[0])}" if unknown else "The first time is one step past midnight"
        )
        scan.reading.warn("label_assumed", f"{cause}. Each time was read as a start.", "label to end")
    return "start"


def _lengths(scan: Scan, wall: Ints, end: Stamps) -> Ints:
    """From each start to its end. `NO_DAY` where there is none."""
    is_dated, has_offset = end["form"] != NO_DATE, end["offset"] != NO_OFFSET
    end_day = np.where(is_dated, day_numbers(end, scan.date_order), scan.day)
    end_wall = clocks.wall_time(end_day, end)
    # An end of 0:00 on the day of its start is that day's 24:00, unless both are one instant with its date.
    is_early = np.where(is_dated, end_wall < wall, end_wall <= wall)
    end_wall[is_early & (end["clock"] == 0) & (end_day == scan.day)] += DAY_MS
    length = end_wall - wall
    if has_offset.any():
        exact = clocks.by_own_offset(end_wall, end) - clocks.place(scan, wall).time
        length = np.where(has_offset, exact, length)
    # "00:00 - 00:59" and "00:00:00 - 00:14:59" name the last minute or second.
    length += np.where(length % MINUTE_MS == 59_000, 1000, 0) + np.where(length % MINUTE_MS == 59_999, 1, 0)
    length += np.where((length % (15 * MINUTE_MS) == 14 * MINUTE_MS) & ~has_offset, MINUTE_MS, 0)
    return np.where((end_day != NO_DAY) & (is_dated | (end["clock"] != NO_CLOCK)), length, NO_DAY)


def _are_intervals(scan: Scan, wall: Ints, lengths: Ints) -> bool:
    """Not so if the two times are one instant, perhaps in two zones."""
    known, times, label = lengths[lengths != NO_DAY], scan.times, scan.options.label
    if known.size and not known.any():
        return False
    is_start = times.is_interval or any(column.says(words.START) for column in times.start)
    usual = np.median(known) if known.size else 1
    if not is_start and not 0 < usual <= 1.5 * (usual_spacing(wall) or usual):
        if label:
            return False
        cause = f"{times.start[-1]} and {times.end[-1]} are not the start and end of one step."
        advice = "They may be one time in two zones. Set label to start or end, for the first of them."
        raise ask("ambiguous_label", cause, "label", LABELS, advice)
    if known.size and known.max() <= 0:
        cause = "The intervals do not end after they start."
        raise scan.frame.ask_column(cause, "time_column", scan.frame.timed)
    if label == "end":
        if scan.options.time_column and not is_start:
            return False
        detail = "The file gives each interval's start and end, so label was not used."
        scan.reading.warn("label_ignored", detail)
    return True


def _durations(scan: Scan, placed: clocks.Placed, lengths: Ints) -> Ints | None:
    kind, sound = scan.reading.kind, lengths > 0
    if not sound.any():
        return None
    # The last limit may have no end, and then stands until further notice.
    stands = (lengths == NO_DAY) & (placed.time == placed.time.max()) & bool(kind and kind.is_limit)
    # Publishers often get the end wrong where the clocks change. Such a row lasts as long as the one before.
    neighbour = np.maximum.accumulate(np.where(sound, np.arange(len(lengths)), int(np.argmax(sound))))
    return np.where(stands, 0, lengths[neighbour])


def _issued(scan: Scan, issue: Stamps) -> Ints:
    header, day = " ".join(c.header for c in scan.times.issue), day_numbers(issue, scan.date_order)
    if (is_missing := (day == NO_DAY) & scan.has_value).any():
        raise unreadable(f"Row {scan.first_row(is_missing)} has no time of issue in {quoted(header)}.")
    wall, is_local = clocks.wall_time(np.maximum(day, 0), issue), issue["offset"] == NO_OFFSET
    named = zones_named_in(header)[0]
    zone = next(iter(named), scan.options.timezone or scan.zone)
    if (issue["clock"] == NO_CLOCK).all():
        detail = f"{quoted(header)} has no times of day, so each issue counts from midnight."
        scan.reading.warn("issue_time_assumed", detail)
    elif is_local.any() and named:
        clocks.check_season(scan, header, zone, day[day != NO_DAY])
    elif is_local.any() and not scan.options.timezone:
        scan.reading.warn("timezone_assumed", f"{quoted(header)} was read in {zone}.", "timezone")
    return np.where(is_local, np.maximum(*both_passes(wall, zone)), clocks.by_own_offset(wall, issue))
