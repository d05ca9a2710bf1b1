"""Decide what a planning run is to plan, and gather its case."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta

from sqlalchemy import Connection

from app.engines.station.case import PlanCase, PlanKind
from app.engines.station.orders.belief import Belief
from app.engines.station.scheduling.inputs import PlanInputs
from app.engines.station.scheduling.market_inputs import LONGEST_HORIZON
from app.engines.station.scheduling.starting_point import STALE_SOC, Occasion
from app.operations.plans.following import follow_station
from app.operations.plans.frequency_history import load_summaries
from app.operations.plans.in_force import fallback_droop, governing_versions, load_timeline, versions_of_day
from app.operations.plans.tariff_warning import with_tariff_warning
from app.series.grid import HOUR_MS, from_ms, to_ms
from app.series.view import SeriesView
from app.store import plans
from app.store.plans import PlanSummary
from app.store.series import StoredTracks
from app.store.stations import StationRecord

_LONGEST_PROJECTION = timedelta(days=2)


@dataclass(frozen=True)
class Draft:
    """A run, with the settings and plans that it builds on. It is stored only if those still stand."""

    record: StationRecord
    read_at: datetime
    occasion: Occasion
    kind: PlanKind
    day_ahead: PlanSummary | None
    """The newest one of the day that covers the run's steps."""
    promised_droop: float | None
    earlier_versions: int

    @property
    def day(self) -> date:
        return self.record.config.date_of(self.occasion.start)


def draft_run(
    connection: Connection, record: StationRecord, occasion: Occasion, now: datetime, *, is_day_ahead: bool
) -> Draft:
    station, start = record.config, occasion.start
    day = station.date_of(start)
    earlier = plans.of_day(connection, record.id, day)
    versions = [version for version in earlier if version.fits(station)]
    day_ahead = next((v for v in versions[::-1] if v.kind == "day_ahead" and v.effective_from <= start), None)
    kind: PlanKind = "day_ahead" if is_day_ahead else "hour_ahead" if day_ahead else "holding"
    promised = None
    if kind != "hour_ahead" and day == station.date_of(now) and start > station.day(day).start:
        # The promise outlasts a change of zone or step length, which leaves no version that fits the day.
        promised = _promised_droop(plans.overlapping(connection, record.id, now, start) or versions)
    return Draft(record, now, occasion, kind, day_ahead, promised, len(earlier))


def gather_case(connection: Connection, draft: Draft) -> PlanCase:
    record, occasion, promised = draft.record, draft.occasion, draft.promised_droop
    state = follow_station(connection, record, occasion.present)
    belief = state.followed.belief
    tomorrows = versions_of_day(connection, record, draft.day + timedelta(days=1))
    day_aheads = (draft.day_ahead, next((v for v in tomorrows[::-1] if v.kind == "day_ahead"), None))
    timeline = load_timeline(
        connection,
        record.id,
        _needed_since(connection, record, occasion, belief),
        occasion.start,
        *filter(None, day_aheads),
        known=state.timeline.versions,
    )
    reach = (to_ms(occasion.present) - HOUR_MS, to_ms(occasion.start + LONGEST_HORIZON) + 1)
    series = SeriesView(StoredTracks(connection, record.id).loaded(*reach))
    summaries = load_summaries(connection, record, occasion.measured_until)
    inputs = PlanInputs(record.config, series, timeline, occasion, belief, summaries)
    if draft.kind == "day_ahead":
        case = inputs.day_ahead(promised)
    elif draft.day_ahead:
        case = inputs.hour_ahead(draft.day_ahead.droop_coefficient)
    else:
        case = inputs.holding(fallback_droop(connection, record, draft.day) if promised is None else promised)
    return with_tariff_warning(case, series)


def _needed_since(
    connection: Connection, record: StationRecord, occasion: Occasion, belief: Belief
) -> datetime:
    """How far back a plan looks at the orders: to where its SOC is known, or its cycles are counted from."""
    station, start = record.config, occasion.start
    moments = [occasion.present, start - timedelta(hours=1), *(occasion.given_soc or ())[1:]]
    if not belief.soc or occasion.present - from_ms(belief.soc.believed_ms) > STALE_SOC:
        before = start - timedelta(milliseconds=1)
        running = governing_versions(plans.overlapping(connection, record.id, before, start), before, start)
        moments += (version.effective_from for version in running)
    if station.battery.max_cycles_per_day is not None:
        moments.append(station.day(station.date_of(start)).start)
    return max(min(moments), start - _LONGEST_PROJECTION)


def _promised_droop(versions: list[PlanSummary]) -> float | None:
    """The coefficient that the grid counts on today. A holding plan with none has promised nothing."""
    if not versions or (versions[-1].kind == "holding" and versions[-1].droop_coefficient == 0):
        return None
    return versions[-1].droop_coefficient
