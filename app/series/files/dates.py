"""Which day a date such as 01/02/2025 is."""

import re
from dataclasses import dataclass

import numpy as np

from app.schema import FIRST_YEAR, LAST_YEAR
from app.series.files.reading import Reading
from app.series.files.scan import Mask, Scan
from app.series.files.stamp_patterns import DateForm
from app.series.files.stamps import Stamps
from app.series.grid import Ints
from app.series.intake import BAD_SHARE
from app.series.upload import DateOrder, ask

NO_DAY = -(2**31)
_PLACES: dict[DateOrder, list[int]] = {"dmy": [2, 1, 0], "mdy": [2, 0, 1], "ymd": [0, 1, 2]}


@dataclass(frozen=True)
class Days:
    number: Ints
    """Days since 1970."""
    order: DateOrder


def day_numbers(stamps: Stamps, order: DateOrder) -> Ints:
    """`NO_DAY` for a date that does not exist."""
    changes = np.append(True, (stamps["date"][1:] != stamps["date"][:-1]).any(axis=1))
    changes[1:] |= stamps["form"][1:] != stamps["form"][:-1]
    distinct = stamps[changes]
    written = distinct["date"].astype(np.int64)
    is_open = distinct["form"] > DateForm.YMD
    year, month, day = np.where(is_open[:, None], written[:, _PLACES[order]], written).T
    year = np.where(is_open & (year < 100), year + np.where(year < 71, 2000, 1900), year)
    first, following = (((year - 1970) * 12 + month + k).astype("M8[M]").astype("M8[D]") for k in (-1, 0))
    valid = (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (month >= 1) & (month <= 12)
    valid &= (day >= 1) & (day <= (following - first).astype(np.int64))
    numbers: Ints = np.where(valid, first.astype(np.int64) + day - 1, NO_DAY)
    return np.repeat(numbers, np.diff(np.flatnonzero(changes), append=len(stamps)))


def resolve_days(scan: Scan, header: str, reading: Reading) -> tuple[Scan, Days]:
    """Without the rows of a log whose date does not exist, or is from a clock that was reset."""
    stamps, stated = scan.start, reading.options.date_order or _order_in(header)
    readings = {order: day_numbers(stamps, order) for order in _orders(stamps, stated)}
    faults = {order: int((days == NO_DAY).sum()) for order, days in readings.items()}
    best = {order: days for order, days in readings.items() if faults[order] == min(faults.values())}
    is_valid = next(iter(best.values())) != NO_DAY
    cause = f"is not a date from {FIRST_YEAR} to {LAST_YEAR}"
    if len(readings) > 1 or stated:
        cause += f" in the order {stated or 'of the other dates'}"
    _leave_out(scan, ~is_valid, cause, reading)
    scan = scan.where(is_valid)
    days = _choose_order(scan, {order: days[is_valid] for order, days in best.items()}, reading)
    is_stray = _strays(days.number)
    if not is_stray.any() or not reading.can_spare(int(is_stray.sum())):
        return scan, days
    _leave_out(scan, is_stray, "is far from the dates around it", reading)
    return scan.where(~is_stray), Days(days.number[~is_stray], days.order)


def _leave_out(scan: Scan, chosen: Mask, cause: str, reading: Reading) -> None:
    faults = (f"Row {scan.row[at]}: {_written(scan.start, at)} {cause}." for at in np.flatnonzero(chosen))
    reading.take_back(int(chosen.sum()), faults)


def _order_in(header: str) -> DateOrder | None:
    if re.search(r"(?i)\b(?:dd|tt)[-/.]mm[-/.][yj]", header):
        return "dmy"
    return "mdy" if re.search(r"(?i)\bmm[-/.]dd[-/.]y", header) else None


def _choose_order(scan: Scan, readings: dict[DateOrder, Ints], reading: Reading) -> Days:
    order, days = next(iter(readings.items()))
    differs = np.any([other != days for other in readings.values()], axis=0)
    if not differs.any():
        return Days(days, order)
    at = int(np.argmax(differs))
    written, meanings = (
        _written(scan.start, at),
        {o: np.datetime64(int(d[at]), "D") for o, d in readings.items()},
    )
    unbroken = [order for order, days in readings.items() if _is_unbroken(days)]
    if len(unbroken) != 1:
        advice = " or ".join(f"{order} for {day}" for order, day in meanings.items())
        cause = f"Row {scan.row[at]}: day and month cannot be told apart in {written}."
        raise ask("ambiguous_date", cause, "date_order", readings, f"Set date_order to {advice}.")
    reading.warn(
        "date_order_inferred",
        f"{written} was read as {meanings[unbroken[0]]}, because only in that order do the "
        "file's days follow one another. Set date_order to change that.",
    )
    return Days(readings[unbroken[0]], unbroken[0])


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


def _orders(stamps: Stamps, stated: DateOrder | None) -> list[DateOrder]:
    forms = stamps["form"]
    if (forms == DateForm.YMD).all():
        return ["ymd"]
    if stated:
        return [stated]
    if not (forms == DateForm.OPEN).any():
        # Day first, unless 25.03.14 is followed by 25.03.15.
        by_year = stamps["date"][:, 2].max() < 100 and _is_unbroken(day_numbers(stamps, "ymd"))
        return ["dmy", "ymd"] if by_year else ["dmy"]
    return ["dmy", "mdy", "ymd"] if stamps["date"][:, 2].max() < 100 else ["dmy", "mdy"]


def _is_unbroken(days: Ints) -> bool:
    """Most days have the next one after them. A value on the first of each month must not pass for that."""
    distinct = np.unique(days[np.append(True, days[1:] != days[:-1])])
    return len(days) > len(distinct) > 1 and bool((np.diff(distinct) == 1).mean() > 0.5)


def _written(stamps: Stamps, at: int | np.integer) -> str:
    return {1: "-", 2: "/", 3: "."}[int(stamps["form"][at])].join(f"{n:02}" for n in stamps["date"][at])
