"""What the service does when the machine's clock steps, back or forward."""

import logging
from datetime import timedelta

from app.clock import MATERIAL_STEP, SteadyClock
from app.operations.access.callers import SERVICE
from app.operations.context import Context
from app.operations.stations.findings import MACHINE_BEHIND
from app.operations.stations.review import review_station
from app.series.grid import HOUR_MS, to_ms
from app.series.samples import Samples
from app.series.view import SeriesView
from app.store import audit, holds, stations
from app.store.series import StoredTracks

logger = logging.getLogger(__name__)

_NOTE_EVERY_MS = 30_000


def note_lead(context: Context) -> None:
    """Note it with each station, so that processes whose clocks are right keep the alarm standing."""
    if not isinstance(context.clock, SteadyClock):
        return
    with context.database.reading() as connection:
        # A process whose clock is far ahead is not followed, and what it has stored is not yet in force here.
        stamped, now = audit.last_time(connection), context.clock()
        now_ms, lead = to_ms(now), context.clock.lead + max(stamped - now, timedelta(0))
        if lead <= MATERIAL_STEP or context.clock.step_ahead:
            return
        due = [
            record.id
            for record in stations.list_all(connection)
            if not SeriesView(StoredTracks(connection, record.id))
            .instants(MACHINE_BEHIND, now_ms - _NOTE_EVERY_MS, now_ms + 1)
            .time.size
        ]
    note = Samples.of([now_ms], lead.total_seconds(), issued=now_ms)
    for station_id in due:
        with context.database.writing() as connection:
            stations.get(connection, station_id, lock=True)
            StoredTracks(connection, station_id).append(MACHINE_BEHIND, note, HOUR_MS)
        review_station(context, station_id)


def follow_step_forward(context: Context) -> None:
    """Each running hold first gets back the time that the step takes from it. The new time may be wrong."""
    if not isinstance(clock := context.clock, SteadyClock):
        return
    before, step = clock(), clock.step_ahead
    if not step:
        return
    with context.database.reading() as connection:
        held = holds.stations_on_hold(connection, before)
    for station_id in held:
        with context.database.writing() as connection:
            station = stations.get(connection, station_id, lock=True).config
            # Another process may have followed the step already.
            if audit.has_since(connection, station_id, "hold.", before + step - MATERIAL_STEP / 2):
                continue
            since = before + step
            for hold in holds.overlapping(connection, station_id, before, before):
                times = {"since": station.local(since), "until": station.local(hold.until + step)}
                extended = hold.model_copy(update={**times, "placed_by": SERVICE.label})
                holds.add(connection, station_id, extended)
                audit.record(connection, since, SERVICE.label, "hold.extended", station_id, **dict(extended))
            stations.touch(connection, station_id)
    logger.warning("The machine's clock has stepped forward by %.0f s.", step.total_seconds())
    clock.follow_step(step)
    for station_id in held:
        review_station(context, station_id)
