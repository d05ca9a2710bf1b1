"""Start studies, follow them, and read their results."""

from fastapi import Response

from app.api.downloads import attachment
from app.api.routing import IdPath
from app.engines.studies.registry import find_study
from app.errors import NotFound
from app.operations.downloads import Download, DownloadFormat, download_result
from app.operations.jobs import control
from app.operations.jobs.studies import list_study_jobs, start_study
from app.operations.stations.settings import list_stations
from app.schema import parse_data
from app.series.json_text import load_json
from app.web.reports import describe, standalone_page
from app.web.visit import TheVisit, go_to, page_router

router = page_router()


@router.get("/studies")
def studies(visit: TheVisit) -> Response:
    context, caller = visit.context, visit.caller
    return visit.page(
        "studies.html",
        studies=context.studies.values(),
        jobs=list_study_jobs(context, caller, 30),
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
    study = find_study(visit.context.studies, kind)
    match visit.field("source"):
        case "example":
            case = study.example()
        case "station":
            fields = {name: visit.field(name) for name in ("station_id", "first_day", "last_day")}
            case = parse_data(study.case_type, fields)
        case _:
            case = parse_data(
                study.case_type, load_json(visit.file("case", visit.context.settings.max_case_mb))
            )
    return go_to(f"/jobs/{start_study(visit.context, visit.caller, kind, case).id}")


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
