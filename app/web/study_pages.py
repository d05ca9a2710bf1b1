"""Start studies, follow them, and read their results."""

from collections.abc import Mapping
from typing import Any

from fastapi import Response
from pydantic import BaseModel

from app.api.downloads import attachment
from app.api.routing import IdPath
from app.engines.studies.registry import find_study
from app.engines.studies.study import Study
from app.errors import InvalidInput, NotFound, TooLarge, TooMany
from app.operations.downloads import Download, DownloadFormat, download_result
from app.operations.jobs import control
from app.operations.jobs.cases import SentCase
from app.operations.jobs.studies import list_study_jobs, start_study
from app.operations.stations.settings import list_stations
from app.schema import parse_json
from app.web.forms import Form
from app.web.reports import describe, standalone_page
from app.web.run_list import headline
from app.web.visit import TheVisit, Visit, go_to, page_router

router = page_router()


@router.get("/studies")
def studies(visit: TheVisit) -> Response:
    context, caller = visit.context, visit.caller
    return visit.page(
        "studies.html",
        studies=context.studies.values(),
        runs=[(job, headline(context, caller, job)) for job in list_study_jobs(context, caller, 30)],
        stations=list_stations(context, caller),
        now=context.clock(),
    )


@router.get("/studies/{kind}/example")
def example(visit: TheVisit, kind: str) -> Response:
    study = find_study(visit.context.studies, kind)
    text = study.example().model_dump_json(indent=2, exclude_unset=True)
    return attachment(Download(f"{study.name}.json", "application/json", text.encode()))


@router.post("/studies/{kind}")
def start(visit: TheVisit, kind: str) -> Response:
    visit.caller.require("operate")
    study = find_study(visit.context.studies, kind)
    fields: SentCase
    match visit.field("source"):
        case "example":
            return _start(visit, study, study.example(), {})
        case "station":
            fields = {name: visit.field(name) for name in ("station_id", "first_day", "last_day")}
        case _:
            fields = visit.file("case", visit.context.settings.max_case_mb)
    sent = (one for one in visit.form.getlist("files") if not isinstance(one, str))
    files = {one.filename: one.file.read() for one in sent if one.filename}
    return _start(visit, study, fields, files)


@router.get("/studies/{kind}/new")
def new_case(visit: TheVisit, kind: str, empty: bool = False) -> Response:
    study = find_study(visit.context.studies, kind)
    draft = _form(study).filled(None if empty else study.example())
    return visit.page("study_form.html", study=study, draft=draft, origin="" if empty else "example")


@router.get("/jobs/{job_id}/inputs")
def past_case(visit: TheVisit, job_id: IdPath) -> Response:
    study, case = _case_of(visit, job_id)
    return visit.page("study_form.html", study=study, draft=_form(study).filled(case), origin=job_id)


@router.get("/jobs/{job_id}/case.json")
def case_file(visit: TheVisit, job_id: IdPath) -> Response:
    study, case = _case_of(visit, job_id)
    text = case.model_dump_json(indent=2)
    return attachment(Download(f"{study.name}-{job_id}-case.json", "application/json", text.encode()))


@router.post("/studies/{kind}/new")
def start_from_form(visit: TheVisit, kind: str) -> Response:
    visit.caller.require("operate")
    study = find_study(visit.context.studies, kind)
    draft = _form(study).submitted(visit.form)
    try:
        return _start(visit, study, draft.read(), draft.files)
    except (InvalidInput, NotFound, TooLarge, TooMany) as error:
        draft.refuse(error)
        return visit.page("study_form.html", error.status, study=study, draft=draft, origin="")


def _form(study: Study[Any, Any]) -> Form:
    return Form(study.case_type, files=study.file_fields)


def _case_of(visit: Visit, job_id: str) -> tuple[Study[Any, Any], BaseModel]:
    study = find_study(visit.context.studies, control.get_job(visit.context, visit.caller, job_id).kind)
    return study, parse_json(study.case_type, control.get_request_json(visit.context, visit.caller, job_id))


def _start(visit: Visit, study: Study[Any, Any], case: SentCase, files: Mapping[str, bytes]) -> Response:
    return go_to(f"/jobs/{start_study(visit.context, visit.caller, study.name, case, files=files).id}")


@router.get("/jobs/{job_id}")
def job_page(visit: TheVisit, job_id: IdPath) -> Response:
    job = control.get_job(visit.context, visit.caller, job_id)
    study = visit.context.studies.get(job.kind)
    if study is None:
        return go_to(f"/stations/{job.station_id}?job={job.id}")
    if job.state != "succeeded":
        return visit.page("job.html", job=job, now=visit.context.clock())
    result = study.result_type.model_validate_json(
        control.get_result_json(visit.context, visit.caller, job_id)
    )
    return visit.page("result.html", job=job, report=describe(study, result))


@router.post("/jobs/{job_id}/cancel")
def cancel(visit: TheVisit, job_id: IdPath) -> Response:
    control.cancel_job(visit.context, visit.caller, job_id)
    return go_to(f"/jobs/{job_id}")


@router.get("/jobs/{job_id}/tables")
def tables(visit: TheVisit, job_id: IdPath, format: DownloadFormat, table: str | None = None) -> Response:
    return attachment(download_result(visit.context, visit.caller, job_id, format, table))


@router.get("/jobs/{job_id}/result.{extension}")
def result_file(visit: TheVisit, job_id: IdPath, extension: str) -> Response:
    study = find_study(visit.context.studies, control.get_job(visit.context, visit.caller, job_id).kind)
    text, name = (
        control.get_result_json(visit.context, visit.caller, job_id),
        f"{study.name}-{job_id}.{extension}",
    )
    if extension == "json":
        return attachment(Download(name, "application/json", text.encode()))
    if extension == "html":
        page = standalone_page(study, study.result_type.model_validate_json(text))
        return attachment(Download(name, "text/html", page.encode()))
    raise NotFound("not_found", "A result is offered as json or html.")
