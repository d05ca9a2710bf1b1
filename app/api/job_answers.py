"""How a route that starts a job answers."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Header, Query, Response
from fastapi.concurrency import run_in_threadpool

from app.api.routing import PREFIX, TheCaller, TheContext
from app.operations.access.callers import Caller
from app.operations.context import Context
from app.operations.jobs.control import get_job
from app.store.jobs import Job

Wait = Annotated[
    float, Query(ge=0, le=3600, description="Hold the answer until the job ends, or this many seconds.")
]


async def wait_for(context: Context, caller: Caller, job: Job, seconds: float) -> Job:
    started = time.monotonic()
    while not job.has_ended and (waited := time.monotonic() - started) < seconds:
        await asyncio.sleep(min(0.01 + waited / 10, 0.25, seconds - waited))
        job = await run_in_threadpool(get_job, context, caller, job.id)
    return job


@dataclass(frozen=True)
class JobStart:
    context: Context
    caller: Caller
    response: Response
    wait: float
    idempotency_key: str | None

    async def answer(self, start: Callable[[Context, Caller, str | None], Job]) -> Job:
        job = await run_in_threadpool(start, self.context, self.caller, self.idempotency_key)
        self.response.headers["Location"] = f"{PREFIX}/jobs/{job.id}"
        return await wait_for(self.context, self.caller, job, self.wait)


async def _job_start(
    context: TheContext,
    caller: TheCaller,
    response: Response,
    wait: Wait = 0,
    idempotency_key: Annotated[
        str | None, Header(max_length=200, description="A retry with the same key returns the same job.")
    ] = None,
) -> JobStart:
    return JobStart(context, caller, response, wait, idempotency_key or None)


TheJobStart = Annotated[JobStart, Depends(_job_start)]
