"""Time zones as files and users name them, and wall-clock times across clock changes."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from numpy.typing import NDArray

from app.errors import InvalidInput
from app.series.files import words
from app.series.files.shapes import plain
from app.series.grid import Ints
from app.series.upload import ask

# Abbreviations with their hours east of UTC, under the zone that they stand for in a header.
_ABBREVIATED: dict[str | None, dict[str, int | None]] = {
    "UTC": {"UTC": 0, "GMT": 0, "ZULU": 0},
    "Europe/Brussels": {"CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2},
    "Europe/Athens": {"EET": 2, "EEST": 3},
    "Europe/Lisbon": {"WET": 0},
    "Europe/London": {"BST": 1},
    "Europe/Moscow": {"MSK": 3},
    "America/New_York": {"EDT": -4, "EPT": None},
    "America/Chicago": {"CDT": -5, "CPT": None},
    "America/Denver": {"MDT": -6, "MPT": None},
    "America/Los_Angeles": {"PDT": -7, "PPT": None},
    "Asia/Tokyo": {"JST": 9, "KST": 9},
    "Australia/Sydney": {"AEDT": 11},
    "Pacific/Auckland": {"NZDT": 13},
    "UTC-05:00": {"EST": -5},
    "UTC+08:00": {"HKT": 8, "SGT": 8, "AWST": 8},
    "UTC+10:00": {"AEST": 10},
    None: {"Z": 0, "WEST": 1, "NZST": 12, "MST": -7, "PST": -8},
}
_IN_HEADERS = {word: zone for zone, hours in _ABBREVIATED.items() for word in hours}
ABBREVIATIONS = {
    word: 60 * h for hours in _ABBREVIATED.values() for word, h in hours.items() if h is not None
}
# Each of these stands for several zones, so it says only that the time is not summer time.
STANDARD_TIME = ("CST", "IST")
# A "+" that is not escaped in a query arrives as a space.
_FIXED = re.compile(r"(?:UTC|GMT)? ?(?P<sign>[-+ ])(?P<h>\d\d?)(?::?(?P<m>[0-5]\d))?", re.IGNORECASE)
_NO_SUMMER_TIME = re.compile(
    r"(?i)\b(?:no|non|without|ohne|keine)[ -]"
    r"(?:dst|summer ?time|daylight[ -]savings?(?: time)?|sommer ?zeit)\b"
)
_BLOCK = 100_000
_names = cache(available_timezones)


def zone_name(text: str) -> str:
    """An IANA name as it is, or a fixed offset in the form UTC+01:00."""
    if (fixed := _FIXED.fullmatch(text)) and int(fixed["h"]) <= 14:
        return f"UTC{'-' if fixed['sign'] == '-' else '+'}{int(fixed['h']):02}:{fixed['m'] or '00'}"
    if text not in _names():
        raise ValueError("not an IANA time zone such as Europe/Berlin, or an offset such as UTC+01:00")
    return text


def zone_of(name: str) -> tzinfo:
    if fixed := _FIXED.fullmatch(name):
        offset = timedelta(hours=int(fixed["h"]), minutes=int(fixed["m"] or 0))
        return timezone(-offset if fixed["sign"] == "-" else offset)
    return ZoneInfo(name)


def zones_named_in(text: str) -> tuple[list[str], str]:
    """The zones that a text names, the most exact first, and the rest of the text."""
    text, zones = plain(text[:300]).replace("北京时间", " Asia/Shanghai "), []
    names_summer = re.search(r"\b(?:[CE]EST|MESZ|BST|[A-Z]{1,2}DT)\b", text)

    def take(match: re.Match[str], zone: str | None) -> str:
        zones.append(zone)
        return " " if zone else match[0]

    text = re.sub(
        r"[A-Z][a-z]+/[A-Za-z_/]+(?:[-+]\d+)?", lambda m: take(m, m[0] if m[0] in _names() else None), text
    )
    offset = r"(?i)(?:UTC|GMT)[ _]?([-+]) ?((?:1[0-4]|0?\d)(?::?[0-5]\d)?)(?![.,]?\d)h?"
    text = re.sub(offset, lambda m: take(m, zone_name(m[1] + m[2])), text)
    text = words.LETTERS.sub(lambda m: take(m, _IN_HEADERS.get(m[0].upper())), words.apart(text))
    found = list(dict.fromkeys(filter(None, zones)))
    if len(found) == 1 and _NO_SUMMER_TIME.search(text) and not names_summer:
        return [_in_winter(found[0])], _NO_SUMMER_TIME.sub(" ", text)
    # In GMT/BST and EST/EDT, the second name says that the clocks change.
    return sorted(found, key=lambda zone: len(found) == 2 and zone in ("UTC", "UTC-05:00", "UTC+10:00")), text


def _in_winter(name: str) -> str:
    """The zone's standard time, as a fixed offset."""
    offsets = (datetime(2024, month, 15, tzinfo=zone_of(name)).utcoffset() or timedelta() for month in (1, 7))
    return timezone(min(offsets)).tzname(None)


def ask_timezone(code: str, cause: str, used: str) -> InvalidInput:
    choices = dict.fromkeys(name for name in (_in_winter(used), "UTC") if name != used)
    advice = "Set timezone to the file's own: a name such as Europe/Berlin, or UTC+01:00 for no summer time."
    return ask(code, cause, "timezone", choices, advice)


def may_be_clock_change(time_ms: Ints) -> NDArray[np.bool_]:
    """Wherever clocks change, they do so between Thursday and Sunday, in spring or autumn."""
    days = time_ms.astype("M8[ms]").astype("M8[D]")
    month = days.astype("M8[M]").astype(np.int64) % 12 + 1
    return np.isin(month, (3, 4, 9, 10, 11)) & np.is_busday(days, weekmask="Thu Fri Sat Sun")


@dataclass(frozen=True)
class Placed:
    time: Ints
    skipped: NDArray[np.bool_]
    """The clock never showed this time."""
    unsure: NDArray[np.bool_]
    """The clock showed this time twice, and nothing tells which is meant."""


def both_passes(wall_ms: Ints, zone: tzinfo) -> tuple[Ints, Ints, NDArray[np.bool_]]:
    """The earliest and latest instant at which the clock showed each time, and where it never did."""
    import pandas as pd

    earliest, latest = np.empty(len(wall_ms), "M8[ms]"), np.empty(len(wall_ms), "M8[ms]")
    # In blocks, because pandas makes several copies on the way.
    for start in range(0, len(wall_ms), _BLOCK):
        block = slice(start, start + _BLOCK)
        wall = pd.DatetimeIndex(wall_ms[block].astype("M8[ms]"))
        one, other = (
            wall.tz_localize(zone, ambiguous=np.full(len(wall), summer), nonexistent="NaT")
            .tz_convert(None)
            .to_numpy("M8[ms]")
            for summer in (True, False)
        )
        earliest[block], latest[block] = np.minimum(one, other), np.maximum(one, other)
    return earliest.view(np.int64), latest.view(np.int64), np.isnat(earliest)


def existing_instants(wall_ms: Ints, zone: tzinfo) -> tuple[Ints, Ints]:
    """As `both_passes`, with a time that the clocks skip moved on by an hour."""
    skipped = both_passes(wall_ms, zone)[2]
    return both_passes(wall_ms + skipped * 3_600_000, zone)[:2]


def place(wall_ms: Ints, fold: NDArray[np.int8], zone: tzinfo) -> Placed:
    """Instants for wall-clock times in the file's order, which tells the two passes of an hour apart."""
    time, later, skipped = both_passes(wall_ms, zone)
    unsure = np.zeros(len(time), bool)
    repeated = np.flatnonzero(time != later)
    if repeated.size:
        direction = -1 if np.sign(np.diff(wall_ms)).sum() < 0 else 1
        apart = (np.diff(repeated) > 1) | (np.abs(np.diff(wall_ms[repeated])) > 7_200_000)
        for rows in np.split(repeated, np.flatnonzero(apart) + 1):
            run = rows[::direction]
            second, doubt = _second_pass(wall_ms[run])
            if doubt.all() and wall_ms[run[0]] == wall_ms.min() and wall_ms[run[-1]] < wall_ms.max():
                second = doubt
            marked = fold[run] >= 0
            if marked.any() and doubt.all():
                second = np.full(len(run), fold[run][marked][0] == 0)
            time[run] = np.where(np.where(marked, fold[run] == 1, second), later[run], time[run])
            unsure[run] = doubt & ~marked.any()
    return Placed(time, skipped, unsure)


def _second_pass(wall_ms: Ints) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which of a run of repeatable times belong to the second pass, and for which that is not known."""
    went_back = np.append(False, np.diff(wall_ms) < 0)
    if went_back.any():
        return np.cumsum(went_back) % 2 == 1, np.zeros(len(wall_ms), bool)
    first, last = np.searchsorted(wall_ms, wall_ms), np.searchsorted(wall_ms, wall_ms, side="right")
    return np.arange(len(wall_ms)) - first >= (last - first) / 2, last - first == 1
