"""Bring a database up to this release's schema."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, func, select

from app.errors import Conflict
from app.store.database import Database

_PACKAGE = Path(__file__).resolve().parents[1]
_MIGRATION_LOCK = 0x15DC


def alembic_config(connection: Connection | None = None) -> Config:
    """A wheel carries the migrations inside the package. A checkout has them beside it."""
    packaged = _PACKAGE / "_migrations"
    location = packaged if packaged.is_dir() else _PACKAGE.parent / "migrations"
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(location).replace("%", "%%"))
    return config


def is_current(connection: Connection) -> bool:
    head = ScriptDirectory.from_config(alembic_config()).get_current_head()
    return MigrationContext.configure(connection).get_current_revision() == head


def upgrade(database: Database) -> str:
    """Apply what is missing, all or nothing, and return the revision."""
    # With nothing to apply, the service must start on a database that takes no writes.
    with database.reading() as connection:
        if is_current(connection):
            return str(MigrationContext.configure(connection).get_current_revision())
    with database.writing(patient=True) as connection:
        if not database.is_sqlite:
            connection.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
        config = alembic_config(connection)
        scripts = ScriptDirectory.from_config(config)
        found = MigrationContext.configure(connection).get_current_revision()
        if found is not None and found not in {script.revision for script in scripts.walk_revisions()}:
            raise Conflict(
                "newer_database", f"The database has schema {found}, from a newer release. Upgrade ISDC."
            )
        command.upgrade(config, "head")
        return str(scripts.get_current_head())
