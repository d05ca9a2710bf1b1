"""Cells grouped by shape: their text with every digit turned to 0.

A million times or numbers have only a handful of shapes. Each shape is parsed once, by as careful a
pattern as it needs, and the digits of all its cells are then read as one array.
"""

import unicodedata
from collections.abc import Iterator, Sequence
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from app.series.grid import Floats, Ints

Characters = NDArray[np.uint8]
"""A row for each cell and a byte for each character."""

LONGEST = 100
_ZEROED = str.maketrans("123456789", "0" * 9)
_PLAIN = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-") | {"\u2019": "'"})
_INVISIBLE = str.maketrans(dict.fromkeys("\ufeff\u200b\u200e\u200f\x1a"))


def plain(text: str) -> str:
    """Full-width characters, odd spaces and dashes become their ASCII forms."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFKC", text).translate(_PLAIN | _INVISIBLE)


def shape_of(text: str) -> str:
    return plain(text[: LONGEST + 1]).translate(_ZEROED)


def by_shape(cells: Sequence[str]) -> Iterator[tuple[str, Ints, Characters]]:
    """Each shape, the positions of its cells, and their characters."""
    if not cells:
        return
    joined = "\0".join(cells)
    if joined.count("\0") >= len(cells):
        joined = "\0".join(text.replace("\0", "") for text in cells)
    joined = plain(joined) + "\0"
    characters = np.frombuffer(joined.encode("ascii", "replace"), np.uint8)
    starts = np.append(0, np.flatnonzero(characters == 0)[:-1] + 1)
    zeroed = joined.translate(_ZEROED)
    first = zeroed[: zeroed.index("\0") + 1]
    if len(first) <= LONGEST and zeroed == first * len(cells):
        yield first[:-1], np.arange(len(cells)), characters.reshape(len(cells), -1)[:, :-1]
        return
    lengths = np.diff(starts, append=len(zeroed)) - 1
    codes = _shape_codes(zeroed, starts, lengths)
    order = np.argsort(codes, kind="stable")
    for positions in sorted(np.split(order, np.flatnonzero(np.diff(codes[order])) + 1), key=itemgetter(0)):
        start, length = starts[positions[0]], min(lengths[positions[0]], LONGEST + 1)
        yield (
            zeroed[start : start + length],
            positions,
            characters[starts[positions, None] + np.arange(length)],
        )


def _shape_codes(zeroed: str, starts: Ints, lengths: Ints) -> Ints:
    """A number for each cell that only cells of its shape share."""
    if zeroed.isascii() and lengths.max() <= 8:
        # Most values are so short that their bytes fit in one number.
        eight_bytes = np.ndarray(len(zeroed), ">i8", zeroed.encode() + bytes(8), strides=1)
        return np.asarray(eight_bytes[starts] >> 8 * (8 - lengths))
    shapes = zeroed.split("\0")[:-1]
    codes = {shape: code for code, shape in enumerate(dict.fromkeys(shapes))}
    return np.fromiter(map(codes.__getitem__, shapes), np.int64, len(shapes))


def integers(digits: Characters) -> Ints:
    """With no digits, 0."""
    total = np.zeros(len(digits), np.int64)
    for place in digits.T:
        total = total * 10 + (place - 48)
    return total


def floats(characters: Characters) -> Floats:
    """Of digits, with at most a decimal mark and an exponent."""
    is_digit = (characters[0] >= ord("0")) & (characters[0] <= ord("9"))
    if is_digit.sum() <= 15 and not (characters[0] > ord("9")).any():
        # Both numbers are exact, so their quotient is the one that parsing would give, and much sooner.
        decimals = 0 if is_digit.all() else len(is_digit) - 1 - int(np.argmin(is_digit))
        return np.asarray(integers(characters[:, is_digit]) / 10.0**decimals)
    text = characters.copy()
    text[text == ord(",")] = ord(".")
    with np.errstate(over="ignore"):
        return text.view(f"S{text.shape[1]}").ravel().astype(np.float64)
