"""Stations, their status, their settlement and earnings, and their holds."""

from typing import Annotated

from fastapi import Body, Query, Response

from app.api.downloads import FILE_RESPONSES, Format, TableName, attachment, file_format
from app.api.routing import IdPath, QueryMoment, StationPath, TheCaller, TheContext, api_router
from app.engines.station.accounts.settlement import Settlement
from app.engines.station.orders.timeline import Hold
from app.engines.station.synthetic import synthetic_station
from app.operations.downloads import download_earnings
from app.operations.plans import holds
from app.operations.stations import alarms, earnings, settings, settlement, status
from app.schema import Day
from app.store.alarms import AlarmRecord

router = api_router("Stations")

_STATION_EXAMPLE = synthetic_station().model_dump(mode="json", exclude_defaults=True)
_HOLD_EXAMPLE = {"power_mw": 0, "until": "2099-01-01T00:00:00+08:00", "reason": "Inspection"}


@router.put("/stations/{station_id}", responses={201: {"model": settings.StoredStation}})
def put_station(
    context: TheContext,
    caller: TheCaller,
    station_id: StationPath,
    body: Annotated[settings.StationBody, Body(examples=[_STATION_EXAMPLE])],
    response: Response,
) -> settings.StoredStation:
    """Create a station, or replace its settings. A change re-plans the rest of today."""
    station, created = settings.put_station(context, caller, station_id, body)
    response.status_code = 201 if created else 200
    return station


@router.get("/stations/{station_id}")
def get_station(context: TheContext, caller: TheCaller, station_id: StationPath) -> settings.StoredStation:
    return settings.get_station(context, caller, station_id)


@router.get("/stations")
def list_stations(
    context: TheContext, caller: TheCaller, archived: bool = False
) -> list[settings.StoredStation]:
    """The stations that the key may see: those in service, or else the archived ones."""
    return settings.list_stations(context, caller, archived=archived)


@router.delete("/stations/{station_id}", status_code=204)
def archive_station(context: TheContext, caller: TheCaller, station_id: StationPath) -> None:
    """Archive a station. It gets no more runs, orders or alarms, and its history stays."""
    settings.archive_station(context, caller, station_id)


@router.get("/stations/{station_id}/status")
def get_status(context: TheContext, caller: TheCaller, station_id: StationPath) -> status.StationStatus:
    """The setpoint, the age of the plan and the data, the next runs, and alarms."""
    return status.get_status(context, caller, station_id)


@router.get("/stations/{station_id}/alarms")
def list_alarms(
    context: TheContext,
    caller: TheCaller,
    station_id: StationPath,
    standing: bool | None = None,
    cleared_before: QueryMoment | None = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> list[AlarmRecord]:
    """Every standing alarm, worst first, and then up to `limit` past ones. `standing` keeps one sort."""
    return alarms.list_alarms(context, caller, station_id, standing, cleared_before, limit)


@router.post("/stations/{station_id}/alarms/{alarm_id}/acknowledge")
def acknowledge_alarm(
    context: TheContext, caller: TheCaller, station_id: StationPath, alarm_id: IdPath
) -> AlarmRecord:
    """Record who has seen an alarm. It stands until its cause has gone."""
    return alarms.acknowledge(context, caller, station_id, alarm_id)


@router.get("/stations/{station_id}/settlement")
def get_settlement(
    context: TheContext, caller: TheCaller, station_id: StationPath, date: Day | None = None
) -> Settlement:
    """What the day really earned by its telemetry, beside what was planned. `date` defaults to today."""
    return settlement.get_settlement(context, caller, station_id, date)


@router.get("/stations/{station_id}/earnings", response_model=earnings.Earnings, responses=FILE_RESPONSES)
def get_earnings(
    context: TheContext,
    caller: TheCaller,
    station_id: StationPath,
    first_day: Day | None = None,
    last_day: Day | None = None,
    format: Format = "json",
    table: TableName = None,
) -> earnings.Earnings | Response:
    """What a range of days earned, in total and by day. The default is the last 30 days, up to today."""
    chosen = file_format(format, table)
    found = earnings.get_earnings(context, caller, station_id, first_day, last_day)
    return attachment(download_earnings(found, chosen, table)) if chosen else found


@router.put("/stations/{station_id}/hold")
def put_hold(
    context: TheContext,
    caller: TheCaller,
    station_id: StationPath,
    body: Annotated[holds.HoldRequest, Body(examples=[_HOLD_EXAMPLE])],
) -> Hold:
    """Override the plan with a fixed power and droop, from now or from `since`, until the given time."""
    return holds.put_hold(context, caller, station_id, body)


@router.get("/stations/{station_id}/hold")
def get_hold(context: TheContext, caller: TheCaller, station_id: StationPath) -> Hold:
    return holds.get_hold(context, caller, station_id)


@router.delete("/stations/{station_id}/hold", status_code=204)
def release_hold(
    context: TheContext, caller: TheCaller, station_id: StationPath, since: QueryMoment | None = None
) -> None:
    """Return to the plan, and correct it for the SOC that the hold has left. `since` cancels a later hold."""
    holds.release_hold(context, caller, station_id, since)
