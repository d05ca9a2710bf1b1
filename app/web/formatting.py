"""Figures as people read them. What is unknown is a dash, never a zero."""

from collections.abc import Sequence
from datetime import date, datetime

from app.series.table import Cell

UNKNOWN = "—"

_UNITS = {
    "hz_per_s": "Hz/s",
    "mw_per_hz": "MW/Hz",
    "w_per_m2_k": "W/(m²·K)",
    "kg_per_s": "kg/s",
    "mw_per_step": "MW per step",
    "seconds": "s",
    "minutes": "min",
    "hours": "h",
    "m3": "m³",
    "m2": "m²",
    "m": "m",
    "k": "K",
    "kg": "kg",
    "kv": "kV",
    "bar": "bar",
    "pu": "per unit",
    "per_mwh": "per MWh",
    "per_mw": "per MW",
    "per_hz": "per Hz",
    "hz_s": "Hz·s",
    "mwh": "MWh",
    "mw": "MW",
    "hz": "Hz",
    "s": "s",
}
_ACRONYMS = {"soc", "pfr", "ffr", "sfr", "npv", "irr", "vat", "das", "pv"}
_SPELLINGS = {"rocof": "RoCoF", "mw": "MW", "mwh": "MWh"}


def number(value: float | None, decimals: int = 0, unit: str = "") -> str:
    return UNKNOWN if value is None else f"{value:z,.{decimals}f} {unit}".strip().replace("-", "−")


def percent(fraction: float | None, decimals: int = 0) -> str:
    return UNKNOWN if fraction is None else f"{number(fraction * 100, decimals)}%"


def money(amount: float | None, currency: str | None) -> str:
    if amount is not None and abs(amount) >= 1e7:
        return number(amount / 1e6, 1, f"million {currency or ''}")
    return number(amount, 0, currency or "")


def age(seconds: float | None) -> str:
    if seconds is None:
        return UNKNOWN
    for limit, size, unit in ((120, 1, "s"), (7200, 60, "min"), (172_800, 3600, "h")):
        if seconds < limit:
            return f"{max(seconds, 0) // size:.0f} {unit}"
    return f"{seconds // 86400:.0f} days"


def words(name: str) -> str:
    """A field's name as a label: `soc_end` is "SOC end", and `power_mw` is "Power, MW"."""
    suffix = next((suffix for suffix in _UNITS if name.endswith(f"_{suffix}")), None)
    parts = name.removesuffix(f"_{suffix}").replace("-", "_").split("_")
    text = " ".join(part.upper() if part in _ACRONYMS else _SPELLINGS.get(part, part) for part in parts)
    return text[:1].upper() + text[1:] + (f", {_UNITS[suffix]}" if suffix else "")


def cell(value: Cell) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return number(value, 0 if abs(value) >= 1000 or value.is_integer() else 1 if abs(value) >= 100 else 2)
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M}"
    if isinstance(value, date):
        return value.isoformat()
    return UNKNOWN if value is None else str(value)


def adding_up(amounts: Sequence[float], decimals: int = 0, total: float | None = None) -> list[float]:
    """Rounded so that they add up to their rounded total. Those nearest to halfway give way, and no zero."""
    scaled = [amount * 10**decimals for amount in amounts]
    units = [round(one) for one in scaled]
    missing = round(sum(scaled) if total is None else total * 10**decimals) - sum(units)
    way = 1 if missing > 0 else -1
    nearest = sorted((n for n, one in enumerate(scaled) if one), key=lambda n: way * (units[n] - scaled[n]))
    for index in nearest[: abs(missing)]:
        units[index] += way
    return [unit / 10**decimals for unit in units]
