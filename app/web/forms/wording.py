"""Labels, hints and messages in a form's own words."""

import re
from collections.abc import Mapping
from typing import Any

from app.web.formatting import words

PATTERNS = {"date-time": "YYYY-MM-DD hh:mm+hh:mm"}

# Names that do not say enough by themselves. A model can give a field a `title` of its own instead.
_LABELS = {
    "soc_min": "Lowest SOC",
    "soc_max": "Highest SOC",
    "droop_min": "Lowest droop coefficient",
    "droop_max": "Highest droop coefficient",
    "nominal_hz": "Nominal frequency, Hz",
    "min_hz": "Lowest frequency, Hz",
    "min_mw": "Lowest power, MW",
    "per_mw": "Per MW",
    "per_mwh": "Per MWh",
    "max_mw": "Highest power, MW",
    "timezone": "Time zone",
    "pfr": "Primary frequency regulation",
    "mip_gap": "Gap to stop at",
    "om_cost_per_mw_day": "Upkeep per MW and day",
    "label": "Times mark the",
    "where": "Only rows where",
    "positive": "Positive power is",
    "decimal": "Decimal mark",
}
_OPTIONS = {
    "dmy": "Day, month, year",
    "mdy": "Month, day, year",
    "ymd": "Year, month, day",
}
_NOT_A_NUMBER = "Must be a number, such as 1234.5"
_REWORDINGS = {
    r"^(Field required|Input should be a valid dictionary.*)$": "Fill this in",
    r"^Input should be a (valid|finite) number.*": _NOT_A_NUMBER,
    r"^Input should be a valid integer.*": "Must be a whole number",
    r"^Input should be a valid boolean.*": "Must be yes or no",
    r"^Input should (be a valid datetime|have timezone info).*": (
        "Give the date, the time and its offset from UTC, as in 2025-06-01 11:00+08:00"
    ),
    r"^Input should be a valid date\b.*": "Must be a date, such as 2025-06-01",
    r"^\w+ should have at (least|most) (\d+) items?.*": r"Give at \1 \2",
    r"^(Input|String) should": "Must",
    r"greater than or equal to": "at least",
    r"less than or equal to": "at most",
    r"^Must be at least 0\.000001$": "Must be above 0",
    r"^Must be greater than": "Must be above",
    r"^Must be less than": "Must be below",
    r"(?<=at most )\d{5,}$|(?<=at least -)\d{5,}$": lambda digits: f"{int(digits[0]):,}",
}
_NAME = re.compile(r"(?<![\w'\"/.-])[a-z]\w*(?:\.\w+)*(?![\w'\"/-])")


def label(key: str) -> str:
    return _LABELS.get(key) or words(key)


def option(value: Any) -> str:
    if not isinstance(value, str):
        return str(value)
    return _OPTIONS.get(value) or (words(value) if re.fullmatch("[a-z_]+", value) else value)


def member_name(part: Mapping[str, Any]) -> str:
    """What a union calls one of its members: its tag, or else its model's name."""
    for one in (part, *part.get("properties", {}).values()):
        if "const" in one:
            return re.sub(r"\W", "_", str(one["const"]))
    plain = {"array": "list", "string": "text"}.get(part.get("type", ""), part.get("type", "other"))
    return re.sub(r"(?<=[a-z])(?=[A-Z])|\W", "_", part.get("title", plain)).lower()


def hint(description: str, part: Mapping[str, Any]) -> str:
    """The first paragraph of the description, with other fields called by their labels."""
    text = " ".join(description.partition("\n\n")[0].split())
    text = re.sub(r"`([a-z][\w.]*)`", lambda name: _quoted(label(name[1].rpartition(".")[2])), text)
    lowest = part.get("minimum", part.get("exclusiveMinimum", -1))
    return text.replace("`", "") + (f" From {lowest:g} to 1." if is_fraction(part) and lowest >= 0 else "")


def is_fraction(part: Mapping[str, Any]) -> bool:
    return bool(part.get("maximum", part.get("exclusiveMaximum")) == 1 and part.get("type") == "number")


def message(detail: str, labels: Mapping[str, str]) -> str:
    """A model's complaint as a sentence. `labels` has those of the fields that it may name."""
    for pattern, replacement in _REWORDINGS.items():
        detail = re.sub(pattern, replacement, detail)  # type: ignore[call-overload]
    detail = _NAME.sub(lambda name: _quoted(labels[name[0]]) if _is_field(name, labels) else name[0], detail)
    return detail[:1].upper() + detail[1:] + ("" if detail.endswith((".", "?")) else ".")


def first_named(detail: str, labels: Mapping[str, str]) -> str | None:
    return next((name[0] for name in _NAME.finditer(detail) if _is_field(name, labels)), None)


def _is_field(name: re.Match[str], labels: Mapping[str, str]) -> bool:
    """A plain word such as "battery" is taken for a field only where it leads, or follows "set"."""
    before = name.string[: name.start()].lower()
    return name[0] in labels and (not before or before.endswith(("set ", "check ")) or not name[0].isalpha())


def _quoted(text: str) -> str:
    return f"“{text.partition(', ')[0]}”"
