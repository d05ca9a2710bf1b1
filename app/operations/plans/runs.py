"""Run a planning job: gather the case, solve it, and put the plan in force."""

import logging
import threading
import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np
from sqlalchemy import Connection

from app.engines.station.case import PlanCase
from app.engines.station.orders.belief import Belief
from app.engines.station.schedule import Schedule
from app.engines.station.scheduling.inputs import PlanInputs
from app.engines.station.scheduling.market_inputs import LONGEST_HORIZON
from app.engines.station.scheduling.planner import make_schedule
from app.engines.station.scheduling.reserve_inputs import offer_versions
from app.engines.station.scheduling.starting_point import STALE_SOC, Occasion
from app.errors import Conflict, SolverFailure
from app.operations.context import Context
from app.operations.jobs.run import JobRun
from app.operations.jobs.submission import Submissions
from app.operations.plans.events import replan_if_outdated, replan_if_soc_strays
from app.operations.plans.following import follow_station
from app.operations.plans.frequency_history import extend_summaries, load_summaries
from app.operations.plans.in_force import fallback_droop, governing_versions, load_timeline, versions_of_day
from app.operations.plans.requests import DAY_AHEAD, DayAheadRequest, HourAheadOrder, refuse_if_ran_live
from app.operations.plans.tariff_warning import with_tariff_warning
from app.operations.plans.versions import as_plan
from app.operations.webhooks.outbox import announce
from app.series.grid import DAY_MS, HOUR_MS, from_ms, to_ms
from app.series.view import SeriesView
from app.store import audit, beliefs, plans, stations
from app.store.plans import PlanRecord, PlanSummary
from app.store.series import StoredTracks
from app.store.stations import StationRecord

logger = logging.getLogger(__name__)

_MAX_TRIES = 10
_LONGEST_PROJECTION = timedelta(days=2)
# Threads that decode history side by side spend longer passing the interpreter's lock than decoding.
_ONE_READER = threading.Lock()


@dataclass(frozen=True)
class Draft:
    station_id: str
    case: PlanCase
    read_at: datetime
    config_version: int
    revision: int
    earlier_versions: int


def run_planning_job(context: Context, run: JobRun) -> None:
    order_type = DayAheadRequest if run.job.kind == DAY_AHEAD else HourAheadOrder
    order = order_type.model_validate_json(run.request)
    for _ in range(_MAX_TRIES):
        with _ONE_READER, context.database.reading() as connection:
            draft = prepare(connection, str(run.job.station_id), order, context.clock())
        # A holding plan is the last resort, so it must not depend on a solver process.
        solve: Callable[[PlanCase], Schedule] = (
            make_schedule if draft.case.kind == "holding" else lambda case: run.solve(make_schedule, case)
        )
        schedule = solve(draft.case)
        with Submissions(context) as submissions, context.database.writing() as connection:
            now = context.clock()
            record = new_version(draft, schedule, now, run.job.trigger, run.job.id)
            if order.dry_run:
                run.succeed(connection, as_plan(record, stored=False))
                return
            if _still_stands(connection, draft, now):
                put_in_force(connection, record, draft.case, run.job.owner)
                _keep_summaries(connection, draft)
                run.succeed(connection, as_plan(record))
                _replan_for_what_came_meanwhile(connection, submissions, draft, now)
                return
    raise Conflict(
        "plan_overtaken", "Other plans or settings for this station kept arriving during the solve."
    )


def prepare(
    connection: Connection, station_id: str, order: DayAheadRequest | HourAheadOrder, now: datetime
) -> Draft:
    record = stations.get_active(connection, station_id)
    station = record.config
    occasion = order.occasion(station, now)
    day = station.date_of(occasion.start)
    if not order.dry_run:
        refuse_if_ran_live(connection, record, day, now)
    versions = versions_of_day(connection, record, day)
    day_aheads = [v for v in versions if v.kind == "day_ahead" and v.effective_from <= occasion.start]

    belief = follow_station(connection, record, occasion.present).followed.belief
    since = _needed_since(connection, record, occasion, belief)
    tomorrows = [
        v for v in versions_of_day(connection, record, day + timedelta(days=1)) if v.kind == "day_ahead"
    ]
    timeline = load_timeline(connection, station_id, since, occasion.start, *day_aheads[-1:], *tomorrows[-1:])
    reach = (to_ms(occasion.present) - HOUR_MS, to_ms(occasion.start + LONGEST_HORIZON) + 1)
    series = SeriesView(StoredTracks(connection, station_id).loaded(*reach))
    summaries = load_summaries(connection, record, occasion.measured_until)
    inputs = PlanInputs(station, series, timeline, occasion, belief, summaries)

    started = day == station.date_of(now) and occasion.start > station.day(day).start
    # The promise outlasts a change of zone or step length, which leaves the day with no version that fits.
    running = plans.overlapping(connection, station_id, now, occasion.start) if started else []
    frozen = _promised_droop(running or versions) if started else None
    if isinstance(order, DayAheadRequest):
        case = inputs.day_ahead(frozen)
    elif day_aheads:
        case = inputs.hour_ahead(day_aheads[-1].droop_coefficient)
    else:
        case = inputs.holding(fallback_droop(connection, record, day) if frozen is None else frozen)
    return Draft(
        station_id,
        with_tariff_warning(case, series),
        now,
        record.config_version,
        record.revision,
        plans.count_of_day(connection, station_id, day),
    )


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


def _still_stands(connection: Connection, draft: Draft, now: datetime) -> bool:
    """False if its first step began, a gate closed, or other settings or plans came, while it was solved."""
    record = stations.get_active(connection, draft.station_id, lock=True)
    day = record.config.date_of(draft.case.start)
    gates = [product.gate_of(day, record.config.zone) for product in record.config.reserves]
    return (
        not draft.read_at <= draft.case.start < now
        and not any(draft.read_at < gate <= now for gate in gates)
        and record.config_version == draft.config_version
        and plans.count_of_day(connection, draft.station_id, day) == draft.earlier_versions
    )


def _keep_summaries(connection: Connection, draft: Draft) -> None:
    record = stations.get(connection, draft.station_id)
    extend_summaries(connection, record, draft.case.measured_until)


def _replan_for_what_came_meanwhile(
    connection: Connection, submissions: Submissions, draft: Draft, now: datetime
) -> None:
    """A reading that arrived during the solve was compared with the plan before this one."""
    record = stations.get(connection, draft.station_id)
    if any(reserve.gate_is_open for reserve in draft.case.reserves.values()):
        # Today's plan must bring the energy for the new offers.
        replan_if_outdated(connection, submissions, record, now, "reserve")
    if record.revision > draft.revision + 1:
        replan_if_outdated(connection, submissions, record, now, "limit")
        replan_if_outdated(connection, submissions, record, now, "forecast")
        replan_if_outdated(connection, submissions, record, now, "reserve")
        if draft.case.initial.source != "given":
            replan_if_soc_strays(connection, submissions, record, follow_station(connection, record, now))


def new_version(
    draft: Draft, schedule: Schedule, now: datetime, trigger: str, job_id: str | None
) -> PlanRecord:
    shared = ("date", "kind", "step_seconds", "effective_from", "effective_until", "droop_coefficient")
    summary = PlanSummary(
        id=uuid.uuid4().hex,
        station_id=draft.station_id,
        version=draft.earlier_versions + 1,
        timezone=draft.case.station.timezone,
        measured_until=draft.case.measured_until,
        trigger=trigger,
        job_id=job_id,
        created_at=now,
        **{name: getattr(schedule, name) for name in shared},
    )
    return PlanRecord(summary, schedule)


def _store_offers(connection: Connection, record: PlanRecord, inputs: PlanCase) -> None:
    summary = record.summary
    for track, offers in offer_versions(inputs, record.schedule).items():
        stamps = (to_ms(summary.created_at), stations.get(connection, summary.station_id).revision + 1)
        issued, sequence = (np.full(len(offers), stamp) for stamp in stamps)
        StoredTracks(connection, summary.station_id).append(
            track, replace(offers, issued=issued, sequence=sequence), DAY_MS
        )
        beliefs.forget_after(connection, summary.station_id, int(offers.time[0]))


def put_in_force(connection: Connection, record: PlanRecord, inputs: PlanCase, actor: str) -> None:
    summary, violations = record.summary, record.schedule.violations
    if violations:
        detail = f"The checker refused the plan: {violations[0].detail}"
        raise SolverFailure("plan_rejected", detail, {"violations": [v.model_dump() for v in violations]})
    plans.add(connection, record, inputs)
    _store_offers(connection, record, inputs)
    stations.touch(connection, summary.station_id)
    beliefs.forget_after(connection, summary.station_id, to_ms(summary.effective_from))
    announce(
        connection,
        summary.created_at,
        "plan.created",
        summary.station_id,
        summary.id,
        lambda: as_plan(record),
    )
    facts = summary.model_dump(include={"id", "date", "version", "kind", "trigger", "droop_coefficient"})
    audit.record(connection, summary.created_at, actor, "plan.stored", summary.station_id, **facts)
    if summary.kind == "holding":
        logger.warning(
            "Station %s has no plan for %s, and is on a holding plan.", summary.station_id, summary.date
        )
