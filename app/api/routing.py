"""What every route under /api/v1 has in common: the key, the limits on a request, and its parameters."""

import re
from collections.abc import Callable, Coroutine, Iterator
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.dependencies.models import Dependant
from fastapi.routing import APIRoute
from pydantic import BaseModel, BeforeValidator, TypeAdapter
from starlette.datastructures import MutableHeaders
from starlette.types import Message

from app.api.problems import PROBLEM_RESPONSES
from app.errors import Forbidden, InvalidInput, TooLarge, Unauthorized
from app.operations.access.callers import Caller
from app.operations.access.keys import authenticate
from app.operations.context import Context
from app.schema import STATION_ID_PATTERN, Moment, naming_faults
from app.series.json_text import load_json

PREFIX = "/api/v1"
MAX_JSON_MB = 1
"""For any JSON body but a series or a study's case."""
_SMALL_BYTES = 16 << 10


def restore_plus(text: object) -> object:
    """A "+" that is not escaped in a query arrives as a space."""
    return re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$", r"\1+\2", text) if isinstance(text, str) else text


async def _context(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


async def _caller(request: Request) -> Caller:
    caller: Caller = request.state.caller
    return caller


TheContext = Annotated[Context, Depends(_context)]
TheCaller = Annotated[Caller, Depends(_caller)]
# Swagger UI fills a parameter in from `openapi_examples`, and ignores `examples`.
StationPath = Annotated[str, Path(pattern=STATION_ID_PATTERN, openapi_examples={"demo": {"value": "demo"}})]
IdPath = Annotated[str, Path(pattern=r"^[A-Za-z0-9_-]{1,64}$")]
QueryMoment = Annotated[Moment, BeforeValidator(restore_plus)]


class _JsonRequest(Request):
    """Its body is read as JSON whatever its type is said to be: `curl -d` calls everything a form."""

    async def json(self) -> Any:
        return self.state.json


class ApiRoute(APIRoute):
    """Checks the key and its role before it reads the body, and keeps a large body off the event loop."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        known = set(_query_names(self.dependant))
        takes_json, takes_case = self.body_field is not None, self.path.startswith(f"{PREFIX}/studies")

        async def guarded(request: Request) -> Response:
            context = await _context(request)
            caller = await admit(context, request)
            if request.method != "GET" and not caller.has_role("operate"):
                raise Forbidden("forbidden", f"The key has the role {caller.role}, which can change nothing.")
            if unknown := sorted(set(request.query_params) - known):
                accepted = ", ".join(sorted(known)) or "none"
                detail = f"{unknown[0]}: not a query parameter of this route, which takes {accepted}."
                raise InvalidInput("invalid_input", detail)
            settings = context.settings
            json_mb = settings.max_case_mb if takes_case else MAX_JSON_MB
            request = with_body_limit(request, json_mb if takes_json else settings.max_body_mb)
            if takes_json:
                MutableHeaders(scope=request.scope)["content-type"] = "application/json"
                request = _JsonRequest(request.scope, request.receive)
                if body := await request.body():
                    request.state.json = body if takes_case else await run_in_threadpool(self._load, body)
            return await handle(request)

        return guarded

    def _load(self, body: bytes) -> Any:
        data = load_json(body)
        if self.body_field and len(body) > _SMALL_BYTES:
            # FastAPI would list every fault, and on the event loop.
            with naming_faults():
                TypeAdapter(self.body_field.field_info.annotation or Any).validate_python(data)
        return data


async def admit(context: Context, request: Request) -> Caller:
    caller = await run_in_threadpool(authenticate, context, bearer_secret(request), client_address(request))
    request.state.caller = caller
    return caller


def api_router(tag: str) -> APIRouter:
    return APIRouter(prefix=PREFIX, tags=[tag], route_class=ApiRoute, responses=PROBLEM_RESPONSES)


def with_body_limit(request: Request, limit_mb: int) -> Request:
    refusal = TooLarge("body_too_large", f"The body is over {limit_mb} MB, the limit for this route.")
    declared, received = request.headers.get("content-length", ""), 0
    if declared.isdecimal() and int(declared) > limit_mb << 20:
        raise refusal

    async def receive() -> Message:
        nonlocal received
        message = await request.receive()
        received += len(message.get("body", b""))
        if received > limit_mb << 20:
            raise refusal
        return message

    return Request(request.scope, receive)


def client_address(request: Request) -> str:
    return request.client.host if request.client else ""


def bearer_secret(request: Request) -> str:
    scheme, _, secret = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not secret.strip():
        raise Unauthorized("unauthorized", "Send an API key in the header Authorization: Bearer KEY.")
    return secret.strip()


def _query_names(dependant: Dependant) -> Iterator[str]:
    for parameter in dependant.query_params:
        model = parameter.field_info.annotation
        is_group = isinstance(model, type) and issubclass(model, BaseModel)
        yield from model.model_fields if model and is_group else [parameter.alias]
    for dependency in dependant.dependencies:
        yield from _query_names(dependency)
