"""A log line for each request. Lines are written in batches, which costs far less."""

import asyncio
import logging
import time

from starlette.types import Message, Send

from app.domain.values import SECOND_US
from app.logs import request_id, write_lines

_DELAY_S = 0.1

_log = logging.getLogger(__name__)


class RequestLog:
    def __init__(self) -> None:
        self._waiting: list[tuple[float, str | None, str, str, int, float]] = []

    def add(self, method: str, route: str, status: int, seconds: float) -> None:
        if _log.isEnabledFor(logging.INFO) and not (route.startswith("/health") and status == 200):
            if not self._waiting:
                asyncio.get_running_loop().call_later(_DELAY_S, self._flush)
            self._waiting.append((time.time(), request_id.get(), method, route, status, seconds))

    def flushing(self, send: Send) -> Send:
        """Wrap the lifespan's `send`, so that the waiting lines are written at shutdown."""

        async def flush_and_send(message: Message) -> None:
            self._flush()
            await send(message)

        return flush_and_send

    def _flush(self) -> None:
        waiting, self._waiting = self._waiting, []
        write_lines(
            (
                round(time_s * SECOND_US),
                this_id,
                f"{method} {route} {status} {(ms := round(1000 * seconds, 2))} ms",
                {"method": method, "route": route, "status": status, "ms": ms},
            )
            for time_s, this_id, method, route, status, seconds in waiting
        )
