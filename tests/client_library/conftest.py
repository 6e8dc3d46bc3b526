import asyncio
import inspect
from collections.abc import AsyncIterator
from contextlib import contextmanager

import pytest

from driftrec_client import AsyncClient, Client


class Awaited:
    """An `AsyncClient` behind `Client`'s interface, so that one test covers both."""

    def __init__(self, client, runner):
        self._client, self._runner = client, runner

    def __getattr__(self, name):
        return lambda *args, **kwargs: self._finish(getattr(self._client, name)(*args, **kwargs))

    def pages(self, method_name, *args, **kwargs):
        return self._finish(self._client.pages(getattr(self._client, method_name), *args, **kwargs))

    def _finish(self, result):
        async def collect():
            return [entry async for entry in result]

        assert inspect.iscoroutine(result) or isinstance(result, AsyncIterator)
        return self._runner.run(result if inspect.iscoroutine(result) else collect())


class Blocking(Client):
    def pages(self, method_name, *args, **kwargs):
        return super().pages(getattr(self, method_name), *args, **kwargs)


@pytest.fixture(params=["blocking", "asyncio"])
def connect(request):
    """`with connect(url, ...) as client`, for each kind of client."""

    @contextmanager
    def awaited(*args, **options):
        with asyncio.Runner() as runner:
            client = AsyncClient(*args, **options)
            try:
                yield Awaited(client, runner)
            finally:
                runner.run(client.aclose())

    kind = Blocking if request.param == "blocking" else awaited
    return lambda *args, **options: kind(*args, trust_env=False, **options)
