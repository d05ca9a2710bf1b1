"""Answer the plain poll of a setpoint ahead of FastAPI, whose routing costs three times the answer.

It calls the same operations as the route does. Anything but a success is left to the route to explain.
"""

import contextlib
import re

from fastapi import Request, Response
from sqlalchemy.exc import OperationalError
from starlette.types import ASGIApp, Receive, Scope, Send

from app.api.routing import PREFIX, admit, read_briefly
from app.errors import IsdcError
from app.operations.context import Context
from app.operations.plans.setpoint import get_setpoint
from app.schema import STATION_ID_PATTERN

_POLL = re.compile(rf"{PREFIX}/stations/({STATION_ID_PATTERN.strip('^$')})/setpoint")


class QuickPolls:
    def __init__(self, app: ASGIApp, context: Context) -> None:
        self._app, self._context = app, context

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        respond = self._app
        is_plain = scope["type"] == "http" and scope["method"] == "GET" and not scope["query_string"]
        if is_plain and (poll := _POLL.fullmatch(scope["path"])):
            with contextlib.suppress(IsdcError, OperationalError):
                caller = await admit(self._context, Request(scope))
                setpoint = await read_briefly(get_setpoint, self._context, caller, poll[1], None)
                respond = Response(setpoint.model_dump_json(), media_type="application/json")
        await respond(scope, receive, send)
