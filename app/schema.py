"""The base of every case, request and result, and the field types that they share."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, date, datetime
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    AwareDatetime,
    BaseModel,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    ValidationError,
    WithJsonSchema,
)
from pydantic_core import CoreSchema

from app.errors import InvalidInput

FIRST_YEAR, LAST_YEAR = 1971, 2199
END_OF_CALENDAR = datetime(LAST_YEAR + 1, 1, 1, tzinfo=UTC)
_MAX_FAULTS_LISTED = 20
_MAX_FAULTS_READ = 50_000
"""Pydantic describes all faults or none, and nothing else runs meanwhile."""

STATION_ID_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"
PRODUCT_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_-]{0,39}$"
_ONE_LINE, _CURRENCY = r"^[^\x00-\x1f\x7f]*$", r"^[A-Z]{3}$"
_CLOCK, _CLOCK_OR_END = r"^([01][0-9]|2[0-3]):[0-5][0-9]$", r"^(([01][0-9]|2[0-3]):[0-5][0-9]|24:00)$"
_IN_WORDS = {
    STATION_ID_PATTERN: "up to 64 letters, digits, dots, dashes and underscores, led by a letter or digit",
    PRODUCT_PATTERN: "up to 40 letters, digits, dashes and underscores, led by a letter or digit",
    _ONE_LINE: "one line, with no tab or other control character",
    _CURRENCY: "three capital letters, such as CNY",
    _CLOCK: "a time from 00:00 to 23:59",
    _CLOCK_OR_END: "a time from 00:00 to 24:00",
}

_OF_A_MODEL = ("model", "definition-ref")

_Dated = TypeVar("_Dated", bound=date)
_Model = TypeVar("_Model", bound=BaseModel)


def _stop_at_first_fault(node: Any, model: type) -> None:
    """In each of the model's lists of plain values. A million numbers sent as strings are one mistake."""
    parts = node if isinstance(node, list) else []
    if isinstance(node, dict) and node.get("cls", model) is model:
        if node.get("type") == "list" and node.get("items_schema", {}).get("type") not in _OF_A_MODEL:
            node["fail_fast"] = True
        parts = [part for key, part in node.items() if key not in ("metadata", "default")]
    for part in parts:
        _stop_at_first_fault(part, model)


class Schema(BaseModel):
    """Immutable, and refuses unknown fields, NaN and infinity."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        serialize_by_alias=True,
    )

    @classmethod
    def __get_pydantic_core_schema__(
        cls, source: type[BaseModel], handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        schema = handler(source)
        _stop_at_first_fault(schema, cls)
        return schema


def _within_calendar(value: _Dated) -> _Dated:
    if not FIRST_YEAR <= value.year <= LAST_YEAR:
        raise ValueError(f"the year must be from {FIRST_YEAR} to {LAST_YEAR}")
    return value


Moment = Annotated[datetime, AwareDatetime, AfterValidator(_within_calendar)]
Day = Annotated[date, AfterValidator(_within_calendar)]
Text = Annotated[str, Field(min_length=1, max_length=200, pattern=_ONE_LINE)]
StationId = Annotated[str, Field(pattern=STATION_ID_PATTERN)]
ProductName = Annotated[str, Field(pattern=PRODUCT_PATTERN)]
Currency = Annotated[str, Field(pattern=_CURRENCY)]
ClockTime = Annotated[str, Field(pattern=_CLOCK)]
ClockTimeOrEnd = Annotated[str, Field(pattern=_CLOCK_OR_END)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(ge=0.01, le=1)]
# The bounds are far beyond any real plant or price, and keep coefficients in the solver's range.
Number = Annotated[float, Field(ge=-1e12, le=1e12)]
NonNegative = Annotated[float, Field(ge=0, le=1e12)]
Positive = Annotated[float, Field(ge=1e-6, le=1e12)]
PAIR = WithJsonSchema({"type": "array", "items": {"type": "number"}, "minItems": 2, "maxItems": 2})
"""Describes a tuple of two numbers as a short array, which more client generators understand."""


class Notice(Schema):
    """A warning, an alarm or a violated limit."""

    code: str
    detail: str


def invalid_fields(faults: Iterable[Mapping[str, Any]]) -> InvalidInput:
    """One error that names each field that pydantic refused."""
    listed = []
    for fault in faults:
        field = ".".join(str(part) for part in fault["loc"])
        listed.append({"field": field, "detail": _explain(fault)})
        if len(listed) == _MAX_FAULTS_LISTED:
            break
    detail = "; ".join(f"{f['field']}: {f['detail']}" if f["field"] else f["detail"] for f in listed)
    return InvalidInput("invalid_input", detail, {"errors": listed})


def names_a_file(value: Any) -> bool:
    """Whether this stands in a case for a column of a file."""
    return isinstance(value, dict) and isinstance(value.get("file"), str)


def _explain(fault: Mapping[str, Any]) -> str:
    if fault.get("type") in ("list_type", "float_type") and names_a_file(fault.get("input")):
        return "A file is not read here. Give the numbers themselves, or use the console or isdc run"
    facts = fault.get("ctx", {})
    if facts.get("pattern") in _IN_WORDS:
        return f"Input should be {_IN_WORDS[facts['pattern']]}"
    if fault.get("type") == "union_tag_not_found":
        return f"Field {facts['discriminator']} is required"
    if fault.get("type") == "union_tag_invalid":
        return f"Field {facts['discriminator']} should be one of {facts['expected_tags']}"
    return str(fault["msg"]).removeprefix("Value error, ")


@contextmanager
def naming_faults() -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        if (count := error.error_count()) > _MAX_FAULTS_READ:
            detail = f"{count:,} fields are unknown, missing or wrong. Send a small part to see which."
            raise InvalidInput("invalid_input", detail, {"errors": []}) from None
        raise invalid_fields(error.errors(include_url=False)) from None


def parse_json(model: type[_Model], text: str | bytes) -> _Model:
    with naming_faults():
        return model.model_validate_json(text)


def parse_data(model: type[_Model], data: Any) -> _Model:
    with naming_faults():
        return model.model_validate(data)


def parse_fields(model: type[_Model], /, **fields: Any) -> _Model:
    return parse_data(model, fields)
