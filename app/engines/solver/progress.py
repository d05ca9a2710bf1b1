"""How a long calculation reports its progress."""

from collections.abc import Callable

from app.schema import Fraction, Schema


class Progress(Schema):
    fraction: Fraction = 0.0
    detail: str = ""
    incumbent: float | None = None
    """The objective of the best solution so far."""
    bound: float | None = None
    gap: float | None = None


Report = Callable[[Progress], None]


def unreported(progress: Progress) -> None:
    """For callers that do not watch."""
