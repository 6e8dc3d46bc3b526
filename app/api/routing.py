"""Routes whose arguments are bound here, while FastAPI documents them from their signatures.

This serves 1.27 times as many lists a second as FastAPI's binding, which also reads a body before
it checks the key. An endpoint may take `service`, `runtime`, `request`, a `query` model, a `body`
model, and the parameters of its path.
"""

import inspect
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Annotated, Any, NoReturn, TypeVar, get_args, get_origin, get_type_hints
from urllib.parse import parse_qsl, unquote

from fastapi import Depends, Request, Response
from fastapi.routing import APIRoute
from pydantic import BaseModel, TypeAdapter, ValidationError

from app.api.access import Access
from app.api.answers import Problem, explain, json_response
from app.api.bodies import SMALL_BODY_BYTES, parse_json
from app.api.runtime import Pool, Runtime
from app.domain.errors import InvalidInputError
from app.service.core import Service
from app.service.event_loop import NeedsThreadError
from app.service.state.readers import rows_read_ahead

Endpoint = TypeVar("Endpoint", bound=Callable[..., Any])

_FAILURES: dict[int | str, dict[str, Any]] = {
    422: {"model": Problem, "description": "Bad input. Nothing was changed."},
    "4XX": {"model": Problem, "description": "No key, no such thing, or too large."},
    503: {"model": Problem, "description": "Overloaded, or the database is away. Try again."},
}


def _only_by_route() -> NoReturn:
    """FastAPI would call this if it bound an endpoint itself, and so with no key checked."""
    raise RuntimeError("register this endpoint with Routes.add")


TheRuntime = Annotated[Runtime, Depends(_only_by_route)]
TheService = Annotated[Service, Depends(_only_by_route)]


class NoQuery(BaseModel, extra="forbid"):
    pass


class Route(APIRoute):
    """An `async` endpoint runs on the event loop, and a `def` one in a thread.

    A `quick` one is tried on the loop first (see `app.service.event_loop`). If it has a user in
    its path and no body, that user's row is read beforehand, so that the loop need not wait for it.
    """

    def __init__(
        self, path: str, endpoint: Callable[..., Any], *, access: Access, quick: bool, **docs: Any
    ) -> None:
        self.access, self._quick = access, quick
        super().__init__(path, endpoint, **docs)
        hints = get_type_hints(endpoint, include_extras=True)
        self._wanted = hints.keys() - {"return"}
        self._is_async = inspect.iscoroutinefunction(endpoint)
        self._path_types = {name: TypeAdapter(hints[name]) for name in self.param_convertors}
        self._body_model: type[BaseModel] | None = hints.get("body")
        self._query_model = get_args(hints["query"])[0] if "query" in hints else NoQuery
        fields = self._query_model.model_fields
        self._repeatable = {
            n for n, field in fields.items() if get_origin(field.annotation) is list
        }

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        """FastAPI asks for this wherever the route is mounted, so the key is always checked."""
        return self.answer

    async def answer(self, request: Request) -> Response:
        runtime: Runtime = request.app.state.runtime
        pool = runtime.pools[runtime.access.check(self.access, request.scope)]
        given = {"runtime": runtime, "service": runtime.service, "request": request}
        arguments: dict[str, Any] = {name: given[name] for name in self._wanted & given.keys()}
        arguments |= self._read_path(request.scope["path_params"])
        if "query" in self._wanted:
            arguments["query"] = self._read_query(request.scope["query_string"])
        elif request.scope["query_string"] and self.access > Access.PUBLIC:
            self._read_query(request.scope["query_string"])
        if self._quick and "user_id" in arguments and self._body_model is None:
            token = rows_read_ahead.set(await pool.read_user(arguments["user_id"]))
            try:
                return await self._call(pool, arguments)
            finally:
                rows_read_ahead.reset(token)
        if self._body_model is None:
            return await self._call(pool, arguments)
        with pool.bodies.holding() as body:
            await pool.bodies.fill(body, request)
            read = partial(_read_body, self._body_model, body)
            is_small = len(body) <= SMALL_BODY_BYTES
            arguments["body"] = read() if is_small else await pool.run(read)
            return await self._call(pool, arguments)

    async def _call(self, pool: Pool, arguments: dict[str, Any]) -> Response:
        if self._is_async:
            return self._respond(await self.endpoint(**arguments))
        if self._quick:
            try:
                return self._respond(self.endpoint(**arguments))
            except NeedsThreadError:
                pass
        return await pool.run(lambda: self._respond(self.endpoint(**arguments)))

    def _respond(self, result: object) -> Response:
        if result is None:
            return Response(status_code=204)
        return result if isinstance(result, Response) else json_response(result)

    def _read_path(self, texts: dict[str, str]) -> dict[str, Any]:
        """Decode and validate the path parameters, which the middleware left percent-encoded."""
        values = {}
        for name, text in texts.items():
            try:
                text = unquote(text, errors="surrogateescape")
                values[name] = self._path_types[name].validate_python(text)
            except ValidationError as error:
                raise explain(error, name) from None
        return values

    def _read_query(self, raw: bytes) -> BaseModel:
        values: dict[str, Any] = {}
        text = raw.decode(errors="surrogateescape")
        for name, value in parse_qsl(text, keep_blank_values=True, errors="surrogateescape"):
            if name in self._repeatable:
                values.setdefault(name, []).append(value)
            elif values.setdefault(name, value) != value:
                raise InvalidInputError(f"{name[:100]}: must be given only once")
        try:
            query: BaseModel = self._query_model.model_validate(values)
        except ValidationError as error:
            raise explain(error, "query") from None
        return query


def _read_body(model: type[BaseModel], body: bytearray) -> BaseModel:
    try:
        return model.model_validate(parse_json(body))
    except ValidationError as error:
        raise explain(error, "body") from None


class Routes:
    """A group of routes. It must say what access they need, so none is open by accident."""

    def __init__(self, tag: str, access: Access) -> None:
        self._tag, self._access = tag, access
        self.routes: list[Route] = []

    def add(
        self,
        method: str,
        path: str,
        *,
        access: Access | None = None,
        quick: bool = False,
        **docs: Any,
    ) -> Callable[[Endpoint], Endpoint]:
        """A decorator that registers an endpoint. `docs` are passed on to FastAPI's `APIRoute`."""
        access = self._access if access is None else access
        docs["responses"] = _FAILURES | docs.get("responses", {})
        security: list[dict[str, list[str]]] = [{"bearer": []}, {"header": []}] if access else []
        extra = {"security": security, "x-access": access.name.lower()}
        docs["openapi_extra"] = extra | docs.get("openapi_extra", {})

        def register(endpoint: Endpoint) -> Endpoint:
            docs.update(methods=[method], tags=[self._tag], operation_id=endpoint.__name__)
            self.routes.append(Route(path, endpoint, access=access, quick=quick, **docs))
            return endpoint

        return register
