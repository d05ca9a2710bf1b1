"""How far a new station has come toward following its first plan."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from app.engines.station.scheduling.market_inputs import MarketInputs
from app.operations.access.callers import Caller
from app.operations.context import Context
from app.operations.stations.status import StationStatus
from app.series.grid import with_nulls
from app.series.kinds import SeriesKind
from app.series.view import SeriesView
from app.store import plans, stations
from app.store.series import StoredTracks

_NOT_YET = {
    "no_plan",
    "holding_plan",
    "tomorrow_unplanned",
    "day_ahead_failed",
    "soc_unknown",
    "frequency_unknown",
}


@dataclass(frozen=True)
class Commissioning:
    has_prices: bool
    """With `has_forecast`, for every step that is left of today."""
    has_forecast: bool | None
    """None for a station with no plant."""
    first_plan_from: datetime | None
    awaited_telemetry: list[SeriesKind]

    def explains(self, alarm_code: str) -> bool:
        """Whether the alarm says only that the station is not set up yet."""
        return alarm_code in _NOT_YET


def get_commissioning(context: Context, caller: Caller, status: StationStatus) -> Commissioning | None:
    """None once a plan has taken effect, or if a live battery has none to come: that is a real fault."""
    caller.require("read", status.station_id)
    with context.database.reading() as connection:
        record = stations.get(connection, status.station_id)
        station, today = record.config, status.at.date()
        if record.archived_at or plans.last_planned(connection, record.id, today - timedelta(days=1)):
            return None
        versions = [v for n in (0, 1) for v in plans.of_day(connection, record.id, today + timedelta(days=n))]
        first = min((v.effective_from for v in versions if v.kind != "holding"), default=None)
        if first <= status.at if first else SeriesKind.SOC in status.measurements:
            return None
        start = station.next_boundary(status.at)
        rest = station.day(station.date_of(start)).since(start)
        market = MarketInputs.read(station, SeriesView(StoredTracks(connection, record.id)), rest)
    needed = [SeriesKind.SOC, SeriesKind.BATTERY_POWER] + [SeriesKind.FREQUENCY] * station.answers_frequency
    return Commissioning(
        has_prices=None not in with_nulls(market.price),
        has_forecast=None not in with_nulls(market.forecast_mw) if station.renewable else None,
        first_plan_from=first and station.local(first),
        awaited_telemetry=[kind for kind in needed if kind not in status.measurements],
    )
