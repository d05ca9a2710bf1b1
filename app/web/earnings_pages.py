"""What a station earned over a range of days."""

from datetime import date, timedelta

from fastapi import Response

from app.api.downloads import attachment
from app.api.routing import StationPath
from app.errors import InvalidInput
from app.operations.downloads import DownloadFormat, download_earnings
from app.operations.stations.earnings import get_earnings
from app.operations.stations.settings import get_station
from app.schema import Day
from app.web.earnings_view import EarningsView
from app.web.visit import TheVisit, page_router

router = page_router()

_PATIENCE_S = 1.0
"""The page shows what is settled by then, and fills in the rest by itself."""


@router.get("/stations/{station_id}/earnings")
def earnings_page(
    visit: TheVisit, station_id: StationPath, first_day: Day | None = None, last_day: Day | None = None
) -> Response:
    asking = (visit.context, visit.caller, station_id)
    station = get_station(*asking)
    today = station.date_of(visit.context.clock())
    last_day = last_day or max(today, first_day or today)
    first_day = first_day or last_day - timedelta(days=6)
    view, refusal = None, None
    try:
        view = EarningsView(station, get_earnings(*asking, first_day, last_day, _PATIENCE_S))
    except InvalidInput as error:
        refusal = error
    return visit.page(
        "earnings.html",
        refusal.status if refusal else 200,
        station=station,
        today=today,
        first_day=first_day,
        last_day=last_day,
        ranges=_ranges(today),
        view=view,
        fault=dict([refusal.detail.split(": ", 1)]) if refusal else {},
    )


@router.get("/stations/{station_id}/earnings/file")
def earnings_file(
    visit: TheVisit, station_id: StationPath, first_day: Day, last_day: Day, format: DownloadFormat
) -> Response:
    earnings = get_earnings(visit.context, visit.caller, station_id, first_day, last_day)
    return attachment(download_earnings(earnings, format))


def _ranges(today: date) -> dict[str, tuple[date, date]]:
    before_month = today.replace(day=1) - timedelta(days=1)
    return {
        "7 days": (today - timedelta(days=6), today),
        "This month": (today.replace(day=1), today),
        "Last month": (before_month.replace(day=1), before_month),
        "365 days": (today - timedelta(days=364), today),
    }
