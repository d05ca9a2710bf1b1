"""What every operation is given."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from app.clock import Clock, system_clock
from app.engines.studies.registry import STUDIES, Studies
from app.errors import InvalidInput
from app.operations.access.throttle import KeyThrottle
from app.settings import Settings
from app.store.database import Database, database_url, naming_failures
from app.store.jobs import JobRecord
from app.store.migrate import upgrade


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
    last_setpoints: dict[str, Any] = field(default_factory=dict)
    """By station, so that most polls need not work the answer out again."""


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
    return Context(settings, database, clock, studies)
