"""Units and currencies as headers, titles and cells name them, and what stands beside them."""

import re
from dataclasses import dataclass

from app.series.files import words
from app.series.files.shapes import plain
from app.series.kinds import SeriesKind
from app.series.units import CURRENCY_PATTERN, in_latin, is_fraction_of_money, is_money, is_unit_of

_EDGE = "A-Za-zÀ-ž"
_MEASURE = re.compile(
    rf"(?<![{_EDGE}])(?:"
    # First the units of other quantities, so that W/m2 is not taken for W.
    r"[kM]?Wh?/(?:m2|kWp)|[kM]?Wp|[kM]VA(?:rh?)?|m/s|°C|(?<=[(\[])(?:k?V|A|VA|var)(?=[)\]])|"
    r"(?<=/)[kMG]W/\d{0,3}(?:h|min)|"
    r"万?[kMG]?Wh/h|[kM]W/h|万?[kMG]?W[ ·.*]?h|万?[kMG]W|(?-i:W)(?=\s*(?:[)\]]|$))|(?<=[ (\[])w(?=[)\]]|$)|"
    r"m?Hz[ ·.*]?[sh]|m?Hz|%|percent|pct|fraction|p\.u\.|pu"
    rf")(?![{_EDGE}])",
    re.IGNORECASE,
)
_MONEY = re.compile(rf"(?<![{_EDGE}])(?:{CURRENCY_PATTERN})(?![{_EDGE}])|[€£$¥₹₽₩¢]", re.IGNORECASE)
# These are also ordinary words or letters, so they count as money only where a price's money stands.
_ALSO_WORDS = re.compile(r"c|p|r|cts?|try|ron|cop|pen|rub|php|gr|ft|lei|tl|snt|ore|分|厘", re.IGNORECASE)
_PER = r"\.?\s*(?:/|per\b|pro\b|par\b|每)"
_PER_ENERGY = re.compile(rf"(?<!\w)([^\W\d]{{1,12}}){_PER} ?[kMG]?Wh", re.IGNORECASE)
_POWER_OF_TEN = r"(?:10+(?:[.,' ]000)*|1(?:[.,' ]000)+|0[., ]0*1)(?![.,]?\d)"
_SCALE = re.compile(
    rf"(?:(?<![a-z])x|[×*÷]|(?<!\d)/) ?{_POWER_OF_TEN}(?! ?(?:m|min|s|sec)\b)|"
    rf"\b{_POWER_OF_TEN} ?[x×](?![a-z])|"
    r"\b10 ?(?:\^|\*\*) ?-?\d|\b1e[-+]?\d\b|(?<![\d,.])(?:['(]000|000s)\b|"
    r"\b(?:(?:ten|hundred|thousand)ths?|tens|hundreds?|thousands?|millions?|milli|tausend|tsd|mio|"
    r"milliers?|тыс|млн|lakhs?|scaled)\b|"
    r"(?:(?:^|scal\w+ |conversion )fa[ck]tor|\bscal(?:e|ing)|multipli\w+|skalierung\w*|倍率)"
    r"\W{0,3}[:=\t,; ]\s*(?!1(?:[.,]0+)?(?![\d.,]))\d[\d.,]*\s*$",
    re.IGNORECASE,
)
_MARK = "\0"
"""Stands for a unit or currency that was understood."""
_SCALE_BEFORE = re.compile(
    rf"(?:[十百千万萬亿億]|[(\[/] ?{_POWER_OF_TEN} ?|(?<![\w.])(?:[kM]|10{{3,}} ?|0[., ]0*1 ?)){_MARK}"
)
_JOINTS = re.compile(
    r"(?<=[a-z]{2}[a-jln-z])(?=[A-Z]|kW)|(?<=[a-z])(?=[A-Z][a-z])(?![WH])|(?<=[A-Za-z]{2})(?=[kKM][Ww]h?\b)"
)
_BRACKETED = re.compile(r"[(\[【][^()\[\]【】]*[)\]】]")
_DECLARED = re.compile(
    r"(?:\b(?:units?|einheit|unit[ée]s?|unidad|eenheid|currency|währung|in|en)\b|单位|單位|単位)"
    rf"(?:[^\d]|\b{_POWER_OF_TEN}){{0,40}}|{_BRACKETED.pattern}|(?:\S+ )?\S+ ?/ ?[kM]Wh",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class NamedUnit:
    measure: str | None = None
    """For a price, the energy that it is per."""
    money: str | None = None
    doubt: str | None = None
    """Why the text does not settle the unit, although it names one."""
    beside: str | None = None
    """A word beside the unit that was not understood, and might change it."""

    def __bool__(self) -> bool:
        return bool(self.measure or self.money or self.doubt)

    def text(self, priced: bool) -> str | None:
        if self.money or (priced and self.measure and self.measure.lower().endswith("wh")):
            return f"{self.money or ''}/{self.measure or 'MWh'}".removeprefix("/")
        return self.measure

    def fits(self, kind: SeriesKind) -> bool:
        text = self.text(is_money(kind))
        return text is not None and is_unit_of(kind, text)


def is_unit(text: str) -> bool:
    """Nothing but a unit, such as "kW", "[EUR/MWh]" or "€"."""
    text = in_latin(plain(text))
    if len(bare := text.strip(" ()[]")) < 2 and (not bare or _ALSO_WORDS.fullmatch(bare)):
        return False
    return not re.sub(_PER, "", _MONEY.sub("", _MEASURE.sub("", text)), flags=re.I).strip(" /()[]")


def unit_in(header: str, priced: bool) -> NamedUnit:
    """`priced` says that money is looked for, so the p of `p_kwh` means pence and not power."""
    text = _spaced(header)
    found = _measures(text)
    bracket = next((b for b in _BRACKETED.finditer(text) if _measures(b[0])), None)
    measures = _measures(" ".join(_BRACKETED.findall(text))) or found
    moneys = [match for match in _MONEY.finditer(text) if _is_money_here(match, priced)]
    rest = _MEASURE.sub(_MARK, _MONEY.sub(lambda m: _MARK if _is_money_here(m, priced) else m[0], text))
    if scale := _SCALE.search(rest) or _SCALE_BEFORE.search(rest):
        return NamedUnit(doubt=f"{scale[0].strip(_MARK + '([ ')!r} scales the values")
    if len({measure.lower() for measure in measures}) > 1:
        return NamedUnit(doubt=f"it names both {measures[0]} and {measures[-1]}")
    measure = next(iter(measures), None)
    if priced and not measure and (per := re.search(rf"{_MARK}{_PER} ?(\w+)", rest, re.IGNORECASE)):
        return NamedUnit(doubt=f"a price per {per[1]!r} may not be per MWh")
    moneys.sort(key=lambda match: not (bracket and bracket.start() <= match.start() < bracket.end()))
    money, doubt = _money(moneys, measure) if moneys else _unknown_money(text)
    return NamedUnit(measure, money, doubt, _beside(rest.replace(money or _MARK, _MARK)))


def _is_money_here(match: re.Match[str], priced: bool) -> bool:
    before, after = match.string[: match.start()], match.string[match.end() :]
    is_alone = len(match[0]) > 1 and not (before + after).strip(" ()[]")
    if is_alone or not _ALSO_WORDS.fullmatch(match[0]) or re.match(_PER, after, re.I):
        return True
    is_cent = re.match(r"(?i)c(?:ts?)?\.? ?(?:[€$]|eur|de )|cts?[)\]]?$", match[0] + after)
    return priced and bool(re.match(r"\.? [kM]Wh", after, re.I) or is_cent)


def _money(moneys: list[re.Match[str]], measure: str | None) -> tuple[str | None, str | None]:
    """The money, or else a doubt. In "EUR ct/kWh" it is the cent that the numbers count."""
    part = next((match for match in moneys if is_fraction_of_money(match[0])), None)
    whole = next((match for match in moneys if not is_fraction_of_money(match[0])), None)
    if part is None:
        return moneys[0][0], None
    if measure is None:
        return None, f"it does not say if the {part[0]} are per kWh or MWh"
    if whole is None:
        return part[0], None
    between = part.string[min(part.end(), whole.end()) : max(part.start(), whole.start())]
    if measure.lower() == "kwh" and between.strip(" .-") in ("", "de", "d'"):
        return f"{whole[0]} {part[0]}", None
    return None, f"it names both {whole[0]} and {part[0]}"


def _unknown_money(text: str) -> tuple[str | None, str | None]:
    """A word before "/kWh" may be another currency, or a hundredth of the station's."""
    per = _PER_ENERGY.search(text)
    if not per or words.PRICE.occur_in(per[1]) or words.AMOUNT.occur_in(per[1]):
        return None, None
    if re.fullmatch("[A-Z]{3}", per[1]):
        return per[1], None
    return None, f"{per[1]!r} in {per[0]} is not a known currency"


def _beside(rest: str) -> str | None:
    """What is left in the unit's brackets, or else from the word before the unit to the word after it."""
    rest = re.sub(r"\d+[ -]?(?:min|minutes?|s)\b", "", rest, flags=re.IGNORECASE)
    near = [part for part in _BRACKETED.findall(rest) if _MARK in part]
    near = near or re.findall(rf"(?:[\w.]+\W*)?{_MARK}(?:.*{_MARK})?(?:\W*[\w.]+)?", rest)
    numbers = re.findall(r"(?<![\d.P])(?:10+|0[.,]\d+)(?!\d)|\b10\d\b", " ".join(near))
    numbers += re.findall(rf"[(\[]({_POWER_OF_TEN})[)\]]", rest)
    return next(map(repr, numbers + words.left_over(" ".join(near), *words.ABOUT_VALUES)), None)


def units_in_titles(titles: list[str], kind: SeriesKind) -> list[NamedUnit]:
    """What the lines above a table declare for this kind, as in "Unit: kW" or "Prices in thousands"."""
    lines = [_spaced(title[:500]) for title in titles]
    units = [unit_in(match[0], is_money(kind)) for line in lines for match in _DECLARED.finditer(line)]
    scales = [NamedUnit(doubt=f"{m[0]!r} scales the values") for line in lines if (m := _SCALE.search(line))]
    return [unit for unit in units if unit.doubt or unit.fits(kind)] + scales


def _spaced(text: str) -> str:
    """Words apart, also in `power_kw`, `SpotPriceEUR`, `priceCtKWh`, `EURperMWh` and `kWac`."""
    text = re.sub(r"\b([kM]W)(?:ac|el?)\b", r"\1", in_latin(plain(text[:500]).replace("_", " ")))
    text = re.sub(r"(?<=[A-Z]{3})[Pp]er(?=[kKM])", " per ", text)
    return _JOINTS.sub(" ", text).strip()


def _measures(text: str) -> list[str]:
    """A unit after a number, as in "Inverter 50 kW" or "P 90%", belongs to that number."""
    after_number = re.compile(r"(?<![A-Za-z\d])\d+$|(?<![A-Za-z\d])\d\d+ $")
    return [match[0] for match in _MEASURE.finditer(text) if not after_number.search(text[: match.start()])]
