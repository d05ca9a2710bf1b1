"""Upload a file, after a preview of what was understood."""

from fastapi import Response

from app.api.routing import StationPath
from app.engines.station.commitments import award_kind, price_kind
from app.errors import InvalidInput, TooLarge
from app.operations.stations.ingest import UploadedFile, ingest
from app.operations.stations.settings import get_station
from app.schema import Schema, parse_fields
from app.series.files import FileOptions
from app.series.kinds import SeriesKind
from app.web.visit import TheVisit, page_router

router = page_router()


class _Choice(Schema):
    kind: SeriesKind


@router.get("/stations/{station_id}/upload")
def upload_page(visit: TheVisit, station_id: StationPath) -> Response:
    visit.caller.require("operate", station_id)
    station = get_station(visit.context, visit.caller, station_id)
    of_reserves = [kind(product.name) for product in station.reserves for kind in (price_kind, award_kind)]
    return visit.page("upload.html", station=station, kinds=[*SeriesKind, *of_reserves])


@router.post("/stations/{station_id}/upload")
def upload(visit: TheVisit, station_id: StationPath) -> Response:
    """Answers with part of a page, because a browser forgets the chosen file when it loads a whole one."""
    visit.caller.require("operate", station_id)
    try:
        kind = parse_fields(_Choice, kind=visit.field("kind")).kind
        options = parse_fields(FileOptions, **{name: visit.field(name) for name in FileOptions.model_fields})
        source, dry_run = UploadedFile(visit.file("file"), options), visit.field("action") != "store"
        report = ingest(visit.context, visit.caller, station_id, kind, source, dry_run=dry_run)
    except (InvalidInput, TooLarge) as error:
        return visit.page("upload_report.html", station_id=station_id, report=None, error=error)
    return visit.page("upload_report.html", station_id=station_id, report=report, error=None)
