"""JSON: the service's own two forms, and the tables in what other systems export."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import Any

from app.errors import InvalidInput
from app.schema import parse_json
from app.series.files.options import FileOptions
from app.series.files.sheet import HEAD_ROWS, MAX_COLUMNS, Sheet, number_text, too_large
from app.series.files.stamps import stamp_form
from app.series.json_text import parse_json_text
from app.series.upload import MAX_VALUES, SeriesBody, Upload, listed

MAX_EXPORT_MB = 128
_MAX_TABLES, _MAX_DEPTH = 50, 8
_LONG_PLAIN_LIST = re.compile(r'\[[^\[\]{}"]{1000,}')

_Table = tuple[str, list[str], list[str], Iterable[Iterable[Any]]]
"""Its path, the notes around it, its header and its rows."""


def read_json(text: str, options: FileOptions) -> Upload | list[Sheet]:
    _refuse_too_many_values(text)
    try:
        body = parse_json(SeriesBody, text)
    except InvalidInput as error:
        if len(text) > MAX_EXPORT_MB << 20:
            raise too_large(f"JSON that is not a valid series body is over {MAX_EXPORT_MB} MB.") from None
        data = _load(text)
        tables = [] if _is_meant_as_body(data) else list(islice(_tables(data, "", [], 0), _MAX_TABLES))
        if not tables:
            if isinstance(data, dict) and len(data) > 3 and data.keys().isdisjoint(SeriesBody.model_fields):
                detail = f"The JSON has no table of times and values. Its fields are {listed(list(data), 5)}."
                raise InvalidInput(error.code, detail, error.context) from None
            raise
        return [_sheet(*table) for table in tables]
    for name in ("unit", "issued_at", "step_seconds"):
        in_body, in_query = getattr(body, name), getattr(options, name)
        if in_body is not None and in_query is not None and in_body != in_query:
            raise InvalidInput("invalid_input", f"{name}: the body and the query disagree.")
    upload = body.model_copy(update={"step_seconds": body.step_seconds or options.step_seconds}).to_upload()
    return replace(upload, unit=body.unit or options.unit, issued_at=body.issued_at or options.issued_at)


def _refuse_too_many_values(text: str) -> None:
    """Before they are parsed, which takes some fifty bytes for each."""
    if len(text) > 2 * MAX_VALUES:
        for numbers in _LONG_PLAIN_LIST.finditer(text):
            if (count := text.count(",", *numbers.span()) + 1) > MAX_VALUES:
                raise too_large(f"The JSON has a list of {count:,} values. The most is {MAX_VALUES:,}.")


def _load(text: str) -> Any:
    first, _, rest = text.strip().partition("\n")
    if first.rstrip().endswith("}") and rest.lstrip().startswith("{"):
        text = "[" + ",\n".join(filter(str.strip, text.split("\n"))) + "]"
    return parse_json_text(text)


def _is_meant_as_body(data: Any) -> bool:
    """A body with a mistake in it must be told so, and never be read some other way."""
    if not isinstance(data, dict):
        return False
    if "points" in data:
        return set(data) != {"kind", "unit", "points"}
    values = data.get("values")
    is_run = "start" in data and isinstance(values, list) and not any(map(_is_nested, values))
    return is_run or "step_seconds" in data


def _is_nested(value: Any) -> bool:
    return isinstance(value, dict | list)


def _tables(node: Any, path: str, notes: list[str], depth: int) -> Iterator[_Table]:
    if depth > _MAX_DEPTH or not node:
        return
    if isinstance(node, list):
        if all(isinstance(item, list) for item in node):
            yield path, notes, [], node
        elif all(isinstance(item, dict) for item in node):
            names = list(dict.fromkeys(name for item in node for name in _flat(item)))[: MAX_COLUMNS + 1]
            yield path, notes, names, (map(_flat(item).get, names) for item in node)
            if len(node) <= _MAX_TABLES:
                for index, item in enumerate(node):
                    yield from _tables(item, f"{path}.{index}", notes, depth + 1)
    elif isinstance(node, dict):
        yield from _tables_of_object(node, path, notes, depth)


def _tables_of_object(node: dict[str, Any], path: str, notes: list[str], depth: int) -> Iterator[_Table]:
    if all(stamp_form(key).has_date for key in islice(node, HEAD_ROWS)):
        records = [{"time": k, **(v if isinstance(v, dict) else {"value": v})} for k, v in node.items()]
        yield from islice(_tables(records, path, notes, depth), 1)
        return
    keys = next(iter(node.values()))
    if isinstance(keys, dict) and _is_index(keys) and all(isinstance(c, dict) for c in node.values()):
        # Columns that each map a row's number or time to its cell.
        yield path, notes, ["index", *node], ([key, *(c.get(key) for c in node.values())] for key in keys)
        return
    notes = [*notes, *(f"{key}: {text}" for key, text in _flat(node).items() if isinstance(text, str))][:100]
    if split := _header_and_rows(node):
        yield path, notes, *split
        return
    columns = {k: v for k, v in node.items() if isinstance(v, list) and v and not any(map(_is_nested, v))}
    if len(columns) > 1:
        if len(lengths := {len(column) for column in columns.values()}) == 1:
            yield path, notes, list(columns), zip(*columns.values(), strict=True)
        elif depth == 0 and len(columns) == 2:
            detail = f"The lists {' and '.join(columns)} differ in length: {min(lengths)} and {max(lengths)}."
            raise InvalidInput("unreadable_file", detail)
    for key, child in node.items():
        if _is_nested(child) and key not in columns:
            yield from _tables(child, f"{path}.{key}", notes, depth + 1)


def _header_and_rows(node: dict[str, Any]) -> tuple[list[str], list[list[Any]]] | None:
    header, rows, index = node.get("columns"), node.get("data", node.get("values")), node.get("index")
    if not (
        isinstance(header, list) and isinstance(rows, list) and all(isinstance(row, list) for row in rows)
    ):
        return None
    if isinstance(index, list) and len(index) == len(rows):
        header, rows = ["index", *header], [[at, *row] for at, row in zip(index, rows, strict=True)]
    return list(map(str, header)), rows


def _is_index(column: dict[str, Any]) -> bool:
    first = islice(column.items(), HEAD_ROWS)
    return bool(column) and all(
        (k.isdecimal() or stamp_form(k).has_date) and not _is_nested(v) for k, v in first
    )


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            flat[prefix + key] = value
    return flat


def _sheet(path: str, notes: list[str], header: list[str], rows: Iterable[Iterable[Any]]) -> Sheet:
    above = [(0, [note]) for note in notes] + [(0, header)]
    records = ((number, list(map(_text, row))) for number, row in enumerate(rows, 1))
    return Sheet.of("json", chain(above, records), name=path.removeprefix(".") or None)


def _text(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return number_text(value)
    return "null" if value is None else str(value)
