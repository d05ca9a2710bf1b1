"""The overview, a station's day, and what an operator can do from it."""

import contextlib
from datetime import timedelta
from typing import Annotated

from fastapi import Response
from pydantic import Field

from app.api.downloads import attachment
from app.api.routing import StationPath
from app.errors import NotFound
from app.operations.downloads import DownloadFormat, download_offers, download_plan
from app.operations.jobs.control import get_job
from app.operations.plans import holds
from app.operations.plans.offers import get_offers
from app.operations.plans.requests import DayAheadRequest, HourAheadRequest, request_plan
from app.operations.plans.versions import get_plan, list_plans
from app.operations.stations.series import read_series
from app.operations.stations.settings import get_station
from app.operations.stations.settlement import get_settlement
from app.operations.stations.status import get_status, list_statuses
from app.schema import Day, Schema, parse_fields
from app.series.kinds import SeriesKind
from app.web.day_charts import day_charts
from app.web.visit import TheVisit, go_to, page_router

router = page_router()


class _Length(Schema):
    minutes: Annotated[float, Field(gt=0, le=60 * 24 * 366)]


@router.get("/")
def overview(visit: TheVisit) -> Response:
    return visit.page("overview.html", statuses=list_statuses(visit.context, visit.caller))


@router.get("/stations/{station_id}")
def station_day(
    visit: TheVisit, station_id: StationPath, date: Day | None = None, job: str | None = None
) -> Response:
    asking = (visit.context, visit.caller, station_id)
    station, status = get_station(*asking), get_status(*asking)
    today = station.date_of(status.at)
    day = date or today
    grid, plan, started = station.day(day), None, None
    with contextlib.suppress(NotFound):
        plan = get_plan(*asking, day)
    with contextlib.suppress(NotFound):
        started = get_job(visit.context, visit.caller, job) if job and job.isalnum() else None
    settlement = get_settlement(*asking, day)
    frequency, forecast = (
        read_series(*asking, kind, grid.start, grid.end, None).samples
        for kind in (SeriesKind.FREQUENCY, SeriesKind.RENEWABLE_FORECAST)
    )
    return visit.page(
        "station_day.html",
        station=station,
        status=status,
        day=day,
        is_today=day == today,
        one_day=timedelta(days=1),
        plan=plan,
        versions=list_plans(*asking, day),
        settlement=settlement,
        charts=day_charts(station, plan, settlement, frequency, forecast),
        job=started,
    )


@router.get("/stations/{station_id}/plan")
def plan_file(visit: TheVisit, station_id: StationPath, date: Day, format: DownloadFormat) -> Response:
    return attachment(download_plan(get_plan(visit.context, visit.caller, station_id, date), format))


@router.get("/stations/{station_id}/offers")
def offers_file(visit: TheVisit, station_id: StationPath, date: Day) -> Response:
    return attachment(download_offers(get_offers(visit.context, visit.caller, station_id, date), "csv"))


@router.post("/stations/{station_id}/day-ahead")
def plan_day(visit: TheVisit, station_id: StationPath) -> Response:
    request = parse_fields(DayAheadRequest, date=visit.field("date"))
    job = request_plan(visit.context, visit.caller, station_id, request)
    return go_to(f"/stations/{station_id}?date={request.date}&job={job.id}")


@router.post("/stations/{station_id}/hour-ahead")
def replan(visit: TheVisit, station_id: StationPath) -> Response:
    job = request_plan(visit.context, visit.caller, station_id, HourAheadRequest())
    return go_to(f"/stations/{station_id}?job={job.id}")


@router.post("/stations/{station_id}/hold")
def hold(visit: TheVisit, station_id: StationPath) -> Response:
    length = timedelta(minutes=parse_fields(_Length, minutes=visit.field("minutes")).minutes)
    fields = {name: visit.field(name) for name in ("power_mw", "droop_coefficient", "reason")}
    request = parse_fields(holds.HoldRequest, until=visit.context.clock() + length, **fields)
    holds.put_hold(visit.context, visit.caller, station_id, request)
    return go_to(f"/stations/{station_id}")


@router.post("/stations/{station_id}/release")
def release(visit: TheVisit, station_id: StationPath) -> Response:
    holds.release_hold(visit.context, visit.caller, station_id)
    return go_to(f"/stations/{station_id}")
