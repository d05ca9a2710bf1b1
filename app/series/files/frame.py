"""A table whose header is known: its columns, and what their first rows show."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

from app.errors import InvalidInput
from app.series.files import words
from app.series.files.numbers import is_missing, is_number
from app.series.files.reading import Reading
from app.series.files.sheet import Chunk, Row, Sheet, cell
from app.series.files.stamps import StampForm, read_stamps, stamp_form
from app.series.files.words import folded
from app.series.grid import DAY_MS
from app.series.upload import ask, quoted


class Column:
    def __init__(self, index: int, header: str, sample: Sequence[Row] = (), is_anchor: bool = False) -> None:
        self.index, self.header, self.name = index, header, header or f"column {index + 1}"
        self._sample, self._is_anchor = sample, is_anchor

    def __str__(self) -> str:
        return quoted(self.name)

    def says(self, *kinds: words.Words) -> bool:
        return any(kind.occur_in(self.header) for kind in kinds)

    def is_called(self, *kinds: words.Words) -> bool:
        return any(kind.make_up(self.header) for kind in kinds)

    @cached_property
    def cells(self) -> list[str]:
        """Those of the sample that are not missing."""
        return [text for _, cells in self._sample if not is_missing(text := cell(cells, self.index))]

    @cached_property
    def distinct(self) -> list[str]:
        return list(dict.fromkeys(self.cells))

    @cached_property
    def form(self) -> StampForm:
        """That of its times, if about half of its cells are times."""
        some = self.cells[:: max(len(self.cells) // 30, 1)]
        may_be_time = self.index == 0 or self._is_anchor or self.says(words.TIME, words.ISSUE)
        forms = (stamp_form(text) for text in some if may_be_time or not is_number(text))
        found = Counter(form for form in forms if form.is_time)
        return found.most_common(1)[0][0] if found and found.total() >= len(some) / 2 - 1 else StampForm()

    @cached_property
    def tells_time_of_day(self) -> bool:
        """Not so a date that is written with a midnight after it."""
        clock = read_stamps(self.cells)["clock"]
        return bool(((clock > 0) & (clock < DAY_MS)).any())


@dataclass
class Frame:
    sheet: Sheet
    reading: Reading
    above: list[list[str]]
    """Every row before the first of the data."""
    titles: list[str]
    headers: list[str]
    """A header of several rows is joined. A column with no header has an empty one."""
    sample: list[Row]
    rest: Iterator[Chunk]
    anchor: int
    """The column by whose times the rows of data were found."""

    @cached_property
    def columns(self) -> list[Column]:
        return [Column(i, header, self.sample, i == self.anchor) for i, header in enumerate(self.headers)]

    @cached_property
    def timed(self) -> list[Column]:
        """The columns that hold dates or times of day."""
        numeric = [c for c in self.columns if c.form.is_numeric]
        if any(c.form.is_written and c.form.has_date for c in self.columns):
            # Beside a written date, five digits are a value, even under "Day-ahead".
            numeric = [c for c in numeric if c.form.has_offset and c.header]
        elif numeric:
            first = max(numeric, key=lambda c: c.says(words.TIME))
            numeric = [c for c in numeric if c is first or words.is_end(c.header) or c.form.has_offset]
        return [c for c in self.columns if c.form.is_written or c in numeric]

    def chunks(self) -> Iterator[Chunk]:
        return chain([Chunk.of(self.sample)], self.rest)

    def named(self, parameter: str, wanted: str, among: Sequence[Column] = ()) -> Column:
        """The one column that a parameter means."""
        if len(found := matching(wanted, among or self.columns)) == 1:
            return found[0]
        cause = "Several columns fit" if found else "The file has no column"
        raise self.ask_column(f"{cause} {quoted(wanted)}.", parameter, found or among or self.columns)

    def ask_column(self, cause: str, parameter: str, among: Sequence[Column]) -> InvalidInput:
        uses = Counter(column.name for column in self.columns)
        names = {c: c.name if uses[c.name] == 1 else str(c.index + 1) for c in among}
        conditions = (f"{names[column]}={column.cells[0]}" for column in among if column.cells)
        choices = conditions if parameter == "where" else names.values()
        return ask("ambiguous_column", cause, parameter, choices)


def condition(texts: dict[Column, str]) -> str:
    """As the parameter `where` takes it."""
    return ";".join(f"{column.name}={text.strip()}" for column, text in texts.items())


def matching(wanted: str, columns: Sequence[Column]) -> list[Column]:
    """Those that fit a user's text best: exactly, without case or unit, by number, or in part."""
    key = folded(wanted)
    tests: list[Callable[[Column], bool]] = [
        lambda c: c.name == wanted,
        lambda c: folded(c.name) == key,
        lambda c: folded(words.without_brackets(c.name)) == key,
        lambda c: key == str(c.index + 1),
        lambda c: folded(c.name).startswith(f"{key} "),
        lambda c: f" {key} " in f" {folded(c.name)} " and len(key) > 1,
        lambda c: key in folded(c.name) and len(key) >= (3 if key.isascii() else 2),
    ]
    return next(filter(None, (list(filter(test, columns)) for test in tests)), [])
