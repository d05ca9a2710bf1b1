"""The form that creates a station or changes its settings."""

from fastapi import Response

from app.api.routing import StationPath
from app.engines.station.config import Station
from app.errors import Conflict, InvalidInput
from app.operations.stations import settings
from app.operations.stations.settings import StationBody
from app.schema import Schema, StationId, parse_data
from app.series.grid import zone_names
from app.web.forms import Draft, Form
from app.web.visit import TheVisit, Visit, go_to, page_router

router = page_router()


class _Named(Schema):
    id: StationId


class _NewStation(Station, _Named):
    """The id comes first."""


_LABELS = {
    "step_seconds": "Length of a step, s",
    "renewable": "Wind or PV plant",
    "renewable.curtailable": "Follows a limit from ISDC",
    "renewable.premium_per_mwh": "Premium per MWh",
    "import_fee_per_mwh": "Import fee per MWh",
    "deviation_cost_per_mwh": "Deviation cost per MWh",
    "end_of_day_soc": "End-of-day SOC",
    "battery.wear_cost_per_mwh": "Wear cost per MWh",
    "battery.max_cycles_per_day": "Most cycles a day",
    "pfr.max_deviation_hz": "Largest deviation, Hz",
    "pfr.revenue_per_droop_day": "Revenue per unit of droop and day",
    "reserves": "Reserve products",
    "reserves.*.max_mw": "Most to offer, MW",
    "reserves.*.power_up_per_mw": "Power up, per MW sold",
    "reserves.*.power_down_per_mw": "Power down, per MW sold",
    "reserves.*.failure_penalty_per_mw_hour": "Failure penalty per MW and hour",
    "tariff.*.price": "Price per MWh",
    "schedule": "Timetable",
    "schedule.day_ahead_at": "Plan tomorrow at",
    "schedule.replan_minutes": "Re-plan every, min",
    "weights": "Weights of the plan",
}
_HINTS = {
    "id": "Letters, digits and dashes. It is part of the API's addresses, and cannot change.",
    "timezone": "Sets the station's day, as in Europe/Berlin.",
    "currency": "Three capitals, as in EUR. Changing it converts no amount.",
    "export_limit_mw": "The most that the plant and the battery together may send to the grid.",
    "import_limit_mw": "With 0, the battery charges from the plant only.",
    "nominal_hz": "Empty for that of the regulation, or else 50.",
    "strategy": "Adaptive, unless you are reproducing the paper.",
    "renewable": "Leave it off for a battery alone.",
    "battery.wear_cost_per_mwh": "On energy charged plus energy discharged.",
    "pfr": "Leave it off if the station provides no droop service.",
    "pfr.droop_max": "The grid operator's cap.",
    "reserves": "A market's preset fills in every field that you leave empty.",
    "reserves.*.name": "Its prices and awards are sent under this name.",
    "reserves.*.response_curve": "A point on each line: the deviation in Hz, then the share of the MW sold.",
    "tariff": "Prices by the local clock, used wherever no price has been sent. Leave it empty on a market.",
    "tariff.*.from": "As in 07:00.",
    "tariff.*.to": "It may be past midnight.",
    "weights": "The defaults suit most stations.",
}


def _form_for(model: type[Station]) -> Form:
    return Form(model, labels=_LABELS, hints=_HINTS, suggestions={"timezone": sorted(zone_names())})


_NEW, _EXISTING = _form_for(_NewStation), _form_for(Station)


@router.get("/new-station")
def new_station(visit: TheVisit) -> Response:
    visit.caller.require("admin")
    return _page(visit, None, _NEW.filled())


@router.get("/stations/{station_id}/settings")
def station_settings(visit: TheVisit, station_id: StationPath) -> Response:
    return _page(
        visit, station_id, _EXISTING.filled(settings.get_station(visit.context, visit.caller, station_id))
    )


@router.post("/new-station")
def create(visit: TheVisit) -> Response:
    visit.caller.require("admin")
    draft = _NEW.submitted(visit.form)
    try:
        body = StationBody(**dict(parse_data(_NewStation, draft.read())))
        station, _ = settings.put_station(visit.context, visit.caller, str(body.id), body, only_if_new=True)
    except (InvalidInput, Conflict) as error:
        draft.refuse(error)
        return _page(visit, None, draft, error.status)
    return go_to(f"/stations/{station.id}")


@router.post("/stations/{station_id}/settings")
def change(visit: TheVisit, station_id: StationPath) -> Response:
    visit.caller.require("admin", station_id)
    settings.get_station(visit.context, visit.caller, station_id)
    draft = _EXISTING.submitted(visit.form)
    try:
        settings.put_station(visit.context, visit.caller, station_id, parse_data(StationBody, draft.read()))
    except (InvalidInput, Conflict) as error:
        draft.refuse(error)
        return _page(visit, station_id, draft, error.status)
    return go_to(f"/stations/{station_id}")


@router.post("/stations/{station_id}/archive")
def archive(visit: TheVisit, station_id: StationPath) -> Response:
    settings.archive_station(visit.context, visit.caller, station_id)
    return go_to("/")


def _page(visit: Visit, station_id: str | None, draft: Draft, status: int = 200) -> Response:
    station = settings.get_station(visit.context, visit.caller, station_id) if station_id else None
    return visit.page("station_setup.html", status, station=station, draft=draft)
