"""The zone of a file's wall-clock times, their instants, and what a clock change leaves in doubt."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from app.series.files import words, zones
from app.series.files.scan import Scan
from app.series.files.sheet import unreadable
from app.series.files.stamps import NO_FOLD, NO_OFFSET, Stamps
from app.series.grid import DAY_MS, HOUR_MS, MINUTE_MS, Ints, Mask, from_ms
from app.series.upload import quoted


class Placed(NamedTuple):
    wall: Ints
    time: Ints
    skipped: Mask
    """The clock never showed this time."""
    unsure: Mask
    """The clock showed this time twice, and nothing tells which is meant."""


def shown(wall_ms: int) -> str:
    return f"{from_ms(wall_ms):%Y-%m-%d %H:%M}"


def wall_time(day: Ints, stamps: Stamps) -> Ints:
    """What the clock shows, in milliseconds since 1970. A date alone stands for its midnight."""
    return np.asarray(day * DAY_MS + np.maximum(stamps["clock"], 0))


def days_in_zone(day: Ints, zone: str) -> tuple[Ints, Ints]:
    """The instant at which each day starts, and its length."""
    start, end = (zones.both_passes(midnight * DAY_MS, zone)[0] for midnight in (day, day + 1))
    return start, end - start


def order_of(times: Ints) -> slice:
    """It turns rows that come newest first."""
    return slice(None, None, -1 if np.sign(np.diff(times)).sum() < 0 else 1)


def choose_zone(scan: Scan) -> str:
    stated, default, header = scan.options.timezone, scan.reading.default_timezone, scan.times.header
    text = next((text for text in _about_zone(scan) if zones.zones_named_in(text)[0]), header)
    named, rest = zones.zones_named_in(text)
    if stated:
        if named == ["UTC"] and set(scan.frame.timed) - set(scan.times.taken):
            # The file has local times too, and those are what the parameter describes.
            return "UTC"
        if named and not zones.agree(named[0], stated):
            detail = f"The file names the zone {named[0]}, and its times were read in {stated} as you asked."
            scan.reading.warn("timezone_overridden", detail)
        return stated
    zone = named[0] if named and not zones.agree(named[0], default) else default
    # "CET without summer time" and "UTC plus 1" name a zone, and mean another.
    unknown = words.left_over(rest, *words.ABOUT_TIME) + re.findall(r"\d", rest) if text == header else []
    unknown += re.findall(r"(?i)local|lokal|\b(?:not?|dst|standard|winter)|plus|minus|[-+]\d+[.,]\d", rest)
    if len(named) != 1 or unknown:
        cause = f"{quoted(text)} was not wholly understood" if named else "The file does not settle its zone"
        scan.reading.warn("timezone_assumed", f"{cause}, and the times were read in {zone}.", "timezone")
    check_season(scan, text, zone, scan.day)
    return zone


def check_season(scan: Scan, text: str, zone: str, days: Ints) -> None:
    """A bare CET in June may be the clock's time, or UTC+01:00. So may a CEST in January be UTC+02:00."""
    if len(names := zones.abbreviations_in(text)) != 1 or not days.size:
        return
    name, noons = names.pop(), np.arange(days.min(), days.max() + 1) * DAY_MS + 12 * HOUR_MS
    if (zones.offsets_ms(noons, zone) != zones.ABBREVIATIONS[name] * MINUTE_MS).any():
        fixed = f"UTC{zones.ABBREVIATIONS[name] // 60:+03}:00"
        detail = f"{name} is {fixed}, but the times were read in {zone}, whose clocks differ on these dates."
        scan.reading.warn("timezone_assumed", f"{detail} Set timezone to {zone} or to {fixed}.")


def _about_zone(scan: Scan) -> Iterator[str]:
    """The texts that may name the zone of a file's times, the most telling first."""
    yield (header := scan.times.header)
    for column in (c for c in scan.frame.columns if c.is_called(words.ZONE)):
        if len(named := [text for text in column.distinct if "/" in text]) > 1:
            raise unreadable(f"The column {column} names several zones. Give each time its offset.")
        yield from named
    for line in scan.titles if header else ():
        # "time in UTC, local_time in Europe/Berlin"
        yield from re.findall(rf"(?<!\w){re.escape(header)} in (\S+)", line[:500], re.IGNORECASE)
    yield from (line for line in scan.titles if words.ZONE.occur_in(line) or words.TIMES_IN.occur_in(line))
    for line in scan.titles:
        # The zone of a time of export says nothing about the rows.
        if not words.ISSUE.occur_in(line) and not re.search(r"\d:\d\d(?!\))", line):
            yield from re.findall(r"[(\[]((?=[^()]*[A-Z]{3}|[^()]*/)[^()\[\]]{3,30})[)\]]", line[:500])


def by_own_offset(wall: Ints, stamps: Stamps) -> Ints:
    return np.asarray(wall - stamps["offset"] * np.int32(MINUTE_MS))


def place(scan: Scan, wall: Ints) -> Placed:
    """Instants for wall-clock times in the file's order, which tells the two passes of an hour apart."""
    is_local, unsure = scan.start["offset"] == NO_OFFSET, np.zeros(len(wall), bool)
    if scan.timezone is None:
        return Placed(wall, by_own_offset(wall, scan.start), skipped=is_local, unsure=unsure)
    time, later = zones.both_passes(wall, scan.timezone)
    skipped, repeated = is_local & (time > later), np.flatnonzero(time < later)
    stated = by_own_offset(wall[~is_local], scan.start[~is_local])
    if (foreign := scan.row[~is_local][(stated != time[~is_local]) & (stated != later[~is_local])]).size:
        cause = f"Row {scan.first_row(is_local)} has no offset, and that of row {foreign[0]} is not"
        raise zones.ask_timezone("unreadable_file", f"{cause} {scan.timezone}'s.", scan.timezone)
    if repeated.size:
        # Each run is the rows of one autumn's repeated hour.
        order = order_of(wall)
        apart = (np.diff(repeated) > 1) | (np.abs(np.diff(wall[repeated])) > 2 * HOUR_MS)
        for run in (rows[order] for rows in np.split(repeated, np.flatnonzero(apart) + 1)):
            begins_file = wall[run[0]] == wall.min() and wall[run[-1]] < wall.max()
            is_second, unsure[run] = _second_pass(wall[run], scan.start[run], begins_file)
            time[run] = np.where(is_second, later[run], time[run])
    time[~is_local] = stated
    return Placed(wall, time, skipped, unsure & is_local)


def _second_pass(wall: Ints, stamps: Stamps, begins_file: bool) -> tuple[Mask, Mask]:
    """Which of a run of repeatable times belong to the second pass, and for which that is not known."""
    went_back, is_marked = np.append(False, np.diff(wall) < 0), stamps["fold"] != NO_FOLD
    first, last = np.searchsorted(wall, wall), np.searchsorted(wall, wall, side="right")
    is_once = (last - first == 1) & ~went_back.any()
    if went_back.any():
        is_second = np.cumsum(went_back) % 2 == 1
    elif is_once.all():
        # If some rows are marked as one pass, the others are the other.
        is_second = np.full(len(wall), stamps["fold"][is_marked][0] == 0 if is_marked.any() else begins_file)
    else:
        # The file is sorted by the clock, so the later half of each time's rows is the second pass.
        is_second = np.arange(len(wall)) - first >= (last - first) / 2
    return np.where(is_marked, stamps["fold"] == 1, is_second), is_once & ~is_marked.any()


def place_ends(scan: Scan, wall: Ints, step_ms: int) -> Placed:
    """The quarter from 01:45 in spring ends at "02:00" for some publishers, and at "03:00" for others."""
    by_end = place(scan, wall)
    by_end.time[:] -= step_ms
    if (scan.start["offset"] != NO_OFFSET).any():
        return by_end

    def faults(placed: Placed) -> tuple[int, int]:
        uneven = np.diff(np.sort(placed.time[~placed.skipped])) != step_ms
        return int((placed.skipped & scan.has_value).sum()), int(uneven.sum())

    return min(place(scan, wall - step_ms), by_end, key=faults)


def check_placed(scan: Scan, placed: Placed) -> None:
    if (skipped := placed.skipped & scan.has_value).any():
        at = np.argmax(skipped)
        cause = f"Row {scan.row[at]}: the clocks in {scan.zone} skip {shown(placed.wall[at])}."
        raise zones.ask_timezone("nonexistent_time", cause, scan.zone)
    if (unsure := placed.unsure & scan.has_value).any():
        at = np.argmax(unsure)
        scan.reading.warn(
            "repeated_hour",
            f"Row {scan.row[at]}: the clocks in {scan.zone} show {shown(placed.wall[at])} twice "
            f"and the file has it once. It was read as {shown(placed.time[at])} UTC. If the file has no "
            "summer time, set timezone to its offset.",
        )
