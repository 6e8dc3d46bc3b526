"""Decorators that make one description of a route a method of both clients.

At run time each gives a plain function. The protocols tell a type checker that its result is the
answer on a `Client`, and is to be awaited on an `AsyncClient`.
"""

from __future__ import annotations

from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from functools import wraps
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, Protocol, TypeVar, cast, overload

from driftrec_client._call import Call

if TYPE_CHECKING:
    from driftrec_client._clients import AsyncClient, Client

P = ParamSpec("P")
T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


class Method(Protocol[P, T_co]):
    @overload
    def __get__(self, client: Client, owner: Any, /) -> Callable[P, T_co]: ...
    @overload
    def __get__(
        self, client: AsyncClient, owner: Any, /
    ) -> Callable[P, Coroutine[Any, Any, T_co]]: ...


class PagedMethod(Protocol[P, T_co]):
    @overload
    def __get__(self, client: Client, owner: Any, /) -> Callable[P, Iterator[T_co]]: ...
    @overload
    def __get__(self, client: AsyncClient, owner: Any, /) -> Callable[P, AsyncIterator[T_co]]: ...


def method(describe: Callable[Concatenate[Any, P], Call[T]]) -> Method[P, T]:
    @wraps(describe)
    def send(client: Any, /, *args: P.args, **kwargs: P.kwargs) -> Any:
        return client._send(describe(client, *args, **kwargs))

    return cast("Method[P, T]", send)


def paged(describe: Callable[Concatenate[Any, P], Call[T]]) -> PagedMethod[P, T]:
    @wraps(describe)
    def iterate(client: Any, /, *args: P.args, **kwargs: P.kwargs) -> Any:
        return client._entries(describe(client, *args, **kwargs))

    return cast("PagedMethod[P, T]", iterate)
