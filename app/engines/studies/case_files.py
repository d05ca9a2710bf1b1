"""Read a case whose lists of numbers may be columns of files. It works alike for every study."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cache
from itertools import chain
from pathlib import PureWindowsPath
from typing import Any

from app.engines.studies.study import Case, InlineFiles, ReadFile, Result, Study
from app.errors import InvalidInput, IsdcError
from app.schema import Notice, names_a_file, parse_data
from app.series.column import Wanted, read_column
from app.series.files import FileOptions
from app.series.kinds import SeriesKind
from app.series.upload import listed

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
    return _parse(study.case_type, study.inline_files, fields, read_file)


def parse_sent_case(
    case_type: type[Case], inline_files: InlineFiles | None, fields: Any, files: Mapping[str, bytes]
) -> tuple[Case, list[Notice]]:
    """For a server: the case reaches only these files."""
    return _parse(case_type, inline_files, fields, _SentFiles(files))


@dataclass(frozen=True)
class _SentFiles:
    """A browser sends no folders, so a path stands for the file of that name."""

    files: Mapping[str, bytes]
    _paths: dict[str, str] = field(default_factory=dict)

    def __call__(self, path: str) -> bytes:
        name = path if path in self.files else PureWindowsPath(path).name
        if name not in self.files:
            raise InvalidInput("unreadable_file", "Choose this file together with the case.")
        if self._paths.setdefault(name, path) != path:
            raise InvalidInput("unreadable_file", f"It has the name of {self._paths[name]!r}. Rename one.")
        return self.files[name]


def _parse(
    case_type: type[Case], inline_files: InlineFiles | None, fields: Any, read_file: ReadFile
) -> tuple[Case, list[Notice]]:
    inliner = _Inliner(cache(read_file))
    if inline_files:
        fields = inline_files(fields, inliner.read_file, inliner.warnings.append)
    if isinstance(fields, dict):
        defaults = {name: part.default for name, part in case_type.model_fields.items()}
        fields = inliner.inline_fields(fields, "", _settings(defaults, Wanted(None, None)))
    case = _checked(case_type, fields)
    if isinstance(start := dict(case).get("start"), datetime):
        inliner.compare_with_case(start)
    return case, inliner.warnings


def _checked(case_type: type[Case], fields: Any) -> Case:
    """A file of something else is called that, which a list of all its faults would hide."""
    try:
        return parse_data(case_type, fields)
    except InvalidInput as error:
        known = case_type.model_fields
        unknown = [name for name in fields if name not in known] if isinstance(fields, dict) else []
        lacking = (
            [name for name, part in known.items() if part.is_required() and name not in fields]
            if unknown
            else []
        )
        if len(unknown) < 3 or 2 * len(unknown) < len(fields) or not lacking:
            raise
        detail = (
            "This seems to be a result, or a case for another kind of study. "
            f"It has {listed(unknown, 3)}, and lacks {listed(lacking, 3)}."
        )
        raise InvalidInput(error.code, detail, error.context) from None


def with_warnings(result: Result, warnings: Sequence[Notice]) -> Result:
    """The result, led by the warnings from reading its case."""
    if not warnings or "warnings" not in type(result).model_fields:
        return result
    return result.model_copy(update={"warnings": [*warnings, *dict(result)["warnings"]]})


@contextmanager
def reading(path: str, file: str) -> Iterator[None]:
    """A refusal from within names the case's field and its file."""
    try:
        yield
    except IsdcError as error:
        context = error.context | {"errors": [{"field": path, "detail": error.detail}]}
        raise type(error)(error.code, f"{path}, from {file!r}: {error.detail}", context) from None


def from_file(path: str, file: str, warning: Notice) -> Notice:
    return Notice(code=warning.code, detail=f"{path}, from {file!r}: {warning.detail}")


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
        kind = next((kind for ending, kind in _KINDS.items() if path.endswith(ending)), None)
        if type(reference.get("column")) is int:
            reference = reference | {"column": str(reference["column"])}
        with reading(path, reference["file"]):
            source = parse_data(FileReference, reference)
            content = self.read_file(source.file)
            column = read_column(content, source, replace(wanted, kind=kind, name=path))
        self.warnings += [from_file(path, source.file, warning) for warning in column.warnings]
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

    def compare_with_case(self, start: datetime) -> None:
        """The case's `start` labels the result, and places its billing periods."""
        for path, in_file in chain.from_iterable(self._starts.values()):
            if _differ(start, in_file):
                detail = (
                    f"start is {_shown(start)}, but the file of {path} starts at {_shown(in_file)}. "
                    "Its first row was taken for the case's first step."
                )
                self.warnings.append(Notice(code="starts_differ", detail=detail))
                return


def _differ(one: datetime, other: datetime) -> bool:
    """As instants if both zones are known, and otherwise by the clock."""
    if one.tzinfo and other.tzinfo:
        return one.timestamp() != other.timestamp()
    return one.replace(tzinfo=None) != other.replace(tzinfo=None)


def _shown(start: datetime) -> str:
    return start.isoformat(" ", "minutes")
