"""Start and run studies."""

from collections.abc import Sequence
from datetime import datetime

from pydantic import BaseModel
from sqlalchemy import Connection

from app.engines.studies.case_files import with_warnings
from app.engines.studies.registry import find_study
from app.operations.access.callers import Caller
from app.operations.context import Context
from app.operations.jobs.run import JobRun
from app.operations.jobs.submission import NewJob, submit_request
from app.schema import Notice
from app.store import jobs, stations
from app.store.jobs import Job
from app.store.series import StoredTracks


def start_study(
    context: Context,
    caller: Caller,
    kind: str,
    case: BaseModel,
    idempotency_key: str | None = None,
    warnings: Sequence[Notice] = (),
) -> Job:
    """`warnings` are those from reading the case's files."""
    study = find_study(context.studies, kind)
    station_id = study.stored.station_id(case) if study.stored else None
    caller.require("operate", station_id)

    def check(connection: Connection, _: datetime) -> None:
        if station_id is not None:
            stations.get(connection, station_id)

    new = NewJob(study.name, "study", station_id, case.model_dump_json(), warnings)
    return submit_request(context, caller, new, idempotency_key, check)


def list_study_jobs(context: Context, caller: Caller, limit: int) -> list[Job]:
    with context.database.reading() as connection:
        return [
            job.public() for job in jobs.recent(connection, limit, visible_to=caller.job_scope, queue="study")
        ]


def run_study_job(context: Context, run: JobRun) -> None:
    study, station_id = find_study(context.studies, run.job.kind), run.job.station_id
    case = study.case_type.model_validate_json(run.request)
    if study.stored and station_id is not None:
        with context.database.reading() as connection:
            station = stations.get(connection, station_id).config
            case = study.stored.attach(case, station, StoredTracks(connection, station_id))
    result = run.solve(study.run, case)
    with context.database.writing() as connection:
        run.succeed(connection, with_warnings(result, jobs.input_warnings(connection, run.job.id)))
