"""Start studies, follow them, and read their results."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from fastapi import Response
from markupsafe import Markup

from app.api.downloads import attachment
from app.api.routing import IdPath
from app.engines.studies.registry import find_study
from app.engines.studies.study import Study
from app.errors import InvalidInput, NotFound, TooLarge, TooMany
from app.operations.downloads import Download, DownloadFormat, download_result
from app.operations.jobs import control
from app.operations.jobs.cases import SentCase
from app.operations.jobs.large import apart_if_large
from app.operations.jobs.studies import list_study_jobs, start_study
from app.operations.stations.settings import list_stations
from app.web import study_texts
from app.web.run_list import headline
from app.web.visit import TheVisit, Visit, go_to, page_router

router = page_router()

_Text = TypeVar("_Text")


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
    draft = study_texts.form_of(study).filled(None if empty else study.example())
    return _form_page(visit, study, draft.html(), "" if empty else "example")


@router.get("/jobs/{job_id}/inputs")
def past_case(visit: TheVisit, job_id: IdPath) -> Response:
    study, case = _study_of(visit, job_id), control.get_request_json(visit.context, visit.caller, job_id)
    return _form_page(visit, study, _made(visit, study_texts.filled_form, study, case), job_id)


@router.get("/jobs/{job_id}/case.json")
def case_file(visit: TheVisit, job_id: IdPath) -> Response:
    study, case = _study_of(visit, job_id), control.get_request_json(visit.context, visit.caller, job_id)
    content = _made(visit, study_texts.indented_case, study, case)
    return attachment(Download(f"{study.name}-{job_id}-case.json", "application/json", content))


@router.post("/studies/{kind}/new")
def start_from_form(visit: TheVisit, kind: str) -> Response:
    visit.caller.require("operate")
    study, settings = find_study(visit.context.studies, kind), visit.context.settings
    draft = study_texts.form_of(study).submitted(visit.form)
    typed = replace(draft, files={})
    if typed.size > settings.max_case_mb << 20:
        detail = f"The form holds over {settings.max_case_mb} MB. Run the case with isdc run."
        raise TooLarge("body_too_large", detail)
    try:
        case = apart_if_large(settings, typed.size, partial(study_texts.typed_case, typed))
        return _start(visit, study, case, draft.files)
    except (InvalidInput, NotFound, TooLarge, TooMany) as error:
        form = apart_if_large(settings, typed.size, partial(study_texts.refused_form, typed, error))
        return _form_page(visit, study, form, "", error.status)


def _form_page(visit: Visit, study: Study[Any, Any], form: str, origin: str, status: int = 200) -> Response:
    return visit.page("study_form.html", status, study=study, form=Markup(form), origin=origin)


def _study_of(visit: Visit, job_id: str) -> Study[Any, Any]:
    return find_study(visit.context.studies, control.get_job(visit.context, visit.caller, job_id).kind)


def _made(
    visit: Visit, make: Callable[[Study[Any, Any], str], _Text], study: Study[Any, Any], stored: str
) -> _Text:
    return apart_if_large(visit.context.settings, len(stored), partial(make, study, stored))


def _start(visit: Visit, study: Study[Any, Any], case: SentCase, files: Mapping[str, bytes]) -> Response:
    return go_to(f"/jobs/{start_study(visit.context, visit.caller, study.name, case, files=files).id}")


@router.get("/jobs/{job_id}")
def job_page(visit: TheVisit, job_id: IdPath) -> Response:
    job = control.get_job(visit.context, visit.caller, job_id)
    study = visit.context.studies.get(job.kind)
    if study is None:
        return go_to(f"/stations/{job.station_id}?job={job.id}")
    if job.state != "succeeded":
        name = headline(visit.context, visit.caller, job).name
        return visit.page("job.html", job=job, name=name, now=visit.context.clock())
    result = control.get_result_json(visit.context, visit.caller, job_id)
    name, report = _made(visit, study_texts.named_report, study, result)
    return visit.page("result.html", job=job, name=name, report=Markup(report))


@router.post("/jobs/{job_id}/cancel")
def cancel(visit: TheVisit, job_id: IdPath) -> Response:
    control.cancel_job(visit.context, visit.caller, job_id)
    return go_to(f"/jobs/{job_id}")


@router.get("/jobs/{job_id}/tables")
def tables(visit: TheVisit, job_id: IdPath, format: DownloadFormat, table: str | None = None) -> Response:
    return attachment(download_result(visit.context, visit.caller, job_id, format, table))


@router.get("/jobs/{job_id}/result.{extension}")
def result_file(visit: TheVisit, job_id: IdPath, extension: str) -> Response:
    study = _study_of(visit, job_id)
    text, name = (
        control.get_result_json(visit.context, visit.caller, job_id),
        f"{study.name}-{job_id}.{extension}",
    )
    if extension == "json":
        return attachment(Download(name, "application/json", text.encode()))
    if extension == "html":
        return attachment(Download(name, "text/html", _made(visit, study_texts.saved_report, study, text)))
    raise NotFound("not_found", "A result is offered as json or html.")
