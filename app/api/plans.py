"""Planning, plans, and the setpoint that follows from them."""

from typing import Annotated

from fastapi import Body, Response

from app.api.downloads import FILE_RESPONSES, Format, TableName, attachment, file_format
from app.api.job_answers import TheJobStart
from app.api.routing import IdPath, QueryMoment, StationPath, TheCaller, TheContext, api_router
from app.operations.downloads import download_offers, download_plan
from app.operations.plans import offers, polls, setpoint, versions
from app.operations.plans.requests import DayAheadRequest, HourAheadRequest, request_plan
from app.schema import Day
from app.store.jobs import Job
from app.store.plans import PlanSummary

router = api_router("Plans")


# A poll with no query does not get as far as these two: `QuickPolls` answers it.
@router.get("/stations/{station_id}/setpoint")
def get_setpoint(
    context: TheContext, caller: TheCaller, station_id: StationPath, at: QueryMoment | None = None
) -> setpoint.Setpoint:
    """What power now, and what droop? There is always an answer. `at` defaults to now."""
    return polls.answer_for(context, caller, station_id, at)


@router.get("/stations/{station_id}/droop")
def get_droop(
    context: TheContext, caller: TheCaller, station_id: StationPath, at: QueryMoment | None = None
) -> setpoint.Droop:
    """The setpoint without its power."""
    return setpoint.droop_of(polls.answer_for(context, caller, station_id, at))


@router.post("/stations/{station_id}/day-ahead", status_code=202)
async def plan_day_ahead(
    start: TheJobStart,
    station_id: StationPath,
    body: Annotated[DayAheadRequest, Body(examples=[{"date": "2025-01-04", "initial_soc": 0.5}])],
) -> Job:
    """Choose a day's droop coefficient and power. The job's result is the plan."""
    return await start.answer(
        lambda context, caller, key: request_plan(context, caller, station_id, body, key)
    )


@router.post("/stations/{station_id}/hour-ahead", status_code=202)
async def plan_hour_ahead(
    start: TheJobStart,
    station_id: StationPath,
    body: Annotated[HourAheadRequest | None, Body(examples=[{}])] = None,
) -> Job:
    """Correct the rest of the day. A day with no day-ahead plan gets a holding plan."""
    request = body or HourAheadRequest()
    return await start.answer(
        lambda context, caller, key: request_plan(context, caller, station_id, request, key)
    )


@router.get("/stations/{station_id}/plan", response_model=versions.Plan, responses=FILE_RESPONSES)
def get_plan(
    context: TheContext,
    caller: TheCaller,
    station_id: StationPath,
    date: Day | None = None,
    format: Format = "json",
    table: TableName = None,
) -> versions.Plan | Response:
    """The plan in force: each step from the newest version that covers it. `date` defaults to today."""
    as_file, plan = file_format(format, table), versions.get_plan(context, caller, station_id, date)
    return attachment(download_plan(plan, as_file, table)) if as_file else plan


@router.get("/stations/{station_id}/offers", response_model=offers.Offers, responses=FILE_RESPONSES)
def get_offers(
    context: TheContext,
    caller: TheCaller,
    station_id: StationPath,
    date: Day | None = None,
    format: Format = "json",
) -> offers.Offers | Response:
    """Reserve offers, each with the least price that it is worth. `date` defaults to tomorrow."""
    found = offers.get_offers(context, caller, station_id, date)
    return found if format == "json" else attachment(download_offers(found, format))


@router.get("/stations/{station_id}/plans")
def list_plans(
    context: TheContext, caller: TheCaller, station_id: StationPath, date: Day | None = None
) -> list[PlanSummary]:
    """A day's versions, oldest first. `date` defaults to today."""
    return versions.list_plans(context, caller, station_id, date)


@router.get(
    "/stations/{station_id}/plans/{plan_id}", response_model=versions.PlanWithInputs, responses=FILE_RESPONSES
)
def get_plan_version(
    context: TheContext,
    caller: TheCaller,
    station_id: StationPath,
    plan_id: IdPath,
    format: Format = "json",
    table: TableName = None,
) -> versions.PlanWithInputs | Response:
    """One version as it was made, with everything that it was made from."""
    as_file, plan = (
        file_format(format, table),
        versions.get_plan_version(context, caller, station_id, plan_id),
    )
    return attachment(download_plan(plan, as_file, table)) if as_file else plan
