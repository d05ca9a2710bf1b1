"""Start and run studies."""

from collections.abc import Callable, Mapping
from datetime import datetime
from typing import Any

from pydantic import BaseModel
from sqlalchemy import Connection

from app.engines.solver.progress import Report
from app.engines.studies.case_files import with_warnings
from app.engines.studies.registry import find_study
from app.operations.access.callers import Caller
from app.operations.context import Context
from app.operations.jobs.cases import SentCase, check_case
from app.operations.jobs.run import JobRun
from app.operations.jobs.submission import NewJob, submit_request
from app.schema import Notice
from app.store import jobs, stations
from app.store.jobs import Job
from app.store.series import StoredTracks

_Task = tuple[type[BaseModel], Callable[[Any, Report], BaseModel], BaseModel | str, list[Notice]]


def start_study(
    context: Context,
    caller: Caller,
    kind: str,
    case: SentCase,
    idempotency_key: str | None = None,
    files: Mapping[str, bytes] | None = None,
) -> Job:
    """The case is read only for a caller who may start it. `files` are those that it may name."""
    caller.require("operate")
    study = find_study(context.studies, kind)
    text, station_id, warnings = check_case(context.settings, study, case, files)
    caller.require("operate", station_id)

    def check(connection: Connection, _: datetime) -> None:
        if station_id is not None:
            stations.get(connection, station_id)

    new = NewJob(study.name, "study", station_id, text, warnings)
    return submit_request(context, caller, new, idempotency_key, check)


def list_study_jobs(context: Context, caller: Caller, limit: int) -> list[Job]:
    with context.database.reading() as connection:
        return [
            job.public() for job in jobs.recent(connection, limit, visible_to=caller.job_scope, queue="study")
        ]


def run_study_job(context: Context, run: JobRun) -> None:
    study, station_id = find_study(context.studies, run.job.kind), run.job.station_id
    case: BaseModel | str = run.request
    with context.database.reading(patient=True) as connection:
        warnings = jobs.input_warnings(connection, run.job.id)
        if study.stored and station_id is not None:
            station, tracks = (
                stations.get(connection, station_id).config,
                StoredTracks(connection, station_id),
            )
            case = study.stored.attach(study.case_type.model_validate_json(run.request), station, tracks)
    result = run.solve(_solve, (study.case_type, study.run, case, warnings))

    def store() -> None:
        with context.database.writing() as connection:
            run.succeed(connection, result)

    run.with_database(store)


def _solve(task: _Task, report: Report) -> str:
    """JSON in and out, so that the process that answers polls never builds a large case or result."""
    case_type, run, case, warnings = task
    result = run(case_type.model_validate_json(case) if isinstance(case, str) else case, report)
    return with_warnings(result, warnings).model_dump_json()
