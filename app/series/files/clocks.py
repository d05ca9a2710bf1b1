"""The zone of a file's wall-clock times, their instants, and what a clock change leaves in doubt."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from app.series.files import words
from app.series.files.frame import Frame
from app.series.files.reading import Reading
from app.series.files.scan import Mask
from app.series.files.sheet import unreadable
from app.series.files.stamps import NO_OFFSET, Stamps
from app.series.files.time_columns import TimeColumns
from app.series.files.zones import (
    ABBREVIATIONS,
    Placed,
    ask_timezone,
    both_passes,
    existing_instants,
    may_be_clock_change,
    place,
    zone_of,
    zones_named_in,
)
from app.series.grid import DAY_MS, HOUR_MS, MINUTE_MS, Ints
from app.series.intake import usual_spacing
from app.series.upload import ask_step, quoted


def shown(wall_ms: int) -> str:
    return str(np.datetime64(int(wall_ms), "ms").astype("M8[m]")).replace("T", " ")


def choose_zone(frame: Frame, columns: TimeColumns, header: str, days: Ints, reading: Reading) -> str:
    stated, default = reading.options.timezone, reading.default_timezone
    found = ((text, *zones_named_in(text)) for text in _about_zone(frame, header))
    text, zones, rest = next((entry for entry in found if entry[1]), (header, [], ""))
    if stated:
        if zones == ["UTC"] and set(columns.every) - columns.taken:
            # The file has local times too, and those are what the parameter describes.
            return "UTC"
        if zones and not _agree(zones[0], stated):
            detail = f"The file names the zone {zones[0]}, and its times were read in {stated} as you asked."
            reading.warn("timezone_overridden", detail)
        return stated
    zone = zones[0] if zones and not _agree(zones[0], default) else default
    # "CET without summer time" and "UTC plus 1" name a zone, and mean another.
    unknown = words.left_over(rest, *words.ABOUT_TIME) + re.findall(r"\d", rest) if text == header else []
    if (
        len(zones) != 1
        or unknown
        or re.search(r"(?i)local|lokal|\b(?:not?|dst|standard|winter)|plus|minus", rest)
    ):
        cause = f"{quoted(text)} was not wholly understood" if zones else "The file does not settle its zone"
        reading.warn(
            "timezone_assumed", f"{cause}, and the times were read in {zone}. Set timezone if that is wrong."
        )
    check_season(text, zone, days, reading)
    return zone


def check_season(text: str, zone: str, days: Ints, reading: Reading) -> None:
    """A bare CET in June may be the clock's time, or UTC+01:00. So may a CEST in January be UTC+02:00."""
    names = {word.upper() for word in words.LETTERS.findall(words.apart(text))} & ABBREVIATIONS.keys()
    if len(names) != 1:
        return
    name, noons = names.pop(), np.arange(days.min(), days.max() + 1) * DAY_MS + 12 * HOUR_MS
    if (noons - both_passes(noons, zone_of(zone))[0] != ABBREVIATIONS[name] * MINUTE_MS).any():
        fixed = f"UTC{ABBREVIATIONS[name] // 60:+03}:00"
        detail = f"{name} is {fixed}, but the times were read in {zone}, whose clocks differ on these dates."
        reading.warn("timezone_assumed", f"{detail} Set timezone to {zone} or to {fixed}.")


def _about_zone(frame: Frame, header: str) -> Iterator[str]:
    """The texts that may name the zone of a file's times, the most telling first."""
    yield header
    for column, name in enumerate(frame.names):
        zones = {text for text in frame.cells(column) if "/" in text} if words.ZONE.make_up(name) else set()
        if len(zones) > 1:
            raise unreadable(f"The column {quoted(name)} names several zones. Give each time its offset.")
        yield from zones
    for line in frame.titles if header else ():
        # "time in UTC, local_time in Europe/Berlin"
        yield from re.findall(rf"(?<!\w){re.escape(header)} in (\S+)", line[:500], re.IGNORECASE)
    yield from (line for line in frame.titles if words.ZONE.occur_in(line) or words.TIMES_IN.occur_in(line))
    for line in frame.titles:
        # The zone of a time of export says nothing about the rows.
        if not words.ISSUE.occur_in(line) and not re.search(r"\d:\d\d(?!\))", line):
            yield from re.findall(r"[(\[]((?=[^()]*[A-Z]{3}|[^()]*/)[^()\[\]]{3,30})[)\]]", line[:500])


def _agree(one: str, other: str) -> bool:
    winter_and_summer = np.array(["2024-01-15", "2024-07-15"], "M8[ms]").astype(np.int64)
    first, second = (both_passes(winter_and_summer, zone_of(name))[0] for name in (one, other))
    return np.array_equal(first, second)


class Clocks:
    def __init__(self, stamps: Stamps, rows: Ints, has_value: Mask, timezone: str) -> None:
        self.stamps, self.rows, self.has_value = stamps, rows, has_value
        self.timezone, self.zone = timezone, zone_of(timezone)
        self.is_local = stamps["offset"] == NO_OFFSET
        self._wall = np.zeros(0, np.int64)

    def of(self, wall: Ints) -> Placed:
        self._wall = wall
        if self.is_local.all():
            return place(wall, self.stamps["fold"], self.zone)
        stated = wall - self.stamps["offset"].astype(np.int64) * MINUTE_MS
        if not self.is_local.any():
            return Placed(stated, self.is_local, self.is_local)
        placed = place(wall, self.stamps["fold"], self.zone)
        one, other, _ = both_passes(wall, self.zone)
        if (foreign := ~self.is_local & (stated != one) & (stated != other)).any():
            cause = f"Row {self.rows[np.argmax(self.is_local)]} has no offset, and that of row "
            cause += f"{self.rows[np.argmax(foreign)]} is not {self.timezone}'s."
            raise ask_timezone("unreadable_file", cause, self.timezone)
        time = np.where(self.is_local, placed.time, stated)
        return Placed(time, placed.skipped & self.is_local, placed.unsure & self.is_local)

    def of_ends(self, wall: Ints, step_ms: int) -> Placed:
        """The quarter from 01:45 in spring ends at "02:00" for some publishers, and at "03:00" for others."""
        by_end = self.of(wall)
        by_end = replace(by_end, time=by_end.time - step_ms)
        if not self.is_local.all():
            return by_end

        def faults(placed: Placed) -> tuple[int, int]:
            uneven = np.diff(np.sort(placed.time[~placed.skipped])) != step_ms
            return int((placed.skipped & self.has_value).sum()), int(uneven.sum())

        return min(self.of(wall - step_ms), by_end, key=faults)

    def of_periods(self, days: Ints, clock: Ints, *, runs_on: bool) -> Placed:
        """When the clocks change, some publishers count the hours to 23 or 25, and others keep to the clock.

        With `runs_on`, the count may go on over several days.
        """
        distinct, index = np.unique(days, return_inverse=True)
        midnight, following = (existing_instants((distinct + k) * DAY_MS, self.zone)[0] for k in (0, 1))
        length = following - midnight
        placed, elapsed = self.of(days * DAY_MS + clock), midnight[index] + clock
        counted = np.zeros(len(days), bool)
        if runs_on and clock.max() >= DAY_MS + HOUR_MS:
            return Placed(elapsed, counted, counted)
        for day in np.flatnonzero(length != DAY_MS):
            rows = index == day
            filled = clock[rows & self.has_value]
            if length[day] < DAY_MS:
                skips_an_hour = (np.diff(np.unique(filled[filled <= 4 * HOUR_MS])) > HOUR_MS).any()
                counted[rows] = (filled < length[day]).all() and not (
                    skips_an_hour and filled.max() < 22 * HOUR_MS
                )
            else:
                counted[rows] = (filled >= DAY_MS).any() and (self.stamps["fold"][rows] < 0).all()
        beyond = clock >= np.where(counted, length[index], DAY_MS)
        if (extra := beyond & self.has_value).any():
            cause = f"Row {self.rows[np.argmax(extra)]} has more periods than its day has in {self.timezone}."
            if clock[extra].max() < DAY_MS + HOUR_MS and may_be_clock_change(days[extra] * DAY_MS).all():
                raise ask_timezone("nonexistent_time", cause, self.timezone)
            raise ask_step(f"{cause} They may be shorter than they were read.", "nonexistent_time")
        counted &= self.is_local
        time = np.where(counted, elapsed, placed.time)
        return Placed(time, (placed.skipped & ~counted) | beyond, placed.unsure & ~counted)

    def day_lengths(self, days: Ints) -> Ints | None:
        """For a value a day. With other spacings, a date does not say how long its value holds."""
        start, end = (existing_instants((days + k) * DAY_MS, self.zone)[0] for k in (0, 1))
        return end - start if usual_spacing(days) == 1 else None

    def check(self, placed: Placed, reading: Reading) -> Mask:
        """Which rows to keep."""
        for at in np.flatnonzero(placed.skipped & self.has_value):
            cause = f"Row {self.rows[at]}: the clocks in {self.timezone} skip {shown(self._wall[at])}."
            raise ask_timezone("nonexistent_time", cause, self.timezone)
        for at in np.flatnonzero(placed.unsure & self.has_value)[:1]:
            reading.warn(
                "repeated_hour",
                f"Row {self.rows[at]}: the clocks in {self.timezone} show {shown(self._wall[at])} twice "
                f"and the file has it once. It was read as {shown(placed.time[at])} UTC. If the file has no "
                "summer time, set timezone to its offset.",
            )
        return ~placed.skipped
