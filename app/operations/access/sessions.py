"""Sign in to the console with an API key. The browser then holds a token, never the key."""

import secrets
from datetime import timedelta

from app.errors import Unauthorized
from app.operations.access.callers import Caller
from app.operations.access.keys import digest_of, find_by_id
from app.operations.context import Context
from app.store import audit, sessions
from app.store.sessions import Session

# A screen on a control-room wall stays signed in over a weekend and a holiday.
SESSION_LENGTH = timedelta(days=7)


def open_session(context: Context, caller: Caller, *, as_ticket: bool = False) -> str:
    now, token = context.clock(), secrets.token_urlsafe(32)
    with context.database.writing() as connection:
        _, key_digest = find_by_id(context, connection, caller.id)
        session = Session(
            digest_of(token), caller.id, digest_of(token + key_digest), as_ticket, now + SESSION_LENGTH
        )
        sessions.add(connection, session, now)
        if not as_ticket:
            audit.record(connection, now, caller.label, "console.signed_in", None)
    return token


def resume_session(context: Context, token: str, *, as_ticket: bool = False) -> Caller:
    with context.database.reading() as connection:
        session = sessions.find(connection, digest_of(token), context.clock())
        if session is not None and session.is_ticket == as_ticket:
            caller, key_digest = find_by_id(context, connection, session.key_id)
            if secrets.compare_digest(session.key_proof, digest_of(token + key_digest)):
                return caller
    raise Unauthorized("unauthorized", "The sign-in has expired.")


def close_session(context: Context, token: str) -> None:
    with context.database.writing() as connection:
        sessions.remove(connection, digest_of(token))
