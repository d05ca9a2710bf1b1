"""Put the routes together around a service."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from fastapi import FastAPI
from fastapi.concurrency import run_in_threadpool
from fastapi_offline import FastAPIOffline
from pydantic import BaseModel
from pydantic.json_schema import JsonSchemaMode, models_json_schema

from app import __version__
from app.api import admin, jobs, plans, series, stations, webhooks
from app.api.health import health_router
from app.api.polls import QuickPolls
from app.api.problems import answer_errors_as_problems
from app.api.request_log import RequestLog
from app.api.studies import studies_router
from app.engines.studies.registry import Studies
from app.operations.service import Service
from app.series.upload import SeriesBody

_DESCRIPTION = """
Plans a renewable station's battery a day and an hour ahead, and tells SCADA what power and droop to follow.

Press **Authorize** and enter an API key. For a first plan, try these with their examples as they stand:
put a station, upload a series of kind `renewable_forecast`, plan the day ahead, and get the plan of
`2025-01-04`.

Power is in MW with discharge positive, SOC is a fraction, and every time carries an offset.
"""


def create_api(service: Service) -> FastAPI:
    """The application starts and stops the service with itself."""

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        await run_in_threadpool(service.start)
        try:
            yield
        finally:
            # The threads that requests use may all be waiting for the database.
            await asyncio.to_thread(service.stop)

    app = FastAPIOffline(
        title="ISDC",
        version=__version__,
        description=_DESCRIPTION,
        lifespan=lifespan,
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.context = service.context
    answer_errors_as_problems(app)
    app.add_middleware(QuickPolls, context=service.context)
    app.add_middleware(RequestLog)
    studies = service.context.studies
    routers = (
        stations.router,
        series.router,
        plans.router,
        studies_router(studies),
        jobs.router,
        admin.router,
    )
    for router in (*routers, webhooks.router, health_router(service)):
        app.include_router(router)
    _complete_openapi(app, studies)
    return app


def _complete_openapi(app: FastAPI, studies: Studies) -> None:
    """Add what no route's signature shows: the key, the series body, and the studies' results."""
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        if app.openapi_schema is None:
            schema = generate()
            extras: list[tuple[type[BaseModel], JsonSchemaMode]] = [(SeriesBody, "validation")]
            extras += [(study.result_type, "serialization") for study in studies.values()]
            definitions = models_json_schema(extras, ref_template="#/components/schemas/{model}")[1]["$defs"]
            components = schema["components"]
            components["schemas"] = definitions | components["schemas"]
            components["securitySchemes"] = {"ApiKey": {"type": "http", "scheme": "bearer"}}
            for path, operations in schema["paths"].items():
                for operation in operations.values() if path not in ("/healthz", "/readyz") else ():
                    operation["security"] = [{"ApiKey": []}]
        return generate()

    app.openapi = openapi  # type: ignore[method-assign]
