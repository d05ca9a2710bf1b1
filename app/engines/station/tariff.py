"""Time-of-use prices by the local wall clock."""

from collections.abc import Sequence
from datetime import datetime, tzinfo
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from app.schema import ClockTimeOrEnd, Schema
from app.series.grid import Floats, Ints, TimeGrid

_DAY_MINUTES = 1440


class TariffPeriod(Schema):
    """A period may run past midnight. Equal ends mean the whole day."""

    start: ClockTimeOrEnd = Field(alias="from")
    end: ClockTimeOrEnd = Field(alias="to")
    price: float = Field(ge=-1e9, le=1e9)

    def minutes(self) -> Ints:
        start, end = (int(text[:2]) * 60 + int(text[3:]) for text in (self.start, self.end))
        return (start + np.arange((end - start) % _DAY_MINUTES or _DAY_MINUTES)) % _DAY_MINUTES


def _price_by_minute(periods: Sequence[TariffPeriod]) -> Floats:
    prices = np.full(_DAY_MINUTES, np.nan)
    for period in periods:
        minutes = period.minutes()
        if not np.isnan(prices[minutes]).all():
            raise ValueError(f"the period from {period.start} to {period.end} overlaps an earlier one")
        prices[minutes] = period.price
    return prices


def _without_overlap(periods: list[TariffPeriod]) -> list[TariffPeriod]:
    _price_by_minute(periods)
    return periods


Tariff = Annotated[list[TariffPeriod], AfterValidator(_without_overlap)]


def tariff_prices(periods: Sequence[TariffPeriod], grid: TimeGrid, zone: tzinfo) -> Floats:
    """The mean price of each step, or NaN where the periods leave part of it open."""
    starts = (datetime.fromtimestamp(second, zone) for second in (grid.edges_ms[:-1] // 1000).tolist())
    first_minutes = np.array([start.hour * 60 + start.minute for start in starts], dtype=np.int64)
    minutes = first_minutes[:, None] + np.arange(grid.step_seconds // 60)
    return np.asarray(_price_by_minute(periods)[minutes % _DAY_MINUTES].mean(axis=1).round(9))
