"""Answer polls for the present setpoint: ahead of FastAPI, on threads of their own, and by a deadline."""

import asyncio
import contextlib
import logging
import re
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, TypeVar

from fastapi import Request, Response
from sqlalchemy.exc import DBAPIError, OperationalError
from starlette.types import ASGIApp, Receive, Scope, Send

from app.api.problems import refusal
from app.api.routing import PREFIX, bearer_secret, client_address
from app.errors import IsdcError
from app.operations.context import Context
from app.operations.plans import polls
from app.operations.plans.polls import Answers
from app.operations.plans.setpoint import Setpoint, droop_of
from app.operations.upkeep.metrics import POLL_SECONDS
from app.schema import STATION_ID_PATTERN
from app.store.database import GLANCE_CONNECTIONS, as_refusal

logger = logging.getLogger(__name__)

_POLL = re.compile(rf"{PREFIX}/stations/({STATION_ID_PATTERN.strip('^$')})/(setpoint|droop)")
_DEADLINE_S = 0.6
"""The wait for the database when a degraded answer is at hand. The rest of a second is for giving it."""
_DEADLINE_WHILE_FAILING_S = 0.1
_DEADLINE_OF_A_REFUSAL_S = 1.5
"""With none at hand, a late answer is better than a 503 until the EMS is about to give up."""

_T = TypeVar("_T")


@dataclass
class _Group:
    """The polls that came in one turn of the event loop, each as its secret and station."""

    asked: list[tuple[str, str]] = field(default_factory=list)
    found: dict[tuple[str, str], Answers] = field(default_factory=dict)


class Poller:
    def __init__(self, context: Context) -> None:
        self._context = context
        # Apart, so that neither a database that hangs nor a long read keeps memory from being used.
        self._lookers = ThreadPoolExecutor(GLANCE_CONNECTIONS, "poll-look")
        self._readers = ThreadPoolExecutor(3, "poll-read")
        self._thinkers = ThreadPoolExecutor(2, "poll-think")
        self._reads: dict[tuple[str, int | None], asyncio.Future[Answers]] = {}
        self._is_failing = self._is_degraded = False
        self._group = _Group()

    async def answer(self, secret: str, address: str, station_id: str) -> Setpoint:
        try:
            setpoint = await self._from_the_database(secret, address, station_id)
        except DBAPIError as error:
            known = polls.last_known(self._context, secret, station_id)
            self._note(degraded=True, cause=error.orig)
            if known is None:
                raise as_refusal(error) from None
            return polls.as_degraded(await self._now(known[0]), known[1])
        self._note(degraded=False)
        return setpoint

    async def _from_the_database(self, secret: str, address: str, station_id: str) -> Setpoint:
        context, started = self._context, time.monotonic()

        def has_fallback() -> bool:
            return polls.last_known(context, secret, station_id) is not None

        if context.database.is_sqlite and not self._is_failing:
            answers = await self._look_in_a_group(secret, station_id)
            if answers and answers.outlook.covers(context.clock()):
                return await self._now(answers)
        if context.database.is_sqlite and not self._is_failing:
            # This look waits for nobody, and costs less than handing it to a thread.
            revision, answers = self._look(secret, address, station_id)
        else:
            if self._is_failing:
                wait_s = _DEADLINE_WHILE_FAILING_S if has_fallback() else _DEADLINE_S
            else:
                wait_s = _DEADLINE_S if has_fallback() else _DEADLINE_OF_A_REFUSAL_S
            looking = _on(self._lookers, self._look, secret, address, station_id)
            try:
                revision, answers = await _by(started + wait_s, looking)
            except OperationalError:
                self._is_failing = True
                raise
        while answers is None or not answers.outlook.covers(context.clock()):
            # A first read follows the telemetry, which may take longer than the deadline.
            deadline = started + _DEADLINE_S if has_fallback() else None
            answers = await _by(deadline, asyncio.shield(self._read(station_id, revision)))
        return await self._now(answers)

    async def _look_in_a_group(self, secret: str, station_id: str) -> Answers | None:
        """While another thread is busy a look takes milliseconds, and one for each poll would fall behind.

        It begins after every poll of the group has come, so none can miss a write that went before it.
        """
        group = self._group
        group.asked.append((secret, station_id))
        await asyncio.sleep(0)
        if group is self._group:
            self._group = _Group()
            if len(group.asked) > 1:
                # On a failure each poll looks for itself, and deals with what it finds.
                with contextlib.suppress(DBAPIError):
                    group.found = polls.look_for_many(self._context, group.asked)
        return group.found.get((secret, station_id))

    def _look(self, secret: str, address: str, station_id: str) -> tuple[int | None, Answers | None]:
        try:
            seen = polls.look(self._context, secret, address, station_id)
        except DBAPIError:
            self._is_failing = True
            raise
        self._is_failing = False
        return seen

    def _read(self, station_id: str, revision: int | None) -> asyncio.Future[Answers]:
        """Polls that have seen the same revision share one read."""
        key = station_id, revision

        def forget(read: asyncio.Future[Answers]) -> None:
            del self._reads[key]
            # Its polls may all have given up, and asyncio would report the error as never seen.
            with contextlib.suppress(asyncio.CancelledError):
                read.exception()

        if key not in self._reads:
            self._reads[key] = _on(self._readers, polls.read_answers, self._context, station_id)
            self._reads[key].add_done_callback(forget)
        return self._reads[key]

    async def _now(self, answers: Answers) -> Setpoint:
        now = self._context.clock()
        return answers.ready(now) or await _on(self._thinkers, answers.work_out, now)

    def _note(self, *, degraded: bool, cause: object = None) -> None:
        if degraded and not self._is_degraded:
            logger.error("Polls cannot read the database, and are answered from memory: %s", cause)
        elif self._is_degraded and not degraded:
            logger.warning("Polls can read the database again.")
        self._is_degraded = degraded


class QuickPolls:
    """FastAPI's routing costs three times the answer. A poll with a query is left to its route."""

    def __init__(self, app: ASGIApp, context: Context) -> None:
        self._app, self._poller = app, Poller(context)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_plain = scope["type"] == "http" and scope["method"] == "GET" and not scope["query_string"]
        if not (is_plain and (poll := _POLL.fullmatch(scope["path"]))):
            return await self._app(scope, receive, send)
        request, started, outcome = Request(scope), time.perf_counter(), "failed"
        try:
            setpoint = await self._poller.answer(bearer_secret(request), client_address(request), poll[1])
            body = (setpoint if poll[2] == "setpoint" else droop_of(setpoint)).model_dump_json()
            response = Response(body, media_type="application/json")
            outcome = "degraded" if setpoint.degraded else "ok"
        except IsdcError as error:
            response, outcome = refusal(error), "refused" if error.status < 500 else "failed"
        finally:
            POLL_SECONDS[outcome].observe(time.perf_counter() - started)
        return await response(scope, receive, send)


def _on(threads: ThreadPoolExecutor, function: Callable[..., _T], *args: Any) -> asyncio.Future[_T]:
    return asyncio.get_running_loop().run_in_executor(threads, function, *args)


async def _by(deadline: float | None, work: Awaitable[_T]) -> _T:
    try:
        return await asyncio.wait_for(work, None if deadline is None else deadline - time.monotonic())
    except TimeoutError:
        raise OperationalError(None, None, ConnectionError("no answer in time")) from None
