"""Back up to one file, and restore from one. The file is SQLite whichever database it came from."""

import contextlib
import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from pathlib import Path

from app.errors import Conflict, InvalidInput, NotFound
from app.operations.access.callers import COMMAND_LINE
from app.operations.context import Context
from app.operations.upkeep.presence import live_workers
from app.settings import Settings
from app.store import audit, copying, jobs
from app.store.database import Database, database_url, naming_failures
from app.store.migrate import upgrade


def back_up(settings: Settings, path: Path) -> None:
    """It does not migrate the database, so it can be run just before an upgrade."""
    database = Database(database_url(settings))
    if database.is_sqlite and not Path(str(database.url.database)).exists():
        raise NotFound("no_database", f"There is no database at {database.url.database}. Set ISDC_DATA_DIR.")
    if path.exists():
        raise Conflict("file_exists", f"{path} exists already, and a backup never overwrites.")
    with contextlib.closing(database), _scratch_file(path.parent) as partial:
        with naming_failures():
            copying.snapshot_to(database, partial)
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        partial.rename(path)


def restore(context: Context, path: Path, *, replace: bool) -> None:
    """All of it or none. The backup is migrated in a copy, and is left as it is."""
    with _scratch_file(context.settings.data_dir) as copy, naming_failures():
        _copy_if_sound(path, copy)
        with contextlib.closing(copying.open_file(copy)) as backup:
            upgrade(backup)
            with backup.reading() as source, context.database.writing(patient=True) as target:
                if running := live_workers(target, context.settings):
                    raise Conflict("service_running", f"Stop the service first: {running[0].id} is running.")
                if not replace and not copying.is_empty(target):
                    raise Conflict(
                        "database_not_empty", "The database holds data. To lose it, add --replace."
                    )
                copying.replace_contents(source, target)
                for job in jobs.in_state(target, "queued") + jobs.in_state(target, "running"):
                    jobs.requeue(target, job)
                audit.record(
                    target, context.clock(), COMMAND_LINE.label, "database.restored", None, file=path.name
                )


@contextlib.contextmanager
def _scratch_file(folder: Path) -> Iterator[Path]:
    try:
        with tempfile.TemporaryDirectory(prefix=".isdc-", dir=folder) as own:
            # It holds the webhooks' secrets.
            (file := Path(own) / "copy.sqlite").touch(mode=0o600)
            yield file
    except OSError as error:
        raise InvalidInput("unwritable_file", f"{folder}: {error.strerror}.") from None


def _copy_if_sound(path: Path, copy: Path) -> None:
    try:
        shutil.copyfile(path, copy)
        with contextlib.closing(sqlite3.connect(copy)) as connection:
            connection.execute("SELECT version_num FROM alembic_version, series_blocks LIMIT 1")
            fault = connection.execute("PRAGMA integrity_check").fetchone()[0]
    except (OSError, sqlite3.DatabaseError) as error:
        fault = getattr(error, "strerror", None) or str(error)
    if fault != "ok":
        raise InvalidInput("unreadable_file", f"{path} is not a sound ISDC backup: {fault}.")
