"""What every operation is given."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import Connection

from app.clock import Clock, SteadyClock, system_clock
from app.engines.studies.registry import STUDIES, Studies
from app.errors import InvalidInput
from app.operations.access.throttle import KeyThrottle
from app.operations.access.verified import VerifiedKeys
from app.series.grid import from_ms
from app.settings import Settings
from app.store import audit, beliefs
from app.store.database import Database, database_url, naming_failures
from app.store.jobs import JobRecord
from app.store.migrate import upgrade

_MOST_SKEW = timedelta(minutes=5)
"""A process whose clock is further ahead than this does not take the others with it."""


def _leave_queued(job: JobRecord) -> None:
    """With no queue in this process, a running service finds the job in the database."""


@dataclass(frozen=True)
class Context:
    settings: Settings
    database: Database
    clock: Clock
    studies: Studies
    dispatch: Callable[[JobRecord], None] = _leave_queued
    """Hands a committed job to the workers."""
    throttle: KeyThrottle = field(default_factory=KeyThrottle)
    verified_keys: VerifiedKeys = field(default_factory=VerifiedKeys)
    last_setpoints: dict[str, Any] = field(default_factory=dict)
    """By station, what `plans.polls` remembers."""


def open_context(settings: Settings, clock: Clock = system_clock, studies: Studies = STUDIES) -> Context:
    """Open the database, creating or migrating it as needed."""
    try:
        settings.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        detail = f"ISDC_DATA_DIR: {settings.data_dir} cannot be used: {error.strerror}."
        raise InvalidInput("invalid_settings", detail) from None
    database = Database(database_url(settings))
    with naming_failures():
        upgrade(database)
        if isinstance(clock, SteadyClock):
            # The machine's clock may have gone back since an earlier process stamped these.
            with database.reading(patient=True) as connection:
                for moment in (audit.last_time(connection), from_ms(beliefs.last_time_ms(connection))):
                    clock.catch_up(moment)
    return Context(settings, database, clock, studies)


def present(context: Context, connection: Connection, station_id: str) -> datetime:
    """Now, and not before the station's last change, which a process with another clock may have made."""
    if isinstance(context.clock, SteadyClock):
        context.clock.catch_up(audit.last_time(connection, station_id), _MOST_SKEW)
    return context.clock()
