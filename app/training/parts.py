"""Where the parts of a snapshot are kept and smoothed: here, on threads, or on a cluster."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Protocol

from app.model.log import Log
from app.model.ratings.parts import SmoothParts, lay_out_part, smooth_part


class Parts(Protocol):
    def add(self, part: Log) -> None: ...

    def smoother(self, *, before_us: int, step_us: int) -> SmoothParts:
        """Runs the E-step over the ratings before a moment."""

    def close(self) -> None: ...


class LocalParts:
    def __init__(self, threads: int | None = None) -> None:
        self._parts: list[Log] = []
        self._pool = ThreadPoolExecutor(threads or cores(), thread_name_prefix="smoother")

    def add(self, part: Log) -> None:
        self._parts.append(part)

    def smoother(self, *, before_us: int, step_us: int) -> SmoothParts:
        lay_out = partial(lay_out_part, before_us=before_us, step_us=step_us)
        layouts = list(self._pool.map(lay_out, self._parts))
        return lambda request: self._pool.map(partial(smooth_part, request=request), layouts)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
