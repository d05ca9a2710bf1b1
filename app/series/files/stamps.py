"""Dates, clock times and intervals in cells, read into their fields. `timeline` makes instants of them."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.series.files.shapes import Characters, by_shape, floats, integers, shape_of
from app.series.files.stamp_patterns import MONTHS, Fields, parse_shape
from app.series.files.zones import ABBREVIATIONS, STANDARD_TIME
from app.series.grid import DAY_MS, Floats, Ints

NO_DATE, YEAR_FIRST, OPEN_ORDER, DOTTED = range(4)
"""The forms of a date. 01/02/2025 leaves its order open, and 01.02.2025 is nearly always day first."""
NO_CLOCK, NO_OFFSET, NO_FOLD = -1, -32768, -1
_SPREADSHEET_1970 = 25569
_NUMERIC = re.compile(
    r"[\s\"'=]*(?:/Date\()?(?P<whole>0+)(?:[.,](?P<part>0*))?(?P<power>[eE]\+?00?)?[\s\")/]*"
)
# The places in 20250131101500.
_COMPACT = {"year": slice(4), "month": slice(4, 6), "day": slice(6, 8)}
_COMPACT |= {"hour": slice(8, 10), "minute": slice(10, 12), "second": slice(12, 14)}

Stamps = NDArray[np.void]
_STAMP = np.dtype([("form", "i1"), ("date", "i2", 3), ("clock", "i4"), ("offset", "i2"), ("fold", "i1")])
"""`date` is year, month and day, or the numbers as written if their order is open. `clock` is in milliseconds
and `offset` in minutes. `fold` is 0 or 1 for the first or second pass of autumn's repeated hour."""
_EMPTY = np.array((NO_DATE, (0, 0, 0), NO_CLOCK, NO_OFFSET, NO_FOLD), _STAMP)


class StampForm(NamedTuple):
    has_date: bool = False
    has_clock: bool = False
    has_offset: bool = False
    is_interval: bool = False
    is_written: bool = False
    is_numeric: bool = False
    """An epoch, a spreadsheet date or digits such as 20250131, any of which may be just a number."""

    @property
    def is_time(self) -> bool:
        return self.has_date or self.has_clock


@lru_cache(maxsize=8192)
def stamp_form(text: str) -> StampForm:
    shape = shape_of(text)
    if times := parse_shape(shape):
        fields = times[0]
        has_offset = "sign" in fields or _word(shape, fields, "zone") in ABBREVIATIONS
        return StampForm("day" in fields or "a" in fields, "hour" in fields, has_offset, len(times) > 1, True)
    if (match := _NUMERIC.fullmatch(shape)) and (len(match["whole"]) in (5, *range(8, 20)) or "E" in shape):
        _, date, clock, offset, _ = read_stamps([text])[0].item()
        if 1990 <= date[0] < 2100:
            return StampForm(True, clock != NO_CLOCK, offset != NO_OFFSET, is_numeric=True)
    return StampForm()


def read_stamps(cells: Sequence[str], *, part: int = 0) -> Stamps:
    """`part` 1 reads the ends of intervals. What is not a time has neither a date nor a clock."""
    stamps, groups = _EMPTY.repeat(len(cells)), list(by_shape(cells))
    numeric = {shape: match for shape, _, _ in groups if (match := _NUMERIC.fullmatch(shape))}
    decimals = max((len(match["part"] or "") for match in numeric.values()), default=0)
    for shape, positions, characters in groups:
        if len(times := parse_shape(shape)) > part:
            stamps[positions] = _written(shape, times[part], characters)
        elif shape in numeric and part == 0:
            stamps[positions] = _numeric(numeric[shape], characters, decimals)
    return stamps


def _word(shape: str, fields: Fields, *names: str) -> str:
    return next((shape[fields[name]].upper() for name in names if name in fields), "")


def _written(shape: str, fields: Fields, characters: Characters) -> Stamps:
    def numbers(*names: str) -> list[Ints]:
        return [integers(characters[:, fields.get(name, slice(0))]) for name in names]

    stamps = _EMPTY.repeat(len(characters))
    if mark := _word(shape, fields, "mark"):
        stamps["form"] = DOTTED if mark == "." else OPEN_ORDER
        stamps["date"] = np.column_stack(numbers("a", "b", "c"))
    elif "day" in fields:
        year, month, day = numbers("year", "month", "day")
        if name := _word(shape, fields, "name"):
            month[:] = next((number for number, starts in enumerate(MONTHS, 1) if starts.match(name)), 0)
        stamps["form"] = YEAR_FIRST
        stamps["date"] = np.column_stack([np.where(year < 100, year + 2000, year), month, day])
    hour, minute, second, fraction = numbers("hour", "minute", "second", "fraction")
    if half := _word(shape, fields, "half", "half_first"):
        hour = np.where(hour > 12, hour, hour % 12 + 12 * (half in ("P", "下午", "오후")))
    if "hour" in fields:
        milliseconds = np.rint(fraction * 10.0 ** (3 - len(_word(shape, fields, "fraction"))))
        stamps["clock"] = ((hour * 60 + minute) * 60 + second) * 1000 + milliseconds
    is_faulty = (minute > 59) | (second > 59) | (stamps["clock"] > DAY_MS)
    zone = _word(shape, fields, "zone")
    stamps["offset"] = ABBREVIATIONS.get(zone, NO_OFFSET)
    if sign := _word(shape, fields, "sign"):
        hours, minutes = numbers("offset_hours", "offset_minutes")
        stamps["offset"] = (hours * 60 + minutes) * (1 if sign == "+" else -1)
        is_faulty |= hours * 60 + minutes > 14 * 60
    if zone in (*STANDARD_TIME, "DST"):
        stamps["fold"] = zone != "DST"
    elif letter := _word(shape, fields, "pass_first", "pass"):
        stamps["fold"] = letter != "A"
    stamps[is_faulty] = _EMPTY
    return stamps


def _numeric(match: re.Match[str], characters: Characters, decimals: int) -> Stamps:
    digits, length = characters[:, slice(*match.span("whole"))], len(match["whole"])
    if length in (8, 10, 12, 14) and not match["power"]:
        year, month, day = (integers(digits[:, place]) for place in list(_COMPACT.values())[:3])
        # As epochs, digits that start with such a year would lie in 2033 or later.
        if length in (8, 14) or ((year >= 1990) & (year < 2100) & (month <= 12) & (day <= 31)).all():
            fields = {name: place for name, place in _COMPACT.items() if place.stop <= length}
            return _written("0" * length, fields, digits)
    number = floats(characters[:, match.start("whole") : max(map(match.end, ("whole", "part", "power")))])
    is_serial = (number >= _SPREADSHEET_1970) & (number < 110_000)
    is_epoch = (number >= 1e8) & (number < 7e18)
    epoch_ms = number / np.select([number < 1e11, number < 1e14, number < 1e17], [1e-3, 1, 1e3], 1e6)
    moment = np.where(is_serial, days_in_ms(number - _SPREADSHEET_1970, decimals), np.rint(epoch_ms))
    is_valid = (is_serial | is_epoch) & (moment < 7.3e12)
    time = np.where(is_valid, moment, 0).astype(np.int64)
    days, months = (time.astype("M8[ms]").astype(unit) for unit in ("M8[D]", "M8[M]"))
    year, month = np.divmod(months.astype(np.int64), 12)
    stamps = _EMPTY.repeat(len(characters))
    stamps["form"] = YEAR_FIRST
    stamps["date"] = np.column_stack([year + 1970, month + 1, (days - months).astype(np.int64) + 1])
    stamps["clock"] = np.where(is_serial & (number % 1 == 0), NO_CLOCK, time % DAY_MS)
    stamps["offset"][is_epoch] = 0
    stamps[~is_valid] = _EMPTY
    return stamps


def days_in_ms(days: Floats, decimals: int) -> Floats:
    """The roundest time that fits a spreadsheet's count of days, which was rounded to so many decimals."""
    milliseconds, tolerance = days * DAY_MS, max(0.51 * DAY_MS / 10.0 ** max(decimals, 3), 5)
    minutes, seconds = (np.rint(milliseconds / unit) * unit for unit in (60_000, 1000))
    fits = [np.abs(rounded - milliseconds) <= tolerance for rounded in (minutes, seconds)]
    return np.select(fits, [minutes, seconds], np.rint(milliseconds))
