"""The SOC from which a plan starts: the best that is known, carried forward to its first step."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from app.engines.station.case import SocSource, StartingPoint
from app.engines.station.config import Station
from app.engines.station.meter import NEAR_LIMIT
from app.engines.station.orders.belief import Belief, follow, starting_belief
from app.engines.station.orders.soc_estimate import SocEstimate
from app.engines.station.orders.timeline import Timeline, Version
from app.schema import Notice
from app.series.grid import from_ms, to_ms
from app.series.kinds import SeriesKind
from app.series.resample import step_means
from app.series.samples import Samples
from app.series.view import SeriesView

STALE_SOC = timedelta(minutes=15)
_PERSISTENCE = timedelta(minutes=30)
_RECENT = timedelta(minutes=3)
_JITTER = 1.1
_NO_OUTPUT = 0.005
"""The share of its rating that a plant's meter may show below a limit of zero."""
_INSTANT = timedelta(milliseconds=1)


@dataclass(frozen=True)
class Occasion:
    """When a plan starts, and what it may know."""

    start: datetime
    measured_until: datetime
    present: datetime
    """The moment by which data is judged stale: `measured_until`, or now if that is earlier."""
    given_soc: tuple[float, datetime] | None = None
    """An SOC from the caller and when it holds. It overrides telemetry."""
    is_over: bool = False
    """The day is planned after its end, as in commissioning."""
    soc_is_reported: bool | None = None
    """With `drawn_mwh`, the energy drawn from store today: for a caller that knows without telemetry."""
    drawn_mwh: float | None = None


def find_starting_point(
    station: Station,
    series: SeriesView,
    timeline: Timeline[Version],
    occasion: Occasion,
    belief: Belief | None = None,
) -> tuple[StartingPoint, list[Notice]]:
    start, present = occasion.start, occasion.present
    if belief is None and not occasion.given_soc:
        belief = follow(station, series, timeline, starting_belief(series, to_ms(present)), present).belief
    estimate = belief.soc if belief else None
    believed_at = from_ms(estimate.believed_ms) if estimate else None
    fresh = believed_at is not None and present - believed_at <= STALE_SOC
    plan = timeline.governing(start - _INSTANT) or timeline.governing(start)

    source: SocSource
    if occasion.given_soc:
        source, (soc, since) = "given", occasion.given_soc
        known_at: datetime | None = since
    elif estimate and believed_at and (fresh or plan is None or not _knew_better(plan, believed_at)):
        source, soc, since, known_at = "measured", estimate.soc, present, believed_at
    elif plan:
        source, soc, since = "planned", plan.schedule.initial_soc, plan.schedule.effective_from
        known_at = since
    else:
        source, soc, since, known_at = "assumed", station.assumed_soc, start, None

    output = present_output(station, series, timeline, occasion.measured_until, start)
    point = StartingPoint(
        soc=timeline.project_soc(station.battery, soc, since, start),
        source=source,
        known_at=known_at,
        previous_power_mw=timeline.power_mw(start - _INSTANT),
        renewable_mw=output and output[0],
        soc_is_reported=_soc_is_reported(station, series, occasion, estimate),
        cycles_used=_cycles_used(station, series, timeline, occasion),
    )
    if occasion.given_soc or fresh:
        return point, []
    basis = {
        "measured": "that reading and the power since",
        "planned": "the plan in force",
        "assumed": "the station's settings alone",
    }[source]
    guess = f"The plan starts from an estimate of {point.soc:.3f}, based on {basis}."
    if believed_at is None:
        return point, [Notice(code="soc_unknown", detail=f"No SOC has been reported. {guess}")]
    last = f"The last believable SOC reading is from {station.local(believed_at).isoformat()}."
    return point, [Notice(code="stale_soc", detail=f"{last} {guess}")]


def present_output(
    station: Station,
    series: SeriesView,
    timeline: Timeline[Version],
    measured_until: datetime,
    needed_at: datetime,
) -> tuple[float, datetime] | None:
    """What the plant can make, and when that was measured. None if the readings are old, or held at a limit.

    It is the median of the last minutes, so that no single reading decides a plan.
    """
    last = series.latest(SeriesKind.RENEWABLE_POWER, measured_until) if station.renewable else None
    if last is None or needed_at - last.holds_until > _PERSISTENCE:
        return None
    recent = series.read(SeriesKind.RENEWABLE_POWER, last.time - _RECENT, last.time + _INSTANT).value
    output = float(np.sort(recent)[len(recent) // 2])
    step, reported = timeline.step(last.time), series.value_at(SeriesKind.EXPORT_LIMIT, last.time)
    limit = min(station.export_limit_mw, np.inf if reported is None else reported) - min(
        timeline.power_mw(last.time) or 0.0, 0.0
    )
    if step and step.renewable_limit_mw is not None:
        limit = min(limit, step.renewable_limit_mw)
    return None if output >= NEAR_LIMIT * limit - _NO_OUTPUT * station.plant_mw else (output, last.time)


def _soc_is_reported(
    station: Station, series: SeriesView, occasion: Occasion, estimate: SocEstimate | None
) -> bool:
    """Whether a believable reading can be counted on in the lead time before each step."""
    if occasion.soc_is_reported is not None:
        return occasion.soc_is_reported
    if estimate and estimate.believed_ms != estimate.reading_ms and estimate.run.stuck:
        return False
    since = occasion.present - STALE_SOC
    times = series.read(SeriesKind.SOC, since, occasion.present + _INSTANT).time
    longest_ms = np.diff([to_ms(since), *times.tolist(), to_ms(occasion.present)]).max()
    return bool(len(times) > 1 and longest_ms <= station.schedule.lead / _INSTANT * _JITTER)


def _cycles_used(
    station: Station, series: SeriesView, timeline: Timeline[Version], occasion: Occasion
) -> float:
    """From the day's start to the plan's: by measured power, and by the orders where there is none."""
    battery, day = station.battery, station.day(station.date_of(occasion.start))
    if battery.max_cycles_per_day is None or occasion.start == day.start:
        return 0.0
    past = replace(day, count=day.index(occasion.start))
    ordered = np.array([max(timeline.power_mw(past.time(k)) or 0.0, 0.0) for k in range(past.count)])
    if occasion.drawn_mwh is None:
        measured = series.held(SeriesKind.BATTERY_POWER, day.start, max(occasion.measured_until, day.start))
        drawn_mwh = 0.0
    else:
        # The caller's figure stands for the time up to its SOC.
        known_ms = to_ms(max(occasion.given_soc[1] if occasion.given_soc else occasion.present, day.start))
        measured, drawn_mwh = (
            Samples.of([to_ms(day.start)], 0.0, known_ms - to_ms(day.start)),
            occasion.drawn_mwh,
        )
    discharge = step_means(
        replace(measured, value=np.maximum(measured.value, 0.0)), past.edges_ms, fill=ordered
    )
    return (
        drawn_mwh + float(discharge.sum()) * day.step_hours / battery.discharge_efficiency
    ) / battery.usable_mwh


def _knew_better(plan: Version, believed_at: datetime) -> bool:
    """Whether the plan was given an SOC, by a caller, that is newer than the last reading."""
    return plan.schedule.initial_soc_source in ("given", "planned") and plan.measured_until > believed_at
