"""Which day a date such as 01/02/2025 is."""

import re

import numpy as np

from app.schema import FIRST_YEAR, LAST_YEAR
from app.series.files.scan import Scan
from app.series.files.stamps import DOTTED, OPEN_ORDER, YEAR_FIRST, Stamps
from app.series.grid import Ints, Mask
from app.series.intake import BAD_SHARE
from app.series.upload import DateOrder, ask

NO_DAY = -(2**31)
_PLACES: dict[DateOrder, list[int]] = {"dmy": [2, 1, 0], "mdy": [2, 0, 1], "ymd": [0, 1, 2]}
_IN_HEADER: dict[DateOrder, str] = {
    "dmy": r"(?i)\b(?:dd|tt)[-/.]mm[-/.][yj]",
    "mdy": r"(?i)\bmm[-/.]dd[-/.]y",
}


def day_numbers(stamps: Stamps, order: DateOrder) -> Ints:
    """`NO_DAY` for a date that does not exist."""
    # A run of rows with one date is worked out once.
    changes = np.append(True, (stamps["date"][1:] != stamps["date"][:-1]).any(axis=1))
    changes[1:] |= stamps["form"][1:] != stamps["form"][:-1]
    distinct = stamps[changes]
    written = distinct["date"].astype(np.int64)
    is_open = distinct["form"] > YEAR_FIRST
    year, month, day = np.where(is_open[:, None], written[:, _PLACES[order]], written).T
    year = np.where(is_open & (year < 100), year + np.where(year < 71, 2000, 1900), year)
    first, following = (((year - 1970) * 12 + month + k).astype("M8[M]").astype("M8[D]") for k in (-1, 0))
    valid = (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (month >= 1) & (month <= 12)
    valid &= (day >= 1) & (day <= (following - first).astype(np.int64))
    numbers: Ints = np.where(valid, first.astype(np.int64) + day - 1, NO_DAY)
    return np.repeat(numbers, np.diff(np.flatnonzero(changes), append=len(stamps)))


def resolve_days(scan: Scan) -> None:
    """Rows of a log are left out if their date does not exist, or is from a clock that was reset."""
    in_header = (order for order, pattern in _IN_HEADER.items() if re.search(pattern, scan.times.header))
    stated = scan.options.date_order or next(in_header, None)
    readings = {order: day_numbers(scan.start, order) for order in _orders(scan.start, stated)}
    faults = {order: int((days == NO_DAY).sum()) for order, days in readings.items()}
    cause = f"is not a date from {FIRST_YEAR} to {LAST_YEAR}"
    if len(readings) > 1 or stated:
        cause += f" in the order {stated or 'of the other dates'}"
    readings = {order: days for order, days in readings.items() if faults[order] == min(faults.values())}
    for order in readings:
        if (is_bad := readings[order] == NO_DAY).any():
            _leave_out(scan, is_bad, cause)
            readings = {order: days[~is_bad] for order, days in readings.items()}
    scan.date_order = _choose_order(scan, readings)
    scan.day = readings[scan.date_order]
    if scan.reading.can_spare(int((is_stray := _strays(scan.day)).sum())):
        _leave_out(scan, is_stray, "is far from the dates around it")


def _leave_out(scan: Scan, is_bad: Mask, cause: str) -> None:
    faults = (f"Row {scan.row[at]}: {_written(scan, at)} {cause}." for at in np.flatnonzero(is_bad))
    scan.leave_out(is_bad, faults)


def _orders(stamps: Stamps, stated: DateOrder | None) -> list[DateOrder]:
    if (stamps["form"] == YEAR_FIRST).all():
        return ["ymd"]
    if stated:
        return [stated]
    is_short = stamps["date"][:, 2].max() < 100
    if (stamps["form"] == OPEN_ORDER).any():
        return ["dmy", "mdy", "ymd"] if is_short else ["dmy", "mdy"]
    # Day first, unless 25.03.14 is followed by 25.03.15.
    return ["dmy", "ymd"] if is_short and _is_unbroken(day_numbers(stamps, "ymd")) else ["dmy"]


def _choose_order(scan: Scan, readings: dict[DateOrder, Ints]) -> DateOrder:
    first = next(iter(readings))
    differs = np.any([days != readings[first] for days in readings.values()], axis=0)
    if not differs.any():
        return first
    written = _written(scan, at := np.argmax(differs))
    meanings = {order: np.datetime64(int(days[at]), "D") for order, days in readings.items()}
    unbroken = [order for order, days in readings.items() if _is_unbroken(days)]
    if len(unbroken) != 1:
        advice = " or ".join(f"{order} for {day}" for order, day in meanings.items())
        cause = f"Row {scan.row[at]}: day and month cannot be told apart in {written}."
        raise ask("ambiguous_date", cause, "date_order", readings, f"Set date_order to {advice}.")
    detail = f"{written} was read as {meanings[unbroken[0]]}, because only in that order do the file's days"
    scan.reading.warn("date_order_inferred", f"{detail} follow one another.", "date_order")
    return unbroken[0]


def _strays(days: Ints) -> Mask:
    """Rows over a year from the bulk, or that interrupt a day with a date outside the file's span."""
    firsts = np.flatnonzero(np.append(True, days[1:] != days[:-1]))
    runs = days[firsts]
    is_stray = np.zeros(len(runs), bool)
    if np.diff(np.sort(runs)).max(initial=0) > 1:
        low, high = np.quantile(days, [BAD_SHARE, 1 - BAD_SHARE], method="nearest")
        is_stray = (runs < low - 365) | (runs > high + 365)
        low, high = np.sort(runs[~is_stray][[0, -1]])
        is_stray[1:-1] |= (runs[:-2] == runs[2:]) & ((runs < low - 1) | (runs > high + 1))[1:-1]
    return np.repeat(is_stray, np.diff(firsts, append=len(days)))


def _is_unbroken(days: Ints) -> bool:
    """Most days have the next one after them. A value on the first of each month must not pass for that."""
    distinct = np.unique(days[np.append(True, days[1:] != days[:-1])])
    return len(days) > len(distinct) > 1 and bool((np.diff(distinct) == 1).mean() > 0.5)


def _written(scan: Scan, at: np.integer) -> str:
    mark = {YEAR_FIRST: "-", OPEN_ORDER: "/", DOTTED: "."}[int(scan.start["form"][at])]
    return mark.join(f"{number:02}" for number in scan.start["date"][at])
