"""Where a run's heavy work is done: in this process, or on a cluster (see `cluster_parts`)."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple, Protocol, TypeVar

from app.model.cores import cores
from app.model.log import Log
from app.model.ranking.shown import Shown
from app.model.ratings.parts import SmoothParts, lay_out_part, smooth_part
from app.store.database import Transaction

T = TypeVar("T")


class Part(NamedTuple):
    """Of a range of users."""

    log: Log
    """Their ratings, and all their recent events."""
    shown: Shown


ReadPart = Callable[[Transaction], tuple[Part, T]]
"""Reads some users' events. Returns their part, and the little that the trainer keeps of it."""
Report = Callable[[str, float, Sequence[float] | None], None]
"""Is told the stage, the share of the whole run that is done, and EM's objective so far."""


class HeldParts(Protocol):
    """The parts once they are read, for the process that fits the model."""

    def __iter__(self) -> Iterator[Part]: ...

    def smoother(self, *, before_us: int, step_us: int) -> SmoothParts:
        """Runs the E-step over the ratings before a moment."""


class Parts(Protocol):
    def read(self, tx: Transaction, readers: Iterable[ReadPart[T]]) -> Iterator[T]:
        """Runs each reader on the snapshot of `tx`, keeps its part, and yields the rest."""

    def run(self, work: Callable[[HeldParts, Report], T], report: Report) -> T:
        """Does the work where the parts are kept."""

    def close(self) -> None: ...


class LocalParts:
    def __init__(self, threads: int | None = None) -> None:
        self._parts: list[Part] = []
        self._pool = ThreadPoolExecutor(threads or cores(), thread_name_prefix="smoother")

    def read(self, tx: Transaction, readers: Iterable[ReadPart[T]]) -> Iterator[T]:
        for reader in readers:
            part, rest = reader(tx)
            self._parts.append(part)
            yield rest

    def run(self, work: Callable[[HeldParts, Report], T], report: Report) -> T:
        return work(self, report)

    def __iter__(self) -> Iterator[Part]:
        return iter(self._parts)

    def smoother(self, *, before_us: int, step_us: int) -> SmoothParts:
        lay_out = partial(lay_out_part, before_us=before_us, step_us=step_us)
        layouts = list(self._pool.map(lay_out, (part.log for part in self._parts)))
        return lambda request: self._pool.map(partial(smooth_part, request=request), layouts)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
