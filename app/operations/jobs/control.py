"""Look at jobs, fetch their results and cancel them."""

from sqlalchemy import Connection

from app.errors import Conflict, Forbidden, NotFound
from app.operations.access.callers import Caller
from app.operations.context import Context
from app.operations.jobs.ending import end_job
from app.store import audit, jobs
from app.store.jobs import Job, JobRecord, JobState


def _visible(connection: Connection, caller: Caller, job_id: str) -> JobRecord:
    """A key that is limited to some stations sees their jobs and its own."""
    job = jobs.find(connection, job_id)
    if job is None:
        raise NotFound("job_not_found", f"There is no job {job_id!r}.")
    if caller.stations is not None and job.owner != caller.id and job.station_id not in caller.stations:
        raise Forbidden("forbidden", "The key is not valid for this job's station.")
    return job


def get_job(context: Context, caller: Caller, job_id: str) -> Job:
    with context.database.reading() as connection:
        return _visible(connection, caller, job_id).public()


def list_jobs(
    context: Context,
    caller: Caller,
    station_id: str | None,
    kind: str | None,
    state: JobState | None,
    limit: int,
) -> list[Job]:
    caller.require("read", station_id)
    with context.database.reading() as connection:
        found = jobs.recent(
            connection, limit, visible_to=caller.job_scope, station_id=station_id, kind=kind, state=state
        )
    return [job.public() for job in found]


def get_request_json(context: Context, caller: Caller, job_id: str) -> str:
    with context.database.reading() as connection:
        return jobs.request(connection, _visible(connection, caller, job_id).id)


def get_result_json(context: Context, caller: Caller, job_id: str) -> str:
    with context.database.reading() as connection:
        job = _visible(connection, caller, job_id)
        if job.state == "succeeded":
            return jobs.result(connection, job_id)
    if job.error:
        raise Conflict(job.error.code, job.error.detail, job.error.model_extra)
    code = "job_cancelled" if job.state == "cancelled" else "job_not_finished"
    raise Conflict(code, f"The job is {job.state}, so it has no result.")


def cancel_job(context: Context, caller: Caller, job_id: str) -> Job:
    """The worker sees the new state and ends the solver. A job that has ended stays as it is."""
    caller.require("operate")
    now = context.clock()
    with context.database.writing() as connection:
        while not (job := _visible(connection, caller, job_id)).has_ended:
            if end_job(connection, job, now, None):
                audit.record(connection, now, caller.label, "job.cancelled", job.station_id, id=job.id)
        return job.public()
