"""Which column holds the values, what the others say about them, and which rows are wanted."""

import re

from app.errors import InvalidInput
from app.series.files import words
from app.series.files.frame import Column, Frame, matching
from app.series.files.numbers import is_number
from app.series.files.shapes import plain
from app.series.files.sheet import HEAD_ROWS
from app.series.files.unit_names import unit_in
from app.series.kinds import SeriesKind
from app.series.units import is_money
from app.series.upload import ask, quoted


class ValueColumns:
    def __init__(self, frame: Frame, taken: list[Column]) -> None:
        """`taken` are the columns that are read as times."""
        free = [c for c in frame.columns if c not in taken and c not in frame.timed]
        numeric = [c for c in free if c.cells and sum(map(is_number, c.cells)) >= len(c.cells) / 2]
        labels = [c for c in free if c.cells and c not in numeric]
        has_sigma = frame.reading.kind is SeriesKind.FREQUENCY_INTEGRAL_FORECAST
        self.sigma = next((c for c in free if has_sigma and words.folded(c.header).startswith("sigma")), None)
        # A column that is empty in the sample may fill further down.
        unseen = [c for c in free if not c.cells and c.header and len(frame.sheet.head) == HEAD_ROWS]
        possible = {*numeric, *unseen} - {self.sigma}
        candidates = [c for c in free if c in possible and not _is_bookkeeping(c)]
        candidates = candidates or numeric or [c for c in free if c.header or c.cells]
        if not candidates:
            raise InvalidInput("no_values", "The file has times and no column of values.")

        conditions = (text.partition("=") for text in frame.reading.options.where or ())
        self.where = {frame.named("where", name.strip()): text.strip() for name, _, text in conditions}
        wanted = frame.reading.options.column
        if wanted and not matching(wanted, free) and (rows := _rows_named(labels, wanted)):
            self.where, wanted = self.where | rows, None
        if wanted:
            exact = [c for c in free if words.folded(c.name) == words.folded(wanted)]
            self.value = frame.named("column", wanted, exact or matching(wanted, candidates) or free)
        else:
            self.value = _only_one(frame, candidates)

        self.other_numbers = [c for c in numeric if c is not self.value]
        self.quality = _quality(self.value, free)
        """A historian's verdict on each value."""
        self.units = [c for c in labels if c.says(words.UNIT) and unit_in(c.cells[0], True)]
        """They give each row's unit or currency."""
        self.factors = [c for c in self.other_numbers if c.is_called(words.FACTOR) and c.distinct != ["1"]]
        """They may scale the values, and are not applied."""
        keys = {*labels, *frame.timed, *(c for c in numeric if words.is_count(c.header))}
        keys -= {self.value, *taken, *self.units, *self.where}
        repeating = (c for c in frame.columns if c in keys and len(c.distinct) < len(frame.sample))
        self.keys = [c for c in repeating if not c.is_called(words.NOTE)]
        """They may tell several series apart."""
        # The label of a file's only series may hold its unit, in brackets.
        sole = [c.cells[0] for c in labels if len(c.distinct) == 1 and re.search(r"[(\[]", plain(c.cells[0]))]
        named = [text for text in (*sole, *self.where.values()) if len(text) > 1 and unit_in(text, False)]
        self.texts = [self.value.name, *named, *filter(words.CHARGING.occur_in, self.where.values())]
        """What the file calls the values: their header, and the labels of the rows that are read."""


def _rows_named(labels: list[Column], wanted: str) -> dict[Column, str]:
    """In a table with rows for each series, a series' name stands in a cell."""
    owners = {Column(-1, text): column for column in labels for text in column.distinct}
    found = matching(wanted, list(owners))
    if len(texts := dict.fromkeys(series.name for series in found)) > 1:
        raise ask("ambiguous_column", f"Several series fit {quoted(wanted)}.", "column", texts)
    return {owners[series]: series.name for series in found[:1]}


def _quality(value: Column, free: list[Column]) -> Column | None:
    """The column after the values, or else the only one that is about whole rows."""
    found = [c for c in free if c.index == value.index + 1 and c.says(words.QUALITY)]
    found = found or [c for c in free if c is not value and c.is_called(words.QUALITY)]
    return found[0] if len(found) == 1 else None


def _is_bookkeeping(column: Column) -> bool:
    if not column.header:
        counts = ([str(first + i) for i in range(len(column.cells))] for first in (0, 1))
        return column.index == 0 and column.cells in counts
    return (
        column.header.lower().startswith("unnamed:")
        or words.apart(column.header).lower().endswith("settlement period")
        or words.is_count(column.header)
        or column.is_called(words.NOTE, words.UNIT, *words.CALENDAR, words.HOUR, words.MINUTE, words.PERIOD)
    )


def _only_one(frame: Frame, candidates: list[Column]) -> Column:
    if len(candidates) == 1:
        return candidates[0]
    if (kind := frame.reading.kind) is not None:
        priced = is_money(kind)
        units = {c: unit_in(c.header, priced) for c in candidates}
        possible = [c for c, unit in units.items() if unit.fits(kind) or not unit or unit.doubt]
        if quantity := words.PRICE if priced else words.QUANTITY.get(kind):
            # Only a price has a price's unit, while a power may be any of a dozen things.
            telling = [c for c, unit in units.items() if (unit.money or unit.doubt if priced else unit)]
            possible = [c for c in possible if c in telling or c.says(quantity)]
        if len(possible) == 1 and units[possible[0]].fits(kind):
            detail = f"Of {len(candidates)} columns, only {possible[0]} has a unit of {kind}."
            frame.reading.warn("column_chosen", f"{detail} Set column to read another.")
            return possible[0]
    raise frame.ask_column("The file has several columns of numbers.", "column", candidates)
