"""Delete what the settings say is too old. Plans, forecasts, prices and the audit log are always kept."""

import logging
from datetime import timedelta

from app.operations.context import Context
from app.series.grid import to_ms
from app.series.kinds import SeriesKind
from app.store import jobs, stations, webhooks
from app.store.series import StoredTracks

logger = logging.getLogger(__name__)


def apply_retention(context: Context) -> None:
    settings, now, database = context.settings, context.clock(), context.database
    blocks = ended = 0
    if settings.keep_samples_days is not None:
        before_ms = to_ms(now - timedelta(days=settings.keep_samples_days))
        with database.reading() as connection:
            records = stations.list_all(connection)
        for record in records:
            with database.writing() as connection:
                stations.get(connection, record.id, lock=True)
                tracks = StoredTracks(connection, record.id)
                blocks += sum(
                    tracks.remove_before(kind, before_ms) for kind in SeriesKind if kind.is_measured
                )
    if settings.keep_jobs_days is not None:
        before = now - timedelta(days=settings.keep_jobs_days)
        with database.writing() as connection:
            ended = jobs.remove_ended_before(connection, before) + webhooks.remove_ended_before(
                connection, before
            )
    if blocks or ended:
        logger.info("Retention deleted %d hours of samples, and %d jobs and deliveries.", blocks, ended)
