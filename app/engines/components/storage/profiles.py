"""Fields that the scheduling studies share."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Discriminator, Field, Tag

from app.schema import NonNegative
from app.series.grid import Floats

Limit = Annotated[
    Annotated[NonNegative, Tag("constant")] | Annotated[list[NonNegative], Tag("by_step")],
    Discriminator(lambda value: "by_step" if isinstance(value, list) else "constant"),
]
"""One value for all steps, or a value for each."""
MipGap = Annotated[float, Field(ge=0, le=0.5)]
TimeLimit = Annotated[float, Field(ge=1, le=3600)]

_SMALL_CASE_ASSET_STEPS = 200


def gap_for(mip_gap: float | None, asset_steps: int) -> float:
    """By default a small case is solved almost exactly, because that is quick."""
    if mip_gap is not None:
        return mip_gap
    return 1e-4 if asset_steps <= _SMALL_CASE_ASSET_STEPS else 0.005


def by_step(value: float | list[float] | None, steps: int, absent: float) -> Floats:
    return np.full(steps, absent if value is None else value, dtype=np.float64)


def require_length(steps: int, reference: str, fields: Mapping[str, Any]) -> None:
    for name, value in fields.items():
        if isinstance(value, list) and len(value) != steps:
            raise ValueError(f"{name} has {len(value)} values, and {reference} has {steps}")
