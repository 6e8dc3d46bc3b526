"""What one serving process holds between requests."""

import asyncio
import logging
import threading
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from contextvars import copy_context
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from app.api.access import Access, AccessCheck
from app.api.bodies import MAX_BYTES_IN_FLIGHT, MAX_JSON_BYTES, BodyBudget
from app.domain.errors import UnavailableError
from app.model.first_start import first_start
from app.service.core import Service
from app.service.events.group_commit import GroupCommit
from app.service.state.group_read import GroupRead
from app.service.state.readers import Rows
from app.service.state.warm_up import warm_up, warm_up_ratings

T = TypeVar("T")

MAX_WAITING_CALLS = 512
MAX_WAITING_READS = 4096
"""Above the limit on calls: even on a healthy database, a whole burst waits for one query."""
_CLOSE_S = 1.0

_log = logging.getLogger(__name__)


class Pool:
    """The threads, and the memory for request bodies, that one class of callers shares."""

    def __init__(self, service: Service, *, threads: int, body_bytes: int) -> None:
        self.bodies = BodyBudget(body_bytes)
        self._threads = ThreadPoolExecutor(threads, thread_name_prefix="request")
        self._waiting: set[asyncio.Future[Any]] = set()
        self._group_read, self._waiting_reads = GroupRead(service, self.run), 0

    async def read_user(self, user_id: str) -> Rows:
        if self._waiting_reads >= MAX_WAITING_READS:
            raise UnavailableError("too many requests are waiting")
        self._waiting_reads += 1
        try:
            return await self._group_read.including(user_id)
        finally:
            self._waiting_reads -= 1

    async def run(self, call: Callable[[], T]) -> T:
        if len(self._waiting) >= MAX_WAITING_CALLS:
            raise UnavailableError("too many requests are waiting")
        done = asyncio.wrap_future(self._threads.submit(copy_context().run, call))
        self._waiting.add(done)
        try:
            return await done
        finally:
            self._waiting.remove(done)

    def close(self) -> None:
        """Abandon the calls that still run, such as an import: their requests are over."""
        for done in self._waiting:
            done.cancel()
        self._threads.shutdown(wait=False)


class Runtime:
    def __init__(self, service: Service) -> None:
        self.service = service
        self.access = AccessCheck(service.settings)
        self.group_commit = GroupCommit(service)
        self.is_importing = False
        # Separate pools, so that probes answer under load and a public read key cannot block
        # writes. These threads, the group commit's main one and the follower's make 16, the limit
        # on PostgreSQL connections. Commits that are set aside compete for the same 16.
        private = Pool(service, threads=8, body_bytes=MAX_BYTES_IN_FLIGHT)
        self.pools = {
            Access.PUBLIC: Pool(service, threads=2, body_bytes=0),
            Access.READ: Pool(service, threads=4, body_bytes=2 * MAX_JSON_BYTES),
            Access.API: private,
            Access.ADMIN: private,
        }

    async def in_thread(self, call: Callable[[], T]) -> T:
        """For `async` routes that need the API key or the admin key."""
        return await self.pools[Access.API].run(call)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        # BLAS's threads spin between calls, and take the cores from requests.
        with threadpool_limits(1):
            with first_start(_log_compiling, ahead=[warm_up_ratings]):
                warm_up()
            self.service.follower.catch_up()
            stop = threading.Event()
            poll = threading.Thread(target=self.service.follower.poll, args=(stop,), daemon=True)
            poll.start()
            _log.info("ready to answer")
            try:
                yield
            finally:  # every wait is bounded, since the database may be locked or away
                stop.set()
                for pool in self.pools.values():
                    pool.close()
                with suppress(TimeoutError):
                    await asyncio.wait_for(self.group_commit.close(), _CLOSE_S)
                await asyncio.to_thread(poll.join, _CLOSE_S)
                self.service.database.close()


def _log_compiling(share: float) -> None:
    _log.info("compiling the model's code, as only a first start does: %.0f%%", 100 * share)
