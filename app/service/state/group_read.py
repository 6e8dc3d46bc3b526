"""Group read: requests that arrive in one turn of the event loop share a query for their users.

The query starts after the last of them has arrived, so each sees every earlier commit.
"""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial

from app.service.core import Service
from app.service.state.readers import Rows, read_ahead

InThread = Callable[[Callable[[], Rows]], Awaitable[Rows]]


class GroupRead:
    """SQLite is read on the event loop. PostgreSQL is waited for in a thread."""

    def __init__(self, service: Service, in_thread: InThread) -> None:
        self._service, self._in_thread = service, in_thread
        self._user_ids: set[str] = set()
        self._next: asyncio.Task[Rows]

    def including(self, user_id: str) -> Awaitable[Rows]:
        """The rows of this user and of the others in the group; None for an unknown user."""
        if not self._user_ids:
            self._next = asyncio.create_task(self._read_group())
        self._user_ids.add(user_id)
        return self._next

    async def _read_group(self) -> Rows:
        read, self._user_ids = partial(read_ahead, self._service, self._user_ids), set()
        return read() if self._service.database.is_sqlite else await self._in_thread(read)
