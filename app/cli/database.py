"""Look after the database."""

from pathlib import Path
from typing import Annotated

import typer

from app.cli.common import configured_context
from app.errors import Unavailable

cli = typer.Typer(help="Upgrade, back up and restore the database.", no_args_is_help=True)


@cli.command()
def upgrade() -> None:
    """Create the database, or migrate it to this release. `isdc serve` does the same when it starts."""
    print(f"{configured_context().database.url.set(query={})} is up to date.")


@cli.command()
def backup(file: Path) -> None:
    """Write everything to one new file. The service can keep running."""
    from app.operations.upkeep.backups import back_up
    from app.settings import load_settings

    back_up(load_settings(), file)
    print(f"{file}: {file.stat().st_size / 1e6:,.1f} MB")


@cli.command()
def restore(
    file: Path,
    replace: Annotated[bool, typer.Option("--replace", help="Discard what the database holds.")] = False,
) -> None:
    """Fill the database from a backup of SQLite or PostgreSQL. The service must be stopped."""
    from app.operations.upkeep import backups

    try:
        backups.restore(configured_context(), file, replace=replace)
    except Unavailable as error:
        advice = "If it is damaged, restore into a new ISDC_DATA_DIR or an empty database."
        raise Unavailable(error.code, f"{error.detail.rstrip('.')}. {advice}") from None
    print(f"Restored from {file}.")
