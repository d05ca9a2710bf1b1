"""The earnings of finished days, kept so that a year need not be settled again to be shown.

They are derived from the series and plans. A change to either raises the revision of the days that it
reaches, in its own transaction. A day counts as settled only at its present revision.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

from sqlalchemy import BigInteger, Connection, bindparam, func, literal, select, update

from app.engines.station.orders.belief import WARM_UP_MS
from app.series.grid import TimeGrid, to_ms
from app.series.kinds import SeriesKind
from app.series.samples import OPEN_END_MS
from app.store.database import upsert
from app.store.tables import series_blocks
from app.store.tables import settled_days as table

_OF_STATION = table.c.station_id == bindparam("station")
_NEXT_SOC_READING = (
    select(func.min(series_blocks.c.start_ms))
    .where(
        series_blocks.c.station_id == bindparam("station"),
        series_blocks.c.track == str(SeriesKind.SOC),
        series_blocks.c.start_ms > bindparam("last"),
    )
    .scalar_subquery()
)
_OUTDATE = (
    update(table)
    .where(
        _OF_STATION,
        table.c.end_ms > bindparam("first"),
        table.c.start_ms < func.coalesce(_NEXT_SOC_READING, literal(OPEN_END_MS, BigInteger)) + WARM_UP_MS,
    )
    .values(revision=table.c.revision + 1)
)


@dataclass(frozen=True)
class SettledDay:
    revision: int
    settled_revision: int
    earnings: str | None
    """As JSON, from `settled_revision`."""

    @property
    def is_current(self) -> bool:
        return self.settled_revision == self.revision


def outdate(connection: Connection, station_id: str, first_ms: int, last_ms: int = OPEN_END_MS) -> None:
    """A change also reaches later orders through the SOC estimate, until new readings have replaced it."""
    connection.execute(_OUTDATE, {"station": station_id, "first": first_ms, "last": last_ms})


def between(connection: Connection, station_id: str, first: date, last: date) -> dict[date, SettledDay]:
    query = select(table).where(_OF_STATION, table.c.date.between(first, last))
    return {
        row.date: SettledDay(row.revision, row.settled_revision, row.earnings)
        for row in connection.execute(query, {"station": station_id})
    }


def current_dates(connection: Connection, station_id: str) -> set[date]:
    query = select(table.c.date).where(_OF_STATION, table.c.settled_revision == table.c.revision)
    return set(connection.execute(query, {"station": station_id}).scalars())


def watch(connection: Connection, station_id: str, days: Mapping[date, TimeGrid]) -> None:
    """Count the changes to these days from now on. The caller holds the station's lock."""
    unsettled = {"station_id": station_id, "revision": 1, "settled_revision": 0}
    rows = [
        {**unsettled, "date": day, "start_ms": to_ms(grid.start), "end_ms": to_ms(grid.end)}
        for day, grid in days.items()
    ]
    connection.execute(upsert(connection, table).on_conflict_do_nothing(), rows)


def keep(connection: Connection, station_id: str, day: date, revision: int, earnings: str) -> None:
    """`revision` was read in the same snapshot as the data. A slower run never replaces a newer result."""
    query = update(table).where(_OF_STATION, table.c.date == day, table.c.settled_revision < revision)
    connection.execute(query.values(settled_revision=revision, earnings=earnings), {"station": station_id})
