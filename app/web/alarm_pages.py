"""A station's alarms, standing and past."""

from fastapi import Response

from app.api.routing import IdPath, QueryMoment, StationPath
from app.operations.stations import alarms
from app.operations.stations.commissioning import get_commissioning
from app.operations.stations.settings import get_station
from app.operations.stations.status import get_status
from app.web.visit import TheVisit, go_to, page_router

router = page_router()

_PAGE_LENGTH = 50


@router.get("/stations/{station_id}/alarms")
def alarm_list(visit: TheVisit, station_id: StationPath, before: QueryMoment | None = None) -> Response:
    asking = (visit.context, visit.caller, station_id)
    standing = alarms.list_alarms(*asking, standing=True)
    past = alarms.list_alarms(*asking, standing=False, cleared_before=before, limit=2 * _PAGE_LENGTH)
    # The next page starts below a time of clearing, so alarms that cleared together stay on one page.
    cut = past[_PAGE_LENGTH - 1].cleared_at if len(past) > _PAGE_LENGTH else None
    shown = [alarm for index, alarm in enumerate(past) if index < _PAGE_LENGTH or alarm.cleared_at == cut]
    status = get_status(*asking)
    return visit.page(
        "alarms.html",
        station=get_station(*asking),
        now=status.at,
        commissioning=get_commissioning(visit.context, visit.caller, status),
        standing=standing,
        past=shown,
        older=cut if len(shown) < len(past) else None,
        is_newest=before is None,
    )


@router.post("/stations/{station_id}/alarms/{alarm_id}/acknowledge")
def acknowledge(visit: TheVisit, station_id: StationPath, alarm_id: IdPath) -> Response:
    alarms.acknowledge(visit.context, visit.caller, station_id, alarm_id)
    pages = {"overview": "/", "day": f"/stations/{station_id}"}
    return go_to(pages.get(visit.field("from") or "", f"/stations/{station_id}/alarms"))
