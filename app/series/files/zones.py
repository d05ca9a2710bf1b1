"""Time zones as files and users name them, and their offsets from UTC."""

import re
from collections.abc import Iterable
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from app.errors import InvalidInput
from app.series.files import words
from app.series.files.shapes import plain
from app.series.grid import DAY_MS, MINUTE_MS, Ints, Mask, from_ms, zone_names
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
_FIXED = re.compile(r"(?i)(?:UTC|GMT)? ?([-+ ])(1[0-4]|0?\d)(?::?([0-5]\d)|[.,](5|75))?")
_OFFSET = re.compile(r"(?i)(?:UTC|GMT)[ _]?([-+]) ?((?:1[0-4]|0?\d)(?::?[0-5]\d|[.,]7?5)?)(?![.,]?\d)h?")
_IN_CHINESE = {"北京时间": " Asia/Shanghai ", "(?:协调)?世界时间?": " UTC "}
_NO_SUMMER_TIME = re.compile(
    r"(?i)\b(?:no|non|without|ohne|keine)[ -]"
    r"(?:dst|summer ?time|daylight[ -]savings?(?: time)?|sommer ?zeit)\b"
)
_WINTER_AND_SUMMER = np.array(["2024-01-15", "2024-07-15"], "M8[ms]").astype(np.int64)


def zone_name(text: str) -> str:
    """An IANA name as it is, or a fixed offset in the form UTC+01:00."""
    if fixed := _FIXED.fullmatch(text):
        sign, hours, minutes, fraction = fixed.groups()
        return f"UTC{sign.strip() or '+'}{hours:0>2}:{minutes or {'5': '30', '75': '45'}.get(fraction, '00')}"
    if text not in zone_names():
        raise ValueError("not an IANA time zone such as Europe/Berlin, or an offset such as UTC+01:00")
    return text


def zone_of(name: str) -> tzinfo:
    if fixed := _FIXED.fullmatch(name):
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(-offset if fixed[1] == "-" else offset)
    return ZoneInfo(name)


def zones_named_in(text: str) -> tuple[list[str], str]:
    """The zones that a text names, the most exact first, and the rest of the text."""
    text, zones = plain(text[:300]), []
    for pattern, name in _IN_CHINESE.items():
        text = re.sub(pattern, name, text)
    names_summer = re.search(r"\b(?:[CE]EST|MESZ|BST|[A-Z]{1,2}DT)\b", text)

    def take(match: re.Match[str], zone: str | None) -> str:
        """A zone is noted, and struck from the text."""
        if zone is None:
            return match[0]
        zones.append(zone)
        return " "

    place = r"[A-Z][a-z]+/[A-Za-z_/]+(?:[-+]\d+)?"
    text = re.sub(place, lambda m: take(m, m[0] if m[0] in zone_names() else None), text)
    text = _OFFSET.sub(lambda m: take(m, zone_name(m[1] + m[2])), text)
    text = words.LETTERS.sub(lambda m: take(m, _IN_HEADERS.get(m[0].upper())), words.apart(text))
    found = list(dict.fromkeys(zones))
    if len(found) == 1 and _NO_SUMMER_TIME.search(text) and not names_summer:
        return [_in_winter(found[0])], _NO_SUMMER_TIME.sub(" ", text)
    # In GMT/BST and EST/EDT, the second name says that the clocks change.
    return sorted(found, key=lambda zone: len(found) == 2 and zone in ("UTC", "UTC-05:00", "UTC+10:00")), text


def abbreviations_in(text: str) -> set[str]:
    """The UTC of UTC+1 does not count."""
    bare = words.apart(_OFFSET.sub(" ", plain(text[:300])))
    return set(words.LETTERS.findall(bare.upper())) & set(ABBREVIATIONS)


def offsets_ms(wall_ms: Iterable[int], zone: str, fold: int = 0) -> Ints:
    """At a time that is repeated or skipped, fold 0 gives the offset before the change and 1 that after."""
    rules = zone_of(zone)
    offsets = [rules.utcoffset(from_ms(wall).replace(tzinfo=None, fold=fold)) for wall in wall_ms]
    return np.array(offsets, "m8[ms]").astype(np.int64)


def both_passes(wall_ms: Ints, zone: str) -> tuple[Ints, Ints]:
    """The instants by both folds. The first is earlier if a time is repeated, and later if it is skipped."""
    # The zone is asked once for each day, and for each minute only of the days on which its clocks change.
    midnights = np.unique(wall_ms // DAY_MS) * DAY_MS
    changes = offsets_ms(midnights - 1, zone) != offsets_ms(midnights + DAY_MS, zone, 1)
    near_change = wall_ms[np.isin(wall_ms // DAY_MS, midnights[changes] // DAY_MS)]
    asked = np.union1d(midnights, near_change // MINUTE_MS * MINUTE_MS)
    places = np.searchsorted(asked[1:], wall_ms, side="right")
    first, second = (offsets_ms(asked, zone, fold)[places] for fold in (0, 1))
    return np.subtract(wall_ms, first, out=first), np.subtract(wall_ms, second, out=second)


def agree(one: str, other: str) -> bool:
    return np.array_equal(offsets_ms(_WINTER_AND_SUMMER, one), offsets_ms(_WINTER_AND_SUMMER, other))


def _in_winter(zone: str) -> str:
    """The zone's standard time, as a fixed offset."""
    return timezone(timedelta(milliseconds=int(offsets_ms(_WINTER_AND_SUMMER, zone).min()))).tzname(None)


def ask_timezone(code: str, cause: str, used: str) -> InvalidInput:
    choices = dict.fromkeys(name for name in (_in_winter(used), "UTC") if name != used)
    advice = "Set timezone to the file's own: a name such as Europe/Berlin, or UTC+01:00 for no summer time."
    return ask(code, cause, "timezone", choices, advice)


def may_be_clock_change(time_ms: Ints) -> Mask:
    """Wherever clocks change, they do so between Thursday and Sunday, in spring or autumn."""
    days = time_ms.astype("M8[ms]").astype("M8[D]")
    month = days.astype("M8[M]").astype(np.int64) % 12 + 1
    return np.isin(month, (3, 4, 9, 10, 11)) & np.is_busday(days, weekmask="Thu Fri Sat Sun")
