"""Keep the stored summaries of a station's frequency in step with its samples."""

from datetime import datetime

from sqlalchemy import Connection

from app.engines.station.forecast.history import HISTORY, settled_summaries
from app.engines.station.forecast.summaries import Summary, recipe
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
    stored = load_summaries(connection, record, until)
    series = SeriesView(StoredTracks(connection, record.id))
    settled, ends = settled_summaries(record.config, series, until, stored), {one.end_ms for one in stored}
    if new := [one for one in settled if one.end_ms not in ends]:
        summaries.put(connection, record.id, recipe(record.config), new)
        summaries.remove_before(connection, record.id, settled[0].start_ms - DAY_MS)


def note_new_samples(connection: Connection, record: StationRecord, samples: Samples) -> None:
    """A backlog is summarised as it is stored. A live feed is left to the next plan."""
    first_ms, last_ms = int(samples.time[0]), int(samples.time[-1])
    summaries.forget(connection, record.id, first_ms, last_ms)
    if last_ms - first_ms > HOUR_MS:
        extend_summaries(connection, record, from_ms(last_ms))
