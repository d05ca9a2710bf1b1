"""The grammar of written times. It works on shapes, where every digit is 0, and finds each field's place."""

import re
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import lru_cache

from app.series.files.shapes import LONGEST
from app.series.files.zones import ABBREVIATIONS, STANDARD_TIME

Span = tuple[int, int]
_NOWHERE = (0, 0)


class DateForm(IntEnum):
    NONE = 0
    YMD = 1
    OPEN = 2
    """01/02/2025 or 01-02-25: the order of the numbers is not known."""
    DOTTED = 3
    """01.02.2025, which is day first wherever it is in use."""


@dataclass(frozen=True)
class Pattern:
    form: DateForm = DateForm.NONE
    date: tuple[Span | int, ...] = ()
    hour: Span | None = None
    minute: Span = _NOWHERE
    second: Span = _NOWHERE
    fraction: Span = _NOWHERE
    afternoon: bool | None = None
    zone: int | tuple[int, Span, Span] | None = None
    """Minutes east of UTC, or the sign and the places of an offset's hours and minutes."""
    fold: int | None = None


# The starts of the months' names in English, German, French, Spanish, Italian, Dutch and Portuguese.
_MONTHS = (
    "jan|jän|ene|gen",
    "feb|f[eé]v",
    "m[aä]r|mrz|mrt|maa",
    "a[pbv]r",
    "ma[yig]|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|ao[uû]|ago",
    "se[pt]",
    "o[cktu]t",
    "nov",
    "d[eé][cz]|dic",
)
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_WEEKDAY = re.compile(
    r"[\s,]*\(?(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?:mo|di|mi|do|fr|sa|so)(?:[a-z]*tag|ttwoch)?|"
    r"(?:星期|周)\w)(?![a-z])\)?[.,]*\s*",
    re.IGNORECASE,
)
_DATES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(?P<y>0000)\s?[-/._年년]\s?(?P<m>00?)\s?[-/._月월]\s?(?P<d>00?)(?!0)(?:\s?[日号일.])?",
        r"(?P<y>00)年(?P<m>00?)月(?P<d>00?)日",
        r"(?P<y>0000)(?P<m>00)(?P<d>00)(?=[T_:\s-]+0)",
        r"(?P<a>00?)(?P<mark>[-/.]) ?(?P<b>00?)(?P=mark) ?(?P<c>0000|00)(?!0)\.?",
        r"(?P<a>00)(?P<mark> )(?P<b>00) (?P<c>0000)(?= 00?:)",
        rf"(?P<y>0000)[-/ ]{_NAME}[-/ ](?P<d>00?)(?!0)",
        rf"(?P<d>00?)(?:st|nd|rd|th)?[-/. ]*(?:de )?{_NAME}[-/, ]*(?:de )?(?P<y>0000|00)(?!0)",
        rf"{_NAME}[-/ ]*(?P<d>00?)(?:st|nd|rd|th)?[-/, ]+(?P<y>0000|00)(?!0)",
    )
]
_BEFORE_CLOCK = re.compile(r"\s*(?:[T_,:-]|at |um |à |kl\.? |klo )?\s*", re.IGNORECASE)
_HALF = r"(?P<early>上午|下午|오전|오후)?\s*"
_SECONDS = r"(?P<s>00?)(?:[.,:](?P<f>0{1,9}))?"
_AFTER_CLOCK = r"(?!0)(?:\s*(?P<half>[ap])\.?\s?m\b\.?)?(?:\s*(?:uhr|hrs|h)\b)?(?:\s?(?P<late>[AB*])(?!\w))?"
_CLOCKS = [
    re.compile(pattern + _AFTER_CLOCK, re.IGNORECASE)
    for pattern in (
        rf"{_HALF}(?P<h>00?)(?P<pass>[AB])?:(?P<m>00?)(?::{_SECONDS})?",
        r"(?P<h>00?) ?[hu] ?(?P<m>00)",
        rf"{_HALF}(?P<h>00?)[时点時시]\s?(?:(?P<m>00?)[分분]?\s?(?:(?P<s>00?)秒)?)?",
        r"(?P<h>00?)(?=\s?[ap]\.?m\b)",
    )
]
# These would be plain numbers if no date stood before them.
_CLOCKS_AFTER_DATE = [
    re.compile(pattern + _AFTER_CLOCK, re.IGNORECASE)
    for pattern in (
        r"(?P<h>00?)\.(?P<m>00)(?:\.(?P<s>00))?",
        r"(?P<h>00)-(?P<m>00)-(?P<s>00)",
        rf"(?P<h>00)(?P<m>00)(?:{_SECONDS})?",
        r"(?P<h>00?)",
    )
]
_OFFSET = re.compile(
    r"(?P<lead>\s*\(?(?:[A-Z]{3,5}|[A-Z][a-z]+/[A-Za-z_/]+)?\s?)(?P<sign>[+-])(?P<h>00?)(?::?(?P<m>00))?(?![0:/.-])\)?"
    r"(?:\[[\w/]+\]| \([^()0]{5,60}\)| [A-Z][a-z]+/[A-Za-z_/]+)?"
)
_ZONE_WORD = re.compile(r"\s*\(?(?P<word>Z|[A-Z]{3,4})\b\)?(?:\[[\w/]+\])?", re.IGNORECASE)
_UNTIL = re.compile(r"\s*(?:-+|~|/|to|bis|à|至|到)\s*", re.IGNORECASE)
_HOURS = re.compile(r"\s*(00?)\s*[-~]\s*(00?)\s*(?:h|uhr|时|点)?\s*", re.IGNORECASE)
_WRAPPING = re.compile(r"[\s\"'=\[\]]*")


@lru_cache(maxsize=4096)
def parse_shape(shape: str) -> tuple[Pattern, ...]:
    """One pattern for a time, two for an interval, and none for anything else."""
    if len(shape) > LONGEST or "0" not in shape:
        return ()
    if hours := _HOURS.fullmatch(shape):
        return Pattern(hour=hours.span(1)), Pattern(hour=hours.span(2))
    start, position = _stamp(shape, _past(_WRAPPING, shape, 0))
    parts = [start]
    if until := _UNTIL.match(shape, position):
        end, position = _stamp(shape, until.end())
        parts.append(end)
    complete = _WRAPPING.fullmatch(shape, position) and all(part.date or part.hour for part in parts)
    return tuple(parts) if complete else ()


def _past(pattern: re.Pattern[str], shape: str, position: int) -> int:
    match = pattern.match(shape, position)
    return match.end() if match else position


def _first(patterns: list[re.Pattern[str]], shape: str, position: int) -> re.Match[str] | None:
    return next(filter(None, (pattern.match(shape, position) for pattern in patterns)), None)


def _stamp(shape: str, position: int) -> tuple[Pattern, int]:
    pattern, position = _date(shape, position)
    if not pattern.date:
        clock = _first(_CLOCKS, shape, position)
    elif (until := _UNTIL.match(shape, position)) and _date(shape, until.end())[0].date:
        clock = None
    else:
        clock = _first(_CLOCKS + _CLOCKS_AFTER_DATE, shape, _past(_BEFORE_CLOCK, shape, position))
    if clock is None:
        return pattern, position
    found = {name: text.lower() for name, text in clock.groupdict().items() if text}
    half, mark = found.get("half") or found.get("early"), found.get("pass") or found.get("late")
    minute, second, fraction = (clock.span(name) if name in found else _NOWHERE for name in "msf")
    pattern = replace(
        pattern,
        hour=clock.span("h"),
        minute=minute,
        second=second,
        fraction=fraction,
        afternoon=half in ("p", "下午", "오후") if half else None,
        fold=int(mark != "a") if mark else None,
    )
    is_iso = bool(pattern.date) and ("s" in found or shape[clock.start() - 1] == "T")
    pattern, position = _zone(pattern, shape, clock.end(), is_iso)
    if not pattern.date:
        dated, after = _date(shape, _past(re.compile(r",?\s+"), shape, position))
        return replace(pattern, form=dated.form, date=dated.date), after if dated.date else position
    return pattern, position


def _date(shape: str, position: int) -> tuple[Pattern, int]:
    match = _first(_DATES, shape, _past(_WEEKDAY, shape, position))
    if match is None:
        return Pattern(), position
    found, end = match.groupdict(), _past(_WEEKDAY, shape, match.end())
    if "mark" in found:
        form = DateForm.DOTTED if found["mark"] == "." else DateForm.OPEN
        return Pattern(form, tuple(map(match.span, "abc"))), end
    if "name" not in found:
        return Pattern(DateForm.YMD, tuple(map(match.span, "ymd"))), end
    for month, starts in enumerate(_MONTHS, 1):
        if re.match(starts, found["name"], re.IGNORECASE):
            return Pattern(DateForm.YMD, (match.span("y"), month, match.span("d"))), end
    return Pattern(), position


def _zone(pattern: Pattern, shape: str, position: int, is_iso: bool) -> tuple[Pattern, int]:
    offset = _OFFSET.match(shape, position)
    # "10:00-11:00" is an interval, and "2025-01-31T10:00-05:00" has an offset.
    if offset and (offset["sign"] == "+" or is_iso or (offset["lead"] and pattern.date)):
        minutes = offset.span("m") if offset["m"] else _NOWHERE
        zone = (1 if offset["sign"] == "+" else -1, offset.span("h"), minutes)
        return replace(pattern, zone=zone), _past(_ZONE_WORD, shape, offset.end())
    word = _ZONE_WORD.match(shape, position)
    if word and (name := word["word"].upper()) in (*ABBREVIATIONS, *STANDARD_TIME, "DST"):
        fold = pattern.fold if name in ABBREVIATIONS else int(name != "DST")
        return replace(pattern, zone=ABBREVIATIONS.get(name), fold=fold), word.end()
    return pattern, position
