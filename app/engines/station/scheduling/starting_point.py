"""The SOC from which a plan starts: the best that is known, carried forward to its first step."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from app.engines.station.case import SocSource, StartingPoint
from app.engines.station.config import Station
from app.engines.station.orders.belief import Belief, follow, starting_belief
from app.engines.station.orders.timeline import Timeline, Version
from app.schema import Notice
from app.series.grid import from_ms, to_ms
from app.series.kinds import SeriesKind
from app.series.view import SeriesView

STALE_SOC = timedelta(minutes=15)
_PERSISTENCE = timedelta(minutes=30)
_RECENT = timedelta(minutes=3)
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

    point = StartingPoint(
        soc=timeline.project_soc(station.battery, soc, since, start),
        source=source,
        known_at=known_at,
        previous_power_mw=timeline.power_mw(start - _INSTANT),
        renewable_mw=present_output(series, occasion.measured_until, start),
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


def present_output(series: SeriesView, measured_until: datetime, needed_at: datetime) -> float | None:
    """The median of the last minutes, so that no single reading decides a plan. None if they are old."""
    last = series.latest(SeriesKind.RENEWABLE_POWER, measured_until)
    if last is None or needed_at - last.holds_until > _PERSISTENCE:
        return None
    recent = series.read(SeriesKind.RENEWABLE_POWER, last.time - _RECENT, last.time + _INSTANT)
    return float(np.median(recent.value))


def _knew_better(plan: Version, believed_at: datetime) -> bool:
    """Whether the plan was given an SOC, by a caller, that is newer than the last reading."""
    return plan.schedule.initial_soc_source in ("given", "planned") and plan.measured_until > believed_at
