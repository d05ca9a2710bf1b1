"""What every page has in common: who is signed in, protection of forms, and errors as pages."""

import logging
import secrets
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from http import HTTPStatus
from typing import Annotated, Any
from urllib.parse import quote, urlsplit

from fastapi import APIRouter, Depends, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, RedirectResponse
from fastapi.routing import APIRoute
from sqlalchemy.exc import OperationalError
from starlette.datastructures import FormData, UploadFile

from app.api.routing import with_body_limit
from app.errors import Forbidden, InvalidInput, IsdcError, NotFound, TooLarge, Unauthorized
from app.operations.access.callers import Caller
from app.operations.access.keys import digest_of
from app.operations.access.sessions import resume_session
from app.operations.context import Context
from app.schema import invalid_fields
from app.store.database import as_refusal
from app.web.forms import wording
from app.web.rendering import templates

logger = logging.getLogger(__name__)

COOKIE = "isdc_session"
_MOST_FIELDS = 100_000
"""A study's form has some thirty inputs for each unit of a grid."""

_HEADERS = {
    # Plotly styles its drawings inline, and saves a picture through a blob.
    "Content-Security-Policy": (
        "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
        "frame-ancestors 'none'; form-action 'self'; base-uri 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


@dataclass(frozen=True)
class Visit:
    context: Context
    caller: Caller
    token: str
    form: FormData

    @property
    def form_token(self) -> str:
        """Another site cannot read the cookie, so it cannot know this."""
        return digest_of(f"form/{self.token}")

    def page(self, template: str, status: int = 200, /, **values: Any) -> HTMLResponse:
        text = templates.get_template(template).render(
            caller=self.caller, form_token=self.form_token, **values
        )
        return HTMLResponse(text, status)

    def field(self, name: str) -> str | None:
        value = self.form.get(name)
        return value.strip() or None if isinstance(value, str) else None

    def file(self, name: str, limit_mb: int | None = None) -> bytes:
        upload = self.form.get(name)
        if not isinstance(upload, UploadFile) or not upload.filename:
            raise InvalidInput("invalid_input", "Choose a file first.")
        if limit_mb is not None and (upload.size or 0) > limit_mb << 20:
            raise TooLarge("body_too_large", f"The file is over {limit_mb} MB.")
        return upload.file.read()


async def _visit(request: Request) -> Visit:
    visit: Visit = request.state.visit
    return visit


TheVisit = Annotated[Visit, Depends(_visit)]


def go_to(path: str) -> RedirectResponse:
    return RedirectResponse(path, HTTPStatus.SEE_OTHER)


def anonymous_page(template: str, status: int = 200, /, **values: Any) -> HTMLResponse:
    return HTMLResponse(templates.get_template(template).render(caller=None, **values), status)


class OpenPage(APIRoute):
    """A page that needs no sign-in."""

    async def admit(self, request: Request) -> Request:
        return with_body_limit(request, 1)

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def guarded(request: Request) -> Response:
            try:
                if request.method == "POST":
                    _require_same_origin(request)
                request = await self.admit(request)
                response = await handle(request)
            except Unauthorized:
                back = request.url.path + (f"?{request.url.query}" if request.url.query else "")
                response = go_to(f"/sign-in?next={quote(back)}" if request.method == "GET" else "/sign-in")
            except RequestValidationError as error:
                faults = [{**fault, "loc": fault["loc"][-1:]} for fault in error.errors()]
                response = _error_page(request, invalid_fields(faults))
            except IsdcError as error:
                response = _error_page(request, error)
            except OperationalError as error:
                logger.error("The database failed: %s", error.orig)
                response = _error_page(request, as_refusal(error))
            finally:
                await request.close()
            response.headers.update(_HEADERS)
            return response

        return guarded


class SignedInPage(OpenPage):
    async def admit(self, request: Request) -> Request:
        context, token = request.app.state.context, request.cookies.get(COOKIE, "")
        caller = await run_in_threadpool(resume_session, context, token)
        request.state.caller = caller
        # The only form that such a key may send is the one that signs out.
        if not caller.has_role("operate") and request.method == "POST" and request.url.path != "/sign-out":
            request.state.visit = Visit(context, caller, token, FormData())
            caller.require("operate")
        request = with_body_limit(request, context.settings.max_body_mb if caller.has_role("operate") else 1)
        form = FormData()
        if request.method == "POST":
            form = await request.form(
                max_fields=_MOST_FIELDS, max_part_size=context.settings.max_body_mb << 20
            )
        visit = request.state.visit = Visit(context, caller, token, form)
        sent = (visit.field("form_token") or "").encode()
        if request.method == "POST" and not secrets.compare_digest(sent, visit.form_token.encode()):
            raise Forbidden(
                "forbidden", "The form is out of date or came from another site. Reload the page."
            )
        return request


def page_router(route_class: type[OpenPage] = SignedInPage) -> APIRouter:
    return APIRouter(route_class=route_class, include_in_schema=False)


def _require_same_origin(request: Request) -> None:
    site, origin = request.headers.get("sec-fetch-site"), request.headers.get("origin")
    if site is not None:
        foreign = site not in ("same-origin", "none")
    else:
        foreign = origin is not None and urlsplit(origin).netloc != request.headers.get("host")
    if foreign:
        raise Forbidden("forbidden", "The form came from another site.")


def no_such_page(request: Request) -> HTMLResponse:
    response = _error_page(request, NotFound("not_found", "There is no page at this address."))
    response.headers.update(_HEADERS)
    return response


def _error_page(request: Request, error: IsdcError) -> HTMLResponse:
    visit: Visit | None = getattr(request.state, "visit", None)
    page = visit.page if visit else anonymous_page
    faults = [
        f"{wording.label(fault['field'])}: {wording.message(fault['detail'], {})}".removeprefix(": ")
        for fault in error.context.get("errors", ())
    ]
    return page("error.html", error.status, error=error, text=" ".join(faults) or error.detail)
