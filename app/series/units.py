"""Conversion of users' units into the ones that are stored."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from app.errors import InvalidInput
from app.series.grid import Floats, Ints
from app.series.kinds import SeriesKind

PRICE_PER_KWH_BELOW = 3.0
"""Prices per MWh are seldom all below this, and in most currencies prices per kWh seldom exceed it."""

_POWER = {"w": 1e6, "kw": 1e3, "mw": 1.0, "gw": 1e-3, "万kw": 0.1}
_ENERGY = {f"{name}h": per_mwh for name, per_mwh in _POWER.items()}
_PLAIN = {
    SeriesKind.FREQUENCY: {"hz": 1.0, "mhz": 1e3},
    SeriesKind.FREQUENCY_INTEGRAL_FORECAST: {"hzs": 1.0, "mhzs": 1e3, "hzh": 1 / 3600},
    SeriesKind.SOC: {"fraction": 1.0, "pu": 1.0, "%": 100.0, "percent": 100.0, "pct": 100.0},
    SeriesKind.BATTERY_CAPACITY: _ENERGY,
}
_STORED = {
    SeriesKind.FREQUENCY: "Hz",
    SeriesKind.FREQUENCY_INTEGRAL_FORECAST: "Hz·s",
    SeriesKind.SOC: "fraction",
    SeriesKind.BATTERY_CAPACITY: "MWh",
}
_ACCEPTED = {
    SeriesKind.FREQUENCY: "Hz or mHz",
    SeriesKind.FREQUENCY_INTEGRAL_FORECAST: "Hz·s, mHz·s or Hz·h",
    SeriesKind.SOC: "fraction or %",
    SeriesKind.BATTERY_CAPACITY: "Wh, kWh, MWh or GWh",
}
_PRICE = re.compile(r"(?P<money>[^/]*?)/?(?P<energy>[kmg]?wh)")
_IN_LATIN = {
    "千千瓦[时時]|千度": "MWh",
    "千瓦时|千瓦時|(?<=[/每万])度|(?<=电量[(\\[])度|кВт[·*. ]?ч": "kWh",
    "兆瓦时|兆瓦時|МВт[·*. ]?ч": "MWh",
    "(?i:kilowatt[- ]?hours?)": "kWh",
    "(?i:megawatt[- ]?hours?)": "MWh",
    "千瓦|кВт|(?i:kilowatts?)": "kW",
    "兆瓦|МВт|(?i:megawatts?)|\\bMAW\\b": "MW",
    "瓦时|W[Hh]rs?\\b": "Wh",
    "(?<=[(\\[])瓦|^瓦$|\\bВт\\b|\\b[Ww]atts?\\b": "W",  # noqa: RUF001
    "毫赫兹?": "mHz",
    "赫兹|\\bГц\\b": "Hz",
}

_CODES = (
    "AED ARS AUD BGN BRL CAD CHF CLP CNY COP CZK DKK EGP EUR GBP HKD HUF IDR ILS INR ISK JPY KRW KZT MXN MYR "
    "NOK NZD PEN PHP PKR PLN RON RSD RUB SAR SEK SGD THB TRY TWD UAH USD VND ZAR"
)
_DOLLARS, _CROWNS = "USD AUD CAD NZD SGD HKD TWD MXN CLP COP ARS", "SEK NOK DKK ISK"
# A sign or word, the currencies that it may stand for (none for any), and how many make one of them.
_MONEY = {
    sign: (tuple(codes.split()), parts)
    for signs, codes, parts in (
        ("€ euro euros 欧元", "EUR", 1),
        ("c€ €c €ct ct€ €cent eurct eurcent eurcents ceur eurc eurocent eurocents snt", "EUR", 100),
        ("£", "GBP", 1),
        ("p pence", "GBP", 100),
        ("$", _DOLLARS, 1),
        ("us$ 美元", "USD", 1),
        ("r$", "BRL", 1),
        ("¥", "CNY JPY", 1),
        ("元", "CNY TWD", 1),
        ("rmb yuan 人民币", "CNY", 1),
        ("分", "CNY", 100),
        ("厘", "CNY", 1000),
        ("円 yen 日元", "JPY", 1),
        ("kr", _CROWNS, 1),
        ("öre øre", _CROWNS, 100),
        ("zł", "PLN", 1),
        ("gr groszy", "PLN", 100),
        ("kč", "CZK", 1),
        ("ft", "HUF", 1),
        ("lei", "RON", 1),
        ("₺ tl", "TRY", 1),
        ("paise", "INR", 100),
        ("₹ rs", "INR PKR", 1),
        ("₽ руб", "RUB", 1),  # noqa: RUF001
        ("₩ 원", "KRW", 1),
        ("rp rappen", "CHF", 100),
        ("c ct cts cent cents centimes céntimos ¢", "", 100),
    )
    for sign in signs.split()
}
CURRENCY_PATTERN = "|".join(map(re.escape, sorted([*_MONEY, *_CODES.split()], key=len, reverse=True)))


@dataclass(frozen=True)
class Conversion:
    divisor: float
    energy_per_step: bool = False

    def apply(self, values: Floats, duration_ms: Ints) -> Floats:
        if not self.energy_per_step:
            return values if self.divisor == 1 else tidied(values / self.divisor)
        if not duration_ms.all():
            raise InvalidInput("invalid_unit", "Energy per step needs a step: give step_seconds.")
        return tidied(values / self.divisor / (duration_ms / 3.6e6))


def tidied(values: Floats) -> Floats:
    """Rounded to 14 digits, so that 0.3508 per kWh is stored as the same number as 350.8 per MWh."""
    with np.errstate(divide="ignore"):
        scale = 10 ** np.clip(13 - np.floor(np.log10(np.abs(values))), 0, 22)
    return np.asarray(np.rint(values * scale) / scale, np.float64)


def looks_per_kwh(prices: Floats) -> bool:
    return bool(0 < np.abs(prices).max(initial=0.0) < PRICE_PER_KWH_BELOW)


def in_latin(text: str) -> str:
    """Chinese and Russian names of units, replaced by their symbols."""
    for pattern, symbol in _IN_LATIN.items():
        text = re.sub(pattern, symbol, text)
    return text


def stored_unit(kind: SeriesKind, currency: str) -> str:
    return f"{currency}/MWh" if kind is SeriesKind.PRICE else _STORED.get(kind, "MW")


def conversion(kind: SeriesKind, unit: str | None, currency: str) -> Conversion:
    if unit is None:
        return Conversion(1.0)
    name = _normal(unit)
    if kind is SeriesKind.PRICE:
        return _price_conversion(name, unit, currency)
    if kind in _PLAIN:
        if name in _PLAIN[kind]:
            return Conversion(_PLAIN[kind][name])
    elif (power := name.removesuffix("h/h")) in _POWER:
        return Conversion(_POWER[power])
    elif (energy := name.removesuffix("/step")) in _ENERGY:
        return Conversion(_ENERGY[energy], energy_per_step=True)
    accepted = _ACCEPTED.get(kind, "W, kW, MW or GW, or Wh, kWh or MWh per step")
    raise InvalidInput("invalid_unit", f"unit: {unit!r} is not a unit of {kind}. Use {accepted}.")


def is_unit_of(kind: SeriesKind, unit: str) -> bool:
    """In whatever currency."""
    try:
        conversion(kind, unit, "")
    except InvalidInput as error:
        return error.code == "currency_mismatch"
    return True


def _normal(unit: str) -> str:
    text = in_latin(unicodedata.normalize("NFKC", unit)).lower()
    return re.sub(r"[\s·*._()\[\]]", "", re.sub(r"(^|[\s_])per[\s_]|每", "/", text))


def _price_conversion(name: str, unit: str, currency: str) -> Conversion:
    match = _PRICE.fullmatch(name)
    money = match["money"] if match else ""
    if not match or not (money in _MONEY or re.fullmatch("([a-z]{3})?", money)):
        raise InvalidInput(
            "invalid_unit", f"unit: {unit!r} is not a unit of price. Use {currency}/MWh or {currency}/kWh."
        )
    codes, parts = _MONEY.get(money, (tuple(money.upper().split()), 1))
    if codes and currency not in codes:
        named = codes[0] if len(codes) == 1 else money
        raise InvalidInput(
            "currency_mismatch",
            f"unit: the prices are in {named}, and the station settles in {currency}. "
            "Convert them before sending.",
        )
    return Conversion(parts / _ENERGY[match["energy"]])
