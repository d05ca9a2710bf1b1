"""Keep the stored summaries of a station's frequency in step with its samples."""

from datetime import datetime

from sqlalchemy import Connection

from app.engines.station.forecast.history import HISTORY, settled_range
from app.engines.station.forecast.summaries import Summary, recipe, summaries_until
from app.series.grid import DAY_MS, HOUR_MS, from_ms, to_ms
from app.series.samples import Samples
from app.series.view import SeriesView
from app.store import summaries
from app.store.series import StoredTracks
from app.store.stations import StationRecord


def load_summaries(connection: Connection, record: StationRecord, until: datetime) -> list[Summary]:
    """A plan reads the samples of whatever these lack."""
    if not record.config.answers_frequency:
        return []
    start_ms = to_ms(until - HISTORY) - DAY_MS
    return summaries.between(connection, record.id, recipe(record.config), start_ms, to_ms(until))


def extend_summaries(connection: Connection, record: StationRecord, until: datetime) -> None:
    """Summarise the hours that have settled. The caller holds the station's lock."""
    station, series = record.config, SeriesView(StoredTracks(connection, record.id))
    (start_ms, end_ms), made_by = settled_range(station, series, until), recipe(station)
    ends = summaries.ends(connection, record.id, made_by, start_ms, end_ms)
    for day_ms in range(start_ms - start_ms % DAY_MS, end_ms, DAY_MS):
        if ends.get(day_ms, 0) < (until_ms := min(day_ms + DAY_MS, end_ms)):
            begun = summaries.between(connection, record.id, made_by, day_ms, day_ms)
            (summary,) = summaries_until(station, series, day_ms, until_ms, begun)
            summaries.put(connection, record.id, made_by, summary)
            summaries.remove_before(connection, record.id, start_ms - 2 * DAY_MS)


def note_new_samples(connection: Connection, record: StationRecord, samples: Samples) -> None:
    """A backlog is summarised as it is stored. A live feed is left to the next plan."""
    first_ms, last_ms = int(samples.time[0]), int(samples.time[-1])
    summaries.forget(connection, record.id, first_ms, last_ms)
    if last_ms - first_ms > HOUR_MS:
        extend_summaries(connection, record, from_ms(last_ms))
