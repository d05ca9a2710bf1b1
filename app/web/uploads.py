"""Upload a file, after a preview of what was understood."""

import re
from contextlib import suppress
from datetime import datetime
from typing import Any

import numpy as np
from fastapi import Response

from app.api.routing import StationPath
from app.engines.station.config import Station
from app.errors import InvalidInput, TooLarge
from app.operations.stations.coverage import kinds_of
from app.operations.stations.ingest import IngestReport, UploadedFile, ingest, preview
from app.operations.stations.settings import get_station
from app.schema import Schema, parse_data, parse_fields
from app.series.files import FileOptions
from app.series.grid import MINUTE_MS, Ints, from_ms, local_moment, with_nulls, zone_names
from app.series.kinds import SeriesKind
from app.series.resample import values_at
from app.series.samples import HOLD_MS, Samples
from app.web import charts
from app.web.charts import Chart, Positions
from app.web.forms import Form
from app.web.visit import TheVisit, page_router

router = page_router()

_MOST_STEPS_DRAWN = 1000


class _Choice(Schema):
    kind: SeriesKind


@router.get("/stations/{station_id}/upload")
def upload_page(visit: TheVisit, station_id: StationPath, kind: str = "") -> Response:
    visit.caller.require("operate", station_id)
    station = get_station(visit.context, visit.caller, station_id)
    draft = _form(station).filled()
    return visit.page("upload.html", station=station, kinds=kinds_of(station), chosen=kind, draft=draft)


@router.post("/stations/{station_id}/upload")
def upload(visit: TheVisit, station_id: StationPath) -> Response:
    """Answers with parts of a page, because a browser forgets the chosen file when it loads a whole one."""
    context, caller = visit.context, visit.caller
    caller.require("operate", station_id)
    station = get_station(context, caller, station_id)
    draft = _form(station).submitted(visit.form)
    shown: dict[str, Any] = {"station_id": station_id, "draft": draft, "error": None, "chart": None}
    try:
        options = parse_data(FileOptions, _in_local_time(draft.read(), station))
        kind, file = (
            parse_fields(_Choice, kind=visit.field("kind")).kind,
            UploadedFile(visit.file("file"), options),
        )
        if visit.field("action") == "store":
            shown["report"] = ingest(context, caller, station_id, kind, file)
        else:
            shown["report"], samples = preview(context, caller, station_id, kind, file)
            shown["chart"] = _chart(station, shown["report"], samples) if len(samples) else None
    except (InvalidInput, TooLarge) as error:
        draft.refuse(error)
        shown["error"] = error
    return visit.page("upload_report.html", **shown)


def _form(station: Station) -> Form:
    hints = {
        "unit": f"Such as kW, % or {station.currency}/kWh. It overrides the file's.",
        "timezone": f"Of times with no offset. The default is the header's, or else {station.timezone}.",
        "issued_at": "When this version became known, in the station's time. The default is now.",
        "where": "As in Area=NO1. One on each line.",
    }
    return Form(FileOptions, hints=hints, suggestions={"timezone": sorted(zone_names())})


def _in_local_time(options: dict[str, Any], station: Station) -> dict[str, Any]:
    if re.fullmatch(r"[\d-]{10}[ T][\d:]{5,8}", text := options.get("issued_at", "")):
        with suppress(ValueError, OverflowError):
            typed = datetime.fromisoformat(text)
            return options | {"issued_at": local_moment(typed.date(), typed.time(), station.zone)}
    return options


def _chart(station: Station, report: IngestReport, samples: Samples) -> Chart:
    """Each value, or for a long file the range within each step, so that a spike still shows."""
    if report.kind.is_measured:
        samples = samples.held()
    elif report.end is None:
        until_next = np.diff(samples.time, append=samples.time[-1] + HOLD_MS)
        samples = Samples.of(
            samples.time, samples.value, np.where(samples.duration, samples.duration, until_next)
        )
    edges = np.union1d(samples.time, samples.end)
    is_each = len(edges) <= _MOST_STEPS_DRAWN and not (edges % MINUTE_MS).any()
    if not is_each:
        minutes = (edges[-1] - edges[0]) // (_MOST_STEPS_DRAWN * MINUTE_MS) + 1
        step_ms = minutes * MINUTE_MS
        edges = np.arange(edges[0] - edges[0] % MINUTE_MS, edges[-1] + step_ms, step_ms)

    traces = [charts.step("Value" if is_each else "Highest", _extremes(samples, edges, np.fmax), charts.BLUE)]
    traces += [] if is_each else [charts.step("Lowest", _extremes(samples, edges, np.fmin), charts.SKY)]
    times: Positions = [station.local(from_ms(edge)) for edge in edges]
    note = "" if is_each else f"The range of the values in each {minutes} min."
    return Chart("As it would be stored", times, "Local time", report.unit, traces, note, decimals=3)


def _extremes(spans: Samples, edges_ms: Ints, pick: np.ufunc) -> list[float | None]:
    """Of the value that holds as each step begins, and those that start within it."""
    extremes = values_at(spans, edges_ms[:-1])
    pick.at(extremes, np.searchsorted(edges_ms[:-1], spans.time, side="right") - 1, spans.value)
    return with_nulls(extremes)
