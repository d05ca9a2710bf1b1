"""A form for a model, and a draft of it as someone has filled it in."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from markupsafe import Markup
from pydantic import BaseModel
from starlette.datastructures import FormData

from app.errors import IsdcError
from app.web.forms import wording
from app.web.forms.building import Adjustments, build
from app.web.forms.controls import Choice, Group, Reading, Texts, joined
from app.web.rendering import templates


class Form:
    """See `Adjustments` for the arguments."""

    def __init__(
        self,
        model: type[BaseModel],
        *,
        leave_out: Collection[str] = (),
        labels: Mapping[str, str] | None = None,
        hints: Mapping[str, str] | None = None,
        suggestions: Mapping[str, Sequence[str]] | None = None,
        files: Mapping[str, Collection[str]] | None = None,
    ) -> None:
        self._root = build(model, Adjustments(leave_out, labels or {}, hints or {}, suggestions or {}, files))

    def filled(self, values: BaseModel | Mapping[str, Any] | None = None) -> "Draft":
        """From a model, or from some of its fields as JSON data."""
        texts: Texts = {}
        self._root.fill(
            texts, "", values.model_dump(mode="json") if isinstance(values, BaseModel) else values or {}
        )
        return Draft(self._root, Reading(texts))

    def submitted(self, sent: FormData) -> "Draft":
        texts: Texts = {}
        uploads: dict[str, str] = {}
        files: dict[str, bytes] = {}
        for name, value in sent.multi_items():
            if isinstance(value, str):
                texts.setdefault(name, []).append(value)
            elif name.endswith(":file") and (filename := value.filename):
                content = value.file.read()
                # Two folders may hold different files of one name.
                while files.setdefault(filename, content) != content:
                    filename = f"another {filename}"
                uploads[name] = filename
        return Draft(self._root, Reading(texts, uploads), files)


@dataclass
class Draft:
    root: Group
    reading: Reading
    files: dict[str, bytes] = field(default_factory=dict)
    """The chosen files, by the names that `read` gives them."""
    faults: dict[str, str] = field(default_factory=dict)
    """By the name of the input or section. Those of the form as a whole are under the empty name."""
    choices: dict[str, list[str]] = field(default_factory=dict)
    """What a refusal offered for an input."""
    _trails: dict[str, str] = field(default_factory=dict)

    @property
    def size(self) -> int:
        """Of what was typed, with the names of its inputs."""
        return sum(len(name) + sum(map(len, texts)) for name, texts in self.reading.texts.items())

    def read(self) -> dict[str, Any]:
        """The data for the model to check. A chosen file stands in it as `{"file": name, ...}`."""
        return self.root.read(self.reading, "", "")

    def refuse(self, error: IsdcError) -> None:
        """Put each of the error's faults beside the field that it is about."""
        faults = error.context.get("errors") or [{"field": "", "detail": error.detail}]
        # Each member of a union complains. That a list is not a number is the least helpful of these.
        for fault in sorted(faults, key=_is_about_the_type):
            path, rest = self._nearest(fault["field"])
            option = joined(path, error.context.get("parameter", ""))
            if option in self.reading.places:
                self.choices[self.reading.places[option][0]] = error.context.get("choices", [])
            position = next((int(part) + 1 for part in rest if part.isdecimal()), None)
            self._place(path, fault["detail"], position, option)

    def _nearest(self, field_path: str) -> tuple[str, list[str]]:
        """The longest path that the form has, and the parts that were passed over, such as a union's tag."""
        path = ""
        passed: list[str] = []
        for part in field_path.split("."):
            longer = joined(path, part)
            if any(known == longer or known.startswith(f"{longer}.") for known in self.reading.places):
                path, passed = longer, []
            else:
                passed.append(part)
        return path, passed

    def _place(self, path: str, detail: str, position: int | None, option: str) -> None:
        """Beside the option that would settle it, the first field that it names, or else the path."""
        places, prefix = self.reading.places, f"{path}." if path else ""
        detail = re.sub(r"\[(\d+)\]", r".\1", detail)
        labels = {
            known.removeprefix(prefix): label
            for known, (_, label) in places.items()
            if known.startswith(prefix)
        }
        if option in places:
            path = option
        elif named := wording.first_named(detail, labels):
            path, detail = prefix + named, detail.removeprefix(f"{named}: ")
        name = places[path][0] if path in places else ""
        text = wording.message(detail, labels)
        self.faults.setdefault(name, f"Value {position}: {text}" if position else text)
        parts = path.split(".")
        above = (".".join(parts[: depth + 1]) for depth in range(len(parts)))
        self._trails.setdefault(name, " / ".join(places[one][1] for one in above if one in places))

    def text(self, name: str) -> str:
        return self.reading.text(name)

    def label_of(self, key: str, choice: str) -> str:
        """What one of the model's own fields calls this choice."""
        control = next((one.control for one in self.root.fields if one.key == key), None)
        return dict(control.options).get(choice, choice) if isinstance(control, Choice) else choice

    def reworded(self, text: str) -> str:
        """A warning, with the model's own fields called by their labels."""
        return wording.message(text, {one.key: one.label for one in self.root.fields})

    def is_faulty(self, name: str) -> bool:
        """Whether this section holds a fault, and so must be unfolded."""
        return any(faulty == name or faulty.startswith((f"{name}.", f"{name}:")) for faulty in self.faults)

    def summary(self) -> list[tuple[str, str, str]]:
        """Each fault's input, the labels that lead to it, and its message."""
        return [(name, self._trails.get(name, ""), text) for name, text in self.faults.items()]

    def html(self, title: str = "") -> Markup:
        """A card of the plain fields, under this title, and then a card for each section."""
        return Markup(templates.get_template("form.html").render(draft=self, title=title))


def _is_about_the_type(fault: Mapping[str, str]) -> bool:
    is_of_the_whole = not fault["field"].rpartition(".")[2].isdecimal()
    return is_of_the_whole and fault["detail"].endswith(("a valid number", "a valid list"))
