"""Sign in and out."""

import re
from typing import Annotated

from fastapi import Form, Request, Response

from app.api.routing import TheContext, client_address
from app.errors import IsdcError
from app.operations.access.callers import Caller
from app.operations.access.keys import authenticate
from app.operations.access.sessions import SESSION_LENGTH, close_session, open_session, resume_session
from app.operations.context import Context
from app.web.visit import COOKIE, OpenPage, TheVisit, anonymous_page, go_to, page_router

open_router, router = page_router(OpenPage), page_router()


@open_router.get("/sign-in")
def sign_in_page(
    context: TheContext, request: Request, next: str = "/", ticket: str | None = None
) -> Response:
    if ticket is not None:
        return _signed_in(context, request, resume_session(context, ticket, as_ticket=True), next)
    return anonymous_page("sign_in.html", next=next, error=None)


@open_router.post("/sign-in")
def sign_in(
    context: TheContext,
    request: Request,
    key: Annotated[str, Form()] = "",
    next: Annotated[str, Form()] = "/",
) -> Response:
    try:
        caller = authenticate(context, key.strip(), client_address(request))
    except IsdcError as error:
        return anonymous_page("sign_in.html", error.status, next=next, error=error)
    return _signed_in(context, request, caller, next)


@router.post("/sign-out")
def sign_out(visit: TheVisit) -> Response:
    close_session(visit.context, visit.token)
    response = go_to("/sign-in")
    response.delete_cookie(COOKIE, httponly=True, samesite="strict")
    return response


def _signed_in(context: Context, request: Request, caller: Caller, destination: str) -> Response:
    is_own_page = re.fullmatch(r"/(\w[\w./?=&%-]*)?", destination, re.ASCII)
    response = go_to(destination if is_own_page else "/")
    response.set_cookie(
        COOKIE,
        open_session(context, caller),
        max_age=int(SESSION_LENGTH.total_seconds()),
        httponly=True,
        samesite="strict",
        secure=request.url.scheme == "https",
    )
    return response
