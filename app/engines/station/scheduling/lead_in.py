"""What the rest of today leaves for tomorrow's offers. Today's plan does not know them yet."""

from datetime import datetime

import numpy as np

from app.engines.station.case import LeadIn, PlanCase
from app.engines.station.commitments import Needs, connection_room
from app.engines.station.orders.timeline import Timeline, Version
from app.engines.station.scheduling.horizon import FIRM_SHARE
from app.engines.station.scheduling.limit_outlook import limit_outlook
from app.engines.station.scheduling.market_inputs import MarketInputs
from app.engines.station.scheduling.reserve_inputs import sold_by_step
from app.series.grid import Floats, TimeGrid, filled
from app.series.view import SeriesView

_SPARE = 0.02
"""Of the capacity, for what the response does before the first block begins."""


def lead_in(case: PlanCase, series: SeriesView, timeline: Timeline[Version], now: datetime) -> LeadIn | None:
    """None if the case opens no block, or nothing is left of the day before it."""
    station, battery, needs = case.station, case.station.battery, Needs.of(case.station)
    starts = [block.start for reserve in case.reserves.values() for block in reserve.open_blocks[:1]]
    soon = station.next_boundary(max(now, station.day(station.date_of(case.start - case.grid.step)).start))
    if not starts or soon >= min(*starts, case.start):
        return None
    grid = TimeGrid(soon, station.step_seconds, (case.start - soon) // case.grid.step)
    limits, market = (
        limit_outlook(station, series, grid, now).limits,
        MarketInputs.read(station, series, grid),
    )
    output = market.forecast_mw
    sold = sold_by_step(station, series, grid)
    for column, reserve in enumerate(case.reserves.values()):
        for block in reserve.open_blocks[:1]:
            sold[grid.index(block.start) :, column] = 0.0
    plan, step = timeline.governing(soon), timeline.step(soon)
    droop_mw = plan.schedule.gain_mw_per_hz * plan.schedule.max_response_hz if plan else 0.0
    up, down = (
        connection_room(station, limits, output)[0],
        connection_room(station, limits, FIRM_SHARE * filled(output))[1],
    )
    up = np.maximum(np.minimum(up, limits.discharge_mw - droop_mw) - sold @ needs.power_up, 0.0)
    down = np.maximum(np.minimum(down, limits.charge_mw - droop_mw) - sold @ needs.power_down, 0.0)

    first = grid.index(min(*starts, case.start))
    lowest = highest = case.initial.soc
    if step and timeline.governing(case.start - case.grid.step):
        lowest = highest = step.soc_start
        for k in range(first):
            floor = battery.soc_min + float(sold[k] @ needs.stored_mwh) / battery.energy_mwh + _SPARE
            ceiling = battery.soc_max - float(sold[k] @ needs.room_mwh) / battery.energy_mwh - _SPARE
            planned = timeline.step(grid.time(k))
            drift = planned.pfr_energy_mwh / battery.energy_mwh if planned else 0.0
            lowest = min(max(lowest + drift + battery.soc_change(up[k], grid.step_hours), floor), ceiling)
            highest = max(
                min(highest + drift + battery.soc_change(-down[k], grid.step_hours), ceiling), floor
            )
    return LeadIn(
        lowest_soc=min(max(lowest, station.end_of_day_soc or 0.0), highest),
        highest_soc=highest,
        up_mw=float(up[first:].min(initial=battery.power_mw)),
        down_mw=float(down[first:].min(initial=battery.power_mw)),
        price=_last_price(case, market.price[:first], down[:first] * grid.step_hours),
    )


def _last_price(case: PlanCase, price: Floats, chargeable_mwh: Floats) -> float:
    """The mean over the last steps that can charge a third of the battery, or else the day's median."""
    weights = chargeable_mwh * ~np.isnan(price)
    weights *= np.cumsum(weights[::-1])[::-1] - weights < case.station.battery.usable_mwh / 3
    if not weights.any():
        return float(np.median(np.array(case.price, dtype=np.float64)))
    return float(np.average(filled(price), weights=weights))
