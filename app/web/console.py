"""Add the console's pages to the application."""

from collections.abc import Awaitable
from typing import Any, cast

from fastapi import FastAPI, Request, Response
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

from app.web import (
    admin_pages,
    alarm_pages,
    earnings_pages,
    plan_pages,
    signing_in,
    station_data,
    station_pages,
    station_setup,
    study_pages,
    uploads,
)
from app.web.rendering import STATIC, plotly_script
from app.web.visit import no_such_page


class _CheckedFiles(StaticFiles):
    """A browser asks whether its copy is current, so that an upgrade's pages never run on old scripts."""

    def file_response(self, *arguments: Any, **options: Any) -> Response:
        response = super().file_response(*arguments, **options)
        response.headers["Cache-Control"] = "no-cache"
        return response


def add_console(app: FastAPI) -> None:
    @app.get("/static/plotly.min.js", include_in_schema=False)
    def plotly() -> FileResponse:
        return FileResponse(plotly_script(), headers={"Cache-Control": "max-age=86400"})

    @app.exception_handler(404)
    async def not_found(request: Request, error: HTTPException) -> Response:
        """A browser gets a page. The API's paths, and every other client, get the usual problem."""
        if "text/html" in request.headers.get("accept", "") and not request.url.path.startswith("/api/"):
            return no_such_page(request)
        return await cast(Awaitable[Response], app.exception_handlers[HTTPException](request, error))

    app.mount("/static", _CheckedFiles(directory=STATIC))
    pages = (
        signing_in,
        station_pages,
        alarm_pages,
        plan_pages,
        earnings_pages,
        admin_pages,
        station_setup,
        station_data,
        uploads,
        study_pages,
    )
    for router in (signing_in.open_router, *(module.router for module in pages)):
        app.include_router(router)
