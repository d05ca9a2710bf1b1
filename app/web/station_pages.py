"""The overview, a station's day, and what an operator can do from it."""

import contextlib
from datetime import UTC, date, datetime, time, timedelta
from typing import Annotated, Any
from urllib.parse import urlencode

from fastapi import Response
from pydantic import Field, NaiveDatetime

from app.api.downloads import attachment
from app.api.routing import StationPath
from app.engines.station.config import Station
from app.errors import Conflict, InvalidInput, NotFound
from app.operations.downloads import DownloadFormat, download_offers, download_plan
from app.operations.jobs.control import get_job
from app.operations.plans import holds
from app.operations.plans.offers import get_offers
from app.operations.plans.requests import DayAheadRequest, HourAheadRequest, request_plan
from app.operations.plans.versions import get_plan, list_plans
from app.operations.stations.alarms import list_alarms
from app.operations.stations.commissioning import get_commissioning
from app.operations.stations.series import read_series
from app.operations.stations.settings import get_station, list_stations
from app.operations.stations.settlement import get_day
from app.operations.stations.status import OF_TELEMETRY, get_status, list_statuses
from app.schema import ClockTime, Day, Moment, NonNegative, Number, Schema, Text, parse_data, parse_fields
from app.series.samples import HOLD_MS
from app.web.day_axis import DayAxis
from app.web.day_charts import DayCharts, kinds_to_draw
from app.web.forms import Form
from app.web.money_tables import revenue_rows, station_rows
from app.web.visit import TheVisit, Visit, go_to, page_router

router = page_router()


class _HoldEntry(Schema):
    power_mw: Number
    """Discharge is positive."""
    droop_coefficient: NonNegative | None = None
    """Empty keeps the plan's."""
    minutes: Annotated[float, Field(gt=0, le=60 * 24 * 366, title="For how many minutes")]
    reason: Text | None = None
    """Shown on the charts, with your name."""
    start_time: ClockTime | None = None
    """By the station's clock, as in 14:30. Empty starts now."""
    start_day: Day | None = None
    """Empty for today."""

    def start(self, station: Station, now: datetime) -> datetime | None:
        """None is now. A slip must neither start the hold at once nor move it by an hour."""
        if self.start_time is None:
            if self.start_day not in (None, station.date_of(now)):
                raise InvalidInput("invalid_input", "start_time: a hold on another day needs one.")
            return None
        day = self.start_day or station.date_of(now)
        local = datetime.combine(day, time.fromisoformat(self.start_time), station.zone)
        if local.utcoffset() != local.replace(fold=1).utcoffset():
            raise InvalidInput("invalid_input", "start_time: the clock change skips or repeats this time.")
        if (since := local.astimezone(UTC)) <= now:
            raise InvalidInput("invalid_input", "start_time: this has passed. Leave it empty to start now.")
        return since


class _LaterHold(Schema):
    since: Moment | None


_HOLD_FORM, _HOLD_WITHOUT_DROOP = Form(_HoldEntry), Form(_HoldEntry, leave_out={"droop_coefficient"})


@router.get("/")
def overview(visit: TheVisit) -> Response:
    asking = (visit.context, visit.caller)
    stations = {station.id: station for station in list_stations(*asking)}
    listed = [status for status in list_statuses(*asking) if status.station_id in stations]
    statuses = [(status, get_commissioning(*asking, status)) for status in listed]
    return visit.page(
        "overview.html",
        statuses=sorted(statuses, key=lambda pair: pair[1] is not None),
        stations=stations,
        archived=list_stations(*asking, archived=True),
    )


@router.get("/stations/{station_id}")
def station_day(
    visit: TheVisit,
    station_id: StationPath,
    date: Day | None = None,
    job: str | None = None,
    start: NaiveDatetime | None = None,
    end: NaiveDatetime | None = None,
) -> Response:
    started = None
    with contextlib.suppress(NotFound):
        started = get_job(visit.context, visit.caller, job) if job and job.isalnum() else None
    return _day_page(visit, station_id, date, (start, end), job=started)


def _day_page(
    visit: Visit,
    station_id: str,
    chosen: date | None,
    zoom: tuple[datetime | None, datetime | None] = (None, None),
    http_status: int = 200,
    **shown: Any,
) -> Response:
    asking = (visit.context, visit.caller, station_id)
    station, status = get_station(*asking), get_status(*asking)
    if any(alarm.id is None and alarm.severity != "info" for alarm in status.alarms):
        # Listing stores a new alarm, so that it can be acknowledged at once.
        list_alarms(*asking, standing=True)
        status = get_status(*asking)
    day, plan = chosen or status.at.date(), None
    with contextlib.suppress(NotFound):
        plan = get_plan(*asking, day)
    lived = get_day(*asking, day)
    axis = DayAxis.of(lived.station, day, status.at, *zoom)
    span = (axis.start - timedelta(milliseconds=HOLD_MS), min(axis.end + timedelta(seconds=1), axis.grid.end))
    series = {kind: read_series(*asking, kind, *span, None).samples for kind in kinds_to_draw(axis)}
    is_today, settlement = day == status.at.date(), lived.settlement
    standing = {alarm.code for alarm in status.alarms if alarm.severity != "info" and is_today}
    columns = [settlement.day_ahead, settlement.planned, settlement.actual]
    values = {
        "station": station,
        "status": status,
        "commissioning": get_commissioning(visit.context, visit.caller, status),
        "day": day,
        "is_today": is_today,
        "one_day": timedelta(days=1),
        "plan": plan,
        "plan_notes": [w for w in plan.warnings if w.code not in OF_TELEMETRY | standing] if plan else [],
        "versions": list_plans(*asking, day),
        "offers": get_offers(*asking, day).offers,
        "lived": lived,
        "revenue": revenue_rows(lived.station, columns),
        "whole_station": station_rows(columns) if lived.station.renewable else [],
        "charts": DayCharts(axis, lived, plan, series).all(),
        "zooms": _zooms(axis, day, is_today),
        "job": None,
        "refusal": None,
        "hold_draft": _hold_form(visit, station_id).filled({"power_mw": 0, "minutes": 60}),
    }
    return visit.page("station_day.html", http_status, **values | shown)


def _zooms(axis: DayAxis, day: date, is_today: bool) -> list[tuple[str, str, bool]]:
    """Each link's label and query, and whether it is what is shown. A phone has no other way to zoom."""
    midnight, quarter = datetime.combine(day, time(), axis.start.tzinfo), timedelta(hours=6)
    spans = {
        f"{6 * n}-{6 * n + 6} h": (midnight + n * quarter, midnight + (n + 1) * quarter) for n in range(4)
    }
    if is_today:
        soon = axis.station.step_end(axis.now)
        spans["Last hour"] = (soon - timedelta(hours=1) - axis.grid.step, soon)
    dated = {} if is_today else {"date": day}
    return [("Whole day", urlencode(dated), not axis.is_zoomed)] + [
        (
            label,
            urlencode({"date": day, "start": axis.label(start), "end": axis.label(end)}),
            (start, end) == (axis.start, axis.end),
        )
        for label, (start, end) in spans.items()
    ]


def _hold_form(visit: Visit, station_id: str) -> Form:
    return _HOLD_FORM if get_station(visit.context, visit.caller, station_id).pfr else _HOLD_WITHOUT_DROOP


@router.get("/stations/{station_id}/plan")
def plan_file(visit: TheVisit, station_id: StationPath, date: Day, format: DownloadFormat) -> Response:
    return attachment(download_plan(get_plan(visit.context, visit.caller, station_id, date), format))


@router.get("/stations/{station_id}/offers")
def offers_file(visit: TheVisit, station_id: StationPath, date: Day) -> Response:
    return attachment(download_offers(get_offers(visit.context, visit.caller, station_id, date), "csv"))


@router.post("/stations/{station_id}/day-ahead")
def plan_day(visit: TheVisit, station_id: StationPath) -> Response:
    request = parse_fields(DayAheadRequest, date=visit.field("date"))
    return _plan(visit, station_id, request, request.date)


@router.post("/stations/{station_id}/hour-ahead")
def replan(visit: TheVisit, station_id: StationPath) -> Response:
    return _plan(visit, station_id, HourAheadRequest(), None)


def _plan(
    visit: Visit, station_id: str, request: DayAheadRequest | HourAheadRequest, day: date | None
) -> Response:
    try:
        job = request_plan(visit.context, visit.caller, station_id, request)
    except Conflict as error:
        return _day_page(visit, station_id, day, http_status=error.status, refusal=error)
    return go_to(f"/stations/{station_id}?{f'date={day}&' if day else ''}job={job.id}")


@router.post("/stations/{station_id}/hold")
def hold(visit: TheVisit, station_id: StationPath) -> Response:
    visit.caller.require("operate", station_id)
    draft = _hold_form(visit, station_id).submitted(visit.form)
    station, now = get_station(visit.context, visit.caller, station_id), visit.context.clock()
    try:
        entry = parse_data(_HoldEntry, draft.read())
        since, orders = (
            entry.start(station, now),
            entry.model_dump(include=set(holds.HoldRequest.model_fields)),
        )
        until = (since or now) + timedelta(minutes=entry.minutes)
        request = parse_fields(holds.HoldRequest, since=since, until=until, **orders)
        holds.put_hold(visit.context, visit.caller, station_id, request)
    except (InvalidInput, Conflict) as error:
        draft.refuse(error)
        return _day_page(visit, station_id, None, http_status=error.status, hold_draft=draft)
    day = station.date_of(since or now)
    return go_to(f"/stations/{station_id}{'' if day == station.date_of(now) else f'?date={day}'}")


@router.post("/stations/{station_id}/release")
def release(visit: TheVisit, station_id: StationPath) -> Response:
    since = parse_fields(_LaterHold, since=visit.field("since")).since
    holds.release_hold(visit.context, visit.caller, station_id, since)
    return go_to(f"/stations/{station_id}")
