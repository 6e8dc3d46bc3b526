"""Group commit: requests that arrive while one commit is being synced share the next."""

import asyncio
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from app.domain.errors import UnavailableError
from app.service.core import Service
from app.service.events.record import Outcome, Submission, record

MAX_WAITING_EVENTS = 100_000
_GROUP_EVENTS = 2_000
_GATHERING_TURNS = 4


class _Waiting(NamedTuple):
    submission: Submission
    answer: asyncio.Future[list[Outcome]]


class GroupCommit:
    """Use it from one event loop. A request is answered only once its commit is durable."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._queue: deque[_Waiting] = deque()
        self._waiting_events = 0
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="recorder")
        self._draining: asyncio.Task[None] | None = None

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
        self._thread.shutdown()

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
        """While requests keep coming, let them join: a commit has a large fixed cost."""
        for _ in range(_GATHERING_TURNS):
            waiting = len(self._queue)
            await asyncio.sleep(0)  # a request takes one turn of the loop to be read,
            await asyncio.sleep(0)  # and one to get here
            if len(self._queue) == waiting:
                return

    async def _commit(self, group: list[_Waiting]) -> None:
        submissions = [waiting.submission for waiting in group]
        try:
            outcomes = await asyncio.wrap_future(
                self._thread.submit(record, self._service, submissions)
            )
        except Exception as error:
            for waiting in group:
                if not waiting.answer.done():
                    waiting.answer.set_exception(error)
        else:
            for waiting, outcome in zip(group, outcomes, strict=True):
                if not waiting.answer.done():
                    waiting.answer.set_result(outcome)
