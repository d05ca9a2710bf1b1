"""A table that is ready to be shown or saved, and the usual ways to build one from a result."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import Any, Self

from pydantic import BaseModel

Cell = str | float | int | bool | datetime | date | None
Columns = dict[str, Sequence[Cell]]
Record = Mapping[str, Any]
"""One row, by column name."""


@dataclass(frozen=True)
class Table:
    name: str
    """Lower case with underscores, at most 31 characters: it names a file and a worksheet."""
    columns: Sequence[str]
    """Each with its unit, as in a JSON field: `power_mw`."""
    rows: Sequence[Sequence[Cell]]

    @classmethod
    def from_columns(cls, name: str, columns: Mapping[str, Sequence[Cell]]) -> Self:
        return cls(name, list(columns), list(zip(*columns.values(), strict=True)))

    @classmethod
    def from_records(cls, name: str, columns: Iterable[str], records: Iterable[Record | BaseModel]) -> Self:
        """Takes these columns from each mapping or model."""
        names = list(columns)
        fields: Iterable[Record] = (dict(record) for record in records)
        return cls(name, names, [[row[column] for column in names] for row in fields])

    @classmethod
    def from_groups(cls, name: str, label: str, groups: Mapping[str, Mapping[str, Sequence[Cell]]]) -> Self:
        """One group's rows below another's, so that no name given by a user becomes a heading.

        The groups have the same columns. A first column, `label`, names the group.
        """
        rows = [(key, *row) for key, group in groups.items() for row in zip(*group.values(), strict=True)]
        return cls(name, [label, *next(iter(groups.values()), ())], rows)

    def records(self) -> list[Record]:
        return [dict(zip(self.columns, row, strict=True)) for row in self.rows]


def list_fields(part: BaseModel, *left_out: str) -> Columns:
    """The fields that are lists of plain values, such as a value for each step."""
    return {
        name: values
        for name, values in part
        if isinstance(values, list)
        and values
        and not isinstance(values[0], BaseModel)
        and name not in left_out
    }


def step_columns(start: datetime | None, step_seconds: int, steps: int) -> Columns:
    """The number of each step, and its start if that is known."""
    columns: Columns = {"step": range(steps)}
    if start:
        first = start.astimezone(UTC)
        columns["start"] = [
            (first + timedelta(seconds=step * step_seconds)).astimezone(start.tzinfo) for step in range(steps)
        ]
    return columns
