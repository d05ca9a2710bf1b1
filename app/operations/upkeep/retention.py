"""Delete what the settings call too old. Plans, forecasts, prices, alarms and the audit log stay."""

import logging
from datetime import timedelta

from app.operations.context import Context
from app.series.grid import to_ms
from app.series.kinds import LIMITS, MEASURED
from app.series.tracks import CLOCK_LEAD, repeats_track
from app.store import beliefs, jobs, stations, summaries, webhooks
from app.store.series import StoredTracks

logger = logging.getLogger(__name__)

_SAMPLES = (*MEASURED, *map(repeats_track, LIMITS), CLOCK_LEAD)


def apply_retention(context: Context) -> None:
    settings, now, database = context.settings, context.clock(), context.database
    blocks = ended = 0
    if settings.keep_samples_days is not None:
        before_ms = to_ms(now - timedelta(days=settings.keep_samples_days))
        with database.reading() as connection:
            records = stations.list_all(connection) + stations.list_all(connection, archived=True)
        for record in records:
            with database.writing(patient=True) as connection:
                stations.get(connection, record.id, lock=True)
                tracks = StoredTracks(connection, record.id)
                blocks += sum(tracks.remove_before(track, before_ms) for track in _SAMPLES)
                beliefs.remove_before(connection, record.id, before_ms)
                summaries.remove_before(connection, record.id, before_ms)
    if settings.keep_jobs_days is not None:
        before = now - timedelta(days=settings.keep_jobs_days)
        with database.writing(patient=True) as connection:
            ended = jobs.remove_ended_before(connection, before) + webhooks.remove_ended_before(
                connection, before
            )
    if blocks or ended:
        logger.info("Retention deleted %d hours of samples, and %d jobs and deliveries.", blocks, ended)
