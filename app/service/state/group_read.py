"""Group read: requests that arrive in one turn of the event loop share a query for their users.

The query starts after the last of them has arrived, so each sees every earlier commit.
"""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial

from app.store import users
from app.store.database import Database
from app.store.users import User

Rows = dict[str, User | None]
InThread = Callable[[Callable[[], Rows]], Awaitable[Rows]]


class GroupRead:
    """SQLite is read on the event loop. PostgreSQL is waited for in a thread."""

    def __init__(self, database: Database, in_thread: InThread) -> None:
        self._database, self._in_thread = database, in_thread
        self._user_ids: set[str] = set()
        self._next: asyncio.Task[Rows]

    def including(self, user_id: str) -> Awaitable[Rows]:
        """The rows of this user and of the others in the group; None for an unknown user."""
        if not self._user_ids:
            self._next = asyncio.create_task(self._read_group())
        self._user_ids.add(user_id)
        return self._next

    async def _read_group(self) -> Rows:
        read, self._user_ids = partial(self._read, self._user_ids), set()
        return read() if self._database.is_sqlite else await self._in_thread(read)

    def _read(self, user_ids: set[str]) -> Rows:
        with self._database.read() as tx:
            found = users.get_many(tx, user_ids)
        return {user_id: found.get(user_id) for user_id in user_ids}
