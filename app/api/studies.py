"""A route for each kind of study in the registry."""

from typing import Annotated, Any

from fastapi import APIRouter, Body
from pydantic import WrapValidator

from app.api.job_answers import TheJobStart
from app.api.routing import TheContext, api_router
from app.engines.studies.registry import Studies, find_study
from app.engines.studies.study import Study
from app.operations.jobs.studies import start_study
from app.schema import Schema
from app.store.jobs import Job

# Unlike `SkipValidation`, this keeps the case's name in the schema, which generated clients use.
_AS_SENT = WrapValidator(lambda case, _: case)


class StudyKind(Schema):
    kind: str
    summary: str


def studies_router(studies: Studies) -> APIRouter:
    router = api_router("Studies")

    @router.get("/studies")
    def list_studies(context: TheContext) -> list[StudyKind]:
        return [StudyKind(kind=study.name, summary=study.summary) for study in context.studies.values()]

    for study in studies.values():
        _add_route(router, study)

    @router.post("/studies/{kind}", include_in_schema=False)
    def unknown_study(context: TheContext, _: TheJobStart, kind: str) -> None:
        find_study(context.studies, kind)

    return router


def _add_route(router: APIRouter, study: Study[Any, Any]) -> None:
    async def start_case(start: TheJobStart, case: bytes) -> Job:
        return await start.answer(
            lambda context, caller, key: start_study(context, caller, study.name, case, key)
        )

    example = study.example().model_dump(mode="json", exclude_unset=True)
    # The type is for the schema. The case arrives as it was sent, and the operation checks it.
    start_case.__annotations__["case"] = Annotated[study.case_type, _AS_SENT, Body(examples=[example])]
    router.add_api_route(
        f"/studies/{study.name}",
        start_case,
        methods=["POST"],
        status_code=202,
        name=f"start_{study.name.replace('-', '_')}",
        description=f"{study.summary} The job's result is a `{study.result_type.__name__}`.",
    )
