"""Upload and read series."""

import io
import math
from datetime import datetime
from typing import Annotated, Any

from fastapi import Path, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic_core import to_json
from starlette.datastructures import UploadFile

from app.api.downloads import FILE_RESPONSES, Format, attachment
from app.api.routing import QueryMoment, StationPath, TheCaller, TheContext, api_router
from app.errors import InvalidInput
from app.operations.downloads import download_series
from app.operations.stations.ingest import IngestReport, UploadedFile, ingest
from app.operations.stations.retraction import Retraction, retract
from app.operations.stations.series import StoredSeries, read_series, span_end
from app.schema import Schema
from app.series.files import FileOptions
from app.series.grid import from_ms
from app.series.kinds import SeriesKind

router = api_router("Series")

_FILE = {"type": "string", "format": "binary"}
_UPLOAD_BODY = {
    "required": True,
    "content": {
        "application/json": {
            "schema": {"$ref": "#/components/schemas/SeriesBody"},
            "example": {"start": "2025-01-04T00:00:00+08:00", "step_seconds": 3600, "values": [8.0] * 24},
        },
        "text/csv": {"schema": {"type": "string"}, "example": "time,mw\n2025-01-04T00:00:00+08:00,8.0\n"},
        "application/octet-stream": {"schema": _FILE},
        "multipart/form-data": {
            "schema": {"type": "object", "properties": {"file": _FILE}, "required": ["file"]}
        },
    },
}


class UploadQuery(FileOptions):
    issued_at: QueryMoment | None = None
    """When this version became known. The default is the time of arrival."""
    dry_run: bool = False
    """Report what was understood, and store nothing."""


class SeriesPoint(Schema):
    time: datetime
    value: float
    end: datetime | None = None
    """For prices, forecasts and limits. Null for a limit that stands until it is changed."""
    sigma: float | None = None


class SeriesAnswer(Schema):
    kind: SeriesKind
    unit: str
    points: list[SeriesPoint]


@router.post("/stations/{station_id}/series/{kind}", openapi_extra={"requestBody": _UPLOAD_BODY})
async def upload_series(
    context: TheContext,
    caller: TheCaller,
    station_id: StationPath,
    kind: Annotated[SeriesKind, Path(openapi_examples={"forecast": {"value": "renewable_forecast"}})],
    query: Annotated[UploadQuery, Query()],
    request: Request,
) -> IngestReport:
    """Store values, as JSON or as a file. What is already known is left as it is, so a retry is harmless.

    The example is a `renewable_forecast`.
    """
    caller.require("operate", station_id)
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    content = await (_only_file(request) if media_type == "multipart/form-data" else _body(request))
    upload = UploadedFile(content, FileOptions(**query.model_dump(exclude={"dry_run"})))
    return await run_in_threadpool(ingest, context, caller, station_id, kind, upload, dry_run=query.dry_run)


@router.get("/stations/{station_id}/series/{kind}", response_model=SeriesAnswer, responses=FILE_RESPONSES)
def get_series(
    context: TheContext,
    caller: TheCaller,
    station_id: StationPath,
    kind: SeriesKind,
    start: QueryMoment | None = None,
    end: QueryMoment | None = None,
    as_of: QueryMoment | None = None,
    format: Format = "json",
) -> Response:
    """The newest version of each value from `start` up to `end`, or the version known at `as_of`."""
    series = read_series(context, caller, station_id, kind, start, end, as_of)
    if format != "json":
        return attachment(download_series(station_id, series, format))
    answer = {"kind": kind, "unit": series.unit, "points": _points(series)}
    return Response(to_json(answer), media_type="application/json")


@router.delete("/stations/{station_id}/series/{kind}")
def retract_series(
    context: TheContext,
    caller: TheCaller,
    station_id: StationPath,
    kind: SeriesKind,
    start: QueryMoment,
    end: QueryMoment,
) -> Retraction:
    """Take back the values from `start` up to `end`, as a new version. `as_of` still shows them."""
    return retract(context, caller, station_id, kind, start, end)


async def _body(request: Request) -> bytes:
    """`request.body()` would hold a large file twice: in pieces, and joined."""
    body = io.BytesIO()
    async for piece in request.stream():
        body.write(piece)
    return body.getvalue()


async def _only_file(request: Request) -> bytes:
    async with request.form() as form:
        parts = [part for _, part in form.multi_items()]
        if len(parts) != 1 or not isinstance(parts[0], UploadFile):
            raise InvalidInput("invalid_input", "The form must hold one file. Options go in the query.")
        return await parts[0].read()


def _points(series: StoredSeries) -> list[dict[str, Any]]:
    """Plain dictionaries, because a model for each of a million points is too slow."""
    samples, zone = series.samples, series.station.zone
    points: list[dict[str, Any]] = [
        {"time": from_ms(time).astimezone(zone), "value": value}
        for time, value in zip(samples.time.tolist(), samples.value.tolist(), strict=True)
    ]
    if not series.kind.is_measured:
        for point, end_ms, sigma in zip(points, samples.end.tolist(), samples.sigma.tolist(), strict=True):
            end = span_end(end_ms)
            point["end"] = end and end.astimezone(zone)
            if not math.isnan(sigma):
                point["sigma"] = sigma
    return points
