"""What a column's numbers mean: their unit, their sign, their decimal mark, and the codes among them."""

import re
from dataclasses import replace

import numpy as np

from app.errors import InvalidInput
from app.series.files import words
from app.series.files.numbers import read_numbers
from app.series.files.scan import Scan
from app.series.files.unit_names import NamedUnit, unit_in, units_in_titles
from app.series.grid import Floats
from app.series.intake import Expectation, usual_spacing
from app.series.kinds import SeriesKind
from app.series.units import (
    ask_unit,
    conversion,
    in_latin,
    is_fraction_of_money,
    is_money,
    looks_per_kwh,
    require_hours,
    stored_unit,
)
from app.series.upload import MARKS, DecimalMark, ask, quoted

_MISSING_CODES = (-999.0, -9999.0, -99999.0, -999999.0, -999.9, -9999.9, 9999.0, 99999.0, 999999.0)
_DEAR = {"EUR", "GBP", "CHF", "USD", "CAD", "AUD", "NZD", "CNY"}
"""In these currencies, a usual price of over 2,000 per MWh suggests cents."""


def choose_unit(scan: Scan) -> str | None:
    expected, stated, named = scan.reading.expected, scan.options.unit, _named_unit(scan)
    if expected is None:
        return stated or named.text(bool(named.money))
    if stated:
        return _stated_unit(scan, stated, named, expected)
    kind, currency, name = expected.kind, expected.currency, quoted(" ".join(scan.columns.texts))
    unit, sizes = named.text(is_money(kind)), np.abs(np.fmin(*scan.values.T)[scan.has_value])
    doubt = named.doubt
    if kind is SeriesKind.SOC and unit == "%" and "%" not in scan.units and 0 < sizes.max(initial=0) <= 1:
        doubt = "it says %, but no value is above 1, so they may be fractions"
    if is_money(kind) and not named.measure and len(sizes) >= 12 and looks_per_kwh(sizes):
        doubt = doubt or "the prices are all below 3, so they may be per kWh"
    if doubt:
        raise ask_unit("ambiguous_unit", f"The unit of {name} is not clear: {doubt}.", kind, currency)
    if named and not named.fits(kind):
        require_hours(unit or "", kind, currency)
        cause = f"The column {name} is in {unit}, which is no unit of {kind}. Check column."
        raise ask_unit("invalid_unit", cause, kind, currency)
    conversion(kind, unit, currency)
    if cause := _why_assumed(named, scan.columns.value.name, sizes, expected):
        detail = f"{name} was read in {unit or stored_unit(kind, currency)}, but {cause}."
        scan.reading.warn("unit_assumed", detail, "unit")
    return unit


def _why_assumed(named: NamedUnit, header: str, sizes: Floats, expected: Expectation) -> str:
    if expected.kind in (SeriesKind.FREQUENCY, SeriesKind.SOC):
        return ""  # Their ranges leave room for only one unit.
    priced = is_money(expected.kind)
    if not named.measure or (priced and not named.money):
        return f"the file does not state its {'money' if named.measure else 'unit'}"
    if named.beside:
        return f"{named.beside} may change the scale"
    if not sizes.any():
        return ""
    sizes = sizes / conversion(expected.kind, named.text(priced), expected.currency).divisor
    if priced:
        is_odd = expected.currency in _DEAR and np.median(sizes) > 2000
        return "the prices are high enough to be cents" if is_odd else ""
    unknown = words.left_over(re.sub(r"(?i)[kMG]?Wh?\b", "", in_latin(header)), *words.ABOUT_VALUES)
    is_small = unknown and 1000 * sizes.max() < expected.highest < 1e5
    return f"the values are very small, and {quoted(unknown[0])} may change the scale" if is_small else ""


def _named_unit(scan: Scan) -> NamedUnit:
    """Cells, then the header, then the titles. A price's currency and its kWh may be in different ones."""
    kind = scan.reading.kind
    priced = kind is not None and is_money(kind)
    sources = [*_units_in_cells(scan, priced), *(unit_in(text, priced) for text in scan.columns.texts)]
    sources += [NamedUnit(beside=f"the column {column}") for column in scan.columns.factors]
    titles = units_in_titles(scan.titles, kind) if kind else []
    if not any(unit.measure for unit in sources):
        return _combined(sources + titles)
    # The column has a unit of its own, so a title may be about other columns.
    if not any(unit.money for unit in sources):
        sources += [NamedUnit(money=title.money) for title in titles]
    return _combined(sources + [NamedUnit(beside="a title") for title in titles if title.doubt])


def _units_in_cells(scan: Scan, priced: bool) -> list[NamedUnit]:
    places = {unit_in(text, priced): (row, text) for text, row in reversed(scan.units.items())}
    measures = {unit.measure.lower(): place for unit, place in places.items() if unit.measure}
    moneys = {unit.money.lower(): place for unit, place in places.items() if unit.money}
    for distinct in (measures, moneys):
        if len(distinct) > 1:
            (first, one), (second, other) = sorted(distinct.values())[:2]
            detail = f"Row {first} is in {one} and row {second} in {other}. Use one unit."
            raise InvalidInput("invalid_unit", detail)
    return [unit or NamedUnit(beside=quoted(text)) for unit, (_, text) in places.items()]


def _combined(sources: list[NamedUnit]) -> NamedUnit:
    measures = list({unit.measure.lower(): unit.measure for unit in sources if unit.measure}.values())
    if len(measures) > 1:
        return NamedUnit(doubt=f"the file names both {measures[0]} and {measures[1]}")
    # A code says more than a sign.
    moneys = sorted((unit.money for unit in sources if unit.money), key=lambda money: money in "$¥€£")
    doubt = next((unit.doubt for unit in sources if unit.doubt), None)
    beside = next((unit.beside for unit in sources if unit.beside), None)
    named = NamedUnit(next(iter(measures), None), next(iter(moneys), None), doubt, beside)
    parts = [money for money in moneys if is_fraction_of_money(money)]
    wholes = [money for money in moneys if money not in parts]
    if parts and wholes:
        # A currency column or a title may say whose cents the header means.
        if all(unit.money in parts for unit in sources if unit.measure):
            return replace(named, money=f"{wholes[0]} {parts[0]}")
        return replace(named, doubt=f"the file names both {wholes[0]} and {parts[0]}")
    return named


def _stated_unit(scan: Scan, stated: str, named: NamedUnit, expected: Expectation) -> str:
    kind, currency, priced = expected.kind, expected.currency, is_money(expected.kind)
    asked = conversion(kind, stated, currency)
    if priced and named.money and re.fullmatch(r"(?i)(?:per|/|每)?[\s_]*[kMG]?Wh", in_latin(stated).strip()):
        # "per kWh" does not change the file's currency.
        stated = f"{named.money}/{unit_in(stated, priced).measure or 'Wh'}"
        asked = conversion(kind, stated, currency)
    try:
        differs = conversion(kind, named.text(priced), currency).scale != asked.scale and bool(named.measure)
    except InvalidInput:
        differs = True
    if differs:
        in_file = named.text(priced) if named.measure else named.money
        detail = f"The file says {in_file}, and was read in {stated} as you asked."
        scan.reading.warn("unit_overridden", detail)
    return stated


def check_quantity(scan: Scan) -> None:
    """Depth of discharge has the unit and the range of SOC, and reactive power is often headed MW."""
    kind, column = scan.reading.kind, scan.columns.value
    if kind is SeriesKind.SOC:
        is_other = column.says(words.NOT_SOC) and not column.says(words.QUANTITY[kind])
    else:
        is_other = kind is not None and column.says(words.NOT_ACTIVE_POWER)
    if is_other:
        detail = f"{column} seems to be another quantity, and was read as it stands."
        scan.reading.warn("other_quantity", f"{detail} Check the series and the column.")


def with_sign(scan: Scan, values: Floats) -> Floats:
    """Discharge is positive, and publishers of battery power are divided on that."""
    if scan.reading.kind is not SeriesKind.BATTERY_POWER:
        return values
    if scan.options.positive:
        return 0.0 - values if scan.options.positive == "charge" else values
    name = " ".join(scan.columns.texts)
    bare = re.sub(r"(?i)[kMG]?Wh?\b|万?[千兆]?瓦时?", "", name.replace("_", " "))
    unknown = words.left_over(bare, words.BATTERY_POWER, words.CHARGING, words.DISCHARGING)
    charges = words.CHARGING.occur_in(bare)
    remarks = [*scan.titles, *(text for column in scan.columns.keys for text in column.distinct)]
    is_remarked = any(words.CHARGING.occur_in(text) or words.SIGN.occur_in(text) for text in remarks)
    is_plain = not (unknown or is_remarked or re.search(r"(?i)\+|- ?[=:)\]]|[(\[] ?-|\bin\b", bare))
    flips = is_plain and charges and not words.DISCHARGING.occur_in(bare) and not (values < 0).any()
    stated = _stated_signs([name]) or _stated_signs(remarks)
    flips = flips or stated == {"charge"}
    if charges or not is_plain:
        meaning, other = ("charge", "discharge") if flips else ("discharge", "charge")
        detail = f"Positive values of {quoted(name)} were read as {meaning}."
        scan.reading.warn("sign_assumed", detail, f"positive to {other}")
    return 0.0 - values if flips else values


def _stated_signs(texts: list[str]) -> set[str]:
    """What is positive, by remarks such as "+ charge / - discharge" or "negative = discharging"."""
    positive = set()
    for text in texts:
        bare = re.sub(r"[(\[] ?([-+]) ?[)\]]", r" \1 ", text[:500].replace("_", " "))
        bare = re.sub("([充放])电?为?([正负])", r" \1电为\2 ,", bare)
        for clause in re.split(r"[/,;|()\[\]\uff0c\uff08\uff09]|\band\b", bare):
            charges, discharges = words.CHARGING.occur_in(clause), words.DISCHARGING.occur_in(clause)
            is_plus = bool(re.search(r"(?i)\+|positi|为正|> ?0", clause))
            # A dash may only part two words, so it is a sign only where there is a plus too.
            is_minus = bool(re.search(r"(?i)negati|为负|< ?0|[-\u2212] ?=", clause))
            is_minus |= "+" in bare and not is_plus and bool(re.search(r"^\s*-|-\s*$", clause))
            if charges != discharges and is_plus != is_minus:
                positive.add("charge" if charges == is_plus else "discharge")
    return positive


def _plausible(scan: Scan, unit: str | None) -> tuple[float, float]:
    """The expected range, in the file's unit."""
    if (expected := scan.reading.expected) is None:
        return -np.inf, np.inf
    scale, is_energy = conversion(expected.kind, unit, expected.currency).scale
    if is_energy:
        scale *= (scan.step_ms or usual_spacing(scan.time) or 3.6e6) / 3.6e6
    return expected.lowest * scale, expected.highest * scale


def choose_decimal(scan: Scan, unit: str | None) -> DecimalMark:
    """Rows of a log that do not fit the mark are left out."""
    misfits = dict(zip(MARKS, np.isnan(scan.values.T) & scan.has_value, strict=True))
    mark = scan.options.decimal or min(MARKS, key=lambda mark: misfits[mark].sum())
    if misfits[mark].any():
        row, text = scan.examples[f"not {mark}"]
        fault = f"Row {row}: {quoted(text)} is not a number with a decimal {mark}."
        if not scan.options.decimal:
            other = "comma" if mark == "point" else "point"
            fault += f" The mark is a {mark} in row {scan.examples[f'not {other}'][0]}."
        scan.leave_out(misfits[mark], [fault])
    if scan.options.decimal or any(map(np.any, misfits.values())) or "either" not in scan.examples:
        return mark
    if settled := _mark_of_table(scan):
        return settled
    (row, text), (lowest, highest) = scan.examples["either"], _plausible(scan, unit)
    both = scan.values[np.abs(np.diff(scan.values)[:, 0]) > 0]
    fit = ((both >= lowest) & (both <= highest)).mean(axis=0)
    # A meter's running total has no range.
    may_be_total = "wh" in (unit or "").lower() and len(both) > 2 and (np.diff(both[:, 0]) >= 0).all()
    if fit.max() >= 0.9 and fit.min() <= 0.1 and not may_be_total:
        detail = f"{quoted(text)} was read as {both[0, fit.argmax()]:g}, since the other reading"
        scan.reading.warn("decimal_inferred", f"{detail} is out of range.", "decimal")
        return MARKS[fit.argmax()]
    cause = f"Row {row}: the mark in {quoted(text)} may be for decimals or for thousands."
    advice = f"Set decimal to point for {both[0, 0]:g}, or to comma for {both[0, 1]:g}."
    raise ask("ambiguous_decimal", cause, "decimal", MARKS, advice)


def _mark_of_table(scan: Scan) -> DecimalMark | None:
    others = read_numbers([text for column in scan.columns.other_numbers[:50] for text in column.cells])
    needs_comma, needs_point = map(np.any, np.isnan(others.values[others.is_number].T))
    if needs_point != needs_comma:
        return "point" if needs_point else "comma"
    (point, comma), sheet = scan.values[scan.has_value].T, scan.frame.sheet
    if (np.abs(point) > np.abs(comma)).any() or not (sheet.separator == "," or sheet.format == "json"):
        return None
    # Here a point is nearly always for decimals. But what writes 13.9 as 13.900 writes 200 as 200.000.
    is_padded = ((point != comma) & (comma % 10 == 0)).any()
    return None if is_padded and point[point == comma].any() else "point"


def without_codes(scan: Scan, values: Floats, unit: str | None) -> Floats:
    """Loggers write -9999 for a missing value. It counts as one where it cannot be a reading."""
    if not (is_code := np.isin(values, _MISSING_CODES)).any():
        return values
    lowest, highest = _plausible(scan, unit)
    impossible = (values < lowest) | (values > highest)
    others = int((impossible & ~is_code).sum())
    if (dropped := is_code & impossible).any() and (not others or scan.reading.can_spare(others)):
        codes = f"{dropped.sum()} values such as {values[dropped][0]:g}"
        scan.reading.warn("missing_value_code", f"{codes} were taken as marks for a missing value.")
        return np.where(dropped, np.nan, values)
    if (kept := is_code & (values < -999)).any():
        codes = f"{kept.sum()} values such as {values[kept][0]:g}"
        scan.reading.warn("missing_value_code", f"{codes} were kept. If they mean missing, empty them.")
    return values
