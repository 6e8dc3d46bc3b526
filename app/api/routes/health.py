"""Probes and metrics."""

from typing import Literal

from fastapi import Response
from fastapi.responses import PlainTextResponse
from typing_extensions import TypedDict

from app.api import metrics
from app.api.access import Access
from app.api.routing import Routes, TheService

routes = Routes("Health", Access.PUBLIC)


class Health(TypedDict):
    status: Literal["ok"]


@routes.add("GET", "/health/live", quick=True)
def check_live() -> Health:
    """The process answers."""
    return Health(status="ok")


@routes.add("GET", "/health/ready")
def check_ready(service: TheService) -> Health:
    """The database answers, and this process has caught up with it."""
    service.follower.catch_up()
    return Health(status="ok")


@routes.add("GET", "/metrics", access=Access.API, response_class=PlainTextResponse)
def get_metrics(service: TheService) -> Response:
    """Metrics, in Prometheus's text format."""
    return Response(metrics.render(service), media_type="text/plain; version=0.0.4")
