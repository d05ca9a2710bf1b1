"""Which column holds the values, and which rows are wanted."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass

from app.errors import InvalidInput
from app.series.files import words
from app.series.files.frame import Frame
from app.series.files.numbers import is_number
from app.series.files.reading import Reading
from app.series.files.shapes import plain
from app.series.files.sheet import HEAD_ROWS
from app.series.files.unit_names import unit_in
from app.series.kinds import SeriesKind
from app.series.units import is_money
from app.series.upload import ask, quoted


@dataclass(frozen=True)
class ValueColumns:
    value: int
    texts: list[str]
    """What the file calls the values: their header, and the labels of the rows that are read."""
    sigma: int | None
    quality: int | None
    """A historian's verdict on each value."""
    units: list[int]
    """Columns that give each row's unit or currency."""
    where: dict[int, str]
    keys: list[int]
    """Columns that may tell several series apart."""
    other_numbers: list[int]


def folded(text: str) -> str:
    return " ".join(plain(text).casefold().split())


def matching(wanted: str, names: dict[int, str]) -> list[int]:
    """The names that fit a user's text best: exactly, without case or unit, by number, or in part."""
    key = folded(wanted)
    tests: list[Callable[[int, str], bool]] = [
        lambda _, name: name == wanted,
        lambda _, name: folded(name) == key,
        lambda _, name: folded(words.without_brackets(name)) == key,
        lambda i, _: key == str(i + 1),
        lambda _, name: folded(name).startswith(f"{key} "),
        lambda _, name: f" {key} " in f" {folded(name)} " and len(key) > 1,
        lambda _, name: key in folded(name) and len(key) >= (3 if key.isascii() else 2),
    ]
    return next(filter(None, ([i for i, name in names.items() if test(i, name)] for test in tests)), [])


def named_column(frame: Frame, parameter: str, wanted: str, among: Collection[int] | None = None) -> int:
    names = frame.named(among)
    found = matching(wanted, names)
    if len(found) == 1:
        return found[0]
    cause = f"Several columns fit {quoted(wanted)}" if found else f"The file has no column {quoted(wanted)}"
    raise ask_column(frame, f"{cause}.", parameter, found or names)


def ask_column(frame: Frame, cause: str, parameter: str, among: Collection[int]) -> InvalidInput:
    names = list(frame.named().values())
    choices = [names[i] if names.count(names[i]) == 1 else str(i + 1) for i in among]
    if parameter == "where":
        choices = [
            f"{name}={text}" for i, name in zip(among, choices, strict=True) for text in frame.cells(i)[:1]
        ]
    return ask("ambiguous_column", cause, parameter, choices)


def choose_values(
    frame: Frame, taken: Collection[int], times: Collection[int], reading: Reading
) -> ValueColumns:
    """`taken` are the columns that are read as times, and `times` all that hold some."""
    free = {i: frame.cells(i) for i in range(len(frame.names)) if i not in taken and i not in times}
    numeric = [i for i, cells in free.items() if cells and sum(map(is_number, cells)) >= len(cells) / 2]
    labels = [i for i, cells in free.items() if cells and i not in numeric]
    units = [i for i in labels if words.UNIT.occur_in(frame.names[i]) and unit_in(free[i][0], True)]
    # A column that is empty in the sample may fill further down.
    unseen = [i for i in free if not free[i] and frame.names[i] and len(frame.sheet.head) == HEAD_ROWS]
    sigma = next((i for i in free if folded(frame.names[i]).startswith("sigma")), None)
    sigma = sigma if reading.kind is SeriesKind.FREQUENCY_INTEGRAL_FORECAST else None
    candidates = [i for i in sorted(numeric + unseen) if i != sigma and not _is_bookkeeping(frame, i)]
    candidates = candidates or numeric or [i for i in free if frame.names[i] or free[i]]
    if not candidates:
        raise InvalidInput("no_values", "The file has times and no column of values.")

    conditions = (text.partition("=") for text in reading.options.where or ())
    where = {named_column(frame, "where", name.strip()): text.strip() for name, _, text in conditions}
    wanted = reading.options.column
    if wanted and not matching(wanted, frame.named(free)) and (rows := _rows_named(frame, labels, wanted)):
        where, wanted = where | rows, None
    if wanted:
        exact = [i for i in free if folded(frame.name(i)) == folded(wanted)]
        among = exact or (candidates if matching(wanted, frame.named(candidates)) else free)
        value = named_column(frame, "column", wanted, among)
    else:
        value = _only_one(frame, candidates, reading)
    counts = [i for i in numeric if words.is_count(frame.names[i])]
    keys = [
        i
        for i in sorted({*labels, *counts, *times} - {value, *taken, *units, *where})
        if len(set(frame.cells(i))) < len(frame.sample) and not words.NOTE.make_up(frame.names[i])
    ]
    # The label of a file's only series may hold its unit, in brackets.
    sole = [free[i][0] for i in labels if len(set(free[i])) == 1 and re.search(r"[(\[]", plain(free[i][0]))]
    named = [text for text in (*sole, *where.values()) if len(text) > 1 and unit_in(text, False)]
    texts = [frame.name(value), *named, *(text for text in where.values() if words.CHARGING.occur_in(text))]
    others = [i for i in numeric if i != value]
    return ValueColumns(value, texts, sigma, _quality(frame, value, free), units, where, keys, others)


def _rows_named(frame: Frame, labels: list[int], wanted: str) -> dict[int, str]:
    """In a table with rows for each series, a series' name stands in a cell."""
    cells = [(i, text) for i in labels for text in dict.fromkeys(frame.cells(i))]
    found = [cells[~k] for k in matching(wanted, {~k: text for k, (_, text) in enumerate(cells)})]
    if len(texts := dict.fromkeys(text for _, text in found)) > 1:
        raise ask("ambiguous_column", f"Several series fit {quoted(wanted)}.", "column", texts)
    return dict(found[:1])


def _quality(frame: Frame, value: int, free: Collection[int]) -> int | None:
    """The column after the values, or else the only one that is about whole rows."""
    if value + 1 in free and words.QUALITY.occur_in(frame.names[value + 1]):
        return value + 1
    found = [i for i in free if i != value and words.QUALITY.make_up(frame.names[i])]
    return found[0] if len(found) == 1 else None


def _is_bookkeeping(frame: Frame, column: int) -> bool:
    cells, name = frame.cells(column), frame.names[column]
    if not name or name.lower().startswith("unnamed:"):
        counts = cells in ([str(i + first) for i in range(len(cells))] for first in (0, 1))
        return bool(name) or (counts and column == 0)
    calendar = (words.YEAR, words.MONTH, words.DAY, words.HOUR, words.MINUTE, words.PERIOD)
    is_setting = words.apart(name).lower().endswith("settlement period")
    return (
        is_setting
        or words.is_count(name)
        or any(kind.make_up(name) for kind in (words.NOTE, words.UNIT, *calendar))
    )


def _only_one(frame: Frame, candidates: list[int], reading: Reading) -> int:
    if len(candidates) == 1:
        return candidates[0]
    if (kind := reading.kind) is not None:
        priced = is_money(kind)
        units = {i: unit_in(frame.names[i], priced) for i in candidates}
        possible = [i for i in candidates if units[i].fits(kind) or not units[i] or units[i].doubt]
        if quantity := words.PRICE if priced else words.QUANTITY.get(kind):
            # Only a price has a price's unit, while a power may be any of a dozen things.
            telling = {i for i in possible if (units[i].money or units[i].doubt if priced else units[i])}
            possible = [i for i in possible if i in telling or quantity.occur_in(frame.names[i])]
        if len(possible) == 1 and units[possible[0]].fits(kind):
            name = quoted(frame.name(possible[0]))
            detail = f"Of {len(candidates)} columns, only {name} has a unit of {kind}."
            reading.warn("column_chosen", f"{detail} Set column to read another.")
            return possible[0]
    raise ask_column(frame, "The file has several columns of numbers.", "column", candidates)
