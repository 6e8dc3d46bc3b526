"""Tasks on a Dask cluster, with plain errors.

Dask cannot recover data that was scattered to a worker that dies, but it can run a task again.
So nothing is scattered: all that a worker holds is the result of a task.
"""

import asyncio
import pickle
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, wait
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, Self, TypeVar
from uuid import uuid4

import numpy as np
from threadpoolctl import ThreadpoolController, threadpool_limits

from app.domain.batches import read_ahead
from app.domain.errors import SetupError, UnavailableError
from app.store.database import Database, Url
from app.training.parts import Report

T = TypeVar("T")

_CONNECT_S = 10
_WAIT_FOR_WORKERS_S = 60
_POLL_S = 1.0
_TOPIC = "driftrec-progress"

_blas = cache(ThreadpoolController)  # finding the libraries takes longer than a small task


class Cluster:
    def __init__(self, client: Any) -> None:
        self._client = client

    @classmethod
    def at(cls, address: str) -> Self:
        try:
            from distributed import Client
        except ModuleNotFoundError:
            extra = 'pip install ".[dask]"'
            raise SetupError(f"DRIFTREC_DASK_ADDRESS needs the extra: {extra}") from None
        try:
            return cls(Client(address, timeout=_CONNECT_S, set_as_default=False))  # type: ignore[no-untyped-call]
        except (OSError, ValueError) as error:
            raise UnavailableError(f"DRIFTREC_DASK_ADDRESS: {error}") from None

    def submit(self, function: Callable[..., object], *arguments: object) -> Any:
        """Returns a future. An argument that is a future stands for its result."""
        with _explained():
            key = f"{getattr(function, 'func', function).__name__}-{uuid4().hex}"
            return self._client.submit(partial(_on_one_thread, function), *arguments, key=key)

    def share(self, value: object) -> Any:
        """A future of a large value. The scheduler keeps it too, so it outlives any worker."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # Dask sends an array without copying it, and unpickling aligns the arrays within.
            return self.submit(pickle.loads, np.frombuffer(pickle.dumps(value, 5), np.uint8))

    def result(self, future: Any, meanwhile: Callable[[], object] = lambda: None) -> Any:
        """Calls `meanwhile` at once, and then every second."""
        meanwhile()
        with _explained():
            # Not by `future.result(timeout)`, which would start a long transfer again each time.
            fetch = self._client.gather(future, asynchronous=True)
            fetched = asyncio.run_coroutine_threadsafe(fetch, self._client.loop.asyncio_loop)
        alone_since = time.monotonic()
        while not wait([fetched], _POLL_S).done:
            meanwhile()
            with _explained():
                if self._client.nthreads():
                    alone_since = time.monotonic()
            if time.monotonic() - alone_since > _WAIT_FOR_WORKERS_S:
                raise UnavailableError("the Dask cluster has no workers")
        with _explained():
            return fetched.result()

    def map(
        self, tasks: Iterable[Callable[[], T]], meanwhile: Callable[[], object] = lambda: None
    ) -> Iterator[T]:
        return self.results(map(self.submit, tasks), meanwhile)

    def results(
        self, futures: Iterable[Any], meanwhile: Callable[[], object] = lambda: None
    ) -> Iterator[Any]:
        """In order. Only a few futures are made before their results are asked for."""
        with _explained():
            threads = max(sum(self._client.nthreads().values()), 2)
        for future in read_ahead(futures, 2 * threads):
            yield self.result(future, meanwhile)

    def lead(self, work: Callable[["Cluster", Report], T], report: Report) -> T:
        """The result of `work` on one worker, which may submit tasks. Its reports are relayed."""
        name, received = uuid4().hex, list[Any]()

        def receive(event: tuple[float, Sequence[Any]]) -> None:
            _, (sender, *news) = event
            if sender == name:
                received.append(news)

        def relay() -> None:
            while len(received) > 1:
                report(*received.pop(0))
            if received:  # again and again, since it raises once the job is lost
                report(*received[0])

        with _explained():
            self._client.subscribe_topic(_TOPIC, receive)
        result: T = self.result(self.submit(_leading, self.share(work), name), relay)
        relay()
        self._client.unsubscribe_topic(_TOPIC)
        return result

    def close(self) -> None:
        self._client.close()


def absolute_url(database: Database) -> Url:
    """For a worker, whose folder may be another. Dask logs failed tasks, and a `Url` prints
    without its password."""
    return database.url.set(database=str(database.path)) if database.path else database.url


@contextmanager
def _explained() -> Iterator[None]:
    from distributed import KilledWorker
    from distributed.client import ClosedClientError

    try:
        yield
    except KilledWorker:
        cause = "lost one worker after another to the same task; is their memory short?"
        raise UnavailableError(f"the Dask cluster {cause}") from None
    except (CancelledError, ClosedClientError, OSError) as error:
        cause = str(error).partition("\n")[0]
        raise UnavailableError(f"the Dask cluster stopped answering: {cause}") from None


def _on_one_thread(function: Callable[..., T], *arguments: object) -> T:
    with _blas().limit(limits=1):
        return function(*arguments)


def _leading(work: Callable[[Cluster, Report], T], name: str) -> T:
    from distributed import get_worker, worker_client

    worker: Any = get_worker()
    key, connect = worker.get_current_task(), partial[Any](worker_client)

    @cache  # so that each is sent once
    def send(stage: str, share: float, objective: tuple[float, ...] | None) -> None:
        # Dask cannot interrupt a task, and this one would run for long after its trainer had gone.
        if not client.run_on_scheduler(lambda dask_scheduler: key in dask_scheduler.tasks):
            raise UnavailableError("the trainer no longer waits for this run")
        worker.log_event(_TOPIC, (name, stage, share, objective))

    def report(stage: str, share: float, objective: Sequence[float] | None) -> None:
        send(stage, round(float(share), 2), tuple(map(float, objective)) if objective else None)

    # The limit also covers the libraries that `work` has brought.
    with connect() as client, threadpool_limits(1):
        return work(Cluster(client), report)
