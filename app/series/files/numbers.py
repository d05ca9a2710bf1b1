"""Numbers as people write them: either decimal mark, thousands marks, signs and units."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from app.series.files.shapes import LONGEST, by_shape, floats, shape_of
from app.series.files.unit_names import is_unit
from app.series.grid import Floats, Mask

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


class _Form(NamedTuple):
    places: dict[str, tuple[int, ...]]
    """For each decimal mark that fits, the places of the characters that make up the number."""
    sign: int
    unit: str
    grouped: str
    """The decimal mark under which the number has thousands marks, so cannot start with 0."""


class Numbers(NamedTuple):
    values: Floats
    """Two columns: read with a decimal point, and with a comma. NaN if a cell cannot be read that way."""
    is_number: Mask
    is_text: Mask
    """Neither a number nor a mark for a missing one."""
    units: dict[str, int]
    """Each unit or currency that is written in the cells, and the first position that has it."""


def is_number(text: str) -> bool:
    return _form(shape_of(text)) is not None


def is_missing(text: str) -> bool:
    return len(text) <= LONGEST and _MISSING.fullmatch(shape_of(text).strip(_WRAPPING)) is not None


def read_numbers(cells: Sequence[str]) -> Numbers:
    both, is_filled, units = np.full((len(cells), 2), np.nan), np.ones(len(cells), bool), dict[str, int]()
    for shape, positions, characters in by_shape(cells):
        if (form := _form(shape)) is None:
            is_filled[positions] = not is_missing(shape)
            continue
        for mark, places in form.places.items():
            values = floats(characters[:, places]) * form.sign + 0.0
            if mark == form.grouped:
                values[characters[:, places[0]] == ord("0")] = np.nan
            both[positions, ".,".index(mark)] = np.where(np.abs(values) <= 1e15, values, np.nan)
        if form.unit:
            units.setdefault(form.unit, int(positions[0]))
    is_read = ~np.isnan(np.fmin(*both.T))
    return Numbers(both, is_read, is_filled & ~is_read, units)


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
    digits, exponent = match["digits"], range(*match.span("exponent"))
    places, grouped = dict[str, tuple[int, ...]](), ""
    for mark, pattern in _WITH_MARK.items():
        has_groups = bool(digits.replace(mark, "").strip("0"))
        if pattern.fullmatch(digits) and not (has_groups and exponent):
            kept = [match.start("digits") + i for i, digit in enumerate(digits) if digit in ("0", mark)]
            # An exponent leaves no doubt about its number's mark, and says nothing about other cells'.
            places |= dict.fromkeys(_WITH_MARK if exponent else mark, (*kept, *exponent))
            grouped = mark if has_groups else grouped
    # Spaces part thousands under either mark, so a leading 0 does not tell the marks apart.
    grouped = "" if places.get(".") == places.get(",") else grouped
    return _Form(places, -1 if signs else 1, unit, grouped) if places else None
