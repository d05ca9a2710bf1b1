"""The controls of a form. Each writes a JSON value into the form's texts, and reads it back.

A control judges nothing. What it cannot read is passed on as text, for the model to refuse with the rest.
"""

import json
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

from app.errors import InvalidInput
from app.series.json_text import load_json

Texts = dict[str, list[str]]
"""What a browser sends, by the name of each input."""

GAP = "-"
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)", re.ASCII)
_BETWEEN_VALUES = re.compile(r" *[;\t\n] *| +")
_FLAGS = {"true": True, "false": False, "yes": True, "no": False}
# A browser is slow to lay out more than this, and nobody edits that much by hand.
_MOST_ROWS, _MOST_VALUES = 200, 40_000


@dataclass
class Reading:
    """A submitted form, and what is learnt while it is read."""

    texts: Texts
    uploads: Mapping[str, str] = field(default_factory=dict)
    """The name of the file that each input holds."""
    places: dict[str, tuple[str, str]] = field(default_factory=dict)
    """The input's name and label, for each path in the data. Rows and unions make the two differ."""

    def text(self, name: str) -> str:
        return (self.texts.get(name) or [""])[0].strip()


def fault_at(path: str, detail: str) -> InvalidInput:
    return InvalidInput("invalid_input", f"{path}: {detail}", {"errors": [{"field": path, "detail": detail}]})


def joined(parent: str, child: str | int) -> str:
    return f"{parent}.{child}" if parent else str(child)


class Control(ABC):
    macro: ClassVar[str]
    """The macro of `form.html` that draws it."""
    is_section = False
    """Whether it takes the form's whole width, under a heading of its own."""

    @abstractmethod
    def fill(self, texts: Texts, name: str, value: Any) -> None: ...

    @abstractmethod
    def read(self, reading: Reading, name: str, path: str) -> Any:
        """None if it was left empty."""

    def fits(self, value: Any) -> bool:
        """Whether a value belongs to this member of a union."""
        return not isinstance(value, dict | list)


class OneInput(Control):
    @abstractmethod
    def write(self, value: Any) -> str: ...

    @abstractmethod
    def parse(self, text: str) -> Any: ...

    def fill(self, texts: Texts, name: str, value: Any) -> None:
        texts[name] = [self.write(value)]

    def read(self, reading: Reading, name: str, path: str) -> Any:
        return self.parse(text) if (text := reading.text(name)) else None


@dataclass
class Entry(OneInput):
    macro = "entry"
    kind: Literal["text", "number", "flag", "date", "date-time"]
    suggestions: Sequence[str] = ()
    pattern: str = ""
    is_fraction: bool = False
    """It may also be typed as a percentage."""

    def write(self, value: Any) -> str:
        if isinstance(value, bool):
            return json.dumps(value)
        if self.kind == "date-time":
            return re.sub(r"T(\d\d:\d\d)(:00(?![.\d]))?", r" \1", str(value)).replace("Z", "+00:00")
        return str(value).removesuffix(".0") if isinstance(value, float) else str(value)

    def parse(self, text: str) -> Any:
        if self.is_fraction and text.endswith("%") and _PLAIN_NUMBER.fullmatch(percent := text[:-1].rstrip()):
            return float(f"{percent}e-2")
        if self.kind == "number" and _NUMBER.fullmatch(number := text.replace("−", "-")):
            return int(number) if re.fullmatch(r"[-+]?\d{1,18}", number) else float(number)
        if self.kind == "date-time":
            return re.sub(r" +(?:UTC)?(?=[-+])", "", text)
        return _FLAGS.get(text.lower(), text) if self.kind == "flag" else text


@dataclass
class Choice(OneInput):
    macro = "choice"
    options: list[tuple[Any, str]]
    """Each value, with its label."""

    def write(self, value: Any) -> str:
        return value if isinstance(value, str) else json.dumps(value)

    def parse(self, text: str) -> Any:
        return next((value for value, _ in self.options if self.write(value) == text), text)


@dataclass
class Json(OneInput):
    """For a schema that no other control can show, such as one that contains itself."""

    macro = "json"

    def write(self, value: Any) -> str:
        return json.dumps(value, ensure_ascii=False, separators=(",", ":"))

    def parse(self, text: str) -> Any:
        return load_json(text.encode())

    def read(self, reading: Reading, name: str, path: str) -> Any:
        try:
            return super().read(reading, name, path)
        except InvalidInput as error:
            raise fault_at(path, error.detail) from None


@dataclass
class Listing(OneInput):
    """A list that is typed or pasted. An empty cell or line is a gap, so that no value moves up."""

    macro = "listing"
    item: "Entry | Listing"
    or_one: bool = False
    """One value may stand for the whole list. A list of one is then written in brackets."""

    @property
    def by_line(self) -> bool:
        return isinstance(self.item, Listing) or self.item.kind not in ("number", "flag")

    def fits(self, value: Any) -> bool:
        return isinstance(value, list) or self.or_one

    def write(self, value: Any) -> str:
        if not isinstance(value, list):
            return self.item.write(value)
        text = ("\n" if self.by_line else " ").join(GAP if v is None else self.item.write(v) for v in value)
        return f"[{text}]" if self.or_one and len(value) == 1 else text

    def parse(self, text: str) -> Any:
        if self.by_line:
            return [self.item.parse(line.strip()) for line in text.splitlines() if line.strip()]
        # A comma with no space after it may be a decimal mark, so it parts values only within brackets.
        in_brackets = text.startswith("[") and text.endswith("]")
        text = re.sub(r",\s*" if in_brackets else r"(,\s+|;\r?\n)", " ", text[1:-1] if in_brackets else text)
        parts = _BETWEEN_VALUES.split(text.replace("\r", "").strip().rstrip(",;"))
        values = [None if part in ("", GAP, "null") else self.item.parse(part) for part in parts]
        return values[0] if self.or_one and len(values) == 1 and not in_brackets else values


@dataclass
class Ticks(Control):
    """Any of a few values."""

    macro = "ticks"
    choice: Choice

    def fits(self, value: Any) -> bool:
        return isinstance(value, list)

    def fill(self, texts: Texts, name: str, value: Any) -> None:
        texts[name] = [self.choice.write(one) for one in value]

    def read(self, reading: Reading, name: str, path: str) -> Any:
        return [self.choice.parse(text) for text in reading.texts.get(name, [])] or None

    def in_order(self, ticked: list[str]) -> list[tuple[str, str]]:
        """The ticked ones lead, because their order may be the order of a result."""
        labels = {self.choice.write(value): label for value, label in self.choice.options}
        return [(text, labels[text]) for text in dict.fromkeys([*ticked, *labels]) if text in labels]


@dataclass
class Field:
    key: str
    label: str
    hint: str
    control: Control
    required: bool = False
    nullable: bool = False
    default: Any = None
    presets: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """What each choice of this field gives to those of its group that are left empty."""

    @property
    def can_be_empty(self) -> bool:
        return self.nullable or self.default is None

    @property
    def empty_is_default(self) -> bool:
        """If not, the default is written into the form, and emptying it gives null or an empty list."""
        return self.default is None or not (self.nullable or isinstance(self.default, list | dict))

    @property
    def placeholder(self) -> str:
        shown = self.control.inner if isinstance(self.control, Source) else self.control
        if isinstance(shown, OneInput) and self.default is not None and self.empty_is_default:
            return shown.write(self.default)
        return shown.pattern if isinstance(shown, Entry) else ""

    def read(self, reading: Reading, name: str, path: str) -> Any:
        reading.places[path] = name, self.label
        return self.control.read(reading, name, path)


@dataclass
class Group(Control):
    macro = "group"
    is_section = True
    fields: list[Field]
    constants: dict[str, Any] = field(default_factory=dict)

    @property
    def is_flat(self) -> bool:
        return not any(one.control.is_section for one in self.fields)

    def fits(self, value: Any) -> bool:
        return (
            isinstance(value, dict)
            and all(value.get(key, constant) == constant for key, constant in self.constants.items())
            and all(one.key in value for one in self.fields if one.required)
            and value.keys() <= {*self.constants, *(one.key for one in self.fields)}
        )

    def fill(self, texts: Texts, name: str, value: Any) -> None:
        preset = {k: v for one in self.fields if one.presets for k, v in self._preset(one, value).items()}
        for one in self.fields:
            given = value.get(one.key, None if one.empty_is_default else one.default)
            if given is None and isinstance(one.control, Group):
                given = {}
            # What a preset gave stays empty, or choosing another preset would change nothing.
            if given is not None and given != preset.get(one.key):
                one.control.fill(texts, joined(name, one.key), given)

    @staticmethod
    def _preset(chooser: Field, value: dict[str, Any]) -> Mapping[str, Any]:
        return chooser.presets.get(value.get(chooser.key) or "", {})

    def read(self, reading: Reading, name: str, path: str) -> dict[str, Any]:
        data = dict(self.constants)
        for one in self.fields:
            value = one.read(reading, joined(name, one.key), joined(path, one.key))
            if value is not None or (one.nullable and (one.required or one.default is not None)):
                data[one.key] = value
            elif not one.empty_is_default:
                data[one.key] = type(one.default)()
        return data

    def preset_texts(self, chooser: Field) -> dict[str, dict[str, str]]:
        written: dict[str, Texts] = {choice: {} for choice in chooser.presets}
        for choice, values in chooser.presets.items():
            self.fill(written[choice], "", values)
        return {choice: {key: text[0] for key, text in texts.items()} for choice, texts in written.items()}


@dataclass
class Switch(Control):
    """A section that may be left out."""

    macro = "switch"
    is_section = True
    inner: Control

    def fill(self, texts: Texts, name: str, value: Any) -> None:
        texts[f"{name}:on"] = ["on"]
        self.inner.fill(texts, name, value)

    def read(self, reading: Reading, name: str, path: str) -> Any:
        return self.inner.read(reading, name, path) if reading.text(f"{name}:on") else None


@dataclass
class Either(Control):
    """A union. Each member has its own inputs, so that trying another loses nothing."""

    macro = "either"
    is_section = True
    members: list[Field]

    def fill(self, texts: Texts, name: str, value: Any) -> None:
        member = next((one for one in self.members if one.control.fits(value)), self.members[0])
        texts[name] = [member.key]
        member.control.fill(texts, joined(name, member.key), value)

    def chosen(self, text: str) -> Field:
        return next((one for one in self.members if one.key == text), self.members[0])

    def read(self, reading: Reading, name: str, path: str) -> Any:
        member = self.chosen(reading.text(name))
        return member.control.read(reading, joined(name, member.key), path)


@dataclass
class Rows(Control):
    """A list or a map whose entries can be added and removed. The list's own name carries their numbers."""

    macro = "rows"
    is_section = True
    item: Control
    key: Entry | None = None
    """Makes it a map."""

    @property
    def is_compact(self) -> bool:
        """Short rows stand on one line, and long ones fold."""
        item = self.item
        return item.is_flat and len(item.fields) <= 4 if isinstance(item, Group) else not item.is_section

    def fits(self, value: Any) -> bool:
        return isinstance(value, dict if self.key else list)

    def fill(self, texts: Texts, name: str, value: Any) -> None:
        texts[name] = [str(index) for index in range(len(value))]
        for index, (key, item) in enumerate(value.items() if self.key else enumerate(value)):
            if self.key:
                texts[f"{name}.{index}:key"] = [str(key)]
            if item is not None:
                self.item.fill(texts, joined(name, index), item)

    def numbers(self, texts: Texts, name: str) -> list[str]:
        return [number for number in dict.fromkeys(texts.get(name, [])) if number.isdecimal()]

    def read(self, reading: Reading, name: str, path: str) -> Any:
        entries: dict[str | int, Any] = {}
        for index, number in enumerate(self.numbers(reading.texts, name)):
            row = joined(name, number)
            key = reading.text(f"{row}:key") if self.key else index
            place = joined(path, key)
            reading.places[place] = (
                row,
                str(key) if self.key else reading.text(f"{row}.name") or f"Row {index + 1}",
            )
            if key == "" or key in entries:
                raise fault_at(place, "Give each entry a name of its own")
            entries[key] = self.item.read(reading, row, place)
        return (entries if self.key else list(entries.values())) or None


@dataclass
class Source(Control):
    """Data that may come from a file in place of being typed, or be too long to show."""

    macro = "source"
    inner: Control
    options: Group | None
    """How to read a file. None if no file is taken here."""

    def __post_init__(self) -> None:
        self.is_section = self.inner.is_section

    def fits(self, value: Any) -> bool:
        return self.inner.fits(value)

    def fill(self, texts: Texts, name: str, value: Any) -> None:
        if isinstance(value, list) and len(value) > (_MOST_ROWS if self.is_section else _MOST_VALUES):
            Json().fill(texts, f"{name}:kept", value)
            texts[f"{name}:count"] = [f"{len(value):,}"]
        else:
            self.inner.fill(texts, name, value)

    def read(self, reading: Reading, name: str, path: str) -> Any:
        if self.options and reading.text(f"{name}:from-file"):
            if f"{name}:file" not in reading.uploads:
                raise fault_at(path, "Choose a file")
            options = self.options.read(reading, f"{name}:options", path)
            return {"file": reading.uploads[f"{name}:file"], **options}
        return Json().read(reading, f"{name}:kept", path) or self.inner.read(reading, name, path)
