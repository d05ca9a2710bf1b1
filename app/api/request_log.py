"""Give each request an id, and log it. Never its query, headers or body, which may hold secrets."""

import logging
import random
import re
import time

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.problems import problem
from app.logs import tagged
from app.operations.upkeep.metrics import ERRORS

logger = logging.getLogger("app.requests")

_HEADER = b"x-request-id"
_ACCEPTABLE_ID = re.compile(rb"[\w.-]{1,64}")


class RequestLog:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        given = dict(scope["headers"]).get(_HEADER, b"")
        request_id = given.decode() if _ACCEPTABLE_ID.fullmatch(given) else random.randbytes(8).hex()
        started, status, state = time.perf_counter(), 0, scope.setdefault("state", {})

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message.get("headers", ()), (_HEADER, request_id.encode())]
            await send(message)

        with tagged(request_id=request_id):
            try:
                await self._app(scope, receive, send_with_id)
            except Exception:
                logger.exception("The request met an unexpected error.")
                if status:
                    raise
                detail = f"The service failed. Its log has the cause, under the request id {request_id}."
                await problem(500, "internal_error", detail)(scope, receive, send_with_id)
            if status >= 400:
                ERRORS.labels(status).inc()
            # Polls that succeed would drown everything else.
            level = logging.DEBUG if scope["method"] == "GET" and status < 400 else logging.INFO
            if logger.isEnabledFor(level):
                facts = {
                    "method": scope["method"],
                    "path": scope["path"],
                    "status": status,
                    "duration_ms": round((time.perf_counter() - started) * 1000, 1),
                    "key_id": getattr(state.get("caller"), "id", None),
                    "client": (scope.get("client") or [None])[0],
                }
                logger.log(level, "request", extra=facts)
        return None
