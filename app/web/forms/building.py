"""Choose the control for each part of a model's JSON schema."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, NoDefault

from app.series.files import FileOptions
from app.web.forms import wording
from app.web.forms.controls import (
    Choice,
    Control,
    Either,
    Entry,
    Field,
    Group,
    Json,
    Listing,
    Rows,
    Source,
    Switch,
    Ticks,
    joined,
)

Part = dict[str, Any]
_NULL = {"type": "null"}


class _ForForms(GenerateJsonSchema):
    """Every default is given, and a field has a title only if its model chose one."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def get_default_value(self, schema: Any) -> Any:
        if "default_factory" in schema and not schema.get("default_factory_takes_data"):
            return schema["default_factory"]()
        return schema.get("default", NoDefault)


@dataclass(frozen=True)
class Adjustments:
    """What a page knows and the schema does not. Each is by path, with `*` for any row: `reserves.*.name`."""

    leave_out: Collection[str] = ()
    labels: Mapping[str, str] = field(default_factory=dict)
    hints: Mapping[str, str] = field(default_factory=dict)
    suggestions: Mapping[str, Sequence[str]] = field(default_factory=dict)
    files: Mapping[str, Collection[str]] | None = None
    """If given, any list of numbers may come from a file. So may these paths, each with its options."""


def build(model: type[BaseModel], adjustments: Adjustments) -> Group:
    schema = model.model_json_schema(schema_generator=_ForForms)
    builder = _Builder(schema.get("$defs", {}), adjustments)
    return builder.group(builder.resolved(schema), "", (schema.get("$ref", ""),))


@dataclass
class _Builder:
    definitions: dict[str, Part]
    adjustments: Adjustments

    def __post_init__(self) -> None:
        takes_files = self.adjustments.files is not None
        self._reader = build(FileOptions, Adjustments()).fields if takes_files else []

    def resolved(self, part: Part) -> Part:
        return self.definitions[part["$ref"].rpartition("/")[2]] | part if "$ref" in part else part

    def members(self, part: Part) -> list[Part]:
        """Those of a union, however it is nested, or else the part itself."""
        part = self.resolved(part)
        union = part.get("anyOf") or part.get("oneOf")
        return [leaf for member in union for leaf in self.members(member)] if union else [part]

    def group(self, part: Part, path: str, within: tuple[str, ...]) -> Group:
        properties = {
            key: one
            for key, one in part["properties"].items()
            if joined(path, key) not in self.adjustments.leave_out
        }
        constants = {key: one["const"] for key, one in properties.items() if "const" in one}
        fields = [
            self.field(key, one, key in part.get("required", ()), joined(path, key), within)
            for key, one in sorted(properties.items(), key=lambda item: item[0] != "name")
            if key not in constants
        ]
        from_presets = {key for one in fields for preset in one.presets.values() for key in preset}
        return Group(
            [
                replace(one, required=False, default=None) if one.key in from_presets else one
                for one in fields
            ],
            constants,
        )

    def field(self, key: str, part: Part, required: bool, path: str, within: tuple[str, ...]) -> Field:
        members, control = self.members(part), self.control(part, path, within)
        # A list with no rows reads as null. Any other section, a union too, needs a way to say so.
        is_list = all(member.get("type") in ("array", "null") for member in members)
        if _NULL in members and control.is_section and not is_list:
            control = Switch(control)
        is_union = sum(member != _NULL for member in members) > 1
        about = part.get("description") or ("" if is_union else members[0].get("description", ""))
        return Field(
            key,
            self.adjustments.labels.get(path) or part.get("title") or wording.label(key),
            self.adjustments.hints.get(path, wording.hint(about, members[0])),
            control,
            required,
            _NULL in members,
            part.get("default"),
            part.get("x-presets", {}),
        )

    def control(self, part: Part, path: str, within: tuple[str, ...]) -> Control:
        members = [member for member in self.members(part) if member != _NULL]
        controls = [self._single(member, path, within) for member in members]
        match controls:
            case [control]:
                pass
            case [Entry(kind="number"), Listing(item=Entry(kind="number")) as listing] | [
                Choice(options=[(False, _), (True, _)]),
                Listing(item=Entry(kind="flag")) as listing,
            ]:
                control = replace(listing, or_one=True)
            case _:
                names = [wording.member_name(member) for member in members]
                keys = (
                    names if len(set(names)) == len(names) else [f"{n}_{i + 1}" for i, n in enumerate(names)]
                )
                hints = [wording.hint(member.get("description", ""), member) for member in members]
                control = Either(
                    [Field(k, wording.label(k), h, c) for k, h, c in zip(keys, hints, controls, strict=True)]
                )
        return self._with_source(control, members[-1], path)

    def _with_source(self, control: Control, part: Part, path: str) -> Control:
        files, options = self.adjustments.files, None
        if files is not None and path in files:
            options = Group([one for one in self._reader if one.key in files[path]])
        elif files is not None and part.get("items", {}).get("type") in ("number", "integer"):
            options = Group([one for one in self._reader if one.key not in ("issued_at", "positive")])
        is_list = isinstance(control, Listing | Rows) and part["type"] == "array"
        return Source(control, options) if options or is_list else control

    def _single(self, part: Part, path: str, within: tuple[str, ...]) -> Control:
        if "$ref" in part:
            if part["$ref"] in within:
                return Json()
            within = (*within, part["$ref"])
        if "enum" in part or "const" in part:
            return Choice([(value, wording.option(value)) for value in part.get("enum") or [part["const"]]])
        match part.get("type"):
            case "boolean":
                return Choice([(False, "No"), (True, "Yes")])
            case "number" | "integer":
                return Entry("number", is_fraction=wording.is_fraction(part))
            case "string":
                kind: Any = part["format"] if part.get("format") in ("date", "date-time") else "text"
                return Entry(kind, self.adjustments.suggestions.get(path, ()), wording.PATTERNS.get(kind, ""))
            case "array" if part.get("items"):
                return self._list(part["items"], f"{path}.*", within)
            case "object" if "properties" in part:
                return self.group(part, path, within)
            case "object":
                return self._map(part, path, within)
        return Json()

    def _list(self, items: Part, path: str, within: tuple[str, ...]) -> Control:
        item = self.control(items, path, within)
        match item.inner if isinstance(item, Source) else item:
            case Choice(options=[(False, _), (True, _)]) if self.members(items)[0].get("type") == "boolean":
                return Listing(Entry("flag"))
            case Choice() as choice:
                return Ticks(choice)
            case Entry() | Listing(by_line=False) as typed:
                return Listing(typed)
        return Rows(item)

    def _map(self, part: Part, path: str, within: tuple[str, ...]) -> Control:
        values = next(iter(part.get("patternProperties", {}).values()), part.get("additionalProperties"))
        if not isinstance(values, dict):
            return Json()
        names = [name for one in self.members(part.get("propertyNames", {})) for name in one.get("enum", ())]
        return Rows(self.control(values, f"{path}.*", within), Entry("text", names))
