"""A level is one number for every step, or a list with a number for each."""

from typing import Annotated, Any, TypeVar

from pydantic import Discriminator, Field, Tag

MAX_STEPS = 2016

_Value = TypeVar("_Value")


def _form(level: Any) -> str:
    return "per_step" if isinstance(level, list) else "constant"


ProfileOf = Annotated[list[_Value], Field(min_length=1, max_length=MAX_STEPS)]
LevelOf = Annotated[
    Annotated[_Value, Tag("constant")] | Annotated[ProfileOf[_Value], Tag("per_step")], Discriminator(_form)
]
