"""What is wrong with a station now, or showed in the telemetry that was just followed."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import combinations

from sqlalchemy import Connection

from app.engines.station.config import Station
from app.engines.station.orders.belief import Fault, Sighting
from app.engines.station.scheduling.starting_point import STALE_SOC
from app.engines.station.scheduling.timetable import day_ahead_runs
from app.operations.access.callers import SERVICE
from app.operations.plans.following import StationState
from app.operations.plans.in_force import versions_of_day
from app.operations.plans.requests import DAY_AHEAD, HOUR_AHEAD
from app.schema import END_OF_CALENDAR
from app.series.grid import from_ms, to_ms
from app.series.kinds import SeriesKind
from app.series.tracks import CLOCK_LEAD
from app.store import holds, jobs, plans
from app.store.alarms import Severity
from app.store.jobs import JobRecord
from app.store.stations import StationRecord

QUIET = timedelta(minutes=10)
"""How long a fault that comes and goes must stay away before its alarm clears."""

MACHINE_BEHIND = "machine_behind"
"""The track on which a process notes how far its machine's clock is behind ISDC's time, in seconds."""
_NOTE_COUNTS_MS = 90_000

JUDGED_BY = {
    "soc_implausible": SeriesKind.SOC,
    "not_following": SeriesKind.BATTERY_POWER,
    "frequency_implausible": SeriesKind.FREQUENCY,
}
"""Only good readings of this kind clear the alarm. Silence does not."""
CLEAR_SLOWLY = {*JUDGED_BY, "clock_skew", "soc_out_of_limits", "reserve_short"}
OF_PLANS = {
    "no_plan",
    "holding_plan",
    "tomorrow_unplanned",
    "day_ahead_failed",
    "hour_ahead_failed",
    "reserve_short_tomorrow",
    "hold_overridden",
}

_GRACE = timedelta(minutes=2)
_FAULTS: dict[Fault, tuple[Severity, str, str]] = {
    "soc_jumped": (
        "warning",
        "soc_implausible",
        "SOC read {reported:.3f} at {time}, where {expected:.3f} was expected. A jump is believed once it "
        "has lasted a minute.",
    ),
    "soc_stuck": (
        "warning",
        "soc_implausible",
        "SOC still reads {reported:.3f} at {time}, although energy should have flowed. The reading is stuck, "
        "or the battery is not moving. Orders use an estimate of {expected:.3f}.",
    ),
    "soc_stale": (
        "warning",
        "soc_implausible",
        "SOC has read {reported:.3f} ever since a gap in the readings, where {expected:.3f} is expected at "
        "{time}. It may have stuck in the gap. Until it moves, orders allow for both values.",
    ),
    "not_following": (
        "critical",
        "not_following",
        "The battery delivered {reported:.3g} MW at {time}, and was told {expected:.3g} MW, droop included.",
    ),
    "frequency_spike": (
        "warning",
        "frequency_implausible",
        "Frequency jumped to {reported:.3f} Hz at {time}, faster than a grid can move. Plans leave it out.",
    ),
    "frequency_frozen": (
        "warning",
        "frequency_implausible",
        "Frequency has read {reported:.3f} Hz for over 20 minutes at {time}. The meter may be frozen.",
    ),
}


@dataclass(frozen=True)
class Finding:
    severity: Severity
    code: str
    detail: str
    first: datetime
    last: datetime


def data_findings(station: Station, state: StationState) -> list[Finding]:
    now = state.at
    present = [
        *_machine_behind(state),
        *_silences(station, state),
        *_soc_outside_limits(station, state),
        *_hold(station, state),
        *_response(station, state),
    ]
    return [
        *_episodes(station, state.followed.sightings),
        *_clock_skew(state),
        *(Finding(*found, now, now) for found in present),
    ]


def plan_findings(connection: Connection, record: StationRecord, state: StationState) -> list[Finding]:
    return [Finding(*found, state.at, state.at) for found in _plan_faults(connection, record, state)]


_Found = Iterator[tuple[Severity, str, str]]


def _show(station: Station, moment: datetime) -> str:
    return station.local(moment).isoformat(timespec="seconds")


def _episodes(station: Station, sightings: list[Sighting]) -> Iterator[Finding]:
    """Sightings of one alarm with no quiet time between them are one finding."""
    runs: dict[str, list[list[Sighting]]] = {}
    for sighting in sorted(sightings, key=lambda one: one.time_ms):
        of_code = runs.setdefault(_FAULTS[sighting.fault][1], [])
        if not of_code or timedelta(milliseconds=sighting.time_ms - of_code[-1][-1].time_ms) >= QUIET:
            of_code.append([])
        of_code[-1].append(sighting)
    for run in (run for of_code in runs.values() for run in of_code):
        severity, code, text = _FAULTS[run[-1].fault]
        last = from_ms(run[-1].time_ms)
        detail = text.format(
            reported=run[-1].reported + 0.0, expected=run[-1].expected + 0.0, time=_show(station, last)
        )
        yield Finding(severity, code, detail, from_ms(run[0].time_ms), last)


def _clock_skew(state: StationState) -> Iterator[Finding]:
    leads = state.series.instants(CLOCK_LEAD, to_ms(state.at - QUIET) + 1, to_ms(state.at) + 1)
    if len(leads):
        lead = timedelta(seconds=round(leads.value[-1]))
        detail = f"Readings arrive dated {lead} ahead. Check the sender's clock and time zone."
        yield Finding("warning", "clock_skew", detail, from_ms(leads.time[0]), from_ms(leads.time[-1]))


def _machine_behind(state: StationState) -> _Found:
    at_ms = to_ms(state.at)
    if len(notes := state.series.instants(MACHINE_BEHIND, at_ms - _NOTE_COUNTS_MS, at_ms + 1)):
        behind = timedelta(seconds=round(notes.value[-1]))
        yield (
            "critical" if behind > QUIET else "warning",
            "server_clock_behind",
            f"A server's clock is {behind} behind ISDC's time. If the clock is wrong, set it. "
            "If it is right, stop the service and run `isdc reset-clock`.",
        )


def _silences(station: Station, state: StationState) -> _Found:
    labels = {
        SeriesKind.SOC: "SOC",
        SeriesKind.FREQUENCY: "frequency",
        SeriesKind.BATTERY_POWER: "battery power",
    }
    estimate = state.followed.belief.soc
    if not station.answers_frequency:
        del labels[SeriesKind.FREQUENCY]
    for kind, label in labels.items():
        reading = state.series.latest(kind, state.at)
        if reading is None:
            # Battery power is optional, and an SOC that is dated a little ahead already counts.
            if kind is SeriesKind.FREQUENCY or (kind is SeriesKind.SOC and estimate is None):
                yield "warning", f"{kind}_unknown", f"No {label} has been reported."
        elif state.at > max(reading.time + STALE_SOC, reading.holds_until):
            yield (
                "warning",
                f"stale_{kind}",
                f"No {label} has been reported since {_show(station, reading.time)}.",
            )


def _soc_outside_limits(station: Station, state: StationState) -> _Found:
    battery, estimate = station.battery, state.followed.belief.soc
    if estimate is None:
        return
    tolerance = 1e-6 + 2 * estimate.noise
    if not battery.soc_min - tolerance <= estimate.soc <= battery.soc_max + tolerance:
        limits = f"{battery.soc_min:g} to {battery.soc_max:g}"
        yield "critical", "soc_out_of_limits", f"SOC is {estimate.soc:.3f}, outside {limits}."


def _hold(station: Station, state: StationState) -> _Found:
    if hold := state.timeline.hold(state.at):
        until = _show(station, hold.until)
        yield "warning", "on_hold", f"An operator holds the battery at {hold.power_mw:g} MW until {until}."
        if hold.placed_by == SERVICE.label:
            detail = (
                "The server's clock stepped forward, so the hold keeps the time that it had left, until "
                f"{until}. Check the clock, and set or lift the hold anew."
            )
            yield "warning", "hold_extended", detail


def _response(station: Station, state: StationState) -> _Found:
    order, timeline = state.followed.order, state.timeline
    plan = timeline.governing(station.step_end(state.at)) or timeline.governing(state.at)
    if order.masks_response and station.strategy == "adaptive" and state.timeline.hold(state.at):
        detail = f"The hold at {order.power_mw:g} MW is obeyed, and leaves no room for the promised response."
        yield "warning", "response_does_not_fit", detail
    pairs = zip(station.reserves, order.sold_mw, order.reserves_mw, strict=True)
    cut = [
        f"{kept:g} of {sold:g} MW of {product.name}" for product, sold, kept in pairs if kept < sold - 1e-6
    ]
    foreseen = [w.detail for w in plan.schedule.warnings if w.code == "reserve_short"] if plan else []
    if cut:
        limits = " and ".join(order.limited_by)
        yield "critical", "reserve_short", f"Only {', '.join(cut)} can be delivered, because of {limits}."
    elif foreseen:
        yield "critical", "reserve_short", foreseen[0]


def _plan_faults(connection: Connection, record: StationRecord, state: StationState) -> _Found:
    now, plan = state.at, state.timeline.governing(state.at)
    if plan is None:
        droop = " and the fallback droop" if record.config.pfr else ""
        detail = f"No plan covers this moment. Outside a hold, the battery gets zero power{droop}."
        yield "critical", "no_plan", detail
    for warning in plan.schedule.warnings if plan else ():
        if warning.code == "holding_plan":
            yield "critical", warning.code, warning.detail
    tomorrow = record.config.date_of(now) + timedelta(days=1)
    overdue = now > day_ahead_runs(record.config, tomorrow)[0] + _GRACE
    if overdue and not any(v.kind == "day_ahead" for v in versions_of_day(connection, record, tomorrow)):
        yield "warning", "tomorrow_unplanned", f"{tomorrow} has no day-ahead plan yet."
    yield from _tomorrows_reserves(connection, record, tomorrow)
    yield from _overridden_hold(connection, record, now)
    for kind in (DAY_AHEAD, HOUR_AHEAD):
        job = _last_run(connection, record, kind, tomorrow)
        if job and job.error and job.error.code != "station_archived":
            code = f"{kind.replace('-', '_')}_failed"
            yield "warning", code, f"The last {kind} run failed. {job.error.detail}"


def _tomorrows_reserves(connection: Connection, record: StationRecord, tomorrow: date) -> _Found:
    """There is still time to buy back what tomorrow's plan cannot keep."""
    for newest in versions_of_day(connection, record, tomorrow)[-1:] if record.config.reserves else ():
        for warning in plans.load(connection, newest).schedule.warnings:
            if warning.code == "reserve_short":
                yield "warning", "reserve_short_tomorrow", warning.detail


def _overridden_hold(connection: Connection, record: StationRecord, now: datetime) -> _Found:
    """Whoever placed a later hold counts on it, and a newer one that spans its start takes its place."""
    for older, newer in combinations(holds.overlapping(connection, record.id, now, END_OF_CALENDAR), 2):
        if newer.since <= older.since < newer.until:
            since, until = (_show(record.config, moment) for moment in (older.since, newer.until))
            detail = (
                f"The hold at {older.power_mw:g} MW from {since} is not obeyed while a newer one at "
                f"{newer.power_mw:g} MW runs, until {until}. Set it anew, or cancel one of them."
            )
            yield "warning", "hold_overridden", detail
            return


def _last_run(connection: Connection, record: StationRecord, kind: str, tomorrow: date) -> JobRecord | None:
    """A request counts only if it put a plan in force for today or tomorrow, so a dry run clears no alarm."""
    last = next(iter(jobs.recent(connection, 1, station_id=record.id, kind=kind)), None)
    if last is None or (last.has_ended and last.trigger != "request"):
        return last
    ended = [job for job in jobs.recent(connection, 20, station_id=record.id, kind=kind) if job.has_ended]
    days = (tomorrow - timedelta(days=1), tomorrow) if ended and ended[0].trigger == "request" else ()
    in_force = {version.job_id for day in days for version in versions_of_day(connection, record, day)}
    return next((job for job in ended if job.trigger != "request" or job.id in in_force), None)
