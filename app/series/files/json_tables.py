"""JSON: the service's own two forms, and the tables in what other systems export."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import Any

from app.errors import InvalidInput
from app.schema import parse_json
from app.series.files.reading import FileOptions
from app.series.files.sheet import HEAD_ROWS, MAX_COLUMNS, Sheet, number_text, too_large, unreadable
from app.series.files.stamps import stamp_form
from app.series.json_text import parse_json_text
from app.series.upload import MAX_VALUES, SeriesBody, Upload, listed

MAX_EXPORT_MB = 128
_MAX_TABLES, _MAX_DEPTH = 50, 8
_LONG_PLAIN_LIST = re.compile(r'\[[^\[\]{}"]{1000,}')

_Table = tuple[list[str], Iterable[Iterable[Any]]]
"""A header and its rows."""


def read_json(text: str, options: FileOptions) -> Upload | list[Sheet]:
    # Values are counted before they are parsed, which takes some fifty bytes for each.
    for numbers in _LONG_PLAIN_LIST.finditer(text) if len(text) > 2 * MAX_VALUES else ():
        if (count := text.count(",", *numbers.span()) + 1) > MAX_VALUES:
            raise too_large(f"The JSON has a list of {count:,} values. The most is {MAX_VALUES:,}.")
    try:
        body = parse_json(SeriesBody, text)
    except InvalidInput as error:
        if len(text) > MAX_EXPORT_MB << 20:
            raise too_large(f"JSON that is not a valid series body is over {MAX_EXPORT_MB} MB.") from None
        data = _load(text)
        if not _is_meant_as_body(data) and (sheets := list(islice(_sheets(data, [], []), _MAX_TABLES))):
            return sheets
        if isinstance(data, dict) and len(data) > 3 and data.keys().isdisjoint(SeriesBody.model_fields):
            detail = f"The JSON has no table of times and values. Its fields are {listed(data, 5)}."
            raise InvalidInput(error.code, detail, error.context) from None
        raise
    for name in ("unit", "issued_at", "step_seconds"):
        in_body, in_query = getattr(body, name), getattr(options, name)
        if in_body is not None and in_query is not None and in_body != in_query:
            raise InvalidInput("invalid_input", f"{name}: the body and the query disagree.")
    upload = body.model_copy(update={"step_seconds": body.step_seconds or options.step_seconds}).to_upload()
    return replace(upload, unit=body.unit or options.unit, issued_at=body.issued_at or options.issued_at)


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
    return "step_seconds" in data or ("start" in data and _is_plain_list(data.get("values")))


def _is_plain_list(node: Any) -> bool:
    return isinstance(node, list) and not any(isinstance(item, dict | list) for item in node)


def _is_list_of(kind: type, node: Any) -> bool:
    return isinstance(node, list) and all(isinstance(item, kind) for item in node)


def _sheets(node: Any, path: list[str], notes: list[str]) -> Iterator[Sheet]:
    """Each table at or below a node. The texts in the objects around it are its titles."""
    if len(path) > _MAX_DEPTH or not node:
        return
    if _is_list_of(list, node):
        yield _sheet(path, notes, [], node)
    elif _is_list_of(dict, node):
        yield _sheet(path, notes, *_of_records(node))
        for index, item in enumerate(node if len(node) <= _MAX_TABLES else ()):
            yield from _sheets(item, [*path, str(index)], notes)
    elif isinstance(node, dict) and (table := _of_keys(node)):
        yield _sheet(path, notes, *table)
    elif isinstance(node, dict):
        notes = [*notes, *(f"{k}: {text}" for k, text in _flat(node).items() if isinstance(text, str))][:100]
        split = _of_header_and_rows(node)
        if table := split or _of_lists(node, is_all=not path):
            yield _sheet(path, notes, *table)
        if not split:
            for key, child in node.items():
                yield from _sheets(child, [*path, key], notes)


def _of_records(records: list[dict[str, Any]]) -> _Table:
    names = list(dict.fromkeys(name for record in records for name in _flat(record)))[: MAX_COLUMNS + 1]
    return names, (map(_flat(record).get, names) for record in records)


def _of_keys(node: dict[str, Any]) -> _Table | None:
    """Times as keys, or columns that each map a row's number or time to its cell."""
    if all(stamp_form(key).has_date for key in islice(node, HEAD_ROWS)):
        rows = (row if isinstance(row, dict) else {"value": row} for row in node.values())
        return _of_records([{"time": time, **row} for time, row in zip(node, rows, strict=True)])
    columns = list(node.values())
    head = dict(islice(columns[0].items(), HEAD_ROWS)) if _is_list_of(dict, columns) else {}
    is_index = all(key.isdecimal() or stamp_form(key).has_date for key in head)
    if head and is_index and _is_plain_list(list(head.values())):
        return ["index", *node], ([key, *(column.get(key) for column in columns)] for key in columns[0])
    return None


def _of_header_and_rows(node: dict[str, Any]) -> _Table | None:
    header, rows, index = node.get("columns"), node.get("data", node.get("values")), node.get("index")
    if not isinstance(header, list) or rows is None or not _is_list_of(list, rows):
        return None
    if isinstance(index, list) and len(index) == len(rows):
        header, rows = ["index", *header], [[at, *row] for at, row in zip(index, rows, strict=True)]
    return list(map(str, header)), rows


def _of_lists(node: dict[str, Any], *, is_all: bool) -> _Table | None:
    columns = {key: column for key, column in node.items() if column and _is_plain_list(column)}
    lengths = set(map(len, columns.values()))
    if is_all and len(columns) == len(lengths) == 2:
        names = " and ".join(columns)
        raise unreadable(f"The lists {names} differ in length: {min(lengths)} and {max(lengths)}.")
    return (list(columns), zip(*columns.values(), strict=True)) if len(columns) > len(lengths) == 1 else None


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            flat[prefix + key] = value
    return flat


def _sheet(path: list[str], notes: list[str], header: list[str], rows: Iterable[Iterable[Any]]) -> Sheet:
    above = [(0, [note]) for note in notes] + [(0, header)]
    records = ((number, list(map(_text, row))) for number, row in enumerate(rows, 1))
    return Sheet.of("json", chain(above, records), name=".".join(path) or None)


def _text(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return number_text(value)
    return "null" if value is None else str(value)
