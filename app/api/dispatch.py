"""ASGI middleware that hands a request straight to its `Route`.

This skips FastAPI's set-up for dependencies, which these routes do not use. A request that matches
no route still goes to FastAPI, which answers 404 or 405.
"""

from collections import defaultdict
from collections.abc import Iterable

from starlette.requests import Request
from starlette.types import ASGIApp, Receive, Scope, Send

from app.api.answers import FAILURES, answer_failure
from app.api.routing import Route


class Dispatch:
    def __init__(self, app: ASGIApp, routes: Iterable[Route]) -> None:
        self._app = app
        self._by_method: defaultdict[str, list[Route]] = defaultdict(list)
        for route in routes:
            for method in route.methods or ():
                self._by_method[method].append(route)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        for route in self._by_method.get(scope.get("method", ""), ()):
            if match := route.path_regex.match(scope["path"]):
                scope["route"], scope["path_params"] = route, match.groupdict()
                request = Request(scope, receive, send)
                try:
                    response = await route.answer(request)
                except FAILURES as error:
                    response = await answer_failure(request, error)
                await response(scope, receive, send)
                return
        await self._app(scope, receive, send)
