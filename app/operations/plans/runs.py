"""Run a planning job: gather the case, solve it, and put the plan in force."""

import logging
import uuid
from dataclasses import replace
from datetime import datetime

import numpy as np
from sqlalchemy import Connection
from sqlalchemy.exc import OperationalError

from app.engines.station.case import PlanCase
from app.engines.station.schedule import Schedule
from app.engines.station.scheduling.planner import make_schedule
from app.engines.station.scheduling.reserve_inputs import offer_versions
from app.errors import Conflict, SolverFailure
from app.operations.context import Context
from app.operations.jobs.run import JobRun
from app.operations.jobs.submission import Submissions
from app.operations.plans.drafts import Draft, draft_run, gather_case
from app.operations.plans.events import replan_if_outdated, replan_if_soc_strays
from app.operations.plans.following import follow_station
from app.operations.plans.frequency_history import extend_summaries
from app.operations.plans.requests import DAY_AHEAD, DayAheadRequest, HourAheadOrder, refuse_if_ran_live
from app.operations.plans.solving import gather_and_solve
from app.operations.plans.versions import as_plan
from app.operations.webhooks.outbox import announce
from app.series.grid import DAY_MS, to_ms
from app.store import audit, beliefs, plans, stations
from app.store.plans import PlanRecord, PlanSummary
from app.store.series import StoredTracks
from app.store.stations import StationRecord

logger = logging.getLogger(__name__)

_MAX_TRIES = 10


def run_planning_job(context: Context, run: JobRun) -> None:
    order_type = DayAheadRequest if run.job.kind == DAY_AHEAD else HourAheadOrder
    order = order_type.model_validate_json(run.request)
    for _ in range(_MAX_TRIES):
        with context.database.reading() as connection:
            # The station is read before the clock, so that a later reading counts as having come meanwhile.
            record = stations.get_active(connection, str(run.job.station_id))
            draft = prepare(connection, record, order, context.clock())
        case, schedule = _solve(context, run, draft)
        with Submissions(context) as submissions, context.database.writing() as connection:
            now = context.clock()
            version = new_version(draft, schedule, now, run.job.trigger, run.job.id)
            if order.dry_run:
                run.succeed(connection, as_plan(version, stored=False))
                return
            record = stations.get_active(connection, record.id, lock=True)
            if _still_stands(connection, record, draft, now):
                put_in_force(connection, version, case, run.job.owner)
                extend_summaries(connection, record, case.measured_until)
                run.succeed(connection, as_plan(version))
                if any(reserve.gate_is_open for reserve in case.reserves.values()):
                    # Today's plan must bring the energy for the new offers.
                    replan_if_outdated(connection, submissions, record, now, "reserve")
                if record.revision > draft.record.revision:
                    _replan_for_what_came_meanwhile(connection, submissions, record, case, now)
                return
    raise Conflict(
        "plan_overtaken", "Other plans or settings for this station kept arriving during the solve."
    )


def prepare(
    connection: Connection, record: StationRecord, order: DayAheadRequest | HourAheadOrder, now: datetime
) -> Draft:
    occasion = order.occasion(record.config, now)
    if not order.dry_run:
        refuse_if_ran_live(connection, record, record.config.date_of(occasion.start), now)
    return draft_run(connection, record, occasion, now, is_day_ahead=isinstance(order, DayAheadRequest))


def _solve(context: Context, run: JobRun, draft: Draft) -> tuple[PlanCase, Schedule]:
    if draft.kind == "holding":
        # It is the last resort, so it must not depend on a solver process.
        with context.database.reading() as connection:
            case = gather_case(connection, draft)
        return case, make_schedule(case)
    outcome = run.solve(gather_and_solve, (context.database.url, draft))
    if isinstance(outcome, OperationalError):
        raise outcome
    return outcome


def _still_stands(connection: Connection, record: StationRecord, draft: Draft, now: datetime) -> bool:
    """False if its first step began, a gate closed, or other settings or plans came, while it was solved."""
    gates = [product.gate_of(draft.day, record.config.zone) for product in record.config.reserves]
    return (
        not draft.read_at <= draft.occasion.start < now
        and not any(draft.read_at < gate <= now for gate in gates)
        and record.config_version == draft.record.config_version
        and plans.count_of_day(connection, record.id, draft.day) == draft.earlier_versions
    )


def _replan_for_what_came_meanwhile(
    connection: Connection, submissions: Submissions, record: StationRecord, case: PlanCase, now: datetime
) -> None:
    """A reading that arrived during the solve was compared with the plan before this one."""
    for trigger in ("limit", "forecast", "reserve"):
        replan_if_outdated(connection, submissions, record, now, trigger)
    if case.initial.source != "given":
        replan_if_soc_strays(connection, submissions, record, follow_station(connection, record, now))


def new_version(
    draft: Draft, schedule: Schedule, now: datetime, trigger: str, job_id: str | None
) -> PlanRecord:
    shared = ("date", "kind", "step_seconds", "effective_from", "effective_until", "droop_coefficient")
    summary = PlanSummary(
        id=uuid.uuid4().hex,
        station_id=draft.record.id,
        version=draft.earlier_versions + 1,
        timezone=draft.record.config.timezone,
        measured_until=draft.occasion.measured_until,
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
