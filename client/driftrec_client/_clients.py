"""The blocking and the asyncio client. They differ only in how they wait."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from dataclasses import replace
from typing import Any, ParamSpec, Self, TypeVar

import httpx

from driftrec_client._call import Attempts, Call
from driftrec_client._routes import Routes
from driftrec_client.schemas import ItemList

P = ParamSpec("P")
T = TypeVar("T")


def _http_options(url: str, key: str | None, timeout: float, more: Any) -> dict[str, Any]:
    if not url.lower().startswith(("http://", "https://")):
        raise ValueError("url must begin with http:// or https://")
    headers = httpx.Headers(more.get("headers"))
    if key:
        headers["X-API-Key"] = key.strip()  # Authorization stays free for a proxy
    return {**more, "base_url": url, "timeout": timeout, "headers": headers}


def _at_cursor(call: Call[T], cursor: str) -> Call[T]:
    return replace(call, query={**call.query, "cursor": cursor})


class Client(Routes):
    """A client of the service at `url`, which threads may share.

    `timeout` is in seconds, for each try. Further options, such as `verify`, go to `httpx.Client`.
    """

    def __init__(
        self,
        url: str,
        key: str | None = None,
        *,
        timeout: float = 10,
        retries: int = 3,
        **http: Any,
    ) -> None:
        self._http = httpx.Client(**_http_options(url, key, timeout, http))
        self._retries = retries

    def pages(
        self, method: Callable[P, ItemList], /, *args: P.args, **kwargs: P.kwargs
    ) -> Iterator[ItemList]:
        """Each page of a list, as in `client.pages(client.list_trending, k=20)`."""
        while True:
            yield (page := method(*args, **kwargs))
            if not page["next_cursor"]:
                return
            kwargs["cursor"] = page["next_cursor"]

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def _send(self, call: Call[T]) -> T:
        attempts = Attempts(call, self._retries)
        while True:
            request = attempts.request(self._http.timeout, call.uploaded())
            with (
                attempts.trying(),
                self._http.stream(**request) as response,
                attempts.receiving(response) as body,
            ):
                body.writelines(response.iter_bytes())
            if attempts.is_done:
                return attempts.answer
            time.sleep(attempts.pause_s)

    def _entries(self, call: Call[Any]) -> Iterator[Any]:
        while True:
            page = self._send(call)
            yield from page[call.entries]
            if not page["next_cursor"]:
                return
            call = _at_cursor(call, page["next_cursor"])


class AsyncClient(Routes):
    """`Client` for asyncio: await its methods, and use `async for` on its iterators."""

    def __init__(
        self,
        url: str,
        key: str | None = None,
        *,
        timeout: float = 10,
        retries: int = 3,
        **http: Any,
    ) -> None:
        self._http = httpx.AsyncClient(**_http_options(url, key, timeout, http))
        self._retries = retries

    async def pages(
        self, method: Callable[P, Awaitable[ItemList]], /, *args: P.args, **kwargs: P.kwargs
    ) -> AsyncIterator[ItemList]:
        """Each page of a list, as in `client.pages(client.list_trending, k=20)`."""
        while True:
            yield (page := await method(*args, **kwargs))
            if not page["next_cursor"]:
                return
            kwargs["cursor"] = page["next_cursor"]

    async def aclose(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_error: object) -> None:
        await self.aclose()

    async def _send(self, call: Call[T]) -> T:
        attempts = Attempts(call, self._retries)
        while True:
            request = attempts.request(self._http.timeout, _read_in_thread(call.uploaded()))
            with attempts.trying():
                async with self._http.stream(**request) as response:
                    with attempts.receiving(response) as body:
                        async for piece in response.aiter_bytes():
                            body.write(piece)
            if attempts.is_done:
                return attempts.answer
            await asyncio.sleep(attempts.pause_s)

    async def _entries(self, call: Call[Any]) -> AsyncIterator[Any]:
        while True:
            page = await self._send(call)
            for entry in page[call.entries]:
                yield entry
            if not page["next_cursor"]:
                return
            call = _at_cursor(call, page["next_cursor"])


async def _read_in_thread(pieces: Iterator[bytes]) -> AsyncIterator[bytes]:
    while piece := await asyncio.to_thread(next, pieces, b""):
        yield piece
