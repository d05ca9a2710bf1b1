"""Manage API keys with no server and no key."""

import sys
from typing import Annotated

import typer

from app.cli.common import configured_context

cli = typer.Typer(help="Create, list and revoke API keys.", no_args_is_help=True)


@cli.command()
def create(
    name: str,
    role: Annotated[str, typer.Option(help="read, operate or admin.")] = "read",
    station: Annotated[
        list[str] | None, typer.Option(help="Limit the key to this station. May repeat.")
    ] = None,
) -> None:
    """Print a new key. It cannot be shown again."""
    from app.operations.access.callers import COMMAND_LINE
    from app.operations.access.keys import KeyRequest, issue_key
    from app.schema import parse_fields

    request = parse_fields(KeyRequest, name=name, role=role, stations=station or None)
    issued = issue_key(configured_context(), COMMAND_LINE, request)
    print(f"Key {issued.id}, with the role {issued.role}:", file=sys.stderr)
    print(issued.key)


@cli.command("list")
def list_all() -> None:
    """List the keys: id, state, role, stations and name."""
    from app.operations.access.callers import COMMAND_LINE
    from app.operations.access.keys import list_keys

    for key in list_keys(configured_context(), COMMAND_LINE):
        state = "revoked" if key.revoked_at else "active"
        print(key.id, state, key.role, ",".join(key.stations or ["*"]), key.name, sep="\t")


@cli.command()
def revoke(key_id: str) -> None:
    """Stop a key from working."""
    from app.operations.access.callers import COMMAND_LINE
    from app.operations.access.keys import revoke_key

    revoke_key(configured_context(), COMMAND_LINE, key_id)
    print(f"Key {key_id} is revoked.")
