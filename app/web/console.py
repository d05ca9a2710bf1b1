"""Add the console's pages to the application."""

from fastapi import FastAPI
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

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


def add_console(app: FastAPI) -> None:
    @app.get("/static/plotly.min.js", include_in_schema=False)
    def plotly() -> FileResponse:
        return FileResponse(plotly_script(), headers={"Cache-Control": "max-age=86400"})

    app.mount("/static", StaticFiles(directory=STATIC))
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
