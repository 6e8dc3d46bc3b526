"""Group commit: requests that arrive while one commit is being synced share the next."""

import asyncio
import time
from collections import deque
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import NamedTuple
from weakref import WeakValueDictionary

from app.domain.errors import UnavailableError
from app.service.core import Service
from app.service.events.record import Outcome, Submission, record
from app.service.events.revise import LongReplayError
from app.store.database import LOCK_WAIT_S
from app.store.users import UsersLockedError

MAX_WAITING_EVENTS = 100_000
_GROUP_EVENTS = 2_000
_GATHERING_ROUNDS = 4
_ASIDE_THREADS = 4
"""How many users are waited for, or replayed, at once. Each takes a connection from the pool."""


class _Waiting(NamedTuple):
    submission: Submission
    answer: asyncio.Future[list[Outcome]]


class GroupCommit:
    """Queues requests on one event loop, and answers each once its commit is durable."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._queue: deque[_Waiting] = deque()
        self._waiting_events = 0
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="recorder")
        self._draining: asyncio.Task[None] | None = None
        self._aside: set[asyncio.Task[None]] = set()
        self._aside_threads = ThreadPoolExecutor(_ASIDE_THREADS, thread_name_prefix="lock-waiter")
        self._user_locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._replaying: set[str] = set()

    async def record(self, submission: Submission) -> list[Outcome]:
        if not submission.events:
            return []
        if self._waiting_events + len(submission.events) > MAX_WAITING_EVENTS:
            raise UnavailableError("too many events are waiting to be stored")
        loop = asyncio.get_running_loop()
        self._queue.append(waiting := _Waiting(submission, loop.create_future()))
        self._waiting_events += len(submission.events)
        if self._draining is None or self._draining.done():
            self._draining = loop.create_task(self._drain())
        return await waiting.answer

    async def close(self) -> None:
        if self._draining:
            await self._draining
        await asyncio.gather(*self._aside)
        self._thread.shutdown()
        self._aside_threads.shutdown()

    async def _drain(self) -> None:
        while self._queue:
            await self._gather()
            group = [self._queue.popleft()]
            size = len(group[0].submission.events)
            while self._queue and size + len(self._queue[0].submission.events) <= _GROUP_EVENTS:
                group.append(self._queue.popleft())
                size += len(group[-1].submission.events)
            await self._commit(group)
            self._waiting_events -= size

    async def _gather(self) -> None:
        """Let arriving requests join the queue first, since a commit has a large fixed cost."""
        for _ in range(_GATHERING_ROUNDS):
            waiting = len(self._queue)
            await asyncio.sleep(0)  # a request takes one turn of the loop to be read,
            await asyncio.sleep(0)  # and one to get here
            if len(self._queue) == waiting:
                return

    async def _commit(self, group: list[_Waiting]) -> None:
        """Commit a group, setting aside requests whose user is locked or needs a long replay.

        After an error other than an outage, each half is retried, so only a bad request fails.
        """
        if self._replaying:  # a commit for such a user would make their replay useless
            group = [each for each in group if not self._set_aside(each, self._replaying)]
        while group:
            try:
                await self._record(self._thread, group, wait=False)
                return
            except (UsersLockedError, LongReplayError) as error:
                if isinstance(error, LongReplayError):
                    self._replaying |= error.user_ids
                group = [each for each in group if not self._set_aside(each, error.user_ids)]
            except Exception as error:
                if isinstance(error, UnavailableError) or len(group) == 1:
                    _fail(group, error)
                    return
                await self._commit(group[: len(group) // 2])
                group = group[len(group) // 2 :]

    def _set_aside(self, waiting: _Waiting, locked: set[str]) -> bool:
        """If the request is for one of these users, let it wait in a commit of its own."""
        user_id = next((e.user_id for e in waiting.submission.events if e.user_id in locked), None)
        if user_id is None:
            return False
        self._waiting_events += len(waiting.submission.events)
        task = asyncio.create_task(self._commit_alone(waiting, user_id))
        self._aside.add(task)
        task.add_done_callback(self._aside.discard)
        return True

    async def _commit_alone(self, waiting: _Waiting, user_id: str) -> None:
        """Wait for a user's lock or replay, and commit. One user's requests take turns."""
        deadline_s = time.monotonic() + LOCK_WAIT_S
        try:
            async with self._user_locks.setdefault(user_id, asyncio.Lock()):
                if time.monotonic() > deadline_s:
                    raise UsersLockedError({user_id})
                await self._record(self._aside_threads, [waiting], wait=True)
        except Exception as error:
            _fail([waiting], error)
        finally:
            self._waiting_events -= len(waiting.submission.events)
            self._replaying -= {event.user_id for event in waiting.submission.events}

    async def _record(self, threads: Executor, group: list[_Waiting], *, wait: bool) -> None:
        submissions = [waiting.submission for waiting in group]
        outcomes = await asyncio.wrap_future(
            threads.submit(record, self._service, submissions, wait=wait)
        )
        for waiting, outcome in zip(group, outcomes, strict=True):
            if not waiting.answer.done():
                waiting.answer.set_result(outcome)


def _fail(group: list[_Waiting], error: Exception) -> None:
    for waiting in group:
        if not waiting.answer.done():
            waiting.answer.set_exception(error)
