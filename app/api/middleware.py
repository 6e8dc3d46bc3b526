"""ASGI middleware that gives every request an id, a log line and a timing, and answers HEAD."""

import asyncio
import logging
import random
import re
import time

from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.answers import problem
from app.api.metrics import observe_request
from app.api.request_log import RequestLog
from app.logs import request_id

_USABLE_ID = re.compile(rb"[\w.:-]{1,100}")
_CLIENT_LEFT = 499  # the status that nginx logs for this

_log = logging.getLogger(__name__)


class RequestMiddleware:
    def __init__(self, app: ASGIApp) -> None:
        self._app, self._request_log = app, RequestLog()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, self._request_log.flushing(send))
            return
        # The server has decoded %2F, which would split an id in two. `Route` decodes each part.
        scope["path"] = scope["raw_path"].partition(b"?")[0].decode(errors="surrogateescape")
        if scope["method"] == "HEAD":  # on a copy, since the server still needs to know
            scope, send = {**scope, "method": "GET"}, _without_body(send)
        started_s, status, this_id = time.perf_counter(), 0, _request_id(scope)
        token = request_id.set(this_id.decode())

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                own = (b"x-request-id", this_id), (b"x-content-type-options", b"nosniff")
                message["headers"] = [*message["headers"], *own]
            await send(message)

        try:
            await self._app(scope, receive, send_with_id)
        except ClientDisconnect:
            status = _CLIENT_LEFT
        except asyncio.CancelledError:  # by the server, when the time to drain has run out
            if not status:
                detail = "the service stopped before it had finished: send the request again"
                await problem(detail, 503, {"Retry-After": "1"})(scope, receive, send_with_id)
        except Exception:
            _log.exception("the request failed")
            if status:  # too late to say so, except by breaking the connection
                raise
            detail = f"an internal error; the log has it under the request id {this_id.decode()}"
            await problem(detail, 500)(scope, receive, send_with_id)
        finally:
            answered = *_route(scope), status, time.perf_counter() - started_s
            observe_request(*answered)
            self._request_log.add(*answered)
            request_id.reset(token)


def _without_body(send: Send) -> Send:
    """End the response after its headers, which also stops a stream such as an export."""

    async def send_headers(message: Message) -> None:
        if message["type"] == "http.response.start":
            await send(message)
            await send({"type": "http.response.body"})

    return send_headers


def _request_id(scope: Scope) -> bytes:
    for name, value in scope["headers"]:
        if name == b"x-request-id" and _USABLE_ID.fullmatch(value):
            return bytes(value)
    return b"%016x" % random.getrandbits(64)


def _route(scope: Scope) -> tuple[str, str]:
    """The method and the route's pattern. The path itself holds ids, which must not be logged."""
    route = scope.get("route")
    is_known = route is not None and scope["method"] in (getattr(route, "methods", None) or ())
    return (scope["method"], scope["route"].path) if is_known else ("other", "other")
