"""Turn findings into stored alarms: raise each once, and clear it when its cause has gone."""

import logging
import uuid
from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import Connection

from app.operations.context import Context
from app.operations.pacing import paced
from app.operations.plans.following import StationState, follow_station, keep_checkpoints
from app.operations.stations.findings import (
    CLEAR_SLOWLY,
    JUDGED_BY,
    OF_PLANS,
    QUIET,
    Finding,
    data_findings,
    plan_findings,
)
from app.operations.webhooks.outbox import announce
from app.series.grid import to_ms
from app.store import alarms, stations
from app.store.alarms import AlarmRecord
from app.store.stations import StationRecord
from app.store.webhooks import EventType

logger = logging.getLogger(__name__)

REVIEW_EVERY = timedelta(minutes=1)
_CHECKPOINT_EVERY_MS = 900_000


@dataclass(frozen=True)
class Review:
    stored: dict[str, AlarmRecord]
    """By id, as they were."""
    alarms: list[AlarmRecord]
    """As they should be, with the new ones."""

    @property
    def has_news(self) -> bool:
        """Something was raised or cleared, or its clearing has to wait for longer."""
        return any(
            (before := self.stored.get(alarm.id)) is None
            or alarm.cleared_at != before.cleared_at
            or (alarm.code in CLEAR_SLOWLY and alarm != before)
            for alarm in self.alarms
        )


def review(
    connection: Connection, record: StationRecord, state: StationState, *, plans_too: bool = True
) -> Review:
    """What the alarms should be. Nothing is stored."""
    findings = data_findings(record.config, state)
    known = alarms.standing(connection, record.id)
    if plans_too:
        findings += plan_findings(connection, record, state)
    else:
        known = [alarm for alarm in known if alarm.code not in OF_PLANS]
    if past := [finding.first for finding in findings if finding.code in JUDGED_BY]:
        # Late telemetry has the same stretch followed again, and its alarms may be over.
        known = alarms.cleared_since(connection, record.id, min(past)) + known
    reviewed = {alarm.id: alarm for alarm in known}
    for finding in findings:
        for alarm in _with_finding(record, reviewed.values(), finding, findings):
            reviewed[alarm.id] = alarm
    found = {finding.code for finding in findings}
    return Review(
        {alarm.id: alarm for alarm in known}, [_cleared_if_over(a, state, found) for a in reviewed.values()]
    )


def _with_finding(
    record: StationRecord, known: Collection[AlarmRecord], finding: Finding, findings: list[Finding]
) -> list[AlarmRecord]:
    """The alarms that this finding changes or raises."""
    same = [alarm for alarm in known if alarm.code == finding.code]
    standing = next((alarm for alarm in same if alarm.cleared_at is None), None)
    if any(alarm.cleared_at and alarm.last_seen_at >= finding.last for alarm in same):
        return []
    ended = []
    if standing:
        is_first = finding is next(one for one in findings if one.code == finding.code)
        if finding.last < standing.last_seen_at:
            return []
        if is_first or finding.first - standing.last_seen_at < QUIET:
            return [standing.model_copy(update={"last_seen_at": finding.last, "detail": finding.detail})]
        ended = [standing.model_copy(update={"cleared_at": standing.last_seen_at + QUIET})]
    raised = AlarmRecord(
        id=uuid.uuid4().hex,
        station_id=record.id,
        code=finding.code,
        severity=finding.severity,
        detail=finding.detail,
        raised_at=finding.first,
        last_seen_at=finding.last,
    )
    return [*ended, raised]


def _cleared_if_over(alarm: AlarmRecord, state: StationState, found: set[str]) -> AlarmRecord:
    if alarm.cleared_at:
        return alarm
    quiet_at, cleared_at = alarm.last_seen_at + QUIET, None
    if alarm.code in JUDGED_BY:
        reading = state.series.latest(JUDGED_BY[alarm.code], state.at + QUIET)
        if reading is None or reading.holds_until < alarm.raised_at:
            # The readings that raised it have been retracted.
            cleared_at = state.at
        elif reading.time >= quiet_at:
            cleared_at = min(quiet_at, state.at)
    elif alarm.code not in found and (alarm.code not in CLEAR_SLOWLY or state.at >= quiet_at):
        cleared_at = state.at
    return alarm.model_copy(update={"cleared_at": cleared_at}) if cleared_at else alarm


def store_review(connection: Connection, record: StationRecord, outcome: Review, now: datetime) -> None:
    """The caller holds the station's lock."""
    for alarm in outcome.alarms:
        before = outcome.stored.get(alarm.id)
        if before is None:
            alarms.add(connection, alarm)
            _announce(connection, record, "alarm.raised", alarm.model_copy(update={"cleared_at": None}), now)
        elif alarm != before:
            alarms.replace(connection, alarm)
        if alarm.cleared_at and not (before and before.cleared_at):
            _announce(connection, record, "alarm.cleared", alarm, now)


def in_local_time(record: StationRecord, alarm: AlarmRecord) -> AlarmRecord:
    times = {name: value for name, value in alarm if isinstance(value, datetime)}
    return alarm.model_copy(update={name: record.config.local(value) for name, value in times.items()})


def _announce(
    connection: Connection, record: StationRecord, event: EventType, alarm: AlarmRecord, now: datetime
) -> None:
    logger.info("%s: %s. %s", event, alarm.code, alarm.detail, extra={"station_id": record.id})
    announce(connection, now, event, record.id, alarm.id, lambda: in_local_time(record, alarm))


def clear_alarms(
    connection: Connection,
    record: StationRecord,
    now: datetime,
    which: Callable[[AlarmRecord], bool] | None = None,
) -> None:
    standing = {alarm.id: alarm for alarm in filter(which, alarms.standing(connection, record.id))}
    cleared = [alarm.model_copy(update={"cleared_at": now}) for alarm in standing.values()]
    store_review(connection, record, Review(standing, cleared), now)


def review_station(context: Context, station_id: str) -> None:
    """Bring the alarms up to date. The station's lock is taken only if there is something to store."""
    with context.database.reading() as connection:
        record = stations.get(connection, station_id)
        if record.archived_at:
            return
        state = follow_station(connection, record, context.clock())
        is_behind = to_ms(state.at) - state.since_ms > _CHECKPOINT_EVERY_MS
        if not is_behind and not review(connection, record, state).has_news:
            return
    with context.database.writing() as connection:
        record = stations.get(connection, station_id, lock=True)
        if not record.archived_at:
            state = follow_station(connection, record, context.clock(), checkpoints=True)
            keep_checkpoints(connection, record, state)
            store_review(connection, record, review(connection, record, state), state.at)


class AlarmWatch:
    """Finds what no request would, such as silence or a failed run. It runs with the scheduler off too."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._reviewed: dict[str, datetime] = {}

    def tick(self) -> None:
        with self._context.database.reading() as connection:
            records = stations.list_all(connection)
        for record in paced(records):
            now, last = self._context.clock(), self._reviewed.get(record.id)
            if last is None or abs(now - last) >= REVIEW_EVERY:
                self._reviewed[record.id] = now
                try:
                    review_station(self._context, record.id)
                except Exception:
                    logger.exception("The alarms of station %s could not be reviewed.", record.id)
