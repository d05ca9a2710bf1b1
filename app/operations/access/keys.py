"""Issue, check and revoke API keys."""

import hashlib
import secrets

from pydantic import Field
from sqlalchemy import Connection

from app.errors import NotFound, Unauthorized
from app.operations.access.callers import SERVICE, Caller
from app.operations.context import Context
from app.schema import Schema, StationId, Text
from app.store import audit, keys
from app.store.keys import ApiKey, Role

_CONFIGURED_ADMIN = Caller("ISDC_ADMIN_KEY", "Administrator", "admin")


class KeyRequest(Schema):
    name: Text
    role: Role
    stations: list[StationId] | None = Field(default=None, min_length=1)
    """Leave it out for every station."""


class IssuedKey(ApiKey):
    key: str
    """The secret. It is shown this once."""


def digest_of(secret: str) -> str:
    # A secret is 256 random bits, so a slow hash would add nothing but latency to each poll.
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def authenticate(context: Context, secret: str, address: str = "") -> Caller:
    digest = digest_of(secret)
    with context.database.reading() as connection:
        key = keys.find_active(connection, digest)
    return admit_key(context, digest, key, address)


def admit_key(context: Context, digest: str, stored: ApiKey | None, address: str) -> Caller:
    """`stored` is the active key that the database has for the digest."""
    try:
        caller = _holder(context, digest, stored)
    except Unauthorized:
        context.verified_keys.discard(digest)
        context.throttle.count_wrong_key(address, digest)
        raise
    context.verified_keys.add(digest, caller)
    return caller


def find_by_id(context: Context, connection: Connection, key_id: str) -> tuple[Caller, str]:
    """The holder of a key that is still valid, and the digest of its secret."""
    is_configured = key_id == _CONFIGURED_ADMIN.id
    digest = (_configured_digest(context) if is_configured else keys.active_digest(connection, key_id)) or ""
    return _holder(context, digest, keys.find_active(connection, digest)), digest


def _configured_digest(context: Context) -> str | None:
    configured = context.settings.admin_key
    return None if configured is None else digest_of(configured.get_secret_value())


def _holder(context: Context, digest: str, key: ApiKey | None) -> Caller:
    configured = _configured_digest(context)
    if configured is not None and secrets.compare_digest(digest, configured):
        return _CONFIGURED_ADMIN
    if key is None:
        raise Unauthorized("unauthorized", "The API key is unknown or has been revoked.")
    return Caller(key.id, key.name, key.role, None if key.stations is None else frozenset(key.stations))


def issue_key(context: Context, caller: Caller, request: KeyRequest) -> IssuedKey:
    caller.require_full_admin()
    now, secret = context.clock(), f"isdc_{secrets.token_urlsafe(32)}"
    key = ApiKey(id=secrets.token_hex(6), created_at=now, **dict(request))
    with context.database.writing() as connection:
        keys.add(connection, key, digest_of(secret))
        audit.record(connection, now, caller.label, "key.issued", None, key_id=key.id, **dict(request))
    return IssuedKey(key=secret, **dict(key))


def list_keys(context: Context, caller: Caller) -> list[ApiKey]:
    caller.require_full_admin()
    with context.database.reading() as connection:
        return keys.list_all(connection)


def revoke_key(context: Context, caller: Caller, key_id: str) -> None:
    caller.require_full_admin()
    now = context.clock()
    with context.database.writing() as connection:
        if not keys.revoke(connection, key_id, now):
            raise NotFound("key_not_found", f"There is no active key {key_id!r}.")
        audit.record(connection, now, caller.label, "key.revoked", None, key_id=key_id)
    context.verified_keys.revoke([key_id])


def issue_first_key(context: Context) -> IssuedKey | None:
    """Make an admin key if there is no other way in."""
    admins = (k for k in list_keys(context, SERVICE) if k.role == "admin" and k.stations is None)
    if context.settings.admin_key is not None or any(key.revoked_at is None for key in admins):
        return None
    return issue_key(context, SERVICE, KeyRequest(name="first admin key", role="admin"))
