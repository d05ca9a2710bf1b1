"""What the routes, the command line and the console need to know about a kind of study."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from pydantic import BaseModel

from app.engines.solver.progress import Report
from app.engines.station.config import Station
from app.schema import Notice
from app.series.table import Table
from app.series.tracks import Tracks

Case = TypeVar("Case", bound=BaseModel)
Result = TypeVar("Result", bound=BaseModel)
ReadFile = Callable[[str], bytes]
Warn = Callable[[Notice], None]
InlineFiles = Callable[[Any, ReadFile, Warn], Any]


def unwarned(_: Notice) -> None:
    """For a caller with no result to put warnings in."""


@dataclass(frozen=True)
class StoredInput(Generic[Case]):
    """How a case that names a stored station gets that station's data."""

    station_id: Callable[[Case], str | None]
    """Not a lambda: it is sent to the process that checks a large case."""
    attach: Callable[[Case, Station, Tracks], Case]


@dataclass(frozen=True)
class Study(Generic[Case, Result]):
    name: str
    summary: str
    case_type: type[Case]
    result_type: type[Result]
    run: Callable[[Case, Report], Result]
    """A module-level function: it is sent to a solver process by name."""
    example: Callable[[], Case]
    tables: Callable[[Result], list[Table]]
    """The result as tables. The downloads hold them all, and the result page shows some of their columns."""
    inline_files: InlineFiles | None = None
    """For files that stand for more than a list of numbers, such as another study's result.

    It replaces their names in a case's JSON by their data. `parse_case` calls it, and then reads the lists.
    """
    file_fields: Mapping[str, Collection[str]] = field(default_factory=dict)
    """Where `inline_files` takes a file, with `*` for any key, and the reader's options that apply there."""
    stored: StoredInput[Case] | None = None
