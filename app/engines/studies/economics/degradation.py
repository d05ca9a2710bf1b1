"""How capacity fades, and what is bought to restore it (section 3.1.1, item 6)."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from app.engines.studies.economics.case import Degradation
from app.engines.studies.economics.revenue_streams import RevenueStream
from app.series.grid import Floats


@dataclass(frozen=True)
class Fade:
    """Arrays are by year, from year 0, and are shares of the new capacity."""

    life_years: float | None
    capacity: Floats
    bought: Floats
    scrapped: Floats
    unused: float = 0.0
    """The share of its life that the last replacement has left when the project ends."""


def fade_of(
    rule: Degradation | None, streams: Iterable[RevenueStream], years: int, cycle_life_scale: float
) -> Fade:
    capacity, bought, scrapped = np.ones(years + 1), np.zeros(years + 1), np.zeros(years + 1)
    if rule is None:
        return Fade(None, capacity, bought, scrapped)
    life_used = sum(
        stream.cycles / (rule.cycle_life or np.inf) if stream.life_used is None else stream.life_used
        for stream in streams
    )
    allowed = 1 - rule.end_of_life_capacity
    fade_per_year = allowed * life_used / cycle_life_scale + rule.calendar_fade_per_year
    if fade_per_year < 1e-9:
        return Fade(None, capacity, bought, scrapped)
    life = allowed / fade_per_year
    if rule.policy == "top_up":
        bought[1:] = fade_per_year
        return Fade(life, capacity, bought, scrapped)
    # Fade is a sawtooth in time. The rise of its integral over a year is that year's mean.
    worn_out, part = np.divmod(np.round(np.arange(years + 1) / life, 12), 1.0)
    capacity[1:] = 1 - np.diff(allowed * life * (worn_out + part**2) / 2)
    if part[-1] == 0:
        # A store that wears out on the project's last day is not replaced.
        worn_out[-1] -= 1
    bought[1:] = np.diff(worn_out)
    return Fade(life, capacity, bought, bought, float(1 - part[-1]) if bought.any() and part[-1] else 0.0)
