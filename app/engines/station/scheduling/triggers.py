"""Whether something has changed enough to be worth a new plan."""

import math
from datetime import datetime, timedelta

import numpy as np

from app.engines.station.case import PlanCase
from app.engines.station.config import Station
from app.engines.station.limits import Limits
from app.engines.station.orders.soc_estimate import SocEstimate
from app.engines.station.orders.timeline import Timeline, Version
from app.engines.station.scheduling.limit_outlook import limit_outlook
from app.series.grid import Floats, from_ms
from app.series.samples import HOLD_MS
from app.series.view import SeriesView

SOC_TOLERANCE = 0.05
"""The least departure from the plan that is worth a re-plan. Below it lies the error of an SOC estimate."""
MATERIAL_SHARE = 0.05
"""Of the battery's power or capacity. The setpoint is clamped to a smaller change until the next run."""

_BEYOND_LIMIT = 0.005


def limits_changed(
    station: Station, series: SeriesView, planned: PlanCase, start: datetime, now: datetime
) -> bool:
    """Whether what the battery may do from `start` on differs materially from what the plan was told."""
    outlook = limit_outlook(station, series, planned.grid, now)
    output = np.array(planned.renewable_mw, dtype=np.float64)
    rest = slice(max(planned.grid.index(start), 0), None)

    def room(limits: Limits) -> Floats:
        return np.array([limits.available_mw, *limits.economic(station, output)])[:, rest]

    before, after = room(planned.limits), room(outlook.limits)
    planned_mwh = planned.station.battery.energy_mwh
    return bool(
        (np.abs(after - before) > MATERIAL_SHARE * station.battery.power_mw).any()
        or ((after[0] == 0) != (before[0] == 0)).any()
        or abs(outlook.capacity_mwh - planned_mwh) > MATERIAL_SHARE * planned_mwh
    )


def soc_departure(station: Station, timeline: Timeline[Version], estimate: SocEstimate, now: datetime) -> int:
    """How far SOC will be from where the next step expects it, in `SOC_TOLERANCE`s. Zero if that is harmless.

    The next step is the first that can still change. So a plan that was made from a wrong reading is
    found out by the next right one.
    """
    start, battery = station.next_boundary(now), station.battery
    coming, running = timeline.step(start), timeline.step(now)
    is_heard = now - from_ms(estimate.reading_ms) < timedelta(milliseconds=HOLD_MS)
    if coming is None or not is_heard or timeline.hold(now) or timeline.hold(start):
        return 0
    soc, planned = timeline.project_soc(battery, estimate.soc, now, start), coming.soc_start
    margin = 0.0
    if running and timeline.governing(now) is timeline.governing(start):
        margin = running.soc_high - running.soc_end if soc > planned else running.soc_end - running.soc_low
    beyond = _BEYOND_LIMIT + 2 * estimate.noise
    within_limits = min(battery.soc_min, planned) - beyond <= soc <= max(battery.soc_max, planned) + beyond
    if within_limits and abs(soc - planned) <= max(margin, SOC_TOLERANCE):
        return 0
    return int(math.copysign(math.ceil(abs(soc - planned) / SOC_TOLERANCE), soc - planned))
