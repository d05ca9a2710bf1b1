"""The `isdc` command. Each command imports what it needs when it runs, so that `--help` is quick."""

import os
import sys
from typing import Annotated

import typer

from app import __version__
from app.cli import database, gateway, importing, keys, serving, studies
from app.errors import IsdcError

cli = typer.Typer(
    help="Dispatch center for a wind or PV station with a battery.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
cli.command()(serving.serve)
cli.command()(serving.demo)
cli.command()(serving.worker)
cli.command()(serving.reset_clock)
cli.command()(gateway.gateway)
cli.command(cls=studies.ListingKinds)(studies.example)
cli.command(cls=studies.ListingKinds)(studies.run)
cli.command("import")(importing.import_file)
cli.add_typer(keys.cli, name="keys")
cli.add_typer(database.cli, name="db")


@cli.command()
def version() -> None:
    """Print the version."""
    print(__version__)


def _version_and_exit(asked: bool) -> None:
    if asked:
        version()
        raise typer.Exit


@cli.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_version_and_exit, is_eager=True)
    ] = False,
) -> None:
    pass


def _run() -> None:
    try:
        cli()
    except IsdcError:
        raise
    except Exception:
        from app.store.database import naming_failures

        with naming_failures():
            raise


def main() -> None:
    # The matrices here are small, and the library's idle threads would spin on the cores that solvers need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        _run()
    except IsdcError as error:
        print(f"isdc: {error.detail} [{error.code}]", file=sys.stderr)
        sys.exit(1)
