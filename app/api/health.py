"""For supervisors, load balancers and Prometheus."""

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_LATEST

from app.api.problems import PROBLEM_RESPONSES
from app.api.routing import ApiRoute, TheCaller, TheContext
from app.errors import Unavailable
from app.operations.service import Service
from app.operations.upkeep.metrics import render_metrics
from app.schema import Schema


class Health(Schema):
    status: str = "ok"


class Readiness(Health):
    checks: dict[str, str]


class _Metrics(Response):
    media_type = CONTENT_TYPE_LATEST


def health_router(service: Service) -> APIRouter:
    router = APIRouter(tags=["Health"], responses=PROBLEM_RESPONSES)

    @router.get("/healthz")
    async def is_alive() -> Health:
        """The process answers. It needs no key."""
        return Health()

    @router.get("/readyz")
    def is_ready() -> Readiness:
        """The database answers, a worker takes plans, and the timers tick. It needs no key."""
        checks = service.readiness()
        if faults := [f"{part}: {state}" for part, state in checks.items() if state not in ("ok", "off")]:
            raise Unavailable("not_ready", "; ".join(faults), {"checks": checks})
        return Readiness(checks=checks)

    def get_metrics(context: TheContext, caller: TheCaller) -> Response:
        """In Prometheus's text format."""
        return _Metrics(render_metrics(context, caller))

    router.add_api_route("/metrics", get_metrics, response_class=_Metrics, route_class_override=ApiRoute)
    return router
