"""Whether something has changed enough to be worth a new plan."""

import math
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from app.engines.station.case import PlanCase
from app.engines.station.commitments import price_kind
from app.engines.station.config import Station
from app.engines.station.limits import Limits
from app.engines.station.orders.soc_estimate import SocEstimate
from app.engines.station.orders.timeline import Timeline, Version
from app.engines.station.schedule import Schedule
from app.engines.station.scheduling.horizon import Horizon
from app.engines.station.scheduling.limit_outlook import limit_outlook
from app.engines.station.scheduling.market_inputs import LONGEST_HORIZON, MarketInputs, means
from app.engines.station.scheduling.reserve_inputs import sold_by_step
from app.engines.station.scheduling.timetable import is_replan_start
from app.series.grid import Floats, from_ms
from app.series.samples import HOLD_MS
from app.series.view import SeriesView

SOC_TOLERANCE = 0.05
"""The least departure from the plan that is worth a re-plan. Below it lies the error of an SOC estimate."""
MATERIAL_SHARE = 0.05
"""Of the battery's power or capacity, or of the range of prices. Less waits for a run."""

_MATERIAL_OUTPUT = 0.2
"""Of the battery's power. Forecasts are renewed all day, and the hourly runs take up a smaller change."""
_FURTHER = timedelta(hours=4)
_WORTH_CORRECTING, _LEAST_CORRECTION = 0.02, 0.002
"""The departures of SOC that are corrected: always, and when they eat into the next step's margin."""
_BEYOND_LIMIT = 0.005


def limits_changed(
    station: Station, series: SeriesView, planned: PlanCase, start: datetime, now: datetime
) -> bool:
    """Whether what the battery may do from `start` on differs materially from what the plan was told."""
    horizon = Horizon(planned)
    outlook, output = limit_outlook(station, series, horizon.grid, now), horizon.renewable_mw
    rest = slice(max(planned.grid.index(start), 0), None)

    def room(limits: Limits) -> Floats:
        return np.array([limits.available_mw, *limits.economic(station, output)])[:, rest]

    before, after = room(horizon.limits), room(outlook.limits)
    planned_mwh = planned.station.battery.energy_mwh
    return bool(
        (np.abs(after - before) > MATERIAL_SHARE * station.battery.power_mw).any()
        or ((after[0] == 0) != (before[0] == 0)).any()
        or abs(outlook.capacity_mwh - planned_mwh) > MATERIAL_SHARE * planned_mwh
    )


def market_changed(
    station: Station, series: SeriesView, planned: PlanCase, start: datetime, now: datetime
) -> bool:
    """Whether prices or the forecast differ materially from an `adaptive` plan's, or reach further."""
    if station.strategy != "adaptive" or planned.kind == "holding":
        return False
    horizon = Horizon(planned)
    grid, limits = horizon.grid, horizon.limits
    new = MarketInputs.read(
        station, series, replace(grid, count=max(LONGEST_HORIZON // grid.step, grid.count))
    )
    if new.known_steps >= grid.count + _FURTHER // grid.step:
        return True
    new, rest = new.first(grid.count), slice(max(grid.index(start), 0), None)

    def uses(output: Floats) -> Floats:
        """What output lets the battery do: charge, discharge, and store what the connection cannot take."""
        return np.array(
            [*limits.economic(station, output), np.clip(output - limits.export_mw, 0, limits.charge_mw)]
        )

    as_sent = np.append(planned.forecast_mw or [], horizon.renewable_mw[len(planned.forecast_mw or []) :])
    forecast = np.where(np.isnan(new.forecast_mw), as_sent, new.forecast_mw)
    before, after = np.array([horizon.price, horizon.import_price]), np.array([new.price, new.import_price])
    spread = max(float(np.ptp(horizon.price)), 0.2 * float(np.abs(horizon.price).max()), 1e-9)
    turns = station.is_curtailable & (
        (before + station.premium_per_mwh < 0) != (after + station.premium_per_mwh < 0)
    )
    return bool(
        ((np.abs(after - before) > MATERIAL_SHARE * spread) | (turns & ~np.isnan(after)))[:, rest].any()
        or (
            np.abs(uses(forecast) - uses(as_sent))[:, rest] > _MATERIAL_OUTPUT * station.battery.power_mw
        ).any()
    )


def reserves_changed(
    station: Station,
    series: SeriesView,
    planned: PlanCase,
    schedule: Schedule,
    start: datetime,
    now: datetime,
) -> bool:
    """Whether other MW are sold than the plan keeps, or a product whose gate is open has other prices."""
    if [product.name for product in station.reserves] != list(planned.reserves) or not station.reserves:
        return False
    horizon = Horizon(planned)
    grid, kept = horizon.grid, horizon.sold_mw.copy()
    for offer in schedule.offers:
        steps = slice(max(grid.index(offer.start), 0), grid.index(offer.end))
        kept[steps, list(planned.reserves).index(offer.product)] = offer.mw
    sold = sold_by_step(station, series, replace(grid, count=max(LONGEST_HORIZON // grid.step, grid.count)))
    if (np.abs(sold[: grid.count] - kept)[max(grid.index(start), 0) :] > 1e-6).any():
        return True
    if planned.kind == "holding":
        return False
    repriced = (
        not np.allclose(
            means(series, price_kind(product.name), planned.grid),
            np.array(planned.reserves[product.name].price[: planned.grid.count], dtype=np.float64),
            equal_nan=True,
        )
        for product in station.reserves
        if now < product.gate_of(schedule.date, station.zone)
    )
    beyond_its_sight = sold[grid.count : LONGEST_HORIZON // grid.step]
    return bool(beyond_its_sight.any()) or any(repriced)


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
    is_far = not within_limits or abs(soc - planned) > max(margin, SOC_TOLERANCE)
    if is_far or _needs_correction(station, timeline, soc - planned, estimate.noise, now, start):
        return int(math.copysign(math.ceil(abs(soc - planned) / SOC_TOLERANCE), soc - planned))
    return 0


def _needs_correction(
    station: Station,
    timeline: Timeline[Version],
    departure: float,
    noise: float,
    now: datetime,
    start: datetime,
) -> bool:
    """The correction that the margins of `adaptive` count on, once before each step that has no run."""
    plan, step, lead = timeline.governing(start), timeline.step(start), station.schedule.lead
    if (
        station.strategy != "adaptive"
        or not plan
        or not step
        or start - now > lead
        or plan.measured_until >= start - lead
    ):
        return False
    battery = station.battery
    room = battery.soc_max - step.soc_high if departure > 0 else step.soc_low - battery.soc_min
    is_worth_it = abs(departure) > min(max(room, 0.0) + _LEAST_CORRECTION, _WORTH_CORRECTING) + noise / 2
    return is_worth_it and not is_replan_start(station, start)
