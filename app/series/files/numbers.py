"""Numbers as people write them: either decimal mark, thousands marks, signs and units."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from app.series.files.shapes import LONGEST, Characters, by_shape, integers, shape_of
from app.series.files.unit_names import is_unit
from app.series.grid import Floats

_MISSING = re.compile(
    r"[-_.*?/\\#x]*|-?nan|nat|null|\\n|none|nil|<na>|n[./]?\s?[acdev]\.?|k\.\s?a\.|undefined|missing|unknown|"
    r"\(?(?:blank|empty|null)\)?|#[\w/]+[!?]?|"
    r"no (?:data|value)|not available|unavailable|invalid|bad(?: \w+)?|"
    r"shutdown|pt created|scan off|intf shut|calc failed|configure|not connect(?:ed)?|no result|"
    r"error|err|offline|comm fail|i/o timeout|无|空|缺|缺失|缺测|缺数|无数据|无效|暂无|暂无数据",
    re.IGNORECASE,
)
_NUMBER = re.compile(
    r"(?P<before>[^0]*?)(?P<digits>0(?:[0.,' ]*0)?[.,]?|[.,]0+)(?P<exponent>[eE][+-]?0{1,3})?(?P<after>[^0]*)"
)
_WITH_MARK = {
    mark: re.compile(
        rf"(?:0*|0{{1,3}}([{other}' ])(?:000\1)*000|00?(?:{other}00)+{other}000)(?:{re.escape(mark)}0*)?"
    )
    for mark, other in ((".", ","), (",", r"\."))
}
_WRAPPING = " \t\r\n\"'=\x1a"


@dataclass(frozen=True)
class _Form:
    kept: dict[str, tuple[int, ...]]
    """For each decimal mark that fits, the positions of the characters that make up the number."""
    negative: bool
    unit: str
    grouped: str
    """The decimal mark under which the number has thousands marks, so cannot start with 0."""
    is_exact: bool
    """It has an exponent, which leaves no doubt about its mark and says nothing about other cells'."""


@dataclass(frozen=True)
class Numbers:
    """Cells read both ways. NaN marks a cell that is missing or cannot be read that way."""

    values: Floats
    """Two columns: with a decimal point, and with a comma."""
    is_text: NDArray[np.bool_]
    """Neither a number nor a mark for a missing one."""
    units: dict[str, int]
    """Each unit or currency that is written in the cells, and the first position that has it."""

    @property
    def is_number(self) -> NDArray[np.bool_]:
        return np.asarray(~np.isnan(self.values[:, 0]) | ~np.isnan(self.values[:, 1]))


def is_number(text: str) -> bool:
    return _form(shape_of(text)) is not None


def is_missing(text: str) -> bool:
    return len(text) <= LONGEST and _MISSING.fullmatch(shape_of(text).strip(_WRAPPING)) is not None


def read_numbers(cells: Sequence[str]) -> Numbers:
    both = np.full((len(cells), 2), np.nan)
    readings = dict(zip(_WITH_MARK, both.T, strict=True))
    is_text, units = np.zeros(len(cells), bool), dict[str, int]()
    for shape, positions, characters in by_shape(cells):
        if (form := _form(shape)) is None:
            is_text[positions] = not is_missing(shape)
            continue
        for mark, kept in form.kept.items():
            values = _floats(characters[:, kept]) * (-1 if form.negative else 1)
            if mark == form.grouped:
                values[characters[:, kept[0]] == ord("0")] = np.nan
            for target in readings if form.is_exact else mark:
                readings[target][positions] = np.where(np.abs(values) <= 1e15, values + 0.0, np.nan)
        is_text[positions] = np.isnan(readings["."][positions]) & np.isnan(readings[","][positions])
        if form.unit:
            units.setdefault(form.unit, int(positions[0]))
    return Numbers(both, is_text, units)


def _floats(characters: Characters) -> Floats:
    is_digit = (characters[0] >= ord("0")) & (characters[0] <= ord("9"))
    if is_digit.sum() <= 15 and not (characters[0] > ord("9")).any():
        # Both numbers are exact, so their quotient is the one that parsing would give, and much sooner.
        decimals = 0 if is_digit.all() else len(is_digit) - 1 - int(np.argmin(is_digit))
        return np.asarray(integers(characters[:, is_digit], (0, int(is_digit.sum()))) / 10.0**decimals)
    text = characters.copy()
    text[text == ord(",")] = ord(".")
    with np.errstate(over="ignore"):
        return text.view(f"S{text.shape[1]}").ravel().astype(np.float64)


@lru_cache(maxsize=4096)
def _form(shape: str) -> _Form | None:
    match = _NUMBER.fullmatch(shape) if len(shape) <= LONGEST else None
    if match is None:
        return None
    around = f"{match['before']} {match['after']}".strip(_WRAPPING)
    bracketed = "(" in match["before"] and ")" in match["after"]
    signs = around.count("-") + bracketed
    unit = re.sub(r"[-+()]" if bracketed else r"[-+]", "", around).strip(_WRAPPING)
    if signs > 1 or (unit and not is_unit(unit)):
        return None
    digits, start = match["digits"], match.start("digits")
    exponent = range(*match.span("exponent"))
    kept, grouped = {}, ""
    for mark, pattern in _WITH_MARK.items():
        has_groups = bool(digits.replace(mark, "").strip("0"))
        if pattern.fullmatch(digits) and not (has_groups and exponent):
            kept[mark] = (*(start + i for i, c in enumerate(digits) if c in ("0", mark)), *exponent)
            grouped = mark if has_groups else grouped
    if len(set(kept.values())) == 1 and len(kept) == 2:
        return _Form({".": kept["."]}, signs == 1, unit, "", is_exact=True)
    return _Form(kept, signs == 1, unit, grouped, is_exact=bool(exponent)) if kept else None
