"""From the fields of times to instants: periods, interval ends, zones and times of issue."""

import re
from dataclasses import dataclass

import numpy as np

from app.series.files import words
from app.series.files.clocks import Clocks, check_season, choose_zone, shown
from app.series.files.columns import ask_column
from app.series.files.dates import NO_DAY, Days, day_numbers
from app.series.files.frame import Frame
from app.series.files.periods import read_periods
from app.series.files.reading import Reading
from app.series.files.scan import Mask, Scan
from app.series.files.sheet import unreadable
from app.series.files.stamp_patterns import DateForm
from app.series.files.stamps import NO_CLOCK, NO_OFFSET, Stamps
from app.series.files.time_columns import TimeColumns, is_end
from app.series.files.zones import existing_instants, zone_of, zones_named_in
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
_LOOKS_BACK = re.compile(
    r"(?i)(?:preceding|previous|past|prior)[ _](?:\d+[ _-]?)?(?:half[ _-]|quarter[ _-])?"
    r"(?:hour(?!s)|interval|period|min(?:utes?)?\b)"
)


@dataclass(frozen=True)
class Timeline:
    keep: Mask
    """False for an empty row at a time that never was."""
    time: Ints
    duration: Ints | None
    issued: Ints | None
    step_ms: int | None
    label: Label
    timezone: str | None


def build_timeline(frame: Frame, columns: TimeColumns, scan: Scan, days: Days, reading: Reading) -> Timeline:
    options, header = reading.options, " ".join(frame.names[i] for i in columns.start)
    start, end = _with_offsets(scan.start, scan.end)
    is_local = bool((start["offset"] == NO_OFFSET).any())
    timezone = (
        choose_zone(frame, columns, header, days.number, reading) if is_local else reading.default_timezone
    )
    clocks = Clocks(start, scan.row, scan.has_value, timezone)
    step_ms = round(options.step_seconds * 1000) if options.step_seconds else None
    periods = read_periods(frame, columns, scan, start, reading)
    label, duration = periods.label, None
    if periods.step_ms:
        step_ms = periods.step_ms
        placed = clocks.of_periods(days.number, periods.clock, runs_on=not columns.date)
    else:
        clock = periods.clock if end is not None else _closing_midnights(days.number, periods.clock)
        wall = days.number * DAY_MS + clock
        _check_dates_turn(wall, days.number, scan.row)
        lengths = None if end is None else _lengths(wall, end, days, clocks)
        if lengths is None or not _are_intervals(lengths, wall, frame, columns, reading):
            is_stamped = lengths is not None and not words.START.occur_in(header)
            label = options.label or (
                "end" if is_stamped else _label(wall, clock, frame, header, clocks, reading)
            )
            lengths = None
        if label == "end":
            step_ms = step_ms or usual_spacing(wall)
            if step_ms is None:
                raise ask_step("The time marks the end of an interval whose length is not known.")
        placed = clocks.of_ends(wall, step_ms) if label == "end" and step_ms else clocks.of(wall)
        if lengths is not None and not step_ms:
            duration = _durations(lengths, placed.time, reading.kind)
        elif columns.has_day_only and not step_ms and (start["clock"] == NO_CLOCK).all():
            duration = clocks.day_lengths(days.number)
    keep = clocks.check(placed, reading)
    if (
        reading.kind
        and reading.kind.endswith("forecast")
        and words.ISSUE.occur_in(header)
        and not options.time_column
    ):
        reading.warn(
            "start_assumed",
            f"{quoted(header)} may be a time of issue, and was read as the time of the values.",
        )
    issued = (
        None if scan.issue is None else _issued(frame, columns, scan, scan.issue, days, timezone, reading)
    )
    return Timeline(keep, placed.time, duration, issued, step_ms, label, timezone if is_local else None)


def _with_offsets(start: Stamps, end: Stamps | None) -> tuple[Stamps, Stamps | None]:
    """In "2025-01-31 10:00-05:00", what looks like an end is an offset if every row has the same one."""
    if end is None or (end["form"] != DateForm.NONE).any() or np.ptp(start["clock"]) == 0:
        return start, end
    ends = np.unique(end["clock"])
    is_offset = 0 < ends[0] <= ends[-1] <= min(12 * HOUR_MS, ends[0] + HOUR_MS)
    if not is_offset or len(ends) >= min(len(np.unique(start["clock"])), 3):
        return start, end
    start = start.copy()
    start["offset"] = -(end["clock"] // MINUTE_MS)
    return start, None


def _closing_midnights(days: Ints, clock: Ints) -> Ints:
    """A 0:00 that follows 23:45 under the same date is that day's 24:00."""
    if len(clock) < 3 or not (clock == 0).any():
        return clock
    order = slice(None, None, 1 if np.sign(np.diff(clock)).sum() >= 0 else -1)
    day, time = days[order], clock[order].copy()
    closes = (time[2:] == 0) & (day[2:] == day[1:-1]) & (2 * time[1:-1] - time[:-2] == DAY_MS)
    if closes.sum() == (time == 0).sum():
        time[2:][closes] = DAY_MS
    return time[order]


def _check_dates_turn(wall: Ints, days: Ints, rows: Ints) -> None:
    """A night shift or a trading day under one date would put its small hours on the wrong day."""
    moves = np.diff(wall)
    leaps = np.flatnonzero((np.abs(moves) >= DAY_MS - HOUR_MS) & (days[1:] == days[:-1]))
    if not leaps.size or len(moves) < 2 or len(np.unique(wall)) < len(wall):
        return
    for at in leaps.tolist():
        beside = moves[at - 1 if at else 1]
        if moves[at] == beside - np.sign(beside) * DAY_MS:
            raise unreadable(
                f"Row {rows[at + 1]}: the time passes midnight and the date does not change. "
                "Give each row its calendar date."
            )


def _label(wall: Ints, clock: Ints, frame: Frame, header: str, clocks: Clocks, reading: Reading) -> Label:
    if is_end(header) or ((clock == DAY_MS).any() and not (clock == 0).any()):
        return "end"
    if reading.kind in (SeriesKind.FREQUENCY, SeriesKind.SOC) or words.START.occur_in(header):
        return "start"
    step, first, last = usual_spacing(wall) or 0, int(wall.min()), int(wall.max())
    starts_late = clocks.is_local.all() and first % DAY_MS == step and 5 * MINUTE_MS <= step <= HOUR_MS
    cause = next((said[0] for line in frame.titles if (said := _SAYS_ENDS.search(words.apart(line)))), None)
    if cause:
        cause = f"The file says {quoted(cause)}, so its times seem to mark interval ends."
    elif starts_late and not last % DAY_MS and len(wall) >= 23:
        cause = f"The times from {shown(first)} to {shown(last)} are whole days if they mark interval ends."
        if step == HOUR_MS:
            # Whole days in UTC look just the same in Central European Time.
            raise ask("ambiguous_label", cause, "label", LABELS)
    if cause:
        reading.warn("label_inferred", f"{cause} They were read so. Set label to change that.")
        return "end"
    unknown = words.left_over(zones_named_in(header)[1], *words.ABOUT_TIME)
    unknown += _LOOKS_BACK.findall(" ".join([*frame.names, *frame.titles]))
    if unknown or starts_late:
        cause = (
            f"The file says {quoted(unknown[0])}" if unknown else "The first time is one step past midnight"
        )
        reading.warn(
            "label_assumed", f"{cause}. Each time was read as a start. Set label to end if it is an end."
        )
    return "start"


def _lengths(wall: Ints, end: Stamps, days: Days, clocks: Clocks) -> Ints:
    """From each start to its end. `NO_DAY` where there is none."""
    is_dated = end["form"] != DateForm.NONE
    end_day = np.where(is_dated, day_numbers(end, days.order), days.number)
    end_wall = end_day * DAY_MS + np.maximum(end["clock"], 0)
    end_wall += np.where(
        (end_wall < wall + ~is_dated) & (end["clock"] == 0) & (end_day == days.number), DAY_MS, 0
    )
    length, has_offset = end_wall - wall, end["offset"] != NO_OFFSET
    if has_offset.any():
        exact = end_wall - end["offset"].astype(np.int64) * MINUTE_MS - clocks.of(wall).time
        length = np.where(has_offset, exact, length)
    # "00:00 - 00:59" and "00:00:00 - 00:14:59" name the last minute or second.
    length += np.where(length % MINUTE_MS == 59_000, 1000, 0) + np.where(length % MINUTE_MS == 59_999, 1, 0)
    length += np.where((length % (15 * MINUTE_MS) == 14 * MINUTE_MS) & ~has_offset, MINUTE_MS, 0)
    return np.where((end_day != NO_DAY) & (is_dated | (end["clock"] != NO_CLOCK)), length, NO_DAY)


def _are_intervals(lengths: Ints, wall: Ints, frame: Frame, columns: TimeColumns, reading: Reading) -> bool:
    """Not so if the two times are one instant, perhaps in two zones."""
    known, label = lengths[lengths != NO_DAY], reading.options.label
    if known.size and not known.any():
        return False
    is_start = columns.is_interval or any(words.START.occur_in(frame.names[i]) for i in columns.start)
    usual = np.median(known) if known.size else 1
    if not is_start and not 0 < usual <= 1.5 * (usual_spacing(wall) or usual):
        if label:
            return False
        names = " and ".join(quoted(frame.name(i)) for i in (columns.start[-1], columns.end[-1]))
        cause = f"{names} are not the start and end of one step. They may be one time in two zones."
        advice = "Set label to start or end, for the first of them."
        raise ask("ambiguous_label", cause, "label", LABELS, advice)
    if known.size and known.max() <= 0:
        raise ask_column(frame, "The intervals do not end after they start.", "time_column", columns.every)
    if label == "end":
        if reading.options.time_column and not is_start:
            return False
        reading.warn("label_ignored", "The file gives each interval's start and end, so label was not used.")
    return True


def _durations(lengths: Ints, time: Ints, kind: SeriesKind | None) -> Ints | None:
    sound = lengths > 0
    if not sound.any():
        return None
    stands = (lengths == NO_DAY) & (time == time.max()) & bool(kind and kind.is_limit)
    # Publishers often get the end wrong where the clocks change. Such a row lasts as long as the one before.
    neighbour = np.maximum.accumulate(np.where(sound, np.arange(len(lengths)), int(np.argmax(sound))))
    return np.where(stands, 0, lengths[neighbour])


def _issued(
    frame: Frame, columns: TimeColumns, scan: Scan, issue: Stamps, days: Days, timezone: str, reading: Reading
) -> Ints:
    header = " ".join(frame.names[i] for i in columns.issue)
    day = day_numbers(issue, days.order)
    for at in np.flatnonzero((day == NO_DAY) & scan.has_value):
        raise unreadable(f"Row {scan.row[at]} has no time of issue in {quoted(header)}.")
    wall, is_local = np.maximum(day, 0) * DAY_MS + np.maximum(issue["clock"], 0), issue["offset"] == NO_OFFSET
    named = zones_named_in(header)[0]
    zone = next(iter(named), reading.options.timezone or timezone)
    if (issue["clock"] == NO_CLOCK).all():
        reading.warn(
            "issue_time_assumed", f"{quoted(header)} has no times of day, so each issue counts from midnight."
        )
    elif is_local.any() and not named and not reading.options.timezone:
        reading.warn(
            "timezone_assumed", f"{quoted(header)} was read in {zone}. Set timezone if that is wrong."
        )
    elif is_local.any() and named and (day != NO_DAY).any():
        check_season(header, zone, day[day != NO_DAY], reading)
    local = existing_instants(wall, zone_of(zone))[1]
    return np.where(is_local, local, wall - issue["offset"].astype(np.int64) * MINUTE_MS)
