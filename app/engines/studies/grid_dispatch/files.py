"""A case's units, buses, lines and other parts from sheets or CSV files, with a row for each."""

from typing import Any

from pydantic import BaseModel

from app.engines.components.network.network import Bus, Line
from app.engines.studies.case_files import FileReference, from_file, reading
from app.engines.studies.grid_dispatch.resources import GridBattery, GridUnit, Interconnector, Renewable
from app.engines.studies.study import ReadFile, Warn
from app.errors import InvalidInput, IsdcError
from app.schema import Notice, names_a_file, parse_data
from app.series.files import CellKind, field_name, read_records

_CASE_TABLES: dict[str, type[BaseModel]] = {
    "units": GridUnit,
    "replacement_units": GridUnit,
    "batteries": GridBattery,
    "renewables": Renewable,
    "interconnectors": Interconnector,
}
_TEXT_FIELDS = ("name", "bus", "from_bus", "to_bus", "file", "column", "sheet")
_FRACTIONS = ("share", "soc", "efficiency")
_TABLE_OPTIONS = {"file", "sheet", "decimal", "encoding"}
FILE_FIELDS = dict.fromkeys((*_CASE_TABLES, "network.buses", "network.lines"), _TABLE_OPTIONS)


def inline_tables(fields: Any, read_file: ReadFile, warn: Warn) -> Any:
    if not isinstance(fields, dict):
        return fields
    fields = _with_tables(fields, "", _CASE_TABLES, read_file, warn)
    if isinstance(network := fields.get("network"), dict):
        fields["network"] = _with_tables(network, "network.", {"buses": Bus, "lines": Line}, read_file, warn)
    for field in ("units", "replacement_units"):
        if isinstance(units := fields.get(field), list):
            fields[field] = [_with_states(unit, read_file) for unit in units]
    return fields


def _with_tables(
    fields: dict[str, Any], path: str, kinds: dict[str, type[BaseModel]], read_file: ReadFile, warn: Warn
) -> dict[str, Any]:
    inlined = dict(fields)
    for field, kind in kinds.items():
        if names_a_file(reference := fields.get(field)):
            place, file = f"{path}{field}", fields[field]["file"]
            warnings: list[Notice] = []
            with reading(place, file):
                inlined[field] = _table(reference, field, kind, read_file, warnings.append)
            for warning in warnings:
                warn(from_file(place, file, warning))
    return inlined


def _table(reference: Any, field: str, kind: type[BaseModel], read_file: ReadFile, warn: Warn) -> list[Any]:
    for option in sorted(reference.keys() - _TABLE_OPTIONS):
        raise InvalidInput("invalid_input", f"A table takes sheet, decimal and encoding, but not {option}")
    source, rows = parse_data(FileReference, reference), []
    records = read_records(read_file(source.file), source, field, "name", _cell_kind, warn)
    for number, record in records.items():
        for header in record:
            if header.partition(".")[0] not in kind.model_fields:
                raise InvalidInput(
                    "invalid_input",
                    f"the column {header} is not one of {', '.join(kind.model_fields)}. "
                    "To have it passed over, put # before its header",
                )
        try:
            rows.append(_nested(record))
            # A row that names a further file is checked with the whole case, once that file is read.
            if not any(header.endswith(".file") for header in record):
                parse_data(kind, rows[-1])
        except InvalidInput as error:
            raise InvalidInput(error.code, f"row {number}: {error.detail}", error.context) from None
    return rows


def _cell_kind(header: str) -> CellKind:
    if header.split(".")[-1] in _TEXT_FIELDS:
        return "text"
    return "fraction" if any(word in _FRACTIONS for word in header.split("_")) else "number"


def _with_states(unit: Any, read_file: ReadFile) -> Any:
    """`fixed_on` from a column with a row for each step, in which an empty cell leaves the step free.

    Any other column is left to the reader of lists, which converts steps and names what is wrong.
    """
    if not isinstance(unit, dict) or not names_a_file(unit.get("fixed_on")):
        return unit
    reference = unit["fixed_on"]
    column = str(reference.get("column", "fixed_on"))
    try:
        source = parse_data(FileReference, reference | {"column": column})
        rows = read_records(read_file(source.file), source, "fixed_on", column, lambda _: "number")
    except IsdcError:
        return unit
    states = [row.get(field_name(column)) for row in rows.values()]
    kinds = {type(state) for state in states}
    return unit | {"fixed_on": states} if bool in kinds or len(kinds) > 1 else unit


def _nested(record: dict[str, Any], path: str = "") -> Any:
    """`cost.linear` is a field of `cost`, and `cold_starts.0.cost` one of the first cold start."""
    parts: dict[str, dict[str, Any]] = {}
    for header, value in record.items():
        first, _, rest = header.partition(".")
        parts.setdefault(first, {})[rest] = value
    nested = {}
    for name, part in parts.items():
        if ("" in part and len(part) > 1) or path.count(".") > 4:
            raise InvalidInput("invalid_input", f"the headers under {path}{name} do not fit together")
        nested[name] = part[""] if "" in part else _nested(part, f"{path}{name}.")
    if not path or not all(name.isdecimal() for name in nested):
        return nested
    places = [str(place) for place in range(len(nested))]
    for place in places:
        if place not in nested:
            raise InvalidInput("invalid_input", f"{path}{place} is empty, but a later one is not")
    return [nested[place] for place in places]
