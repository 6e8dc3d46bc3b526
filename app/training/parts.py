"""Where a run's heavy work is done: in this process, or on a cluster (see `cluster_parts`)."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Protocol, TypeVar

from app.model.cores import cores
from app.model.log import Log
from app.model.ratings.parts import SmoothParts, lay_out_part, smooth_part
from app.store.database import Transaction

T = TypeVar("T")

ReadPart = Callable[[Transaction], tuple[Log, T]]
"""Reads some users' events. Returns the part that EM needs, and what the trainer needs."""
Progress = Callable[[str, float], None]
"""Is told a stage, and the share of the work that is done."""


class Parts(Protocol):
    def read(self, tx: Transaction, readers: Iterable[ReadPart[T]]) -> Iterator[T]:
        """Runs each reader on the snapshot of `tx`, keeps its part, and yields the rest."""

    def smoother(self, *, before_us: int, step_us: int) -> SmoothParts:
        """Runs the E-step over the ratings before a moment."""

    def run(self, work: Callable[..., T], progress: Progress) -> T:
        """Calls `work(progress=progress)`: for a stage that cannot be split."""

    def close(self) -> None: ...


class LocalParts:
    def __init__(self, threads: int | None = None) -> None:
        self._parts: list[Log] = []
        self._pool = ThreadPoolExecutor(threads or cores(), thread_name_prefix="smoother")

    def read(self, tx: Transaction, readers: Iterable[ReadPart[T]]) -> Iterator[T]:
        for reader in readers:
            part, rest = reader(tx)
            self._parts.append(part)
            yield rest

    def smoother(self, *, before_us: int, step_us: int) -> SmoothParts:
        lay_out = partial(lay_out_part, before_us=before_us, step_us=step_us)
        layouts = list(self._pool.map(lay_out, self._parts))
        return lambda request: self._pool.map(partial(smooth_part, request=request), layouts)

    def run(self, work: Callable[..., T], progress: Progress) -> T:
        return work(progress=progress)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
