"""Every error leaves as RFC 9457 problem details."""

import errno
import logging
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel, ConfigDict
from sqlalchemy.exc import OperationalError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from app.errors import IsdcError
from app.schema import invalid_fields
from app.store.database import as_refusal

logger = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "60"}, 503: {"Retry-After": "2"}}


class Problem(BaseModel):
    """Some codes add fields, such as `errors` for `invalid_input` and `missing` for `missing_input`."""

    model_config = ConfigDict(extra="allow")

    type: str = "about:blank"
    title: str
    status: int
    code: str
    detail: str


PROBLEM_RESPONSES: dict[int | str, dict[str, Any]] = {
    status: {"description": description, "content": {MEDIA_TYPE: {"schema": Problem.model_json_schema()}}}
    for status, description in (
        ("4XX", "The request was refused."),
        ("5XX", "The service cannot answer now."),
    )
}


def problem(status: int, code: str, detail: str, **extra: Any) -> JSONResponse:
    body = Problem(title=HTTPStatus(status).phrase, status=status, code=code, detail=detail, **extra)
    return JSONResponse(body.model_dump(mode="json"), status, _HEADERS.get(status), MEDIA_TYPE)


def refusal(error: IsdcError) -> JSONResponse:
    return problem(error.status, error.code, error.detail, **error.context)


def answer_errors_as_problems(app: FastAPI) -> None:
    @app.exception_handler(IsdcError)
    async def refused(_: Request, error: IsdcError) -> JSONResponse:
        return refusal(error)

    @app.exception_handler(RequestValidationError)
    async def invalid(_: Request, error: RequestValidationError) -> JSONResponse:
        # The first part of a location says only whether the field is in the body, the query or the path.
        faults = [{**fault, "loc": fault["loc"][1:] or fault["loc"]} for fault in error.errors()]
        return refusal(invalid_fields(faults))

    @app.exception_handler(HTTPException)
    async def routing(_: Request, error: HTTPException) -> JSONResponse:
        response = problem(error.status_code, HTTPStatus(error.status_code).name.lower(), str(error.detail))
        response.headers.update(error.headers or {})
        return response

    @app.exception_handler(ClientDisconnect)
    async def gone(_: Request, error: ClientDisconnect) -> JSONResponse:
        return problem(400, "incomplete_request", "The connection closed before the body was complete.")

    @app.exception_handler(OperationalError)
    async def database_down(_: Request, error: OperationalError) -> JSONResponse:
        logger.error("The database failed: %s", error.orig)
        return refusal(as_refusal(error))

    @app.exception_handler(OSError)
    async def disk_full(_: Request, error: OSError) -> JSONResponse:
        """A form's file is kept in a temporary file. With no room for any, Python finds no folder for it."""
        if error.errno not in (errno.ENOSPC, errno.EDQUOT) and "No usable temporary" not in str(error):
            raise error
        logger.error("A temporary file cannot be written: %s", error)
        return problem(503, "disk_full", "The server has no room for a temporary file. Try again.")
