"""Register receivers, and read what was sent to them."""

import base64
import secrets

import httpx
from pydantic import Field

from app.errors import InvalidInput, NotFound
from app.operations.access.callers import Caller
from app.operations.context import Context
from app.schema import Schema, StationId
from app.settings import Settings
from app.store import audit, webhooks
from app.store.webhooks import Delivery, EventType, Webhook

SECRET_PREFIX = "whsec_"


class WebhookRequest(Schema):
    url: str = Field(max_length=2000)
    """Its host must be in ISDC_WEBHOOK_HOSTS."""
    events: list[EventType] = Field(default=["plan.created", "job.finished"], min_length=1)
    """Alarms are sent only to a receiver that asks for them."""
    stations: list[StationId] | None = Field(default=None, min_length=1)
    """Leave it out for every station, and for jobs that have none."""


class RegisteredWebhook(Webhook):
    secret: str
    """Signs each message. It is shown this once."""


def allowed_url(settings: Settings, text: str) -> httpx.URL:
    """Parsed by the client that will send to it, so that the two cannot read it differently."""
    try:
        url = httpx.URL(text)
        host = f"[{url.host}]" if ":" in url.host else url.host
    except (httpx.InvalidURL, UnicodeError):
        raise InvalidInput("invalid_input", "url: not a URL.") from None
    if url.scheme not in ("http", "https") or not host or url.userinfo:
        raise InvalidInput("invalid_input", "url: give an http or https URL with no user or password in it.")
    port = url.port or (443 if url.scheme == "https" else 80)
    if not {host, f"{host}:{port}"} & settings.allowed_webhook_hosts:
        raise InvalidInput("host_not_allowed", f"url: {host}:{port} is not in ISDC_WEBHOOK_HOSTS.")
    return url


def register(context: Context, caller: Caller, request: WebhookRequest) -> RegisteredWebhook:
    caller.require_full_admin()
    url, now = allowed_url(context.settings, request.url), context.clock()
    webhook = Webhook(id=secrets.token_hex(6), created_at=now, **{**dict(request), "url": str(url)})
    secret = SECRET_PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()
    with context.database.writing() as connection:
        webhooks.add(connection, webhook, secret)
        # The path and the query may hold the receiver's own token.
        audit.record(connection, now, caller.label, "webhook.added", None, id=webhook.id, host=url.host)
    return RegisteredWebhook(**dict(webhook), secret=secret)


def list_receivers(context: Context, caller: Caller) -> list[Webhook]:
    caller.require_full_admin()
    with context.database.reading() as connection:
        return webhooks.list_all(connection)


def unregister(context: Context, caller: Caller, webhook_id: str) -> None:
    caller.require_full_admin()
    with context.database.writing() as connection:
        if not webhooks.remove(connection, webhook_id):
            raise _unknown(webhook_id)
        audit.record(connection, context.clock(), caller.label, "webhook.removed", None, id=webhook_id)


def list_deliveries(context: Context, caller: Caller, webhook_id: str, limit: int) -> list[Delivery]:
    if webhook_id not in {webhook.id for webhook in list_receivers(context, caller)}:
        raise _unknown(webhook_id)
    with context.database.reading() as connection:
        return webhooks.log(connection, webhook_id, limit)


def _unknown(webhook_id: str) -> NotFound:
    return NotFound("webhook_not_found", f"There is no webhook {webhook_id!r}.")
