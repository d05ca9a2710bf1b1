"""Stations, their status, their settlement and their holds."""

from typing import Annotated

from fastapi import Body, Response

from app.api.routing import StationPath, TheCaller, TheContext, api_router
from app.engines.station.accounts.settlement import Settlement
from app.engines.station.orders.timeline import Hold
from app.engines.station.synthetic import synthetic_station
from app.operations.plans import holds
from app.operations.stations import settings, settlement, status
from app.schema import Day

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
def list_stations(context: TheContext, caller: TheCaller) -> list[settings.StoredStation]:
    """The stations that the key may see."""
    return settings.list_stations(context, caller)


@router.get("/stations/{station_id}/status")
def get_status(context: TheContext, caller: TheCaller, station_id: StationPath) -> status.StationStatus:
    """The setpoint, the age of the plan and the data, the next runs, and alarms."""
    return status.get_status(context, caller, station_id)


@router.get("/stations/{station_id}/settlement")
def get_settlement(
    context: TheContext, caller: TheCaller, station_id: StationPath, date: Day | None = None
) -> Settlement:
    """What the day really earned by its telemetry, beside what was planned. `date` defaults to today."""
    return settlement.get_settlement(context, caller, station_id, date)


@router.put("/stations/{station_id}/hold")
def put_hold(
    context: TheContext,
    caller: TheCaller,
    station_id: StationPath,
    body: Annotated[holds.HoldRequest, Body(examples=[_HOLD_EXAMPLE])],
) -> Hold:
    """Override the plan with a fixed power and droop, from now until the given time."""
    return holds.put_hold(context, caller, station_id, body)


@router.get("/stations/{station_id}/hold")
def get_hold(context: TheContext, caller: TheCaller, station_id: StationPath) -> Hold:
    return holds.get_hold(context, caller, station_id)


@router.delete("/stations/{station_id}/hold", status_code=204)
def release_hold(context: TheContext, caller: TheCaller, station_id: StationPath) -> None:
    """Return to the plan, and correct it for the SOC that the hold has left."""
    holds.release_hold(context, caller, station_id)
