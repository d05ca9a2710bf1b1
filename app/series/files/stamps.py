"""Dates, clock times and intervals in cells, read into their fields. `timeline` makes instants of them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from app.series.files.shapes import Characters, by_shape, integers, plain, shape_of
from app.series.files.stamp_patterns import DateForm, Pattern, parse_shape
from app.series.grid import DAY_MS, Ints

NO_CLOCK, NO_OFFSET, NO_FOLD = -1, -32768, -1
_SPREADSHEET_1970 = 25569
_NUMERIC = re.compile(
    r"[\s\"'=]*(?:/Date\()?(?P<whole>0+)(?:[.,](?P<part>0*))?(?P<power>[eE]\+?00?)?[\s\")/]*"
)

Stamps = NDArray[np.void]
STAMP = np.dtype(
    [
        ("form", "i1"),
        # The date's three numbers: year, month and day, or as they were written if their order is open.
        ("date", "i2", 3),
        ("clock", "i4"),
        ("offset", "i2"),
        # In the hour that autumn repeats: 0 for the first pass and 1 for the second.
        ("fold", "i1"),
    ]
)
_EMPTY = np.array((DateForm.NONE, (0, 0, 0), NO_CLOCK, NO_OFFSET, NO_FOLD), STAMP)


@dataclass(frozen=True)
class StampForm:
    has_date: bool = False
    has_clock: bool = False
    has_offset: bool = False
    is_interval: bool = False
    is_numeric: bool = False
    """An epoch, a spreadsheet date or digits such as 20250131, any of which may be just a number."""

    @property
    def is_time(self) -> bool:
        return self.has_date or self.has_clock

    @property
    def is_written(self) -> bool:
        return self.is_time and not self.is_numeric


@lru_cache(maxsize=8192)
def stamp_form(text: str) -> StampForm:
    shape = shape_of(text)
    if parts := parse_shape(shape):
        first = parts[0]
        return StampForm(
            first.form != DateForm.NONE, first.hour is not None, first.zone is not None, len(parts) > 1
        )
    if (match := _NUMERIC.fullmatch(shape)) and (len(match["whole"]) in (5, *range(8, 20)) or "E" in shape):
        stamp = read_stamps([plain(text)])[0]
        if stamp["form"] != DateForm.NONE and 1990 <= stamp["date"][0] < 2100:
            timed, zoned = stamp["clock"] != NO_CLOCK, stamp["offset"] != NO_OFFSET
            return StampForm(True, bool(timed), bool(zoned), is_numeric=True)
    return StampForm()


def read_stamps(cells: Sequence[str], *, part: int = 0) -> Stamps:
    """`part` 1 reads the ends of intervals. What is not a time has neither a date nor a clock."""
    stamps, groups = np.full(len(cells), _EMPTY), list(by_shape(cells))
    numeric = {shape: match for shape, _, _ in groups if (match := _NUMERIC.fullmatch(shape))}
    decimals = max((len(match["part"] or "") for match in numeric.values()), default=0)
    for shape, positions, characters in groups:
        if len(parts := parse_shape(shape)) > part:
            stamps[positions] = _written(parts[part], characters)
        elif shape in numeric and part == 0:
            stamps[positions] = _numeric(numeric[shape], characters, decimals)
    return stamps


def _written(pattern: Pattern, characters: Characters) -> Stamps:
    stamps = np.full(len(characters), _EMPTY)
    valid = np.ones(len(characters), bool)
    if pattern.date:
        stamps["form"] = pattern.form
        for place, field in enumerate(pattern.date):
            stamps["date"][:, place] = field if isinstance(field, int) else integers(characters, field)
        if pattern.form == DateForm.YMD:
            stamps["date"][:, 0] += np.where(stamps["date"][:, 0] < 100, 2000, 0).astype(np.int16)
    if pattern.hour:
        hour, minute, second = (
            integers(characters, s) for s in (pattern.hour, pattern.minute, pattern.second)
        )
        if pattern.afternoon is not None:
            hour = np.where(hour > 12, hour, hour % 12 + 12 * pattern.afternoon)
        first, last = pattern.fraction
        digits = min(last - first, 6)
        milliseconds = np.rint(integers(characters, (first, first + digits)) * 10.0 ** (3 - digits))
        stamps["clock"] = ((hour * 60 + minute) * 60 + second) * 1000 + milliseconds
        valid &= (minute < 60) & (second < 60) & (stamps["clock"] <= DAY_MS)
    if isinstance(pattern.zone, int):
        stamps["offset"] = pattern.zone
    elif pattern.zone:
        sign, hours, minutes = pattern.zone
        stamps["offset"] = sign * (integers(characters, hours) * 60 + integers(characters, minutes))
        valid &= np.abs(stamps["offset"]) <= 14 * 60
    if pattern.fold is not None:
        stamps["fold"] = pattern.fold
    stamps[~valid] = _EMPTY
    return stamps


def _numeric(match: re.Match[str], characters: Characters, decimals: int) -> Stamps:
    (first, last), stamps = match.span("whole"), np.full(len(characters), _EMPTY)
    length = last - first
    if length > 19:
        return stamps
    if length in (8, 10, 12, 14) and not match["power"]:
        year, month, day, hour, minute, second = (
            integers(characters, (min(first + start, last), min(first + end, last)))
            for start, end in ((0, 4), (4, 6), (6, 8), (8, 10), (10, 12), (12, 14))
        )
        # As epochs, digits that start with such a year would lie in 2033 or later.
        if length in (8, 14) or ((year >= 1990) & (year < 2100) & (month <= 12) & (day <= 31)).all():
            stamps["form"], stamps["date"] = DateForm.YMD, np.stack([year, month, day], axis=1)
            if length > 8:
                stamps["clock"] = ((hour * 60 + minute) * 60 + second) * 1000
                stamps[(minute > 59) | (second > 59) | (stamps["clock"] > DAY_MS)] = _EMPTY
            return stamps
    text = characters[:, first : max(last, match.end("part"), match.end("power"))].copy()
    text[text == ord(",")] = ord(".")
    number = text.view(f"S{text.shape[1]}").ravel().astype(np.float64)
    is_serial = (number >= _SPREADSHEET_1970) & (number < 110_000)
    is_epoch = (number >= 1e8) & (number < 7e18)
    epoch_ms = number / np.select([number < 1e11, number < 1e14, number < 1e17], [1e-3, 1, 1e3], 1e6)
    moment = np.where(is_serial, _snapped((number - _SPREADSHEET_1970) * DAY_MS, decimals), np.rint(epoch_ms))
    valid = (is_serial | is_epoch) & (moment < 7.3e12)
    stamps[valid] = _from_ms(moment[valid].astype(np.int64))
    stamps["offset"][valid & is_epoch] = 0
    stamps["clock"][is_serial & (number % 1 == 0)] = NO_CLOCK
    return stamps


def day_fractions(days: NDArray[np.float64]) -> Ints:
    """Clock times that a spreadsheet gives as fractions of a day."""
    return np.asarray(_snapped(days * DAY_MS, 5), np.int64)


def _snapped(milliseconds: NDArray[np.float64], decimals: int) -> NDArray[np.float64]:
    """The roundest time that fits a count of days which was rounded to so many decimals."""
    tolerance = max(0.51 * DAY_MS / 10.0 ** max(decimals, 3), 5)
    minutes, seconds = (np.rint(milliseconds / unit) * unit for unit in (60_000, 1000))
    fits = [np.abs(rounded - milliseconds) <= tolerance for rounded in (minutes, seconds)]
    return np.select(fits, [minutes, seconds], np.rint(milliseconds))


def _from_ms(moment: Ints) -> Stamps:
    stamps, days = np.full(len(moment), _EMPTY), (moment // DAY_MS).astype("M8[D]")
    months = days.astype("M8[M]")
    count = months.astype(np.int64)
    stamps["date"] = np.stack([count // 12 + 1970, count % 12 + 1, (days - months).astype(np.int64) + 1], 1)
    stamps["form"], stamps["clock"] = DateForm.YMD, moment % DAY_MS
    return stamps
