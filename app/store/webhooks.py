"""Receivers of webhooks, and the outbox of messages to them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, Literal

from sqlalchemy import ColumnElement, Connection, delete, func, insert, or_, select, update

from app.schema import Schema
from app.store.tables import deliveries, webhooks

EventType = Literal["plan.created", "job.finished", "alarm.raised", "alarm.cleared"]
DeliveryState = Literal["pending", "delivered", "failed"]


class Webhook(Schema):
    id: str
    url: str
    events: list[EventType]
    stations: list[str] | None
    """Null for every station, and for jobs that have none."""
    created_at: datetime


class Delivery(Schema):
    id: str
    """Sent as `webhook-id`. It is the same in every attempt."""
    event: EventType
    subject_id: str
    """The plan, the job or the alarm."""
    state: DeliveryState
    attempts: int
    last_outcome: str | None
    """An HTTP status, or why there was none."""
    created_at: datetime
    last_attempt_at: datetime | None
    next_attempt_at: datetime | None


@dataclass(frozen=True)
class Parcel:
    delivery: Delivery
    url: str
    secret: str
    payload: str


_WEBHOOKS = select(*(webhooks.c[name] for name in Webhook.model_fields)).order_by(webhooks.c.created_at)
_KEPT = _WEBHOOKS.with_for_update(read=True, key_share=True)
_DELIVERIES = select(*(deliveries.c[name] for name in Delivery.model_fields))


def add(connection: Connection, webhook: Webhook, secret: str) -> None:
    connection.execute(insert(webhooks).values(**dict(webhook), secret=secret))


def list_all(connection: Connection, *, keep: bool = False) -> list[Webhook]:
    """With `keep`, none of them can be removed until the transaction ends."""
    return [Webhook(**row._mapping) for row in connection.execute(_KEPT if keep else _WEBHOOKS)]


def remove(connection: Connection, webhook_id: str) -> bool:
    return connection.execute(delete(webhooks).where(webhooks.c.id == webhook_id)).rowcount > 0


def post(connection: Connection, webhook_id: str, delivery: Delivery, payload: str) -> None:
    connection.execute(insert(deliveries).values(**dict(delivery), webhook_id=webhook_id, payload=payload))


def log(connection: Connection, webhook_id: str, limit: int) -> list[Delivery]:
    query = _DELIVERIES.where(deliveries.c.webhook_id == webhook_id).order_by(deliveries.c.sequence.desc())
    return [Delivery(**row._mapping) for row in connection.execute(query.limit(limit))]


def _is_due(now: datetime) -> ColumnElement[bool]:
    """No wait is an hour long. One that seems so was set before the clock went back."""
    return or_(deliveries.c.next_attempt_at <= now, deliveries.c.next_attempt_at > now + timedelta(hours=1))


def with_mail_due(connection: Connection, now: datetime) -> Sequence[str]:
    return connection.scalars(select(deliveries.c.webhook_id).where(_is_due(now)).distinct()).all()


def take_due(connection: Connection, webhook_id: str, now: datetime, leased_until: datetime) -> Parcel | None:
    """The oldest message that is due. No one else takes it unless its lease runs out."""
    due = (deliveries.c.webhook_id == webhook_id, _is_due(now))
    oldest = _DELIVERIES.where(*due).order_by(deliveries.c.sequence).limit(1)
    row = connection.execute(oldest.with_for_update(skip_locked=True)).first()
    if row is None:
        return None
    change(connection, row.id, next_attempt_at=leased_until)
    contents = select(webhooks.c.url, webhooks.c.secret, deliveries.c.payload).join_from(deliveries, webhooks)
    return Parcel(
        Delivery(**row._mapping), *connection.execute(contents.where(deliveries.c.id == row.id)).one()
    )


def change(connection: Connection, delivery_id: str, **changes: Any) -> None:
    connection.execute(update(deliveries).where(deliveries.c.id == delivery_id).values(changes))


def count_by_state(connection: Connection) -> dict[str, int]:
    rows = connection.execute(select(deliveries.c.state, func.count()).group_by(deliveries.c.state))
    return dict(rows.all())


def remove_ended_before(connection: Connection, moment: datetime) -> int:
    ended = (deliveries.c.state != "pending", deliveries.c.created_at < moment)
    return connection.execute(delete(deliveries).where(*ended)).rowcount
