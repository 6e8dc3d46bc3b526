"""The E-step on Dask. Workers hold parts of the log and return sufficient statistics.

Dask cannot recover data that was scattered to a worker that dies, but it can run a task again.
So the parts wait in the database, and loading one is a task.
"""

import pickle
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from distributed import Client, KilledWorker
from distributed.client import ClosedClientError
from threadpoolctl import ThreadpoolController

from app.domain.errors import UnavailableError
from app.model.log import Log
from app.model.ratings.estep import Layout, SufficientStatistics
from app.model.ratings.parts import Request, SmoothParts, lay_out_part, smooth_part
from app.store import snapshots
from app.store.database import Database, Url

_CONNECT_S = 10
_WAIT_FOR_WORKERS_S = 60

_blas = cache(ThreadpoolController)  # finding the libraries takes longer than a small part


class ClusterParts:
    def __init__(self, address: str, database: Database, snapshot: int) -> None:
        """`snapshot` is the key of this run's stored parts, and must be higher in a later run."""
        self._database, self._snapshot, self._count = database, snapshot, 0
        try:
            self._client: Any = Client(address, timeout=_CONNECT_S, set_as_default=False)  # type: ignore[no-untyped-call]
        except (OSError, ValueError) as error:
            raise UnavailableError(f"DRIFTREC_DASK_ADDRESS: {error}") from None

    def add(self, part: Log) -> None:
        with self._database.write() as tx:
            snapshots.add_part(tx, self._snapshot, self._count, part)
        self._count += 1

    def smoother(self, *, before_us: int, step_us: int) -> SmoothParts:
        url = self._database.url
        if self._database.is_sqlite:
            url = url.set(database=str(Path(str(url.database)).resolve()))
        layouts = [
            self._submit(_load, url, self._snapshot, part, before_us, step_us)
            for part in range(self._count)
        ]
        return lambda request: self._smooth(layouts, request)

    def _smooth(self, layouts: list[Any], request: Request) -> Iterator[SufficientStatistics]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            shared = self._submit(pickle.loads, pickle.dumps(request))
        pending = [self._submit(_smooth, layout, shared) for layout in layouts]
        while pending:
            with _explained():
                statistics = self._result(pending.pop(0))
            yield statistics

    def _submit(self, *call: object) -> Any:
        with _explained():
            return self._client.submit(*call, pure=False)

    def _result(self, future: Any) -> SufficientStatistics:
        alone_since = time.monotonic()
        while True:
            with suppress(TimeoutError):
                statistics: SufficientStatistics = future.result(timeout=5)
                return statistics
            if self._client.nthreads():
                alone_since = time.monotonic()
            elif time.monotonic() - alone_since > _WAIT_FOR_WORKERS_S:
                raise UnavailableError("the Dask cluster has no workers")

    def close(self) -> None:
        self._client.close()
        with suppress(UnavailableError), self._database.write() as tx:
            snapshots.clear(tx, up_to=self._snapshot)


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except KilledWorker:
        cause = "lost one worker after another to the same part; is their memory short?"
        raise UnavailableError(f"the Dask cluster {cause}") from None
    except (CancelledError, ClosedClientError, OSError) as error:
        cause = str(error).partition("\n")[0]
        raise UnavailableError(f"the Dask cluster stopped answering: {cause}") from None


def _load(url: Url, snapshot: int, part: int, before_us: int, step_us: int) -> Layout:
    """Load a part on a worker. Dask logs failed tasks, and a `Url` prints without its password."""
    database = Database(url)
    try:
        with database.read() as tx:
            log = snapshots.load_part(tx, snapshot, part)
    finally:
        database.close()
    return lay_out_part(log, before_us=before_us, step_us=step_us)


def _smooth(layout: Layout, request: Request) -> SufficientStatistics:
    with _blas().limit(limits=1):
        return smooth_part(layout, request)
