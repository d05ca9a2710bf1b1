"""The form that creates a station or changes its settings."""

from dataclasses import dataclass
from typing import Any

from fastapi import Response

from app.api.routing import StationPath
from app.engines.station.synthetic import synthetic_station
from app.errors import Conflict, InvalidInput, IsdcError
from app.operations.stations.settings import StationBody, get_station, list_stations, put_station
from app.schema import Schema, StationId, parse_data, parse_fields
from app.series.grid import zone_names
from app.web.visit import TheVisit, Visit, go_to, page_router

router = page_router()

_TARIFF_FIELDS = ("from", "to", "price")


@dataclass(frozen=True)
class Input:
    path: str
    label: str
    hint: str = ""
    is_number: bool = True
    choices: tuple[str, ...] = ()


_GROUPS = {
    "Station": [
        Input("name", "Name", is_number=False),
        Input("timezone", "Time zone", "Sets the station's day", is_number=False),
        Input("currency", "Currency", "Three capitals", is_number=False),
        Input("renewable.kind", "Plant", is_number=False, choices=("wind", "pv")),
        Input("renewable.rated_power_mw", "Rated power, MW", "Empty for a battery alone"),
        Input(
            "renewable.curtailable", "Follows a limit from ISDC", is_number=False, choices=("False", "True")
        ),
        Input("renewable.premium_per_mwh", "Premium per MWh"),
        Input("export_limit_mw", "Export limit, MW"),
        Input("import_limit_mw", "Import limit, MW", "0 charges from the plant only"),
        Input("import_fee_per_mwh", "Import fee per MWh"),
    ],
    "Battery": [
        Input("battery.power_mw", "Power, MW"),
        Input("battery.energy_mwh", "Energy, MWh"),
        Input("battery.soc_min", "Lowest SOC", "A fraction, 0 to 1"),
        Input("battery.soc_max", "Highest SOC", "A fraction, 0 to 1"),
        Input("battery.charge_efficiency", "Charge efficiency"),
        Input("battery.discharge_efficiency", "Discharge efficiency"),
        Input("battery.ramp_mw_per_step", "Ramp, MW per step", "Empty for no limit"),
        Input("battery.wear_cost_per_mwh", "Wear cost per MWh", "Charged plus discharged"),
        Input("battery.max_cycles_per_day", "Most cycles a day", "Empty for no cap"),
    ],
    "Frequency regulation": [
        Input("pfr.nominal_hz", "Nominal frequency, Hz"),
        Input("pfr.deadband_hz", "Deadband, Hz"),
        Input("pfr.deadband_mode", "Deadband mode", is_number=False, choices=("offset", "step")),
        Input("pfr.droop_min", "Lowest droop coefficient", "A grid obligation"),
        Input("pfr.droop_max", "Highest droop coefficient", "Empty for no droop service"),
        Input("pfr.fallback_droop", "Fallback droop", "Empty for the last planned"),
        Input("pfr.max_deviation_hz", "Largest deviation, Hz", "Empty to learn it from history"),
        Input("pfr.revenue_per_droop_day", "Revenue per droop per day"),
        Input("pfr.failure_penalty_per_hour", "Penalty per failed hour"),
    ],
    "Planning": [
        Input("strategy", "Strategy", is_number=False, choices=("adaptive", "paper")),
        Input("step_seconds", "Step, seconds", choices=("300", "600", "900", "1800", "3600")),
        Input("schedule.day_ahead_at", "Plan tomorrow at", "Local time, HH:MM", is_number=False),
        Input("schedule.replan_minutes", "Re-plan every, minutes", choices=("15", "30", "60")),
        Input("schedule.lead_minutes", "Re-plan lead, minutes"),
        Input("end_of_day_soc", "End-of-day SOC", "Empty for no target"),
        Input("deviation_cost_per_mwh", "Deviation cost per MWh"),
    ],
}
_INPUTS = [entry for group in _GROUPS.values() for entry in group]


class _NewId(Schema):
    id: StationId


@router.get("/new-station")
def new_station(visit: TheVisit) -> Response:
    visit.caller.require("admin")
    return _form(visit, None, *_as_text({**synthetic_station().model_dump(), "name": ""}))


@router.get("/stations/{station_id}/settings")
def settings(visit: TheVisit, station_id: StationPath) -> Response:
    return _form(
        visit, station_id, *_as_text(get_station(visit.context, visit.caller, station_id).model_dump())
    )


@router.post("/new-station")
def create(visit: TheVisit) -> Response:
    return _save(visit, None)


@router.post("/stations/{station_id}/settings")
def change(visit: TheVisit, station_id: StationPath) -> Response:
    return _save(visit, station_id)


def _save(visit: Visit, station_id: str | None) -> Response:
    context, caller = visit.context, visit.caller
    caller.require("admin", station_id)
    texts = {entry.path: visit.field(entry.path) or "" for entry in _INPUTS} | {"id": visit.field("id") or ""}
    columns = (
        [str(text).strip() for text in visit.form.getlist(f"tariff.{name}")] for name in _TARIFF_FIELDS
    )
    tariff = [dict(zip(_TARIFF_FIELDS, row, strict=True)) for row in zip(*columns, strict=False) if any(row)]
    # Settings that the form does not show stay as they are.
    fields = get_station(context, caller, station_id).model_dump() if station_id else {}
    try:
        chosen_id = station_id or parse_fields(_NewId, id=texts["id"]).id
        if station_id is None and any(known.id == chosen_id for known in list_stations(context, caller)):
            raise Conflict(
                "station_exists", "That id is taken.", {"errors": [{"field": "id", "detail": "Taken"}]}
            )
        for entry in _INPUTS:
            _set(fields, entry, texts[entry.path])
        for group, path in (("renewable", "renewable.rated_power_mw"), ("pfr", "pfr.droop_max")):
            fields[group] = fields[group] if texts[path] else None
        put_station(context, caller, chosen_id, parse_data(StationBody, {**fields, "tariff": tariff}))
    except (InvalidInput, Conflict) as error:
        return _form(visit, station_id, texts, tariff, error)
    return go_to(f"/stations/{chosen_id}")


def _set(fields: dict[str, Any], entry: Input, text: str) -> None:
    group, _, name = entry.path.rpartition(".")
    if group and not fields.get(group):
        fields[group] = {}
    target = fields[group] if group else fields
    if not text:
        target.pop(name, None)
    else:
        target[name] = int(text) if entry.is_number and text in entry.choices else text


def _as_text(fields: dict[str, Any]) -> tuple[dict[str, str], list[dict[str, str]]]:
    def text(value: object) -> str:
        return (
            "" if value is None else str(value).removesuffix(".0") if isinstance(value, float) else str(value)
        )

    flat = fields | {
        f"{g}.{k}": v for g, group in fields.items() if isinstance(group, dict) for k, v in group.items()
    }
    tariff = [{name: text(period[name]) for name in _TARIFF_FIELDS} for period in fields["tariff"]]
    return {entry.path: text(flat.get(entry.path)) for entry in _INPUTS} | {"id": ""}, tariff


def _form(
    visit: Visit,
    station_id: str | None,
    texts: dict[str, str],
    tariff: list[dict[str, str]],
    error: IsdcError | None = None,
) -> Response:
    faults = {fault["field"]: fault["detail"] for fault in error.context.get("errors", [])} if error else {}
    return visit.page(
        "station_setup.html",
        error.status if error else 200,
        station=get_station(visit.context, visit.caller, station_id) if station_id else None,
        groups=_GROUPS,
        texts=texts,
        tariff=tariff,
        zones=sorted(zone_names()),
        error=error,
        faults=faults,
    )
