"""What one serving process holds between requests."""

import asyncio
import threading
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from contextvars import copy_context
from typing import TypeVar

from threadpoolctl import threadpool_limits

from app.api.access import AccessCheck
from app.api.bodies import BodyBudget
from app.domain.errors import UnavailableError
from app.service.core import Service
from app.service.events.group_commit import GroupCommit
from app.service.state.warm_up import warm_up

T = TypeVar("T")

MAX_WAITING_CALLS = 512
_THREADS = 8


class Runtime:
    def __init__(self, service: Service) -> None:
        self.service = service
        self.access = AccessCheck(service.settings)
        self.group_commit = GroupCommit(service)
        self.bodies = BodyBudget()
        self.is_importing = False
        self._threads = ThreadPoolExecutor(_THREADS, thread_name_prefix="request")
        self._waiting = 0

    async def in_thread(self, call: Callable[[], T]) -> T:
        if self._waiting >= MAX_WAITING_CALLS:
            raise UnavailableError("too many requests are waiting")
        self._waiting += 1
        try:
            return await asyncio.wrap_future(self._threads.submit(copy_context().run, call))
        finally:
            self._waiting -= 1

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        # BLAS's threads spin between calls, and take the cores from requests.
        with threadpool_limits(1):
            warm_up()
            self.service.follower.catch_up()
            stop = threading.Event()
            poll = threading.Thread(target=self.service.follower.poll, args=(stop,), daemon=True)
            poll.start()
            try:
                yield
            finally:
                await self.group_commit.close()
                self._threads.shutdown()
                stop.set()
                poll.join()
                self.service.database.close()
