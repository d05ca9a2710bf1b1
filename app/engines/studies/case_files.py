"""Read a case whose lists of numbers may be columns of files. It works alike for every study."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache
from typing import Any

from app.engines.studies.study import Case, ReadFile, Study
from app.errors import IsdcError
from app.schema import Notice, names_a_file, parse_data
from app.series.column import Wanted, read_column
from app.series.files import FileOptions
from app.series.kinds import SeriesKind

# A field's name ends in its unit. The first ending that fits counts.
_KINDS = {
    "_limit_mw": SeriesKind.EXPORT_LIMIT,
    "_per_mwh": SeriesKind.PRICE,
    "_price": SeriesKind.PRICE,
    "_per_mw": None,
    "_mw": SeriesKind.RENEWABLE_FORECAST,
}
_STEP_FIELDS = {"step_seconds": 1, "step_minutes": 60}


class FileReference(FileOptions):
    file: str


def parse_case(study: Study[Case, Any], fields: Any, read_file: ReadFile) -> tuple[Case, list[Notice]]:
    """The case with the data of the files that it names, and the warnings from reading them.

    `read_file` gives a file's bytes by its name, and so decides which files a case can reach.
    """
    inliner = _Inliner(cache(read_file))
    if study.inline_files:
        fields = study.inline_files(fields, inliner.read_file)
    if isinstance(fields, dict):
        defaults = {name: part.default for name, part in study.case_type.model_fields.items()}
        fields = inliner.inline_fields(fields, "", _settings(defaults, Wanted(None, None)))
    return parse_data(study.case_type, fields), inliner.warnings


def _settings(fields: Mapping[str, Any], outer: Wanted) -> Wanted:
    """The step and the currency that hold within these fields. Faulty ones are left to the case's checks."""
    step_seconds, currency = outer.step_seconds, fields.get("currency")
    for name, seconds in _STEP_FIELDS.items():
        value = fields.get(name)
        if isinstance(value, str) and value.isdecimal():
            value = int(value[:12])
        if isinstance(value, int | float) and 0.001 <= value <= 1e8:
            step_seconds = value * seconds
    return Wanted(None, step_seconds, currency if isinstance(currency, str) else outer.currency)


@dataclass
class _Inliner:
    read_file: ReadFile
    warnings: list[Notice] = field(default_factory=list)
    _starts: dict[str, list[tuple[str, datetime]]] = field(default_factory=dict)

    def inline_fields(self, fields: dict[str, Any], path: str, outer: Wanted) -> dict[str, Any]:
        wanted = _settings(fields, outer)
        return {name: self._inline(value, f"{path}{name}", wanted) for name, value in fields.items()}

    def _inline(self, value: Any, path: str, wanted: Wanted) -> Any:
        if names_a_file(value):
            return self._column(value, path, wanted)
        if path.count(".") > 20:
            # No case is this deep, and its own checks will say what is wrong.
            return value
        if isinstance(value, dict):
            return self.inline_fields(value, f"{path}.", wanted)
        if isinstance(value, list) and value and isinstance(value[0], dict | list):
            return [self._inline(item, f"{path}.{index}", wanted) for index, item in enumerate(value)]
        return value

    def _column(self, reference: dict[str, Any], path: str, wanted: Wanted) -> list[float]:
        place = f"{path}, from {reference['file']!r}"
        kind = next((kind for ending, kind in _KINDS.items() if path.endswith(ending)), None)
        if type(reference.get("column")) is int:
            reference = reference | {"column": str(reference["column"])}
        try:
            source = parse_data(FileReference, reference)
            content = self.read_file(source.file)
            column = read_column(content, source, Wanted(kind, wanted.step_seconds, wanted.currency))
        except IsdcError as error:
            raise type(error)(error.code, f"{place}: {error.detail}", error.context) from None
        self.warnings += [Notice(code=n.code, detail=f"{place}: {n.detail}") for n in column.warnings]
        if column.start:
            self._compare_starts(path, column.start)
        return column.values

    def _compare_starts(self, path: str, start: datetime) -> None:
        """Lists are matched by position. Typical days and scenarios are each compared within themselves."""
        within = ".".join(part for part in path.split(".") if part.isdecimal())
        earlier = self._starts.setdefault(within, [])
        for other, other_start in earlier:
            if _differ(start, other_start):
                detail = (
                    f"{path} starts at {_shown(start)}, and {other} at {_shown(other_start)}. "
                    "Both are taken from their first row."
                )
                self.warnings.append(Notice(code="starts_differ", detail=detail))
                return
        earlier.append((path, start))


def _differ(one: datetime, other: datetime) -> bool:
    """As instants if both zones are known, and otherwise by the clock."""
    if one.tzinfo and other.tzinfo:
        return one.timestamp() != other.timestamp()
    return one.replace(tzinfo=None) != other.replace(tzinfo=None)


def _shown(start: datetime) -> str:
    return start.isoformat(" ", "minutes")
