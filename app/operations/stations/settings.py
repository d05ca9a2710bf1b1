"""Create, change and read stations."""

from datetime import datetime
from operator import not_
from typing import Self

from pydantic import Field
from sqlalchemy import Connection

from app.engines.station.commitments import award_kind, sold
from app.engines.station.config import Station
from app.engines.station.plausibility import settings_warnings
from app.errors import Conflict
from app.operations.access.callers import Caller
from app.operations.context import Context
from app.operations.jobs.submission import Submissions
from app.operations.plans.events import replan_after_change
from app.operations.stations.review import clear_alarms
from app.schema import Notice
from app.series.grid import from_ms, to_ms
from app.series.kinds import SeriesKind
from app.series.samples import OPEN_END_MS
from app.series.view import SeriesView
from app.store import audit, holds, stations
from app.store.series import StoredTracks
from app.store.stations import StationRecord


class StoredStation(Station):
    id: str
    archived_at: datetime | None = Field(default=None, exclude_if=not_)
    """Left out for a station in service."""
    warnings: list[Notice] = Field(default_factory=list, exclude_if=not_)
    """Settings that look like a slip of the unit. Left out if there are none."""

    @classmethod
    def of(cls, record: StationRecord) -> Self:
        archived_at = record.archived_at and record.config.local(record.archived_at)
        return cls(
            id=record.id,
            archived_at=archived_at,
            warnings=settings_warnings(record.config),
            **dict(record.config),
        )


class StationBody(Station):
    id: str | None = None
    """Optional, so that an answer can be edited and sent back. It must be the id in the path."""
    archived_at: datetime | None = None
    """Accepted for the same reason, and ignored, as are `warnings`."""
    warnings: list[Notice] = Field(default_factory=list)


def put_station(
    context: Context, caller: Caller, station_id: str, body: StationBody, *, only_if_new: bool = False
) -> tuple[StoredStation, bool]:
    """Returns the station, and whether it is new."""
    caller.require("admin", station_id)
    if body.id not in (None, station_id):
        raise Conflict("id_mismatch", f"id: the body says {body.id!r} and the path says {station_id!r}.")
    config = Station(**{name: getattr(body, name) for name in Station.model_fields})
    now = context.clock()
    with Submissions(context) as submissions, context.database.writing() as connection:
        created = stations.add(connection, station_id, config, now)
        if only_if_new and not created:
            raise Conflict("station_exists", "id: another station has it, in service or archived.")
        record = stations.get(connection, station_id, lock=True)
        if record.archived_at:
            stations.set_archived(connection, station_id, None)
            audit.record(connection, now, caller.label, "station.restored", station_id)
        if created:
            audit.record(connection, now, caller.label, "station.created", station_id, after=config)
        elif record.config != config:
            prices = StoredTracks(connection, station_id).backwards(SeriesKind.PRICE, OPEN_END_MS)
            if config.currency != record.config.currency and next(prices, None) is not None:
                detail = f"currency: the station has prices stored in {record.config.currency}."
                raise Conflict("currency_in_use", detail)
            _refuse_to_drop_what_is_sold(connection, record, config, now)
            stations.replace_config(connection, record, config, now)
            change = {"before": record.config, "after": config}
            audit.record(connection, now, caller.label, "station.changed", station_id, **change)
            replan_after_change(
                connection, submissions, stations.get(connection, station_id), now, "settings"
            )
        return StoredStation.of(stations.get(connection, station_id)), created


def _refuse_to_drop_what_is_sold(
    connection: Connection, record: StationRecord, new: Station, now: datetime
) -> None:
    """Offers and awards were made for a product's curve, blocks and gate, and mean nothing under others."""
    terms = {"name", "response_curve", "block_minutes", "block_start", "gate"}
    kept = [
        product.model_dump(include=terms)
        for product in new.reserves
        if new.timezone == record.config.timezone
    ]
    series = SeriesView(StoredTracks(connection, record.id))
    for product in (one for one in record.config.reserves if one.model_dump(include=terms) not in kept):
        spans = sold(series, product.name, to_ms(now), OPEN_END_MS)
        if spans.value.any():
            until = record.config.local(from_ms(spans.end[spans.value > 0].max())).isoformat()
            detail = (
                f"reserves: {product.name} is offered or sold until {until}, so it cannot be removed, "
                "and its curve, blocks, gate and zone cannot change. "
                f"Wait, or send {award_kind(product.name)} of 0."
            )
            raise Conflict("reserve_sold", detail)


def archive_station(context: Context, caller: Caller, station_id: str) -> None:
    """No more runs, orders or alarms. Its history stays, and sending its settings again brings it back."""
    caller.require("admin", station_id)
    now = context.clock()
    with context.database.writing() as connection:
        record = stations.get(connection, station_id, lock=True)
        if not record.archived_at:
            stations.set_archived(connection, station_id, now)
            holds.lift(connection, station_id, now)
            clear_alarms(connection, record, now)
            audit.record(connection, now, caller.label, "station.archived", station_id)


def get_station(context: Context, caller: Caller, station_id: str) -> StoredStation:
    caller.require("read", station_id)
    with context.database.reading() as connection:
        return StoredStation.of(stations.get(connection, station_id))


def list_stations(context: Context, caller: Caller, *, archived: bool = False) -> list[StoredStation]:
    with context.database.reading() as connection:
        records = stations.list_all(connection, archived=archived)
    return [StoredStation.of(record) for record in records if caller.sees(record.id)]
