"""What a process remembers so as to answer polls: quickly, and also when the database cannot be read.

A poll first looks at its key and at the station's revision. If the revision is that of the outlook in
memory, the answer follows from that. If the look fails, it does too, for a limited time and marked degraded.
"""

import contextlib
import logging
import threading
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from app.errors import NotFound
from app.operations.access.callers import Caller
from app.operations.access.keys import admit_key, digest_of
from app.operations.context import Context, present
from app.operations.pacing import paced
from app.operations.plans.outlook import Outlook
from app.operations.plans.setpoint import Setpoint, setpoint_of
from app.store import keys, stations

logger = logging.getLogger(__name__)

_READ_EVERY = timedelta(minutes=5)
"""How much further an outlook reaches than a degraded answer may, so how often a quiet station is read."""
_THINK_AHEAD = timedelta(seconds=45)
_FORGET_AFTER_S = 900


@dataclass(frozen=True)
class _Answer:
    setpoint: Setpoint
    since: datetime
    until: datetime


class Answers:
    """The setpoints of one outlook. Each is worked out once, and kept until something changes it."""

    def __init__(self, outlook: Outlook) -> None:
        self.outlook, self._lock = outlook, threading.Lock()
        self._kept: list[_Answer] = []

    def ready(self, at: datetime) -> Setpoint | None:
        answer = self._find(at)
        return self._dated(answer, at) if answer else None

    def work_out(self, at: datetime) -> Setpoint:
        with self._lock:
            if (answer := self._find(at)) is None:
                setpoint = setpoint_of(self.outlook.record, self.outlook.follow(at))
                answer = _Answer(setpoint, at, min(setpoint.valid_until, self.outlook.next_change(at)))
                self._kept = [*self._kept[-1:], answer]
        return self._dated(answer, at)

    def due_next(self, now: datetime) -> datetime | None:
        """When the present answer ends, if that is soon and the next is not ready."""
        answer = self._find(now)
        if answer and answer.until < min(now + _THINK_AHEAD, self.outlook.until):
            return None if self._find(answer.until) else answer.until
        return None

    def _find(self, at: datetime) -> _Answer | None:
        return next((answer for answer in self._kept if answer.since <= at < answer.until), None)

    def _dated(self, answer: _Answer, at: datetime) -> Setpoint:
        return answer.setpoint.model_copy(update={"at": self.outlook.record.config.local(at)})


@dataclass
class _Memory:
    """Of one station. Its times are monotonic."""

    live: Answers | None = None
    asked: Answers | None = None
    """For polls that name their moment."""
    confirmed: float = 0.0
    """When `live` was last known to hold all that is stored."""
    polled: float = field(default_factory=time.monotonic)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def replace(self, last: Answers | None, new: Answers, as_of: float) -> None:
        """Unless a newer one has taken the place of `last` meanwhile."""
        with self._lock:
            live = self.live
            if live is None or live is last or live.outlook.record.revision < new.outlook.record.revision:
                self.live, self.confirmed = new, as_of


def look(context: Context, secret: str, address: str, station_id: str) -> tuple[int | None, Answers | None]:
    """Admit a poll. Returns the station's revision, and the answers in memory if they are up to date."""
    digest, started = digest_of(secret), time.monotonic()
    key, revision = keys.find_with_revision(context.database, digest, station_id)
    admit_key(context, digest, key, address).require("read", station_id)
    memory: _Memory | None = context.last_setpoints.get(station_id)
    if memory is None:
        return revision, None
    memory.polled = started
    return revision, _confirm(memory, revision, started)


def look_for_many(context: Context, asked: Collection[tuple[str, str]]) -> dict[tuple[str, str], Answers]:
    """By secret and station, the answers for which key and memory still stand. The rest need `look`."""
    digests, started = {secret: digest_of(secret) for secret, _ in asked}, time.monotonic()
    active, revisions = keys.active_with_revisions(context.database, digests.values(), {s for _, s in asked})
    found = {}
    for secret, station_id in asked:
        verified, memory = context.verified_keys.find(digests[secret]), context.last_setpoints.get(station_id)
        if digests[secret] in active and verified and verified.caller.sees(station_id) and memory:
            context.verified_keys.add(digests[secret], verified.caller)
            memory.polled = started
            if answers := _confirm(memory, revisions.get(station_id), started):
                found[secret, station_id] = answers
    return found


def read_answers(context: Context, station_id: str) -> Answers:
    """Read the station anew. The caller has been admitted."""
    memory: _Memory = context.last_setpoints.setdefault(station_id, _Memory())
    return _read(context, station_id, memory, reserved=True)


def last_known(context: Context, secret: str, station_id: str) -> tuple[Answers, datetime] | None:
    """What a degraded answer would come from, and when it must end. None if there may be none."""
    verified = context.verified_keys.find(digest_of(secret))
    if verified is None or (left_s := _seconds_left(context, verified.at)) <= 0:
        return None
    verified.caller.require("read", station_id)
    memory: _Memory | None = context.last_setpoints.get(station_id)
    if memory is None or (answers := memory.live) is None:
        return None
    memory.polled, now = time.monotonic(), context.clock()
    left_s = min(left_s, _seconds_left(context, memory.confirmed))
    if left_s <= 0 or not answers.outlook.covers(now):
        return None
    return answers, min(now + timedelta(seconds=left_s), answers.outlook.until)


def as_degraded(setpoint: Setpoint, until: datetime) -> Setpoint:
    valid_until = min(setpoint.valid_until, until.astimezone(setpoint.at.tzinfo))
    return setpoint.model_copy(update={"degraded": True, "valid_until": valid_until})


def answer_for(context: Context, caller: Caller, station_id: str, at: datetime | None) -> Setpoint:
    """A poll that names its moment. It always asks the database, and is never degraded."""
    caller.require("read", station_id)
    with context.database.reading() as connection:
        record, at = stations.get(connection, station_id), at or present(context, connection, station_id)
        memory: _Memory = context.last_setpoints.setdefault(station_id, _Memory())
        memory.polled, answers = time.monotonic(), memory.asked
        last = answers.outlook if answers else None
        if not (answers and last and last.record.revision == record.revision and last.covers(at)):
            outlook = Outlook.read(connection, record, at, record.config.step_end(at), last)
            answers = memory.asked = Answers(outlook)
    return answers.work_out(at)


def note_change(context: Context, connection: Connection, station_id: str) -> Callable[[], None]:
    """Read in the write's transaction, so that the write counts even if the database then fails."""
    memory: _Memory | None = context.last_setpoints.get(station_id)
    if memory is None or (last := memory.live) is None:
        return lambda: None
    started = time.monotonic()
    try:
        answers = _up_to_date(context, connection, station_id, last)
    except DBAPIError:
        raise
    except Exception:
        # An operator's hold must be stored even then.
        logger.exception("Station %s could not be read after a change.", station_id)
        memory.live = None
        return lambda: None
    return lambda: memory.replace(last, answers, started)


def keep_current(context: Context) -> None:
    """Learn of what other processes have stored and revoked, and keep each outlook long enough."""
    if not context.last_setpoints:
        return
    started = time.monotonic()
    with context.database.reading() as connection:
        revisions = stations.revisions(connection)
        context.verified_keys.revoke(keys.revoked_ids(connection))
    needed_until = context.clock() + timedelta(seconds=context.settings.degraded_for_s)
    for station_id, memory in paced(context.last_setpoints.copy().items()):
        if station_id not in revisions or started - memory.polled > _FORGET_AFTER_S:
            context.last_setpoints.pop(station_id, None)
        elif memory.live:
            answers = _confirm(memory, revisions[station_id], started)
            if answers is None or answers.outlook.until < needed_until:
                with contextlib.suppress(NotFound):
                    _read(context, station_id, memory)


def think_ahead(context: Context) -> None:
    """Every station's answer changes as a step begins. Worked out then, they would queue for seconds."""
    for memory in paced(context.last_setpoints.copy().values()):
        if (answers := memory.live) and (moment := answers.due_next(context.clock())):
            answers.work_out(moment)


def _confirm(memory: _Memory, revision: int | None, as_of: float) -> Answers | None:
    answers = memory.live
    if answers is None or answers.outlook.record.revision != revision:
        return None
    memory.confirmed = max(memory.confirmed, as_of)
    return answers


def _seconds_left(context: Context, since: float) -> float:
    return since + context.settings.degraded_for_s - time.monotonic()


def _read(context: Context, station_id: str, memory: _Memory, *, reserved: bool = False) -> Answers:
    last, started = memory.live, time.monotonic()
    with context.database.reading(reserved=reserved) as connection:
        answers = _up_to_date(context, connection, station_id, last)
    memory.replace(last, answers, started)
    return answers


def _up_to_date(context: Context, connection: Connection, station_id: str, last: Answers | None) -> Answers:
    record, now = stations.get(connection, station_id), present(context, connection, station_id)
    needed_until = now + timedelta(seconds=context.settings.degraded_for_s)
    known = last.outlook if last else None
    if (
        last
        and known
        and known.record.revision == record.revision
        and known.covers(now)
        and known.covers(needed_until)
    ):
        return last
    return Answers(Outlook.read(connection, record, now, needed_until + _READ_EVERY, known))
