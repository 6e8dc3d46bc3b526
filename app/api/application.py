"""Builds the FastAPI application from its routes and middleware."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware

from app.api.answers import FAILURES, answer_failure
from app.api.dispatch import Dispatch
from app.api.middleware import RequestMiddleware
from app.api.routes import (
    admin,
    dashboard,
    event_types,
    events,
    experiments,
    files,
    health,
    impressions,
    items,
    lists,
    openapi,
    users,
)
from app.api.runtime import Runtime
from app.domain.values import Clock, system_clock
from app.service.core import Service
from app.settings import Settings

# Routes are tried in order, so the busiest come first.
_GROUPS = (
    events,
    lists,
    impressions,
    users,
    items,
    admin,
    experiments,
    event_types,
    files,
    health,
    openapi,
    dashboard,
)


def create_app(settings: Settings, clock: Clock = system_clock) -> FastAPI:
    """Build the application. It opens the database only when it starts."""

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        app.state.runtime = Runtime(Service(settings, clock))
        async with app.state.runtime.running():
            yield

    app = FastAPI(
        title="driftrec",
        summary="Recommendations for users whose tastes change.",
        version=version("driftrec"),
        lifespan=lifespan,
        openapi_url=None,
        redirect_slashes=False,
        separate_input_output_schemas=False,
        exception_handlers=dict.fromkeys(FAILURES, answer_failure),
    )
    routes = [route for group in _GROUPS for route in group.routes.routes]
    app.router.routes.extend(routes)
    app.add_middleware(Dispatch, routes)
    app.add_middleware(RequestMiddleware)
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["*"],
            allow_headers=["Authorization", "X-API-Key", "X-Request-ID"],
            expose_headers=["Retry-After", "X-Request-ID"],
        )
    return app
