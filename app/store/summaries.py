"""Summaries of a station's frequency. They are derived from its samples, and can always be made again."""

import zlib
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, bindparam, delete, insert, select

from app.engines.station.forecast.summaries import CONTEXT_MS, Summary
from app.series.grid import DAY_MS, HOUR_MS
from app.store.tables import frequency_summaries as table

_OF_STATION = table.c.station_id == bindparam("station")
_DAYS = _OF_STATION & table.c.start_ms.between(bindparam("first"), bindparam("last"))
_ENDS = select(table.c.start_ms, table.c.end_ms).where(_DAYS, table.c.recipe == bindparam("recipe"))
_BETWEEN = _ENDS.add_columns(table.c.levels, table.c.data)
_REMOVE = delete(table).where(_DAYS)
_FORGET = _REMOVE.where(table.c.end_ms > bindparam("after"))


def between(
    connection: Connection, station_id: str, recipe: str, start_ms: int, end_ms: int
) -> list[Summary]:
    where = {"station": station_id, "recipe": recipe, "first": start_ms - DAY_MS + 1, "last": end_ms}
    return [_decode(row) for row in connection.execute(_BETWEEN, where)]


def ends(connection: Connection, station_id: str, recipe: str, start_ms: int, end_ms: int) -> dict[int, int]:
    """How far each summary reaches, by its start."""
    where = {"station": station_id, "recipe": recipe, "first": start_ms - DAY_MS + 1, "last": end_ms}
    return {row.start_ms: row.end_ms for row in connection.execute(_ENDS, where)}


def put(connection: Connection, station_id: str, recipe: str, summary: Summary) -> None:
    """It replaces that of its day. The caller holds the station's lock."""
    connection.execute(_REMOVE, {"station": station_id, "first": summary.start_ms, "last": summary.start_ms})
    connection.execute(insert(table), {"station_id": station_id, "recipe": recipe, **_encode(summary)})


def forget(connection: Connection, station_id: str, first_ms: int, last_ms: int) -> int:
    """Delete those that depend on a sample in this range. Returns how many."""
    after_ms = first_ms - CONTEXT_MS
    where = {
        "station": station_id,
        "after": after_ms,
        "first": after_ms - DAY_MS,
        "last": last_ms + CONTEXT_MS,
    }
    return connection.execute(_FORGET, where).rowcount


def remove_before(connection: Connection, station_id: str, time_ms: int) -> None:
    """Those that begin before this time."""
    connection.execute(_REMOVE, {"station": station_id, "first": 0, "last": time_ms - 1})


def _encode(summary: Summary) -> dict[str, int | bytes]:
    """A zlib stream of little-endian doubles: the three arrays, each row by row."""
    numbers = np.concatenate(
        [summary.largest_hz, summary.seconds_at_level.ravel(), summary.by_minute.ravel()]
    )
    return {
        "start_ms": summary.start_ms,
        "end_ms": summary.end_ms,
        "levels": summary.seconds_at_level.shape[1],
        "data": zlib.compress(numbers.astype("<f8").tobytes(), 1),
    }


def _decode(row: Row[*tuple[Any, ...]]) -> Summary:
    hours, numbers = (row.end_ms - row.start_ms) // HOUR_MS, np.frombuffer(zlib.decompress(row.data), "<f8")
    largest_hz, levels, by_minute = np.split(numbers, [hours, hours * (1 + row.levels)])
    return Summary(row.start_ms, by_minute.reshape(-1, 60 * hours), levels.reshape(hours, -1), largest_hz)
