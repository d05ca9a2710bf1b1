"""The one way in which a job ends."""

from datetime import datetime

from pydantic import BaseModel
from sqlalchemy import Connection

from app.engines.solver.progress import Progress
from app.errors import IsdcError
from app.operations.webhooks.outbox import announce
from app.store import jobs
from app.store.jobs import JobError, JobRecord


def end_job(
    connection: Connection,
    job: JobRecord,
    now: datetime,
    outcome: BaseModel | str | IsdcError | None,
    solve_seconds: float | None = None,
) -> bool:
    """The outcome is a result or its JSON, an error, or None for a cancel. False if the job has changed."""
    changes: dict[str, object]
    if isinstance(outcome, BaseModel | str):
        text = outcome if isinstance(outcome, str) else outcome.model_dump_json()
        done = Progress(fraction=1.0).model_dump()
        changes = {"state": "succeeded", "result": text, "progress": done}
    elif outcome is None:
        changes = {"state": "cancelled"}
    else:
        changes = {"state": "failed", "error": JobError.of(outcome).model_dump()}
    if not jobs.change(connection, job, ended_at=now, **changes):
        return False
    announce(
        connection,
        now,
        "job.finished",
        job.station_id,
        job.id,
        lambda: (jobs.find(connection, job.id) or job).public(),
    )
    jobs.count_ending(connection, job.kind, str(changes["state"]), solve_seconds)
    return True
