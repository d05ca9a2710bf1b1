"""Send what is in the outbox, signed as the Standard Webhooks specification describes."""

import asyncio
import base64
import contextlib
import hmac
import logging
import ssl
import threading
from datetime import datetime, timedelta
from functools import cached_property

import httpx

from app import __version__
from app.errors import InvalidInput
from app.operations.context import Context
from app.operations.webhooks.receivers import SECRET_PREFIX, allowed_url
from app.store import webhooks
from app.store.webhooks import Parcel

logger = logging.getLogger(__name__)

FIRST_RETRY, LONGEST_WAIT, GIVE_UP_AFTER = timedelta(seconds=2), timedelta(minutes=5), timedelta(days=1)
_TIMEOUT_S = 10
_LEASE = timedelta(seconds=6 * _TIMEOUT_S)


class Courier:
    """Each receiver has a thread of its own, so that one that hangs delays no other."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._rounds: dict[str, threading.Thread] = {}
        self._stopping = threading.Event()

    @cached_property
    def _trust(self) -> ssl.SSLContext:
        return httpx.create_ssl_context()

    def send_due(self) -> None:
        with self._context.database.reading() as connection:
            due = webhooks.with_mail_due(connection, self._context.clock())
        self._rounds = {
            webhook_id: thread for webhook_id, thread in self._rounds.items() if thread.is_alive()
        }
        for webhook_id in set(due) - set(self._rounds):
            self._rounds[webhook_id] = threading.Thread(
                target=self._make_round, args=(webhook_id,), daemon=True
            )
            self._rounds[webhook_id].start()

    def stop(self) -> None:
        self._stopping.set()
        for thread in self._rounds.values():
            thread.join(2)

    def _make_round(self, webhook_id: str) -> None:
        """Until nothing is due, or the receiver fails."""
        try:
            while not self._stopping.is_set() and self._send_next(webhook_id):
                pass
        except Exception:
            logger.exception("Deliveries to webhook %s stopped. They will be tried again.", webhook_id)

    def _send_next(self, webhook_id: str) -> bool:
        now = self._context.clock()
        with self._context.database.writing() as connection:
            parcel = webhooks.take_due(connection, webhook_id, now, now + _LEASE)
        if parcel is None:
            return False
        delivery, (accepted, outcome) = parcel.delivery, self._attempt(parcel, now)
        state, retry_at = "delivered", None
        if not accepted:
            logger.warning("Webhook %s did not take %s: %s", webhook_id, delivery.id, outcome)
            state = "failed" if now - delivery.created_at >= GIVE_UP_AFTER else "pending"
            wait = min(FIRST_RETRY * 2 ** min(delivery.attempts, 20), LONGEST_WAIT)
            retry_at = now + wait if state == "pending" else None
        attempt = {"attempts": delivery.attempts + 1, "last_outcome": outcome, "last_attempt_at": now}
        with self._context.database.writing() as connection:
            webhooks.change(connection, delivery.id, state=state, next_attempt_at=retry_at, **attempt)
        return accepted

    def _attempt(self, parcel: Parcel, now: datetime) -> tuple[bool, str]:
        message_id, timestamp, body = parcel.delivery.id, str(int(now.timestamp())), parcel.payload.encode()
        key = base64.b64decode(parcel.secret.removeprefix(SECRET_PREFIX))
        signature = base64.b64encode(hmac.digest(key, f"{message_id}.{timestamp}.".encode() + body, "sha256"))
        headers = {
            "User-Agent": f"isdc/{__version__}",
            "Content-Type": "application/json",
            "webhook-id": message_id,
            "webhook-timestamp": timestamp,
            "webhook-signature": f"v1,{signature.decode()}",
        }
        try:
            # The list may have changed since the receiver was registered. The answer's body is never read.
            url = allowed_url(self._context.settings, parcel.url)
            # `asyncio.run` would also wait for a look-up of the name that has outlasted the deadline.
            with contextlib.closing(asyncio.new_event_loop()) as loop:
                status = loop.run_until_complete(self._post(url, body, headers))
            return httpx.codes.is_success(status), f"HTTP {status}"
        except TimeoutError:
            return False, f"No answer within {_TIMEOUT_S} s"
        except InvalidInput as refusal:
            return False, refusal.code
        except httpx.HTTPError as error:
            return False, f"{type(error).__name__}: {error}"[:200]

    async def _post(self, url: httpx.URL, body: bytes, headers: dict[str, str]) -> int:
        """The deadline is for the whole exchange. Those of httpx start again with each byte."""
        # A redirect or a proxy would take the message to a host that is not on the list.
        client = httpx.AsyncClient(follow_redirects=False, trust_env=False, verify=self._trust, timeout=None)
        async with (
            asyncio.timeout(_TIMEOUT_S),
            client,
            client.stream("POST", url, content=body, headers=headers) as response,
        ):
            return response.status_code
