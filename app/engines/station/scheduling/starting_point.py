"""The SOC from which a plan starts: the best that is known, carried forward to its first step."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from app.engines.station.case import StartingPoint
from app.engines.station.config import Station
from app.engines.station.orders.timeline import Timeline, Version
from app.schema import Notice
from app.series.kinds import SeriesKind
from app.series.view import SeriesView

STALE_SOC = timedelta(minutes=15)
_PERSISTENCE = timedelta(minutes=30)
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
    station: Station, series: SeriesView, timeline: Timeline[Version], occasion: Occasion
) -> tuple[StartingPoint, list[Notice]]:
    start = occasion.start
    reading = series.latest(SeriesKind.SOC, occasion.measured_until)
    fresh = reading is not None and occasion.present - reading.time <= STALE_SOC
    plan = timeline.governing(start - _INSTANT) or timeline.governing(start)

    if occasion.given_soc:
        known = StartingPoint(soc=occasion.given_soc[0], source="given", known_at=occasion.given_soc[1])
    elif reading and (fresh or plan is None or reading.time >= plan.measured_until):
        known = StartingPoint(soc=reading.value, source="measured", known_at=reading.time)
    elif plan:
        soc, since = plan.schedule.initial_soc, plan.schedule.effective_from
        known = StartingPoint(soc=soc, source="planned", known_at=since)
    else:
        known = StartingPoint(soc=station.assumed_soc, source="assumed")

    soc = timeline.project_soc(station.battery, known.soc, known.known_at or start, start)
    output = series.latest(SeriesKind.RENEWABLE_POWER, occasion.measured_until)
    running = {
        "previous_power_mw": timeline.power_mw(start - _INSTANT),
        "renewable_mw": output.value if output and start - output.holds_until <= _PERSISTENCE else None,
    }
    point = known.model_copy(update={"soc": soc, **running})
    if occasion.given_soc or fresh:
        return point, []
    basis = {
        "measured": "that reading and the plans since",
        "planned": "the plan in force",
        "assumed": "the station's settings alone",
    }[known.source]
    estimate = f"The plan starts from an estimate of {soc:.3f}, based on {basis}."
    if reading is None:
        return point, [Notice(code="soc_unknown", detail=f"No SOC has been reported. {estimate}")]
    last = f"The last SOC, {reading.value:.3f}, is from {station.local(reading.time).isoformat()}."
    return point, [Notice(code="stale_soc", detail=f"{last} {estimate}")]
