"""Create, change and read stations."""

from app.engines.station.config import Station
from app.errors import Conflict
from app.operations.access.callers import Caller
from app.operations.context import Context
from app.operations.jobs.submission import Submissions
from app.operations.plans.events import replan_after_change
from app.series.kinds import SeriesKind
from app.series.samples import OPEN_END_MS
from app.store import audit, stations
from app.store.series import StoredTracks


class StoredStation(Station):
    id: str


class StationBody(Station):
    id: str | None = None
    """Optional, so that an answer can be edited and sent back. It must be the id in the path."""


def put_station(
    context: Context, caller: Caller, station_id: str, body: StationBody
) -> tuple[StoredStation, bool]:
    """Returns the station, and whether it is new."""
    caller.require("admin", station_id)
    if body.id not in (None, station_id):
        raise Conflict("id_mismatch", f"id: the body says {body.id!r} and the path says {station_id!r}.")
    config = Station(**{name: getattr(body, name) for name in Station.model_fields})
    now = context.clock()
    with Submissions(context) as submissions, context.database.writing() as connection:
        created = stations.add(connection, station_id, config, now)
        record = stations.get(connection, station_id, lock=True)
        if created:
            audit.record(connection, now, caller.label, "station.created", station_id, after=config)
        elif record.config != config:
            prices = StoredTracks(connection, station_id).backwards(SeriesKind.PRICE, OPEN_END_MS)
            if config.currency != record.config.currency and next(prices, None) is not None:
                detail = f"currency: the station has prices stored in {record.config.currency}."
                raise Conflict("currency_in_use", detail)
            stations.replace_config(connection, record, config)
            change = {"before": record.config, "after": config}
            audit.record(connection, now, caller.label, "station.changed", station_id, **change)
            replan_after_change(
                connection, submissions, stations.get(connection, station_id), now, "settings"
            )
    return StoredStation(id=station_id, **dict(config)), created


def get_station(context: Context, caller: Caller, station_id: str) -> StoredStation:
    caller.require("read", station_id)
    with context.database.reading() as connection:
        return StoredStation(id=station_id, **dict(stations.get(connection, station_id).config))


def list_stations(context: Context, caller: Caller) -> list[StoredStation]:
    with context.database.reading() as connection:
        records = stations.list_all(connection)
    return [
        StoredStation(id=record.id, **dict(record.config)) for record in records if caller.sees(record.id)
    ]
