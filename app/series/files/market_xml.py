"""Market documents of IEC 62325, as ENTSO-E's Transparency Platform hands them out."""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from app.series.files.sheet import Sheet, number_text, too_large, unreadable
from app.series.upload import quoted

MAX_TAGS, MAX_VALUES = 4_000_000, 500_000
_STEPS = {"S": "seconds", "M": "minutes", "H": "hours", "D": "days"}

_Record = dict[str, str]


def read_market_document(text: str, encoding: str) -> Sheet:
    """A row for each step. What describes a series, such as its area, is a column for `where`."""
    # Entities can only be declared in a document type, so none is ever resolved.
    if "<!DOCTYPE" in text:
        raise unreadable("The XML declares a document type or entities, which are not read.")
    if text.count("<") > MAX_TAGS:
        raise too_large(f"The XML has over {MAX_TAGS:,} tags.")
    try:
        root = ElementTree.fromstring(text)
        every = root.iterfind(".//{*}TimeSeries")
        periods = [(series, period) for series in every for period in series.iterfind("*[{*}Point]")]
        if sum(_steps(period)[2] for _, period in periods) > MAX_VALUES:
            raise too_large(f"The XML has over {MAX_VALUES:,} values.")
        records = [record for series, period in periods for record in _records(series, period)]
    except (ElementTree.ParseError, ValueError, TypeError, OverflowError) as error:
        raise unreadable(f"The market document is faulty: {str(error)[:200]}.") from None
    if not records:
        reason = root.findtext(".//{*}Reason/{*}text")
        said = f" It says {quoted(reason)}." if reason else ""
        raise unreadable(f"The market document holds no values.{said}")
    names = list(dict.fromkeys(name for record in records for name in record))
    rows = enumerate([names, *([record.get(name, "") for name in names] for record in records)])
    return Sheet.of("markup", rows, encoding=encoding)


def _leaves(parent: Element, path: str = "*") -> _Record:
    return {e.tag.rpartition("}")[2]: e.text.strip() for e in parent.iterfind(path) if not len(e) and e.text}


def _steps(period: Element) -> tuple[datetime, timedelta, int]:
    span, resolution = _leaves(period, "{*}timeInterval/*"), _leaves(period).get("resolution", "")
    start, end = (datetime.fromisoformat(span.get(name, "")) for name in ("start", "end"))
    length = re.fullmatch(r"P(?:T(?=\d+[SMH])|(?=\d+D))([1-9]\d{0,5})([SMHD])", resolution)
    step = timedelta(**{_STEPS[length[2]]: int(length[1])}) if length else None
    if step is None or end <= start or (end - start) % step:
        raise ValueError(f"the period from {span['start']} is not whole steps of {quoted(resolution)}")
    return start, step, (end - start) // step


def _records(series: Element, period: Element) -> Iterator[_Record]:
    start, step, count = _steps(period)
    about = _leaves(series) | _leaves(series, "{*}MktPSRType/*") | _leaves(period)
    about.pop("mRID", None)
    if (curve := about.pop("curveType", "A01")) not in ("A01", "A02", "A03"):
        raise ValueError(f"the curve type {quoted(curve)} is not one of steps")
    unit_fields = [name for name in about if name.lower().endswith("unit.name")]
    named = {name.lower().split("_")[0]: about.pop(name) for name in unit_fields}
    price = "/".join(filter(None, (named.get("currency"), named.get("price"))))
    units = {"amount": price, "uantity": named.get("quantity")}
    # As text, a number that tells series apart is not taken for their values.
    labels = {f"{name} code" if text.isdecimal() else name: text for name, text in about.items()}
    points: dict[int, _Record] = {}
    for fields in map(_leaves, period.iterfind("{*}Point")):
        if not 1 <= (at := int(fields.pop("position", ""))) <= count or at in points:
            raise ValueError(f"position {at} is twice in the period from {start.isoformat()}, or outside it")
        points[at] = {}
        for name, text in fields.items():
            unit = next((unit for ending, unit in units.items() if name.endswith(ending)), None)
            header = f"{name} ({unit})" if unit else name
            points[at][header] = text if unit is None else number_text(float(text))
    values: _Record = {}
    for position in range(1, count + 1):
        # In curve type A03, a position is left out if its value has not changed.
        values = points.get(position, values if curve == "A03" else {})
        first, last = ((start + k * step).isoformat() for k in (position - 1, position))
        yield {"start": first, "end": last, **labels, **values}
