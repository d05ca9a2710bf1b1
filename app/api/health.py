"""For supervisors, load balancers and Prometheus."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_LATEST

from app.api.problems import PROBLEM_RESPONSES
from app.api.routing import ApiRoute, TheCaller, TheContext
from app.errors import Unavailable
from app.operations.service import Service
from app.operations.upkeep.metrics import render_metrics
from app.schema import Schema

_READINESS_DEADLINE_S = 2.0


class Health(Schema):
    status: str = "ok"


class Readiness(Health):
    checks: dict[str, str]


class _Metrics(Response):
    media_type = CONTENT_TYPE_LATEST


def health_router(service: Service) -> APIRouter:
    router = APIRouter(tags=["Health"], responses=PROBLEM_RESPONSES)
    # The threads that requests use may all be waiting for the database.
    prober = ThreadPoolExecutor(1, "readiness")

    @router.get("/healthz")
    async def is_alive() -> Health:
        """The process answers. It needs no key."""
        return Health()

    @router.get("/readyz")
    async def is_ready() -> Readiness:
        """The database takes writes, and workers, solvers and timers work. It needs no key."""
        try:
            probe = asyncio.wrap_future(prober.submit(service.readiness))
            checks = await asyncio.wait_for(probe, _READINESS_DEADLINE_S)
        except TimeoutError:
            checks = service.readiness(ask_database=False)
        if faults := [f"{part}: {state}" for part, state in checks.items() if state not in ("ok", "off")]:
            raise Unavailable("not_ready", "; ".join(faults), {"checks": checks})
        return Readiness(checks=checks)

    def get_metrics(context: TheContext, caller: TheCaller) -> Response:
        """In Prometheus's text format."""
        return _Metrics(render_metrics(context, caller))

    router.add_api_route("/metrics", get_metrics, response_class=_Metrics, route_class_override=ApiRoute)
    return router
