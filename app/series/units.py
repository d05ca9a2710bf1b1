"""Conversion of users' units into the ones that are stored."""

import re
import unicodedata
from dataclasses import dataclass, replace

import numpy as np

from app.errors import InvalidInput
from app.series.grid import Floats, Ints
from app.series.kinds import RESERVE_PRICE, SeriesKind
from app.series.upload import ask, ask_step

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
_CHOICES = {
    "MW": ("W", "kW", "MW", "Wh", "kWh", "MWh", "kWh total"),
    "MWh": ("Wh", "kWh", "MWh"),
    "Hz": ("Hz", "mHz"),
    "Hz·s": ("Hz·s", "mHz·s", "Hz·h"),
    "fraction": ("fraction", "%"),
}
_FACTOR = re.compile(r"\s*(10{0,9}|0\.0{0,8}1) +(.+)")
_PRICE = re.compile(r"(?P<money>[^/]*?)/?(?P<energy>[kmg]?wh)")
_PER_POWER_AND_TIME = re.compile(
    r"(?:/|\bper |\bpro ) ?\(?([kMG]W)(\)?) ?(?:[-/,]|per |and |pro |und ) ?"
    r"(?:([1-9]\d{0,2})[ -]?)?(?:(min)(?:utes?|s)?|h|hrs?|hours?|stunden?)(?=\s*(?:[()\[\]]|$))",
    re.IGNORECASE,
)
# In South Asia, a "unit" of electricity is a kWh.
_RUPEES_PER_UNIT = re.compile(r"(?i)((?<![a-z])(?:rs|inr|pkr|paise)|₹)\.?[ _]?(?:/|per)[ _]?units?\b")
_RESERVE_PRICE = re.compile(r"(?P<rate>.*w)/(?P<count>[1-9]\d{0,2})?(?P<time>h|min)")
_IN_LATIN = {
    "萬": "万",
    "瓩": "kW",
    "千千瓦[时時]|千度": "MWh",
    "千瓦时|千瓦時|(?<=[/每万])度|(?<=电量[(\\[])度|кВт[·*. ]?ч": "kWh",
    "兆瓦时|兆瓦時|МВт[·*. ]?ч": "MWh",
    "(?i:kilowatt[- ]?hours?)": "kWh",
    "(?i:megawatt[- ]?hours?)": "MWh",
    "千瓦|кВт|(?i:kilowatts?)|\\bKWT\\b": "kW",
    "兆瓦|МВт|(?i:megawatts?)|\\bMAW\\b": "MW",
    "(?<=[(\\[/])([kKM]) (?=Wh?\\b)": r"\1",
    "瓦时|W[Hh]rs?\\b": "Wh",
    "(?<=[(\\[])瓦|^瓦$|\\bВт\\b|\\b[Ww]atts?\\b": "W",  # noqa: RUF001
    "百万 ?(?i:kW)": "GW",
    "(?<![十百千万])(?:千|(?i:thousand|tsd|тыс)\\.?|10\\^3) ?(?i:kW)": "MW",
    "10\\^4 ?(?i:kW)": "万kW",
    "万 (?i:kW)": "万kW",
    "\\bGB[pX]": "pence",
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
        ("eurct eurcent eurcents ceur eurc eurocent eurocents snt", "EUR", 100),
        ("usc", "USD", 100),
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
        ("銭", "JPY", 100),
        ("kr", _CROWNS, 1),
        ("öre øre ore", _CROWNS, 100),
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
    is_total: bool | None = None
    """Whether the energy is a meter's running total, if the unit says."""

    @property
    def scale(self) -> tuple[float, bool]:
        return self.divisor, self.energy_per_step

    def apply(self, values: Floats, duration_ms: Ints) -> Floats:
        if not self.energy_per_step:
            return values if self.divisor == 1 else tidied(values / self.divisor)
        if not duration_ms.all():
            raise ask_step("Energy per step needs a step.", "invalid_unit")
        return tidied(values / self.divisor / (duration_ms / 3.6e6))


def tidied(values: Floats) -> Floats:
    """Rounded to 14 digits, so that 0.3508 per kWh is stored as the same number as 350.8 per MWh."""
    with np.errstate(divide="ignore"):
        scale = 10 ** np.clip(13 - np.floor(np.log10(np.abs(values))), 0, 22)
    return np.asarray(np.rint(values * scale) / scale, np.float64)


def looks_per_kwh(prices: Floats) -> bool:
    return bool(0 < np.abs(prices).max(initial=0.0) < PRICE_PER_KWH_BELOW)


def in_latin(text: str) -> str:
    """Chinese and Russian names of units, and phrases such as "per MW and hour", as symbols."""
    text = _RUPEES_PER_UNIT.sub(r"\1/kWh", text)
    for pattern, symbol in _IN_LATIN.items():
        text = re.sub(pattern, symbol, text)
    return _PER_POWER_AND_TIME.sub(lambda m: f"/{m[1]}/{m[3] or ''}{'min' if m[4] else 'h'}{m[2]}", text)


def stored_unit(kind: SeriesKind, currency: str) -> str:
    if kind.family == RESERVE_PRICE:
        return f"{currency}/MW/h"
    return f"{currency}/MWh" if kind.is_price else _STORED.get(kind, "MW")


def is_money(kind: SeriesKind) -> bool:
    return "/" in stored_unit(kind, "")


def is_fraction_of_money(word: str) -> bool:
    return _MONEY.get(word.lower(), ((), 1))[1] > 1


def ask_unit(code: str, cause: str, kind: SeriesKind, currency: str) -> InvalidInput:
    stored = stored_unit(kind, currency)
    per_kilo = stored.replace("/M", "/k")
    choices = _CHOICES.get(stored, (stored, per_kilo, per_kilo.replace("/", " cent/", 1).strip()))
    return ask(code, cause, "unit", choices, f"Set unit, such as {', '.join(choices[:-1])} or {choices[-1]}.")


def conversion(kind: SeriesKind, unit: str | None, currency: str) -> Conversion:
    if unit is None:
        return Conversion(1.0)
    if scaled := _FACTOR.fullmatch(unit):
        # A register may count tenths of a kW.
        whole = conversion(kind, scaled[2], currency)
        return replace(whole, divisor=whole.divisor / float(scaled[1]))
    name = _normal(unit)
    if kind.family == RESERVE_PRICE:
        return _reserve_conversion(name, unit, kind, currency)
    if kind.is_price:
        return _price_conversion(name, unit, kind, currency)
    if kind in _PLAIN:
        if name in _PLAIN[kind]:
            return Conversion(_PLAIN[kind][name])
    elif (power := name.removesuffix("h/h")) in _POWER:
        return Conversion(_POWER[power])
    elif (energy := re.sub("/step$|total$", "", name)) in _ENERGY:
        return Conversion(_ENERGY[energy], True, None if energy == name else name.endswith("total"))
    raise ask_unit("invalid_unit", f"unit: {unit!r} is not a unit of {kind}.", kind, currency)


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


def require_hours(unit: str, kind: SeriesKind, currency: str) -> None:
    """A reserve price per MW alone may be for an hour, a block or a day."""
    if kind.family == RESERVE_PRICE and re.search("/[kmg]w$", _normal(unit)):
        cause = (
            f"{unit} does not say how long the reserve is held. A block's price needs its hours, "
            f"as in {currency}/MW/4h for a block of four hours."
        )
        raise ask_unit("invalid_unit", cause, kind, currency)


def _reserve_conversion(name: str, unit: str, kind: SeriesKind, currency: str) -> Conversion:
    require_hours(unit, kind, currency)
    if not (match := _RESERVE_PRICE.fullmatch(re.sub("/(hr|hour)$", "/h", name))):
        return _price_conversion(name, unit, kind, currency)
    hours = int(match["count"] or 1) / (60 if match["time"] == "min" else 1)
    return Conversion(_price_conversion(f"{match['rate']}h", unit, kind, currency).divisor * hours)


def _price_conversion(name: str, unit: str, kind: SeriesKind, currency: str) -> Conversion:
    match = _PRICE.fullmatch(name)
    money = match["money"] if match else ""
    if not match or (found := _money(money)) is None:
        what = kind if kind.family == RESERVE_PRICE else "price"
        raise ask_unit("invalid_unit", f"unit: {unit!r} is not a unit of {what}.", kind, currency)
    codes, parts = found
    if codes and currency not in codes:
        named = codes[0] if len(codes) == 1 else money
        raise InvalidInput(
            "currency_mismatch",
            f"unit: the prices are in {named}, and the station settles in {currency}. "
            "Convert them before sending.",
        )
    return Conversion(parts / _ENERGY[match["energy"]])


def _money(name: str) -> tuple[tuple[str, ...], int] | None:
    """The currencies that a word may stand for, and how many make one. "EUR ct" and "c€" are two words."""
    if name in _MONEY or re.fullmatch("([a-z]{3})?", name):
        return _MONEY.get(name, (tuple(name.upper().split()), 1))
    for cut in range(1, min(len(name), 12)):
        for whole, part in ((name[:cut], name[cut:]), (name[cut:], name[:cut])):
            if is_fraction_of_money(part) and (whole in _MONEY or re.fullmatch("[a-z]{3}", whole)):
                return _MONEY.get(whole, ((whole.upper(),), 1))[0], _MONEY[part][1]
    return None
