"""The grammar of written times. It works on shapes, where every digit is 0, and finds each field's place."""

import re
from functools import lru_cache

from app.series.files.shapes import LONGEST
from app.series.files.zones import ABBREVIATIONS, STANDARD_TIME

Fields = dict[str, slice]
"""Where each part of one time stands, under the name of its group in the patterns below."""


def _patterns(*patterns: str, then: str = "") -> list[re.Pattern[str]]:
    return [re.compile(pattern + then, re.IGNORECASE) for pattern in patterns]


# The starts of the months' names in English, German, French, Spanish, Italian, Dutch and Portuguese.
MONTHS = _patterns(
    *("jan|jän|ene|gen", "feb|f[eé]v", "m[aä]r|mrz|mrt|maa", "a[pbv]r", "ma[yig]|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|ao[uû]|ago", "se[pt]", "o[cktu]t", "nov", "d[eé][cz]|dic"),
)
_NAME = rf"(?={'|'.join(month.pattern for month in MONTHS)})(?P<name>[^\W\d_]{{3,10}})\.?"
_WEEKDAY = _patterns(
    r"[\s,]*\(?(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?:mo|di|mi|do|fr|sa|so)(?:[a-z]*tag|ttwoch)?|"
    r"(?:星期|周)\w)(?![a-z])\)?[.,]*\s*"
)
_DATES = _patterns(
    r"(?P<year>0000)\s?[-/._年년]\s?(?P<month>00?)\s?[-/._月월]\s?(?P<day>00?)(?!0)(?:\s?[日号일.])?",
    r"(?P<year>00)年(?P<month>00?)月(?P<day>00?)日",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)(?=[T_:\s-]+0)",
    r"(?P<a>00?)(?P<mark>[-/.]) ?(?P<b>00?)(?P=mark) ?(?P<c>0000|00)(?!0)\.?",
    r"(?P<a>00)(?P<mark> )(?P<b>00) (?P<c>0000)(?= 00?:)",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ](?P<day>00?)(?!0)",
    rf"(?P<day>00?)(?:st|nd|rd|th)?[-/. ]*(?:de )?{_NAME}[-/, ]*(?:de )?(?P<year>0000|00)(?!0)",
    rf"{_NAME}[-/ ]*(?P<day>00?)(?:st|nd|rd|th)?[-/, ]+(?P<year>0000|00)(?!0)",
)
_BEFORE_CLOCK = _patterns(r"\s*(?:[T_,:-]|at |um |à |kl\.? |klo )?\s*")
_BEFORE_DATE = _patterns(r",?\s+")
_HALF = r"(?P<half_first>上午|下午|오전|오후)?\s*"
_SECONDS = r"(?P<second>00?)(?:[.,:](?P<fraction>0{1,6})0{0,3})?"
_AFTER_CLOCK = r"(?!0)(?:\s*(?P<half>[ap])\.?\s?m\b\.?)?(?:\s*(?:uhr|hrs|h)\b)?(?:\s?(?P<pass>[AB*])(?!\w))?"
_CLOCKS = _patterns(
    rf"{_HALF}(?P<hour>00?)(?P<pass_first>[AB])?:(?P<minute>00?)(?::{_SECONDS})?",
    r"(?P<hour>00?) ?[hu] ?(?P<minute>00)",
    rf"{_HALF}(?P<hour>00?)[时点時시]\s?(?:(?P<minute>00?)[分분]?\s?(?:(?P<second>00?)秒)?)?",
    r"(?P<hour>00?)(?=\s?[ap]\.?m\b)",
    then=_AFTER_CLOCK,
)
# These would be plain numbers if no date stood before them.
_CLOCKS_AFTER_DATE = _CLOCKS + _patterns(
    r"(?P<hour>00?)\.(?P<minute>00)(?:\.(?P<second>00))?",
    r"(?P<hour>00)-(?P<minute>00)-(?P<second>00)",
    rf"(?P<hour>00)(?P<minute>00)(?:{_SECONDS})?",
    r"(?P<hour>00?)",
    then=_AFTER_CLOCK,
)
_ZONE_WORD = r"\s*\(?(?P<zone>{})\b\)?(?:\[[\w/]+\])?"
_KNOWN_ZONE = _patterns(_ZONE_WORD.format("|".join([*ABBREVIATIONS, *STANDARD_TIME, "DST"])))
_ANY_ZONE = _patterns(_ZONE_WORD.format("Z|[A-Z]{3,4}"))
_OFFSET = _patterns(
    r"(?-i:(?P<lead>\s*\(?(?:[A-Z]{3,5}|[A-Z][a-z]+/[A-Za-z_/]+)?\s?)"
    r"(?P<sign>[+-])(?P<offset_hours>00?)(?::?(?P<offset_minutes>00))?(?![0:/.-])\)?"
    r"(?:\[[\w/]+\]| \([^()0]{5,60}\)| [A-Z][a-z]+/[A-Za-z_/]+)?)"
)
_UNTIL = _patterns(r"\s*(?P<until>-+|~|/|to|bis|à|至|到)\s*")
_HOURS = re.compile(r"\s*(00?)\s*[-~]\s*(00?)\s*(?:h|uhr|时|点)?\s*", re.IGNORECASE)
_WRAPPING = _patterns(r"[\s\"'=\[\]]*")


@lru_cache(maxsize=4096)
def parse_shape(shape: str) -> tuple[Fields, ...]:
    """The fields of one time, or of an interval's two. Nothing for anything else."""
    if len(shape) > LONGEST or "0" not in shape:
        return ()
    if hours := _HOURS.fullmatch(shape):
        return {"hour": slice(*hours.span(1))}, {"hour": slice(*hours.span(2))}
    start, position = _time(shape, _take(_WRAPPING, shape, 0)[1])
    is_interval, position = _take(_UNTIL, shape, position)
    end, position = _time(shape, position) if is_interval else ({}, position)
    times = (start, end) if is_interval else (start,)
    return times if all(times) and _take(_WRAPPING, shape, position)[1] == len(shape) else ()


def _take(patterns: list[re.Pattern[str]], shape: str, position: int) -> tuple[Fields, int]:
    """The fields of the first pattern that matches here, and the position after it."""
    for pattern in patterns:
        if match := pattern.match(shape, position):
            return {name: slice(*match.span(name)) for name in pattern.groupindex if match[name]}, match.end()
    return {}, position


def _date(shape: str, position: int) -> tuple[Fields, int]:
    date, end = _take(_DATES, shape, _take(_WEEKDAY, shape, position)[1])
    return date, _take(_WEEKDAY, shape, end)[1] if date else position


def _time(shape: str, position: int) -> tuple[Fields, int]:
    date, position = _date(shape, position)
    start = _take(_BEFORE_CLOCK, shape, position)[1] if date else position
    clock, end = _take(_CLOCKS_AFTER_DATE if date else _CLOCKS, shape, start)
    until, after = _take(_UNTIL, shape, position)
    if not clock or (date and until and _date(shape, after)[0]):
        return date, position
    zone, position = _take(_OFFSET, shape, end)
    # "10:00-11:00" is an interval, and "2025-01-31T10:00-05:00" has an offset.
    is_iso = "second" in clock or shape[start - 1] == "T"
    if zone and (shape[zone["sign"]] == "+" or (date and (is_iso or "lead" in zone))):
        position = _take(_ANY_ZONE, shape, position)[1]
    else:
        zone, position = _take(_KNOWN_ZONE, shape, end)
    if not date:
        date, end = _date(shape, _take(_BEFORE_DATE, shape, position)[1])
        position = end if date else position
    return date | clock | zone, position
