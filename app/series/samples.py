"""A series in memory: parallel arrays with one entry per value."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from app.series.grid import Floats, Ints

HOLD_MS = 300_000
"""How long a measurement stands in for later ones that are missing."""

OPEN_END_MS = 2**53
"""The end of a limit that stands until it is changed."""


@dataclass(frozen=True)
class Samples:
    time: Ints
    duration: Ints
    """Milliseconds that the value is for. Zero for a reading at an instant."""
    value: Floats
    sigma: Floats
    """The standard deviation that came with a forecast, or NaN."""
    issued: Ints
    sequence: Ints
    """The order of arrival, which settles a tie between equal times of issue."""

    @classmethod
    def of(
        cls,
        time: ArrayLike,
        value: ArrayLike,
        duration: ArrayLike = 0,
        *,
        sigma: ArrayLike = np.nan,
        issued: ArrayLike = 0,
        sequence: ArrayLike = 0,
    ) -> "Samples":
        """Build from arrays, or from scalars that hold for every entry."""
        times = np.asarray(time, dtype=np.int64)

        def column(values: ArrayLike, dtype: type) -> NDArray[Any]:
            return np.broadcast_to(np.asarray(values, dtype=dtype), times.shape)

        return cls(
            times,
            column(duration, np.int64),
            column(value, np.float64),
            column(sigma, np.float64),
            column(issued, np.int64),
            column(sequence, np.int64),
        )

    @classmethod
    def join(cls, parts: Sequence["Samples"]) -> "Samples":
        parts = [part for part in parts if len(part)]
        if not parts:
            return _NOTHING
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate(column) for column in zip(*(p.columns() for p in parts), strict=True)))

    def columns(self) -> list[NDArray[Any]]:
        return [self.time, self.duration, self.value, self.sigma, self.issued, self.sequence]

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, selection: slice | NDArray[Any]) -> "Samples":
        return Samples(*(column[selection] for column in self.columns()))

    def where(self, keep: NDArray[np.bool_]) -> "Samples":
        return self if keep.all() else self[keep]

    @property
    def end(self) -> Ints:
        return self.time + self.duration

    def covering(self, times: Ints) -> Ints:
        """Of spans in order that do not overlap, the index of the one that holds each time, or -1."""
        index = np.searchsorted(self.time, times, side="right") - 1
        return np.where(times < np.append(self.end, 0)[index], index, -1)

    def held(self) -> "Samples":
        """Measurements as spans: each lasts until the next, but at most five minutes or its own step."""
        until_next = np.diff(self.time, append=OPEN_END_MS)
        return replace(self, duration=np.minimum(until_next, np.maximum(self.duration, HOLD_MS)))


_NOTHING = Samples.of([], [])
